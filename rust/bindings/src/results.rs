//! Tests and their reference distributions.

use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::run::exception;

pub type Numbers<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, module = "elrs._core")]
pub struct Reference(pub elrs::Reference);

#[pymethods]
impl Reference {
    /// The factor on the distribution, and the draws made, failed and infeasible.
    #[getter]
    fn details(&self) -> (f64, usize, usize, usize) {
        (self.0.scale, self.0.draws, self.0.failed, self.0.infeasible)
    }

    fn pvalue(&self, statistic: f64) -> f64 {
        self.0.pvalue(statistic)
    }

    fn critical_value(&self, alpha: f64) -> PyResult<f64> {
        self.0.critical_value(alpha).map_err(exception)
    }
}

/// An interval's ends, critical value and reference distribution.
pub type Interval = (f64, f64, f64, Reference);

pub fn interval(interval: elrs::Interval) -> Interval {
    (interval.lower, interval.upper, interval.critical_value, Reference(interval.reference))
}

/// The LR, LM and J statistics, with their degrees of freedom and distribution.
pub type Specification = ([f64; 3], usize, Reference);

pub fn specification(test: elrs::SpecificationTest) -> Specification {
    ([test.lr, test.lm, test.j], test.reference.df, Reference(test.reference))
}

#[pyclass(frozen, module = "elrs._core")]
pub struct Test(pub elrs::Test);

#[pymethods]
impl Test {
    #[getter]
    fn statistic(&self) -> f64 {
        self.0.statistic
    }

    #[getter]
    fn df(&self) -> usize {
        self.0.reference.df
    }

    #[getter]
    fn pvalue(&self) -> f64 {
        self.0.pvalue()
    }

    #[getter]
    fn reference(&self) -> Reference {
        Reference(self.0.reference.clone())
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
    fn one_sided_moment(&self) -> Option<usize> {
        self.0.one_sided_moment
    }

    #[getter]
    fn params<'py>(&self, py: Python<'py>) -> Option<Numbers<'py>> {
        self.0.params.as_ref().map(|params| params.to_pyarray(py))
    }

    #[getter]
    fn multipliers<'py>(&self, py: Python<'py>) -> Option<Numbers<'py>> {
        self.0.multipliers.as_ref().map(|multipliers| multipliers.to_pyarray(py))
    }

    #[getter]
    fn probabilities<'py>(&self, py: Python<'py>) -> PyResult<Option<Numbers<'py>>> {
        let probabilities = py.detach(|| self.0.probabilities()).map_err(exception)?;
        Ok(probabilities.map(|probabilities| probabilities.into_pyarray(py)))
    }

    #[getter]
    fn log_likelihood(&self, py: Python) -> PyResult<f64> {
        py.detach(|| self.0.log_likelihood()).map_err(exception)
    }
}
