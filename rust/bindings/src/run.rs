//! Running a computation without the GIL, with Ctrl-C, a progress bar and errors carried back.

use std::{
    sync::{
        Arc, Mutex, OnceLock, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread::{self, ThreadId},
    time::Instant,
};

use elrs::{Control, Error, Monitor};
use pyo3::{
    exceptions::{PyKeyboardInterrupt, PyRuntimeError},
    prelude::*,
};

use crate::settings;

pyo3::import_exception!(elrs._errors, InputError);

/// Milliseconds between looks at Python's signals, and before a progress bar appears.
const LOOK_EVERY: u64 = 50;
const BAR_AFTER: u64 = 2_000;

/// The Python exception for an error; a callback's own exception comes back unchanged.
pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) => InputError::new_err(message),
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
    control: Option<&Bound<PyAny>>,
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
    let mut control = settings::control(control)?;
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
