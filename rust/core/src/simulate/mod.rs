//! Random draws. A draw's stream depends on the seed and its index alone, never on the thread.

mod bootstrap;
mod draws;
mod monte_carlo;

pub(crate) use bootstrap::point_bootstrap;
pub(crate) use draws::stream;
pub use draws::{Delegate, Draws};
pub(crate) use monte_carlo::largest_chi_square;
