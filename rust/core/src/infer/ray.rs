//! The search for an end of an interval or a point of a region.
//!
//! The signed root of the statistic is nearly linear in the distance from the estimate, so this is
//! Newton's method on it, kept within a bracket once there is one. Each step moves the constrained
//! minimum along with it. Distances count standard errors.

use super::IntervalKind;
use crate::{
    error::Result,
    fit::lm_and_j,
    linalg::Vector,
    solve::{Effort, Failure, Point, Settled, Task, path, search, starts},
};

/// An end is reached when the statistic is within this of the level, or of 1 if that is less.
const ON_LEVEL: f64 = 1e-7;
/// Distances that differ by this share are one and the same.
const COLLAPSED: f64 = 1e-11;
/// The share of the distance by which the slopes of LM and J are differenced. No peak can hide
/// within it.
const DIFFERENCE: f64 = 1e-6;
/// A statistic is on one side of the level if it is this many error bounds from it.
const CERTAIN: f64 = 3.0;
/// After a move shorter than this the end is near, and the minimum is solved in full.
const CLOSING_IN: f64 = 1e-3;
/// After a longer move, this share of its square may be left unsolved.
const UNSOLVED: f64 = 0.1;

/// The factors on the stride after a step that succeeds, and on the move of one that fails.
const LENGTHEN: f64 = 1.8;
const SHORTEN: f64 = 0.35;
/// LM, J and a bumpy profile can rise and fall again, so their strides are at most this, or this
/// share of the distance.
const CAREFUL_STRIDE: f64 = 0.5;
const CAREFUL_SHARE: f64 = 0.2;
/// A root that bends by this share of its rise, and by this much at least, may have had a peak.
const SHARP_BEND: f64 = 0.5;
const LEAST_BEND: f64 = 0.02;

/// Beyond this distance an end is unlikely to exist, and the steps outward grow faster.
const DISTANT: f64 = 100.0;
/// Beyond this one, a statistic that has levelled off is taken to stay level.
const FAR: f64 = 1e4;
/// It has levelled off if this many times what it has left to rise would not reach the level.
const LEVEL_MARGIN: f64 = 100.0;
/// An end this far away is infinite in any case.
const UNBOUNDED: f64 = 1e9;
/// A search that has been sent to a lower branch this often is going round in circles.
const MOST_BRANCHES: usize = 12;
/// A test is on the path's branch if their statistics differ by less than this share.
const SAME_BRANCH: f64 = 1e-5;
/// A wall is checked by a test this many times as far out, which rounding cannot place inside it.
const BEYOND: f64 = 1.001;

/// A distance, with the statistic's rise there, its signed root and the root's slope.
#[derive(Clone, Copy)]
struct Mark {
    t: f64,
    rise: f64,
    root: f64,
    slope: f64,
}

impl Mark {
    /// Whether the root bent down so sharply on the way to `next` that it may have had a peak
    /// between, as it does within a standard error of the estimate when instruments are weak.
    fn may_hide_peak(self, next: Self) -> bool {
        let (length, rise) = (next.t - self.t, next.root - self.root);
        let bend = (self.slope * length - rise).max(rise - next.slope * length);
        length > DIFFERENCE * next.t && bend > SHARP_BEND * rise.abs() + LEAST_BEND
    }
}

/// How the path along a ray ended.
enum Crossing {
    /// On the level, at this distance, which may be infinite.
    Level(f64),
    /// Off the level, where no step outward succeeded or the statistic jumped over it. A jump may
    /// only mean that the bracket's far side was found on a higher branch.
    Wall(f64),
    Lost,
}

/// What is known of where the end lies.
struct Bracket {
    inside: f64,
    outside: f64,
}

impl Bracket {
    const OPEN: Self = Self { inside: 0.0, outside: f64::INFINITY };

    fn is_collapsed(&self, t: f64) -> bool {
        self.outside - self.inside <= COLLAPSED * t
    }

    /// A statistic that nears its limit like `1 / t` has its slope times `t` left to rise.
    fn is_unbounded(&self, here: Mark, goal: f64) -> bool {
        let level = LEVEL_MARGIN * here.slope.abs() * here.t < goal - here.root;
        self.inside > UNBOUNDED || (self.inside > FAR && level)
    }

    /// Newton's next distance, within the stride; or bisection's, if that leaves the bracket.
    fn next(&self, Mark { t, root, slope, .. }: Mark, goal: f64, stride: f64) -> f64 {
        let reach = if t > DISTANT {
            (2.0 * t + 0.5).min(10.0 * stride)
        } else {
            (0.5 * t + 0.5).min(stride)
        };
        let newton =
            t + if slope > 0.0 { ((goal - root) / slope).clamp(-stride, reach) } else { reach };
        if (self.inside..=self.outside).contains(&newton) {
            newton
        } else {
            0.5 * (self.inside + self.outside.min(t + 2.0 * reach))
        }
    }
}

