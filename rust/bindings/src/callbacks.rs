//! Python objects behind the crate's traits. Their Python sides check shapes and convert types.

use elrs::{Divergence, EstimatingFunction, Jacobian, MultiplierSolver, internal::Delegate};
use ndarray::{Array1, ArrayView1, ArrayView2, ArrayViewMut2};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, ToPyArray};
use pyo3::prelude::*;

use crate::errors::{InputError, attach};

pub struct PyDivergence(pub Py<PyAny>);

impl Divergence for PyDivergence {
    fn evaluate(
        &self,
        v: &[f64],
        rho: &mut [f64],
        first: &mut [f64],
        second: &mut [f64],
    ) -> elrs::Result<()> {
        attach(|py| {
            let terms: PyReadonlyArray2<f64> =
                self.0.bind(py).call_method1("_terms", (v.to_pyarray(py),))?.extract()?;
            for (out, row) in [rho, first, second].into_iter().zip(terms.as_array().rows()) {
                row.assign_to(out);
            }
            Ok(())
        })
    }
}

#[derive(FromPyObject)]
struct Solved<'py> {
    multipliers: PyReadonlyArray1<'py, f64>,
    objective: f64,
}

/// A `Control` with a solver, and whether it has been overruled yet.
pub struct PySolver(pub Py<PyAny>, pub std::sync::atomic::AtomicBool);

impl MultiplierSolver for PySolver {
    fn solve(
        &self,
        g: ArrayView2<f64>,
        start: ArrayView1<f64>,
    ) -> elrs::Result<(Array1<f64>, f64)> {
        attach(|py| {
            let found =
                self.0.bind(py).call_method1("_solve", (g.to_pyarray(py), start.to_pyarray(py)))?;
            let Solved { multipliers, objective } = found.extract()?;
            Ok((multipliers.as_array().to_owned(), objective))
        })
    }

    fn overruled(&self) -> elrs::Result<()> {
        if self.1.swap(true, std::sync::atomic::Ordering::Relaxed) {
            return Ok(());
        }
        attach(|py| self.0.bind(py).call_method0("_overruled").map(drop))
    }
}

pub struct PyFunction {
    pub function: Py<PyAny>,
    pub shape: (usize, usize),
}

impl EstimatingFunction for PyFunction {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn evaluate(&self, params: &[f64], mut out: ArrayViewMut2<f64>) -> elrs::Result<()> {
        attach(|py| {
            let values: PyReadonlyArray2<f64> = self
                .function
                .bind(py)
                .call_method1("values", (params.to_pyarray(py),))?
                .extract()?;
            let values = values.as_array();
            if values.dim() != self.shape {
                let message = format!(
                    "the moment function returned shape {:?}, but {:?} at the start",
                    values.dim(),
                    self.shape
                );
                return Err(InputError::new_err(message));
            }
            out.assign(&values);
            Ok(())
        })
    }

    fn jacobian(&self, params: &[f64]) -> elrs::Result<Option<Jacobian>> {
        attach(|py| {
            let given =
                self.function.bind(py).call_method1("derivatives", (params.to_pyarray(py),))?;
            Ok(if given.is_none() {
                None
            } else if let Ok(mean) = given.extract::<PyReadonlyArray2<f64>>() {
                Some(Jacobian::Mean(mean.as_array().to_owned()))
            } else {
                Some(Jacobian::Rows(
                    given.extract::<PyReadonlyArray3<f64>>()?.as_array().to_owned(),
                ))
            })
        })
    }

    fn param_names(&self) -> Vec<String> {
        attach(|py| self.function.getattr(py, "names")?.extract(py)).unwrap_or_default()
    }

    /// Threads would only queue for the GIL, and the function may not expect them.
    fn is_parallel(&self) -> bool {
        false
    }
}

#[derive(Debug)]
pub struct PyDelegate(pub Py<PyAny>);

impl Delegate for PyDelegate {
    fn gather(&self, count: usize, grain: usize) -> elrs::Result<Vec<f64>> {
        attach(|py| {
            let numbers: PyReadonlyArray1<f64> =
                self.0.bind(py).call_method1("gather", (count, grain))?.extract()?;
            Ok(numbers.as_array().to_vec())
        })
    }

    /// Python's `deliver` raises an exception that carries the numbers.
    fn deliver(&self, numbers: Vec<f64>) -> elrs::Error {
        let raised = attach(|py| {
            self.0.bind(py).call_method1("deliver", (numbers.into_pyarray(py),)).map(drop)
        });
        raised.err().unwrap_or(elrs::Error::Interrupted)
    }
}
