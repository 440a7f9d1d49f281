//! The whole constrained search: a path from the estimate, then further starts where the profile
//! may have other minima.

use std::sync::Arc;

use ndarray::Axis;

use super::{
    Aim, Constraint, Effort, Failure, Guided, Inner, Point, Problem, Settled, Task,
    chord::{self, Errand, Stand, Until},
    outline::{self, Approach},
    path, point,
    starts::{other_sheets, widen},
};
use crate::{
    Status,
    error::Result,
    linalg::{Matrix, Vector, norm, solve},
    rows::{Mixed, Order},
};

/// Up to this share of `n`, a statistic leaves the second derivatives much as they were.
const NEAR: f64 = 3e-4;
/// Up to this share, rows that are many enough for a shortcut need no further starts.
const SINGLE: f64 = 0.1;
/// The share by which rounding may change the criterion between a guide's parameters and the model's.
const AGREED: f64 = 1e-5;

/// The outcome of a search.
#[derive(Clone, Debug)]
pub(crate) struct Solution {
    pub status: Status,
    /// The criterion as it is to be reported.
    pub value: f64,
    /// The minimiser, or the point itself if the constraint leaves no freedom.
    pub a: Option<Vector>,
    pub lambda: Option<Vector>,
    /// The profile's derivatives at the minimum, where there was freedom.
    pub point: Option<Point>,
    pub iterations: usize,
    pub residual: f64,
    /// Whether some probability may be so small that the rounding of `a` shows in the value.
    pub faint: bool,
    pub exact: Option<Arc<Exact>>,
}

/// What a solution straight from the data knows better than its coordinates can say.
#[derive(Debug)]
pub(crate) struct Exact {
    pub params: Vector,
    /// Each row's unnormalised probability.
    pub scores: Vector,
}

impl Solution {
    pub fn failed(status: Status, iterations: usize) -> Self {
        Self {
            status,
            value: status.report(0.0),
            a: None,
            lambda: None,
            point: None,
            iterations,
            residual: f64::NAN,
            faint: false,
            exact: None,
        }
    }

    pub fn new(task: &Task, outcome: std::result::Result<Settled, Failure>) -> Self {
        let iterations = task.steps.get();
        outcome.map_or_else(
            |failure| Self::failed(failure.status(), iterations),
            |settled| {
                // The last Newton step refines the answer. On a plateau it gains nothing yet is long,
                // and would leave the point that was checked.
                let short = norm(&settled.step) <= 1e-5 * (1.0 + norm(&settled.point.a));
                let a = if short { settled.position() } else { settled.point.a.clone() };
                Self {
                    status: Status::Converged,
                    value: settled.value().max(0.0),
                    lambda: Some(settled.point.multipliers_at(&a)),
                    a: Some(a),
                    iterations,
                    residual: settled.residual,
                    faint: task.problem.is_faint(settled.point.range.0),
                    point: Some(settled.point),
                    exact: None,
                }
            },
        )
    }
}

/// The criterion at one point, where infeasibility rests on a separating direction.
pub(crate) fn at_point(problem: &Problem, a: Vector, start: &Vector) -> Result<Solution> {
    let moments = problem.moments(&a)?;
    let mut solution = match problem.inner(&*moments, start, Aim::EXACT, Order::Gradient)? {
        Ok(inner) => {
            let lambda = inner.solution();
            let value = problem.value(&*moments, &lambda, inner.value())?.max(0.0);
            Solution {
                value,
                lambda: Some(lambda.into()),
                residual: inner.residual,
                faint: problem.is_faint(inner.sums.lowest),
                ..Solution::failed(Status::Converged, inner.iterations)
            }
        }
        Err(Failure::Exhausted) => {
            Solution::failed(Status::NotConverged, problem.control.max_inner_iterations)
        }
        Err(Failure::Undefined) => Solution::failed(Status::Infeasible, 0),
        Err(failure) => match moments.values() {
            // Rounding alone balanced the rows of a group with no spread, and would again.
            _ if failure == Failure::Separated && !problem.frame.ignored.is_empty() => {
                Solution::failed(Status::Infeasible, 0)
            }
            // With the rows at hand, the careful solver can look closer at the hull's edge.
            Ok(g) => {
                let ignored = &problem.frame.ignored;
                let used: Vec<usize> = (0..g.shape().1).filter(|j| !ignored.contains(j)).collect();
                let selection = Matrix::eye(g.shape().1).select(Axis(1), &used);
                let rows = point::Rows {
                    g: &Mixed::new(&*g, (!ignored.is_empty()).then_some(&selection)),
                    weights: problem.sample.weights.as_deref(),
                    total: problem.sample.total,
                };
                match point::solve(
                    rows,
                    &problem.criterion,
                    &problem.control,
                    &mut Inner::default(),
                    None,
                    None,
                )? {
                    Some(solved) => Solution {
                        value: solved.value / problem.inflation,
                        lambda: (solved.status == Status::Converged)
                            .then(|| selection.dot(&Vector::from(solved.lambda))),
                        residual: solved.residual,
                        faint: solved.status == Status::Converged,
                        ..Solution::failed(solved.status, solved.iterations)
                    },
                    None => Solution::failed(Status::Infeasible, 0),
                }
            }
            Err(_) => Solution::failed(failure.status(), 0),
        },
    };
    solution.a = Some(a);
    Ok(solution)
}

