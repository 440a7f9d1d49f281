//! Smoothing: moving averages of a time series are the observations.

use std::sync::Arc;

use super::{Degrees, Overlap, Resampling, RowMap, Scheme, Weights};
use crate::{
    error::{Result, require},
    linalg::dot,
};

/// The weights with which neighbouring rows are averaged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SmoothKernel {
    /// Equal weights up to the bandwidth.
    #[default]
    Truncated,
    /// Weights that fall in a straight line to zero at the bandwidth.
    Bartlett,
}

/// Smoothing of the moments over time, for serially dependent rows.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Smooth {
    /// The shape of the window.
    pub kernel: SmoothKernel,
    /// The bandwidth in rows; `None` chooses it by Andrews' rule.
    pub bandwidth: Option<f64>,
    /// Whether this is [`Self::automatic`].
    pub(crate) automatic: bool,
}

impl Smooth {
    /// Smoothing with this kernel, at a fixed bandwidth or, with `None`, at Andrews'.
    pub fn new(kernel: SmoothKernel, bandwidth: Option<f64>) -> Self {
        Self { kernel, bandwidth, automatic: false }
    }

    /// Smoothing whose tests hold their level: Bartlett weights at a bandwidth that follows the
    /// moments' persistence, and statistics that allow for the rows that it costs. Test with
    /// [`Fit::calibration`](crate::Fit::calibration).
    pub fn automatic() -> Self {
        Self { kernel: SmoothKernel::Bartlett, bandwidth: None, automatic: true }
    }
}

/// A bandwidth chosen from the data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chosen {
    pub bandwidth: f64,
    /// The automatic one, if this falls so far short of it that tests cannot be trusted.
    pub advised: Option<f64>,
}

/// A moving average over `2 reach + 1` rows, which loses `reach` rows at each end.
#[derive(Debug)]
struct Window {
    kernel: SmoothKernel,
    bandwidth: f64,
    reach: usize,
    rows: usize,
}

/// Sums of every `width` neighbours, in linear time. Each is the tail of one run of `width` values
/// plus the head of the next, so nothing is subtracted and an outlier cannot spoil other windows.
fn moving_sums(values: &[f64], width: usize) -> Vec<f64> {
    let mut sums = values.to_vec();
    for run in sums.chunks_mut(width) {
        (1..run.len()).rev().for_each(|i| run[i - 1] += run[i]);
    }
    sums.truncate(values.len() + 1 - width);
    for (run, next) in sums.chunks_mut(width).zip(values.chunks(width).skip(1)) {
        let mut head = 0.0;
        for (sum, value) in run.iter_mut().skip(1).zip(next) {
            head += value;
            *sum += head;
        }
    }
    sums
}

impl RowMap for Window {
    fn rows(&self) -> usize {
        self.rows
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        let Self { kernel, bandwidth, reach, .. } = *self;
        new.copy_from_slice(&moving_sums(old, 2 * reach + 1));
        let mut total = (2 * reach + 1) as f64;
        if kernel == SmoothKernel::Bartlett && reach > 0 {
            // b - |s| is a flat part of height b - m, plus a triangle: two boxes in turn.
            let flat = bandwidth - reach as f64;
            let triangle = moving_sums(&moving_sums(old, reach), reach);
            new.iter_mut().zip(&triangle[1..]).for_each(|(sum, peak)| *sum = flat * *sum + peak);
            total = flat * total + (reach * reach) as f64;
        }
        new.iter_mut().for_each(|sum| *sum /= total);
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let margin = vec![0.0; 2 * self.reach];
        let mut old = vec![0.0; new.len() + 2 * self.reach];
        self.apply(&[&margin, new, &margin].concat(), &mut old);
        old
    }
}

