//! What an interval or region is asked to be.

use crate::{
    Calibration, Reference,
    distribution::check_alpha,
    error::{Result, require},
};

/// The statistic that an interval or region inverts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IntervalKind {
    /// The likelihood ratio.
    #[default]
    Lr,
    /// The Lagrange multiplier statistic, at the constrained fit.
    Lm,
    /// The J statistic, at the constrained fit.
    J,
    /// The normal approximation from the plain covariance.
    Wald,
}

/// What an interval or region is to be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Confidence {
    /// One minus the confidence level. Default 0.05.
    pub alpha: f64,
    /// The statistic to invert.
    pub kind: IntervalKind,
    /// Where the critical value comes from.
    pub calibration: Calibration,
    /// A critical value to use in place of the calibration's.
    pub critical_value: Option<f64>,
}

impl Default for Confidence {
    fn default() -> Self {
        Self::new(0.05)
    }
}

impl Confidence {
    /// Likelihood-ratio confidence of `1 - alpha`, by the chi-square calibration.
    pub fn new(alpha: f64) -> Self {
        Self {
            alpha,
            kind: IntervalKind::Lr,
            calibration: Calibration::ChiSquare,
            critical_value: None,
        }
    }

    /// The critical value of each of `count` statistics, with its reference distribution.
    pub(crate) fn levels(
        &self,
        count: usize,
        df: usize,
        references: impl FnOnce() -> Result<Vec<Reference>>,
    ) -> Result<Vec<(f64, Reference)>> {
        check_alpha(self.alpha)?;
        if let Some(value) = self.critical_value {
            require!(value > 0.0, "critical_value must be positive, not {value}");
            return Ok(vec![(value, Reference::chi_square(df)); count]);
        }
        require!(
            self.kind == IntervalKind::Lr || self.calibration.suits_any_statistic(),
            "the Bartlett, adjusted and bootstrap calibrations describe the likelihood ratio only; use the chi-square, F or small-sample one with this kind"
        );
        references()?
            .into_iter()
            .map(|reference| Ok((reference.critical_value(self.alpha)?, reference)))
            .collect()
    }
}
