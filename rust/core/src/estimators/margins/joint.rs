//! Newton's method on the conditions for the parameters and the multipliers together.
//!
//! A margin's moment vanishes in every row where its coefficient is 0, and always if the margin is
//! a function of the coefficients. The multipliers then have no solution by themselves, so they
//! cannot be profiled out, but the joint conditions stay regular.

use std::cell::Cell;

use ndarray::{Axis, s};

use crate::{
    error::Result,
    linalg::{Matrix, Vector, eigen, norm, solve},
    rows::{Order, Sums},
    solve::{Constraint, Problem},
};

/// A step this short, in standard errors, leaves about its square.
const SETTLED: f64 = 3e-5;
/// An end needs only the criterion, whose error after a step this short is about the step's square
/// times the next; and it must be below this.
const CLOSE: f64 = 0.03;
const ON_LEVEL: f64 = 2e-8;
/// Newton steps towards one goal, and halvings of one that leaves the domain.
const MOST_STEPS: usize = 14;
const MOST_HALVINGS: usize = 6;
/// A path is given up when its stride falls to this share of the way.
const STUCK: f64 = 1e-7;

/// The parameters, the multipliers, and the constraints' own multipliers, end to end.
#[derive(Clone)]
pub(super) struct State {
    unknowns: Vector,
    /// How far along the direction the constraints' targets are.
    pub distance: f64,
    /// The criterion, divided by any inflation.
    pub value: f64,
    pub residual: f64,
}

#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// The targets at this distance.
    Distance(f64),
    /// Whatever distance gives the criterion this value.
    Level(f64),
}

/// The criterion's minimum under constraints whose targets are `start + distance direction`.
pub(super) struct Joint<'a> {
    /// Its sample is the stack; its frame is not used.
    pub problem: &'a Problem,
    pub constraint: &'a Constraint,
    pub start: Vector,
    pub direction: Vector,
    pub steps: Cell<usize>,
    /// The sums at the estimate, if they are known; the first step takes them.
    pub first: Cell<Option<Sums>>,
}

