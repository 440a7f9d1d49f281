//! What the Python bindings and the benchmarks need beyond the public API. It is not covered by
//! the promise of compatibility.

use ndarray::ArrayView2;

pub use crate::simulate::Delegate;
use crate::{
    Control, Fit, Result,
    divergence::Rho,
    rows::{Borrowed, Order, Pass, Sums, matrix_pass},
};

/// The stored regressors, response, instruments and offset of a mean or a regression, and the
/// linear predictor that it started from.
pub fn stored_columns(fit: &Fit) -> [Option<ArrayView2<'_, f64>>; 5] {
    fit.origin.recipe.design().map_or([None; 5], |design| {
        let parts =
            [&design.response, &design.instruments, &design.offset, &design.predictor_start];
        let [response, instruments, offset, start] =
            parts.map(|part| part.as_ref().map(|table| table.view()));
        [Some(design.regressors.view()), response, instruments, offset, start]
    })
}

/// One EL row pass with its Hessian; returns the value.
pub fn row_pass(g: ArrayView2<f64>, lambda: &[f64], control: &Control) -> Result<f64> {
    let mut sums = Sums::default();
    matrix_pass(
        &Borrowed(g),
        None,
        &Pass::new(lambda, &Rho::Log, Order::Hessian, None, control),
        &mut sums,
        None,
    )?;
    Ok(sums.value)
}
