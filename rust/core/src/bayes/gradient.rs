//! The derivative of a log ratio in the rows, by implicit differentiation.
//!
//! The multipliers solve `grad K = 0`, where `K` is the log of the tilting sum. With `b` the
//! derivative of the log ratio in them and the adjoint `eta = -(hess K)^-1 b`, the derivative in
//! each row is a combination of `lambda` and `eta` alone. Two numbers a row therefore hold it, and
//! a model turns it into a gradient in its parameters from first derivatives only.

use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::{Matrix, Vector},
    observe::Weights,
    rows::{Mixed, Order, Pass, Source, Sums, Table, matrix_pass},
};

/// The derivative in row `i` is `on_lambda[i] lambda + on_eta[i] eta`.
#[derive(Clone, Debug)]
pub(super) struct RowGradient {
    pub lambda: Vector,
    pub eta: Vector,
    pub on_lambda: Vec<f64>,
    pub on_eta: Vec<f64>,
}

impl RowGradient {
    /// The derivative of `sum w v - count K`, from each row's probability and its `eta' g`.
    pub fn new(
        [lambda, eta]: [Vector; 2],
        probabilities: &[f64],
        products: &[f64],
        weights: &Weights,
        count: f64,
    ) -> Self {
        let terms = probabilities.iter().zip(products).enumerate();
        let on_lambda = terms.map(|(i, (p, x))| weights.weight(i) + p * (x - count)).collect();
        Self { lambda, eta, on_lambda, on_eta: probabilities.to_vec() }
    }

    /// The same derivative in the rows `g`, where this one is in `g mix`.
    pub fn unmixed(self, mix: Option<&Matrix>) -> Self {
        match mix {
            Some(mix) => Self { lambda: mix.dot(&self.lambda), eta: mix.dot(&self.eta), ..self },
            None => self,
        }
    }

    pub fn matrix(&self) -> Matrix {
        Matrix::from_shape_fn((self.on_lambda.len(), self.lambda.len()), |(i, j)| {
            self.on_lambda[i] * self.lambda[j] + self.on_eta[i] * self.eta[j]
        })
    }
}

/// Each row times each of the vectors, in one column for each.
pub(super) fn products(g: &dyn Source, vectors: &[&Vector]) -> Table {
    let mix = Matrix::from_shape_fn((g.width(), vectors.len()), |(j, k)| vectors[k][j]);
    Table::from_source(&Mixed::new(g, Some(&mix)))
}

/// The weighted sums of `g` and, from [`Order::Hessian`] up, of `g g'`.
pub(super) fn totals(
    g: &dyn Source,
    weights: Option<&[f64]>,
    order: Order,
    control: &Control,
) -> Result<Sums> {
    let (zeros, mut sums) = (vec![0.0; g.width()], Sums::default());
    let pass = Pass::new(&zeros, &Rho::Quadratic, order, weights, control);
    matrix_pass(g, None, &pass, &mut sums, None)?;
    Ok(sums)
}
