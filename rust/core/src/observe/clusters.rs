//! Clusters: the rows of each are summed, and the sums are the observations.

use std::sync::Arc;

use super::{RowMap, Scheme, Weights};
use crate::{
    error::{Result, require},
    model::Groups,
};

/// Weighted sums within clusters numbered from zero.
#[derive(Debug)]
pub(crate) struct Clusters {
    pub labels: Vec<usize>,
    count: usize,
    weights: Weights,
}

impl Clusters {
    /// Clusters from any labels, numbered in the labels' order. Those of no weight are left out.
    pub fn new(labels: &[usize], weights: &Weights) -> Self {
        let counted = |(row, label): (usize, &usize)| (weights.weight(row) > 0.0).then_some(*label);
        let (counted, last) = (labels.iter().enumerate().filter_map(counted), labels.iter().max());
        let (labels, count) = if let Some(&last) = last.filter(|last| **last < 4 * labels.len()) {
            // Labels that are nearly consecutive need no sorting.
            let (mut numbers, mut count) = (vec![0; last + 1], 0);
            counted.for_each(|label| numbers[label] = 1);
            numbers
                .iter_mut()
                .filter(|used| **used > 0)
                .for_each(|number| (*number, count) = (count, count + 1));
            (labels.iter().map(|label| numbers[*label]).collect(), count)
        } else {
            let mut distinct: Vec<usize> = counted.collect();
            distinct.sort_unstable();
            distinct.dedup();
            (
                labels.iter().map(|label| distinct.binary_search(label).unwrap_or(0)).collect(),
                distinct.len(),
            )
        };
        Self { labels, count, weights: weights.clone() }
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

    fn stages(&self) -> Option<(Groups<'_>, Option<Arc<dyn RowMap>>)> {
        let weights = self.weights.values.clone();
        Some((Groups { labels: &self.labels, weights, count: self.count }, None))
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let spread = |(row, &label): (usize, &usize)| self.weights.weight(row) * new[label];
        self.labels.iter().enumerate().map(spread).collect()
    }
}

impl Scheme {
    pub fn clustered(rows: Weights, labels: &[usize], moments: usize) -> Result<Self> {
        Self::of_clusters(rows.clone(), Clusters::new(labels, &rows), moments)
    }

    pub(super) fn of_clusters(rows: Weights, clusters: Clusters, moments: usize) -> Result<Self> {
        let count = clusters.count;
        require!(
            count > moments,
            "{count} clusters are too few for {moments} moments; there must be more clusters than moments. \
             In place of a dummy for each cluster, absorb their effects, as in 'y ~ x | unit'"
        );
        Ok(Self::mapped(rows, Arc::new(clusters)))
    }
}