/// The targets `start + t direction`.
pub(super) struct Ray<'a> {
    pub task: Task<'a>,
    pub start: &'a Vector,
    pub direction: &'a Vector,
    pub kind: IntervalKind,
}

impl Ray<'_> {
    fn is_likelihood(&self) -> bool {
        self.kind == IntervalKind::Lr
    }

    /// The statistic at a minimum or, for LM and J, a little way from it.
    fn statistic(&self, at: &Settled, offset: Option<&Vector>) -> Result<f64> {
        if self.is_likelihood() {
            return Ok(at.value());
        }
        let a = offset.map_or_else(|| at.position(), |offset| at.position() + offset);
        let (lm, j) = lm_and_j(self.task.problem, &a, Some(&at.point.multipliers_at(&a)))?;
        Ok(if self.kind == IntervalKind::Lm { lm } else { j })
    }

    /// The mark of a minimum, whose statistic rises from `base`.
    fn mark(&self, at: &Settled, t: f64, base: f64) -> Result<Mark> {
        let (statistic, (tangent, mut slope, _)) =
            (self.statistic(at, None)?, at.tangent(self.direction));
        if !self.is_likelihood() {
            let step = DIFFERENCE * t;
            slope = (self.statistic(at, Some(&(tangent * step)))? - statistic) / step;
        }
        let (rise, size) = (statistic - base, (statistic - base).abs().sqrt());
        Ok(Mark { t, rise, root: size.copysign(rise), slope: 0.5 * slope / size })
    }

    /// The gain that may be left at `t`. Far out the root is nearly level, and only a close solve
    /// shows its slope.
    fn slack(&self, moved: f64, t: f64) -> f64 {
        if self.is_likelihood() && moved > CLOSING_IN {
            path::PASSING.min(UNSOLVED * moved * moved).min(1.0 / (t * t))
        } else {
            0.0
        }
    }

    fn longest_stride(&self, t: f64) -> f64 {
        let is_smooth = self.is_likelihood() && !self.task.problem.bumpy;
        if is_smooth { f64::INFINITY } else { CAREFUL_STRIDE.max(CAREFUL_SHARE * t) }
    }

    /// The end where no step outward is possible: a bounded statistic can stay below the level up
    /// to the edge of what is feasible.
    fn end_at_wall(&self, at: &Settled, t: f64, failure: Failure, bracket: &Bracket) -> Crossing {
        let edge = failure != Failure::Stalled || path::is_at_edge(&self.task, at);
        if edge && bracket.outside.is_infinite() { Crossing::Wall(t) } else { Crossing::Lost }
    }

    /// The lowest minimum at the same target, on an allowance of steps of its own.
    fn lowest_branch(&self, at: Settled) -> Result<Option<Settled>> {
        self.task.renew();
        let lowest = starts::lower(&self.task, at)?.ok();
        self.task.renew();
        Ok(lowest)
    }

    /// The end after a last Newton step, which needs no solve.
    fn polished(&self, at: &Settled, here: Mark, level: f64) -> f64 {
        let slope = at.tangent(self.direction).1;
        here.t + if self.is_likelihood() && slope > 0.0 { (level - here.rise) / slope } else { 0.0 }
    }

    /// The first distance from `origin` at which the statistic has risen by `level`.
    pub fn end(&self, origin: &Point, level: f64) -> Result<f64> {
        if self.task.problem.guide.is_some() {
            return self.bisection(origin, level);
        }
        let followed = match self.task.model(origin.clone(), self.task.constraint.values(&origin.a))
        {
            Ok(start) => self.crossing(start, level)?,
            Err(_) => Crossing::Lost,
        };
        let rise = |t: f64| self.tested(origin, t);
        // A whole test may pass where the path could not, or find another branch of a bumpy profile.
        let (t, refuted) = match followed {
            Crossing::Lost => (f64::NAN, true),
            Crossing::Wall(t) => (t, rise(BEYOND * t)? < level),
            Crossing::Level(t)
                if self.task.problem.bumpy && self.is_likelihood() && t.is_finite() =>
            {
                (t, (rise(t)? - level).abs() >= SAME_BRANCH * level)
            }
            Crossing::Level(t) => (t, false),
        };
        if refuted || t.is_nan() { self.bisection(origin, level) } else { Ok(t) }
    }

    /// The rise of the statistic from `origin` that a whole test finds at distance `t`.
    fn tested(&self, origin: &Point, t: f64) -> Result<f64> {
        let Task { problem, constraint, .. } = self.task;
        let statistic = |value: f64, a: &Vector, lambda: &Vector| {
            let other = |(lm, j)| if self.kind == IntervalKind::Lm { lm } else { j };
            if self.is_likelihood() {
                Ok(value)
            } else {
                lm_and_j(problem, a, Some(lambda)).map(other)
            }
        };
        let target = self.start + &(self.direction * t);
        let found = search::search(problem, constraint, origin, &target, Effort::Adaptive)?;
        let value = match (&found.a, &found.lambda) {
            (Some(a), Some(lambda)) => statistic(found.value, a, lambda)?,
            _ => found.value,
        };
        Ok(value - statistic(origin.value, &origin.a, &origin.lambda)?)
    }

    /// The same distance as [`Self::crossing`], from nothing but whole tests at single distances.
    /// It is slow, but needs no path between them, and so finds an end at which the lowest minimum
    /// changes branch. Secant steps stand in for bisections while they halve the root's miss.
    fn bisection(&self, origin: &Point, level: f64) -> Result<f64> {
        let goal = level.sqrt();
        let (mut bracket, mut t) = (Bracket::OPEN, CAREFUL_STRIDE * goal);
        let (mut last, mut last_miss) = (0.0, -goal);
        while bracket.outside - bracket.inside > ON_LEVEL * t {
            let rise = self.tested(origin, t)?;
            if rise.is_nan() || t > UNBOUNDED {
                return Ok(if rise.is_nan() { rise } else { f64::INFINITY });
            }
            let miss = rise.max(0.0).sqrt() - goal;
            if miss.abs() <= ON_LEVEL * goal {
                break;
            }
            if rise < level {
                bracket.inside = t
            } else {
                bracket.outside = t
            }
            let secant = t - miss * (t - last) / (miss - last_miss);
            let helps = miss.abs() < 0.5 * last_miss.abs()
                && bracket.inside < secant
                && secant < bracket.outside;
            (last, last_miss) = (t, miss);
            let growth = if t > DISTANT { 10.0 } else { 1.0 + 2.0 * CAREFUL_SHARE };
            let next = if helps { secant } else { f64::midpoint(bracket.inside, bracket.outside) };
            t = next.min(growth * t);
        }
        Ok(t)
    }

    /// Follows the path to the first distance at which the statistic has risen by `level`.
    fn crossing(&self, mut at: Settled, level: f64) -> Result<Crossing> {
        let (base, goal) = (self.statistic(&at, None)?, level.sqrt());
        let slope = (0.5 * at.tangent(self.direction).2).sqrt();
        let mut here = Mark { t: 0.0, rise: 0.0, root: 0.0, slope };
        let (mut bracket, mut stride, mut branches) = (Bracket::OPEN, self.longest_stride(0.0), 0);
        let mut t = goal.min(stride);
        loop {
            let moved = (t - here.t).abs();
            let (target, slack) = (self.start + &(self.direction * t), self.slack(moved, t));
            let arrived = match path::advance(&self.task, &at, &target, slack)? {
                Ok(next) => Some((self.mark(&next, t, base)?, next)),
                Err(Failure::Exhausted) => return Ok(Crossing::Lost),
                Err(failure) if moved <= COLLAPSED * (1.0 + t) => {
                    return Ok(self.end_at_wall(&at, here.t, failure, &bracket));
                }
                Err(_) => None,
            };
            let Some(arrived) =
                arrived.filter(|(mark, _)| !(mark.rise < level && here.may_hide_peak(*mark)))
            else {
                stride = SHORTEN * moved;
                t = here.t + stride.copysign(t - here.t);
                continue;
            };
            (here, at) = arrived;
            let on_level = (here.rise - level).abs() <= ON_LEVEL * level.min(1.0) + at.error();
            if slack == 0.0 && (on_level || bracket.is_collapsed(t)) {
                // The end stands only if no other branch is lower here.
                let value = at.value();
                let Some(lowest) = self.lowest_branch(at)? else { return Ok(Crossing::Lost) };
                at = lowest;
                if at.value() == value {
                    return Ok(match (on_level, bracket.is_collapsed(t)) {
                        (false, _) => Crossing::Wall(t),
                        (true, true) => Crossing::Level(t),
                        (true, false) => Crossing::Level(self.polished(&at, here, level)),
                    });
                }
                branches += 1;
                if branches > MOST_BRANCHES {
                    return Ok(Crossing::Lost);
                }
                (bracket, here) = (Bracket::OPEN, self.mark(&at, t, base)?);
            }
            if (here.rise - level).abs() > CERTAIN * at.error() {
                if here.rise < level { bracket.inside = t } else { bracket.outside = t }
            }
            if bracket.is_unbounded(here, goal) {
                return Ok(Crossing::Level(f64::INFINITY));
            }
            stride = (LENGTHEN * stride).min(self.longest_stride(t));
            t = bracket.next(here, goal, stride);
        }
    }
}
