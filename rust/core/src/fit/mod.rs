//! The estimate: how a recipe is fitted, and what is known at the result.

mod balancing;
mod covariance;
mod estimate;
mod exact;
mod fitted;
mod flats;
mod frame;
mod hypothesis;
mod recipe;
mod referee;
mod restrict;
mod reweighted;
mod surveyed;

pub(crate) use covariance::lm_and_j;
pub use covariance::{Covariance, CovarianceKind, SpecificationTest, wald_table};
pub(crate) use estimate::{estimate, two_stage_root};
pub use fitted::Fit;
pub(crate) use flats::Flats;
pub(crate) use frame::Chart;
pub(crate) use hypothesis::Restriction;
pub use hypothesis::{Hypothesis, Quantity};
pub(crate) use recipe::{Prepared, Recipe, Setup};
pub(crate) use referee::referee;
