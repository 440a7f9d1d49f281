//! Results on their way to Python. Each has named fields, which `_core.pyi` types.
//!
//! Those that are sent between processes derive `IntoPyObject`, and so arrive as dicts.

use ndarray::ArrayView2;
use numpy::{IntoPyArray, PyArray1, PyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::errors::exception;

pub type Numbers<'py> = Bound<'py, PyArray1<f64>>;
pub type Table<'py> = Bound<'py, PyArray2<f64>>;

#[pyclass(frozen, module = "elrs._core")]
#[derive(Clone)]
pub struct Reference(pub elrs::Reference);

#[pymethods]
impl Reference {
    #[getter]
    fn df(&self) -> usize {
        self.0.df
    }

    #[getter]
    fn scale(&self) -> f64 {
        self.0.scale
    }

    #[getter]
    fn draws(&self) -> usize {
        self.0.draws
    }

    #[getter]
    fn failed(&self) -> usize {
        self.0.failed
    }

    #[getter]
    fn infeasible(&self) -> usize {
        self.0.infeasible
    }

    #[getter]
    fn df_denominator(&self) -> Option<f64> {
        self.0.df_denominator()
    }

    #[getter]
    fn lack(&self) -> Option<&'static str> {
        self.0.lack().map(|lack| if lack == elrs::Lack::Variance { "variance" } else { "degrees" })
    }

    fn pvalue(&self, statistic: f64) -> f64 {
        self.0.pvalue(statistic)
    }

    fn critical_value(&self, alpha: f64) -> PyResult<f64> {
        self.0.critical_value(alpha).map_err(exception)
    }
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Interval {
    lower: f64,
    upper: f64,
    critical_value: f64,
    reference: Reference,
}

impl From<elrs::Interval> for Interval {
    fn from(found: elrs::Interval) -> Self {
        let elrs::Interval { lower, upper, critical_value, reference, .. } = found;
        Self { lower, upper, critical_value, reference: Reference(reference) }
    }
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Region {
    boundary: Py<PyArray2<f64>>,
    center: [f64; 2],
    critical_value: f64,
    reference: Reference,
}

impl Region {
    pub fn new(py: Python, found: elrs::Region) -> Self {
        let elrs::Region { boundary, center, critical_value, reference, .. } = found;
        let boundary = boundary.into_pyarray(py).unbind();
        Self { boundary, center, critical_value, reference: Reference(reference) }
    }
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Specification {
    lr: f64,
    lm: f64,
    j: f64,
    reference: Reference,
}

impl From<elrs::SpecificationTest> for Specification {
    fn from(test: elrs::SpecificationTest) -> Self {
        Self { lr: test.lr, lm: test.lm, j: test.j, reference: Reference(test.reference) }
    }
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct Covariance {
    pub matrix: Py<PyArray2<f64>>,
    pub standard_errors: Py<PyArray1<f64>>,
}

/// A family of tests, and the distribution of their largest statistic.
#[pyclass(frozen, module = "elrs._core")]
pub struct Family(pub elrs::MultipleTest);

#[pymethods]
impl Family {
    #[getter]
    fn tests(&self) -> Vec<Test> {
        self.0.tests.iter().cloned().map(Test).collect()
    }

    #[getter]
    fn largest(&self) -> Reference {
        Reference(self.0.largest.clone())
    }

    fn pvalues<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        self.0.pvalues().into_pyarray(py)
    }

    fn critical_values<'py>(&self, py: Python<'py>, alpha: f64) -> PyResult<Numbers<'py>> {
        Ok(self.0.critical_values(alpha).map_err(exception)?.into_pyarray(py))
    }
}

/// Copies of the columns of a mean or a regression, under the names that its inputs have.
#[derive(IntoPyObject)]
pub struct Columns<'py> {
    x: Option<Table<'py>>,
    y: Option<Numbers<'py>>,
    z: Option<Table<'py>>,
    offset: Option<Numbers<'py>>,
    eta_start: Option<Numbers<'py>>,
}

impl<'py> Columns<'py> {
    pub fn new(py: Python<'py>, parts: [Option<ArrayView2<f64>>; 5]) -> Self {
        let [x, y, z, offset, eta_start] = parts;
        let [x, z] = [x, z].map(|part| part.map(|part| part.to_pyarray(py)));
        let [y, offset, eta_start] =
            [y, offset, eta_start].map(|part| part.map(|part| part.column(0).to_pyarray(py)));
        Self { x, y, z, offset, eta_start }
    }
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
    fn advised_bandwidth(&self) -> Option<f64> {
        self.0.advised_bandwidth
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

/// Rows of a Wald statistic, its p-value, and the ends of the interval.
#[pyfunction]
pub fn wald_table<'py>(
    py: Python<'py>,
    estimates: Vec<f64>,
    errors: Vec<f64>,
    alpha: f64,
) -> PyResult<Table<'py>> {
    Ok(elrs::internal::wald_table(&estimates, &errors, alpha).map_err(exception)?.into_pyarray(py))
}

/// The chi-square distribution.
#[pyfunction]
pub fn chi_square(df: usize) -> Reference {
    Reference(elrs::Reference::chi_square(df))
}
