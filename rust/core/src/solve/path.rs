//! Continuation: following the constrained minimum as the target moves.

use super::{Aim, Attempt, Failure, Settled, Task, attempt};
use crate::linalg::{Vector, norm};

/// The gain that may be left at a point that is only passed through.
pub(crate) const PASSING: f64 = 0.05;

/// On a bumpy profile a stride is at most this share of the distance from the estimate.
const SHORT: f64 = 0.17;

/// One predictor step to `target`, corrected until less than `slack` is left to gain.
pub(crate) fn advance(
    task: &Task,
    from: &Settled,
    target: &Vector,
    slack: f64,
) -> Attempt<Settled> {
    if let Err(failure) = task.spend() {
        return Ok(Err(failure));
    }
    let (tangent, slope, curvature) = from.tangent(&(target - &from.target));
    // A value far above the prediction means that the step was too long to stay on this branch.
    let ceiling = from.point.value + 3.0 * (slope.abs() + 0.5 * curvature.abs()) + 10.0;
    let aim = Aim { ceiling, slack: slack.min(0.01 * tangent.dot(&tangent)), ridge: 0.0 };
    let predicted = attempt!(task.visit(from.position() + tangent, target, Some(&from.point), aim));
    task.minimize(predicted, slack, 0.0)
}

/// Whether probabilities have fallen so low that rounding, not the search, ended a path.
pub(crate) fn is_at_edge(task: &Task, at: &Settled) -> bool {
    task.problem.is_faint(at.point.range.0)
}

/// Follows the minimum from `current` to `goal`. [`Failure::Separated`] means that the path met
/// the edge of the hull or of the model's range.
pub(crate) fn follow(task: &Task, mut current: Settled, goal: &Vector) -> Attempt<Settled> {
    // Lengths are in the frame's coordinates, where a step of r raises the statistic by r^2.
    let mut stride = (0.15 * task.problem.size()).max(16.0).sqrt();
    let (mut last_wall, mut closing, mut peak) = (0.0, 0, 0.0_f64);
    loop {
        peak = peak.max(current.value());
        let change = goal - &current.target;
        let (tangent, slope, curvature) = current.tangent(&change);
        let (remaining, scale) = (norm(&tangent), 1.0 + norm(&current.point.a));
        // A statistic of -m log(d), a distance d from a wall, has slope over curvature equal to d.
        let wall = if slope > 0.0 && curvature > 0.0 {
            remaining * slope / curvature
        } else {
            f64::INFINITY
        };
        closing = if wall < 0.8 * last_wall { closing + 1 } else { 0 };
        last_wall = wall;
        if closing >= 3 && wall < 1e-5 * remaining.min(scale) {
            return Ok(Err(Failure::Separated));
        }
        if task.problem.bumpy {
            stride = stride.min(SHORT * scale.max(3.0));
        }
        if closing >= 2 {
            stride = stride.min(0.85 * wall);
        }
        current = loop {
            let arrives = remaining <= 1.15 * stride;
            let target = if arrives {
                goal.clone()
            } else {
                &current.target + &(&change * (stride / remaining))
            };
            match advance(task, &current, &target, if arrives { 0.0 } else { PASSING })? {
                // A statistic that has passed a peak may be falling only because the scores fade.
                Ok(next) if arrives => {
                    let falling = next.value() < peak || next.tangent(&change).1 < 0.0;
                    let faded = falling && !task.problem.describes(&next.point)?;
                    return Ok(if faded { Err(Failure::Separated) } else { Ok(next) });
                }
                Ok(next) => break next,
                Err(Failure::Exhausted | Failure::Stalled) if is_at_edge(task, &current) => {
                    return Ok(Err(Failure::Separated));
                }
                Err(Failure::Exhausted) => return Ok(Err(Failure::Exhausted)),
                Err(failure) => {
                    stride = 0.35 * stride.min(remaining);
                    if stride <= 1e-11 * scale || stride.is_nan() {
                        // Nearly collinear columns let rounding stop a path sooner than others.
                        let walled = wall < 1e-3 * remaining && current.point.range.0 < -1e3;
                        let lost = failure == Failure::Stalled && !walled;
                        return Ok(Err(if lost { failure } else { Failure::Separated }));
                    }
                }
            }
        };
        stride *= 1.8;
    }
}
