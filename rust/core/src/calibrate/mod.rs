//! From a statistic to a p-value.

mod calibration;

pub(crate) use calibration::standardised;
pub use calibration::{Calibration, Reference};
