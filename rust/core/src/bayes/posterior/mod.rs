//! Posterior sampling for a fitted model.
//!
//! `space` maps unconstrained coordinates to the parameters, `prior` and `likelihood` give the two
//! factors of the density that `target` joins, `laplace` centres and whitens it, and `chain` runs
//! NUTS on the result. `quantile` samples the one model that has no gradient.

mod chain;
mod laplace;
mod likelihood;
mod prior;
mod quantile;
mod space;
mod target;

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

pub use likelihood::Likelihood;
use ndarray::{Array1, Array2, Array3};
pub use prior::{Density, Marginal, Prior};

use crate::{
    Control, Fit, Status,
    error::{Result, require},
    rows::threads,
};

/// The most numbers that one call keeps: 1.6 GB.
const MOST_NUMBERS: f64 = 2e8;

/// A user's function of a list of numbers. It is only ever called from the caller's thread.
pub type Callback<T> = Arc<dyn Fn(&[f64]) -> Result<T> + Send + Sync>;

/// How to sample. Start from [`Sampling::default`] and set the fields that differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sampling {
    /// The draws kept from each chain. Default 1000.
    pub draws: usize,
    /// The draws before them, which tune the sampler. Default 1000.
    pub tune: usize,
    /// The number of chains. Default 4.
    pub chains: usize,
    /// The index of the first chain. A chain depends on the seed and its index alone, so several
    /// processes can share the work. Default 0.
    pub first_chain: usize,
    /// One seed gives one answer, on any number of threads. Default 0.
    pub seed: u64,
    /// The acceptance rate that tuning aims at; a higher one takes shorter steps. Default 0.8.
    pub target_accept: f64,
}

impl Default for Sampling {
    fn default() -> Self {
        Self { draws: 1000, tune: 1000, chains: 4, first_chain: 0, seed: 0, target_accept: 0.8 }
    }
}

impl Sampling {
    fn validate(&self, params: usize) -> Result<()> {
        let Self { draws, tune, chains, target_accept, .. } = *self;
        require!(draws >= 1 && chains >= 1, "draws and chains must each be at least 1");
        require!(
            chains as f64 * (draws as f64 * (params + 1) as f64 + tune as f64) <= MOST_NUMBERS,
            "{chains} chains of {draws} draws after {tune} for tuning are too many to hold; ask for fewer"
        );
        require!(
            target_accept > 0.0 && target_accept < 1.0,
            "target_accept must lie strictly between 0 and 1, not {target_accept}"
        );
        Ok(())
    }

    /// Runs `chain` for each index, with a function to call after each draw, and joins the results.
    fn run(
        &self,
        control: &Control,
        default_prior: Vec<(f64, f64)>,
        chain: impl Fn(usize, &dyn Fn()) -> Result<chain::Chain> + Sync,
    ) -> Result<Posterior> {
        let Sampling { chains, draws, tune, first_chain, .. } = *self;
        let shown = default_prior.len();
        let (done, caller) = (AtomicUsize::new(0), thread::current().id());
        let tick = || {
            let done = done.fetch_add(1, Relaxed) + 1;
            if let Some(monitor) = &control.monitor
                && done.is_multiple_of(8)
                && thread::current().id() == caller
            {
                monitor.progress(done, chains * (tune + draws));
            }
        };
        let run = |index: usize| chain(first_chain.wrapping_add(index), &tick);
        let found = threads::map_quietly(control, chains, true, run)?;
        Ok(Posterior {
            draws: Array3::from_shape_fn((chains, draws, shown), |(c, d, j)| {
                found[c].draws[[d, j]]
            }),
            diverging: Array2::from_shape_fn((chains, draws), |(c, d)| found[c].diverging[d]),
            steps: Array2::from_shape_fn((chains, draws), |(c, d)| found[c].steps[d]),
            energy: Array2::from_shape_fn((chains, draws), |(c, d)| found[c].energy[d]),
            step_sizes: found.iter().map(|chain| chain.step_size).collect(),
            failures: found.iter().map(|chain| chain.failures).sum(),
            default_prior,
            limits: Vec::new(),
        })
    }
}

/// Draws from a posterior. [`diagnose`](super::diagnose) summarises those of one parameter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Posterior {
    /// The parameters, by chain, draw and position. Nuisance parameters are left out.
    pub draws: Array3<f64>,
    /// By chain and draw, whether the trajectory lost its accuracy or left the density's support.
    pub diverging: Array2<bool>,
    /// By chain and draw, the number of leapfrog steps, each of which takes one gradient.
    /// For a quantile, the number of evaluations.
    pub steps: Array2<u64>,
    /// By chain and draw, the Hamiltonian, up to a constant. NaN for a quantile, which has none.
    pub energy: Array2<f64>,
    /// The step size that tuning found for each chain, in about posterior standard deviations.
    pub step_sizes: Array1<f64>,
    /// The points after tuning that were rejected because their solve did not converge.
    pub failures: usize,
    /// For each parameter, the mean and standard deviation of the default prior.
    pub default_prior: Vec<(f64, f64)>,
    /// The model's own limits on its first parameters, which hold whatever the prior.
    pub limits: Vec<(f64, f64)>,
}

impl Fit {
    /// Samples the posterior by NUTS, with the chains in parallel unless a user's function is
    /// involved. A restricted fit gives the posterior conditional on its restriction.
    ///
    /// ```
    /// use elrs::{Options, bayes::{Likelihood, Prior, Sampling, diagnose}};
    /// let x = elrs::ndarray::Array2::from_shape_fn((40, 1), |(i, _)| (i as f64).sin());
    /// let fit = elrs::mean(x.view(), &Options::default())?;
    /// let found = fit.posterior(&Prior::default(), &Likelihood::default(), &Sampling::default())?;
    /// let summary = diagnose(found.draws.index_axis(elrs::ndarray::Axis(2), 0), 0.05)?;
    /// assert!((summary.mean - fit.params()[0]).abs() < 0.2 * summary.sd);
    /// # Ok::<(), elrs::Error>(())
    /// ```
    pub fn posterior(
        &self,
        prior: &Prior,
        likelihood: &Likelihood,
        sampling: &Sampling,
    ) -> Result<Posterior> {
        let shown = self.origin.chart.shown;
        sampling.validate(shown)?;
        self.check_criterion("posterior")?;
        require!(
            self.status() == Status::Converged,
            "a posterior starts from the estimate, but this fit's status is '{}'",
            self.status()
        );
        require!(
            self.freedom() > 0,
            "every parameter of this fit is fixed, so there is nothing to sample; use the unrestricted fit"
        );
        let parallel = prior.is_parallel() && likelihood.is_parallel();
        let control = self.problem.control.parallel_if(parallel);
        let target = target::Target::new(self, prior, likelihood, &control)?;
        let laplace = laplace::Laplace::new(&target)?;

        let mut default_prior = prior::defaults(self);
        default_prior.truncate(shown);
        let found = sampling.run(&control, default_prior, |index, tick| {
            chain::run(&target, &laplace, sampling, index, tick)
        })?;
        Ok(Posterior { limits: self.origin.recipe.limits().to_vec(), ..found })
    }
}
