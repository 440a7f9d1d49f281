//! The two moves of a path: a stage towards the hypothesis, and a climb with the means held.

use std::mem::swap;

use super::{Path, add_scaled};
use crate::{
    Control,
    censored::{
        functional::Reading,
        likelihood::{bend, normalise},
    },
    error::Result,
    linalg::{self, Matrix, Vector, dot, norm},
};

impl Path<'_> {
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
    pub(super) fn merit(&self, masses: &[f64], readings: &[Reading], goal: &Vector) -> f64 {
        let gaps = readings.iter().zip(goal).map(|(at, goal)| goal - at.value);
        let correction: f64 = gaps.zip(&self.multipliers).map(|(gap, each)| gap * each).sum();
        self.problem.deficit(masses) - correction
    }

    /// How far the last digits of the means move the log likelihood.
    pub(super) fn noise(&self) -> f64 {
        let terms = self.readings.iter().zip(&self.multipliers);
        16.0 * f64::EPSILON * terms.map(|(at, each)| at.size * each.abs()).sum::<f64>()
    }

    /// Takes as much of the step as raises the likelihood at `goal`, and returns the new drop.
    pub(super) fn climb(&mut self, goal: &Vector, deficit: f64, decrement: f64) -> Option<f64> {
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

    /// Moves the means some of the way to `target`, and returns the share covered, which is more
    /// than `least`.
    pub(super) fn stage(
        &mut self,
        target: &Vector,
        first: bool,
        least: f64,
        control: &Control,
    ) -> Result<Option<f64>> {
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
        while share > least {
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
}
