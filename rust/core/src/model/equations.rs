//! Moments from compiled equations: each residual, times each instrument if there are any.

use std::sync::Arc;

use ndarray::ArrayView1;

use super::{Derivatives, Model, Moments, Shape};
use crate::{
    error::Result,
    linalg::Matrix,
    rows::{
        BLOCK, Mixed, Source, Table,
        isa::{Isa, vectorized},
        kernels,
    },
};

pub(crate) struct EquationModel {
    pub residuals: Derivatives,
    pub params: usize,
    pub data: Arc<Table>,
    /// A single column of ones if the residuals are themselves the moments.
    pub instruments: Table,
}

impl Model for EquationModel {
    fn shape(&self) -> Shape {
        Shape {
            rows: self.data.rows(),
            moments: self.residuals.count * self.instruments.width(),
            params: self.params,
        }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let Shape { rows, moments, .. } = self.shape();
        let (mut values, width) = (Table::zeros(rows, moments), self.instruments.width());
        self.residuals.values.visit(theta, &self.data, |span, equation, residuals| {
            for l in 0..width {
                let out = &mut values.column_mut(equation * width + l)[span.range()];
                add_product(out, residuals, &self.instruments.column(l)[span.range()]);
            }
        });
        Ok(Box::new(Evaluated { model: self, theta: theta.to_vec(), values: Arc::new(values) }))
    }
}

fn add_product(out: &mut [f64], a: &[f64], b: &[f64]) {
    vectorized!(out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (a, b))| *out += a * b));
}

/// The moments at one value of the parameters. Their derivatives are formed a block at a time.
struct Evaluated<'a> {
    model: &'a EquationModel,
    theta: Vec<f64>,
    values: Arc<Table>,
}

impl Evaluated<'_> {
    /// For each equation, the instruments combined by that equation's multipliers.
    fn tilts(&self, lambda: &[f64]) -> Table {
        let z = &self.model.instruments;
        let mix = Matrix::from_shape_fn((z.width(), self.model.residuals.count), |(l, j)| {
            lambda[j * z.width() + l]
        });
        Table::from_source(&Mixed::new(z, Some(&mix)))
    }
}

impl Moments for Evaluated<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        let EquationModel { residuals, params, data, .. } = self.model;
        let (tilts, mut slopes) = (self.tilts(lambda), Table::zeros(data.rows(), *params));
        residuals.first.visit(&self.theta, data, |span, output, first| {
            let (equation, param) = residuals.first_index[output];
            let out = &mut slopes.column_mut(param)[span.range()];
            add_product(out, first, &tilts.column(equation)[span.range()]);
        });
        Ok(slopes)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let EquationModel { residuals, params, data, instruments } = self.model;
        let (width, moments) = (instruments.width(), lambda.len());
        let (mut jacobian, mut scored) = (vec![0.0; params * moments], [0.0; BLOCK]);
        residuals.first.visit(&self.theta, data, |span, output, first| {
            let (equation, param) = residuals.first_index[output];
            scored.fill(0.0);
            add_product(&mut scored, first, &scores[span.range()]);
            let out = &mut jacobian[param * moments + equation * width..][..width];
            kernels::dots(Isa::current(), instruments.columns(span), &scored, out);
        });
        let mut curvature = Matrix::zeros((*params, *params));
        if lambda.iter().any(|lambda| *lambda != 0.0) {
            let tilts = self.tilts(lambda);
            residuals.second.visit(&self.theta, data, |span, output, second| {
                let (equation, a, b) = residuals.second_index[output];
                scored.fill(0.0);
                add_product(&mut scored, second, &scores[span.range()]);
                let tilt = ArrayView1::from(&tilts.column(equation)[span.range()]);
                curvature[[a, b]] += tilt.dot(&ArrayView1::from(&scored[..span.len]));
                curvature[[b, a]] = curvature[[a, b]];
            });
        }
        Ok((
            Matrix::from_shape_fn((moments, *params), |(j, k)| jacobian[k * moments + j]),
            curvature,
        ))
    }
}
