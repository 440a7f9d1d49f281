//! The distributions that a statistic is compared with.

use std::sync::Arc;

use ndarray::Axis;

use crate::{
    Control, Draws,
    distribution::{check_alpha, chi2_isf, chi2_sf, f_isf, f_sf},
    error::{Result, require},
    linalg::Cholesky,
    model::{basis_of, plain_sums},
    observe::Weights,
    rows::{Mixed, Source, Table, cross_product},
};

/// How a statistic becomes a p-value or a critical value.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Calibration {
    /// The chi-square limit.
    #[default]
    ChiSquare,
    /// `r (n - 1) / (n - k)` times `F(r, n - k)`, for `r` restrictions on `k` parameters.
    F,
    /// The chi-square times a factor: `1 + a / n` from the third and fourth moments for an EL
    /// test of a point, and otherwise the mean of the bootstrap statistics over `r`.
    Bartlett(Draws),
    /// The chi-square, after adding one row that keeps zero inside the hull.
    Adjusted,
    /// Resampled observations, tested at the original estimate.
    Bootstrap(Draws),
}

#[derive(Clone, Debug)]
enum Law {
    ChiSquare,
    F { residual_df: f64 },
    Drawn(Arc<Vec<f64>>),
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

    pub(crate) fn f(df: usize, size: f64, params: usize) -> Result<Self> {
        let residual_df = size - params as f64;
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

    /// The chi-square with Bartlett's factor, from centred rows of identity covariance.
    pub(crate) fn bartlett(z: &Table, weights: &Weights) -> Self {
        let (df, view) = (z.width(), z.view());
        let shares: Vec<f64> =
            (0..z.rows()).map(|row| weights.weight(row) / weights.total).collect();
        let squares = view.map_axis(Axis(1), |row| row.dot(&row));
        let fourth: f64 =
            squares.iter().zip(&shares).map(|(square, share)| share * square * square).sum();
        let third = |j| {
            let weighted: Vec<f64> =
                z.column(j).iter().zip(&shares).map(|(z, share)| z * share).collect();
            cross_product(z, &weighted, z).pow2().sum()
        };
        let a = (fourth / 2.0 - (0..df).map(third).sum::<f64>() / 3.0) / df.max(1) as f64;
        Self { scale: 1.0 + a / weights.total, ..Self::chi_square(df) }
    }

    /// The probability of a statistic at least this large. From draws it is never exactly 0.
    pub fn pvalue(&self, statistic: f64) -> f64 {
        match &self.law {
            _ if statistic.is_nan() => f64::NAN,
            _ if self.df == 0 => f64::from(statistic.is_finite()),
            Law::ChiSquare => chi2_sf(statistic / self.scale, self.df),
            Law::F { residual_df } => f_sf(statistic / self.scale, self.df, *residual_df),
            Law::Drawn(statistics) if statistics.is_empty() => f64::NAN,
            Law::Drawn(statistics) => {
                // Draws that tie with the statistic up to rounding count as reaching it.
                let reached = statistics
                    .iter()
                    .filter(|drawn| **drawn >= statistic * (1.0 - 1e-7) - 1e-12)
                    .count();
                (reached + 1) as f64 / (statistics.len() + 1) as f64
            }
        }
    }

    /// The value above which a statistic has a p-value of at most `alpha`.
    pub fn critical_value(&self, alpha: f64) -> Result<f64> {
        check_alpha(alpha)?;
        Ok(match &self.law {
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

/// The rows centred and whitened, without the columns that are constant or repeat others.
pub(crate) fn standardised(g: &dyn Source, weights: &Weights, control: &Control) -> Result<Table> {
    let values = weights.values.as_deref();
    let mut center = vec![0.0; g.width()];
    // The second round removes the first's rounding, which makes a constant column exactly zero.
    for _ in 0..2 {
        let sums =
            plain_sums(&Mixed { center: Some(&center), ..Mixed::new(g, None) }, values, control)?;
        center
            .iter_mut()
            .zip(&sums.moment)
            .for_each(|(center, sum)| *center += sum / weights.total);
    }
    let centred = Mixed { center: Some(&center), ..Mixed::new(g, None) };
    let basis = basis_of(&centred, values, control)?;
    let rough = Mixed::new(&centred, basis.mix());
    let whitener = Cholesky::new(plain_sums(&rough, values, control)?.gram(), Cholesky::NOISE)
        .whitener()
        * weights.total.sqrt();
    Ok(Table::from_source(&Mixed::new(&rough, Some(&whitener))))
}
