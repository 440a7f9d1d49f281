//! Confidence intervals, by following the constrained minimum outward to the critical value.

use super::{Confidence, IntervalKind, ray::Ray};
use crate::{
    CovarianceKind, Fit, Lack, Quantity, Reference, Status,
    error::Result,
    fit::Restriction,
    linalg::{Vector, norm},
    rows::threads,
    solve::{
        Task,
        chord::{self, Errand, Until},
        single,
    },
};

/// Rows times ends below which the work ends before a second thread could wake.
const TINY: usize = 400;

/// An end of an interval, or a point of a region.
pub(crate) struct End<'a> {
    pub held: &'a Restriction,
    /// It moves the last rows of `held` by one standard error.
    pub direction: Vec<f64>,
    pub level: f64,
}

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
    /// For each end, how far along its direction the statistic reaches its level.
    pub(crate) fn reaches(&self, ends: &[End], kind: IntervalKind) -> Result<Vec<f64>> {
        let line = |End { held, direction, level }: &End| {
            let (constraint, start) = held.constraint(self.dimension());
            let fixed = std::iter::repeat_n(0.0, start.len() - direction.len());
            let level = level / self.rescaling(held, direction)?;
            Ok((constraint, start, fixed.chain(direction.iter().copied()).collect(), level))
        };
        let lines = ends.iter().map(line).collect::<Result<Vec<(_, _, Vector, _)>>>()?;
        let mut found: Vec<f64> = lines.iter().map(|line| line.3.sqrt()).collect();
        let searched = |&index: &usize| kind != IntervalKind::Wald && found[index].is_normal();
        let mut open: Vec<usize> = (0..ends.len()).filter(searched).collect();
        let Some(point) = self.point() else {
            open.into_iter().for_each(|index| found[index] = f64::NAN);
            return Ok(found);
        };
        for index in std::mem::take(&mut open) {
            let (constraint, _, direction, level) = &lines[index];
            // The move of the only coordinate for each unit of distance.
            let rate = (kind == IntervalKind::Lr && point.a.len() == 1 && constraint.is_linear())
                .then(|| direction[0] / constraint.rows[0].gradient(&point.a)[0]);
            let moved = rate.map(|rate| single::end(&self.problem, point, rate, *level));
            match moved.transpose()?.flatten().zip(rate) {
                Some((moved, rate)) => found[index] = moved / rate,
                None => open.push(index),
            }
        }
        let errand = |&index: &usize| {
            let (constraint, start, direction, level) = &lines[index];
            Errand { constraint, start, direction, until: Until::Level(*level) }
        };
        let errands: Vec<Errand> =
            open.iter().filter(|_| kind == IntervalKind::Lr).map(errand).collect();
        let mut stands = chord::run(&self.problem, point, &errands)?.into_iter();
        let mut left = Vec::new();
        for index in open {
            match stands.next().flatten() {
                Some(stand) => found[index] = stand.t,
                None => left.push(index),
            }
        }
        let search = |place: usize| {
            let (constraint, start, direction, level) = &lines[left[place]];
            Ray { task: Task::new(&self.problem, constraint), start, direction, kind }
                .end(point, *level)
        };
        let distances = if self.weights.rows * left.len() < TINY {
            threads::map_quietly(&self.problem.control, left.len(), false, search)?
        } else {
            threads::map(&self.problem.control, left.len(), search)?
        };
        left.into_iter().zip(distances).for_each(|(index, distance)| found[index] = distance);
        Ok(found)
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
        let (mut ends, mut places, mut searches) = (Vec::new(), Vec::new(), Vec::new());
        for ((quantity, held), (level, reference)) in of.iter().zip(&held).zip(&levels) {
            let estimate =
                if reference.lack().is_some() { f64::NAN } else { fit.value_of(quantity)? };
            let free =
                held.rows.get(fit.restriction.rows.len()).filter(|_| reference.lack().is_none());
            for sign in [-1.0, 1.0] {
                if let Some(row) = free {
                    places.push(ends.len());
                    searches.push(End {
                        held,
                        direction: vec![sign * norm(&row.gradient(&a).dot(&root))],
                        level: *level,
                    });
                }
                ends.push(estimate);
            }
        }
        let distances = fit.reaches(&searches, confidence.kind)?;
        for ((place, search), distance) in places.into_iter().zip(&searches).zip(distances) {
            let end = ends[place] + search.direction[0] * distance;
            ends[place] = self.within_range(&of[place / 2], end);
        }
        Ok(Interval::from_ends(&ends, levels))
    }
}
