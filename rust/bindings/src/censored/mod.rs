//! Censored samples.

mod results;

use elrs::{
    Error,
    censored::{self, Censoring, Horizon, Kernel, Sample},
};
use numpy::{IntoPyArray, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;

pub use self::results::CensoredTest;
use self::results::{Counts, Curve, Ends};
use crate::{
    errors::{InputError, exception},
    results::{Interval, Numbers, Reference, Region, Table},
    run::{PyControl, run},
    settings::{Drawing, Level, Matrix, Vector, choose},
};

/// Rows above which a second thread repays the cost of waking it.
const THREADED_SORT: usize = 10_000;
/// The status that each code stands for.
const CODES: [Censoring; 3] = [Censoring::Right, Censoring::Event, Censoring::Left];

/// A Python `Group`: one sample.
#[derive(FromPyObject)]
struct Group<'py> {
    name: String,
    times: Vector<'py>,
    codes: PyReadonlyArray1<'py, u8>,
    counts: Option<Vector<'py>>,
}

/// A kernel, as the Python class of the same name describes it.
#[derive(FromPyObject)]
enum Recipe<'py> {
    Named { name: String, argument: f64 },
    Parts { a: Vector<'py>, b: Vector<'py> },
    Matrix { values: Matrix<'py>, tabulated: bool },
}

/// The positions of kernels, and the values that a hypothesis gives them.
#[derive(FromPyObject)]
struct Equations {
    terms: Vec<usize>,
    values: Vec<f64>,
}

fn kernel(recipe: &Recipe) -> PyResult<Kernel> {
    Ok(match recipe {
        Recipe::Named { name, argument } => {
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
        Recipe::Parts { a, b } => {
            Kernel::tabulated_parts(a.as_array().to_owned(), b.as_array().to_owned())
        }
        Recipe::Matrix { values, tabulated: true } => {
            Kernel::tabulated(values.as_array().to_owned())
        }
        Recipe::Matrix { values, tabulated: false } => Kernel::matrix(values.as_array().to_owned()),
    })
}

#[pyclass(frozen, module = "elrs._core")]
pub struct Censored(censored::Fit);

#[pymethods]
impl Censored {
    #[new]
    fn new(
        py: Python,
        groups: Vec<Group>,
        kernels: Vec<Recipe>,
        horizon: Option<Bound<PyAny>>,
        control: PyControl,
    ) -> PyResult<Self> {
        let ordered =
            kernels.iter().any(|own| matches!(own, Recipe::Matrix { tabulated: false, .. }));
        let kernels = kernels.iter().map(kernel).collect::<PyResult<Vec<_>>>()?;
        let horizon = horizon
            .map_or(Horizon::None, |given| given.extract().map_or(Horizon::Auto, Horizon::At));
        let mut parts = Vec::new();
        for Group { name, times, codes, counts } in &groups {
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
            let sample = |part: usize| {
                let Some((name, times, status, counts)) = parts.get(part) else { return Ok(None) };
                let make = if ordered { Sample::new } else { Sample::with_any_status };
                let made = make(times.view(), Some(status), counts.as_ref());
                let made = made.map_err(|error| Error::Input(format!("in {name}, {error}")))?;
                Ok(Some(made.named(name)))
            };
            control.validate()?;
            let large = parts.iter().all(|part| part.1.len() >= THREADED_SORT);
            let [x, y] = elrs::internal::both(&control, large, [0, 1], sample)?;
            let x = x.ok_or_else(|| Error::Input("a sample is needed".into()))?;
            censored::Fit::new(x, y, &kernels, horizon, &control)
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

    #[getter]
    fn status(&self) -> &'static str {
        self.0.status().as_str()
    }

    #[getter]
    fn iterations(&self) -> usize {
        self.0.iterations()
    }

    #[getter]
    fn residual(&self) -> f64 {
        self.0.residual()
    }

    #[getter]
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    #[getter]
    fn horizon(&self) -> Option<f64> {
        self.0.horizon()
    }

    #[getter]
    fn cuts(&self) -> Vec<Option<f64>> {
        self.0.cuts().to_vec()
    }

    #[getter]
    fn censored_ends(&self) -> Vec<Option<f64>> {
        self.0.samples().iter().map(Sample::censored_end).collect()
    }

    #[getter]
    fn counts(&self) -> Vec<Counts> {
        self.0.samples().iter().map(Counts::of).collect()
    }

    #[getter]
    fn closed_ends(&self) -> Vec<Ends> {
        self.0.closed_ends().into_iter().map(|[first, last]| Ends { first, last }).collect()
    }

    /// For each sample, a row of the time, the code and the count for each distinct observation.
    fn observations<'py>(&self, py: Python<'py>) -> Vec<Table<'py>> {
        let code = |status| CODES.iter().position(|own| *own == status).unwrap_or(0) as f64;
        let table = |sample: &Sample| {
            let rows =
                sample.observations().map(|(time, status, count)| [time, code(status), count]);
            ndarray::Array2::from(rows.collect::<Vec<_>>()).into_pyarray(py)
        };
        self.0.samples().iter().map(table).collect()
    }

    fn doubt(&self, py: Python, kernel: usize, alpha: f64) -> PyResult<Option<Reference>> {
        Ok(py.detach(|| self.0.doubt(kernel, alpha)).map_err(exception)?.map(Reference))
    }

    fn curves(&self, py: Python) -> Vec<Curve> {
        self.0.curves().into_iter().map(|curve| Curve::new(py, curve)).collect()
    }

    fn test(
        &self,
        py: Python,
        hypothesis: Equations,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<CensoredTest> {
        let held: Vec<_> = hypothesis.terms.into_iter().zip(hypothesis.values).collect();
        let calibration = drawing.calibration()?;
        run(py, control, |control| self.0.with_control(&control)?.test(&held, &calibration))
            .map(|test| CensoredTest::new(py, test))
    }

    fn conf_int(
        &self,
        py: Python,
        of: Vec<usize>,
        level: Level,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Vec<Interval>> {
        let confidence = drawing.confidence(level)?;
        let found =
            run(py, control, |control| self.0.with_control(&control)?.conf_int(&of, &confidence))?;
        Ok(found.into_iter().map(Into::into).collect())
    }

    fn conf_region(
        &self,
        py: Python,
        of: [usize; 2],
        points: usize,
        level: Level,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Region> {
        let confidence = drawing.confidence(level)?;
        let region = run(py, control, |control| {
            self.0.with_control(&control)?.conf_region(of, points, &confidence)
        })?;
        Ok(Region::new(py, region))
    }
}
