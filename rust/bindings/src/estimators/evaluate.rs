//! Tests that need no model.

use elrs::{Adjustment, Calibration, ColumnStatus, Status};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::{
    results::{Numbers, Test},
    run::{PyControl, plain, run},
    settings::{self, Drawing, Matrix, Settings, Vector, choose},
};

#[pyfunction]
pub fn evaluate(py: Python, g: Matrix, drawing: Drawing, settings: Settings) -> PyResult<Test> {
    let (g, calibration) = (g.as_array(), drawing.calibration()?);
    settings.run(py, |options| elrs::evaluate(g, &calibration, options)).map(Test)
}

#[pyfunction]
pub fn evaluate_plain(g: &Bound<PyAny>) -> PyResult<Option<Test>> {
    let test = plain(g, |g, options| elrs::evaluate(g, &Calibration::ChiSquare, options))?;
    Ok(test.filter(|test| test.status != Status::NotConverged).map(Test))
}

/// One entry for each column.
#[derive(IntoPyObject)]
pub struct Screened<'py> {
    statistic: Numbers<'py>,
    pvalue: Numbers<'py>,
    /// Positions in `SCREEN_STATUSES`.
    status: Bound<'py, PyArray1<u8>>,
    nobs: Bound<'py, PyArray1<usize>>,
}

pub const SCREEN_STATUSES: [&str; 5] =
    ["converged", "infeasible", "not_converged", "constant", "empty"];

#[pyfunction]
pub fn screen<'py>(
    py: Python<'py>,
    x: Matrix,
    values: Vector,
    drawing: Drawing,
    method: &Bound<PyAny>,
    control: PyControl,
) -> PyResult<Screened<'py>> {
    let (x, values, calibration, method) =
        (x.as_array(), values.as_array(), drawing.calibration()?, settings::method(method)?);
    let found =
        run(py, control, |control| elrs::screen(x, values, &calibration, &method, &control))?;
    let code = |status: &ColumnStatus| match status {
        ColumnStatus::Tested(Status::Converged) => 0,
        ColumnStatus::Tested(Status::Infeasible) => 1,
        ColumnStatus::Constant => 3,
        ColumnStatus::Empty => 4,
        _ => 2,
    };
    let codes: Vec<u8> = found.statuses.iter().map(code).collect();
    Ok(Screened {
        statistic: found.statistics.into_pyarray(py),
        pvalue: found.pvalues.into_pyarray(py),
        status: codes.into_pyarray(py),
        nobs: found.counts.into_pyarray(py),
    })
}

#[pyfunction]
pub fn adjust<'py>(py: Python<'py>, pvalues: Vector, name: &str) -> PyResult<Numbers<'py>> {
    let choices = [
        ("bh", Adjustment::BenjaminiHochberg),
        ("holm", Adjustment::Holm),
        ("none", Adjustment::None),
    ];
    Ok(choose("adjust", name, &choices)?.apply(pvalues.as_array()).into_pyarray(py))
}
