//! Censored samples.

use elrs::censored::{self, Censoring, Kernel, Sample};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::{prelude::*, types::PyDict};

use crate::{
    fit::{Control, Table},
    results::{Interval, Numbers, Reference, interval},
    run::{InputError, exception, run},
    settings::{Drawing, Level, choose},
};

/// The status that each code stands for.
const CODES: [Censoring; 3] = [Censoring::Right, Censoring::Event, Censoring::Left];

/// A sample's name, times, status codes and counts.
type Group<'py> = (
    String,
    PyReadonlyArray1<'py, f64>,
    PyReadonlyArray1<'py, u8>,
    Option<PyReadonlyArray1<'py, f64>>,
);

/// A kernel by name and argument, by its two parts, or by a matrix and whether that is tabulated.
#[derive(FromPyObject)]
enum Recipe<'py> {
    Named(String, f64),
    Parts(PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>),
    Matrix(PyReadonlyArray2<'py, f64>, bool),
}

fn kernel(recipe: &Recipe) -> PyResult<Kernel> {
    Ok(match recipe {
        Recipe::Named(name, argument) => {
            let choices = [
                ("mann_whitney", Kernel::mann_whitney()),
                ("greater", Kernel::greater()),
                ("greater_equal", Kernel::greater_equal()),
                ("difference", Kernel::difference()),
                ("rmst", Kernel::rmst(*argument)),
                ("survival", Kernel::survival(*argument)),
            ];
            choose("kernel", name, &choices)?
        }
        Recipe::Parts(a, b) => {
            Kernel::tabulated_parts(a.as_array().to_owned(), b.as_array().to_owned())
        }
        Recipe::Matrix(values, true) => Kernel::tabulated(values.as_array().to_owned()),
        Recipe::Matrix(values, false) => Kernel::matrix(values.as_array().to_owned()),
    })
}

#[pyclass(frozen, module = "elrs._core")]
struct Censored(censored::Fit);

#[pymethods]
impl Censored {
    #[new]
    fn new(
        py: Python,
        groups: Vec<Group>,
        kernels: Vec<Recipe>,
        control: Control,
    ) -> PyResult<Self> {
        let kernels = kernels.iter().map(kernel).collect::<PyResult<Vec<_>>>()?;
        let mut parts = Vec::new();
        for (name, times, codes, counts) in &groups {
            let codes = codes.as_array();
            let status: Option<Vec<_>> =
                codes.iter().map(|code| CODES.get(usize::from(*code)).copied()).collect();
            let status = status.ok_or_else(|| InputError::new_err("status must be 0, 1 or 2"))?;
            parts.push((
                name,
                times.as_array(),
                status,
                counts.as_ref().map(|counts| counts.as_array().to_owned()),
            ));
        }
        let fit = run(py, control, |control| {
            let mut samples = parts.into_iter().map(|(name, times, status, counts)| {
                Sample::new(times, Some(&status), counts.as_ref())
                    .map_err(|error| elrs::Error::Input(format!("in {name}, {error}")))
            });
            match (samples.next(), samples.next()) {
                (Some(x), Some(y)) => censored::two_sample(x?, y?, &kernels, &control),
                (Some(x), None) => censored::one_sample(x?, &kernels, &control),
                (None, _) => Err(elrs::Error::Input("a sample is needed".into())),
            }
        });
        fit.map(Self)
    }

    #[staticmethod]
    fn check_size(rows: usize, columns: usize) -> PyResult<()> {
        Kernel::check_size(rows, columns).map_err(exception)
    }

    #[getter]
    fn params<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        self.0.params().to_pyarray(py)
    }

    #[getter]
    fn standard_errors<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        py.detach(|| self.0.standard_errors()).into_pyarray(py)
    }

    /// The status, iterations, residual and log likelihood.
    #[getter]
    fn outcome(&self) -> (&'static str, usize, f64, f64) {
        (self.0.status().as_str(), self.0.iterations(), self.0.residual(), self.0.log_likelihood())
    }

    /// For each sample, the number of observations with each code.
    #[getter]
    fn counts(&self) -> Vec<[f64; 3]> {
        self.0.samples().iter().map(|sample| CODES.map(|status| sample.count(status))).collect()
    }

    #[getter]
    fn closed_ends(&self) -> Vec<[Option<f64>; 2]> {
        self.0.closed_ends()
    }

    fn curves<'py>(&self, py: Python<'py>) -> Vec<(Numbers<'py>, Numbers<'py>)> {
        let curves = self.0.curves().into_iter();
        curves.map(|curve| (curve.support.into_pyarray(py), curve.jumps.into_pyarray(py))).collect()
    }

    fn test<'py>(
        &self,
        py: Python<'py>,
        hypothesis: Vec<(usize, f64)>,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<(Bound<'py, PyDict>, Reference)> {
        let calibration = drawing.calibration()?;
        let test = run(py, control, |control| {
            self.0.with_control(&control)?.test(&hypothesis, &calibration)
        })?;
        let fields = PyDict::new(py);
        fields.set_item("statistic", test.statistic)?;
        fields.set_item("df", test.reference.df)?;
        fields.set_item("pvalue", test.pvalue())?;
        fields.set_item("status", test.status.as_str())?;
        fields.set_item("iterations", test.iterations)?;
        fields.set_item("residual", test.residual)?;
        fields.set_item("log_likelihood", test.log_likelihood)?;
        let array = |values: ndarray::Array1<f64>| values.into_pyarray(py);
        fields.set_item("trace", array(test.trace))?;
        fields.set_item("params", test.params.map(array))?;
        fields.set_item("multipliers", test.multipliers.map(array))?;
        let jumps = test.jumps.map(|jumps| jumps.into_iter().map(array).collect::<Vec<_>>());
        fields.set_item("probabilities", jumps)?;
        Ok((fields, Reference(test.reference)))
    }

    fn conf_int(
        &self,
        py: Python,
        of: Vec<usize>,
        level: Level,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<Vec<Interval>> {
        let confidence = drawing.confidence(level)?;
        let found =
            run(py, control, |control| self.0.with_control(&control)?.conf_int(&of, &confidence))?;
        Ok(found.into_iter().map(interval).collect())
    }

    fn conf_region<'py>(
        &self,
        py: Python<'py>,
        of: [usize; 2],
        points: usize,
        level: Level,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<(Table<'py>, f64, Reference)> {
        let confidence = drawing.confidence(level)?;
        let region = run(py, control, |control| {
            self.0.with_control(&control)?.conf_region(of, points, &confidence)
        })?;
        Ok((region.boundary.into_pyarray(py), region.critical_value, Reference(region.reference)))
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Censored>()
}
