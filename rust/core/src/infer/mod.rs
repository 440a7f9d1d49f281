//! What users call: models, and the tests, intervals and covariances of a fit.

mod bootstrap;
mod calibration;
mod covariance;
mod estimate;
mod evaluate;
mod fit;
mod frame;
mod hypothesis;
mod influence;
mod interval;
mod many;
mod models;
mod options;
mod quantile;
mod region;
mod regression;
mod screen;
mod test;

pub use calibration::{Calibration, Reference};
pub use covariance::{Covariance, CovarianceKind, SpecificationTest};
pub(crate) use estimate::estimate;
pub use evaluate::evaluate;
pub use fit::Fit;
pub use hypothesis::{Hypothesis, Quantity};
pub use interval::{Confidence, Interval, IntervalKind};
pub use many::{FamilyCalibration, MultipleTest};
pub(crate) use models::Mean;
pub use models::{Equations, correlation, mean, moments, sd};
pub use options::Options;
pub use quantile::{Quantile, quantile};
pub use region::Region;
pub(crate) use region::{check_points, ellipse_point};
pub use regression::{Regression, glm, iv, lm};
pub use screen::{Adjustment, ColumnStatus, Screen, screen};
pub use test::Test;
