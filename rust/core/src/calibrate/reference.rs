//! The distributions that a statistic is compared with.

use std::sync::Arc;

use crate::{
    distribution::{check_alpha, chi2_isf, chi2_sf, f_isf, f_sf},
    error::{Result, require},
    observe::{Degrees, Scheme},
};

#[derive(Clone, Debug)]
enum Law {
    ChiSquare,
    F {
        residual_df: f64,
    },
    Drawn(Arc<Vec<f64>>),
    /// Whichever of two has the larger critical value.
    Larger(Arc<[Reference; 2]>),
    Lacking(Lack),
}

/// Why a statistic has no distribution, and so NaN for its p-value and critical value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lack {
    /// It rests on one row, one cluster, or a group with no spread.
    Variance,
    /// It has more restrictions than its variance has degrees of freedom.
    Degrees,
}

/// The distribution of a statistic under its hypothesis.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reference {
    /// The degrees of freedom.
    pub df: usize,
    /// The factor on the chi-square or F variable.
    pub scale: f64,
    /// The number of random draws behind it, or 0.
    pub draws: usize,
    /// Draws whose solve failed. They are left out.
    pub failed: usize,
    /// Draws outside the hull. They count as infinite, but stay out of a Bartlett factor.
    pub infeasible: usize,
    law: Law,
}

impl Reference {
    /// The chi-square distribution.
    pub fn chi_square(df: usize) -> Self {
        Self { df, scale: 1.0, draws: 0, failed: 0, infeasible: 0, law: Law::ChiSquare }
    }

    /// This distribution times a factor.
    #[must_use]
    pub(crate) fn scaled(self, factor: f64) -> Self {
        Self { scale: self.scale * factor, ..self }
    }

    pub(crate) fn lacking(df: usize, lack: Lack) -> Self {
        Self { law: Law::Lacking(lack), ..Self::chi_square(df) }
    }

    /// Hotelling's law for `df` restrictions whose variance has `degrees` degrees of freedom.
    pub(crate) fn hotelling(df: usize, degrees: f64) -> Self {
        let residual_df = degrees - df as f64 + 1.0;
        if df == 0 {
            Self::chi_square(0)
        } else if residual_df > 0.0 {
            let law = Law::F { residual_df };
            Self { scale: df as f64 * degrees / residual_df, law, ..Self::chi_square(df) }
        } else {
            Self::lacking(df, Lack::Degrees)
        }
    }

    /// Whichever of this and `other` has the larger critical value, at any level.
    pub(crate) fn or_larger(self, other: Self) -> Self {
        match self.lack().or(other.lack()) {
            Some(lack) => Self::lacking(self.df, lack),
            None => Self { law: Law::Larger(Arc::new([self.clone(), other])), ..self },
        }
    }

    /// The distribution that a scheme gives `df` restrictions when no other is asked for.
    pub(crate) fn own(df: usize, scheme: &Scheme) -> Self {
        match scheme.degrees {
            Degrees::Residual => Self::chi_square(df),
            Degrees::Hotelling(degrees) => Self::hotelling(df, degrees),
            Degrees::Fixed(residual_df) => Self {
                scale: df.max(1) as f64,
                law: Law::F { residual_df },
                ..Self::chi_square(df)
            },
        }
    }

    /// The F calibration of `df` restrictions on `params` parameters.
    pub(crate) fn f(df: usize, scheme: &Scheme, params: usize) -> Result<Self> {
        if scheme.degrees != Degrees::Residual {
            return Ok(Self::own(df, scheme));
        }
        Self::residual_f(df, scheme.residual_df(params), params)
    }

    /// The F calibration where this many observations are left over from the parameters.
    pub(crate) fn residual_f(df: usize, residual_df: f64, params: usize) -> Result<Self> {
        let size = residual_df + params as f64;
        require!(
            residual_df > 0.0,
            "the F calibration needs more than {params} independent observations, but there are {size:.3}"
        );
        Ok(Self {
            scale: df as f64 * (size - 1.0) / residual_df,
            law: Law::F { residual_df },
            ..Self::chi_square(df)
        })
    }

