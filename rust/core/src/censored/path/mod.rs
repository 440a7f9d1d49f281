//! From one set of masses to a constrained maximum: in stages to the hypothesis, then uphill on it.
//!
//! The fixed point is that of the EM algorithm, `p = e / (W + lambda' H q)`, but the steps are
//! Newton's, whose number does not grow with the share of censoring. Each is brought back onto the
//! constraint before it is judged, so the likelihood never falls while the constraint stands still.

mod moves;
mod newton;

use super::{
    curvature::Curvature,
    functional::{Functional, Reading, row_maxima},
    problem::Problem,
};
use crate::{
    Control,
    control::ROUNDING_FLOOR,
    error::Result,
    linalg::{Matrix, Vector, norm},
};

/// A direction separates the target from the kernels' values if they pass it by less than this
/// share of their spread.
const ON_THE_EDGE: f64 = 1e-12;
/// Steps that rounding may keep from lowering the residual before a path gives up.
const PATIENCE: usize = 4;
/// A path is creeping along a fold if this many stages cover less than this share of the way left.
const CREEPING: (usize, f64) = (16, 0.05);

/// How a path ended, from what says least about the problem to what says most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum End {
    /// Masses fell to zero short of the target.
    Blocked,
    /// Rounding or the iteration limit stopped it short of the target.
    Stalled,
    /// It arrived, but a kernel that these determine has another value than the one asked for.
    Contradicted,
    /// It arrived, but rounding or the iteration limit kept the residual too high.
    Unsettled,
    /// The target is proved out of reach.
    Separated,
    Converged,
}

/// The end of a path, in the solver's units.
#[derive(Clone, Debug)]
pub(super) struct Outcome {
    pub end: End,
    pub masses: Vec<f64>,
    pub multipliers: Vector,
    /// The drop in log likelihood at each iterate that satisfies the hypothesis.
    pub deficits: Vec<f64>,
    pub iterations: usize,
    pub residual: f64,
}

fn add_scaled(to: &mut [f64], factor: f64, from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to += factor * from);
}

/// The workspace of a path.
pub(super) struct Path<'a> {
    problem: &'a Problem,
    kernels: &'a [&'a Functional],
    /// The weight of the smaller sample, by which residuals are made free of scale.
    weight: f64,
    masses: Vec<f64>,
    readings: Vec<Reading>,
    curvatures: [Curvature; 2],
    /// The kernels' gradients; after `linearise`, combinations that are orthonormal under the
    /// inverse curvature.
    normals: Vec<Vec<f64>>,
    /// The inverse curvature times each normal: the cheapest way to move along it.
    moves: Vec<Vec<f64>>,
    /// The combinations, one a row. It turns differences of means into standard errors.
    mix: Matrix,
    multipliers: Vector,
    /// The gradient of the Lagrangian.
    slope: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
    /// The direction of conjugate gradients, and the curvature times it.
    direction: Vec<f64>,
    image: Vec<f64>,
    /// Empty unless several kernels couple the samples.
    spare: Vec<f64>,
}

impl<'a> Path<'a> {
    pub fn new(problem: &'a Problem, kernels: &'a [&'a Functional], masses: Vec<f64>) -> Self {
        let (size, count) = (masses.len(), kernels.len());
        let zeros = || vec![0.0; size];
        let mut normals: Vec<_> = kernels.iter().map(|_| zeros()).collect();
        let read = |(kernel, normal): (&&Functional, &mut Vec<f64>)| kernel.read(&masses, normal);
        Self {
            problem,
            kernels,
            weight: problem.free_weights().fold(f64::INFINITY, f64::min),
            readings: kernels.iter().zip(&mut normals).map(read).collect(),
            masses,
            curvatures: Default::default(),
            normals,
            moves: kernels.iter().map(|_| zeros()).collect(),
            mix: Matrix::eye(count),
            multipliers: Vector::zeros(count),
            slope: zeros(),
            step: zeros(),
            trial: zeros(),
            direction: zeros(),
            image: zeros(),
            spare: Vec::new(),
        }
    }

    pub fn values(&self) -> Vector {
        self.readings.iter().map(|reading| reading.value).collect()
    }

    /// The largest change that a step makes to a mass, as a share of it.
    fn largest_share(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.masses).fold(0.0, |most, (step, mass)| (step / mass).abs().max(most))
    }

    /// The last digits of the means, in standard errors.
    fn rounding(&self) -> f64 {
        let sizes: Vector = self.readings.iter().map(|reading| reading.size).collect();
        0.5 * f64::EPSILON * norm(&self.mix.abs().dot(&sizes))
    }

    /// How far the kernels pass `target` in the direction in which the multipliers are heading, as
    /// a share of how far they reach behind it. If they do not, that proves it out of reach.
    fn overshoot(&self, target: &Vector) -> f64 {
        let direction = self.mix.dot(&(target - &self.values())).dot(&self.mix);
        let [rows, columns] = self.problem.sides.each_ref().map(|side| side.size());
        let highest = |sign: f64| {
            let weights = direction.iter().map(|weight| sign * weight);
            let terms: Vec<_> = weights.zip(self.kernels.iter().copied()).collect();
            let maxima = row_maxima(&terms, rows, columns);
            maxima.iter().fold(f64::NEG_INFINITY, |most, row| most.max(row.0))
                - sign * direction.dot(target)
        };
        let (beyond, behind) = (highest(1.0), highest(-1.0));
        if behind > 0.0 { beyond / behind } else { f64::INFINITY }
    }

