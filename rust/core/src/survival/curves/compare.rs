//! Tests that groups are equal, and contrasts between them.

use super::{
    Curves, Estimate,
    level::Level,
    log_rank::LogRank,
    path::{self, Path},
    quantile::{self, frontier},
};
use crate::{
    Reference, Status,
    error::{Result, require},
    infer::is_sound,
    rows::threads,
};

/// One number that describes a curve.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Measure {
    /// The probability of surviving beyond this time.
    At(f64),
    /// The mean survival time up to this horizon.
    Rmst(f64),
    /// The time by which this share has had the event.
    Quantile(f64),
}

/// How a group is set against the reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Contrast {
    /// The group's measure less the reference's.
    #[default]
    Difference,
    /// The group's measure over the reference's.
    Ratio,
}

/// A likelihood-ratio test that all groups are equal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// Twice the drop in log likelihood; NaN if the solve did not converge.
    pub statistic: f64,
    /// Its chi-square distribution.
    pub reference: Reference,
    /// The distribution that allows for small groups. It differs from `reference` for the log-rank
    /// test, whose chi-square rejects too often when a group has only tens of rows.
    pub small_sample: Reference,
    /// How the solve ended.
    pub status: Status,
    /// Each other group against the reference, in order; none for a log-rank test.
    pub contrasts: Vec<Pair>,
}

/// One group against the reference.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pair {
    /// The position of the group.
    pub group: usize,
    /// The contrast with its interval.
    pub contrast: Estimate,
    /// The statistic for these two groups being equal, on one degree of freedom.
    pub statistic: f64,
    /// Its p-value, with no adjustment for the number of pairs.
    pub pvalue: f64,
}

impl Comparison {
    /// The p-value.
    pub fn pvalue(&self) -> f64 {
        self.reference.pvalue(self.statistic)
    }

    /// Whether the chi-square test at level `alpha` rejects a true hypothesis over 1.5 times too
    /// often, by the small-sample distribution.
    pub fn is_doubtful(&self, alpha: f64) -> bool {
        !is_sound(&self.small_sample, alpha)
    }
}

/// What a measure has to answer, about groups given by their positions.
trait Measured: Sync {
    fn equality(&self, groups: &[usize]) -> Result<f64>;

    fn estimate(&self, group: usize) -> Result<f64>;

    /// Values of two groups, among which are those that put the first furthest above the second.
    fn furthest(&self, groups: [usize; 2], critical: f64, by: Contrast) -> Result<Vec<[f64; 2]>>;
}

/// A measure that moves smoothly: `scale` times the value of each group's path.
struct Smooth<F> {
    path: F,
    scale: f64,
}

impl<P: Path, F: Fn(usize) -> Result<P> + Sync> Measured for Smooth<F> {
    fn equality(&self, groups: &[usize]) -> Result<f64> {
        let paths = groups.iter().map(|group| (self.path)(*group));
        Ok(path::equality(&mut paths.collect::<Result<Vec<_>>>()?))
    }

    fn estimate(&self, group: usize) -> Result<f64> {
        Ok(self.scale * (self.path)(group)?.read(0.0).value)
    }

    fn furthest(&self, [a, b]: [usize; 2], critical: f64, by: Contrast) -> Result<Vec<[f64; 2]>> {
        let paths = [&mut (self.path)(a)?, &mut (self.path)(b)?];
        Ok(vec![path::furthest(paths, critical, by == Contrast::Ratio).map(|own| self.scale * own)])
    }
}

struct Quantile<'a>(&'a Curves, f64);

impl Measured for Quantile<'_> {
    fn equality(&self, groups: &[usize]) -> Result<f64> {
        let crossings = groups.iter().map(|group| self.0.crossing(*group, self.1));
        Ok(quantile::equality(&mut crossings.collect::<Result<Vec<_>>>()?))
    }

    fn estimate(&self, group: usize) -> Result<f64> {
        Ok(self.0.crossing(group, self.1)?.estimate())
    }

    fn furthest(&self, [a, b]: [usize; 2], critical: f64, _: Contrast) -> Result<Vec<[f64; 2]>> {
        let [_, late] = self.0.crossing(a, self.1)?.accepted(critical);
        let [early, _] = self.0.crossing(b, self.1)?.accepted(critical);
        Ok(frontier(&late, &early, critical).collect())
    }
}

