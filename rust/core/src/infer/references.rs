//! What each calibration needs to know of a fit's statistics.

use super::observations::{AtPoint, Observations};
use crate::{
    Calibration, CovarianceKind, Draws, Fit, Quantity, Reference,
    calibrate::{Rescale, Statistics},
    error::Result,
    fit::Restriction,
    rows::Source,
    solve::{Constraint, Problem},
};

/// The statistics of a fit for some sets of quantities.
struct Contrasts<'a> {
    fit: &'a Fit,
    sets: &'a [&'a [Quantity]],
    dfs: &'a [usize],
}

impl Contrasts<'_> {
    /// The references from resampling, by `at_point` if no set leaves a parameter free.
    fn resampled(
        &self,
        at_point: impl FnOnce(&AtPoint) -> Result<Vec<Reference>>,
        draws: &Draws,
        finish: fn(Reference) -> Reference,
    ) -> Result<Vec<Reference>> {
        let Self { fit, sets, dfs } = *self;
        if fit.point().is_none() {
            return Ok(self.chi_square());
        }
        let held = sets.iter().map(|set| fit.holding(set)).collect::<Result<Vec<_>>>()?;
        let Problem { criterion, control, rank, frame, .. } = &fit.problem;
        let unrestricted = fit.restriction.rows.is_empty() && frame.ignored.is_empty();
        if unrestricted && held.iter().all(|held| held.rows.len() == *rank) {
            let g = fit.problem.moments(&fit.position())?.values()?;
            let rows = &Observations { g: &*g, scheme: &fit.origin.scheme, criterion, control };
            return at_point(&AtPoint { rows, dfs: &vec![g.width(); sets.len()] });
        }
        let statistics = fit.replicates(&held, draws, |statistics| statistics)?;
        let own = |set| statistics.iter().skip(set).step_by(sets.len()).copied().collect();
        Ok(dfs
            .iter()
            .enumerate()
            .map(|(set, &df)| finish(Reference::drawn(df, own(set))))
            .collect())
    }
}

impl Statistics for Contrasts<'_> {
    fn dfs(&self) -> &[usize] {
        self.dfs
    }

    fn f(&self) -> Result<Vec<Reference>> {
        let params = self.fit.freedom();
        let residual_df = self.fit.origin.scheme.residual_df(params);
        self.dfs.iter().map(|&df| Reference::f(df, residual_df, params)).collect()
    }

    fn bootstrap(&self, draws: &Draws) -> Result<Vec<Reference>> {
        self.resampled(|point| point.bootstrap(draws), draws, |drawn| drawn)
    }

    fn bartlett(&self, draws: &Draws) -> Result<Vec<Reference>> {
        self.resampled(|point| point.bartlett(draws), draws, Reference::matching_mean)
    }
}

impl Fit {
    /// The reference distribution for each set of quantities, whose degrees of freedom are `dfs`.
    pub(crate) fn references(
        &self,
        sets: &[&[Quantity]],
        dfs: &[usize],
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        calibration.references(&Contrasts { fit: self, sets, dfs })
    }

    /// The factor on the statistic for moving the last rows of `held` by `gap`; 1 unless the fit
    /// is rescaled.
    pub(crate) fn rescaling(&self, held: &Restriction, gap: &[f64]) -> Result<f64> {
        let Some(rescaled) = self.rescaled_root(CovarianceKind::Plain)? else { return Ok(1.0) };
        let rows = &held.rows[held.rows.len() - gap.len()..];
        let gradients = Constraint::jacobian(rows, &self.position());
        let plain = gradients.dot(&self.roots(CovarianceKind::Plain)?.0);
        Ok(Rescale::factor(&gap.to_vec().into(), &plain, &gradients.dot(&rescaled)))
    }
}
