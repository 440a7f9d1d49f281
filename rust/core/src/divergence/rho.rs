//! The functions that are summed over the rows, with their derivatives.

use std::sync::Arc;

use super::elementary::{exp, ln};
use crate::error::Result;

/// Curvature given to rows whose probability is clipped at zero, to keep Newton steps defined.
const CLIPPED_CURVATURE: f64 = 1e-10;

/// It falls with `v`, so that rows far beyond the cut cannot outweigh those that count.
#[inline(always)]
fn flat_curvature(v: f64) -> f64 {
    CLIPPED_CURVATURE / (1.0 + v * v)
}

/// A user's own concave `rho`, normalised so that `rho'(0) = rho''(0) = -1`.
pub trait Divergence: Send + Sync {
    /// Writes `rho` and its two derivatives at each `v`; NaN marks a `v` outside the domain.
    fn evaluate(
        &self,
        v: &[f64],
        rho: &mut [f64],
        first: &mut [f64],
        second: &mut [f64],
    ) -> Result<()>;
}

/// The function summed over the rows.
#[derive(Clone)]
pub(crate) enum Rho {
    /// `ln(1 - v)`.
    Log,
    /// `1 - exp(v)`.
    Exp,
    /// `-v - v^2 / 2`.
    Quadratic,
    /// The quadratic, held constant below -1.
    Clipped,
    /// `-v / (1 - v / 2)`.
    Hellinger,
    /// `(1 - (1 + gamma v)^(1 + 1 / gamma)) / (1 + gamma)`.
    Power(f64),
    /// `-v`: with [`Rho::Exp`] it makes up the ETEL criterion.
    Linear,
    /// `2 - 2 exp(v / 2)`: with [`Rho::Exp`] it makes up the ETHD criterion.
    HalfExp,
    /// A user's function, its value at zero, and whether its probabilities can be negative.
    Custom { divergence: Arc<dyn Divergence>, at_zero: f64, signed: bool },
}

#[inline(always)]
fn each(v: &[f64], [value, score, curvature]: [&mut [f64]; 3], terms: impl Fn(f64) -> [f64; 3]) {
    for (((v, value), score), curvature) in v.iter().zip(value).zip(score).zip(curvature) {
        [*value, *score, *curvature] = terms(*v);
    }
}

impl Rho {
    /// `rho` is defined below this value.
    pub fn limit(&self) -> f64 {
        match *self {
            Self::Log => 1.0,
            Self::Hellinger => 2.0,
            Self::Power(gamma) if gamma < 0.0 => -1.0 / gamma,
            _ => f64::INFINITY,
        }
    }

    /// Whether probabilities may be negative, so that points outside the hull have a solution.
    pub fn is_signed(&self) -> bool {
        matches!(self, Self::Quadratic | Self::Custom { signed: true, .. })
    }

    /// Writes `rho(v)`, `-rho'(v)` and `-rho''(v)`. The caller checks `v` against the limit.
    #[inline(always)]
    pub fn terms(&self, v: &[f64], out: [&mut [f64]; 3]) -> Result<()> {
        match self {
            Self::Log => each(
                v,
                out,
                #[inline(always)]
                |v| {
                    let score = 1.0 / (1.0 - v);
                    [ln(1.0 - v), score, score * score]
                },
            ),
            Self::Exp => each(
                v,
                out,
                #[inline(always)]
                |v| {
                    let score = exp(v);
                    [1.0 - score, score, score]
                },
            ),
            Self::Quadratic => each(v, out, |v| [-v - 0.5 * v * v, 1.0 + v, 1.0]),
            Self::Clipped => each(v, out, |v| {
                if v <= -1.0 {
                    [0.5, 0.0, flat_curvature(v)]
                } else {
                    [-v - 0.5 * v * v, 1.0 + v, 1.0]
                }
            }),
            Self::Hellinger => each(v, out, |v| {
                let root = 1.0 / (1.0 - 0.5 * v);
                [-v * root, root * root, root * root * root]
            }),
            &Self::Power(gamma) => each(v, out, |v| {
                let base = 1.0 + gamma * v;
                if base <= 0.0 {
                    return [1.0 / (1.0 + gamma), 0.0, flat_curvature(v)];
                }
                // ln_1p and exp_m1 keep the digits when gamma is near 0 or -1.
                let log_score = (gamma * v).ln_1p() / gamma;
                let score = log_score.exp();
                [-((1.0 + gamma) * log_score).exp_m1() / (1.0 + gamma), score, score / base]
            }),
            Self::Linear => each(v, out, |v| [-v, 1.0, 0.0]),
            Self::HalfExp => each(
                v,
                out,
                #[inline(always)]
                |v| {
                    let score = exp(0.5 * v);
                    [2.0 - 2.0 * score, score, 0.5 * score]
                },
            ),
            Self::Custom { divergence, at_zero, .. } => {
                let [value, score, curvature] = out;
                divergence.evaluate(v, value, score, curvature)?;
                for ((value, score), curvature) in value.iter_mut().zip(score).zip(curvature) {
                    // Beyond a pole a formula may be finite again, but it is no longer concave.
                    *value = if *curvature > 0.0 { f64::NAN } else { *value - at_zero };
                    *score = -*score;
                    *curvature = if *curvature == 0.0 { CLIPPED_CURVATURE } else { -*curvature };
                }
            }
        }
        Ok(())
    }
}
