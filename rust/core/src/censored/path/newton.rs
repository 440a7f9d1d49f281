//! The local model at one set of masses: the constraint's normals, and the Newton step along it.

use std::mem::swap;

use super::{Path, add_scaled};
use crate::{
    Control,
    censored::curvature::Curvature,
    error::Result,
    linalg::{Matrix, Vector, dot},
};

impl Path<'_> {
    /// Factorises the curvature and makes the normals orthonormal, by Gram-Schmidt on the vectors
    /// because their Gram matrix would lose half the digits. Returns the kernels of which less
    /// than `tolerance` is new, and the matrix that turns differences into standard errors.
    pub fn orthogonalise(&mut self, tolerance: f64) -> (Vec<usize>, &Matrix) {
        for (curvature, (side, at)) in self.curvatures.iter_mut().zip(self.problem.parts()) {
            curvature.factor(side.weights(), &self.masses[at]);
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

    /// After [`Self::orthogonalise`], the variance is a sum of Greenwood's terms, one for each
    /// event. These are the sum of their squares, and their sum with each over the weight after it.
    pub fn concentration(&self) -> [f64; 2] {
        let (mut squares, mut leverage) = (0.0, 0.0);
        for (curvature, (side, at)) in self.curvatures.iter().zip(self.problem.parts()) {
            let (mut terms, mut gives) = (vec![0.0; at.len()], vec![0.0; at.len()]);
            for normal in &self.normals {
                let mut column = normal[at.clone()].to_vec();
                curvature.innovations(0..at.len(), (&mut column, 0), &mut [0.0], &mut gives);
                (0..at.len()).for_each(|i| terms[i] += gives[i] * column[i] * column[i]);
            }
            let mut after = 0.0_f64;
            for (i, (term, events)) in terms.iter().zip(&side.events).enumerate().rev() {
                squares += term * term / events.max(1.0);
                leverage += term / after.max(1.0);
                after += side.weights().iter().filter_map(|weights| weights.get(i)).sum::<f64>();
            }
        }
        [squares, leverage]
    }

    /// Takes the normals out of the slope, writes to `trial` the step that it then calls for, and
    /// returns how much of each normal there was.
    pub(super) fn project(&mut self) -> Vector {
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
    pub(super) fn linearise(&mut self) -> Option<f64> {
        self.orthogonalise(1e-15).0.is_empty().then_some(())?;
        for (side, at) in self.problem.parts() {
            side.gradient(&self.masses[at.clone()], &mut self.slope[at], &mut self.trial);
        }
        self.multipliers = self.project().dot(&self.mix);
        Some(dot(&self.slope, &self.trial).abs()).filter(|decrement| decrement.is_finite())
    }

    pub(super) fn is_linear(&self) -> bool {
        self.kernels.iter().all(|kernel| kernel.is_linear())
    }

    /// Writes to `trial` the Hessian of the kernels, weighted by the multipliers, times `direction`.
    pub(super) fn couple(&mut self) {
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
    pub(super) fn newton_step(
        &mut self,
        mut left: f64,
        enough: f64,
        control: &Control,
    ) -> Result<bool> {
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
}

/// Applies the inverse curvature of both samples.
fn newton(curvatures: &[Curvature; 2], split: usize, gradient: &[f64], step: &mut [f64]) {
    curvatures[0].solve(&gradient[..split], &mut step[..split]);
    curvatures[1].solve(&gradient[split..], &mut step[split..]);
}
