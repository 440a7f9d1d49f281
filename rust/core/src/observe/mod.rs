//! From the data's rows to observations that can be treated as independent.

mod adjustment;
mod bandwidth;
mod clusters;
mod options;
mod row_map;
mod scheme;
mod smoothing;
mod survey;
mod two_way;
mod weights;

pub(crate) use adjustment::ExtraRow;
pub(crate) use bandwidth::choose as choose_bandwidth;
pub use options::Options;
pub(crate) use options::check_enough;
pub(crate) use row_map::{Mapped, RowMap};
pub(crate) use scheme::{Degrees, Overlap, Resampling, Scheme};
pub(crate) use smoothing::Chosen;
pub use smoothing::{Smooth, SmoothKernel};
pub(crate) use survey::{Aim, Conditions, Link, Redraw, Sampling, Solved, Stacked, Tethered};
pub use survey::{Balance, Design, DesignSize, Estimand, Lonely, Reweighting};
pub(crate) use weights::{Weights, uniform_indices};
