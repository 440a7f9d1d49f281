//! Regressions with absorbed effects.
//!
//! `effects` counts the levels, `demean` takes them out of a column by way of their `layout` and
//! `crossing`, `poisson` does so under the weights of a Poisson model, `meat` is the variance
//! without clusters, and `recipe` joins them.

mod crossing;
mod demean;
mod effects;
mod layout;
mod meat;
mod poisson;
mod recipe;

pub use effects::informative_rows;
pub(super) use recipe::Absorbed;
pub use recipe::Absorbing;
