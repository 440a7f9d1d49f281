//! Newton's steps with the second derivatives held at the estimate.
//!
//! Within a few standard errors of the estimate they change by about `1 / sqrt(n)`, so on many rows
//! these steps converge almost as fast as Newton's own, from first derivatives alone. All searches
//! take each step together, in one sweep.

use super::{Constraint, Point, Problem, Task};
use crate::{
    error::Result,
    linalg::{Cholesky, Vector, norm},
    model::Shortcuts,
    rows::{Order, Sums},
};

/// With fewer observations than this for each moment, the second derivatives move too much.
const ENOUGH_ROWS: f64 = 150.0;
/// A search is given up if a step leaves more than this share of the squared error.
const CONTRACTION: f64 = 0.2;
const MOST_STEPS: usize = 12;
/// An end is found when the statistic's error is below this share of the level, or of 1.
const ON_LEVEL: f64 = 1e-9;

/// Where a search is to end.
#[derive(Clone, Copy)]
pub(crate) enum Until {
    /// At the distance where the statistic has risen by this much.
    Level(f64),
    /// At a distance of 1.
    Target,
}

/// The targets `start + t direction` of a constraint, which holds at the estimate for `t = 0`.
pub(crate) struct Errand<'a> {
    pub constraint: &'a Constraint,
    pub start: &'a Vector,
    pub direction: &'a Vector,
    pub until: Until,
}

/// Where a search stands.
pub(crate) struct Stand {
    pub t: f64,
    pub a: Vector,
    pub lambda: Vector,
    /// The square of the step that led here.
    moved: f64,
    done: bool,
}

struct Chord<'a> {
    problem: &'a Problem,
    origin: &'a Point,
    /// The sums at the estimate, and the factor of their Gram matrix.
    sums: Sums,
    factor: Cholesky,
}

impl Chord<'_> {
    /// The profile where these first derivatives were taken, and its multipliers' Newton decrement.
    fn point(&self, at: &Stand, sums: &Sums) -> (Point, f64) {
        let step = -self.factor.solve(&sums.moment().to_owned());
        let decrement = -step.dot(&sums.moment());
        let slope = &sums.slope() + &step.dot(&self.sums.cross());
        let point = Point {
            a: at.a.clone(),
            lambda: &at.lambda + &step,
            value: 2.0 * sums.value + decrement,
            gradient: slope.dot(&self.problem.frame.axes) * -2.0,
            ..self.origin.clone()
        };
        (point, decrement)
    }

    /// One step from a point at the distance `t`, whose error in the multipliers was `decrement`.
    fn step(&self, errand: &Errand, t: f64, point: Point, decrement: f64) -> Option<Stand> {
        let target = |t: f64| errand.start + &(errand.direction * t);
        let at = Task::new(self.problem, errand.constraint).model(point, target(t)).ok()?;
        let (tangent, slope, curvature) = at.tangent(errand.direction);
        let rise = at.value() - self.origin.value;
        let further = match errand.until {
            Until::Target => 1.0 - t,
            Until::Level(level) if t == 0.0 => (2.0 * level / curvature).sqrt(),
            Until::Level(level) => 2.0 * ((level * rise).sqrt() - rise) / slope,
        };
        let a =
            errand.constraint.retract(at.position() + tangent * further, &target(t + further))?;
        let moved = decrement + norm(&(&a - &at.point.a)).powi(2);
        let lambda = at.point.multipliers_at(&a);
        moved.is_finite().then_some(Stand { t: t + further, a, lambda, moved, done: false })
    }

    /// The next stand, or `None` if the steps do not contract.
    fn advance(&self, errand: &Errand, at: &Stand, sums: &Sums) -> Option<Stand> {
        let (point, decrement) = self.point(at, sums);
        let mut next = self.step(errand, at.t, point, decrement)?;
        let (ratio, rounding) = (next.moved / at.moved, self.origin.error.powi(2));
        next.done = match errand.until {
            // The statistic's error is that of the second derivatives times the step's square.
            Until::Level(level) => {
                ratio.sqrt() * next.moved <= ON_LEVEL * level.min(1.0) + rounding
            }
            Until::Target => {
                ratio * next.moved
                    <= 0.01 * self.problem.control.tolerance.powi(2) * self.problem.size()
            }
        };
        (ratio <= CONTRACTION || next.moved <= rounding).then_some(next)
    }
}

/// The model's shortcuts, if the problem is one that they suit.
pub(super) fn shortcuts(problem: &Problem) -> Option<&dyn Shortcuts> {
    let plain = problem.criterion.tilt.is_none() && problem.control.multiplier_solver.is_none();
    let many = problem.sample.model.shape().rows as f64 >= ENOUGH_ROWS * problem.rank as f64;
    problem
        .sample
        .model
        .shortcuts()
        .filter(|_| plain && many && !problem.resampled && !problem.bumpy)
}

/// Where each errand ends; `None` for those that need the full search.
pub(crate) fn run(
    problem: &Problem,
    origin: &Point,
    errands: &[Errand],
) -> Result<Vec<Option<Stand>>> {
    let Some(model) = shortcuts(problem).filter(|_| !errands.is_empty()) else {
        return Ok(errands.iter().map(|_| None).collect());
    };
    let (rho, mut factor) = (&problem.criterion.rho, Cholesky::default());
    let sums =
        problem.sums(&*problem.moments(&origin.a)?, &origin.lambda.to_vec(), rho, Order::Full)?;
    factor.factor(&sums.gram, sums.moment.len(), &problem.frame.ignored, Cholesky::NOISE);
    let chord = Chord { problem, origin, sums, factor };
    let mut stands: Vec<_> =
        errands.iter().map(|errand| chord.step(errand, 0.0, origin.clone(), 0.0)).collect();
    let pass = problem.sample.pass(&[], rho, Order::Gradient, &problem.control);
    for _ in 0..MOST_STEPS {
        let open: Vec<_> = errands
            .iter()
            .zip(&mut stands)
            .filter(|(_, at)| at.as_ref().is_some_and(|at| !at.done))
            .collect();
        let points: Vec<_> = open
            .iter()
            .flat_map(|(_, at)| at.iter())
            .map(|at| (problem.theta(&at.a), at.lambda.clone()))
            .collect();
        if points.is_empty() {
            break;
        }
        problem.control.poll()?;
        for ((errand, at), (sums, mild)) in open.into_iter().zip(model.gradients(&points, &pass)?) {
            *at = at.take().filter(|_| mild).and_then(|at| chord.advance(errand, &at, &sums));
        }
    }
    Ok(stands.into_iter().map(|at| at.filter(|at| at.done)).collect())
}
