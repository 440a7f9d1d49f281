//! Python bindings: they convert arrays, settings and errors, and compute nothing.

mod bayes;
mod callbacks;
mod censored;
mod datasets;
mod fit;
mod models;
mod quantile;
mod remote;
mod results;
mod run;
mod settings;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("TABLES", datasets::TABLES)?;
    module.add_class::<fit::Fit>()?;
    module.add_class::<quantile::Quantile>()?;
    module.add_class::<results::Reference>()?;
    module.add_class::<results::Test>()?;
    bayes::register(module)?;
    settings::register(module)?;
    censored::register(module)?;
    models::register(module)
}
