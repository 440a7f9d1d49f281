//! From one set of masses to a constrained maximum: in stages to the hypothesis, then uphill on it.
//!
//! The fixed point is that of the EM algorithm, `p = e / (W + lambda' H q)`, but the steps are
//! Newton's, whose number does not grow with the share of censoring. Each is brought back onto the
//! constraint before it is judged, so the likelihood never falls while the constraint stands still.

use std::mem::swap;

use super::{
    curvature::Curvature,
    functional::{Functional, Reading, row_maxima},
    likelihood::{bend, normalise},
    problem::Problem,
};
use crate::{
    Control,
    control::ROUNDING_FLOOR,
    error::Result,
    linalg::{self, Matrix, Vector, dot, norm},
};

/// A direction separates the target from the kernels' values if they pass it by less than this
/// share of their spread.
const ON_THE_EDGE: f64 = 1e-12;
/// A path is blocked once a stage can cover no more than this share of the way.
const BLOCKED: f64 = 1e-9;
/// Next to the edge of what is feasible, the last digit of the target moves the residual by more
/// than any tolerance. That excuses no residual above this.
const LOOSEST: f64 = 1e-4;

/// How a path ended, from what says least about the problem to what says most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum End {
    /// Masses fell to zero short of the target.
    Blocked,
    /// Rounding or the iteration limit stopped it.
    Stalled,
    /// It converged, but a kernel that these determine has another value than the one asked for.
    Contradicted,
    /// A combination of the kernels proves the target out of reach.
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

    /// Factorises the curvature and makes the normals orthonormal, by Gram-Schmidt on the vectors
    /// because their Gram matrix would lose half the digits. Returns the kernels of which less
    /// than `tolerance` is new, and the matrix that turns differences into standard errors.
    pub fn orthogonalise(&mut self, tolerance: f64) -> (Vec<usize>, &Matrix) {
        for (curvature, (side, at)) in self.curvatures.iter_mut().zip(self.problem.parts()) {
            curvature.factor(side, &self.masses[at]);
        }
        let (split, mut dependent) = (self.problem.sides[0].size(), Vec::new());
        self.mix = Matrix::eye(self.kernels.len());
        for k in 0..self.kernels.len() {
            let (earlier, later) = self.normals.split_at_mut(k);
            let (normal, mut known) = (&mut later[0], 0.0);
            for j in (0..k).chain(0..k) {
                let overlap = dot(normal, &self.moves[j]);
                add_scaled(normal, -overlap, &earlier[j]);
                let row = self.mix.row(j).to_owned();
                self.mix.row_mut(k).scaled_add(-overlap, &row);
                known += overlap * overlap;
            }
            newton(&self.curvatures, split, normal, &mut self.moves[k]);
            let new = dot(normal, &self.moves[k]);
            let factor = if new > tolerance * tolerance * known { 1.0 / new.sqrt() } else { 0.0 };
            if factor == 0.0 {
                dependent.push(k);
            }
            normal.iter_mut().chain(&mut self.moves[k]).for_each(|entry| *entry *= factor);
            self.mix.row_mut(k).mapv_inplace(|entry| entry * factor);
        }
        (dependent, &self.mix)
    }

    /// Takes the normals out of the slope, writes to `trial` the step that it then calls for, and
    /// returns how much of each normal there was.
    fn project(&mut self) -> Vector {
        let remove = |(normal, along): (&Vec<f64>, &Vec<f64>)| {
            let overlap = dot(&self.slope, along);
            add_scaled(&mut self.slope, -overlap, normal);
            overlap
        };
        let overlaps = self.normals.iter().zip(&self.moves).map(remove).collect();
        newton(&self.curvatures, self.problem.sides[0].size(), &self.slope, &mut self.trial);
        overlaps
    }

    /// Finds the multipliers and the slope, and returns the Newton decrement.
    fn linearise(&mut self) -> Option<f64> {
        self.orthogonalise(1e-15).0.is_empty().then_some(())?;
        for (side, at) in self.problem.parts() {
            side.gradient(&self.masses[at.clone()], &mut self.slope[at], &mut self.trial);
        }
        self.multipliers = self.project().dot(&self.mix);
        Some(dot(&self.slope, &self.trial).abs()).filter(|decrement| decrement.is_finite())
    }

    fn is_linear(&self) -> bool {
        self.kernels.iter().all(|kernel| kernel.is_linear())
    }

    /// Writes to `trial` the Hessian of the kernels, weighted by the multipliers, times `direction`.
    fn couple(&mut self) {
        let pairs = self.kernels.iter().zip(&self.multipliers);
        for (index, (kernel, multiplier)) in pairs.filter(|pair| !pair.0.is_linear()).enumerate() {
            if index == 0 {
                kernel.apply(&self.direction, &mut self.trial);
                self.trial.iter_mut().for_each(|entry| *entry *= multiplier);
            } else {
                self.spare.resize(self.trial.len(), 0.0);
                kernel.apply(&self.direction, &mut self.spare);
                add_scaled(&mut self.trial, *multiplier, &self.spare);
            }
        }
    }

    /// Writes to `step` the Newton step along the constraint for the projected slope, until the
    /// decrement that is `left` falls to `enough`. The curvature of each sample is the
    /// preconditioner of conjugate gradients, which leaves them only the coupling of the two.
    /// Returns whether the likelihood was concave in every direction tried.
    fn newton_step(&mut self, mut left: f64, enough: f64, control: &Control) -> Result<bool> {
        if self.is_linear() {
            swap(&mut self.step, &mut self.trial);
            return Ok(true);
        }
        self.step.fill(0.0);
        if left <= 0.0 {
            return Ok(true);
        }
        self.direction.copy_from_slice(&self.trial);
        self.image.copy_from_slice(&self.slope);
        for _ in 0..40 {
            control.poll()?;
            self.couple();
            let plain = dot(&self.direction, &self.image);
            let curvature = plain + dot(&self.direction, &self.trial);
            if curvature <= 1e-6 * plain {
                // The likelihood rises ever faster this way: go far, and let the line search judge.
                let length = (0.5 / self.largest_share(&self.direction)).max(left / plain);
                add_scaled(&mut self.step, length, &self.direction);
                return Ok(false);
            }
            let length = left / curvature;
            add_scaled(&mut self.step, length, &self.direction);
            add_scaled(&mut self.slope, -length, &self.image);
            add_scaled(&mut self.slope, -length, &self.trial);
            self.project();
            let next = dot(&self.slope, &self.trial);
            if next.is_nan() || next <= enough {
                break;
            }
            for (old, new) in [(&mut self.direction, &self.trial), (&mut self.image, &self.slope)] {
                old.iter_mut().zip(new).for_each(|(old, new)| *old = new + next / left * *old);
            }
            left = next;
        }
        Ok(true)
    }

    /// The largest change that a step makes to a mass, as a share of it.
    fn largest_share(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.masses).fold(0.0, |most, (step, mass)| (step / mass).abs().max(most))
    }

    /// Writes to `trial` the masses after `length` of the step and whatever moves along the
    /// normals bring the means to `goal`, which Newton's method finds.
    fn land(&mut self, length: f64, goal: &Vector) -> Option<Vec<Reading>> {
        let mut shifts = self.mix.dot(&(goal - &self.values()));
        let (count, mut previous) = (self.kernels.len(), f64::INFINITY);
        for _ in 0..16 {
            let rates = &mut self.direction;
            rates.iter_mut().zip(&self.step).for_each(|(rate, step)| *rate = length * step);
            self.moves
                .iter()
                .zip(&shifts)
                .for_each(|(along, shift)| add_scaled(rates, *shift, along));
            for ((trial, rate), mass) in self.trial.iter_mut().zip(&mut *rates).zip(&self.masses) {
                let (factor, derivative) = bend(*rate / mass);
                (*trial, *rate) = (mass * factor, derivative);
            }
            for (_, at) in self.problem.parts() {
                let factor = normalise(&mut self.trial[at.clone()]);
                rates[at].iter_mut().for_each(|rate| *rate *= factor);
            }
            let pairs = self.kernels.iter().zip(&mut self.normals);
            let readings: Vec<_> =
                pairs.map(|(kernel, normal)| kernel.read(&self.trial, normal)).collect();
            let gap: Vector = readings.iter().zip(goal).map(|(at, goal)| goal - at.value).collect();
            let within = |roundings: f64| {
                gap.iter()
                    .zip(&readings)
                    .all(|(gap, at)| gap.abs() <= roundings * f64::EPSILON * at.size)
            };
            let distance = norm(&self.mix.dot(&gap));
            let closing = distance < 0.9 * previous;
            if distance <= 1e-12 * self.weight.sqrt()
                || within(if closing { 1.0 } else { 8.0 + rates.len() as f64 })
            {
                return Some(readings);
            }
            closing.then_some(())?;
            previous = distance;
            let jacobian = Matrix::from_shape_fn((count, count), |(j, k)| {
                let terms = self.normals[j].iter().zip(&self.moves[k]).zip(&*rates);
                terms.map(|((normal, along), rate)| normal * along * rate).sum()
            });
            if count == 1 {
                shifts[0] += gap[0] / jacobian[[0, 0]];
            } else {
                let right = gap.insert_axis(ndarray::Axis(1));
                shifts += &linalg::solve(jacobian.view(), right.view())?.column(0);
            }
        }
        None
    }

    fn accept(&mut self, readings: Vec<Reading>) {
        swap(&mut self.masses, &mut self.trial);
        self.readings = readings;
    }

    /// The drop in log likelihood, corrected for what rounding leaves of the way to `goal`.
    fn merit(&self, masses: &[f64], readings: &[Reading], goal: &Vector) -> f64 {
        let gaps = readings.iter().zip(goal).map(|(at, goal)| goal - at.value);
        let correction: f64 = gaps.zip(&self.multipliers).map(|(gap, each)| gap * each).sum();
        self.problem.deficit(masses) - correction
    }

    /// How far the last digits of the means move the log likelihood.
    fn noise(&self) -> f64 {
        let terms = self.readings.iter().zip(&self.multipliers);
        16.0 * f64::EPSILON * terms.map(|(at, each)| at.size * each.abs()).sum::<f64>()
    }

    /// Takes as much of the step as raises the likelihood at `goal`, and returns the new drop.
    fn climb(&mut self, goal: &Vector, deficit: f64, decrement: f64) -> Option<f64> {
        let share = self.largest_share(&self.step);
        let noise = self.noise() + 1e-14 * deficit;
        let mut length = 1.0;
        for _ in 0..40 {
            if let Some(readings) = self.land(length, goal) {
                let next = self.merit(&self.trial, &readings, goal);
                // The gain of a short Newton step is certain, and may be too small to see.
                if next <= deficit - 1e-4 * length * decrement + noise || share < 1e-4 {
                    self.accept(readings);
                    return Some(next);
                }
            }
            length = (0.5 * length).min(8.0 / share);
        }
        None
    }

    /// Writes to `direction` the cheapest change of masses that moves the means by `gap`.
    fn head_for(&mut self, gap: &Vector) {
        self.direction.fill(0.0);
        for (along, shift) in self.moves.iter().zip(&self.mix.dot(gap)) {
            add_scaled(&mut self.direction, *shift, along);
        }
    }

    /// Writes to `step` how the maximum slides along the constraint as the means move by `gap`.
    /// Without it, stages towards a curved edge would shrink faster than the distance left.
    fn predict(&mut self, gap: &Vector, control: &Control) -> Result<()> {
        self.head_for(gap);
        self.couple();
        self.slope.iter_mut().zip(&self.trial).for_each(|(slope, pull)| *slope = -pull);
        self.project();
        let left = dot(&self.slope, &self.trial);
        let enough = 0.01 * left.min(norm(&self.mix.dot(gap)).powi(2));
        if !self.newton_step(left, enough, control)? {
            self.step.fill(0.0);
        }
        Ok(())
    }

    /// Moves the means some of the way to `target`, and returns the share covered.
    fn stage(&mut self, target: &Vector, first: bool, control: &Control) -> Result<Option<f64>> {
        let (values, gap) = (self.values(), target - &self.values());
        if first || self.is_linear() {
            self.step.fill(0.0);
        } else {
            self.predict(&gap, control)?;
        }
        self.head_for(&gap);
        // Short enough to stay on the branch that it started on.
        let (mut spread, mut fall) = (0.0, 0.0_f64);
        for ((across, along), mass) in self.direction.iter().zip(&self.step).zip(&self.masses) {
            let step = across + along;
            (spread, fall) = (spread + step * step / mass, fall.max(-step / mass));
        }
        let mut share = (1.0 / spread.sqrt()).min(8.0 / fall.abs()).min(1.0);
        while share > BLOCKED {
            control.poll()?;
            let goal = if share == 1.0 { target.clone() } else { &values + &(&gap * share) };
            if let Some(readings) = self.land(share, &goal) {
                self.accept(readings);
                return Ok(Some(share));
            }
            share *= 0.5;
        }
        Ok(None)
    }

    /// Whether the direction in which the multipliers are heading proves `target` out of reach.
    fn separates(&self, target: &Vector) -> bool {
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
        behind > 0.0 && beyond <= ON_THE_EDGE * behind
    }

    pub fn follow(mut self, target: &Vector, control: &Control) -> Result<Outcome> {
        let (mut iterations, mut residual, mut nearest) = (0, f64::INFINITY, f64::INFINITY);
        let (mut arrived, mut since_stage) = (false, usize::MAX);
        let (mut deficits, mut deficit) = (Vec::new(), None);
        let mut goal = self.values();
        let end = loop {
            control.poll()?;
            let Some(decrement) = self.linearise() else { break self.obstacle() };
            let previous = residual;
            let distance = norm(&self.mix.dot(&(target - &self.values())));
            residual = distance.max(decrement.sqrt()) / self.weight.sqrt();
            let floor = (self.noise() / self.weight).clamp(ROUNDING_FLOOR, LOOSEST);
            let staging = !arrived && (since_stage >= 20 || self.largest_share(&self.trial) <= 0.5);
            // A target on the very edge can be reached to within rounding.
            let near_edge = self.noise() > ROUNDING_FLOOR * self.weight;
            let suspect = iterations > 0 && if arrived { near_edge } else { staging };
            if suspect && self.kernels.len() > 1 && self.separates(target) {
                break End::Separated;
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
                if residual <= control.tolerance || residual <= floor && residual > 0.5 * previous {
                    break End::Converged;
                }
            }
            if iterations >= control.max_iterations {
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
                    break if arrived && residual <= floor {
                        End::Converged
                    } else {
                        self.obstacle()
                    };
                }
            } else {
                let Some(share) = self.stage(target, iterations == 1, control)? else {
                    break self.obstacle();
                };
                (arrived, since_stage, deficit) = (share == 1.0, 0, None);
                goal = if arrived { target.clone() } else { self.values() };
            }
        };
        let end = if arrived && end == End::Blocked { End::Stalled } else { end };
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

    /// Whether the path is closing in on a curved edge, which no direction can prove and only
    /// several kernels that couple the samples have. The standard errors vanish there, so measured
    /// in them the target recedes, whereas on the way to a feasible one it stays about as far.
    fn is_receding(&self, distance: f64, nearest: f64) -> bool {
        let curved = self.kernels.len() > 1 && !self.is_linear();
        curved && distance > (10.0 * nearest).max(1e3) && self.has_fallen(1e-2)
    }

    /// Why no further step can be taken.
    fn obstacle(&self) -> End {
        if self.has_fallen(1e-6) { End::Blocked } else { End::Stalled }
    }
}

/// Applies the inverse curvature of both samples.
fn newton(curvatures: &[Curvature; 2], split: usize, gradient: &[f64], step: &mut [f64]) {
    curvatures[0].solve(&gradient[..split], &mut step[..split]);
    curvatures[1].solve(&gradient[split..], &mut step[split..]);
}
