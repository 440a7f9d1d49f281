//! The choices that every model shares.

use ndarray::Array1;

use super::{Chosen, Design, DesignSize, Reweighting, Sampling, Scheme, Smooth, Weights};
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
    /// How the rows were sampled. It excludes weights, counts, clusters and smoothing.
    pub design: Option<Design>,
    /// Balancing weights or known means, which tests then allow for.
    pub reweighting: Option<Reweighting>,
    /// If the model's data are only some rows of the design or reweighting, which. The others keep
    /// their PSUs, with moments of zero.
    pub domain: Option<Vec<bool>>,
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
        if !self.covers_more_rows() {
            require!(
                self.domain.is_none(),
                "a domain needs a design; without one, pass only its rows"
            );
            let Some(known) = &self.reweighting else { return self.given_weights(rows) };
            require!(
                self.second_clusters.is_none(),
                "known means cannot be combined with two-way clusters; cluster one way"
            );
            let given = self.given_weights(rows)?;
            let factors = &known.solved.factors;
            require!(
                factors.len() == rows,
                "the known columns have {} rows, but the data {rows}",
                factors.len()
            );
            let own = |row: usize| {
                factors[row] * given.weight(row) / given.count(row).max(f64::MIN_POSITIVE)
            };
            return Weights::new(
                rows,
                Some(&(0..rows).map(own).collect()),
                self.freq_weights.as_ref(),
            );
        }
        require!(
            self.weights.is_none()
                && self.freq_weights.is_none()
                && self.clusters.is_none()
                && self.smooth.is_none(),
            "a design, or a result of balancing, holds all that is needed of the sampling, so it cannot be combined with weights, freq_weights, counts of trials, clusters or smooth; give clusters as the design's psu"
        );
        Weights::new(rows, Some(&self.sampling().weights(rows)?), None)
    }

    fn given_weights(&self, rows: usize) -> Result<Weights> {
        Weights::new(rows, self.weights.as_ref(), self.freq_weights.as_ref())
    }

    /// Whether a design or balancing weights set the scheme, and so may have rows beyond the model's.
    fn covers_more_rows(&self) -> bool {
        self.design.is_some() || self.reweighting.as_ref().is_some_and(|own| !own.appended)
    }

    pub(crate) fn sampling(&self) -> Sampling<'_> {
        let (design, reweighting) = (self.design.as_ref(), self.reweighting.as_ref());
        Sampling { design, reweighting, domain: self.domain.as_deref() }
    }

    /// The degrees of freedom, strata and PSUs of the design, if there is one.
    pub fn design_size(&self) -> Result<Option<DesignSize>> {
        if self.design.is_none() { Ok(None) } else { self.sampling().size() }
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
        self.linearised(&self.stacked_scheme(rows, moments, choose)?)
    }

    /// From the scheme of a model that is stacked with the conditions of any reweighting, that of
    /// the model alone.
    pub(crate) fn linearised(&self, stacked: &Scheme) -> Result<Scheme> {
        if self.reweighting.is_none() {
            return Ok(stacked.clone());
        }
        let rows = self.row_weights(stacked.rows.rows)?;
        self.sampling().linearised(stacked.clone(), rows, &self.control)
    }

    /// The scheme of a model that is stacked with the conditions of any reweighting.
    pub(crate) fn stacked_scheme(
        &self,
        rows: Weights,
        moments: usize,
        choose: impl FnOnce(Smooth) -> Result<Chosen>,
    ) -> Result<Scheme> {
        if self.covers_more_rows() {
            return self.sampling().scheme(rows);
        }
        let rows = if self.reweighting.is_some() { self.given_weights(rows.rows)? } else { rows };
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