impl Curves {
    fn check_several(&self) -> Result<()> {
        require!(
            self.groups.len() > 1,
            "there is only one group, so nothing to compare; name a column of groups right of the '~'"
        );
        Ok(())
    }

    /// The log-rank test, with each time weighted by the pooled survival before it to the power
    /// `rho`: 0 for the usual test, and 1 for Peto and Peto's.
    pub fn log_rank(&self, rho: f64) -> Result<Comparison> {
        self.check_several()?;
        require!(
            (0.0..f64::INFINITY).contains(&rho),
            "rho must be finite and not negative, not {rho}"
        );
        let test = LogRank { groups: &self.groups, times: &self.event_times, rho };
        let (statistic, small_sample, status) = test.test(&self.control)?;
        let reference = Reference::chi_square(small_sample.df);
        Ok(Comparison { statistic, reference, small_sample, status, contrasts: Vec::new() })
    }

    /// The test that a measure is the same in all groups, and each group's contrast with the one
    /// at the position `reference`.
    pub fn compare(
        &self,
        measure: Measure,
        contrast: Contrast,
        reference: usize,
        alpha: f64,
    ) -> Result<Comparison> {
        self.check_several()?;
        let count = self.groups.len();
        require!(reference < count, "there is no group {reference}; the curves have {count}");
        let critical = Reference::chi_square(1).critical_value(alpha)?;
        let by = |measured: &dyn Measured| self.contrasts(measured, contrast, reference, critical);
        match measure {
            Measure::At(time) => {
                let time = self.within("at", time)?;
                let path = |own: usize| {
                    Ok(Level::new(&self.groups[own].points, self.groups[own].through(time)))
                };
                by(&Smooth { path, scale: 1.0 })
            }
            Measure::Rmst(horizon) => {
                let scale = self.horizon(horizon)?;
                by(&Smooth { path: |own: usize| Ok(self.area(own, scale)), scale })
            }
            Measure::Quantile(q) => by(&Quantile(self, q)),
        }
    }

    fn contrasts(
        &self,
        measured: &dyn Measured,
        by: Contrast,
        reference: usize,
        critical: f64,
    ) -> Result<Comparison> {
        let all: Vec<usize> = (0..self.groups.len()).collect();
        let others: Vec<usize> = all.iter().copied().filter(|own| *own != reference).collect();
        let contrast = |[own, other]: [f64; 2]| match by {
            Contrast::Difference => own - other,
            Contrast::Ratio => own / other,
        };
        // Each pair's lower end, upper end and statistic are tasks of their own.
        let found =
            threads::map_quietly(&self.control, 3 * others.len(), self.is_large(), |task| {
                let group = others[task / 3];
                Ok(match task % 3 {
                    0 => {
                        let ends = measured.furthest([reference, group], critical, by)?.into_iter();
                        ends.map(|[other, own]| contrast([own, other])).fold(f64::NAN, f64::min)
                    }
                    1 => {
                        let ends = measured.furthest([group, reference], critical, by)?.into_iter();
                        ends.map(contrast).fold(f64::NAN, f64::max)
                    }
                    _ => measured.equality(&[reference, group])?,
                })
            })?;
        let pair = |(&group, found): (&usize, &[f64])| {
            let estimate = contrast([measured.estimate(group)?, measured.estimate(reference)?]);
            let contrast = Estimate { estimate, lower: found[0], upper: found[1] };
            let pvalue = Reference::chi_square(1).pvalue(found[2]);
            Ok(Pair { group, contrast, statistic: found[2], pvalue })
        };
        let contrasts = others.iter().zip(found.chunks(3)).map(pair).collect::<Result<Vec<_>>>()?;
        let statistic = if others.len() == 1 { found[2] } else { measured.equality(&all)? };
        let status = match statistic {
            f64::INFINITY => Status::Infeasible,
            _ if statistic.is_nan() => Status::NotConverged,
            _ => Status::Converged,
        };
        Ok(Comparison {
            statistic,
            reference: Reference::chi_square(others.len()),
            small_sample: Reference::chi_square(others.len()),
            status,
            contrasts,
        })
    }
}
