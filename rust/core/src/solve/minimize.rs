//! Trust-region Newton descent of the profile, in the directions that a constraint leaves free.

use std::{cell::Cell, sync::Arc};

use super::{Aim, Attempt, Constraint, Failure, Point, Problem};
use crate::{
    control::ROUNDING_FLOOR,
    linalg::{Cholesky, Matrix, RowSpace, Vector, all_finite, congruence, eigen, max_abs, norm},
};

/// A problem with a constraint, and a count of the steps spent on it.
pub(crate) struct Task<'a> {
    pub problem: &'a Problem,
    pub constraint: &'a Constraint,
    pub steps: Cell<usize>,
    /// The count at which the current search has used up its allowance.
    deadline: Cell<usize>,
}

/// A point on a constraint, with the quadratic model of the profile along it.
#[derive(Clone, Debug)]
pub(crate) struct Settled {
    pub point: Point,
    pub target: Vector,
    /// The Newton step along the constraint, not yet taken.
    pub step: Vector,
    /// Twice the fall that `step` promises.
    pub decrement: f64,
    /// The larger of the scale-free projected gradient and the inner residual.
    pub residual: f64,
    space: Arc<RowSpace>,
    lagrangian: Matrix,
    gradient: Vector,
    hessian: Matrix,
    /// `W` with `W W'` the inverse of `hessian`, or of its absolute value if it is not definite.
    whitener: Matrix,
    /// Whether no direction curves downward.
    convex: bool,
}

impl Settled {
    /// The minimum, with the fall of the step not taken.
    pub fn value(&self) -> f64 {
        self.point.value - 0.5 * self.decrement
    }

    /// The minimiser, with the step not taken.
    pub fn position(&self) -> Vector {
        &self.point.a + &self.step
    }

    /// A bound on the error in [`Self::value`].
    pub fn error(&self) -> f64 {
        self.point.error + self.decrement * self.decrement.sqrt()
    }

    /// How the minimiser moves as the target moves by `change`, and the minimum's two derivatives.
    pub fn tangent(&self, change: &Vector) -> (Vector, f64, f64) {
        let across = self.space.inverse.dot(change);
        let pull = self.lagrangian.dot(&across).dot(&self.space.null);
        let tangent = across - self.space.null.dot(&self.whitener.dot(&pull.dot(&self.whitener)));
        let curvature = tangent.dot(&self.lagrangian.dot(&tangent));
        let slope = self.point.gradient.dot(&tangent);
        (tangent, slope, curvature)
    }

    /// The free directions from the flattest to the most curved, with their curvatures.
    pub fn axes(&self) -> (Vector, Matrix) {
        let (curvatures, vectors) = eigen(&self.hessian)
            .unwrap_or_else(|| (self.hessian.diag().to_owned(), Matrix::eye(self.hessian.nrows())));
        (curvatures, self.space.null.dot(&vectors))
    }

    /// Whether the curvature along the constraint lies between these bounds in every direction.
    pub fn curves_between(&self, low: f64, high: f64) -> bool {
        let identity = Matrix::eye(self.hessian.nrows());
        [&self.hessian - &(&identity * low), identity * high - &self.hessian]
            .iter()
            .all(|gap| Cholesky::definite(gap.view()).is_some())
    }

    /// The minimiser of the quadratic model within a radius, in the free coordinates.
    fn step_within(&self, radius: f64) -> Vector {
        let newton = self.step.dot(&self.space.null);
        let Some((curvatures, vectors)) =
            (!self.convex || norm(&newton) > radius).then(|| eigen(&self.hessian)).flatten()
        else {
            return newton;
        };
        let gradient = self.gradient.dot(&vectors);
        let floor = (-curvatures[0]).max(0.0) + 1e-13 * max_abs(&curvatures);
        let mut shift = floor.max(
            (0..gradient.len())
                .map(|i| gradient[i].abs() / radius - curvatures[i])
                .fold(0.0, f64::max),
        );
        let mut step = -&gradient / (&curvatures + shift);
        // Newton's method on 1 / |step| = 1 / radius, which rises to its root from below.
        for _ in 0..30 {
            let size = norm(&step);
            if size <= 1.02 * radius {
                break;
            }
            shift +=
                (size / radius - 1.0) * size * size / (&step * &step / (&curvatures + shift)).sum();
            step = -&gradient / (&curvatures + shift);
        }
        if !self.convex {
            // At a saddle the gradient points nowhere, so go down the most negative curvature.
            let rest = radius * radius - step.dot(&step) + step[0] * step[0];
            step[0] = rest.max(step[0] * step[0]).sqrt().copysign(step[0]);
        }
        vectors.dot(&step)
    }
}

impl<'a> Task<'a> {
    pub fn new(problem: &'a Problem, constraint: &'a Constraint) -> Self {
        Self {
            problem,
            constraint,
            steps: Cell::new(0),
            deadline: Cell::new(problem.control.max_iterations),
        }
    }

    /// Starts a fresh allowance of steps.
    pub fn renew(&self) {
        self.deadline.set(self.steps.get().saturating_add(self.problem.control.max_iterations));
    }

    /// Counts a step, unless the allowance is used up.
    pub fn spend(&self) -> Result<(), Failure> {
        if self.steps.get() >= self.deadline.get() {
            return Err(Failure::Exhausted);
        }
        self.steps.set(self.steps.get() + 1);
        Ok(())
    }

