//! Survival curves. Tables have the columns estimate, lower and upper.

use elrs::survival::{self, Contrast, Estimate, Groups, Measure, Step};
use ndarray::Array2;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;

use super::times::FollowUp;
use crate::{
    results::{Reference, Table},
    run::{PyControl, run},
    settings::{Vector, choose},
};

fn cells(row: &Estimate) -> [f64; 3] {
    [row.estimate, row.lower, row.upper]
}

fn table<const N: usize>(py: Python<'_>, rows: impl Iterator<Item = [f64; N]>) -> Table<'_> {
    Array2::from(rows.collect::<Vec<_>>()).into_pyarray(py)
}

#[pyclass(frozen, get_all, module = "elrs._core")]
pub struct GroupTest {
    statistic: f64,
    df: usize,
    reference: Reference,
    small_sample: Reference,
    is_doubtful: bool,
    status: &'static str,
    /// For each other group: the estimate, the ends, the statistic and its p-value.
    contrasts: Py<PyArray2<f64>>,
}

impl GroupTest {
    fn new(py: Python, found: survival::Comparison, alpha: f64) -> Self {
        let rows = found.contrasts.iter().map(|pair| {
            let [estimate, lower, upper] = cells(&pair.contrast);
            [estimate, lower, upper, pair.statistic, pair.pvalue]
        });
        Self {
            statistic: found.statistic,
            df: found.reference.df,
            is_doubtful: found.is_doubtful(alpha),
            status: found.status.as_str(),
            contrasts: table(py, rows).unbind(),
            reference: Reference(found.reference),
            small_sample: Reference(found.small_sample),
        }
    }
}

#[pyclass(frozen, module = "elrs._core")]
pub struct Curves(survival::Curves);

impl Curves {
    fn run<T: Send>(
        &self,
        py: Python,
        control: PyControl,
        work: impl FnOnce(survival::Curves) -> elrs::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, control, |control| work(self.0.with_control(&control)?))
    }
}

#[pymethods]
impl Curves {
    #[new]
    fn new(
        py: Python,
        rows: FollowUp,
        labels: PyReadonlyArray1<usize>,
        names: Vec<String>,
        counts: Option<Vector>,
        control: PyControl,
    ) -> PyResult<Self> {
        let (sort, counts) = (rows.sorter(), counts.map(|counts| counts.as_array().to_owned()));
        let groups = Groups::new(labels.as_slice()?, &names);
        run(py, control, |control| {
            survival::curves(sort()?, Some(groups), counts.as_ref(), &control)
        })
        .map(Self)
    }

    /// For each group and time: the time, those at risk, the events, the censored, and survival.
    fn steps<'py>(&self, py: Python<'py>) -> Vec<Table<'py>> {
        let row = |(step, height): (&Step, f64)| {
            [step.time, step.at_risk(), step.events, step.censored, height]
        };
        let groups = self.0.steps().zip(self.0.survival());
        groups.map(|(steps, heights)| table(py, steps.iter().zip(heights).map(row))).collect()
    }

    /// The table of a measure, by group and then by argument.
    fn table<'py>(
        &self,
        py: Python<'py>,
        measure: &str,
        arguments: Vec<f64>,
        alpha: f64,
        control: PyControl,
    ) -> PyResult<Table<'py>> {
        type Method = fn(&survival::Curves, &[f64], f64) -> elrs::Result<Vec<Vec<Estimate>>>;
        let methods: [(&str, Method); 3] = [
            ("at", survival::Curves::at),
            ("rmst", survival::Curves::rmst),
            ("quantile", survival::Curves::quantile),
        ];
        let method = choose("measure", measure, &methods)?;
        let found = self.run(py, control, |curves| method(&curves, &arguments, alpha))?;
        Ok(table(py, found.iter().flatten().map(cells)))
    }

    /// For each group, its table with the times first, and its critical value.
    fn conf_band<'py>(
        &self,
        py: Python<'py>,
        alpha: f64,
        start: Option<f64>,
        stop: Option<f64>,
        control: PyControl,
    ) -> PyResult<Vec<(Table<'py>, f64)>> {
        let row = |(time, row): (&f64, &Estimate)| [*time, row.estimate, row.lower, row.upper];
        let bands = self.run(py, control, |curves| curves.conf_band(alpha, start, stop))?;
        let each = |band: &survival::Band| {
            (table(py, band.times.iter().zip(&band.rows).map(row)), band.critical_value)
        };
        Ok(bands.iter().map(each).collect())
    }

    fn log_rank(
        &self,
        py: Python,
        rho: f64,
        alpha: f64,
        control: PyControl,
    ) -> PyResult<GroupTest> {
        Ok(GroupTest::new(py, self.run(py, control, |curves| curves.log_rank(rho))?, alpha))
    }

    fn compare(
        &self,
        py: Python,
        measure: (String, f64),
        contrast: &str,
        reference: usize,
        alpha: f64,
        control: PyControl,
    ) -> PyResult<GroupTest> {
        let (name, argument) = measure;
        let measures = [
            ("at", Measure::At(argument)),
            ("rmst", Measure::Rmst(argument)),
            ("quantile", Measure::Quantile(argument)),
        ];
        let contrasts = [("difference", Contrast::Difference), ("ratio", Contrast::Ratio)];
        let (measure, by) =
            (choose("measure", &name, &measures)?, choose("contrast", contrast, &contrasts)?);
        let found =
            self.run(py, control, |curves| curves.compare(measure, by, reference, alpha))?;
        Ok(GroupTest::new(py, found, alpha))
    }
}