/// The minimum at `goal` by way of a cheap approach, if one suits and its end stands on all rows.
fn shortcut(task: &Task, from: &Settled, goal: &Vector) -> Result<Option<Settled>> {
    let (Task { problem, constraint, .. }, origin) = (task, &from.point);
    if chord::shortcuts(problem).is_none() {
        return Ok(None);
    }
    let direction = goal - &from.target;
    let errand =
        Errand { constraint, start: &from.target, direction: &direction, until: Until::Target };
    let near = 0.5 * from.tangent(&direction).2 < NEAR * problem.size();
    let stand = if near { chord::run(problem, origin, &[errand])?.remove(0) } else { None };
    let found = match stand {
        Some(Stand { a, lambda, .. }) => {
            Some((Approach::Near(Point { a, lambda, ..origin.clone() }), 1))
        }
        None => outline::approach(task, origin, goal)?,
    };
    let Some((found, steps)) = found else { return Ok(None) };
    let first = match found {
        Approach::Near(near) => task.visit(near.a.clone(), goal, Some(&near), Aim::EXACT)?,
        Approach::Checked(point) => task.model(point, goal.clone()),
    };
    let Ok(first) = first else { return Ok(None) };
    let settled = task.minimize(first, 0.0, 0.0)?.ok();
    task.steps.set(task.steps.get() + steps);
    task.renew();
    let describes = settled.as_ref().map(|at| problem.describes(&at.point)).transpose()?;
    Ok(settled.filter(|_| describes == Some(true)))
}

/// Minimises on the constraint at `goal`, from `origin`: a minimum under fewer constraints.
pub(crate) fn search(
    problem: &Problem,
    constraint: &Constraint,
    origin: &Point,
    goal: &Vector,
    effort: Effort,
) -> Result<Solution> {
    let task = Task::new(problem, constraint);
    let projected = constraint.retract(origin.a.clone(), goal);
    if constraint.rows.len() == origin.a.len() && constraint.is_linear() {
        let Some(a) = projected else { return Ok(Solution::failed(Status::Infeasible, 0)) };
        return at_point(problem, a, &problem.zeros());
    }
    if let Some(found) = guided(problem, constraint, goal)? {
        return Ok(found);
    }
    let followed = match task.model(origin.clone(), constraint.values(&origin.a)) {
        Ok(start) => match shortcut(&task, &start, goal)? {
            Some(found) if constraint.is_linear() && found.value() < SINGLE * problem.size() => {
                return Ok(Solution::new(&task, Ok(found)));
            }
            Some(found) => Ok(found),
            None => path::follow(&task, start, goal)?,
        },
        Err(failure) => Err(failure),
    };
    let mut starts: Vec<Vector> = projected.into_iter().collect();
    if !constraint.is_linear() {
        starts.extend(other_sheets(constraint, &origin.a, goal, followed.as_ref().ok()));
    }
    let must_look = starts.len() > 1;
    let outcome = widen(&task, followed, goal, starts, effort, must_look)?;
    Ok(Solution::new(&task, outcome))
}

/// The minimum at `goal`, if the problem has a guide. The gradient in the model's own
/// parameters drowns in rounding, so the guide vouches for that; the multipliers are solved anew.
pub(crate) fn guided(
    problem: &Problem,
    constraint: &Constraint,
    goal: &Vector,
) -> Result<Option<Solution>> {
    let suits = goal.len() == 1 && constraint.is_linear();
    let Some(guide) = problem.guide.as_ref().filter(|_| suits) else { return Ok(None) };
    let frame = &problem.frame;
    let Some(a) = constraint.retract(Vector::zeros(frame.axes.ncols()), goal) else {
        return Ok(None);
    };
    let found = guide.minimum(problem.theta(&a)[0], &problem.control)?;
    let Guided { theta, value, iterations, residual } = match found {
        Ok(found) => found,
        Err(Failure::Separated) => return Ok(Some(Solution::failed(Status::Infeasible, 0))),
        Err(_) => return Ok(Some(Solution::failed(Status::NotConverged, 0))),
    };
    let moved = (theta - &frame.center).insert_axis(Axis(1));
    let Some(a) = solve(frame.axes.view(), moved.view()) else { return Ok(None) };
    let own = at_point(problem, a.remove_axis(Axis(1)), &problem.zeros())?;
    Ok(Some(if (own.value - value).abs() <= AGREED * (1.0 + value) {
        // The guide has also looked at the hull's edge, so nothing is left to doubt there.
        Solution { iterations, residual: residual.max(own.residual), faint: false, ..own }
    } else {
        Solution::failed(Status::NotConverged, iterations)
    }))
}
