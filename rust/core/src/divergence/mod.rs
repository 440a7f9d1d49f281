//! The criteria: a concave `rho` with `rho(0) = 0` and `rho'(0) = rho''(0) = -1`.

pub(crate) mod elementary;
mod method;
mod rho;

pub use method::Method;
pub(crate) use method::{Criterion, Tilt};
pub use rho::Divergence;
pub(crate) use rho::Rho;
