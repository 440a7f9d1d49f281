//! Confidence regions for two quantities.

use std::f64::consts::TAU;

use ndarray::Array2;

use super::{Confidence, interval::End};
use crate::{
    CovarianceKind, Fit, Quantity, Reference,
    error::{Result, require},
    linalg::norm,
};

/// The boundary of a confidence region, traced along rays from the estimate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Region {
    /// One point a row, counterclockwise. It is infinite along a ray that never leaves the
    /// region, and NaN where the solve did not converge.
    pub boundary: Array2<f64>,
    /// The estimates of the two quantities.
    pub center: [f64; 2],
    /// The statistic on the boundary.
    pub critical_value: f64,
    /// The distribution that the critical value came from.
    pub reference: Reference,
}

/// The point at `index` of `count` on the ellipse of one standard error. `first` is the first
/// quantity's standard error; `along` and `across` are the second's parts shared with it and not.
pub(crate) fn ellipse_point(
    index: usize,
    count: usize,
    [first, along, across]: [f64; 3],
) -> [f64; 2] {
    let (sin, cos) = (TAU * index as f64 / count as f64).sin_cos();
    [first * cos, along * cos + across * sin]
}

pub(crate) fn check_points(points: usize) -> Result<()> {
    require!(
        (3..=100_000).contains(&points),
        "points must lie between 3 and 100,000, not {points}"
    );
    Ok(())
}

impl Fit {
    /// The joint confidence region of two quantities, as `points` points of its boundary.
    pub fn conf_region(
        &self,
        of: &[Quantity; 2],
        points: usize,
        confidence: &Confidence,
    ) -> Result<Region> {
        check_points(points)?;
        let fit = self.calibrated(&confidence.calibration)?;
        let held = fit.joint(of)?;
        let (critical_value, reference) = confidence
            .levels(1, 2, || self.references(&[of], &[2], &confidence.calibration))?
            .remove(0);
        let (root, a) = (self.roots(CovarianceKind::Plain)?.0, fit.position());
        let [first, second] =
            [2, 1].map(|back| held.rows[held.rows.len() - back].gradient(&a).dot(&root));
        let unit = &first / norm(&first);
        let along = second.dot(&unit);
        let shape = [norm(&first), along, norm(&(second - unit * along))];
        let center = [fit.value_of(&of[0])?, fit.value_of(&of[1])?];
        let end = |index| End {
            held: &held,
            direction: ellipse_point(index, points, shape).into(),
            level: critical_value,
        };
        let ends: Vec<End> = (0..points).map(end).collect();
        let point = |(End { direction, .. }, distance): (&End, f64)| {
            let still = |j: usize| direction[j] == 0.0 && distance.is_infinite();
            [0, 1].map(|j| if still(j) { center[j] } else { center[j] + distance * direction[j] })
        };
        let boundary: Vec<_> =
            ends.iter().zip(fit.reaches(&ends, confidence.kind)?).map(point).collect();
        Ok(Region { boundary: boundary.into(), center, critical_value, reference })
    }
}
