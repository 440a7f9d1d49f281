//! The centred rows that RETEL works on.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::gradient::totals;
use crate::{
    Control,
    error::Result,
    linalg::{Matrix, Vector},
    observe::Weights,
    rows::{Mixed, Order, Source, Table},
};

/// Rows less their mean. Some exponent is then at least zero, so their sum cannot underflow.
pub(super) struct Centred {
    pub z: Table,
    pub mean: Vector,
    /// The weighted sum of `z z'`.
    pub gram: Matrix,
}

impl Centred {
    pub fn new(g: &dyn Source, weights: &Weights, control: &Control) -> Result<Self> {
        let values = weights.values.as_deref();
        let (mut z, mut mean) = (Table::from_source(g), Vector::zeros(g.width()));
        // The second round removes the first's rounding, which makes a constant column zero.
        for j in (0..g.width()).chain(0..g.width()) {
            let mut column = ArrayViewMut1::from(z.column_mut(j));
            let sum = values.map_or_else(|| column.sum(), |w| column.dot(&ArrayView1::from(w)));
            column -= sum / weights.total;
            mean[j] += sum / weights.total;
        }
        let gram = totals(&z, values, Order::Hessian, control)?.gram().to_owned();
        Ok(Self { z, mean, gram })
    }

    /// The same for the rows times `mix`.
    pub fn mixed(&self, mix: &Matrix, weights: &Weights, control: &Control) -> Result<Self> {
        let z = Table::from_source(&Mixed::new(&self.z, Some(mix)));
        let gram =
            totals(&z, weights.values.as_deref(), Order::Hessian, control)?.gram().to_owned();
        Ok(Self { z, mean: self.mean.dot(mix), gram })
    }
}
