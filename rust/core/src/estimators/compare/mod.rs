//! Comparisons of groups.
//!
//! `groups` reads the rows. Means, ratios of totals and standard deviations are `stacked` into one
//! model. Quantiles, and groups with no spread, have no smooth likelihood at the estimate: each
//! group then has a function of its own, in `steps` or `curve`, and `separate` minimises their sum.

mod curve;
mod entry;
mod groups;
mod separate;
mod stacked;
mod steps;
mod sum;

pub use entry::Compared;
pub use groups::{Comparison, GroupContrast, GroupStatistic};
