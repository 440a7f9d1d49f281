//! Survival analysis of right-censored times: curves, Cox's model and accelerated failure time.
//!
//! Every interval and test is a likelihood-ratio one, and costs a few passes after one sort.
//!
//! ```
//! use elrs::survival::{Groups, Times, curves};
//! use elrs::{Control, ndarray::array};
//!
//! let times = array![9.0, 9.0, 9.0, 9.0, 2.0, 4.0, 5.0, 9.0];
//! let events = [false, false, false, false, true, true, true, false];
//! let names = ["treated", "control"].map(String::from);
//! let arms = Groups::new(&[0, 0, 0, 0, 1, 1, 1, 1], &names);
//! let fit = curves(Times::new(times.view(), &events)?, Some(arms), None, &Control::default())?;
//! let treated = fit.at(&[6.0], 0.05)?[0][0];
//! assert!(treated.estimate == 1.0 && (treated.lower - 0.6187).abs() < 1e-4);
//! assert!(fit.log_rank(0.0)?.pvalue() < 0.05);
//! # Ok::<(), elrs::Error>(())
//! ```

mod aft;
mod covariates;
mod cox;
mod curves;
mod root;
mod times;

pub use aft::{Aft, AftFit};
pub use cox::{Cox, Ties, breslow, martingale_residuals};
pub use curves::{
    Band, Comparison, Contrast, Curves, Estimate, Groups, Measure, Pair, Step, curves,
};
pub use times::Times;
