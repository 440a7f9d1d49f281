//! Adjusted EL's extra row, which keeps zero inside the hull (Chen, Variyath and Abraham, 2008).

use super::{RowMap, Weights};
use crate::linalg::dot;

/// The same rows and one more: `-max(1, ln(n) / 2)` times their mean.
#[derive(Debug)]
pub(crate) struct ExtraRow {
    coefficients: Vec<f64>,
}

impl ExtraRow {
    pub fn new(weights: &Weights) -> Self {
        let factor = -(0.5 * weights.total.ln()).max(1.0) / weights.total;
        Self { coefficients: (0..weights.rows).map(|row| factor * weights.weight(row)).collect() }
    }
}

impl RowMap for ExtraRow {
    fn rows(&self) -> usize {
        self.coefficients.len() + 1
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        // A row of no weight need not be defined.
        for ((new, old), coefficient) in new.iter_mut().zip(old).zip(&self.coefficients) {
            *new = if *coefficient == 0.0 { 0.0 } else { *old };
        }
        new[old.len()] = dot(&self.coefficients, &new[..old.len()]);
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let last = new[self.coefficients.len()];
        self.coefficients
            .iter()
            .zip(new)
            .map(|(coefficient, own)| own + coefficient * last)
            .collect()
    }
}
