//! The normal pseudo-data that regularise the tilting.

use ndarray::{Array1, Array2, ArrayView1};

use crate::{
    error::{Result, require},
    linalg::{Cholesky, Matrix, all_finite, congruence},
};

/// RETEL's penalty `tau exp(lambda' mu + lambda' sigma lambda / 2)`: `tau` further observations,
/// spread as a normal distribution. Start from [`Penalty::default`] and set what differs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Penalty {
    /// Their mean. Default: that of the rows.
    pub mu: Option<Array1<f64>>,
    /// Their covariance. Default: that of the rows, dividing by `n - 1`.
    pub sigma: Option<Array2<f64>>,
    /// Their number. Default: `ln n`.
    pub tau: Option<f64>,
    /// Whether to leave their own probability out of the likelihood.
    pub reduced: bool,
}

impl Penalty {
    /// Checks the penalty for `total` observations of this many moments.
    pub(super) fn validate(&self, moments: usize, total: f64) -> Result<()> {
        match self.tau {
            Some(tau) => {
                require!(
                    tau > 0.0 && tau.is_finite(),
                    "tau must be positive and finite, not {tau}"
                );
            }
            None => {
                require!(
                    total > 1.0,
                    "the default tau, log n, is not positive for n = {total}; pass a positive tau"
                );
            }
        }
        if let Some(mu) = &self.mu {
            require!(
                mu.len() == moments,
                "mu has {} values, but needs one for each of the {moments} moments",
                mu.len()
            );
            require!(all_finite(mu), "mu must be finite");
        }
        let Some(sigma) = &self.sigma else {
            require!(total > 1.0, "{SINGULAR}");
            return Ok(());
        };
        require!(
            sigma.dim() == (moments, moments),
            "sigma has shape {:?}, but must be {moments} by {moments}, one row and column for each moment",
            sigma.dim()
        );
        require!(
            all_finite(sigma) && sigma.diag().iter().all(|variance| *variance > 0.0),
            "sigma must be symmetric positive definite, so finite and with a positive diagonal"
        );
        for (i, j) in (0..moments).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let size = sigma[[i, i]].sqrt() * sigma[[j, j]].sqrt();
            require!(
                (sigma[[i, j]] - sigma[[j, i]]).abs() <= 1e-10 * size,
                "sigma must be symmetric positive definite, but its entries [{i}, {j}] and [{j}, {i}] differ"
            );
        }
        require!(
            Cholesky::definite(sigma.view()).is_some(),
            "sigma must be symmetric positive definite, but a combination of the moments has no positive variance under it"
        );
        Ok(())
    }

    /// The same penalty for the moments `g mix`.
    pub(super) fn mixed(&self, mix: &Matrix) -> Self {
        Self {
            mu: self.mu.as_ref().map(|mu| ArrayView1::from(mu).dot(mix)),
            sigma: self.sigma.as_ref().map(|sigma| congruence(sigma.view(), mix)),
            ..*self
        }
    }
}

pub(super) const SINGULAR: &str = "the default sigma, the covariance of the rows of g, is singular: \
    there are no more rows than moments, or a moment is constant or follows from the others; \
    pass a positive definite sigma, or drop that moment";
