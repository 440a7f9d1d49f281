//! The posterior of a quantile. Its likelihood is a step function with no gradient to follow, so
//! it is sampled by slices (Neal, 2003), which need none and cross steps freely.

use ndarray::{Axis, array};
use rand::{Rng, RngExt};

use super::{
    Likelihood, Posterior, Prior, Sampling,
    chain::Chain,
    laplace::{NO_START, normal_vector},
    prior::{FullPrior, WIDTH},
};
use crate::{
    Calibration, Error, Options, Quantile,
    bayes::{Penalty, etel, retel},
    error::{Result, input, require},
    estimators::accumulate,
    evaluate,
    rows::Table,
    simulate::stream,
};

/// The most widths in one slice, and the points that a chain tries as its start.
const MOST_WIDTHS: u32 = 100;
const STARTS: i32 = 600;

/// The log posterior density.
struct Steps<'a> {
    fit: &'a Quantile,
    prior: FullPrior<'a>,
    likelihood: &'a Likelihood,
    /// Settings with no weights, for rows that are already independent.
    options: Options,
    /// The values in order, each with the weight up to and including it.
    sorted: Vec<(f64, f64)>,
}

impl Steps<'_> {
    /// `-inf` where the density is zero, and NaN where the solve did not converge.
    fn at(&self, value: f64) -> Result<f64> {
        self.options.control.poll()?;
        let prior = self.prior.at(&array![value], &[false], &[0.0], &mut array![0.0])?;
        if !prior.is_finite() {
            return Ok(f64::NEG_INFINITY);
        }
        let Quantile { x, q, scheme, .. } = self.fit;
        let mut options = self.options.clone();
        let g = if let Some(map) = &scheme.map {
            let rows = x.mapv(|x| f64::from(x < value) - q).insert_axis(Axis(1));
            map.table(&Table::from_matrix(rows.view())).view().to_owned()
        } else {
            // The moment takes two values, so two weighted rows stand for all.
            let count = self.sorted.partition_point(|pair| pair.0 < value);
            let below = count.checked_sub(1).map_or(0.0, |last| self.sorted[last].1);
            let above = self.sorted.last().map_or(0.0, |all| all.1 - below);
            options.freq_weights = Some(array![below, above]);
            array![[1.0 - q], [-q]]
        };
        // Beyond the data the default sigma is zero, and so in the limit is the likelihood.
        let regularised = |penalty: &Penalty| match retel(g.view(), penalty, &options) {
            Err(Error::Input(_)) => Ok(f64::NEG_INFINITY),
            found => found.map(|found| found.log_ratio),
        };
        let log_ratio = match self.likelihood {
            Likelihood::El => {
                -0.5 * evaluate(g.view(), &Calibration::ChiSquare, &options)?.statistic
            }
            Likelihood::Etel => etel(g.view(), &options)?.log_ratio,
            Likelihood::Retel(penalty) => regularised(penalty)?,
            Likelihood::VaryingRetel(function) => regularised(&function(&[value])?)?,
        };
        Ok(prior + log_ratio / scheme.inflation)
    }

    /// A point of positive density, and its log. It is sought around the point of the prior's
    /// support that is nearest the estimate.
    fn start(&self, error: f64, rng: &mut impl Rng) -> Result<(f64, f64)> {
        let (lower, upper) = self.prior.supports[0];
        for tries in 0..STARTS {
            let reach = error * 1.012_f64.powi(if tries % 2 == 0 { tries } else { -tries });
            let step = reach * normal_vector(1, rng)[0];
            let value = self.fit.estimate().max(lower).min(upper) + step % (upper - lower);
            let log = self.at(value)?;
            if log.is_finite() {
                return Ok((value, log));
            }
        }
        Err(input!("{NO_START}"))
    }

    fn chain(
        &self,
        error: f64,
        sampling: &Sampling,
        index: usize,
        tick: &dyn Fn(),
    ) -> Result<Chain> {
        let Sampling { draws, tune, seed, .. } = *sampling;
        let (mut rng, mut chain) = (stream(seed, index), Chain::new(draws, 1));
        let ((mut value, mut log), mut width) = (self.start(error, &mut rng)?, 3.0 * error);
        for draw in 0..tune + draws {
            let (mut steps, mut failures) = (0, 0);
            let mut at = |value: f64| {
                let log = self.at(value)?;
                (steps, failures) = (steps + 1, failures + usize::from(log.is_nan()));
                Ok::<_, Error>(log)
            };
            let level = log + (-rng.random::<f64>()).ln_1p();
            let (offset, left) = (rng.random::<f64>(), rng.random_range(0..MOST_WIDTHS));
            let mut ends = [value - offset * width, value + (1.0 - offset) * width];
            for (end, (step, most)) in
                ends.iter_mut().zip([(-width, left), (width, MOST_WIDTHS - 1 - left)])
            {
                for _ in 0..most {
                    if at(*end)? >= level { *end += step } else { break }
                }
            }
            let before = value;
            // The interval shrinks towards the present point, which is in the slice.
            loop {
                let next = ends[0] + rng.random::<f64>() * (ends[1] - ends[0]);
                let found = at(next)?;
                if found >= level {
                    (value, log) = (next, found);
                }
                if found >= level || next == before || next.is_nan() {
                    break;
                }
                ends[usize::from(next > before)] = next;
            }
            tick();
            if let Some(kept) = draw.checked_sub(tune) {
                (chain.draws[[kept, 0]], chain.steps[kept]) = (value, steps);
                chain.failures += failures;
            } else {
                width += 0.05 * (3.0 * (value - before).abs() - width);
            }
        }
        chain.step_size = width / error;
        Ok(chain)
    }
}

impl Quantile {
    /// Samples the posterior, as [`Fit::posterior`](crate::Fit::posterior) does for other models,
    /// but by slices. The moment is `[x < t] - q`, so the data should have few ties.
    pub fn posterior(
        &self,
        prior: &Prior,
        likelihood: &Likelihood,
        sampling: &Sampling,
    ) -> Result<Posterior> {
        sampling.validate(1)?;
        self.options().control.validate()?;
        likelihood.validate(&[self.estimate()], 1, self.nobs())?;
        require!(!self.restricted, "every parameter of this fit is fixed, so it has no posterior");
        let sorted = accumulate(self.x.view(), &self.scheme.rows);
        let range = sorted.last().zip(sorted.first()).map_or(0.0, |(high, low)| high.0 - low.0);
        require!(range > 0.0, "x is constant, so there is no variation to base a posterior on");
        // With few rows or many ties, the interval behind the standard error is endless or a point.
        let error = Some(self.standard_error()?).filter(|error| error.is_normal());
        let error = error.unwrap_or(range / self.nobs().sqrt());
        let default_prior = vec![(self.estimate(), WIDTH * error)];
        let mut control =
            self.options().control.parallel_if(prior.is_parallel() && likelihood.is_parallel());
        (control.multiplier_solver, control.multiplier_start) = (None, None);
        let steps = Steps {
            fit: self,
            prior: FullPrior::new(prior, &default_prior, &[], 1)?,
            likelihood,
            options: Options { control, ..Options::default() },
            sorted,
        };
        sampling.run(&steps.options.control, default_prior, |index, tick| {
            steps.chain(error, sampling, index, tick)
        })
    }
}
