//! Rescaling a statistic whose moments misjudge their own variance (Wang and Rao, 2001).

use std::sync::OnceLock;

use crate::linalg::{Cholesky, Matrix, Vector, congruence, norm};

/// Better estimates of the sum of `g g'` than that sum itself. Of several, the one that gives the
/// smallest statistic counts, and the last is the one to report.
#[derive(Debug)]
pub(crate) struct Rescale {
    pub meats: Vec<Matrix>,
    /// Those of the fit with no restriction, once they have been asked for.
    pub known: OnceLock<Covariances>,
}

/// The plain covariance of some estimates, and the one that each meat gives them.
#[derive(Clone, Debug)]
pub(crate) struct Covariances {
    pub plain: Matrix,
    pub rescaled: Vec<Matrix>,
}

impl Rescale {
    pub fn new(meats: Vec<Matrix>) -> Self {
        Self { meats, known: OnceLock::new() }
    }
}

impl Covariances {
    /// Those of the combinations that are the columns of `mix`.
    pub fn of(&self, mix: &Matrix) -> Self {
        let rescaled = self.rescaled.iter().map(|each| congruence(each.view(), mix)).collect();
        Self { plain: congruence(self.plain.view(), mix), rescaled }
    }

    /// The factor on the statistic of a hypothesis that is `gap` away: the ratio of its two Wald
    /// statistics. The last of several covariances counts only if it is positive definite.
    pub fn factor(&self, gap: &Vector) -> f64 {
        let (size, count) = (norm(gap), self.rescaled.len());
        let wald = |covariance: &Matrix| {
            norm(&(gap / size).dot(&Cholesky::new(covariance.view(), Cholesky::NOISE).whitener()))
                .powi(2)
        };
        let counts = |(at, each): &(usize, &Matrix)| {
            *at == 0 || at + 1 < count || Cholesky::definite(each.view()).is_some()
        };
        let least = self
            .rescaled
            .iter()
            .enumerate()
            .filter(counts)
            .map(|(_, each)| wald(each))
            .reduce(f64::min);
        least.filter(|_| size > 0.0).map_or(1.0, |least| least / wald(&self.plain))
    }
}
