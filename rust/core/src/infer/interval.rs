//! Confidence intervals, by following the constrained minimum outward to the critical value.

use crate::{
    Calibration, CovarianceKind, Fit, Quantity, Reference, Status,
    distribution::check_alpha,
    error::{Result, require},
    fit::{Restriction, lm_and_j},
    linalg::{Vector, norm},
    rows::threads,
    solve::{Failure, Settled, Task, path, starts},
};

/// Beyond this many standard errors, a statistic that has levelled off is taken to stay level.
const FAR: f64 = 1e4;
/// An end that is this many standard errors away is infinite in any case.
const UNBOUNDED: f64 = 1e9;

/// A search that has been sent to a lower branch this often is going round in circles.
const MOST_BRANCHES: usize = 12;

/// The statistic that an interval or region inverts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IntervalKind {
    /// The likelihood ratio.
    #[default]
    Lr,
    /// The Lagrange multiplier statistic, at the constrained fit.
    Lm,
    /// The J statistic, at the constrained fit.
    J,
    /// The normal approximation from the plain covariance.
    Wald,
}

/// What an interval or region is to be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Confidence {
    /// One minus the confidence level. Default 0.05.
    pub alpha: f64,
    /// The statistic to invert.
    pub kind: IntervalKind,
    /// Where the critical value comes from.
    pub calibration: Calibration,
    /// A critical value to use in place of the calibration's.
    pub critical_value: Option<f64>,
}

impl Default for Confidence {
    fn default() -> Self {
        Self::new(0.05)
    }
}

impl Confidence {
    /// Likelihood-ratio confidence of `1 - alpha`, by the chi-square calibration.
    pub fn new(alpha: f64) -> Self {
        Self {
            alpha,
            kind: IntervalKind::Lr,
            calibration: Calibration::ChiSquare,
            critical_value: None,
        }
    }

    /// The critical value of each of `count` statistics, with its reference distribution.
    pub(crate) fn levels(
        &self,
        count: usize,
        df: usize,
        references: impl FnOnce() -> Result<Vec<Reference>>,
    ) -> Result<Vec<(f64, Reference)>> {
        check_alpha(self.alpha)?;
        if let Some(value) = self.critical_value {
            require!(value > 0.0, "critical_value must be positive, not {value}");
            return Ok(vec![(value, Reference::chi_square(df)); count]);
        }
        require!(
            self.kind == IntervalKind::Lr
                || matches!(self.calibration, Calibration::ChiSquare | Calibration::F),
            "the Bartlett, adjusted and bootstrap calibrations describe the likelihood ratio only; use the chi-square or F one with this kind"
        );
        references()?
            .into_iter()
            .map(|reference| Ok((reference.critical_value(self.alpha)?, reference)))
            .collect()
    }
}

/// A confidence interval. An end that does not exist is infinite, and one not found is NaN.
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

    /// [`Status::NotConverged`] if an end was not found.
    pub fn status(&self) -> Status {
        if self.lower.is_nan() || self.upper.is_nan() {
            Status::NotConverged
        } else {
            Status::Converged
        }
    }
}

/// A distance along a ray, with the signed root of the statistic there and its slope.
#[derive(Clone, Copy)]
struct Mark {
    t: f64,
    root: f64,
    slope: f64,
}

impl Mark {
    /// Whether the root bent down so sharply on the way to `next` that it may have had a peak
    /// between, as it does within a standard error of the estimate when instruments are weak.
    fn may_hide_peak(self, next: Self) -> bool {
        let (length, rise) = (next.t - self.t, next.root - self.root);
        let bend = (self.slope * length - rise).max(rise - next.slope * length);
        length > 0.0 && bend > 0.5 * rise.abs() + 0.02
    }
}

/// A ray of targets `start + t direction`, where `t` counts standard errors.
struct Ray<'a> {
    task: Task<'a>,
    start: &'a Vector,
    direction: &'a Vector,
    kind: IntervalKind,
}

