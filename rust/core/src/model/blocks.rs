//! A linear model of few observations, whose values and derivatives are stored once.

use std::sync::Arc;

use ndarray::ArrayView1;

use super::{Model, Moments, Shape};
use crate::{
    error::Result,
    linalg::Matrix,
    rows::{Columns, Scratch, Source, Span, Table, isa::Isa, kernels},
};

/// Linear moments: for each, a column of values at zero and then one for each derivative.
pub(crate) struct Blocks {
    pub(super) table: Table,
    pub(super) moments: usize,
    pub(super) params: usize,
}

impl Blocks {
    /// Those of any linear model, at the cost of one table of slopes for each moment.
    pub fn of(model: &dyn Model) -> Result<Self> {
        let Shape { rows, moments, params } = model.shape();
        let (at, mut table) =
            (model.at(&vec![0.0; params])?, Table::zeros(rows, moments * (params + 1)));
        let values = at.values()?;
        for (m, unit) in Matrix::eye(moments).rows().into_iter().enumerate() {
            let (slopes, first) = (at.slopes(&unit.to_vec())?, m * (params + 1));
            table.column_mut(first).copy_from_slice(values.column(m));
            (0..params)
                .for_each(|j| table.column_mut(first + 1 + j).copy_from_slice(slopes.column(j)));
        }
        Ok(Self { table, moments, params })
    }

    /// A table whose column `j` combines `weights.len()` of the blocks' columns, which start at
    /// `first(j)` and are `step` apart.
    fn combined(
        &self,
        width: usize,
        first: impl Fn(usize) -> usize,
        step: usize,
        weights: &[f64],
    ) -> Table {
        let (mut table, mut scratch) =
            (Table::zeros(self.table.rows(), width), Scratch::columns(1));
        for span in Span::cover(0..table.rows()) {
            let (all, ([out], _)) = (self.table.columns(span), scratch.split(span));
            for (j, column) in table.columns_mut().enumerate() {
                let some = Columns {
                    data: &all.data[first(j) * all.stride..],
                    stride: step * all.stride,
                    count: weights.len(),
                    ..all
                };
                kernels::combine(Isa::current(), some, weights.into(), out);
                column[span.range()].copy_from_slice(&out[..span.len]);
            }
        }
        table
    }
}

impl Model for Blocks {
    fn shape(&self) -> Shape {
        Shape { rows: self.table.rows(), moments: self.moments, params: self.params }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let weights: Vec<f64> = std::iter::once(1.0).chain(theta.iter().copied()).collect();
        Ok(Box::new(Linear {
            model: self,
            values: Arc::new(self.combined(self.moments, |m| m * weights.len(), 1, &weights)),
        }))
    }

    fn is_linear(&self) -> bool {
        true
    }
}

struct Linear<'a> {
    model: &'a Blocks,
    values: Arc<Table>,
}

impl Moments for Linear<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.model.combined(self.model.params, |j| j + 1, self.model.params + 1, lambda))
    }

    fn derivatives(&self, _: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let Blocks { table, moments, params } = self.model;
        let sum = |(m, j): (usize, usize)| {
            ArrayView1::from(table.column(m * (params + 1) + j + 1)).dot(&ArrayView1::from(scores))
        };
        Ok((Matrix::from_shape_fn((*moments, *params), sum), Matrix::zeros((*params, *params))))
    }
}
