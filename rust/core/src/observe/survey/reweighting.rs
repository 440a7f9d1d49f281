//! Weights that were found, and how well they balance.

use std::sync::Arc;

use ndarray::{Array1, Array2};

use super::{Aim, Balance};
use crate::rows::Source;

#[derive(Debug)]
pub(crate) struct Solved {
    /// The weights before, with zero in rows that are left out.
    pub base: Vec<f64>,
    /// What they are multiplied by.
    pub factors: Vec<f64>,
    /// The means that were reached.
    pub center: Vec<f64>,
}

/// The weights that a [`Balance`] asked for. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Reweighting {
    pub(crate) balance: Balance,
    pub(crate) solved: Arc<Solved>,
    /// Whether the means are further moments, in place of conditions that set the weights.
    pub(crate) appended: bool,
    /// Whether a model allows for the weights to first order only, and so keeps its own moments.
    pub(crate) first_order: bool,
}

/// A column's weighted mean and variance; of zeros and ones, that is `p (1 - p)`.
fn moments(column: &[f64], weights: &[f64]) -> [f64; 2] {
    let sum = |term: &dyn Fn(f64, f64) -> f64| {
        column.iter().zip(weights).map(|(x, w)| term(*x, *w)).sum::<f64>()
    };
    let total = sum(&|_, w| w);
    let mean = sum(&|x, w| w * x) / total;
    let binary = column.iter().all(|x| *x == 0.0 || *x == 1.0);
    let lost = if binary { 0.0 } else { sum(&|_, w| w * w) / total };
    [mean, sum(&|x, w| w * (x - mean).powi(2)) / (total - lost)]
}

impl Reweighting {
    /// Each row's weight. A group that was moved has the total of the rows that it was moved to.
    pub fn weights(&self) -> Array1<f64> {
        self.solved.base.iter().zip(&self.solved.factors).map(|(a, b)| a * b).collect()
    }

    fn groups(&self) -> Vec<Option<bool>> {
        match *self.balance.aim {
            Aim::Targets(_) => vec![None],
            Aim::Groups { .. } => vec![Some(false), Some(true)],
        }
    }

    /// Kish's effective sizes: of the controls and the treated, or of the whole sample.
    pub fn effective_sizes(&self) -> Vec<f64> {
        let weights = self.weights().to_vec();
        let size = |group| {
            let own = Array1::from(self.balance.aim.within(group, &weights));
            own.sum().powi(2) / own.dot(&own)
        };
        self.groups().into_iter().map(size).collect()
    }

    /// For each column, the standardised difference before and after: the treated less the
    /// controls, or the sample less its target, over the focal group's standard deviation.
    pub fn differences(&self) -> Array2<f64> {
        let (Balance { x, aim, .. }, Solved { base, center, .. }) = (&self.balance, &*self.solved);
        let by_group = |weights: &[f64]| -> Vec<Vec<f64>> {
            self.groups().into_iter().map(|group| aim.within(group, weights)).collect()
        };
        let weights = [by_group(base), by_group(&self.weights().to_vec())];
        let row = |j: usize| {
            let [before, after] = weights.each_ref().map(|groups| {
                groups.iter().map(|own| moments(x.column(j), own)).collect::<Vec<_>>()
            });
            let pooled = before.iter().map(|own| own[1]).sum::<f64>() / before.len() as f64;
            let own = aim.focal().map(|treated| before[usize::from(treated)][1]);
            // A column that is constant in the focal group is measured by both.
            let spread = own.filter(|own| *own > 1e-20 * pooled).unwrap_or(pooled).sqrt();
            [before, after].map(|groups| match groups[..] {
                _ if spread == 0.0 => 0.0,
                [control, treated] => (treated[0] - control[0]) / spread,
                _ => (groups[0][0] - center[j]) / spread,
            })
        };
        (0..x.width()).map(row).collect::<Vec<_>>().into()
    }
}
