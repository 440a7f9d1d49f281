<<<<<<< Updated upstream
//! The functions that fit models, and those that need none.

use std::sync::Arc;

use elrs::{Adjustment, Calibration, ColumnStatus, Family, Link, Options, Regression, Status};
use ndarray::{ArrayView2, Axis};
use numpy::{
    IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyReadonlyArrayDyn, PyUntypedArrayMethods,
};
=======
//! The functions that fit models.

use std::sync::Arc;

use elrs::{Family, Link, Regression, Status};
use numpy::IntoPyArray;
>>>>>>> Stashed changes
use pyo3::prelude::*;

use crate::{
    callbacks::PyFunction,
<<<<<<< Updated upstream
    fit::{Control, Fit, Table},
    quantile::Quantile,
    results::{Numbers, Test},
    run::{exception, run},
    settings::{self, Drawing, Settings, Tokens, choose},
};

type Vector<'py> = PyReadonlyArray1<'py, f64>;
type Matrix<'py> = PyReadonlyArray2<'py, f64>;

/// A call on fewer numbers than this ends within microseconds: sooner than the GIL could be
/// released and taken again if another thread wanted it.
pub const INSTANT: usize = 4_000;

#[pyfunction]
fn evaluate(py: Python, g: Matrix, drawing: Drawing, settings: Settings) -> PyResult<Test> {
    let (g, calibration) = (g.as_array(), drawing.calibration()?);
    settings.run(py, |options| elrs::evaluate(g, &calibration, options)).map(Test)
}