    /// Forms the quadratic model at a point that meets `target`.
    pub fn model(&self, point: Point, target: Vector) -> Result<Settled, Failure> {
        let space = self.constraint.geometry(&point.a).ok_or(Failure::Undefined)?;
        let lagrangian = self.constraint.lagrangian(
            &point.a,
            &point.hessian,
            &point.gradient.dot(&space.inverse),
        );
        let (gradient, hessian) =
            (point.gradient.dot(&space.null), congruence(lagrangian.view(), &space.null));
        let (whitener, convex) = match Cholesky::definite(hessian.view())
            .filter(|factor| factor.smallest_pivot() > 1e-11)
        {
            Some(factor) => (factor.whitener(), true),
            None => {
                let (curvatures, vectors) = eigen(&hessian).ok_or(Failure::Stalled)?;
                // Directions that are flat to rounding, as when a resample lacks a category, stay put.
                let flat = 1e-13 * max_abs(&curvatures);
                let scales = curvatures.mapv(|curvature| {
                    if curvature.abs() > flat { curvature.abs().sqrt().recip() } else { 0.0 }
                });
                (vectors * scales, curvatures[0] >= -1e3 * flat)
            }
        };
        let white = gradient.dot(&whitener);
        let decrement = white.dot(&white);
        let step = -space.null.dot(&whitener.dot(&white));
        // Where the profile is stiff, a large gradient can be a tiny distance from the minimum.
        let projected =
            (0.5 * norm(&gradient)).min((0.5 * decrement).sqrt()) / self.problem.size().sqrt();
        if !all_finite(&step) {
            return Err(Failure::Stalled);
        }
        let residual = projected.max(point.residual);
        Ok(Settled {
            point,
            target,
            step,
            decrement,
            residual,
            space,
            lagrangian,
            gradient,
            hessian,
            whitener,
            convex,
        })
    }

    /// Whether the optimality conditions hold to the tolerances.
    pub fn is_converged(&self, at: &Settled) -> bool {
        let control = &self.problem.control;
        let inner = at.point.residual <= control.inner_tolerance.max(ROUNDING_FLOOR);
        // On a plateau the gradient is small long before the value has stopped falling.
        let level = at.decrement <= control.tolerance * at.point.value.max(1.0);
        at.convex && inner && level && at.residual <= control.tolerance.max(control.inner_tolerance)
    }

    /// Descends until converged, or until less than `slack` is left to gain.
    pub fn minimize(&self, current: Settled, slack: f64, ridge: f64) -> Attempt<Settled> {
        self.descend(current, slack, ridge, usize::MAX)
    }

    /// Descends until converged, or for this many steps.
    pub fn improve(&self, current: Settled, steps: usize) -> Attempt<Settled> {
        self.descend(current, 0.0, 0.0, self.steps.get() + steps)
    }

    fn descend(
        &self,
        mut current: Settled,
        slack: f64,
        ridge: f64,
        until: usize,
    ) -> Attempt<Settled> {
        let mut radius = 2.0 + 0.5 * current.point.value.abs().sqrt();
        let mut previous = f64::INFINITY;
        // What is not worth gaining grows with the statistic, which on many rows can be millions.
        let slack = slack * (0.02 * current.point.value).max(1.0);
        loop {
            let at_floor = current.convex
                && current.residual <= ROUNDING_FLOOR
                && current.residual > 0.5 * previous;
            let at_floor = at_floor && current.decrement <= 10.0 * current.point.error;
            if self.is_converged(&current)
                || at_floor
                || self.steps.get() >= until
                || (current.convex && current.decrement < slack)
            {
                return Ok(Ok(current));
            }
            if let Err(failure) = self.spend() {
                return Ok(Err(failure));
            }
            let free = current.step_within(radius);
            let length = norm(&free);
            let promised =
                -current.gradient.dot(&free) - 0.5 * free.dot(&current.hessian.dot(&free));
            let trial = self.trial(
                &current,
                &free,
                Aim {
                    ceiling: current.point.value + 4.0 * current.point.error,
                    slack: 0.05 * promised,
                    ridge,
                },
            )?;
            previous = current.residual;
            match trial {
                Ok(next) => {
                    let gained = current.point.value - next.point.value;
                    let blurred = promised <= 10.0 * (current.point.error + next.point.error);
                    if blurred || gained >= 0.7 * promised {
                        radius = radius.max(2.0 * length);
                    } else if gained < 0.25 * promised {
                        radius = 0.5 * length;
                    }
                    current = next;
                }

                // The rise may be only the error in the current value: remove that first.
                Err(_)
                    if current.point.residual > ROUNDING_FLOOR
                        && promised <= 100.0 * current.point.error =>
                {
                    let stay = Vector::zeros(free.len());
                    current =
                        super::attempt!(self.trial(&current, &stay, Aim { ridge, ..Aim::EXACT }));
                }
                Err(_) if length <= 1e-13 * (1.0 + norm(&current.point.a)) => {
                    let converged = current.convex && current.residual <= ROUNDING_FLOOR;
                    return Ok(if converged { Ok(current) } else { Err(Failure::Stalled) });
                }
                Err(_) => radius = 0.3 * length,
            }
        }
    }

    fn trial(&self, from: &Settled, free: &Vector, aim: Aim) -> Attempt<Settled> {
        self.visit(&from.point.a + &from.space.null.dot(free), &from.target, Some(&from.point), aim)
    }

    /// The model at the point near `a` that meets `target`, with multipliers predicted from `near`.
    pub fn visit(
        &self,
        a: Vector,
        target: &Vector,
        near: Option<&Point>,
        aim: Aim,
    ) -> Attempt<Settled> {
        let Some(a) = self.constraint.retract(a, target) else {
            return Ok(Err(Failure::Undefined));
        };
        let start = near.map_or_else(|| self.problem.zeros(), |near| near.multipliers_at(&a));
        Ok(self.problem.point(a, &start, aim)?.and_then(|point| self.model(point, target.clone())))
    }
}
