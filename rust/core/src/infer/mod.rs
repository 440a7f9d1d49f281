//! The verbs: tests, intervals and regions, of a fit or of a matrix of moments.

mod bootstrap;
mod confidence;
mod evaluate;
mod influence;
mod interval;
mod many;
mod observations;
mod one_sided;
mod ray;
mod references;
mod region;
mod screen;
mod small_sample;
mod test;
mod testing;
mod verbs;

pub use confidence::{Confidence, IntervalKind};
pub use evaluate::evaluate;
pub(crate) use interval::End;
pub use interval::Interval;
pub use many::{FamilyCalibration, MultipleTest};
pub use one_sided::{Alternative, OneSidedTest, conf_int_one_sided, test_one_sided};
pub use region::Region;
pub(crate) use region::{check_points, ellipse_point};
pub use screen::{Adjustment, ColumnStatus, Screen, screen};
pub(crate) use small_sample::is_sound;
pub(crate) use test::Probabilities;
pub use test::Test;
pub use verbs::{Outcome, ProbabilityKind, Verbs};
