//! Empirical likelihood for one or two samples that may be censored on either side.
//!
//! The parameter is `E g(X, Y)` for each [`Kernel`] `g`. Each sample's distribution is a set of
//! jumps at its event times, and a test maximises the censored likelihood of both under the
//! hypothesis. Rank and separable kernels take linear time and memory after one sort.
//!
//! ```
//! use elrs::censored::{Censoring::*, Kernel, Sample, two_sample};
//! use elrs::{Calibration, Confidence, Control, ndarray::array};
//!
//! let status = [Event, Right, Event, Event];
//! let x = Sample::new(array![3.0, 5.0, 8.0, 12.0].view(), Some(&status), None)?;
//! let y = Sample::new(array![1.0, 4.0, 6.0, 9.0].view(), None, None)?;
//! let fit = two_sample(x, y, &[Kernel::mann_whitney()], &Control::default())?;
//! assert!((fit.params()[0] - 0.71875).abs() < 1e-12);
//! assert!(fit.test(&[(0, 0.5)], &Calibration::ChiSquare)?.pvalue() > 0.05);
//! assert!(fit.conf_int(&[0], &Confidence::new(0.05))?[0].lower < 0.5);
//! # Ok::<(), elrs::Error>(())
//! ```

mod cells;
pub(crate) mod curvature;
mod fit;
mod functional;
mod goal;
mod hazards;
mod horizon;
mod interval;
mod kernel;
pub(crate) mod likelihood;
mod path;
mod pieces;
mod problem;
pub(crate) mod rounding;
mod sample;
mod search;

pub use cells::Censoring;
pub use fit::{Curve, Fit, Test, one_sample, two_sample};
pub use horizon::Horizon;
pub use kernel::Kernel;
pub use sample::Sample;
