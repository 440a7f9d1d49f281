//! The likelihood of a given matrix of moments.

use elrs::{
    Options, Status,
    bayes::{Penalty, TiltedLikelihood, etel, retel},
};
use ndarray::{ArrayView2, Axis};
use numpy::{
    IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods, ToPyArray,
};
use pyo3::prelude::*;

use crate::{
    fit::Table,
    models::INSTANT,
    results::Numbers,
    run::{exception, run},
    settings::Settings,
};

/// `mu`, `sigma`, `tau` and `reduced`.
#[derive(FromPyObject)]
pub struct Parts<'py>(
    Option<PyReadonlyArray1<'py, f64>>,
    Option<PyReadonlyArray2<'py, f64>>,
    Option<f64>,
    bool,
);

impl Parts<'_> {
    pub fn penalty(&self) -> Penalty {
        let mut penalty = Penalty::default();
        penalty.mu = self.0.as_ref().map(|mu| mu.as_array().to_owned());
        penalty.sigma = self.1.as_ref().map(|sigma| sigma.as_array().to_owned());
        (penalty.tau, penalty.reduced) = (self.2, self.3);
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

    /// The status, iterations and residual.
    #[getter]
    fn outcome(&self) -> (&'static str, usize, f64) {
        (self.0.status.as_str(), self.0.iterations, self.0.residual)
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
    g: PyReadonlyArray2<f64>,
    penalty: Option<Parts>,
    settings: Settings,
) -> PyResult<Tilted> {
    let (g, penalty) = (g.as_array(), penalty.map(|parts| parts.penalty()));
    settings.run(py, |options| solve(g, penalty.as_ref(), options))
}

/// `tilted` at default settings, which cost nothing to convert. It gives `None` for anything that
/// needs Python's attention: another dtype or shape, bad input, or a solve that failed.
#[pyfunction]
pub fn tilted_plain(
    py: Python,
    g: &Bound<PyAny>,
    penalty: Option<Parts>,
) -> PyResult<Option<Tilted>> {
    let Some(g) = g.cast::<PyArrayDyn<f64>>().ok().filter(|g| g.is_aligned()) else {
        return Ok(None);
    };
    let (instant, g) = (g.len() < INSTANT, g.try_readonly()?);
    let (g, penalty) = (g.as_array(), penalty.map(|parts| parts.penalty()));
    let Ok(g) = if g.ndim() == 1 { g.insert_axis(Axis(1)) } else { g }.into_dimensionality() else {
        return Ok(None);
    };
    let work = |control| {
        let mut options = Options::default();
        options.control = control;
        match solve(g, penalty.as_ref(), &options) {
            Ok(found) => Ok((found.0.status != Status::NotConverged).then_some(found)),
            Err(elrs::Error::Input(_)) => Ok(None),
            Err(error) => Err(error),
        }
    };
    if instant { work(elrs::Control::default()).map_err(exception) } else { run(py, None, work) }
}
