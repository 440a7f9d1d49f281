//! Which small-sample correction a fit gets, and whether its chi-square tests need one.

use super::observations::mean_reference;
use crate::{
    CovarianceKind, Fit, Options, Quantity, Reference,
    calibrate::{Correction, Equations, WorkingRows},
    error::Result,
    fit::estimate,
    linalg::Matrix,
    model::{IndexModel, MeanModel},
    solve::Constraint,
};

/// A chi-square test is doubtful if it rejects a true hypothesis this many times too often.
const DOUBTFUL: f64 = 1.5;

impl Fit {
    /// The working rows, if this is a regression on rows or clusters, and the directions of the
    /// frame that they span.
    fn working_rows(&self) -> Result<Option<(WorkingRows<'_>, Matrix)>> {
        let (origin, problem, a) = (&*self.origin, &self.problem, self.position());
        let whole = origin.options.drop_moments.is_empty()
            && (origin.scheme.keeps_rows() || origin.scheme.groups().is_some());
        let model = origin.stated.as_kind::<IndexModel>().filter(|_| whole);
        let (Some(model), Some(space)) =
            (model, self.restriction.constraint(a.len()).0.geometry(&a))
        else {
            return Ok(None);
        };
        let surplus = if problem.rank > self.freedom() {
            self.split_moments(&self.roots(CovarianceKind::Plain)?.0)?.1
        } else {
            Matrix::zeros((problem.zeros().len(), 0))
        };
        let (theta, free) = (problem.theta(&a), problem.frame.axes.dot(&space.null));
        let rows =
            WorkingRows::new(model, &origin.scheme, &theta, (&free, surplus), &problem.control)?;
        Ok(Some((rows, space.null.clone())))
    }

    /// The small-sample distribution of each set's statistic, before any rescaling. With `enough`,
    /// a bound may stand in for them all if it passes that test.
    pub(crate) fn corrected(
        &self,
        sets: &[&[Quantity]],
        dfs: &[usize],
        enough: impl Fn(&Reference) -> bool,
    ) -> Result<Vec<Reference>> {
        let (scheme, a) = (&self.origin.scheme, self.position());
        if self.origin.stated.as_kind::<MeanModel>().is_some() {
            return dfs.iter().map(|&df| mean_reference(df, scheme, self.freedom())).collect();
        }
        let stand_in = self.point().map(|_| self.origin.recipe.stand_in(&self.params()));
        if let Some(recipe) = stand_in.transpose()?.flatten() {
            let options = Options { control: self.problem.control.clone(), ..self.options() };
            let other = estimate(recipe, &options)?;
            let linear =
                |each: &Quantity| each.gradient(&self.origin.chart, &a).map(Quantity::linear);
            let sets = sets.iter().map(|set| set.iter().map(linear).collect());
            let sets = sets.collect::<Result<Vec<Vec<_>>>>()?;
            return other.corrected(
                &sets.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                dfs,
                enough,
            );
        }
        let own = |(set, &df): (&&[Quantity], &usize)| {
            let gradients = set.iter().map(|each| each.gradient(&self.origin.chart, &a).ok());
            let factor = self
                .origin
                .recipe
                .small_sample(&self.params(), &gradients.collect::<Option<Vec<_>>>()?)?;
            Some(Reference::chi_square(df).scaled(factor))
        };
        if let Some(found) = sets.iter().zip(dfs).map(own).collect() {
            return Ok(found);
        }
        let gradients = |set: &&[Quantity]| {
            Ok(Constraint::jacobian(&self.holding(set)?.rows[self.restriction.rows.len()..], &a))
        };
        let all = sets.iter().map(gradients).collect::<Result<Vec<Matrix>>>()?;
        let along = |directions: &Matrix| -> Vec<Matrix> {
            all.iter().filter(|each| !each.is_empty()).map(|each| each.dot(directions)).collect()
        };
        let found = if self.point().is_none() || all.iter().all(Matrix::is_empty) {
            Vec::new()
        } else if let Some((rows, free)) = self.working_rows()? {
            let worst = |&df: &usize| Correction::worst(rows.leverage, df).reference(df, scheme);
            let bounds: Vec<Reference> = dfs.iter().map(worst).collect();
            if self.problem.rank == self.freedom() && bounds.iter().all(enough) {
                return Ok(bounds);
            }
            rows.corrections(&along(&free))?
        } else {
            self.check_rows()?;
            let (root, moments) = (self.roots(CovarianceKind::Plain)?.0, self.problem.moments(&a)?);
            let (influence, surplus) = self.split_moments(&root)?;
            let axes = self.problem.frame.axes.dot(&root);
            Equations { moments: &*moments, influence, surplus, axes }
                .corrections(scheme, &along(&root))?
        };
        let mut found = found.into_iter();
        let reference = |(gradients, &df): (&Matrix, &usize)| {
            let correction = (!gradients.is_empty()).then(|| found.next()).flatten();
            correction.map_or(Reference::chi_square(df), |found| found.reference(df, scheme))
        };
        Ok(all.iter().zip(dfs).map(reference).collect())
    }
}

/// Whether the chi-square test at level `alpha` will do for a statistic with this distribution.
pub(crate) fn is_sound(reference: &Reference, alpha: f64) -> bool {
    let critical = Reference::chi_square(reference.df).critical_value(alpha);
    reference.df == 0
        || critical.is_ok_and(|critical| reference.pvalue(critical) <= DOUBTFUL * alpha)
}
