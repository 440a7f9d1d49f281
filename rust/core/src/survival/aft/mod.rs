//! Accelerated failure time: a linear model of the logarithm of a censored time.

mod dual;
mod events;
mod fitted;
mod model;

pub use fitted::AftFit;
pub use model::Aft;
