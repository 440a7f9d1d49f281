//! Models whose rows are fixed combinations of another's: clusters, smoothing, the adjusted row.

use std::sync::Arc;

use crate::{
    error::{Result, require},
    linalg::{Matrix, dot},
    model::{Model, Moments, Shape},
    rows::{Source, Table},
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
}

impl Smooth {
    /// Smoothing with this kernel, at a fixed bandwidth or, with `None`, at Andrews'.
    pub fn new(kernel: SmoothKernel, bandwidth: Option<f64>) -> Self {
        Self { kernel, bandwidth }
    }
}

/// A linear map from a column over the old rows to one over the new.
#[derive(Clone, Debug)]
pub(crate) enum RowMap {
    /// Weighted sums within clusters numbered from zero.
    Clusters { labels: Vec<usize>, count: usize, weights: Option<Arc<[f64]>> },
    /// A moving average over `2 reach + 1` rows, which loses `reach` rows at each end.
    Window { kernel: SmoothKernel, bandwidth: f64, reach: usize },
    /// The same rows and one more, with these coefficients.
    Append(Vec<f64>),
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

impl RowMap {
    /// Clusters from any labels, numbered in the labels' order. Those of no weight are left out.
    pub fn clusters(labels: &[usize], weights: Option<Arc<[f64]>>) -> Self {
        let counted = |(row, label): (usize, &usize)| {
            weights.as_ref().is_none_or(|weights| weights[row] > 0.0).then_some(*label)
        };
        let mut distinct: Vec<usize> = labels.iter().enumerate().filter_map(counted).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let labels =
            labels.iter().map(|label| distinct.binary_search(label).unwrap_or(0)).collect();
        Self::Clusters { labels, count: distinct.len(), weights }
    }

    /// The window, and the factor by which it inflates the statistic.
    pub fn window(
        kernel: SmoothKernel,
        bandwidth: f64,
        rows: usize,
        moments: usize,
    ) -> Result<(Self, f64)> {
        require!(
            bandwidth.is_finite() && bandwidth > 0.0,
            "the bandwidth must be positive, not {bandwidth}"
        );
        let (reach, inflation) = match kernel {
            SmoothKernel::Truncated => (bandwidth.floor(), 2.0 * bandwidth),
            SmoothKernel::Bartlett => (bandwidth.ceil() - 1.0, 1.5 * bandwidth),
        };
        require!(
            rows as f64 - 2.0 * reach > (moments as f64).max(inflation),
            "a bandwidth of {bandwidth:.4} is too wide for {rows} rows and {moments} moments; choose a smaller one"
        );
        // A window of one row smooths nothing, so there is nothing to correct for.
        let inflation = if reach == 0.0 { 1.0 } else { inflation };
        Ok((Self::Window { kernel, bandwidth, reach: reach as usize }, inflation))
    }

    /// Adjusted EL's extra row, `-max(1, ln(n) / 2)` times the mean.
    pub fn adjustment(rows: usize, weights: Option<&[f64]>, total: f64) -> Self {
        let factor = -(0.5 * total.ln()).max(1.0) / total;
        Self::Append(
            (0..rows).map(|row| factor * weights.map_or(1.0, |weights| weights[row])).collect(),
        )
    }

    pub fn rows(&self, old: usize) -> usize {
        match self {
            Self::Clusters { count, .. } => *count,
            Self::Window { reach, .. } => old - 2 * reach,
            Self::Append(_) => old + 1,
        }
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        match *self {
            Self::Clusters { ref labels, ref weights, .. } => {
                for (row, (&label, value)) in labels.iter().zip(old).enumerate() {
                    let weight = weights.as_ref().map_or(1.0, |weights| weights[row]);
                    if weight > 0.0 {
                        new[label] += weight * value;
                    }
                }
            }
            Self::Window { kernel, bandwidth, reach } => {
                new.copy_from_slice(&moving_sums(old, 2 * reach + 1));
                let mut total = (2 * reach + 1) as f64;
                if kernel == SmoothKernel::Bartlett && reach > 0 {
                    // b - |s| is a flat part of height b - m, plus a triangle: two boxes in turn.
                    let flat = bandwidth - reach as f64;
                    let triangle = moving_sums(&moving_sums(old, reach), reach);
                    new.iter_mut()
                        .zip(&triangle[1..])
                        .for_each(|(sum, peak)| *sum = flat * *sum + peak);
                    total = flat * total + (reach * reach) as f64;
                }
                new.iter_mut().for_each(|sum| *sum /= total);
            }
            Self::Append(ref coefficients) => {
                // A row of no weight need not be defined.
                for ((new, old), coefficient) in new.iter_mut().zip(old).zip(coefficients) {
                    *new = if *coefficient == 0.0 { 0.0 } else { *old };
                }
                new[old.len()] = dot(coefficients, &new[..old.len()]);
            }
        }
    }

    /// The transposed map.
    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        match self {
            Self::Clusters { labels, weights, .. } => {
                let weight = |row: usize| weights.as_ref().map_or(1.0, |weights| weights[row]);
                labels.iter().enumerate().map(|(row, &label)| weight(row) * new[label]).collect()
            }
            Self::Window { reach, .. } => {
                let margin = vec![0.0; 2 * reach];
                let mut old = vec![0.0; new.len() + 2 * reach];
                self.apply(&[&margin, new, &margin].concat(), &mut old);
                old
            }
            Self::Append(coefficients) => {
                let last = new[coefficients.len()];
                coefficients
                    .iter()
                    .zip(new)
                    .map(|(coefficient, value)| value + coefficient * last)
                    .collect()
            }
        }
    }

    pub fn table(&self, old: &Table) -> Table {
        let mut new = Table::zeros(self.rows(old.rows()), old.width());
        (0..old.width()).for_each(|j| self.apply(old.column(j), new.column_mut(j)));
        new
    }
}

pub(crate) struct Mapped {
    pub base: Arc<dyn Model>,
    pub map: RowMap,
}

impl Model for Mapped {
    fn shape(&self) -> Shape {
        let shape = self.base.shape();
        Shape { rows: self.map.rows(shape.rows), ..shape }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let base = self.base.at(theta)?;
        let values = Arc::new(self.map.table(&*base.values()?));
        Ok(Box::new(MappedRows { base, map: &self.map, values }))
    }

    fn is_parallel(&self) -> bool {
        self.base.is_parallel()
    }
}

struct MappedRows<'a> {
    base: Box<dyn Moments + 'a>,
    map: &'a RowMap,
    values: Arc<Table>,
}

impl Moments for MappedRows<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.map.table(&self.base.slopes(lambda)?))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        self.base.derivatives(lambda, &self.map.pull_back(scores))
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
                let map = RowMap::window(kernel, bandwidth, old.len(), 1).unwrap().0;
                let mut new = vec![0.0; map.rows(old.len())];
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
                assert!((dot(&map.pull_back(&new), &old) - dot(&new, &new)).abs() < 1e-12);
            }
        }
    }
}
