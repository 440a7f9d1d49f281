//! A rough normal approximation to the posterior, in whose coordinates the chains run.
//!
//! The fit's coordinates whiten the likelihood alone. A strong prior moves the posterior and
//! narrows it in directions that a diagonal mass matrix could not learn.

use rand::Rng;
use rand_distr::{Distribution, StandardNormal};

use super::target::Target;
use crate::{
    Status,
    error::{Result, input, require},
    linalg::{Matrix, Vector, eigen, norm},
    simulate::stream,
    solve::Inner,
};

const MOST_ROUNDS: usize = 40;
/// The most that one round may widen an axis, as a variance.
const WIDENING: f64 = 4.0;
/// Random points to try where the density is zero at the estimate.
const TRIES: i32 = 600;

pub(super) const NO_START: &str = "the prior excludes every start: it is zero wherever the \
    likelihood was found positive; widen it to take in the estimate, or use RETEL, which is \
    positive beyond the data";

/// Coordinates `u`, with `x = center + axes u`, in which the posterior is about standard normal.
pub(super) struct Laplace {
    center: Vector,
    pub axes: Matrix,
}

pub(super) fn normal_vector(size: usize, rng: &mut impl Rng) -> Vector {
    (0..size).map(|_| -> f64 { StandardNormal.sample(rng) }).collect()
}

impl Laplace {
    /// Newton steps towards the mode. The curvature comes from gradients about a standard
    /// deviation apart, so that it describes the bulk of the posterior even at a kink.
    pub fn new(target: &Target) -> Result<Self> {
        let (size, inner) = (target.space.dimension(), &mut Inner::default());
        let (center, (mut value, mut gradient)) = first_point(target, inner)?;
        let mut found = Self { center, axes: Matrix::eye(size) };
        for _ in 0..MOST_ROUNDS {
            let Some((values, vectors)) = eigen(&found.curvature(target, &gradient, inner)?) else {
                break;
            };
            found.axes =
                found.axes.dot(&vectors) / values.mapv(|x| x.abs().max(1.0 / WIDENING).sqrt());
            let step = gradient.dot(&found.axes);
            let mut gain = 0.0;
            for halvings in 0..20 {
                let x = found.point(&(&step * 0.5_f64.powi(halvings)));
                if let Ok(next) = target.at(&x, inner)?
                    && next.0 > value
                {
                    gain = next.0 - value;
                    (found.center, (value, gradient)) = (x, next);
                    break;
                }
            }
            // Flat directions cannot be told from wide ones, and tuning will find their scale.
            let settled = values.iter().all(|x| *x < 2.0 && (*x > 0.5 || norm(&step) < 1.0));
            if gain < 0.05 && settled {
                break;
            }
        }
        Ok(found)
    }

    pub fn point(&self, u: &Vector) -> Vector {
        self.axes.dot(u) + &self.center
    }

    /// Minus the Hessian in the present coordinates; the identity where it cannot be measured.
    fn curvature(&self, target: &Target, gradient: &Vector, inner: &mut Inner) -> Result<Matrix> {
        let mut curvature = Matrix::eye(gradient.len());
        for (axis, mut row) in self.axes.columns().into_iter().zip(curvature.rows_mut()) {
            for reach in [0.5, 0.05, 5e-4] {
                let (mut change, mut span) = (Vector::zeros(gradient.len()), 0.0);
                for by in [reach, -reach] {
                    if let Ok((_, moved)) = target.at(&(&axis * by + &self.center), inner)? {
                        change.scaled_add(-by.signum(), &(moved - gradient));
                        span += reach;
                    }
                }
                if span > 0.0 {
                    row.assign(&(change.dot(&self.axes) / span));
                    break;
                }
            }
        }
        Ok((&curvature + &curvature.t()) * 0.5)
    }
}

/// A point of positive density: the estimate, or one of many fixed points ever farther from it.
fn first_point(target: &Target, inner: &mut Inner) -> Result<(Vector, (f64, Vector))> {
    let (size, mut rng, mut solved) = (target.space.dimension(), stream(0, usize::MAX), true);
    for tries in 0..TRIES {
        let reach = if tries == 0 { 0.0 } else { 0.3 * 1.012_f64.powi(tries) };
        let x = normal_vector(size, &mut rng) * reach;
        match target.at(&x, inner)? {
            Ok(found) => return Ok((x, found)),
            Err(failure) => solved &= tries > 0 || failure.status() == Status::Infeasible,
        }
    }
    require!(
        solved,
        "the likelihood could not be solved at any start; raise max_inner_iterations in the control, \
         or check that sigma is on the scale of the moments"
    );
    Err(input!("{NO_START}"))
}