impl Ray<'_> {
    /// The statistic at a minimum or, for LM and J, a little way from it.
    fn statistic(&self, at: &Settled, offset: Option<&Vector>) -> Result<f64> {
        if self.kind == IntervalKind::Lr {
            return Ok(at.value());
        }
        let a = offset.map_or_else(|| at.position(), |offset| at.position() + offset);
        let (lm, j) = lm_and_j(self.task.problem, &a, Some(&at.point.multipliers_at(&a)))?;
        Ok(if self.kind == IntervalKind::Lm { lm } else { j })
    }

    /// The statistic's rise above `base` at a minimum, and its mark.
    fn mark(&self, at: &Settled, t: f64, base: f64) -> Result<(f64, Mark)> {
        let (statistic, (tangent, mut slope, _)) =
            (self.statistic(at, None)?, at.tangent(self.direction));
        if self.kind != IntervalKind::Lr {
            let step = 1e-6 * t;
            slope = (self.statistic(at, Some(&(tangent * step)))? - statistic) / step;
        }
        let (rise, size) = (statistic - base, (statistic - base).abs().sqrt());
        Ok((rise, Mark { t, root: size.copysign(rise), slope: 0.5 * slope / size }))
    }

    /// The first distance at which the statistic has risen by `level`: Newton steps on the signed
    /// root, kept within a bracket once there is one.
    fn crossing(&self, origin: Settled, level: f64) -> Result<f64> {
        let (base, goal, likelihood) =
            (self.statistic(&origin, None)?, level.sqrt(), self.kind == IntervalKind::Lr);
        let slope = (0.5 * origin.tangent(self.direction).2).sqrt();
        let (mut at, mut here) = (origin, Mark { t: 0.0, root: 0.0, slope });
        let (mut inside, mut outside) = (0.0_f64, f64::INFINITY);
        // The longest step worth trying. LM and J can rise and fall again, so they start with care.
        let mut stride = if likelihood { f64::INFINITY } else { 0.5 };
        let (mut t, mut branches) = (goal.min(stride), 0);
        loop {
            let moved = (t - here.t).abs();
            let slack = if likelihood && moved > 1e-3 {
                // Far out the root is nearly level, and only a close solve shows its slope.
                path::PASSING.min(0.1 * moved * moved).min(1.0 / (t * t))
            } else {
                0.0
            };
            let target = self.start + &(self.direction * t);
            let next = match path::advance(&self.task, &at, &target, slack)? {
                Ok(next) => {
                    let (rise, mark) = self.mark(&next, t, base)?;

                    let doubtful = rise < level && moved > 1e-6 * t && here.may_hide_peak(mark);
                    (!doubtful).then_some((next, rise, mark))
                }
                Err(Failure::Exhausted) => return Ok(f64::NAN),
                // A bounded statistic can stay below the level up to the edge of what is feasible.
                Err(failure) if moved <= 1e-11 * (1.0 + t) => {
                    let edge = failure != Failure::Stalled || path::is_at_edge(&self.task, &at);
                    return Ok(if edge && outside.is_infinite() { here.t } else { f64::NAN });
                }
                Err(_) => None,
            };
            let Some((next, mut rise, mut mark)) = next else {
                stride = 0.35 * moved;
                t = here.t + stride.copysign(t - here.t);
                continue;
            };
            at = next;
            let collapsed = outside - inside <= 1e-11 * t;
            let reached = slack == 0.0
                && ((rise - level).abs() <= 1e-7 * level.min(1.0) + at.error() || collapsed);
            if reached {
                // The end stands only if no other branch is lower here.
                self.task.renew();
                let value = at.value();
                let Ok(lowest) = starts::lower(&self.task, at)? else { return Ok(f64::NAN) };
                at = lowest;
                self.task.renew();
                if at.value() == value {
                    let slope = at.tangent(self.direction).1;
                    let correction = if likelihood && !collapsed && slope > 0.0 {
                        (level - rise) / slope
                    } else {
                        0.0
                    };
                    return Ok(t + correction);
                }
                branches += 1;
                if branches > MOST_BRANCHES {
                    return Ok(f64::NAN);
                }
                (inside, outside) = (0.0, f64::INFINITY);
                (rise, mark) = self.mark(&at, t, base)?;
            }
            here = mark;
            if (rise - level).abs() > 3.0 * at.error() {
                if rise < level { inside = t } else { outside = t }
            }
            let slope = here.slope;
            // A statistic that nears its limit like 1 / t has slope times t left to rise.
            if inside > UNBOUNDED || (inside > FAR && 100.0 * slope.abs() * t < goal - here.root) {
                return Ok(f64::INFINITY);
            }
            stride =
                if likelihood { 1.8 * stride } else { (1.8 * stride).min(0.5_f64.max(0.2 * t)) };
            let reach = (t * if t > 100.0 { 2.0 } else { 0.5 } + 0.5).min(if t > 100.0 {
                10.0 * stride
            } else {
                stride
            });
            let proposed = if slope > 0.0 {
                t + ((goal - here.root) / slope).clamp(-stride, reach)
            } else {
                t + reach
            };
            t = if proposed >= inside && proposed <= outside {
                proposed
            } else {
                0.5 * (inside + outside.min(t + 2.0 * reach))
            };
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
        match ray.task.model(point.clone(), constraint.values(&point.a)) {
            Ok(origin) => ray.crossing(origin, level),
            Err(_) => Ok(f64::NAN),
        }
    }

    /// An interval for each quantity: the values around its estimate that a test does not reject.
    pub fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        let fit = self.calibrated(&confidence.calibration)?;
        let sets: Vec<&[Quantity]> = of.chunks(1).collect();
        let held = sets.iter().map(|set| fit.holding(set)).collect::<Result<Vec<_>>>()?;
        let levels = confidence.levels(of.len(), 1, || {
            self.references(&sets, &vec![1; of.len()], &confidence.calibration)
        })?;
        let (root, a) = (self.roots(CovarianceKind::Plain)?.0, fit.position());
        let end = |index: usize| {
            let (held, estimate) = (&held[index / 2], fit.value_of(&of[index / 2])?);
            let Some(row) = held.rows.get(fit.restriction.rows.len()) else { return Ok(estimate) };
            let step = norm(&row.gradient(&a).dot(&root)) * [-1.0, 1.0][index % 2];
            Ok(estimate + step * fit.reach(held, &[step], confidence.kind, levels[index / 2].0)?)
        };
        let ends = if self.weights.rows * of.len() < 200 {
            threads::map_quietly(&fit.problem.control, 2 * of.len(), false, end)?
        } else {
            threads::map(&fit.problem.control, 2 * of.len(), end)?
        };
        Ok(Interval::from_ends(&ends, levels))
    }
}
