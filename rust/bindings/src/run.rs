//! Running a computation without the GIL, with Ctrl-C, a progress bar and errors carried back.

use std::{
    sync::{
        Arc, Mutex, OnceLock, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread::{self, ThreadId},
    time::Instant,
};

use elrs::{Control, Error, Monitor, Options};
use ndarray::{ArrayView2, Axis};
use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::{callbacks::PySolver, errors::exception};

/// A Python `Control`, or `None` for the defaults.
pub type PyControl<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// An attribute, by a name that is made into a Python string only once.
macro_rules! attribute {
    ($owner:expr, $name:literal) => {
        $owner.getattr(pyo3::intern!($owner.py(), $name))
    };
}
pub(crate) use attribute;

/// A call on fewer numbers than this ends within microseconds: sooner than the GIL could be
/// released and taken again if another thread wanted it.
const INSTANT: usize = 4_000;

/// Milliseconds between looks at Python's signals, and before a progress bar appears.
const LOOK_EVERY: u64 = 50;
const BAR_AFTER: u64 = 2_000;

struct Watch {
    caller: ThreadId,
    began: Instant,
    next_look: AtomicU64,
    next_draw: AtomicU64,
    stopped: AtomicBool,
    /// What a signal handler raised.
    raised: Mutex<Option<PyErr>>,
    /// `Control.progress`: `None` leaves it to whether anyone is watching.
    progress: Option<bool>,
    bar: OnceLock<Option<Py<PyAny>>>,
}

impl Watch {
    /// Whether the time in `next` has come, in which case it is moved on.
    fn is_due(&self, next: &AtomicU64) -> bool {
        let now = self.began.elapsed().as_millis() as u64;
        let due = now >= next.load(Relaxed) && thread::current().id() == self.caller;
        if due {
            next.store(now + LOOK_EVERY, Relaxed);
        }
        due
    }
}

impl Monitor for Watch {
    fn poll(&self) -> elrs::Result<()> {
        if self.is_due(&self.next_look)
            && let Err(raised) = Python::attach(|py| py.check_signals())
        {
            self.stop(raised);
        }
        if self.stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    fn progress(&self, done: usize, total: usize) {
        if self.progress == Some(false) || !self.is_due(&self.next_draw) {
            return;
        }
        let drawn = Python::attach(|py| {
            if self.bar.get().is_none() {
                let bar =
                    py.import("elrs._progress")?.call_method1("open_bar", (self.progress,))?;
                let _ = self.bar.set((!bar.is_none()).then(|| bar.unbind()));
            }
            self.bar
                .get()
                .and_then(Option::as_ref)
                .map_or(Ok(()), |bar| bar.call_method1(py, "show", (done, total)).map(drop))
        });
        drawn.unwrap_or_else(|raised| self.stop(raised));
    }
}

impl Watch {
    fn stop(&self, raised: PyErr) {
        *self.raised.lock().unwrap_or_else(PoisonError::into_inner) = Some(raised);
        self.stopped.store(true, Relaxed);
    }
}

/// Runs `work` with the GIL released, under the settings of a Python `Control` or the defaults.
pub fn run<T: Send>(
    py: Python,
    control: PyControl,
    work: impl FnOnce(Control) -> elrs::Result<T> + Send,
) -> PyResult<T> {
    let progress: Option<bool> =
        control.map_or(Ok(None), |control| control.getattr("progress")?.extract())?;
    let watch = Arc::new(Watch {
        caller: thread::current().id(),
        began: Instant::now(),
        next_look: LOOK_EVERY.into(),
        next_draw: if progress == Some(true) { 0 } else { BAR_AFTER }.into(),
        stopped: false.into(),
        raised: None.into(),
        progress,
        bar: OnceLock::new(),
    });
    let mut control = read_control(control)?;
    control.monitor = Some(watch.clone());
    let result = py.detach(|| work(control));
    // Results keep their settings, and may work something out later: leave the watch idle.
    watch.next_look.store(u64::MAX, Relaxed);
    watch.next_draw.store(u64::MAX, Relaxed);
    if let Some(Some(bar)) = watch.bar.get() {
        bar.call_method0(py, "close")?;
    }
    let raised = watch.raised.lock().unwrap_or_else(PoisonError::into_inner).take();
    raised.map_or_else(|| result.map_err(exception), Err)
}

/// Runs `work` on an array at default settings, which cost nothing to convert. It gives `None` for
/// anything that needs Python's attention: another dtype or shape, or bad input.
pub fn plain<T: Send>(
    array: &Bound<PyAny>,
    work: impl FnOnce(ArrayView2<f64>, &Options) -> elrs::Result<T> + Send,
) -> PyResult<Option<T>> {
    let Some(array) = array.cast::<PyArrayDyn<f64>>().ok().filter(|array| array.is_aligned())
    else {
        return Ok(None);
    };
    let (py, instant, array) = (array.py(), array.len() < INSTANT, array.try_readonly()?);
    let view = array.as_array();
    let view = if view.ndim() == 1 { view.insert_axis(Axis(1)) } else { view };
    let Ok(view) = view.into_dimensionality() else { return Ok(None) };
    let attempt = |control| {
        let mut options = Options::default();
        options.control = control;
        match work(view, &options) {
            Err(elrs::Error::Input(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    };
    if instant {
        attempt(elrs::Control::default()).map_err(exception)
    } else {
        run(py, None, attempt)
    }
}

fn read_control(given: PyControl) -> PyResult<Control> {
    let mut control = Control::default();
    if let Some(given) = given {
        control.max_iterations = attribute!(given, "max_iterations")?.extract()?;
        control.max_inner_iterations = attribute!(given, "max_inner_iterations")?.extract()?;
        control.tolerance = attribute!(given, "tolerance")?.extract()?;
        control.inner_tolerance = attribute!(given, "inner_tolerance")?.extract()?;
        control.threads = attribute!(given, "threads")?.extract()?;
        control.multiplier_start =
            attribute!(given, "multiplier_start")?.extract::<Option<Vec<f64>>>()?.map(Into::into);
        if !attribute!(given, "multiplier_solver")?.is_none() {
            control.multiplier_solver =
                Some(Arc::new(PySolver(given.clone().unbind(), false.into())));
        }
    }
    Ok(control)
}

#[pyfunction]
pub fn all_finite(values: PyReadonlyArrayDyn<f64>) -> bool {
    values.as_array().fold(true, |finite, value| finite & value.is_finite())
}

/// The default limits and tolerances.
#[derive(IntoPyObject)]
pub struct Defaults {
    max_iterations: usize,
    max_inner_iterations: usize,
    tolerance: f64,
    inner_tolerance: f64,
}

#[pyfunction]
pub fn defaults() -> Defaults {
    let Control { max_iterations, max_inner_iterations, tolerance, inner_tolerance, .. } =
        Control::default();
    Defaults { max_iterations, max_inner_iterations, tolerance, inner_tolerance }
}

#[pyfunction]
pub fn validate(given: &Bound<PyAny>) -> PyResult<()> {
    read_control(Some(given))?.validate().map_err(exception)
}

#[derive(IntoPyObject)]
pub struct Config {
    instruction_set: &'static str,
    threads: usize,
}

#[pyfunction]
pub fn config() -> Config {
    let config = elrs::config();
    Config { instruction_set: config.instruction_set, threads: config.threads }
}
