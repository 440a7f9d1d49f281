//! The generalized method of moments, by Levenberg-Marquardt steps: starting values for the rest.

use ndarray::Axis;

use crate::{
    Control,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, norm, svd},
    model::Sample,
    rows::{Order, Sums},
};

/// Minimises `|root' sum g|`, until less than `tolerance` of it can be removed.
/// `None` if the moments are not finite at the start.
pub(crate) fn minimize(
    sample: &Sample,
    mut theta: Vector,
    root: &Matrix,
    tolerance: f64,
    control: &Control,
) -> Result<Option<(Vector, Sums)>> {
    let mut sums = sample.plain(&theta, Order::Full, control)?;
    if !sums.is_finite() {
        return Ok(None);
    }
    let mut damping = 0.0;
    for _ in 0..200 {
        let (residual, jacobian) = (sums.moment().dot(root), root.t().dot(&sums.cross()));
        let scales =
            jacobian.map_axis(Axis(0), norm).mapv(|size| if size > 0.0 { size } else { 1.0 });
        let Some((left, values, right)) = svd(&(jacobian / &scales)) else { break };
        let reachable =
            residual.dot(&left) * values.mapv(|value| f64::from(value > 1e-15 * values[0]));
        let size = norm(&residual);
        // The second bound is the rounding error of the sums.
        let spread = crate::linalg::congruence(sums.gram(), root).diag().sum().abs().sqrt();
        if norm(&reachable) <= tolerance * size + 1e-14 * spread {
            break;
        }
        let mut accepted = None;
        for _ in 0..40 {
            let shrink = values
                .mapv(|value| if value > 0.0 { value / (value * value + damping) } else { 0.0 });
            let trial = &theta - &(right.dot(&(&reachable * &shrink)) / &scales);
            if trial == theta {
                break;
            }
            let next = sample.plain(&trial, Order::Hessian, control)?;
            if next.is_finite() && norm(&next.moment().dot(root)) < size {
                accepted = Some(trial);
                damping *= 0.1;
                break;
            }
            if norm(&reachable) <= 1e-7 * (size + spread) {
                break;
            }
            damping = (damping * 5.0).max(values[values.len() - 1].powi(2)).max(1e-24);
        }
        let Some(trial) = accepted else { break };
        let next = sample.plain(&trial, Order::Full, control)?;
        if !next.is_finite() {
            break;
        }
        (theta, sums) = (trial, next);
    }
    Ok(Some((theta, sums)))
}

/// Efficient GMM from `start`. The first stage uses `first` as the root of its weight matrix, or
/// else scales each moment by its own size; later stages use the moments' covariance.
pub(crate) fn efficient(
    sample: &Sample,
    start: Vector,
    first: Option<&Matrix>,
    control: &Control,
) -> Result<Option<(Vector, f64)>> {
    let mut sums = sample.plain(&start, Order::Hessian, control)?;
    let (mut theta, mut criterion) = (start, f64::INFINITY);
    let rank = Cholesky::new(sums.gram(), 1e-13).rank();
    for stage in 0..if first.is_some() { 2 } else { 4 } {
        let root = match first {
            Some(first) if stage == 0 => first.clone(),
            None if stage < 2 => Matrix::from_diag(
                &sums
                    .gram()
                    .diag()
                    .mapv(|square| if square > 0.0 { square.sqrt().recip() } else { 0.0 }),
            ),
            _ => Cholesky::new(sums.gram(), 1e-13).whitener(),
        };
        let Some(found) = minimize(sample, theta, &root, 1e-3, control)? else { return Ok(None) };
        (theta, sums) = found;
        // Moments that have faded away in all rows but a few balance without fitting anything.
        let factor = Cholesky::new(sums.gram(), 1e-13);
        let faded = factor.rank() < rank;
        criterion = if faded {
            f64::INFINITY
        } else {
            norm(&sums.moment().dot(&factor.whitener())).powi(2)
        };
    }
    Ok(Some((theta, criterion)))
}
