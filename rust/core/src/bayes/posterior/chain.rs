//! One chain of NUTS.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
};

use ndarray::{ArrayView1, s};
use nuts_rs::{
    Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings,
};

use super::{
    Sampling,
    laplace::{Laplace, normal_vector},
    target::Target,
};
use crate::{
    Error, Status,
    error::{Result, input},
    linalg::Matrix,
    simulate::stream,
    solve::Inner,
};

/// Starts that a chain tries, each nearer the mode than the last.
const STARTS: i32 = 100;

pub(super) struct Chain {
    pub draws: Matrix,
    pub diverging: Vec<bool>,
    pub steps: Vec<u64>,
    pub energy: Vec<f64>,
    pub step_size: f64,
    pub failures: usize,
}

impl Chain {
    pub fn new(draws: usize, params: usize) -> Self {
        Self {
            draws: Matrix::zeros((draws, params)),
            diverging: vec![false; draws],
            steps: vec![0; draws],
            energy: vec![f64::NAN; draws],
            step_size: f64::NAN,
            failures: 0,
        }
    }
}

/// Why the sampler got no density.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("the density is zero")]
    Zero,
    #[error("the work was stopped")]
    Stopped,
}

impl LogpError for Refusal {
    fn is_recoverable(&self) -> bool {
        matches!(self, Self::Zero)
    }
}

/// The target as the sampler sees it.
struct Whitened<'a> {
    target: &'a Target<'a>,
    laplace: &'a Laplace,
    inner: Inner,
    /// The sampler would wrap an error, so it is kept here to reach the caller unchanged.
    error: &'a RefCell<Option<Error>>,
    failures: &'a Cell<usize>,
}

impl HasDims for Whitened<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Whitened<'_> {
    type LogpError = Refusal;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.target.space.dimension()
    }

    fn logp(&mut self, u: &[f64], gradient: &mut [f64]) -> std::result::Result<f64, Refusal> {
        if self.error.borrow().is_some() {
            return Err(Refusal::Stopped);
        }
        match self.target.at(&self.laplace.point(&u.to_vec().into()), &mut self.inner) {
            Ok(Ok((value, slope))) => {
                slope.dot(&self.laplace.axes).assign_to(gradient);
                Ok(value)
            }
            Ok(Err(failure)) => {
                self.failures.update(|n| n + usize::from(failure.status() == Status::NotConverged));
                Err(Refusal::Zero)
            }
            Err(error) => {
                self.error.replace(Some(error));
                Err(Refusal::Stopped)
            }
        }
    }

    fn expand_vector<R: rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        u: &[f64],
    ) -> std::result::Result<Vec<f64>, CpuMathError> {
        Ok(u.to_vec())
    }
}

/// Runs the chain with this index, and calls `tick` after each draw.
pub(super) fn run(
    target: &Target,
    laplace: &Laplace,
    sampling: &Sampling,
    index: usize,
    tick: &dyn Fn(),
) -> Result<Chain> {
    let Sampling { draws, tune, seed, target_accept, .. } = *sampling;
    let mut settings =
        DiagNutsSettings { num_tune: tune as u64, num_draws: draws as u64, ..Default::default() };
    settings.adapt_options.step_size_settings.target_accept = target_accept;
    let (error, failures, mut rng) = (RefCell::new(None), Cell::new(0), stream(seed, index));
    let density =
        Whitened { target, laplace, inner: Inner::default(), error: &error, failures: &failures };
    let raised = || error.take().map_or(Ok(()), Err);
    let failed = |cause: &dyn std::fmt::Display| input!("the sampler could not go on: {cause}");
    let mut sampler = settings
        .new_chain(index as u64, CpuMath::new(density), &mut rng)
        .map_err(|cause| failed(&cause))?;
    // Starts are spread wider than the posterior, so that R-hat can tell if chains fail to meet.
    for tries in 1..=STARTS {
        let start =
            normal_vector(target.space.dimension(), &mut rng) * 1.5 * 0.8_f64.powi(tries - 1);
        let outcome = sampler.set_position(&start.to_vec());
        raised()?;
        match outcome {
            Ok(()) => break,
            Err(cause) if tries == STARTS => return Err(failed(&cause)),
            Err(_) => {}
        }
    }
    let shown = target.steps.len();
    let mut chain = Chain::new(draws, shown);
    for draw in 0..tune + draws {
        let outcome = sampler.expanded_draw();
        raised()?;
        let (u, _, statistics, progress) = outcome.map_err(|cause| failed(&cause))?;
        let unsolved = failures.take();
        tick();
        let Some(kept) = draw.checked_sub(tune) else { continue };
        let place = target.space.place(&laplace.point(&ArrayView1::from(&*u).to_owned()));
        let place = place.ok_or_else(|| failed(&"a draw left the restriction"))?;
        chain.draws.row_mut(kept).assign(&place.params.slice(s![..shown]));
        chain.diverging[kept] = progress.diverging;
        chain.steps[kept] = progress.num_steps;
        chain.energy[kept] = statistics.point.energy;
        // Each draw's own step is this one, jittered.
        chain.step_size = statistics.adapt.step_size.step_size_bar;
        chain.failures += unsolved;
    }
    Ok(chain)
}
