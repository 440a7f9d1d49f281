//! The small-sample calibration: the two steps by which Bell and McCaffrey (2002) and Pustejovsky
//! and Tipton (2018) repair a Wald test, applied to the likelihood ratio.

use super::Reference;
use crate::{
    linalg::{Cholesky, congruence},
    model::Tally,
    observe::Scheme,
};

/// What a statistic's sample is worth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Correction {
    /// The sandwich variance as a share of its estimate without bias.
    pub scale: f64,
    /// The degrees of freedom of that estimate.
    pub df: f64,
}

impl Correction {
    pub fn from_tally(Tally { plain, corrected, spread }: &Tally) -> Self {
        let (whitener, r) =
            (Cholesky::new(corrected.view(), Cholesky::NOISE).whitener(), plain.nrows());
        Self {
            scale: congruence(plain.view(), &whitener).diag().sum() / whitener.ncols() as f64,
            df: (r * (r + 1)) as f64 / spread,
        }
    }

    /// The worst that it can be for `r` restrictions, if no observation has more leverage than this.
    pub fn worst(leverage: f64, r: usize) -> Self {
        let rest = (1.0 - leverage).max(0.0);
        Self { scale: rest, df: 0.5 * (r + 1) as f64 * rest / leverage }
    }

    /// That of a mean whose clusters hold these shares of the rows. Where they are equal it is
    /// Hotelling's.
    pub fn of_clustered_mean(shares: &[f64]) -> Self {
        let sum = |term: fn(f64) -> f64| shares.iter().map(|share| term(*share)).sum::<f64>();
        let across = sum(|h| h * h / (1.0 - h)).powi(2) - sum(|h| (h * h / (1.0 - h)).powi(2));
        Self { scale: sum(|h| h / (1.0 - h)).recip(), df: (sum(|h| h * h) + across).recip() }
    }

    /// The distribution of a statistic on `df` restrictions that the scheme's inflation has divided.
    pub fn reference(self, df: usize, scheme: &Scheme) -> Reference {
        Reference::hotelling(df, self.df).scaled(scheme.overlap.sum / scheme.inflation / self.scale)
    }
}
