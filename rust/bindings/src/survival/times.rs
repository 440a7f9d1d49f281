//! Rows of follow-up.

use elrs::survival::Times;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::settings::Vector;

/// A Python `FollowUp`.
#[derive(FromPyObject)]
pub struct FollowUp<'py> {
    entry: Option<Vector<'py>>,
    time: Vector<'py>,
    event: PyReadonlyArray1<'py, bool>,
}

impl FollowUp<'_> {
    /// A function that sorts the rows, and needs no GIL.
    pub fn sorter(&self) -> impl FnOnce() -> elrs::Result<Times> + Send + '_ {
        let entry = self.entry.as_ref().map(|entry| entry.as_array());
        let (time, event) = (self.time.as_array(), self.event.as_array().to_vec());
        move || match entry {
            Some(entry) => Times::with_entry(entry, time, &event),
            None => Times::new(time, &event),
        }
    }
}
