//! Minima that are found in other parameters than the model's own.

use super::Attempt;
use crate::{Control, linalg::Vector};

/// The same criterion in other parameters, in which its minima are easier to find.
pub(crate) trait Guide: Send + Sync {
    /// The lowest minimum that holds the model's first parameter at this value.
    fn minimum(&self, first: f64, control: &Control) -> Attempt<Guided>;
}

/// A guide's minimum, and the model's parameters there.
pub(crate) struct Guided {
    pub theta: Vector,
    pub value: f64,
    pub iterations: usize,
    pub residual: f64,
}