impl Window {
    /// The autocorrelations of the weights, from the window applied twice to one impulse.
    fn overlap(&self) -> Overlap {
        let own = Self { rows: 2 * self.reach + 1, ..*self };
        let products = own.pull_back(&Self { rows: 1, ..*self }.pull_back(&[1.0]));
        let peak = products[2 * self.reach];
        Overlap { sum: peak.recip(), squares: dot(&products, &products) / (peak * peak) }
    }
}

impl Scheme {
    pub fn smoothed(
        rows: Weights,
        Smooth { kernel, automatic, .. }: Smooth,
        Chosen { bandwidth, advised }: Chosen,
        moments: usize,
    ) -> Result<Self> {
        require!(
            bandwidth.is_finite() && bandwidth > 0.0,
            "the bandwidth must be positive, not {bandwidth}"
        );
        let (reach, inflation) = match kernel {
            SmoothKernel::Truncated => (bandwidth.floor(), 2.0 * bandwidth),
            SmoothKernel::Bartlett => (bandwidth.ceil() - 1.0, 1.5 * bandwidth),
        };
        let left = rows.rows as f64 - 2.0 * reach;
        require!(
            left > (moments as f64).max(inflation),
            "a bandwidth of {bandwidth:.4} is too wide for {} rows and {moments} moments; choose a smaller one",
            rows.rows
        );
        let window = Window { kernel, bandwidth, reach: reach as usize, rows: left as usize };
        let overlap = window.overlap();
        let mut scheme = Self {
            bandwidth: Some(bandwidth),
            advised_bandwidth: advised,
            overlap,
            ..Self::mapped(rows, Arc::new(window))
        };
        if automatic {
            // The bias of a variance about the mean, and that variance's degrees of freedom.
            scheme.inflation = overlap.sum / (1.0 - overlap.sum / left);
            scheme.degrees = Degrees::Hotelling(left / overlap.squares - 1.0);
        } else if reach > 0.0 {
            scheme.inflation = inflation;
        }
        // A window of one row smooths nothing, and leaves the rows independent.
        if reach == 0.0 {
            return Ok(scheme);
        }
        let resampling = Resampling::Refused(
            "smoothed rows depend on their neighbours, so the bootstrap and the Bartlett factor do not apply; \
             use another calibration, or pass blocks of consecutive rows as clusters",
        );
        Ok(Self { resampling, ..scheme })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_match_their_weights_and_their_transposes() {
        let old: Vec<f64> = (0..41).map(|i| f64::from(i * i).sin()).collect();
        for kernel in [SmoothKernel::Truncated, SmoothKernel::Bartlett] {
            for bandwidth in [0.6, 1.0, 1.5, 3.0, 4.7] {
                let (smooth, chosen) =
                    (Smooth::new(kernel, None), Chosen { bandwidth, advised: None });
                let scheme =
                    Scheme::smoothed(Weights::equal(old.len()), smooth, chosen, 1).unwrap();
                let map = scheme.map.unwrap();
                let mut new = vec![0.0; map.rows()];
                map.apply(&old, &mut new);
                let reach = (old.len() - new.len()) / 2;
                let weight = |at: usize| match kernel {
                    SmoothKernel::Truncated => 1.0,
                    SmoothKernel::Bartlett => 1.0 - at.abs_diff(reach) as f64 / bandwidth,
                };
                let weights: Vec<f64> = (0..=2 * reach).map(weight).collect();
                for (smoothed, window) in new.iter().zip(old.windows(weights.len())) {
                    assert!(
                        (smoothed - dot(window, &weights) / weights.iter().sum::<f64>()).abs()
                            < 1e-14
                    );
                }
                let lagged = |lag: usize| dot(&weights, &weights[lag..]) / dot(&weights, &weights);
                let squares: f64 = (0..weights.len()).map(|lag| 2.0 * lagged(lag).powi(2)).sum();
                assert!((scheme.overlap.squares - (squares - 1.0)).abs() < 1e-12);
                assert!((dot(&map.pull_back(&new), &old) - dot(&new, &new)).abs() < 1e-12);
            }
        }
    }
}
