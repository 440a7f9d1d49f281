//! Survival analysis.

pub mod curves;
pub mod models;
mod times;
