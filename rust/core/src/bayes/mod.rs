//! Bayesian empirical likelihood: the ETEL and RETEL likelihoods, and posterior sampling.
//!
//! [`etel`] and [`retel`] give a log likelihood ratio with its exact gradient, for use in any
//! sampler. With the cargo feature `posterior`, `Fit::posterior` samples a fitted model by NUTS.
//!
//! ```
//! use elrs::{Options, bayes::{Penalty, etel, retel}};
//! // Zero lies outside these rows, where only the regularised likelihood is positive.
//! let g = elrs::ndarray::array![[0.5], [1.0], [2.0], [4.0]];
//! assert_eq!(etel(g.view(), &Options::default())?.log_ratio, f64::NEG_INFINITY);
//! let found = retel(g.view(), &Penalty::default(), &Options::default())?;
//! assert!(found.log_ratio.is_finite());
//! assert!(found.gradient().is_some_and(|gradient| gradient.sum() < 0.0));
//! # Ok::<(), elrs::Error>(())
//! ```

mod centred;
mod diagnostics;
mod gradient;
mod mixture;
mod penalty;
#[cfg(feature = "posterior")]
mod posterior;
mod regularised;
mod tilted;

pub use diagnostics::{Diagnostics, diagnose};
pub use penalty::Penalty;
#[cfg(feature = "posterior")]
pub use posterior::{Callback, Density, Likelihood, Marginal, Posterior, Prior, Sampling};
pub use tilted::{TiltedLikelihood, etel, retel};
