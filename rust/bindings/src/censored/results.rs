//! Results on censored samples, on their way to Python.

use elrs::censored::{self, Censoring, Sample};
use ndarray::Array1;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::results::Reference;

type Numbers = Py<PyArray1<f64>>;

/// A sample's observations of each status.
#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Counts {
    right: f64,
    events: f64,
    left: f64,
}

impl Counts {
    pub fn of(sample: &Sample) -> Self {
        Self {
            right: sample.count(Censoring::Right),
            events: sample.count(Censoring::Event),
            left: sample.count(Censoring::Left),
        }
    }
}

/// A sample's first and last times, where they are censored but count as events.
#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Ends {
    pub first: Option<f64>,
    pub last: Option<f64>,
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Curve {
    support: Numbers,
    jumps: Numbers,
}

impl Curve {
    pub fn new(py: Python, curve: censored::Curve) -> Self {
        Self {
            support: curve.support.into_pyarray(py).unbind(),
            jumps: curve.jumps.into_pyarray(py).unbind(),
        }
    }
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct CensoredTest {
    statistic: f64,
    df: usize,
    pvalue: f64,
    reference: Reference,
    status: &'static str,
    iterations: usize,
    residual: f64,
    log_likelihood: f64,
    trace: Numbers,
    params: Option<Numbers>,
    multipliers: Option<Numbers>,
    /// Each sample's jumps.
    probabilities: Option<Vec<Numbers>>,
    /// Always `None`; a test of moments has this field too.
    one_sided_moment: Option<usize>,
}

impl CensoredTest {
    pub fn new(py: Python, test: censored::Test) -> Self {
        let array = |values: Array1<f64>| values.into_pyarray(py).unbind();
        Self {
            statistic: test.statistic,
            df: test.reference.df,
            pvalue: test.pvalue(),
            reference: Reference(test.reference),
            status: test.status.as_str(),
            iterations: test.iterations,
            residual: test.residual,
            log_likelihood: test.log_likelihood,
            trace: array(test.trace),
            params: test.params.map(array),
            multipliers: test.multipliers.map(array),
            probabilities: test.jumps.map(|jumps| jumps.into_iter().map(array).collect()),
            one_sided_moment: None,
        }
    }
}
