//! One group's likelihood ratio for its mean, also where its rows have no spread.

use crate::{error::Result, estimators::scalar, linalg::dot};

/// Golden-section steps that leave a rounding error of the interval searched.
const STEPS: usize = 64;
/// Sweeps over pairs of groups stop when one gains less than this share.
const SETTLED: f64 = 1e-12;

/// Each entry holds a response, its denominator and its weight.
#[derive(Debug)]
pub(super) struct Curve {
    pub estimate: f64,
    rows: Vec<[f64; 3]>,
    /// If the rows have no spread, the points of no weight that may take some mass.
    bounds: Vec<[f64; 3]>,
    /// The mean cannot pass these.
    range: [f64; 2],
}

impl Curve {
    pub fn new(estimate: f64, rows: Vec<[f64; 3]>, bounds: Vec<[f64; 3]>) -> Self {
        let ratios = rows.iter().chain(&bounds).map(|[y, x, _]| y / x);
        let range =
            ratios.fold([estimate; 2], |[low, high], ratio| [low.min(ratio), high.max(ratio)]);
        Self { estimate, rows, bounds, range }
    }

    /// The standard error from the rows, which is 0 if they have no spread.
    pub fn standard_error(&self) -> f64 {
        let base: f64 = self.rows.iter().map(|[_, x, weight]| weight * x).sum();
        let square = |[y, x, weight]: &[f64; 3]| weight * ((y - self.estimate * x) / base).powi(2);
        if self.bounds.is_empty() { self.rows.iter().map(square).sum::<f64>().sqrt() } else { 0.0 }
    }

    /// A distance over which the statistic changes appreciably.
    pub fn step(&self) -> f64 {
        let moved = |[y, x, _]: &[f64; 3]| (y - self.estimate * x).abs();
        let base: f64 = self.rows.iter().map(|[_, x, weight]| weight * x).sum();
        self.standard_error().max(self.bounds.iter().map(moved).fold(0.0, f64::max) / base)
    }

    pub fn statistic(&self, mean: f64) -> f64 {
        let gap = mean - self.estimate;
        if gap.abs() <= 1e-15 * self.estimate.abs() {
            return 0.0;
        }
        // Signed so that the rows' moments sum to less than 0, and the multiplier is positive.
        let g = |[y, x, _]: &[f64; 3]| (y - mean * x) * gap.signum();
        let most = self.rows.iter().chain(&self.bounds).map(g).fold(0.0, f64::max);
        if most <= 0.0 {
            return f64::INFINITY;
        }
        // The multiplier, as a share of the way to its pole. With no spread it goes all the way.
        let (mut share, mut low, mut high) = (f64::from(!self.bounds.is_empty()), 0.0, 1.0);
        for _ in 0..if self.bounds.is_empty() { 200 } else { 0 } {
            let (mut slope, mut bend) = (0.0, 0.0);
            for row in &self.rows {
                let term = g(row) / (most - share * g(row));
                (slope, bend) = (slope - row[2] * term, bend + row[2] * term * term);
            }
            if slope * slope <= 1e-18 * bend || low + f64::EPSILON >= high {
                break;
            }
            if slope > 0.0 {
                low = share
            } else {
                high = share
            }
            let next = share + slope / bend;
            share = if next > low && next < high { next } else { f64::midpoint(low, high) };
        }
        2.0 * self.rows.iter().map(|row| row[2] * (-share * g(row) / most).ln_1p()).sum::<f64>()
    }
}

/// The least sum of the statistics at `start + t direction`, and that `t`.
pub(super) fn on_line(
    curves: &[&Curve],
    start: &[f64],
    direction: &[f64],
) -> Result<scalar::Probe> {
    let sum = |t: f64, exact: Option<usize>| -> f64 {
        let others = (0..curves.len()).filter(|j| Some(*j) != exact);
        others.map(|j| curves[j].statistic(start[j] + t * direction[j])).sum()
    };
    let (mut best, mut between, mut within) = (
        (0.0, f64::INFINITY),
        [f64::INFINITY, f64::NEG_INFINITY],
        [f64::NEG_INFINITY, f64::INFINITY],
    );
    for (j, curve) in curves.iter().enumerate().filter(|(j, _)| direction[*j] != 0.0) {
        let [own, a, b] = [curve.estimate, curve.range[0], curve.range[1]]
            .map(|mean| (mean - start[j]) / direction[j]);
        between = [between[0].min(own), between[1].max(own)];
        within = [within[0].max(a.min(b)), within[1].min(a.max(b))];
        // A group with no spread has a corner at its estimate.
        let value = sum(own, Some(j));
        if value < best.1 {
            best = (own, value);
        }
    }
    let (low, high) = (between[0].max(within[0]), between[1].min(within[1]));
    if low < high {
        let inner = scalar::minimum(|t| Ok(sum(t, None)), (low, high), STEPS)?;
        best = if inner.1 < best.1 { inner } else { best };
    }
    Ok(best)
}

/// The least sum of the statistics where `weights' means = total`, and those means. With one
/// constraint, a point that no pair of groups can improve on is the minimum.
pub(super) fn on_plane(curves: &[&Curve], weights: &[f64], total: f64) -> Result<(f64, Vec<f64>)> {
    let mut means: Vec<f64> = curves.iter().map(|curve| curve.estimate).collect();
    let gap = total - dot(weights, &means);
    let room = |(curve, weight): (&&Curve, &f64)| {
        let (end, most) =
            (curve.range[usize::from(gap * weight > 0.0)], 2.0 * (gap / weight).abs());
        (end - curve.estimate).clamp(-most, most)
    };
    let rooms: Vec<f64> = curves.iter().zip(weights).map(room).collect();
    let share = if gap == 0.0 { 0.0 } else { gap / dot(weights, &rooms) };
    if !(0.0..1.0).contains(&share) {
        return Ok((f64::INFINITY, means));
    }
    means.iter_mut().zip(rooms).for_each(|(mean, room)| *mean += share * room);
    let mut value = f64::INFINITY;
    for _ in 0..500 {
        for (i, j) in (0..curves.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let direction = [weights[j], -weights[i]];
            let (t, _) = on_line(&[curves[i], curves[j]], &[means[i], means[j]], &direction)?;
            for (at, step) in [i, j].into_iter().zip(direction) {
                let [low, high] = curves[at].range;
                means[at] = (means[at] + t * step).clamp(low, high);
            }
        }
        let next = curves.iter().zip(&means).map(|(curve, mean)| curve.statistic(*mean)).sum();
        if std::mem::replace(&mut value, next) - next <= SETTLED * (1.0 + next) {
            return Ok((value, means));
        }
    }
    Ok((f64::NAN, means))
}
