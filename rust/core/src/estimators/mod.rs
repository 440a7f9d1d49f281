//! The models that users call. Each is a recipe for a fit, or answers the verbs by itself.

mod absorbed;
mod compare;
mod conf_set;
mod equations;
mod first_stage;
mod margins;
mod mean;
mod prediction;
mod quantile;
mod quantreg;
mod raw_moments;
mod reduced;
mod regression;
mod scalar;
mod shape;
mod spread;

pub use absorbed::{Absorbing, informative_rows};
pub use compare::{Compared, Comparison, GroupContrast, GroupStatistic};
pub use conf_set::SetKind;
pub use equations::{Equations, moments};
pub use margins::{Counterfactual, Effect, Margin, Margins};
pub(crate) use mean::Mean;
pub use mean::mean;
#[cfg(feature = "posterior")]
pub(crate) use quantile::accumulate;
pub use quantile::{Quantile, quantile};
pub use quantreg::{QuantileRegression, quantreg};
pub use regression::log_exposure;
pub use regression::{Regression, glm, iv, lm};
pub(crate) use regression::{check_independent, constant_columns, list};
pub use spread::{correlation, sd};
