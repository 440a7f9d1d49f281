//! Clusters: the rows of each are summed, and the sums are the observations.

use std::sync::Arc;

use super::{RowMap, Scheme, Weights};
use crate::error::{Result, require};

/// Weighted sums within clusters numbered from zero.
#[derive(Debug)]
pub(crate) struct Clusters {
    labels: Vec<usize>,
    count: usize,
    weights: Weights,
}

impl Clusters {
    /// Clusters from any labels, numbered in the labels' order. Those of no weight are left out.
    fn new(labels: &[usize], weights: &Weights) -> Self {
        let counted = |(row, label): (usize, &usize)| (weights.weight(row) > 0.0).then_some(*label);
        let mut distinct: Vec<usize> = labels.iter().enumerate().filter_map(counted).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let labels =
            labels.iter().map(|label| distinct.binary_search(label).unwrap_or(0)).collect();
        Self { labels, count: distinct.len(), weights: weights.clone() }
    }
}

impl RowMap for Clusters {
    fn rows(&self) -> usize {
        self.count
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        for (row, (&label, value)) in self.labels.iter().zip(old).enumerate() {
            let weight = self.weights.weight(row);
            if weight > 0.0 {
                new[label] += weight * value;
            }
        }
    }

    fn groups(&self) -> Option<&[usize]> {
        Some(&self.labels)
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let spread = |(row, &label): (usize, &usize)| self.weights.weight(row) * new[label];
        self.labels.iter().enumerate().map(spread).collect()
    }
}

impl Scheme {
    pub fn clustered(rows: Weights, labels: &[usize], moments: usize) -> Result<Self> {
        let clusters = Clusters::new(labels, &rows);
        let count = clusters.count;
        require!(
            count > moments,
            "{count} clusters are too few for {moments} moments; there must be more clusters than moments"
        );
        Ok(Self::mapped(rows, Arc::new(clusters)))
    }
}
