//! From a statistic to a p-value: an optional rescaling, then a reference distribution.

mod bartlett;
mod calibration;
mod clustered;
mod reference;
mod rescale;
mod shares;
mod small_sample;
mod working;

pub(crate) use bartlett::standardised;
pub use calibration::Calibration;
pub(crate) use calibration::Statistics;
pub use reference::{Lack, Reference};
pub(crate) use rescale::{Covariances, Rescale};
pub(crate) use shares::Equations;
pub(crate) use small_sample::Correction;
pub(crate) use working::WorkingRows;
