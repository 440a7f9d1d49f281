//! What can be estimated when follow-up ends before every subject has had the event.
//!
//! Counting the last censored times as events invents deaths, and where follow-up ends on a common
//! day it makes a test reject most true hypotheses. Here they stay censored, their mass lies at
//! infinity, and each kernel is cut at a time up to which the samples say something.

use super::{
    cells::Censoring,
    kernel::{Kernel, Role},
    rounding::Rounding,
    sample::Sample,
};
use crate::error::{Result, require};

/// The time beyond which a fit does not tell one outcome from another.
///
/// It bears on right-censored samples under [`Kernel::mann_whitney`], [`Kernel::difference`],
/// [`Kernel::rmst`] and [`Kernel::survival`]. With any other kernel, or with left censoring, each
/// sample's last time counts as an event.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Horizon {
    /// The end of the shorter follow-up; for Mann-Whitney, if both samples outlive that, a time
    /// at which the root of each one's size is still at risk.
    #[default]
    Auto,
    /// This time. Mann-Whitney ties all later times, and a mean is restricted to it.
    At(f64),
    /// None: each sample's last time counts as an event, and only equal times tie, as in emplik2.
    None,
}

/// Kernels as they apply up to the horizon.
pub(super) struct Cut {
    pub kernels: Vec<Kernel>,
    /// `None` if the last times count as events.
    pub horizon: Option<f64>,
    /// For each kernel, the time at which the horizon cut it, if it did.
    pub times: Vec<Option<f64>>,
}

impl Horizon {
    /// Prepares the samples, and gives the kernels to use on them.
    pub(super) fn apply(self, samples: &mut [Sample], kernels: &[Kernel]) -> Result<Cut> {
        let rounding = (self != Self::None).then(|| Sample::tie(samples));
        let covered = kernels.iter().all(|kernel| kernel.role != Role::Other)
            && samples.iter().all(|sample| sample.count(Censoring::Left) == 0.0);
        require!(
            covered || !matches!(self, Self::At(_)),
            "a horizon applies to right-censored samples under the kernels mann_whitney, difference, mean, rmst and survival; leave it out"
        );
        match rounding.filter(|_| covered) {
            Some(rounding) => self.cut(samples, kernels, rounding),
            None => {
                samples.iter().try_for_each(Sample::check_events)?;
                Ok(Cut {
                    kernels: kernels.to_vec(),
                    horizon: None,
                    times: vec![None; kernels.len()],
                })
            }
        }
    }

    fn cut(self, samples: &mut [Sample], kernels: &[Kernel], rounding: Rounding) -> Result<Cut> {
        let end = samples.iter().filter_map(Sample::censored_end).fold(f64::INFINITY, f64::min);
        let within = |what: &str, time: f64| {
            let observed = samples.iter().find_map(|sample| rounding.find(&sample.times, time));
            let time = observed.unwrap_or(time);
            require!(!time.is_nan(), "{what} must be a number, not NaN");
            require!(
                time <= end,
                "{what} is {time}, past the end of follow-up: the data say nothing beyond the horizon {end}, where a sample's last time is censored; use at most {end}"
            );
            Ok(time)
        };
        let (of_ranks, of_means) = match self {
            Self::At(time) => within("horizon", time).map(|time| (time, time))?,
            _ => (of_ranks(samples, end), end),
        };
        let role = |kernel: &Kernel| {
            Ok(match kernel.role {
                Role::MannWhitney(_) => Role::MannWhitney(of_ranks),
                Role::Rmst(tau) if tau != f64::INFINITY => {
                    Role::Rmst(within("the time of rmst", tau)?)
                }
                Role::Survival(time) => Role::Survival(within("the time of survival", time)?),
                _ => Role::Rmst(of_means),
            })
        };
        let roles = kernels.iter().map(role).collect::<Result<Vec<_>>>()?;
        let moved = |(kernel, role): (&Kernel, &Role)| {
            Some(role.time()).filter(|time| time.is_finite() && kernel.role.time().is_infinite())
        };
        let times: Vec<_> = kernels.iter().zip(&roles).map(moved).collect();
        if times.iter().any(Option::is_some)
            && samples.iter().all(|own| own.check_events().is_err())
        {
            samples[0].check_events()?;
        }
        let censored = samples.iter().any(|sample| sample.count(Censoring::Right) > 0.0);
        for sample in samples {
            let first = sample.first_event();
            let blind = roles.iter().filter(|role| censored && !role.sees(first));
            if let Some(until) = blind.map(|role| role.time()).reduce(f64::max) {
                sample.add_spare_points(until);
            }
            sample.open();
        }
        let ranked = roles.iter().any(|role| matches!(role, Role::MannWhitney(_)));
        let horizon = Some(if ranked { of_ranks } else { of_means });
        Ok(Cut { kernels: roles.into_iter().map(Kernel::of).collect(), horizon, times })
    }
}

/// Pairs that both outlive the horizon tie. If there are any, their share must be estimated from
/// more than the last few rows, so the horizon is drawn back.
fn of_ranks(samples: &[Sample], end: f64) -> f64 {
    if !samples.iter().all(|sample| sample.outlives(end)) {
        return end;
    }
    let unfinished = samples.iter().filter(|sample| sample.censored_end().is_some());
    unfinished.map(|sample| sample.largest(sample.total().sqrt().ceil())).fold(end, f64::min)
}
