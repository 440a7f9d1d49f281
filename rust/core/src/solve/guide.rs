//! Minima that are found and checked in other parameters than the model's own.

use std::sync::Arc;

use ndarray::Axis;

use super::{Attempt, Constraint, Failure, Problem, Solution, search::at_point};
use crate::{
    Control, Status,
    error::Result,
    linalg::{Vector, solve},
};

/// The share by which rounding may change the criterion between the two sets of parameters.
const AGREED: f64 = 1e-5;

/// The same criterion in other parameters, in which its minima are easier to find.
pub(crate) trait Guide: Send + Sync {
    /// The lowest minimum that holds the model's first parameter at this value.
    fn minimum(&self, first: f64, control: &Control) -> Attempt<Guided>;
}

/// A guide's minimum, and the model's parameters there.
pub(crate) struct Guided {
    pub solution: Arc<Solution>,
    pub theta: Vector,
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
    let Guided { solution, theta } = match guide.minimum(problem.theta(&a)[0], &problem.control)? {
        Ok(found) => found,
        Err(Failure::Separated) => return Ok(Some(Solution::failed(Status::Infeasible, 0))),
        Err(_) => return Ok(Some(Solution::failed(Status::NotConverged, 0))),
    };
    let moved = (theta - &frame.center).insert_axis(Axis(1));
    let Some(a) = solve(frame.axes.view(), moved.view()) else { return Ok(None) };
    let own = at_point(problem, a.remove_axis(Axis(1)), &problem.zeros())?;
    let Solution { value, iterations, residual, .. } = *solution;
    Ok(Some(if (own.value - value).abs() <= AGREED * (1.0 + value) {
        // The guide has also looked at the hull's edge, so nothing is left to doubt there.
        Solution { iterations, residual: residual.max(own.residual), faint: false, ..own }
    } else {
        Solution::failed(Status::NotConverged, iterations)
    }))
}
