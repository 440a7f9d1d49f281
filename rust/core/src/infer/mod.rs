//! What users call: models, and the tests, intervals and covariances of a fit.

mod bootstrap;
mod calibration;
pub(crate) mod covariance;
mod equations;
mod estimate;
mod evaluate;
mod fit;
mod frame;
mod hypothesis;
mod influence;
mod interval;
mod many;
mod mean;
mod options;
mod prediction;
mod quantile;
mod region;
mod regression;
mod restrict;
mod screen;
mod spread;
mod test;

pub use calibration::{Calibration, Reference};
pub use covariance::{Covariance, CovarianceKind, SpecificationTest};
pub use equations::{Equations, moments};
pub(crate) use estimate::estimate;
pub use evaluate::evaluate;
pub use fit::Fit;
pub use hypothesis::{Hypothesis, Quantity};
pub use interval::{Confidence, Interval, IntervalKind};
pub use many::{FamilyCalibration, MultipleTest};
pub(crate) use mean::Mean;
pub use mean::mean;
pub use options::Options;
#[cfg(feature = "posterior")]
pub(crate) use quantile::accumulate;
pub use quantile::{Quantile, quantile};
pub use region::Region;
pub(crate) use region::{check_points, ellipse_point};
pub use regression::{Regression, glm, iv, lm};
pub use screen::{Adjustment, ColumnStatus, Screen, screen};
pub use spread::{correlation, sd};
pub use test::Test;
