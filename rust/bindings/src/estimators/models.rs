//! The functions that fit models.

use std::sync::Arc;

use elrs::{Control, Family, Link, Regression, Status};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::{
    callbacks::PyFunction,
    errors::exception,
    fit::Fit,
    results::Table,
    run::plain,
    settings::{self, Matrix, Settings, Tokens, Vector, choose},
};

#[pyfunction]
pub fn mean_plain(x: &Bound<PyAny>) -> PyResult<Option<Fit>> {
    Ok(plain(x, elrs::mean)?.filter(|fit| fit.status() == Status::Converged).map(Fit::of))
}

#[pyfunction]
pub fn mean(py: Python, x: Matrix, settings: Settings) -> PyResult<Fit> {
    let x = x.as_array();
    settings.run(py, |options| elrs::mean(x, options)).map(Fit::of)
}

#[pyfunction]
pub fn sd(py: Python, x: Vector, mean: Option<f64>, settings: Settings) -> PyResult<Fit> {
    let x = x.as_array();
    settings.run(py, |options| elrs::sd(x, mean, options)).map(Fit::of)
}

#[pyfunction]
pub fn correlation(py: Python, x: Vector, y: Vector, settings: Settings) -> PyResult<Fit> {
    let (x, y) = (x.as_array(), y.as_array());
    settings.run(py, |options| elrs::correlation(x, y, options)).map(Fit::of)
}

#[pyfunction]
pub fn quantile(py: Python, x: Vector, q: f64, settings: Settings) -> PyResult<Fit> {
    let x = x.as_array();
    settings.run(py, |options| elrs::quantile(x, q, options)).map(Fit::of)
}

pub fn family_and_link(family: &str, link: Option<&str>) -> PyResult<(Family, Option<Link>)> {
    use {Family::*, Link::*};
    let families = [
        ("gaussian", Gaussian),
        ("binomial", Binomial),
        ("poisson", Poisson),
        ("quasipoisson", QuasiPoisson),
        ("gamma", Gamma),
        ("negative_binomial", NegativeBinomial),
        ("tweedie", Tweedie),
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

/// The model with whichever parameters of its variance are given.
pub fn with_variance(
    model: Regression,
    shape: Option<f64>,
    power: Option<f64>,
) -> elrs::Result<Regression> {
    power
        .into_iter()
        .try_fold(shape.into_iter().try_fold(model, Regression::shape)?, Regression::power)
}

/// The name of the link in use.
#[pyfunction]
pub fn link_name(family: &str, link: Option<&str>) -> PyResult<String> {
    let (family, link) = family_and_link(family, link)?;
    Ok(format!("{:?}", link.unwrap_or(family.links()[0])).to_lowercase())
}

/// A design, whole or column by column.
#[derive(FromPyObject)]
enum Regressors<'py> {
    Whole(Matrix<'py>),
    Apart(Vec<Vector<'py>>),
}

/// A regression's arguments, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Inputs<'py> {
    y: Vector<'py>,
    x: Regressors<'py>,
    z: Option<Matrix<'py>>,
    offset: Option<Vector<'py>>,
    start: Option<Vector<'py>>,
    eta_start: Option<Vector<'py>>,
    mu_start: Option<Vector<'py>>,
    family: String,
    link: Option<String>,
    #[pyo3(default)]
    shape: Option<f64>,
    #[pyo3(default)]
    power: Option<f64>,
    names: Vec<String>,
    instrument_names: Vec<String>,
}

impl Inputs<'_> {
    /// A function that copies the arrays into a model, and needs no GIL.
    pub fn builder(
        &self,
    ) -> PyResult<impl FnOnce(&Control) -> elrs::Result<Regression> + Send + '_> {
        let (family, link) = family_and_link(&self.family, self.link.as_deref())?;
        let (y, z) = (self.y.as_array(), self.z.as_ref().map(|z| z.as_array()));
        let (whole, apart) = match &self.x {
            Regressors::Whole(x) => (Some(x.as_array()), Vec::new()),
            Regressors::Apart(x) => (None, x.iter().map(|column| column.as_array()).collect()),
        };
        let vectors = [&self.offset, &self.start, &self.eta_start, &self.mu_start]
            .map(|given| given.as_ref().map(|given| given.as_array()));
        let setters =
            [Regression::offset, Regression::start, Regression::eta_start, Regression::mu_start];
        let names = (self.names.clone(), self.instrument_names.clone());
        let (shape, power) = (self.shape, self.power);
        Ok(move |control: &Control| {
            let model = match whole {
                Some(x) => Regression::copied(y, x, control)?,
                None => elrs::internal::regression_on_columns(y, &apart)?,
            };
            let mut model = model.family(family, link)?.names(names.0, names.1);
            if let Some(z) = z {
                model = model.instruments(z)?;
            }
            for (vector, set) in vectors.into_iter().zip(setters) {
                if let Some(vector) = vector {
                    model = set(model, vector)?;
                }
            }
            with_variance(model, shape, power)
        })
    }
}

#[pyfunction]
pub fn regression(py: Python, inputs: Inputs, settings: Settings) -> PyResult<Fit> {
    let build = inputs.builder()?;
    settings.run(py, |options| build(&options.control)?.fit(options)).map(Fit::of)
}

fn compile(residuals: &[Tokens], data: &Matrix, start: &[f64]) -> PyResult<elrs::Equations> {
    let residuals = residuals.iter().map(settings::expr).collect::<PyResult<Vec<_>>>()?;
    elrs::Equations::new(&residuals, data.as_array(), start).map_err(exception)
}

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
    if let Some(z) = z {
        equations = equations.instruments(z.as_array()).map_err(exception)?;
    }
    settings.run(py, |options| equations.fit(options)).map(Fit::of)
}

/// The value of each expression in each row.
#[pyfunction]
pub fn expression_values<'py>(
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
pub fn moments(
    py: Python,
    function: Py<PyAny>,
    shape: (usize, usize),
    start: Vec<f64>,
    settings: Settings,
) -> PyResult<Fit> {
    let function = Arc::new(PyFunction { function, shape });
    settings.run(py, |options| elrs::moments(function, &start, options)).map(Fit::of)
}
