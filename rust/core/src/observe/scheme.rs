//! A sampling scheme: which combinations of the rows count as observations, and what they are worth.

use std::sync::Arc;

use rand::Rng;

use super::{Mapped, Redraw, RowMap, Weights};
use crate::{
    error::{Result, input},
    model::Model,
    rows::{Source, Table},
};

/// Rows as observations. Each way of sampling is a constructor, in a file of its own.
#[derive(Clone, Debug)]
pub(crate) struct Scheme {
    /// The weights of the data's rows.
    pub rows: Weights,
    /// The weights of the observations.
    pub weights: Weights,
    /// From rows to observations, unless they are the same.
    pub map: Option<Arc<dyn RowMap>>,
    /// For two-way clusters, the sums over the other dimension and over the cells.
    pub crossed: Vec<Arc<dyn RowMap>>,
    /// The factor by which dependence between observations inflates the criterion.
    pub inflation: f64,
    pub overlap: Overlap,
    pub degrees: Degrees,
    pub bandwidth: Option<f64>,
    /// A wider bandwidth, if the one chosen from the data is too narrow to be trusted.
    pub advised_bandwidth: Option<f64>,
    pub resampling: Resampling,
    /// The rows in use, if they count as the observations although the map makes others.
    pub counted: Option<f64>,
}

/// The correlations that the map gives an observation with all others, itself included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overlap {
    pub sum: f64,
    pub squares: f64,
}

/// What the F calibration is. A scheme with one of its own uses it unless another is asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Degrees {
    /// From the observations less the parameters.
    Residual,
    /// Hotelling's `r v / (v - r + 1) F(r, v - r + 1)`, for a variance on `v` degrees of freedom.
    Hotelling(f64),
    /// `r F(r, v)`.
    Fixed(f64),
}

/// How a bootstrap draws the observations.
#[derive(Clone, Debug)]
pub(crate) enum Resampling {
    /// One by one, with replacement.
    Independent,
    /// Within the strata of a design, which have these numbers of pseudo-values.
    Stratified(Arc<[usize]>),
    /// Not at all, for this reason.
    Refused(&'static str),
}

impl Scheme {
    /// Rows that are independent observations as they stand.
    pub fn of_rows(weights: Weights) -> Self {
        Self {
            rows: weights.clone(),
            weights,
            map: None,
            crossed: Vec::new(),
            inflation: 1.0,
            overlap: Overlap { sum: 1.0, squares: 1.0 },
            degrees: Degrees::Residual,
            bandwidth: None,
            advised_bandwidth: None,
            resampling: Resampling::Independent,
            counted: None,
        }
    }

    /// Independent observations of equal weight, made from the rows by a map.
    pub fn mapped(rows: Weights, map: Arc<dyn RowMap>) -> Self {
        Self { weights: Weights::equal(map.rows()), map: Some(map), ..Self::of_rows(rows) }
    }

    /// Whether the observations are the rows themselves.
    pub fn keeps_rows(&self) -> bool {
        self.map.is_none()
    }

    /// Each row's observation, if those are sums of rows.
    pub fn groups(&self) -> Option<&[usize]> {
        self.map.as_ref()?.groups()
    }

    /// Whether the observations are independent of one another.
    pub fn is_independent(&self) -> bool {
        !matches!(self.resampling, Resampling::Refused(_))
    }

    /// Whether the observations are the pseudo-values of a design.
    pub fn is_surveyed(&self) -> bool {
        matches!(self.resampling, Resampling::Stratified(_))
    }

    /// Under a design, the map from its pseudo-values to those of a resample.
    pub fn redraw(&self, rng: &mut impl Rng) -> Option<Arc<dyn RowMap>> {
        let Resampling::Stratified(sizes) = &self.resampling else { return None };
        Some(Arc::new(Redraw::new(sizes, rng)))
    }

    /// The number of observations to report.
    pub fn nobs(&self) -> f64 {
        self.counted.unwrap_or(self.weights.total)
    }

    pub fn check_resampling(&self) -> Result<()> {
        match self.resampling {
            Resampling::Independent | Resampling::Stratified(_) => Ok(()),
            Resampling::Refused(reason) => Err(input!("{reason}")),
        }
    }

    /// The independent observations that the rows are worth, less the parameters fitted to them.
    pub fn residual_df(&self, params: usize) -> f64 {
        self.weights.total / self.inflation - params as f64
    }

    /// A model of the rows as one of the observations.
    pub fn model(&self, base: Arc<dyn Model>) -> Arc<dyn Model> {
        match &self.map {
            Some(map) => Arc::new(Mapped { base, map: map.clone() }),
            None => base,
        }
    }

    /// The same, in the form that is cheapest to evaluate.
    pub fn condensed(&self, base: Arc<dyn Model>) -> Result<Arc<dyn Model>> {
        match &self.map {
            Some(map) => Mapped { base, map: map.clone() }.condensed(),
            None => Ok(base),
        }
    }

    /// Moments of the rows as those of the observations, unless they are the same.
    pub fn table(&self, g: &dyn Source) -> Option<Table> {
        self.map.as_ref().map(|map| map.table(&Table::from_source(g)))
    }
}
