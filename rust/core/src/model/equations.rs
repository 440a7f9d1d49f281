//! Moments from compiled equations: each residual, times each instrument if there are any.

use std::sync::{Arc, OnceLock};

use ndarray::{ArrayView1, s};

use super::{Derivatives, Model, Moments, Shape};
use crate::{
    error::Result,
    linalg::{Matrix, dot},
    rows::{Mixed, Source, Table, cross_product},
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
        let residuals = self.residuals.values.run(theta, &self.data);
        let width = self.instruments.width();
        let mut values = Table::zeros(rows, moments);
        for j in 0..moments {
            add_product(
                values.column_mut(j),
                residuals.column(j / width),
                self.instruments.column(j % width),
            );
        }
        Ok(Box::new(Evaluated {
            model: self,
            theta: theta.to_vec(),
            values: Arc::new(values),
            first: OnceLock::new(),
        }))
    }
}

fn add_product(out: &mut [f64], a: &[f64], b: &[f64]) {
    out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (a, b))| *out += a * b);
}

struct Evaluated<'a> {
    model: &'a EquationModel,
    theta: Vec<f64>,
    values: Arc<Table>,
    first: OnceLock<Table>,
}

impl Evaluated<'_> {
    fn first(&self) -> &Table {
        self.first.get_or_init(|| self.model.residuals.first.run(&self.theta, &self.model.data))
    }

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
        let tilts = self.tilts(lambda);
        let mut slopes = Table::zeros(tilts.rows(), self.model.params);
        for (output, &(equation, param)) in self.model.residuals.first_index.iter().enumerate() {
            add_product(
                slopes.column_mut(param),
                self.first().column(output),
                tilts.column(equation),
            );
        }
        Ok(slopes)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let EquationModel { residuals, params, data, instruments } = self.model;
        let width = instruments.width();
        let products = cross_product(instruments, scores, self.first());
        let mut jacobian = Matrix::zeros((lambda.len(), *params));
        for (output, &(equation, param)) in residuals.first_index.iter().enumerate() {
            jacobian
                .slice_mut(s![equation * width..(equation + 1) * width, param])
                .assign(&products.column(output));
        }
        let mut curvature = Matrix::zeros((*params, *params));
        if lambda.iter().any(|lambda| *lambda != 0.0) {
            let mut tilts = self.tilts(lambda);
            tilts
                .view_mut()
                .columns_mut()
                .into_iter()
                .for_each(|mut tilt| tilt *= &ArrayView1::from(scores));
            let second = residuals.second.run(&self.theta, data);
            for (output, &(equation, a, b)) in residuals.second_index.iter().enumerate() {
                curvature[[a, b]] += dot(second.column(output), tilts.column(equation));
                curvature[[b, a]] = curvature[[a, b]];
            }
        }
        Ok((jacobian, curvature))
    }
}
