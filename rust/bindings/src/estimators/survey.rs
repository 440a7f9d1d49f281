//! What a design or a reweighting is, apart from any model.

use elrs::{Error, Reweighting};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::{
    results::{Numbers, Table},
    settings::Settings,
};

/// The design's degrees of freedom, strata and PSUs.
#[pyfunction]
pub fn design_size(py: Python, settings: Settings) -> PyResult<Option<(usize, usize, usize)>> {
    let size = settings.run(py, |options| options.design_size())?;
    Ok(size.map(|size| (size.df, size.strata, size.units)))
}

#[pyclass(frozen, module = "elrs._core")]
pub struct Reweighted(Reweighting);

#[pymethods]
impl Reweighted {
    #[new]
    fn new(py: Python, settings: Settings) -> PyResult<Self> {
        let none = || Error::Input("the settings hold no reweighting".into());
        settings.run(py, |options| options.reweighting.clone().ok_or_else(none)).map(Self)
    }

    fn weights<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        self.0.weights().into_pyarray(py)
    }

    fn effective_sizes(&self) -> Vec<f64> {
        self.0.effective_sizes()
    }

    fn differences<'py>(&self, py: Python<'py>) -> Table<'py> {
        py.detach(|| self.0.differences()).into_pyarray(py)
    }
}
