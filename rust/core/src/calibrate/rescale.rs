//! Rescaling a statistic whose moments misjudge their own variance (Wang and Rao, 2001).

use crate::linalg::{Cholesky, Matrix, Vector, eigen, norm};

/// A better estimate of the sum of `g g'` than that sum itself.
#[derive(Clone, Debug)]
pub(crate) struct Rescale {
    meat: Matrix,
}

impl Rescale {
    pub fn new(meat: Matrix) -> Self {
        Self { meat }
    }

    /// A root of the covariance of `influence` times the sum of the moments.
    pub fn root(&self, influence: &Matrix) -> Matrix {
        match eigen(&influence.dot(&self.meat).dot(&influence.t())) {
            Some((values, vectors)) => vectors * values.mapv(|value| value.max(0.0).sqrt()),
            None => Matrix::from_elem((influence.nrows(), 1), f64::NAN),
        }
    }

    /// The factor on the statistic of a hypothesis that is `gap` away: the ratio of its two Wald
    /// statistics. The matrices are roots of the gap's covariances.
    pub fn factor(gap: &Vector, plain: &Matrix, rescaled: &Matrix) -> f64 {
        let wald = |root: &Matrix| {
            let whitener = Cholesky::new(root.dot(&root.t()).view(), Cholesky::NOISE).whitener();
            norm(&gap.dot(&whitener)).powi(2)
        };
        if norm(gap) > 0.0 { wald(rescaled) / wald(plain) } else { 1.0 }
    }
}
