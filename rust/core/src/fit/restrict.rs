//! Fits under a hypothesis, or at given parameters.

use std::sync::Arc;

use ndarray::{ArrayView1, Axis};

use super::{Fit, Hypothesis, Quantity, Restriction};
use crate::{
    Status,
    error::{Result, input, require},
    linalg::{Cholesky, Vector, all_finite, norm},
    rows::Order,
    solve::{Effort, Problem, Solution, Task, search, starts},
};

/// The roundings that a hypothesis may suffer on its way into the working coordinates.
const ROUNDINGS: f64 = 64.0;

impl Fit {
    /// The fit under a hypothesis. Its own tests measure the rise above its constrained minimum.
    pub fn restrict(&self, hypothesis: &Hypothesis) -> Result<Self> {
        self.check_feasible()?;
        let restriction =
            self.restriction.with(hypothesis, &self.origin.chart, &self.position())?;
        let solution = if restriction.impossible > 0 {
            Arc::new(Solution::failed(Status::Infeasible, 0))
        } else if restriction.rows.len() == self.restriction.rows.len() {
            self.solution.clone()
        } else if let Some(origin) = self.point() {
            let (constraint, goal) = restriction.constraint(self.dimension());
            let found =
                search::search(&self.problem, &constraint, origin, &goal, Effort::Adaptive)?;
            Arc::new(self.checked(hypothesis, found)?)
        } else {
            Arc::new(Solution::failed(Status::NotConverged, 0))
        };
        Ok(Self { restriction: Arc::new(restriction), solution, ..self.clone() })
    }

    /// The model at given parameters, with nothing estimated but nuisance parameters. With
    /// `multipliers` nothing is solved at all, and the residual says how far they are from optimal.
    pub fn at(&self, params: &[f64], multipliers: Option<ArrayView1<f64>>) -> Result<Self> {
        let chart = &self.origin.chart;
        require!(
            params.len() == chart.shown,
            "params has {} values, but the model has {} parameters",
            params.len(),
            chart.shown
        );
        let center = Vector::zeros(self.dimension());
        let point = Hypothesis::point(params);
        let restriction = Restriction::default().with(&point, chart, &center)?;
        let (constraint, goal) = restriction.constraint(self.dimension());
        let a = constraint.retract(center, &goal).filter(|_| restriction.impossible == 0);
        let solution = match (a, multipliers) {
            (None, _) => Solution::failed(Status::Infeasible, 0),
            (Some(a), Some(multipliers)) => self.given(a, multipliers, restriction.rows.len())?,
            (Some(a), None) if restriction.rows.len() == self.dimension() => {
                self.checked(&point, search::at_point(&self.problem, a, &self.problem.zeros())?)?
            }
            (Some(a), None) => {
                let task = Task::new(&self.problem, &constraint);
                let found = match search::guided(&self.problem, &constraint, &goal)? {
                    Some(found) => found,
                    None => Solution::new(
                        &task,
                        starts::from_starts(&task, &goal, vec![a], Effort::Adaptive)?,
                    ),
                };
                self.clear_of_edge(found, ROUNDINGS)?
            }
        };
        Ok(Self {
            restriction: Arc::new(restriction),
            solution: Arc::new(solution),
            ..self.clone()
        })
    }

    /// A solution that the rounding of the working coordinates cannot have spoilt.
    fn checked(&self, hypothesis: &Hypothesis, found: Solution) -> Result<Solution> {
        let doubtful = found.faint || found.status != Status::Converged;
        let exact = if doubtful { self.exactly(hypothesis, &found)? } else { None };
        exact.map_or_else(|| self.clear_of_edge(found, ROUNDINGS), Ok)
    }

