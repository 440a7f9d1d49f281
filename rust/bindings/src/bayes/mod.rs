//! ETEL, RETEL and posterior sampling.

mod posterior;
mod tilted;

use pyo3::prelude::*;

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<tilted::Tilted>()?;
    module.add_function(wrap_pyfunction!(tilted::tilted, module)?)?;
    module.add_function(wrap_pyfunction!(tilted::tilted_plain, module)?)?;
    module.add_function(wrap_pyfunction!(posterior::posterior, module)?)?;
    module.add_function(wrap_pyfunction!(posterior::diagnose, module)?)
}
