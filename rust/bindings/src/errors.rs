//! Errors on their way from the crate to Python, and from Python's callbacks through the crate.

use elrs::Error;
use pyo3::{
    exceptions::{PyKeyboardInterrupt, PyRuntimeError},
    prelude::*,
};

pyo3::import_exception!(elrs._errors, InputError);

/// The Python exception for an error; a callback's own exception comes back unchanged.
pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) => InputError::new_err(message),
        Error::OutOfReach { message, covariates } => Python::attach(|py| {
            let error = InputError::new_err(message);
            error.value(py).setattr("covariates", covariates).err().unwrap_or(error)
        }),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Callback(error) => error
            .downcast::<PyErr>()
            .map_or_else(|other| PyRuntimeError::new_err(other.to_string()), |error| *error),
        other => PyRuntimeError::new_err(other.to_string()),
    }
}

/// Wraps a Python exception so that it can pass through the crate.
pub fn callback_error(error: PyErr) -> Error {
    Error::Callback(Box::new(error))
}

/// Calls into Python from the crate.
pub fn attach<T>(call: impl FnOnce(Python) -> PyResult<T>) -> elrs::Result<T> {
    Python::attach(call).map_err(callback_error)
}
