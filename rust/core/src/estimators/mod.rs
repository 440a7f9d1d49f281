//! The models that users call. Each is a recipe for a fit, or answers the verbs by itself.

mod equations;
mod first_stage;
mod mean;
mod prediction;
mod quantile;
mod regression;
mod spread;

pub use equations::{Equations, moments};
pub(crate) use mean::Mean;
pub use mean::mean;
#[cfg(feature = "posterior")]
pub(crate) use quantile::accumulate;
pub use quantile::{Quantile, quantile};
pub use regression::{Regression, glm, iv, lm};
pub(crate) use regression::{check_independent, list};
pub use spread::{correlation, sd};
