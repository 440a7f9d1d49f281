//! The likelihood of a given matrix of moments.

use elrs::{
    Options, Status,
    bayes::{Penalty, TiltedLikelihood, etel, retel},
};
use ndarray::ArrayView2;
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::{
    results::{Numbers, Table},
    run::plain,
    settings::{Matrix, Settings, Vector},
};

/// A Python `Parts`.
#[derive(FromPyObject)]
pub struct Parts<'py> {
    mu: Option<Vector<'py>>,
    sigma: Option<Matrix<'py>>,
    tau: Option<f64>,
    reduced: bool,
}

impl Parts<'_> {
    pub fn penalty(&self) -> Penalty {
        let mut penalty = Penalty::default();
        penalty.mu = self.mu.as_ref().map(|mu| mu.as_array().to_owned());
        penalty.sigma = self.sigma.as_ref().map(|sigma| sigma.as_array().to_owned());
        (penalty.tau, penalty.reduced) = (self.tau, self.reduced);
        penalty
    }
}

#[pyclass(frozen, module = "elrs._core")]
pub struct Tilted(TiltedLikelihood);

#[pymethods]
impl Tilted {
    #[getter]
    fn log_ratio(&self) -> f64 {
        self.0.log_ratio
    }

    #[getter]
    fn status(&self) -> &'static str {
        self.0.status.as_str()
    }

    #[getter]
    fn iterations(&self) -> usize {
        self.0.iterations
    }

    #[getter]
    fn residual(&self) -> f64 {
        self.0.residual
    }

    #[getter]
    fn multipliers<'py>(&self, py: Python<'py>) -> Option<Numbers<'py>> {
        self.0.multipliers().map(|multipliers| multipliers.to_pyarray(py))
    }

    #[getter]
    fn probabilities<'py>(&self, py: Python<'py>) -> Option<Numbers<'py>> {
        self.0.probabilities.as_ref().map(|probabilities| probabilities.to_pyarray(py))
    }

    #[getter]
    fn penalty_probability(&self) -> Option<f64> {
        self.0.penalty_probability
    }

    #[getter]
    fn gradient<'py>(&self, py: Python<'py>) -> Option<Table<'py>> {
        self.0.gradient().map(|gradient| gradient.into_pyarray(py))
    }
}

fn solve(g: ArrayView2<f64>, penalty: Option<&Penalty>, options: &Options) -> elrs::Result<Tilted> {
    penalty.map_or_else(|| etel(g, options), |penalty| retel(g, penalty, options)).map(Tilted)
}

/// RETEL with a penalty, and ETEL without.
#[pyfunction]
pub fn tilted(
    py: Python,
    g: Matrix,
    penalty: Option<Parts>,
    settings: Settings,
) -> PyResult<Tilted> {
    let (g, penalty) = (g.as_array(), penalty.map(|parts| parts.penalty()));
    settings.run(py, |options| solve(g, penalty.as_ref(), options))
}

/// `tilted` at default settings, which cost nothing to convert. It gives `None` for anything that
/// needs Python's attention: another dtype or shape, bad input, or a solve that failed.
#[pyfunction]
pub fn tilted_plain(g: &Bound<PyAny>, penalty: Option<Parts>) -> PyResult<Option<Tilted>> {
    let penalty = penalty.map(|parts| parts.penalty());
    let found = plain(g, |g, options| solve(g, penalty.as_ref(), options))?;
    Ok(found.filter(|found| found.0.status != Status::NotConverged))
}
