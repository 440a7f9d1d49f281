//! A short cut for one kernel on large right-censored samples, which needs two vectors.
//!
//! The best hazards are `d / (r - lambda a)`, where `a` is the derivative of the mean in the
//! logarithm of `1 - h`: the sum over later points of the mass times the kernel's rise to them.
//! Taking `a` from the masses before gains digits at a rate that is about the share by which the
//! hazards move. Where that is slow, it gives up, and a path serves.

use super::{
    functional::Functional,
    likelihood::Likelihood,
    path::{End, Outcome},
    problem::{Problem, THREADED_SIZE},
};
use crate::{Control, error::Result, linalg::Vector, rows::threads};

/// It gives up if the residual falls by less than this factor in two rounds.
const SLOW: f64 = 0.4;

/// One sample's part of the mean, and its sums for Newton's step in the multiplier. With `e` the
/// slope of the Lagrangian and `c` the inverse curvature, they are of `c a a`, `c a e` and `c e e`.
fn slopes(side: &Likelihood, masses: &[f64], kernel: &mut [f64], lambda: f64) -> (f64, [f64; 3]) {
    let (mut above, mut mean, mut at_risk, mut sums) = (0.0, 0.0, 0.0, [0.0; 3]);
    for (i, (entry, mass)) in kernel.iter_mut().zip(masses).enumerate().rev() {
        let (events, a) = (side.events[i], mean - above * *entry);
        (mean, at_risk, *entry) = (mean + mass * *entry, at_risk + events, a);
        if above > 0.0 {
            let own = events * (above + mass) / mass;
            let (e, c) = (at_risk - own - lambda * a, mass / (own * above));
            sums = [sums[0] + c * a * a, sums[1] + c * a * e, sums[2] + c * e * e];
        }
        (above, at_risk) = (above + mass, at_risk + side.right.get(i).unwrap_or(&0.0));
    }
    (mean, sums)
}

/// Writes the masses for these slopes and this multiplier; false if they are not all positive.
fn renew(side: &Likelihood, masses: &mut [f64], slopes: &mut [f64], lambda: f64) -> bool {
    let (mut survivors, mut positive) = (0.0, true);
    for (i, (slope, mass)) in slopes.iter_mut().zip(&mut *masses).enumerate().rev() {
        let (events, room) = (side.events[i], survivors - lambda * *slope);
        positive &= room > 0.0 || survivors == 0.0;
        let share = (events + room).recip();
        (*mass, *slope) = (events * share, room * share);
        survivors += events + side.right.get(i).unwrap_or(&0.0);
    }
    let mut surviving = 1.0;
    for (mass, factor) in masses.iter_mut().zip(&*slopes) {
        (*mass, surviving) = (*mass * surviving, surviving * factor);
    }
    positive
}

/// Each likelihood with its part of two vectors.
fn halves<'a>(
    problem: &'a Problem,
    masses: &'a mut [f64],
    other: &'a mut [f64],
) -> [(&'a Likelihood, &'a mut [f64], &'a mut [f64]); 2] {
    let [x, y] = &problem.sides;
    let (masses, other) = (masses.split_at_mut(x.size()), other.split_at_mut(x.size()));
    [(x, masses.0, other.0), (y, masses.1, other.1)]
}

/// The maximum at which the kernel has the mean `target`, unless the short cut does not get there.
pub(super) fn solve(
    problem: &Problem,
    kernel: &Functional,
    target: f64,
    control: &Control,
) -> Result<Option<Outcome>> {
    let large = problem.sides.iter().all(|side| side.size() >= THREADED_SIZE);
    let weight = problem.free_weights().fold(f64::INFINITY, f64::min);
    let (mut masses, mut scratch) = (problem.maximum.clone(), vec![0.0; problem.maximum.len()]);
    let (mut lambda, mut earlier) = (0.0, [f64::INFINITY; 2]);
    for iterations in 0..=control.max_iterations {
        kernel.apply(&masses, &mut scratch);
        let parts = halves(problem, &mut masses, &mut scratch);
        let [x, y] = threads::both(control, large, parts, |(side, masses, kernel)| {
            Ok(slopes(side, masses, kernel, lambda))
        })?;
        let gap = target - if kernel.is_linear() { x.0 + y.0 } else { x.0 };
        let [variance, overlap, length] = [0, 1, 2].map(|k| x.1[k] + y.1[k]);
        let decrement = length - overlap * overlap / variance;
        let residual = (decrement.max(gap * gap / variance) / weight).sqrt();
        if iterations > 0 && residual <= control.tolerance {
            lambda += overlap / variance;
            let [x, y] = threads::both(control, large, problem.parts(), |(side, at)| {
                Ok(side.deficit(&masses[at.clone()], &problem.maximum[at]))
            })?;
            // The drop is corrected for what is left of the way to the target.
            let (deficits, multipliers) = (vec![x + y - lambda * gap], Vector::from(vec![lambda]));
            let end = End::Converged;
            return Ok(Some(Outcome { end, masses, multipliers, deficits, iterations, residual }));
        }
        if residual.is_nan() || residual > SLOW * earlier[0] {
            break;
        }
        (lambda, earlier) = (lambda + (overlap - gap) / variance, [earlier[1], residual]);
        let parts = halves(problem, &mut masses, &mut scratch);
        let positive = threads::both(control, large, parts, |(side, masses, slopes)| {
            Ok(renew(side, masses, slopes, lambda))
        })?;
        if positive != [true; 2] {
            break;
        }
    }
    Ok(None)
}
