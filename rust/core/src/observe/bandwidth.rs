//! Andrews' (1991) bandwidth from AR(1) fits, after prewhitening by a VAR(1).

use ndarray::{ArrayView2, Axis, s};

use super::SmoothKernel;
use crate::{
    error::{Result, require},
    linalg::{Cholesky, Matrix, max_abs},
};

/// `g backward` gives the user's moments. Those listed in `constant` come from a constant
/// instrument, and are left out unless there are no others.
pub(crate) fn andrews(
    kernel: SmoothKernel,
    g: ArrayView2<f64>,
    backward: &Matrix,
    constant: &[usize],
) -> Result<f64> {
    let rows = g.nrows();
    require!(rows > g.ncols() + 4, "{rows} rows are too few to choose a bandwidth; give one");
    let mut centred = &g - &(g.sum_axis(Axis(0)) / rows as f64);
    centred /= max_abs(&centred);
    let (past, present) = (centred.slice(s![..-1, ..]), centred.slice(s![1.., ..]));
    let orthonormal = past.dot(&Cholesky::new(past.t().dot(&past).view(), 1e-13).whitener());
    let mut residuals = (&present - &orthonormal.dot(&orthonormal.t().dot(&present))).dot(backward);
    residuals /= max_abs(&residuals);
    let (mut weighted, mut total) = (0.0, 0.0);
    for (j, column) in residuals.columns().into_iter().enumerate() {
        let [past, present] =
            [column.slice(s![..-1]), column.slice(s![1..])].map(|x| &x - x.sum() / x.len() as f64);
        let slope = past.dot(&present) / past.dot(&past);
        if !slope.is_finite() || (constant.contains(&j) && constant.len() < residuals.ncols()) {
            continue;
        }
        let errors = &present - &(&past * slope);
        let weight = (errors.dot(&errors) / (1.0 - slope).powi(2)).powi(2);
        let denominator = match kernel {
            SmoothKernel::Truncated => (1.0 - slope * slope).powi(2),
            SmoothKernel::Bartlett => (1.0 - slope).powi(4),
        };
        weighted += weight * 4.0 * slope * slope / denominator;
        total += weight;
    }
    let size = (rows - 1) as f64 * weighted / total;
    require!(size.is_finite(), "the moments do not vary enough to choose a bandwidth; give one");
    let bandwidth = match kernel {
        SmoothKernel::Truncated => 1.1447 * size.cbrt(),
        SmoothKernel::Bartlett => 2.6614 * size.powf(0.2),
    };
    Ok(bandwidth.max(f64::MIN_POSITIVE))
}
