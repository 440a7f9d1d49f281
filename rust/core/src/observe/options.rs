//! The choices that every model shares.

use ndarray::Array1;

use super::{Chosen, Scheme, Smooth, Weights};
use crate::{
    Control, Method,
    error::{Result, require},
};

/// How a model is fitted. Start from [`Options::default`] and set the fields that differ.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The criterion. Default: empirical likelihood.
    pub method: Method,
    /// Row weights, rescaled to sum to the number of observations. They are not a survey design.
    pub weights: Option<Array1<f64>>,
    /// Counts, which equal repeated rows.
    pub freq_weights: Option<Array1<f64>>,
    /// A label for each row. Moments are summed within each cluster, and the clusters, in the
    /// order of their labels, become the observations.
    pub clusters: Option<Vec<usize>>,
    /// Labels of a second dimension of clusters. The one with more clusters gives the observations,
    /// and statistics are rescaled for the other.
    pub second_clusters: Option<Vec<usize>>,
    /// Smoothing for rows that form a time series.
    pub smooth: Option<Smooth>,
    /// Positions of moments to leave out.
    pub drop_moments: Vec<usize>,
    /// Limits and tolerances.
    pub control: Control,
}

impl Options {
    /// Checks the options against the number of rows, and returns the rows' weights.
    pub(crate) fn row_weights(&self, rows: usize) -> Result<Weights> {
        self.control.validate()?;
        require!(
            self.clusters.is_some() || self.second_clusters.is_none(),
            "second_clusters needs clusters too"
        );
        for clusters in self.clusters.iter().chain(&self.second_clusters) {
            require!(
                clusters.len() == rows,
                "clusters has {} labels, but the data have {rows} rows",
                clusters.len()
            );
        }
        require!(
            self.smooth.is_none()
                || (self.clusters.is_none()
                    && self.weights.is_none()
                    && self.freq_weights.is_none()),
            "smooth cannot be combined with clusters, weights or freq_weights: it needs one equally weighted row for each period"
        );
        Weights::new(rows, self.weights.as_ref(), self.freq_weights.as_ref())
    }

    /// The positions of the moments that stay in use.
    pub(crate) fn kept_moments(&self, moments: usize) -> Result<Vec<usize>> {
        for dropped in &self.drop_moments {
            require!(
                *dropped < moments,
                "drop_moments names moment {dropped}, but the model has {moments}, counted from 0"
            );
        }
        Ok((0..moments).filter(|j| !self.drop_moments.contains(j)).collect())
    }

    /// The scheme asked for, of rows with these weights. `choose` gives a bandwidth that was left
    /// to the data.
    pub(crate) fn scheme(
        &self,
        rows: Weights,
        moments: usize,
        choose: impl FnOnce(Smooth) -> Result<Chosen>,
    ) -> Result<Scheme> {
        if let Some(smooth) = self.smooth {
            let given = |bandwidth| Ok(Chosen { bandwidth, advised: None });
            Scheme::smoothed(
                rows,
                smooth,
                smooth.bandwidth.map_or_else(|| choose(smooth), given)?,
                moments,
            )
        } else if let (Some(first), Some(second)) = (&self.clusters, &self.second_clusters) {
            Scheme::two_way(rows, first, second, moments)
        } else if let Some(labels) = &self.clusters {
            Scheme::clustered(rows, labels, moments)
        } else {
            Ok(Scheme::of_rows(rows))
        }
    }
}

/// Refuses a sample with no more observations than moments: zero cannot be inside its hull.
pub(crate) fn check_enough(weights: &Weights, moments: usize, what: &str) -> Result<()> {
    let count = weights.total;
    require!(
        count > moments as f64,
        "too few rows: {count} for {moments} {what}; there must be more rows than {what}"
    );
    Ok(())
}
