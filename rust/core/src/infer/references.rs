//! What each calibration needs to know of a fit's statistics.

use ndarray::Axis;

use super::{
    is_sound,
    observations::{AtPoint, Observations},
};
use crate::{
    Calibration, Draws, Fit, Hypothesis, Lack, Quantity, Reference,
    calibrate::Statistics,
    error::Result,
    fit::Restriction,
    linalg::{Matrix, Vector, max_abs, norm},
    model::MeanModel,
    observe::Degrees,
    rows::Source,
    solve::{Constraint, Problem},
};

/// The statistics of a fit for some sets of quantities.
struct Contrasts<'a> {
    fit: &'a Fit,
    sets: &'a [&'a [Quantity]],
    dfs: &'a [usize],
    /// The factors by which the statistics were rescaled, if they are those of tests.
    factors: Option<&'a [f64]>,
}

impl Contrasts<'_> {
    /// The references from resampling, by `at_point` if no set leaves a parameter free.
    fn resampled(
        &self,
        at_point: impl FnOnce(&AtPoint) -> Result<Vec<Reference>>,
        draws: &Draws,
        finish: fn(Reference) -> Reference,
    ) -> Result<Vec<Reference>> {
        let Self { fit, sets, dfs, .. } = *self;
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
        self.dfs
            .iter()
            .map(|&df| Reference::f(df, &self.fit.origin.scheme, self.fit.freedom()))
            .collect()
    }

    fn small_sample(&self) -> Result<Vec<Reference>> {
        let Self { fit, sets, dfs, factors } = *self;
        fit.never_both(sets, fit.corrected(sets, dfs, |_| false)?, factors)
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
        self.rescaled_references(sets, dfs, None, calibration)
    }

    /// The same, for statistics that were rescaled by known factors.
    pub(crate) fn rescaled_references(
        &self,
        sets: &[&[Quantity]],
        dfs: &[usize],
        factors: Option<&[f64]>,
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        let mut found = calibration.references(&Contrasts { fit: self, sets, dfs, factors })?;
        for (reference, (set, &df)) in found.iter_mut().zip(sets.iter().zip(dfs)) {
            if self.lacks_variance(set, df)? {
                *reference = Reference::lacking(df, Lack::Variance);
            }
        }
        Ok(found)
    }

    /// Whether a statistic on `df` restrictions rests on a group with no spread.
    pub(crate) fn lacks_variance(&self, set: &[Quantity], df: usize) -> Result<bool> {
        let (chart, a) = (&self.origin.chart, self.position());
        let mut constant = false;
        for quantity in set {
            let gradient = quantity.gradient(chart, &a)?;
            if chart.flats.carry(&gradient) {
                return Ok(true);
            }
            constant |=
                max_abs(&gradient) > 0.0 && max_abs(&quantity.row(chart)?.0.gradient(&a)) == 0.0;
        }
        if !constant || self.origin.stated.as_kind::<MeanModel>().is_none() {
            return Ok(false);
        }
        // Beside other means, a constant column at its own value only costs a degree of freedom.
        let free = self.holding(set)?.rows.len() - self.restriction.rows.len();
        Ok(free == 0 || df > free)
    }

    /// A fit that is rescaled, or whose scheme has an F of its own, already allows for some of what
    /// the small-sample correction does. It gets the larger critical value, and never both factors.
    fn never_both(
        &self,
        sets: &[&[Quantity]],
        corrected: Vec<Reference>,
        factors: Option<&[f64]>,
    ) -> Result<Vec<Reference>> {
        let scheme = &self.origin.scheme;
        if self.origin.rescale.is_none() && scheme.degrees == Degrees::Residual {
            return Ok(corrected);
        }
        let larger = |(index, (set, corrected)): (usize, (&&[Quantity], Reference))| {
            let held = self.holding(set)?;
            let axes = Matrix::eye(held.rows.len() - self.restriction.rows.len());
            let mut along =
                axes.rows().into_iter().map(|axis| self.rescaling(&held, &axis.to_vec()));
            let factor = match factors {
                Some(factors) => factors[index],
                None => along
                    .try_fold(0.0, |most: f64, factor| factor.map(|factor| most.max(factor)))?,
            };
            Ok(Reference::own(corrected.df, scheme).or_larger(corrected.scaled(factor)))
        };
        sets.iter().zip(corrected).enumerate().map(larger).collect()
    }

    /// For each hypothesis whose chi-square test at level `alpha` is doubtful, its small-sample
    /// distribution: one under which that test rejects a true hypothesis over 1.5 times too often.
    pub fn doubts(&self, hypotheses: &[Hypothesis], alpha: f64) -> Result<Vec<Option<Reference>>> {
        let sets: Vec<&[Quantity]> = hypotheses.iter().map(|each| &each.quantities[..]).collect();
        let df =
            |set: &&[Quantity]| Ok(self.holding(set)?.rows.len() - self.restriction.rows.len());
        let dfs = sets.iter().map(df).collect::<Result<Vec<_>>>()?;
        let is_sound = |reference: &Reference| is_sound(reference, alpha);
        let found = self.never_both(&sets, self.corrected(&sets, &dfs, is_sound)?, None)?;
        let doubt = |(set, found): (&&[Quantity], Reference)| {
            Ok((!is_sound(&found) && !self.lacks_variance(set, found.df)?).then_some(found))
        };
        sets.iter().zip(found).map(doubt).collect()
    }

    /// The factor on the statistic for moving the last rows of `held` by `gap`; 1 unless the fit
    /// is rescaled.
    pub(crate) fn rescaling(&self, held: &Restriction, gap: &[f64]) -> Result<f64> {
        let Some(covariances) = self.rescaled()? else { return Ok(1.0) };
        let rows = &held.rows[held.rows.len() - gap.len()..];
        let gradients = Constraint::jacobian(rows, &self.position());
        // Scaled to unit length, the gradients' products cannot overflow.
        let units = gradients.map_axis(Axis(1), norm);
        Ok(covariances.of(&(&gradients.t() / &units)).factor(&(Vector::from(gap.to_vec()) / units)))
    }
}