impl Joint<'_> {
    fn sizes(&self) -> (usize, usize) {
        let shape = self.problem.sample.model.shape();
        (shape.params, shape.params + shape.moments)
    }

    /// The estimate, where the criterion is `value` and the model's multipliers are `lambda`.
    pub fn origin(&self, lambda: &Vector, value: f64) -> State {
        let (params, both) = self.sizes();
        let mut unknowns = Vector::zeros(both + self.start.len());
        unknowns.slice_mut(s![params..params + lambda.len()]).assign(lambda);
        State { unknowns, distance: 0.0, value, residual: 0.0 }
    }

    pub fn params(&self, state: &State) -> Vector {
        state.unknowns.slice(s![..self.sizes().0]).to_owned()
    }

    pub fn sums(&self, state: &State, order: Order, scores: Option<&mut [f64]>) -> Result<Sums> {
        let (Problem { sample, criterion, control, .. }, (params, both)) =
            (self.problem, self.sizes());
        control.poll()?;
        let (unknowns, mut sums) = (state.unknowns.to_vec(), Sums::default());
        let pass = sample.pass(&unknowns[params..both], &criterion.rho, order, control);
        sample.model.at(&unknowns[..params])?.pass(&pass, &mut sums, scores)?;
        Ok(sums)
    }

    /// The state after one Newton step, and the step's matrix.
    fn step(&self, state: &State, sums: &Sums, goal: Goal) -> Option<(State, Matrix)> {
        let ((params, both), theta) = (self.sizes(), self.params(state));
        let (size, kappa) = (state.unknowns.len(), state.unknowns.slice(s![both..]).to_owned());
        let gradients = Constraint::jacobian(&self.constraint.rows, &theta);
        let excess = self.constraint.excess(&theta, &self.start) - &self.direction * state.distance;
        let mut matrix = Matrix::zeros((size, size));
        matrix.slice_mut(s![..params, ..params]).assign(&self.constraint.lagrangian(
            &theta,
            &sums.bend().to_owned(),
            &-&kappa,
        ));
        matrix.slice_mut(s![params..both, params..both]).assign(&sums.gram());
        for (rows, block) in [(params..both, sums.cross()), (both..size, gradients.view())] {
            matrix.slice_mut(s![rows.clone(), ..params]).assign(&block);
            matrix.slice_mut(s![..params, rows]).assign(&block.t());
        }
        let errors = ndarray::concatenate![
            Axis(0),
            &sums.slope() + &kappa.dot(&gradients),
            sums.moment(),
            excess
        ];
        let mut sides = Matrix::zeros((size, 2));
        sides.column_mut(0).assign(&-&errors);
        sides.slice_mut(s![both.., 1]).assign(&self.direction);
        let moves = solve(matrix.view(), sides.view())?;
        // The criterion as a quadratic in the further distance, once the step has been taken.
        let [along, curve] = [0, 1].map(|j| moves.column(j).slice(s![both..]).dot(&self.direction));
        let here = 2.0 * (sums.value - kappa.dot(&excess)) - errors.dot(&moves.column(0));
        let slope = kappa.dot(&self.direction) + along;
        let further = match goal {
            Goal::Distance(distance) => distance - state.distance,
            Goal::Level(level) => {
                let short = level * self.problem.inflation - here;
                Some(short / (slope + (slope * slope + curve * short).sqrt()))
                    .filter(|step| step.is_finite())?
            }
        };
        let step = &moves.column(0) + &(&moves.column(1) * further);
        let value = (here + further * (2.0 * slope + further * curve)) / self.problem.inflation;
        // The multipliers are measured by what they do to the rows, as some may do nothing.
        let lambda = step.slice(s![params..both]);
        let moved = norm(step.slice(s![..params])) / (1.0 + 0.1 * norm(&theta));
        let residual = moved.max(lambda.dot(&sums.gram().dot(&lambda)).abs().sqrt());
        Some((
            State {
                unknowns: &state.unknowns + &step,
                distance: state.distance + further,
                value,
                residual,
            },
            matrix,
        ))
    }

    /// The minimum at a goal near `from`, if Newton's method finds one.
    fn settle(&self, from: &State, goal: Goal) -> Result<Option<State>> {
        let (mut state, mut last, mut halvings) = (from.clone(), from.clone(), 0);
        for _ in 0..MOST_STEPS {
            self.steps.update(|steps| steps + 1);
            let known = self.first.take();
            let is_fresh = known.is_none();
            let sums = known.map_or_else(|| self.sums(&state, Order::Full, None), Ok)?;
            if !sums.is_finite() {
                halvings += 1;
                if halvings > MOST_HALVINGS {
                    break;
                }
                state.unknowns = (&state.unknowns + &last.unknowns) / 2.0;
                state.distance = f64::midpoint(state.distance, last.distance);
                continue;
            }
            let Some((next, matrix)) = self.step(&state, &sums, goal) else { break };
            let is_on_level = matches!(goal, Goal::Level(_))
                && next.residual <= CLOSE
                && next.residual.powi(4) <= ON_LEVEL * state.residual.powi(2);
            if is_fresh && (next.residual <= SETTLED || is_on_level) {
                // At a minimum the matrix falls in just as many directions as there are parameters.
                let falling = eigen(&matrix)
                    .map(|(values, _)| values.iter().filter(|value| **value < 0.0).count());
                let is_sound = falling == Some(self.sizes().0) && next.distance >= from.distance;
                return Ok(is_sound.then_some(State { residual: next.residual.powi(2), ..next }));
            }
            last = std::mem::replace(&mut state, next);
        }
        Ok(None)
    }

    /// Follows the minimum through the goals from 0 to 1, starting with this `stride`. It gives the
    /// last state reached, and whether that is the final one.
    pub fn follow(
        &self,
        mut state: State,
        mut stride: f64,
        goal: impl Fn(f64) -> Goal,
    ) -> Result<(State, bool)> {
        let mut done = 0.0;
        while stride > STUCK && self.steps.get() < 6 * self.problem.control.max_iterations {
            let share = (done + stride).min(1.0);
            match self.settle(&state, goal(share))? {
                Some(next) if share == 1.0 => return Ok((next, true)),
                Some(next) => (state, done, stride) = (next, share, 1.7 * stride),
                None => stride = 0.3 * (share - done),
            }
        }
        Ok((state, false))
    }
}
