//! Models whose rows are partitions on other processes.

use std::sync::Arc;

use elrs::internal::{self, Remote, Transport};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use super::models::{Inputs, family_and_link, with_variance};
use crate::{
    errors::{attach, exception},
    fit::{Fit, as_kind},
    results::{Columns, Numbers, Test},
    settings::Settings,
};

type Weights<'py> = Option<PyReadonlyArray1<'py, f64>>;

fn copied(weights: Weights) -> Option<Vec<f64>> {
    weights.map(|weights| weights.as_array().to_vec())
}

#[pyclass(frozen, module = "elrs._core")]
pub struct Partition(internal::Partition);

#[pymethods]
impl Partition {
    #[staticmethod]
    fn of_mean(x: PyReadonlyArray2<f64>, weights: Weights) -> PyResult<Self> {
        internal::Partition::of_mean(x.as_array(), copied(weights)).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn of_regression(
        py: Python,
        inputs: Inputs,
        weights: Weights,
        counts: Weights,
    ) -> PyResult<Self> {
        let (build, weights, counts) = (inputs.builder()?, copied(weights), copied(counts));
        // The worker's own scheduler shares out its cores.
        let mut control = elrs::Control::default();
        control.threads = Some(1);
        py.detach(|| internal::Partition::of_regression(&build(&control)?, weights))
            .map(|partition| Self(partition.with_counts(counts)))
            .map_err(exception)
    }

    fn stored<'py>(&self, py: Python<'py>) -> Columns<'py> {
        Columns::new(py, self.0.stored().0)
    }

    fn weights<'py>(&self, py: Python<'py>) -> Option<Numbers<'py>> {
        self.0.stored().1.map(|weights| weights.to_pyarray(py))
    }

    /// The replies to requests, each as the bytes of its numbers.
    fn reply(&self, py: Python, requests: Vec<Vec<u8>>) -> PyResult<Vec<Vec<u8>>> {
        let reply = |request: &Vec<u8>| self.0.reply(&unpack(request)).map(|reply| pack(&reply));
        py.detach(|| requests.iter().map(reply).collect::<elrs::Result<_>>()).map_err(exception)
    }

    fn probabilities<'py>(&self, py: Python<'py>, asked: Request) -> PyResult<Numbers<'py>> {
        Ok(py
            .detach(|| self.0.probabilities(&asked.request, asked.factor))
            .map_err(exception)?
            .into_pyarray(py))
    }
}

fn pack(numbers: &[f64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn unpack(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect()
}

struct PyTransport(Py<PyAny>);

impl Transport for PyTransport {
    fn exchange(&self, requests: Vec<Vec<f64>>) -> elrs::Result<Vec<Vec<Vec<f64>>>> {
        let packed: Vec<Vec<u8>> = requests.iter().map(|request| pack(request)).collect();
        let replies: Vec<Vec<Vec<u8>>> =
            attach(|py| self.0.bind(py).call_method1("exchange", (packed,))?.extract())?;
        Ok(replies.iter().map(|parts| parts.iter().map(|part| unpack(part)).collect()).collect())
    }
}

/// A Python `Size`: all partitions together.
#[derive(FromPyObject)]
struct Size {
    rows: usize,
    regressors: usize,
    instruments: Option<usize>,
    total: f64,
    scale: f64,
}

fn remote(partitions: &Bound<PyAny>) -> PyResult<Remote> {
    let Size { rows, regressors, instruments, total, scale } =
        partitions.getattr("size")?.extract()?;
    Ok(Remote {
        transport: Arc::new(PyTransport(partitions.clone().unbind())),
        rows,
        widths: (regressors, instruments),
        total,
        scale,
    })
}

#[pyfunction]
pub fn remote_mean(partitions: &Bound<PyAny>, settings: Settings) -> PyResult<Fit> {
    let remote = remote(partitions)?;
    settings.run(partitions.py(), |options| remote.mean(options)).map(Fit::of)
}

/// A distributed regression's arguments, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Stated<'py> {
    partitions: Bound<'py, PyAny>,
    family: String,
    link: Option<String>,
    shape: Option<f64>,
    power: Option<f64>,
    start: Option<Vec<f64>>,
    names: Vec<String>,
    instrument_names: Vec<String>,
}

#[pyfunction]
pub fn remote_regression(stated: Stated, settings: Settings) -> PyResult<Fit> {
    let Stated { partitions, family, link, shape, power, start, names, instrument_names } = stated;
    let (remote, (family, link)) =
        (remote(&partitions)?, family_and_link(&family, link.as_deref())?);
    let fit = settings.run(partitions.py(), |options| {
        let model = remote.regression().family(family, link)?.names(names, instrument_names);
        let model = with_variance(model, shape, power)?;
        match start {
            Some(start) => model.start(start.as_slice().into())?.fit(options),
            None => model.fit(options),
        }
    });
    fit.map(Fit::of)
}

/// What partitions need to give the probabilities of a fit, or of a test of one.
#[derive(IntoPyObject, FromPyObject)]
#[pyo3(from_item_all)]
pub struct Request {
    request: Vec<f64>,
    factor: f64,
}

#[pyfunction]
pub fn probability_request(py: Python, result: &Bound<PyAny>) -> PyResult<Option<Request>> {
    let fit = match result.cast::<Test>() {
        Ok(test) => internal::constrained(&test.get().0),
        Err(_) => as_kind(&*result.cast::<Fit>()?.get().0, "probabilities").ok(),
    };
    let found = py.detach(|| fit.map_or(Ok(None), internal::probability_request));
    Ok(found.map_err(exception)?.map(|(request, factor)| Request { request, factor }))
}
