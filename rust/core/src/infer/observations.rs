//! A fixed matrix of moments: its solve, and the distributions of its statistic.

use std::{cell::RefCell, sync::Arc};

use ndarray::ArrayView2;

use super::{Probabilities, Test};
use crate::{
    Calibration, Control, Draws, Reference, Status,
    calibrate::{Correction, Statistics, standardised},
    divergence::Criterion,
    error::{Result, require},
    observe::{Degrees, ExtraRow, RowMap, Scheme},
    rows::{Source, Table},
    simulate::{point_bootstrap, stream},
    solve::{Inner, point},
};

thread_local! {
    /// Kept between calls, since simulations make millions of small ones.
    static WORKSPACE: RefCell<Inner> = RefCell::default();
}

/// The first column that is not zero throughout and never changes sign.
pub(crate) fn one_sided(g: ArrayView2<f64>) -> Option<usize> {
    g.columns()
        .into_iter()
        .position(|column| column.iter().any(|x| *x > 0.0) != column.iter().any(|x| *x < 0.0))
}

/// The small-sample distribution for `df` restrictions on `means` means. On independent rows it is
/// the F calibration.
pub(crate) fn mean_reference(df: usize, scheme: &Scheme, means: usize) -> Result<Reference> {
    let Scheme { rows, weights, overlap, .. } = scheme;
    let correction = match scheme.groups() {
        Some(labels) => {
            let mut shares = vec![0.0; weights.rows];
            (0..rows.rows).for_each(|row| shares[labels[row]] += rows.weight(row) / rows.total);
            Correction::of_clustered_mean(&shares)
        }
        None if scheme.is_independent() || scheme.degrees != Degrees::Residual => {
            return Reference::f(df, scheme, means);
        }
        None => Correction {
            scale: 1.0 - overlap.sum / weights.total,
            df: weights.total / overlap.squares - 1.0,
        },
    };
    Ok(correction.reference(df, scheme))
}

/// One row of moments for each observation of a scheme.
pub(crate) struct Observations<'a> {
    pub g: &'a dyn Source,
    pub scheme: &'a Scheme,
    pub criterion: &'a Criterion,
    pub control: &'a Control,
}

impl Observations<'_> {
    /// `None` if the moments are not finite.
    pub fn solve(&self, scores: Option<&mut [f64]>) -> Result<Option<point::Solved>> {
        let Self { g, scheme: Scheme { weights, .. }, criterion, control } = *self;
        let start = point::chosen_start(control, g.width(), || Ok(Table::from_source(g)))?;
        let rows = point::Rows { g, weights: weights.values.as_deref(), total: weights.total };
        let (mut inner, start) = (WORKSPACE.take(), start.as_ref().map(|start| start.view()));
        let solved = point::solve(rows, criterion, control, &mut inner, start, scores);
        WORKSPACE.set(inner);
        solved
    }

    /// Runs `then` on the rows that a calibration's statistic is computed from.
    pub fn under<T>(&self, calibration: &Calibration, then: impl FnOnce(&Observations) -> T) -> T {
        if !calibration.adds_row() {
            return then(self);
        }
        let weights = &self.scheme.weights;
        then(&Observations {
            g: &ExtraRow::new(weights).table(&Table::from_source(self.g)),
            scheme: &Scheme { weights: weights.with_extra_row(), ..self.scheme.clone() },
            ..*self
        })
    }

    pub fn reference(&self, df: usize, calibration: &Calibration) -> Result<Reference> {
        Ok(calibration.references(&AtPoint { rows: self, dfs: &[df] })?.remove(0))
    }

    /// The test that the mean is zero; `None` if the moments are not finite.
    pub fn test(&self, calibration: &Calibration) -> Result<Option<Test>> {
        self.under(calibration, |rows| {
            let (weights, mut scores) = (&rows.scheme.weights, vec![0.0; rows.g.rows()]);
            let Some(solved) = rows.solve(Some(&mut scores))? else { return Ok(None) };
            let converged = solved.status == Status::Converged;
            let probabilities = if converged {
                require!(
                    solved.mass.abs() > 1e-12 * weights.total,
                    "a combination of the moments is a constant other than zero, so no probabilities fit"
                );
                Probabilities::Stored(Arc::new(scores.into()), solved.mass.recip(), weights.clone())
            } else {
                Probabilities::Absent
            };
            Ok(Some(Test {
                statistic: solved.value / rows.scheme.inflation,
                reference: self.reference(solved.rank, calibration)?,
                status: solved.status,
                iterations: solved.iterations,
                residual: solved.residual,
                params: None,
                multipliers: converged.then(|| solved.lambda.into()),
                one_sided_moment: None,
                advised_bandwidth: self.scheme.advised_bandwidth,
                probabilities,
            }))
        })
    }
}

/// Tests of a point, which leave no parameter free. They all have one distribution.
pub(crate) struct AtPoint<'a> {
    pub rows: &'a Observations<'a>,
    pub dfs: &'a [usize],
}

impl AtPoint<'_> {
    fn standardised(&self) -> Result<Table> {
        let Observations { g, scheme, control, .. } = *self.rows;
        scheme.check_resampling()?;
        standardised(g, &scheme.weights, control)
    }

    /// The statistics of resamples of a design's PSUs.
    fn redrawn(&self, draws: &Draws) -> Result<Vec<f64>> {
        let (centred, rows) = (self.standardised()?, self.rows);
        let statistic = |index: usize| {
            let g =
                rows.scheme.redraw(&mut stream(draws.seed, index)).map(|map| map.table(&centred));
            let solved = Observations { g: g.as_ref().unwrap_or(&centred), ..*rows }.solve(None)?;
            Ok(solved.map_or(f64::NAN, |solved| solved.value))
        };
        draws.run(rows.control, 16, |range| range.map(statistic).collect())
    }

    fn each(&self, mut reference: Reference) -> Vec<Reference> {
        let own = |&df: &usize| {
            reference.df = df;
            reference.clone()
        };
        self.dfs.iter().map(own).collect()
    }
}

impl Statistics for AtPoint<'_> {
    fn dfs(&self) -> &[usize] {
        self.dfs
    }

    fn f(&self) -> Result<Vec<Reference>> {
        self.dfs.iter().map(|&df| Reference::f(df, self.rows.scheme, df)).collect()
    }

    fn small_sample(&self) -> Result<Vec<Reference>> {
        self.dfs.iter().map(|&df| mean_reference(df, self.rows.scheme, df)).collect()
    }

    fn bootstrap(&self, draws: &Draws) -> Result<Vec<Reference>> {
        let Observations { scheme, criterion, control, .. } = *self.rows;
        if scheme.is_surveyed() {
            return Ok(self.each(Reference::drawn(0, self.redrawn(draws)?)));
        }
        let drawn =
            point_bootstrap(&self.standardised()?, &scheme.weights, criterion, control, draws)?;
        Ok(self.each(Reference::drawn(0, drawn)))
    }

    fn bartlett(&self, draws: &Draws) -> Result<Vec<Reference>> {
        if !self.rows.criterion.is_likelihood() || self.rows.scheme.is_surveyed() {
            return Ok(self.bootstrap(draws)?.into_iter().map(Reference::matching_mean).collect());
        }
        Ok(self.each(Reference::bartlett(&self.standardised()?, &self.rows.scheme.weights)))
    }
}
