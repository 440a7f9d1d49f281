//! Cox's model and accelerated failure time.

use elrs::survival::{self, Aft, AftFit, Cox, Ties};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use super::times::FollowUp;
use crate::{
    errors::exception,
    fit::{Fit, as_kind},
    results::{Numbers, Table},
    settings::{Matrix, Settings, choose},
};

type Labels<'py> = Option<PyReadonlyArray1<'py, usize>>;

#[pyfunction]
pub fn cox(
    py: Python,
    rows: FollowUp,
    x: Matrix,
    names: Vec<String>,
    strata: Labels,
    ties: &str,
    settings: Settings,
) -> PyResult<Fit> {
    let ties = choose("ties", ties, &[("efron", Ties::Efron), ("breslow", Ties::Breslow)])?;
    let (sort, x, strata) =
        (rows.sorter(), x.as_array(), strata.map(|own| own.as_array().to_vec()));
    let fit = settings.run(py, |options| {
        let model = Cox::new(sort()?, x)?.ties(ties).names(names);
        match strata {
            Some(strata) => model.strata(strata)?.fit(options),
            None => model.fit(options),
        }
    });
    fit.map(Fit::of)
}

#[pyfunction]
pub fn breslow<'py>(
    py: Python<'py>,
    fit: &Fit,
    x: Matrix,
    strata: Labels,
    times: Vec<f64>,
) -> PyResult<Table<'py>> {
    let (x, strata) = (x.as_array(), strata.map(|own| own.as_array().to_vec()));
    let curves = fit.run(py, None, |fit| {
        survival::breslow(as_kind(fit, "survival")?, x, strata.as_deref(), &times)
    });
    Ok(curves?.into_pyarray(py))
}

#[pyfunction]
pub fn martingale_residuals<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Numbers<'py>> {
    let residuals = fit.run(py, None, |fit| survival::martingale_residuals(as_kind(fit, "resid")?));
    Ok(residuals?.into_pyarray(py))
}

#[pyfunction]
pub fn aft(
    py: Python,
    rows: FollowUp,
    x: Matrix,
    names: Vec<String>,
    horizon: Option<f64>,
    settings: Settings,
) -> PyResult<Fit> {
    let (sort, x) = (rows.sorter(), x.as_array());
    let fit = settings.run(py, |options| {
        let model = Aft::new(sort()?, x)?.names(names);
        match horizon {
            Some(time) => model.horizon(time)?.fit(options),
            None => model.fit(options),
        }
    });
    fit.map(Fit::of)
}

/// The horizon, and the share of the mass that is known only to lie beyond it.
#[pyfunction]
pub fn aft_horizon(fit: &Fit) -> PyResult<(f64, f64)> {
    let fit: &AftFit = as_kind(&*fit.0, "horizon").map_err(exception)?;
    Ok((fit.horizon(), fit.mass_at_horizon()))
}