    /// Rounding can put a hypothesis on the hull's edge just inside it. So a solution with tiny
    /// probabilities, or a failure, stands only if the point some `roundings` further out is
    /// inside too.
    pub(crate) fn clear_of_edge(&self, solution: Solution, roundings: f64) -> Result<Solution> {
        let unsure = solution.faint || solution.status == Status::NotConverged;
        let doubtful = unsure && !self.problem.criterion.rho.is_signed();
        let Some(a) = solution.a.as_ref().filter(|a| doubtful && norm(*a) > 0.0) else {
            return Ok(solution);
        };
        let chart = &self.origin.chart;
        let scales = chart.map.map_axis(Axis(1), norm);
        let offsets = chart.origin.iter().zip(&scales).filter(|(_, scale)| **scale > 0.0);
        let offset = offsets.fold(0.0, |most: f64, (origin, scale)| most.max(origin.abs() / scale));
        let rounding = f64::EPSILON * (roundings + 2.0 * offset / norm(a));
        let is_outside = |stretch: f64| {
            let there = search::at_point(&self.problem, a * stretch, &self.problem.zeros())?;
            Result::Ok(there.status == Status::Infeasible)
        };
        // Where a moment is zero in every row, points on both sides are outside: that is no edge.
        if !is_outside(1.0 + rounding)? || is_outside(1.0 - (1e6 * rounding).min(0.5))? {
            return Ok(solution);
        }
        let a = solution.a.filter(|_| solution.point.is_none());
        Ok(Solution { a, ..Solution::failed(Status::Infeasible, solution.iterations) })
    }

    fn given(&self, a: Vector, multipliers: ArrayView1<f64>, fixed: usize) -> Result<Solution> {
        let problem = &self.problem;
        let backward = &problem.frame.moments.backward;
        require!(
            fixed == a.len(),
            "multipliers cannot be given for a model with nuisance parameters"
        );
        require!(
            multipliers.len() == backward.ncols() && all_finite(multipliers),
            "multipliers must be {} finite numbers, one for each moment",
            backward.ncols()
        );
        let (lambda, moments) = (backward.dot(&multipliers), problem.moments(&a)?);
        let sums =
            problem.sums(&*moments, &lambda.to_vec(), &problem.criterion.rho, Order::Hessian)?;
        if !sums.is_finite() {
            return Err(input!(
                "these multipliers give some row a value outside the domain of rho; make them smaller"
            ));
        }
        let white = sums.moment().dot(&Cholesky::new(sums.gram(), 1e-13).whitener());
        Ok(Solution {
            value: problem.value(&*moments, &lambda.to_vec(), sums.value)?,
            residual: (white.dot(&white) / sums.mass.abs()).sqrt(),
            a: Some(a),
            lambda: Some(lambda),
            ..Solution::failed(Status::Converged, 0)
        })
    }

    /// The minimum of a nearby problem under a restriction, searched from this estimate.
    pub(crate) fn minimum_of(
        &self,
        problem: &Problem,
        restriction: &Restriction,
    ) -> Result<Solution> {
        let (constraint, goal) = restriction.constraint(self.dimension());
        let task = Task::new(problem, &constraint);
        Ok(Solution::new(
            &task,
            starts::from_starts(&task, &goal, vec![self.position()], Effort::Local)?,
        ))
    }

    /// The restriction that also holds quantities at their estimates, leaving out any that are fixed.
    pub(crate) fn holding(&self, of: &[Quantity]) -> Result<Restriction> {
        let (mut held, a) = ((*self.restriction).clone(), self.position());
        for quantity in of {
            let row = quantity.row(&self.origin.chart)?.0;
            require!(
                row.value(&a).is_finite() && all_finite(&row.gradient(&a)),
                "an expression is not defined at the estimate"
            );
            if held.is_free(&row, &a) {
                held.target.push(row.value(&a));
                held.rows.push(row);
            }
        }
        Ok(held)
    }

    /// As [`Self::holding`], for quantities that must all be free to vary.
    pub(crate) fn joint(&self, of: &[Quantity]) -> Result<Restriction> {
        let held = self.holding(of)?;
        require!(
            held.rows.len() == self.restriction.rows.len() + of.len(),
            "the expressions must be free to vary independently, but one is fixed or is a function of another"
        );
        Ok(held)
    }
}