    /// The path is blocked once a stage can cover no more than the share `least` of the way left.
    pub fn follow(mut self, target: &Vector, least: f64, control: &Control) -> Result<Outcome> {
        let (mut iterations, mut residual, mut nearest) = (0, f64::INFINITY, f64::INFINITY);
        let (mut arrived, mut since_stage, mut drowned) = (false, usize::MAX, 0);
        let (mut deficits, mut deficit) = (Vec::new(), None);
        let (mut goal, mut overshoot) = (self.values(), f64::INFINITY);
        let mut shares = Vec::new();
        let end = loop {
            control.poll()?;
            let Some(decrement) = self.linearise() else { break self.obstacle() };
            let previous = residual;
            let distance = norm(&self.mix.dot(&(target - &self.values())));
            // A gap that rounds to zero is not known to be smaller than the rounding.
            let rounding = if arrived { self.rounding() / self.weight.sqrt() } else { 0.0 };
            residual = (distance.max(decrement.sqrt()) / self.weight.sqrt()).max(rounding);
            let staging = !arrived && (since_stage >= 20 || self.largest_share(&self.trial) <= 0.5);
            // A target on the very edge can be reached to within rounding.
            let near_edge = self.noise() > ROUNDING_FLOOR * self.weight;
            let suspect = iterations > 0 && if arrived { near_edge } else { staging };
            if suspect && self.kernels.len() > 1 {
                overshoot = self.overshoot(target);
                // Beside an outlier any overshoot looks small, so the path must also be in trouble.
                if overshoot <= if near_edge { ON_THE_EDGE } else { 0.0 } {
                    break End::Separated;
                }
            }
            nearest = nearest.min(residual);
            if staging && self.is_receding(residual, nearest) {
                break End::Blocked;
            }
            if !staging && deficit.is_none() {
                deficit = Some(self.merit(&self.masses, &self.readings, &goal));
            }
            if arrived {
                deficits.extend(deficit);
                let stuck = residual > 0.5 * previous;
                if residual <= control.tolerance || stuck && residual <= ROUNDING_FLOOR {
                    break End::Converged;
                }
                drowned += usize::from(stuck && residual <= 64.0 * rounding);
            }
            if iterations >= control.max_iterations || drowned > PATIENCE {
                break End::Stalled;
            }
            iterations += 1;
            if let Some(current) = deficit.filter(|_| !staging) {
                let enough = (decrement * (decrement / self.weight).min(0.01))
                    .max(0.01 * control.tolerance.powi(2) * self.weight);
                self.newton_step(decrement, enough, control)?;
                deficit = self.climb(&goal, current, decrement);
                since_stage += 1;
                if deficit.is_none() {
                    break if arrived && residual <= ROUNDING_FLOOR {
                        End::Converged
                    } else {
                        self.obstacle()
                    };
                }
            } else {
                let Some(share) = self.stage(target, iterations == 1, least, control)? else {
                    break self.obstacle();
                };
                shares.push(share);
                if self.is_creeping(&shares) {
                    break self.obstacle();
                }
                (arrived, since_stage, deficit) = (share == 1.0, 0, None);
                goal = if arrived { target.clone() } else { self.values() };
            }
        };
        let end = match end {
            _ if arrived => end.max(End::Unsettled),
            End::Blocked | End::Stalled if overshoot <= ON_THE_EDGE && self.has_fallen(1e-12) => {
                End::Separated
            }
            _ => end,
        };
        Ok(Outcome {
            end,
            masses: self.masses,
            multipliers: self.multipliers,
            deficits,
            iterations,
            residual,
        })
    }

    /// Whether some mass has fallen below this share of its estimate.
    fn has_fallen(&self, share: f64) -> bool {
        self.masses.iter().zip(&self.problem.maximum).any(|(mass, best)| *mass < share * best)
    }

    /// Whether the feasible values can have a curved edge, which no direction can prove.
    fn is_curved(&self) -> bool {
        self.kernels.len() > 1 && !self.is_linear()
    }

    /// Whether the path is closing in on such an edge. The standard errors vanish there, so measured
    /// in them the target recedes, whereas on the way to a feasible one it stays about as far.
    fn is_receding(&self, distance: f64, nearest: f64) -> bool {
        self.is_curved() && distance > (10.0 * nearest).max(1e3) && self.has_fallen(1e-2)
    }

    /// Whether stages of these shares show that another start will serve better than more of them.
    fn is_creeping(&self, shares: &[f64]) -> bool {
        let latest = shares.rchunks_exact(CREEPING.0).next();
        self.is_curved() && latest.is_some_and(|shares| shares.iter().sum::<f64>() < CREEPING.1)
    }

    /// Why no further step can be taken.
    fn obstacle(&self) -> End {
        if self.has_fallen(1e-6) { End::Blocked } else { End::Stalled }
    }
}
