//! The strength of a regression's instruments.

use ndarray::{Axis, s};

use super::absorbed::Absorbed;
use crate::{
    Fit,
    error::{Result, require},
    fit::two_stage_root,
    linalg::{Matrix, RowSpace, Vector, norm},
    model::{Part, Store, basis_of},
    rows::Borrowed,
};

/// A regressor is among the instruments if they leave less than this share of it.
const INCLUDED: f64 = 1e-9;

impl Fit {
    /// For each regressor that is not among the instruments: its position, and the F statistic of
    /// the excluded instruments in its least-squares regression on all of them. Where the rows are
    /// clustered or smoothed, that rests on the sandwich covariance.
    pub fn first_stage(&self) -> Result<Vec<(usize, f64)>> {
        let (regression, scheme) = (self.regression()?, &self.origin.scheme);
        require!(regression.instrumented, "this model has no instruments");
        let linearised = self.origin.options.linearised(scheme);
        // Negative calibrated weights have no roots.
        let Ok(scheme) = &linearised else { return Ok(Vec::new()) };
        let (design, weights) = (regression.store.design()?, &scheme.rows);
        let roots = Vector::from_shape_fn(weights.rows, |row| weights.weight(row).sqrt())
            .insert_axis(Axis(1));
        let kept = self.origin.options.kept_moments(design.width(Part::Instruments))?;
        let x = &design.regressors.view() * &roots;
        let z = design.part(Part::Instruments).view().select(Axis(1), &kept) * &roots;
        let z = z.dot(&basis_of(&Borrowed(z.view()), None, &self.problem.control)?.forward);
        let z = z.dot(&two_stage_root(z.t().dot(&z).view()));
        let coefficients = z.t().dot(&x);
        let residuals = &x - &z.dot(&coefficients);
        let (included, endogenous): (Vec<usize>, Vec<usize>) = (0..x.ncols())
            .partition(|&j| norm(residuals.column(j)) <= INCLUDED * norm(x.column(j)));
        let excluded = RowSpace::new(coefficients.select(Axis(1), &included).t(), 0.0).null;
        let (count, left) = (excluded.ncols() as f64, weights.total - kept.len() as f64);
        let shortfall = self.origin.recipe.cluster_factor(scheme);
        let statistic = |j: usize| {
            let (effect, errors) =
                (coefficients.column(j).dot(&excluded), residuals.slice(s![.., j..=j]));
            // The scheme applies the weights itself.
            let scores: Matrix =
                z.dot(&excluded) * errors / roots.pow2().mapv(|w| w.max(f64::MIN_POSITIVE));
            let Some(sums) = scheme.table(&Borrowed(scores.view())) else {
                let left = left - self.absorbed().map_or(0, Absorbed::rank) as f64;
                return (norm(&effect) / norm(residuals.column(j))).powi(2) * left / count;
            };
            let (sums, units) = (sums.view(), scheme.weights.total);
            let share = (units - 1.0) / units * left / (weights.total - 1.0) / shortfall;
            norm(&effect.dot(&two_stage_root(sums.t().dot(&sums).view()))).powi(2) * share
                / scheme.inflation
                / count
        };
        Ok(endogenous.into_iter().map(|j| (j, statistic(j))).collect())
    }
}