    /// The distribution of simulated statistics, in which NaN marks a failure.
    pub(crate) fn drawn(df: usize, mut statistics: Vec<f64>) -> Self {
        let draws = statistics.len();
        statistics.retain(|statistic| !statistic.is_nan());
        let infeasible = statistics.iter().filter(|statistic| statistic.is_infinite()).count();
        Self {
            draws,
            failed: draws - statistics.len(),
            infeasible,
            law: Law::Drawn(Arc::new(statistics)),
            ..Self::chi_square(df)
        }
    }

    /// One distribution for each of `dfs`, from draws that each gave all their statistics in turn.
    pub(crate) fn each_drawn(dfs: &[usize], statistics: &[f64]) -> Vec<Self> {
        let own = |set: usize| statistics.iter().skip(set).step_by(dfs.len()).copied().collect();
        dfs.iter().enumerate().map(|(set, df)| Self::drawn(*df, own(set))).collect()
    }

    /// The chi-square whose mean is that of the finite draws.
    pub(crate) fn matching_mean(self) -> Self {
        let Law::Drawn(statistics) = &self.law else { return self };
        let sum: f64 = statistics.iter().filter(|statistic| statistic.is_finite()).sum();
        let scale = if self.df == 0 {
            1.0
        } else {
            sum / ((statistics.len() - self.infeasible) * self.df) as f64
        };
        Self { scale, law: Law::ChiSquare, ..self }
    }

    pub(crate) fn is_drawn(&self) -> bool {
        matches!(self.law, Law::Drawn(_))
    }

    /// Why there is no distribution, if there is none.
    pub fn lack(&self) -> Option<Lack> {
        if let Law::Lacking(lack) = self.law { Some(lack) } else { None }
    }

    /// The denominator's degrees of freedom, if this is a multiple of an F distribution.
    pub fn df_denominator(&self) -> Option<f64> {
        match &self.law {
            Law::F { residual_df } => Some(*residual_df),
            Law::Larger(both) => both.iter().filter_map(Self::df_denominator).reduce(f64::min),
            Law::ChiSquare | Law::Drawn(_) | Law::Lacking(_) => None,
        }
    }

    pub(crate) fn is_chi_square(&self) -> bool {
        matches!(self.law, Law::ChiSquare) && self.scale == 1.0
    }

    /// The probability of a statistic at least this large. From draws it is never exactly 0.
    pub fn pvalue(&self, statistic: f64) -> f64 {
        match &self.law {
            _ if statistic.is_nan() => f64::NAN,
            Law::Lacking(_) => f64::NAN,
            Law::Larger(both) => both[0].pvalue(statistic).max(both[1].pvalue(statistic)),
            _ if self.df == 0 => f64::from(statistic.is_finite()),
            Law::ChiSquare => chi2_sf(statistic / self.scale, self.df),
            Law::F { residual_df } => f_sf(statistic / self.scale, self.df, *residual_df),
            Law::Drawn(statistics) if statistics.is_empty() => f64::NAN,
            Law::Drawn(statistics) => {
                // Draws that tie with the statistic up to rounding count as reaching it.
                let least = statistic * (1.0 - 1e-7_f64.copysign(statistic)) - 1e-12;
                let reached = statistics.iter().filter(|drawn| **drawn >= least).count();
                (reached + 1) as f64 / (statistics.len() + 1) as f64
            }
        }
    }

    /// The value above which a statistic has a p-value of at most `alpha`.
    pub fn critical_value(&self, alpha: f64) -> Result<f64> {
        check_alpha(alpha)?;
        Ok(match &self.law {
            Law::Lacking(_) => f64::NAN,
            Law::Larger(both) => both[0].critical_value(alpha)?.max(both[1].critical_value(alpha)?),
            Law::ChiSquare => self.scale * chi2_isf(alpha, self.df),
            Law::F { residual_df } => self.scale * f_isf(alpha, self.df, *residual_df),
            Law::Drawn(statistics) => {
                let above = |count: usize| (alpha * (count + 1) as f64 + 1e-9) as usize;
                require!(
                    above(self.draws) > 0,
                    "{} draws are too few for alpha = {alpha}; use at least {}, and far more for a stable answer",
                    self.draws,
                    (1.0 / alpha - 1.0 - 1e-9).ceil()
                );
                match above(statistics.len()).min(statistics.len()) {
                    0 => f64::NAN,
                    above => {
                        *statistics
                            .to_vec()
                            .select_nth_unstable_by(statistics.len() - above, f64::total_cmp)
                            .1
                    }
                }
            }
        })
    }
}