/// Runs `work` on an array at default settings, which cost nothing to convert. It gives `None` for
/// anything that needs Python's attention: another dtype or shape, or bad input.
fn plain<T: Send>(
    array: &Bound<PyAny>,
    work: impl FnOnce(ArrayView2<f64>, &Options) -> elrs::Result<T> + Send,
) -> PyResult<Option<T>> {
    let Some(array) = array.cast::<PyArrayDyn<f64>>().ok().filter(|array| array.is_aligned())
    else {
        return Ok(None);
    };
    let (py, instant, array) = (array.py(), array.len() < INSTANT, array.try_readonly()?);
    let view = array.as_array();
    let view = if view.ndim() == 1 { view.insert_axis(Axis(1)) } else { view };
    let Ok(view) = view.into_dimensionality() else { return Ok(None) };
    let attempt = |control| {
        let mut options = Options::default();
        options.control = control;
        match work(view, &options) {
            Err(elrs::Error::Input(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    };
    if instant {
        attempt(elrs::Control::default()).map_err(exception)
    } else {
        run(py, None, attempt)
    }
}

#[pyfunction]
fn evaluate_plain(g: &Bound<PyAny>) -> PyResult<Option<Test>> {
    let test = plain(g, |g, options| elrs::evaluate(g, &Calibration::ChiSquare, options))?;
    Ok(test.filter(|test| test.status != Status::NotConverged).map(Test))
}

#[pyfunction]
fn mean_plain(x: &Bound<PyAny>) -> PyResult<Option<Fit>> {
=======
    errors::exception,
    fit::Fit,
    quantile::Quantile,
    results::Table,
    run::plain,
    settings::{self, Matrix, Settings, Tokens, Vector, choose},
};

#[pyfunction]
pub fn mean_plain(x: &Bound<PyAny>) -> PyResult<Option<Fit>> {
>>>>>>> Stashed changes
    Ok(plain(x, elrs::mean)?.filter(|fit| fit.status() == Status::Converged).map(Fit))
}

#[pyfunction]
<<<<<<< Updated upstream
fn all_finite(values: PyReadonlyArrayDyn<f64>) -> bool {
    values.as_array().fold(true, |finite, value| finite & value.is_finite())
}

#[pyfunction]
fn mean(py: Python, x: Matrix, settings: Settings) -> PyResult<Fit> {
=======
pub fn mean(py: Python, x: Matrix, settings: Settings) -> PyResult<Fit> {
>>>>>>> Stashed changes
    let x = x.as_array();
    settings.run(py, |options| elrs::mean(x, options)).map(Fit)
}

#[pyfunction]
<<<<<<< Updated upstream
fn sd(py: Python, x: Vector, mean: Option<f64>, settings: Settings) -> PyResult<Fit> {
=======
pub fn sd(py: Python, x: Vector, mean: Option<f64>, settings: Settings) -> PyResult<Fit> {
>>>>>>> Stashed changes
    let x = x.as_array();
    settings.run(py, |options| elrs::sd(x, mean, options)).map(Fit)
}

#[pyfunction]
<<<<<<< Updated upstream
fn correlation(py: Python, x: Vector, y: Vector, settings: Settings) -> PyResult<Fit> {
=======
pub fn correlation(py: Python, x: Vector, y: Vector, settings: Settings) -> PyResult<Fit> {
>>>>>>> Stashed changes
    let (x, y) = (x.as_array(), y.as_array());
    settings.run(py, |options| elrs::correlation(x, y, options)).map(Fit)
}

#[pyfunction]
<<<<<<< Updated upstream
fn quantile(py: Python, x: Vector, q: f64, settings: Settings) -> PyResult<Quantile> {
=======
pub fn quantile(py: Python, x: Vector, q: f64, settings: Settings) -> PyResult<Quantile> {
>>>>>>> Stashed changes
    let x = x.as_array();
    settings.run(py, |options| elrs::quantile(x, q, options)).map(Quantile)
}

pub fn family_and_link(family: &str, link: Option<&str>) -> PyResult<(Family, Option<Link>)> {
    use {Family::*, Link::*};
    let families = [
        ("gaussian", Gaussian),
        ("binomial", Binomial),
        ("poisson", Poisson),
        ("quasipoisson", QuasiPoisson),
        ("gamma", Gamma),
    ];
    let links = [
        ("identity", Identity),
        ("log", Log),
        ("inverse", Inverse),
        ("sqrt", Sqrt),
        ("logit", Logit),
        ("probit", Probit),
        ("cloglog", Cloglog),
    ];
    Ok((
        choose("family", family, &families)?,
        link.map(|link| choose("link", link, &links)).transpose()?,
    ))
}

/// The name of the link in use.
#[pyfunction]
<<<<<<< Updated upstream
fn link_name(family: &str, link: Option<&str>) -> PyResult<String> {
=======
pub fn link_name(family: &str, link: Option<&str>) -> PyResult<String> {
>>>>>>> Stashed changes
    let (family, link) = family_and_link(family, link)?;
    Ok(format!("{:?}", link.unwrap_or(family.links()[0])).to_lowercase())
}

/// A regression's arguments, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Inputs<'py> {
    y: Vector<'py>,
    x: Matrix<'py>,
    z: Option<Matrix<'py>>,
    offset: Option<Vector<'py>>,
    start: Option<Vector<'py>>,
    eta_start: Option<Vector<'py>>,
    mu_start: Option<Vector<'py>>,
    family: String,
    link: Option<String>,
    names: Vec<String>,
    instrument_names: Vec<String>,
}

impl Inputs<'_> {
    /// A function that copies the arrays into a model, and needs no GIL.
    pub fn builder(&self) -> PyResult<impl FnOnce() -> elrs::Result<Regression> + Send + '_> {
        let (family, link) = family_and_link(&self.family, self.link.as_deref())?;
        let (y, x, z) =
            (self.y.as_array(), self.x.as_array(), self.z.as_ref().map(|z| z.as_array()));
        let vectors = [&self.offset, &self.start, &self.eta_start, &self.mu_start]
            .map(|given| given.as_ref().map(|given| given.as_array()));
        let setters =
            [Regression::offset, Regression::start, Regression::eta_start, Regression::mu_start];
        let names = (self.names.clone(), self.instrument_names.clone());
        Ok(move || {
            let mut model = Regression::new(y, x)?.family(family, link)?.names(names.0, names.1);
            if let Some(z) = z {
                model = model.instruments(z)?;
            }
            for (vector, set) in vectors.into_iter().zip(setters) {
                if let Some(vector) = vector {
                    model = set(model, vector)?;
                }
            }
            Ok(model)
        })
    }
}

#[pyfunction]
<<<<<<< Updated upstream
fn regression(py: Python, inputs: Inputs, settings: Settings) -> PyResult<Fit> {
=======
pub fn regression(py: Python, inputs: Inputs, settings: Settings) -> PyResult<Fit> {
>>>>>>> Stashed changes
    let build = inputs.builder()?;
    settings.run(py, |options| build()?.fit(options)).map(Fit)
}

fn compile(residuals: &[Tokens], data: &Matrix, start: &[f64]) -> PyResult<elrs::Equations> {
    let residuals = residuals.iter().map(settings::expr).collect::<PyResult<Vec<_>>>()?;
    elrs::Equations::new(&residuals, data.as_array(), start).map_err(exception)
}

<<<<<<< Updated upstream
#[pyfunction]
fn nonlinear(
    py: Python,
    residuals: Vec<Tokens>,
    data: Matrix,
    start: Vec<f64>,
    z: Option<Matrix>,
    names: (Vec<String>, Vec<String>),
    settings: Settings,
) -> PyResult<Fit> {
    let mut equations = compile(&residuals, &data, &start)?.names(names.0, names.1);
=======
/// A nonlinear model's arguments, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct System<'py> {
    residuals: Vec<Tokens>,
    data: Matrix<'py>,
    start: Vec<f64>,
    z: Option<Matrix<'py>>,
    names: Vec<String>,
    instrument_names: Vec<String>,
}

#[pyfunction]
pub fn nonlinear(py: Python, system: System, settings: Settings) -> PyResult<Fit> {
    let System { residuals, data, start, z, names, instrument_names } = system;
    let mut equations = compile(&residuals, &data, &start)?.names(names, instrument_names);
>>>>>>> Stashed changes
    if let Some(z) = z {
        equations = equations.instruments(z.as_array()).map_err(exception)?;
    }
    settings.run(py, |options| equations.fit(options)).map(Fit)
}

/// The value of each expression in each row.
#[pyfunction]
<<<<<<< Updated upstream
fn expression_values<'py>(
=======
pub fn expression_values<'py>(
>>>>>>> Stashed changes
    py: Python<'py>,
    expressions: Vec<Tokens>,
    data: Matrix,
    params: Vec<f64>,
) -> PyResult<Table<'py>> {
    Ok(compile(&expressions, &data, &params)?
        .residuals(&params)
        .map_err(exception)?
        .into_pyarray(py))
}

#[pyfunction]
<<<<<<< Updated upstream
fn moments(
=======
pub fn moments(
>>>>>>> Stashed changes
    py: Python,
    function: Py<PyAny>,
    shape: (usize, usize),
    start: Vec<f64>,
    settings: Settings,
) -> PyResult<Fit> {
    let function = Arc::new(PyFunction { function, shape });
    settings.run(py, |options| elrs::moments(function, &start, options)).map(Fit)
}
<<<<<<< Updated upstream

/// Statistics, p-values, statuses as positions in `SCREEN_STATUSES`, and counts.
type Screened<'py> = (
    Numbers<'py>,
    Numbers<'py>,
    Bound<'py, numpy::PyArray1<u8>>,
    Bound<'py, numpy::PyArray1<usize>>,
);

const SCREEN_STATUSES: [&str; 5] =
    ["converged", "infeasible", "not_converged", "constant", "empty"];

#[pyfunction]
fn screen<'py>(
    py: Python<'py>,
    x: Matrix,
    values: Vector,
    drawing: Drawing,
    method: &Bound<PyAny>,
    control: Control,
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
    Ok((
        found.statistics.into_pyarray(py),
        found.pvalues.into_pyarray(py),
        codes.into_pyarray(py),
        found.counts.into_pyarray(py),
    ))
}

#[pyfunction]
fn adjust<'py>(py: Python<'py>, pvalues: Vector, name: &str) -> PyResult<Numbers<'py>> {
    let choices = [
        ("bh", Adjustment::BenjaminiHochberg),
        ("holm", Adjustment::Holm),
        ("none", Adjustment::None),
    ];
    Ok(choose("adjust", name, &choices)?.apply(pvalues.as_array()).into_pyarray(py))
}

/// Rows of a Wald statistic, its p-value, and the ends of the interval.
#[pyfunction]
fn wald_table<'py>(
    py: Python<'py>,
    estimates: Vec<f64>,
    errors: Vec<f64>,
    alpha: f64,
) -> PyResult<Table<'py>> {
    Ok(elrs::internal::wald_table(&estimates, &errors, alpha).map_err(exception)?.into_pyarray(py))
}

/// The chi-square distribution.
#[pyfunction]
fn chi_square(df: usize) -> crate::results::Reference {
    crate::results::Reference(elrs::Reference::chi_square(df))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("SCREEN_STATUSES", SCREEN_STATUSES)?;
    crate::remote::register(module)?;
    macro_rules! add {
        ($($function:ident),+) => { $(module.add_function(wrap_pyfunction!($function, module)?)?;)+ };
    }
    add!(evaluate, evaluate_plain, mean, mean_plain, sd, correlation, quantile, regression);
    add!(nonlinear, moments, screen, adjust, expression_values, link_name, wald_table);
    add!(all_finite, chi_square);
    Ok(())
}
=======
>>>>>>> Stashed changes
