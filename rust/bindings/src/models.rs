//! The functions that fit models, and those that need none.

use std::sync::Arc;

use elrs::{Adjustment, Calibration, ColumnStatus, Family, Link, Options, Regression};
use ndarray::Axis;
use numpy::{
    IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::{
    callbacks::PyFunction,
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

/// `evaluate` at default settings, which cost nothing to convert. It gives `None` for anything
/// that needs Python's attention: another dtype or shape, bad input, or a solve that failed.
#[pyfunction]
fn evaluate_plain(py: Python, g: &Bound<PyAny>) -> PyResult<Option<Test>> {
    let Some(g) = g.cast::<PyArrayDyn<f64>>().ok().filter(|g| g.is_aligned()) else {
        return Ok(None);
    };
    let (instant, g) = (g.len() < INSTANT, g.try_readonly()?);
    let g = g.as_array();
    let Ok(g) = if g.ndim() == 1 { g.insert_axis(Axis(1)) } else { g }.into_dimensionality() else {
        return Ok(None);
    };
    let test = |control| {
        let mut options = Options::default();
        options.control = control;
        match elrs::evaluate(g, &Calibration::ChiSquare, &options) {
            Ok(test) => Ok((test.status != elrs::Status::NotConverged).then_some(Test(test))),
            Err(elrs::Error::Input(_)) => Ok(None),
            Err(error) => Err(error),
        }
    };
    if instant { test(elrs::Control::default()).map_err(exception) } else { run(py, None, test) }
}

#[pyfunction]
fn mean(py: Python, x: Matrix, settings: Settings) -> PyResult<Fit> {
    let x = x.as_array();
    settings.run(py, |options| elrs::mean(x, options)).map(Fit)
}

#[pyfunction]
fn sd(py: Python, x: Vector, mean: Option<f64>, settings: Settings) -> PyResult<Fit> {
    let x = x.as_array();
    settings.run(py, |options| elrs::sd(x, mean, options)).map(Fit)
}

#[pyfunction]
fn correlation(py: Python, x: Vector, y: Vector, settings: Settings) -> PyResult<Fit> {
    let (x, y) = (x.as_array(), y.as_array());
    settings.run(py, |options| elrs::correlation(x, y, options)).map(Fit)
}

#[pyfunction]
fn quantile(py: Python, x: Vector, q: f64, settings: Settings) -> PyResult<Quantile> {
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
fn link_name(family: &str, link: Option<&str>) -> PyResult<String> {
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
fn regression(py: Python, inputs: Inputs, settings: Settings) -> PyResult<Fit> {
    let build = inputs.builder()?;
    settings.run(py, |options| build()?.fit(options)).map(Fit)
}

fn compile(residuals: &[Tokens], data: &Matrix, start: &[f64]) -> PyResult<elrs::Equations> {
    let residuals = residuals.iter().map(settings::expr).collect::<PyResult<Vec<_>>>()?;
    elrs::Equations::new(&residuals, data.as_array(), start).map_err(exception)
}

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
    if let Some(z) = z {
        equations = equations.instruments(z.as_array()).map_err(exception)?;
    }
    settings.run(py, |options| equations.fit(options)).map(Fit)
}

/// The value of each expression in each row.
#[pyfunction]
fn expression_values<'py>(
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
fn moments(
    py: Python,
    function: Py<PyAny>,
    shape: (usize, usize),
    start: Vec<f64>,
    settings: Settings,
) -> PyResult<Fit> {
    let function = Arc::new(PyFunction { function, shape });
    settings.run(py, |options| elrs::moments(function, &start, options)).map(Fit)
}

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
        ColumnStatus::Tested(elrs::Status::Converged) => 0,
        ColumnStatus::Tested(elrs::Status::Infeasible) => 1,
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
    add!(
        evaluate,
        evaluate_plain,
        mean,
        sd,
        correlation,
        quantile,
        link_name,
        regression,
        nonlinear,
        expression_values
    );
    add!(moments, screen, adjust, chi_square);
    Ok(())
}
