//! Confidence intervals, by following the constrained minimum outward to the critical value.

use super::{Confidence, IntervalKind, ray::Ray};
use crate::{
    CovarianceKind, Fit, Lack, Quantity, Reference, Status,
    error::Result,
    fit::Restriction,
    linalg::{Vector, norm},
    rows::threads,
    solve::Task,
};

/// Rows times intervals below which the work ends before a second thread could wake.
const TINY: usize = 200;

/// A confidence interval. An end that does not exist is infinite, and one not found is NaN,
/// as both are if the reference [lacks](Reference::lack) a distribution.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Interval {
    /// The lower end.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
    /// The statistic at each finite end, unless it jumps there.
    pub critical_value: f64,
    /// The distribution that the critical value came from.
    pub reference: Reference,
}

impl Interval {
    /// The intervals from lower and upper ends in turn, and what [`Confidence::levels`] gave.
    pub(crate) fn from_ends(ends: &[f64], levels: Vec<(f64, Reference)>) -> Vec<Self> {
        let interval = |(ends, (critical_value, reference)): (&[f64], (f64, Reference))| Self {
            lower: ends[0],
            upper: ends[1],
            critical_value,
            reference,
        };
        ends.chunks(2).zip(levels).map(interval).collect()
    }

    /// [`Status::NotConverged`] if an end was searched for and not found.
    pub fn status(&self) -> Status {
        if (self.lower.is_nan() || self.upper.is_nan()) && self.reference.lack().is_none() {
            Status::NotConverged
        } else {
            Status::Converged
        }
    }
}

impl Fit {
    /// How far along `direction`, which moves the last rows of `held` by one standard error, the
    /// statistic reaches `level`.
    pub(crate) fn reach(
        &self,
        held: &Restriction,
        direction: &[f64],
        kind: IntervalKind,
        level: f64,
    ) -> Result<f64> {
        let level = level / self.rescaling(held, direction)?;
        if kind == IntervalKind::Wald || !level.is_finite() || level == 0.0 {
            return Ok(level.sqrt());
        }
        let Some(point) = self.point() else { return Ok(f64::NAN) };
        let (constraint, start) = held.constraint(self.dimension());
        let direction: Vector = std::iter::repeat_n(0.0, start.len() - direction.len())
            .chain(direction.iter().copied())
            .collect();
        let ray = Ray {
            task: Task::new(&self.problem, &constraint),
            start: &start,
            direction: &direction,
            kind,
        };
        let followed = match ray.task.model(point.clone(), constraint.values(&point.a)) {
            Ok(origin) => ray.crossing(origin, level)?,
            Err(_) => f64::NAN,
        };
        if followed.is_nan() { ray.bisection(point, level) } else { Ok(followed) }
    }

    /// An interval for each quantity: the values around its estimate that a test does not reject.
    pub fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        let fit = self.calibrated(&confidence.calibration)?;
        let sets: Vec<&[Quantity]> = of.chunks(1).collect();
        let held = sets.iter().map(|set| fit.holding(set)).collect::<Result<Vec<_>>>()?;
        let mut levels = confidence.levels(of.len(), 1, || {
            self.references(&sets, &vec![1; of.len()], &confidence.calibration)
        })?;
        for (level, set) in
            levels.iter_mut().zip(&sets).filter(|_| confidence.critical_value.is_some())
        {
            if self.lacks_variance(set, 1)? {
                *level = (f64::NAN, Reference::lacking(1, Lack::Variance));
            }
        }
        let (root, a) = (self.roots(CovarianceKind::Plain)?.0, fit.position());
        let end = |index: usize| {
            if levels[index / 2].1.lack().is_some() {
                return Ok(f64::NAN);
            }
            let (held, estimate) = (&held[index / 2], fit.value_of(&of[index / 2])?);
            let Some(row) = held.rows.get(fit.restriction.rows.len()) else { return Ok(estimate) };
            let step = norm(&row.gradient(&a).dot(&root)) * [-1.0, 1.0][index % 2];
            Ok(estimate + step * fit.reach(held, &[step], confidence.kind, levels[index / 2].0)?)
        };
        let ends = if self.weights.rows * of.len() < TINY {
            threads::map_quietly(&fit.problem.control, 2 * of.len(), false, end)?
        } else {
            threads::map(&fit.problem.control, 2 * of.len(), end)?
        };
        Ok(Interval::from_ends(&ends, levels))
    }
}
