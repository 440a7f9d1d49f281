//! The choice of calibration, and the one place where it is acted on.

use super::Reference;
use crate::{
    Draws,
    error::Result,
    observe::{Degrees, Scheme},
};

/// How a statistic becomes a p-value or a critical value.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Calibration {
    /// The chi-square limit.
    #[default]
    ChiSquare,
    /// `r (n - 1) / (n - k)` times `F(r, n - k)`, for `r` restrictions on `k` parameters; or the
    /// sampling scheme's own F distribution, if it has one.
    F,
    /// The chi-square times a factor: `1 + a / n` from the third and fourth moments for an EL
    /// test of a point, and otherwise the mean of the bootstrap statistics over `r`.
    Bartlett(Draws),
    /// The chi-square, after adding one row that keeps zero inside the hull.
    Adjusted,
    /// Resampled observations, tested at the original estimate.
    Bootstrap(Draws),
    /// A multiple of an F distribution whose degrees of freedom count the rows or clusters that
    /// carry the hypothesis, after Bell and McCaffrey (2002). It needs no draws.
    SmallSample,
}

/// Statistics that need reference distributions. Each method gives one for each of them, or
/// refuses with the reason.
pub(crate) trait Statistics {
    /// Their degrees of freedom.
    fn dfs(&self) -> &[usize];

    fn f(&self) -> Result<Vec<Reference>>;

    fn small_sample(&self) -> Result<Vec<Reference>>;

    fn bootstrap(&self, draws: &Draws) -> Result<Vec<Reference>>;

    fn bartlett(&self, draws: &Draws) -> Result<Vec<Reference>> {
        Ok(self.bootstrap(draws)?.into_iter().map(Reference::matching_mean).collect())
    }

    fn chi_square(&self) -> Vec<Reference> {
        self.dfs().iter().map(|&df| Reference::chi_square(df)).collect()
    }
}

impl Calibration {
    /// The one that a scheme calls for when no other is asked for.
    pub(crate) fn own(scheme: &Scheme) -> Self {
        if scheme.degrees == Degrees::Residual { Self::ChiSquare } else { Self::F }
    }

    /// The distribution of each statistic. Every p-value and critical value comes through here.
    pub(crate) fn references(&self, of: &dyn Statistics) -> Result<Vec<Reference>> {
        match self {
            Self::ChiSquare | Self::Adjusted => Ok(of.chi_square()),
            Self::F => of.f(),
            Self::SmallSample => of.small_sample(),
            Self::Bartlett(draws) => of.bartlett(draws),
            Self::Bootstrap(draws) => of.bootstrap(draws),
        }
    }

    /// Whether the statistic itself is computed with one more row.
    pub(crate) fn adds_row(&self) -> bool {
        matches!(self, Self::Adjusted)
    }

    /// Whether the distribution holds for the Wald, LM and J statistics too.
    pub(crate) fn suits_any_statistic(&self) -> bool {
        match self {
            Self::ChiSquare | Self::F | Self::SmallSample => true,
            Self::Bartlett(_) | Self::Adjusted | Self::Bootstrap(_) => false,
        }
    }
}
