//! From a statistic to a p-value: an optional rescaling, then a reference distribution.

mod bartlett;
mod calibration;
mod reference;
mod rescale;

pub(crate) use bartlett::standardised;
pub use calibration::Calibration;
pub(crate) use calibration::Statistics;
pub use reference::Reference;
pub(crate) use rescale::Rescale;
