//! From the data's rows to observations that can be treated as independent.

mod bandwidth;
mod options;
mod row_map;
mod weights;

pub(crate) use bandwidth::andrews;
pub use options::Options;
pub(crate) use options::check_enough;
pub(crate) use row_map::{Mapped, RowMap};
pub use row_map::{Smooth, SmoothKernel};
pub(crate) use weights::{Weights, uniform_indices};
