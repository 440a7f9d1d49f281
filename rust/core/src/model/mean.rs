//! The mean of a vector: `g = x - theta`.

use std::sync::Arc;

use super::{Model, Moments, Part, Query, Shape, Store};
use crate::{
    error::Result,
    linalg::Matrix,
    rows::{
        Columns, Mixed, Order, Pass, STRIDE, Source, Span, Sums, Table, Weighting, matrix_pass,
    },
};

/// The working parameters are `(mean - center) mix`, so the estimate is next to zero.
pub(crate) struct MeanModel {
    pub store: Arc<dyn Store>,
    pub center: Vec<f64>,
    pub mix: Option<Matrix>,
}

/// Rows that all equal `-lambda`: the slopes of a mean.
struct Slopes<'a> {
    rows: usize,
    lambda: &'a [f64],
}

impl Source for Slopes<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn width(&self) -> usize {
        self.lambda.len()
    }

    fn scratch(&self) -> usize {
        self.lambda.len()
    }

    fn block<'a>(&'a self, span: Span, scratch: &'a mut [f64]) -> Columns<'a> {
        for (column, lambda) in scratch.chunks_mut(STRIDE).zip(self.lambda) {
            column[..span.len].fill(-lambda);
            column[span.len..span.padded()].fill(0.0);
        }
        Columns::in_scratch(scratch, span, self.lambda.len())
    }
}

/// The pass over shifted columns.
pub(super) fn pass(
    g: &Mixed,
    pass: &Pass,
    sums: &mut Sums,
    scores: Option<&mut [f64]>,
) -> Result<()> {
    if pass.order != Order::Full {
        return matrix_pass(g, None, pass, sums, scores);
    }
    matrix_pass(g, Some(&Slopes { rows: g.rows(), lambda: pass.lambda }), pass, sums, scores)?;
    if pass.weighting != Weighting::ScoreProducts {
        let mass = sums.mass;
        sums.cross.iter_mut().step_by(g.width() + 1).for_each(|diagonal| *diagonal -= mass);
    }
    Ok(())
}

impl Model for MeanModel {
    fn shape(&self) -> Shape {
        let width = self.mix.as_ref().map_or(self.center.len(), Matrix::ncols);
        Shape { rows: self.store.rows(), moments: width, params: width }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        Ok(Box::new(Shifted { model: self, theta: theta.to_vec() }))
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn deletions(
        &self,
        root: &[f64],
        _: &Sums,
        total: f64,
        removed: &[f64],
    ) -> Result<Option<Table>> {
        let mut roots =
            Table::from_source(&Shifted { model: self, theta: root.to_vec() }.source()?);
        for (j, root) in root.iter().enumerate() {
            for (entry, removed) in roots.column_mut(j).iter_mut().zip(removed) {
                *entry = root - *entry * removed / (total - removed);
            }
        }
        Ok(Some(roots))
    }
}

struct Shifted<'a> {
    model: &'a MeanModel,
    theta: Vec<f64>,
}

impl Shifted<'_> {
    fn source(&self) -> Result<Mixed<'_>> {
        let source = self.model.store.design()?.part(Part::Regressors);
        Ok(Mixed {
            source,
            center: Some(&self.model.center),
            mix: self.model.mix.as_ref(),
            shift: Some(&self.theta),
        })
    }
}

impl Moments for Shifted<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(Arc::new(Table::from_source(&self.source()?)))
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(Table::from_source(&Slopes { rows: self.model.store.rows(), lambda }))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let size = lambda.len();
        Ok((Matrix::eye(size) * -scores.iter().sum::<f64>(), Matrix::zeros((size, size))))
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        let MeanModel { store, center, mix } = self.model;
        let query = Query::Columns {
            part: Part::Regressors,
            center: Some(center),
            mix: mix.as_ref(),
            shift: Some(&self.theta),
        };
        store.answer(query, pass, sums, scores)
    }
}
