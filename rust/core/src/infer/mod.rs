//! The verbs: tests, intervals and regions, of a fit or of a matrix of moments.

mod bootstrap;
mod evaluate;
mod influence;
mod interval;
mod many;
mod region;
mod screen;
mod test;

pub use evaluate::evaluate;
pub use interval::{Confidence, Interval, IntervalKind};
pub use many::{FamilyCalibration, MultipleTest};
pub use region::Region;
pub(crate) use region::{check_points, ellipse_point};
pub use screen::{Adjustment, ColumnStatus, Screen, screen};
pub(crate) use test::Probabilities;
pub use test::Test;
