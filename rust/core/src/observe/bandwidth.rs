//! Bandwidths from AR(1) fits to the moments (Andrews, 1991).

use ndarray::{ArrayView2, Axis, s};

use super::{Chosen, Smooth, SmoothKernel};
use crate::{
    error::{Result, require},
    linalg::{Cholesky, Matrix, Vector, max_abs, norm},
};

/// Andrews' bandwidth after prewhitening by a VAR(1).
///
/// `g backward` gives the user's moments. Those listed in `constant` come from a constant
/// instrument, and are left out unless there are no others.
fn andrews(
    kernel: SmoothKernel,
    g: ArrayView2<f64>,
    backward: &Matrix,
    constant: &[usize],
) -> Result<f64> {
    let rows = g.nrows();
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

/// The persistence that is believed at most, and the share of the rows that a window may span.
const MOST_PERSISTENT: f64 = 0.97;
const WIDEST: f64 = 0.125;

/// The bandwidth of Bartlett weights that holds a test's level: half of Andrews' for the Parzen
/// kernel, which their autocorrelations follow, with no prewhitening. The moments are made
/// orthonormal in their order, so that neither units nor origins matter.
fn automatic(g: ArrayView2<f64>) -> f64 {
    let rows = g.nrows() as f64;
    let mut standard: Vec<Vector> = Vec::new();
    for column in g.columns() {
        let mut rest = &column - column.sum() / rows;
        let size = norm(&rest);
        rest /= size;
        for earlier in &standard {
            let overlap = earlier.dot(&rest);
            rest.scaled_add(-overlap, earlier);
        }
        let new = norm(&rest);
        standard.extend((new > 1e-7).then(|| rest / new));
    }
    let (mut weighted, mut total) = (0.0, f64::MIN_POSITIVE);
    for column in standard {
        let (past, present) = (column.slice(s![..-1]), column.slice(s![1..]));
        let slope = (past.dot(&present) / past.dot(&past)).clamp(-MOST_PERSISTENT, MOST_PERSISTENT);
        let weight = ((1.0 - slope * slope) / (1.0 - slope).powi(2)).powi(2);
        weighted += weight * 4.0 * slope * slope / (1.0 - slope).powi(4);
        total += weight;
    }
    (1.3307 * (rows * weighted / total).powf(0.2)).min(WIDEST * rows).max(1.0)
}

/// Independent rows get an automatic bandwidth above this about once in a hundred samples.
const DEPENDENT: f64 = 2.6;

/// The bandwidth by the rule that `smooth` asks for; the other arguments are those of [`andrews`].
pub(crate) fn choose(
    smooth: Smooth,
    g: ArrayView2<f64>,
    backward: &Matrix,
    constant: &[usize],
) -> Result<Chosen> {
    let rows = g.nrows();
    require!(rows > g.ncols() + 4, "{rows} rows are too few to choose a bandwidth; give one");
    let automatic = automatic(g);
    if smooth.automatic {
        return Ok(Chosen { bandwidth: automatic, advised: None });
    }
    let bandwidth = andrews(smooth.kernel, g, backward, constant)?;
    let short = bandwidth < 0.5 * automatic && automatic > DEPENDENT;
    Ok(Chosen { bandwidth, advised: short.then_some(automatic) })
}
