//! Quantile regression: `simplex` minimises the check loss, and `smoothed` gives the inference.

mod simplex;
mod smoothed;

pub(super) use smoothed::Smoothed;
pub use smoothed::{QuantileRegression, quantreg};
