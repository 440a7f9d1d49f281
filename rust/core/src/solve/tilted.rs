//! ETEL and ETHD: the multipliers come from exponential tilting, the criterion from elsewhere.
//!
//! Both criteria are functions of two ordinary sums: that of [`Rho::Exp`], which the multipliers
//! maximise, and that of a companion `rho`.

use ndarray::ArrayView1;

use super::Inner;
use crate::{
    divergence::{Rho, Tilt},
    error::Result,
    linalg::{Matrix, Vector, congruence, outer},
    rows::Sums,
};

impl Tilt {
    pub(crate) fn companion(self) -> Rho {
        match self {
            Self::Likelihood => Rho::Linear,
            Self::Hellinger => Rho::HalfExp,
        }
    }
}

/// The criterion and its derivatives in `F` and `B`, the negatives of the two sums.
pub(crate) struct Score {
    pub value: f64,
    f: f64,
    b: f64,
    ff: f64,
    fb: f64,
}

impl Score {
    pub fn new(tilt: Tilt, total: f64, tilting: f64, companion: f64) -> Self {
        // The mean of exp(v).
        let (mean, log_mean) = (1.0 - tilting / total, (-tilting / total).ln_1p());
        match tilt {
            Tilt::Likelihood => {
                let value = 2.0 * (companion + total * log_mean);
                Self { value, f: 2.0 / mean, b: -2.0, ff: -2.0 / (total * mean * mean), fb: 0.0 }
            }
            Tilt::Hellinger => {
                let root = mean.sqrt().recip();
                let value = 4.0 * companion * root - 8.0 * total * (-0.5 * log_mean).exp_m1();
                let fb = 2.0 * root / (total * mean);
                let f = (2.0 * total - companion) * fb;
                Self { value, f, b: -4.0 * root, ff: -1.5 * f / (total * mean), fb }
            }
        }
    }
}

/// The Hessian in the parameters of a sum, as the multipliers move by `drift` with them.
fn along(sums: &Sums, drift: &Matrix) -> Matrix {
    let mixed = sums.cross().t().dot(drift);
    &sums.bend() + &mixed + mixed.t() + congruence(sums.gram(), drift)
}

/// The criterion with its gradient and Hessian in the parameters. `inner` has converged with a
/// full pass, and `full` takes another.
pub(super) fn profile(
    tilt: Tilt,
    total: f64,
    inner: &Inner,
    drift: &Matrix,
    full: impl Fn(&[f64], &Rho) -> Result<Sums>,
) -> Result<(f64, Vector, Matrix)> {
    let other = full(&inner.solution(), &tilt.companion())?;
    let score = Score::new(tilt, total, inner.value(), other.value);
    let tilting_slope =
        &inner.sums.slope() + &ArrayView1::from(&inner.step).dot(&inner.sums.cross());
    let other_slope = &other.slope() + &other.moment().dot(drift);
    let tilting_bend = along(&inner.sums, drift);
    let mut other_bend = along(&other, drift);
    // The companion is not stationary in the multipliers, so their own curvature counts. That is
    // a third derivative of the tilting sum, taken as a difference along the adjoint direction.
    let adjoint = -inner.factor.solve(&other.moment().to_owned());
    let size = (-adjoint.dot(&other.moment()) / inner.sums.mass).sqrt();
    if size > 1e-12 {
        let step = 1e-7 / size;
        let moved = (&ArrayView1::from(&inner.lambda) + &(adjoint * step)).to_vec();
        other_bend += &((along(&full(&moved, &Rho::Exp)?, drift) - &tilting_bend) / step);
    }
    let mixed = outer(&tilting_slope, &other_slope);
    let hessian = tilting_bend * score.f
        + other_bend * score.b
        + outer(&tilting_slope, &tilting_slope) * score.ff
        + (&mixed + &mixed.t()) * score.fb;
    Ok((score.value, tilting_slope * score.f + other_slope * score.b, hessian))
}
