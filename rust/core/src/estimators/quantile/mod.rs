//! Quantiles. Their moment is a step function, so they are solved exactly rather than searched.

mod fitted;
mod verbs;

pub(crate) use fitted::accumulate;
pub use fitted::{Quantile, quantile};
