#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![deny(unsafe_code)]

pub mod bayes;
mod calibrate;
pub mod censored;
mod control;
mod distribution;
mod divergence;
mod error;
mod estimators;
mod fit;
mod infer;
#[doc(hidden)]
pub mod internal;
mod linalg;
mod model;
mod observe;
mod rows;
mod simulate;
mod solve;
pub mod survival;

pub use calibrate::{Calibration, Lack, Reference};
pub use control::{Control, Monitor, MultiplierSolver};
pub use divergence::{Divergence, Method};
pub use error::{Error, Result, Status};
pub use estimators::{
    Equations, Quantile, Regression, correlation, glm, iv, lm, mean, moments, quantile, sd,
};
pub use fit::{Covariance, CovarianceKind, Fit, Hypothesis, Quantity, SpecificationTest};
pub use infer::{
    Adjustment, ColumnStatus, Confidence, FamilyCalibration, Interval, IntervalKind, MultipleTest,
    Region, Screen, Test, evaluate, screen,
};
pub use model::{EstimatingFunction, Expr, Family, Function, Jacobian, Link};
pub use ndarray;
pub use observe::{Options, Smooth, SmoothKernel};
pub use rows::{Config, config};
pub use simulate::Draws;
