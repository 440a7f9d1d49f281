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
    Absorbing, Compared, Comparison, Counterfactual, Effect, Equations, GroupContrast,
    GroupStatistic, Margin, Margins, Quantile, QuantileRegression, Regression, SetKind,
    correlation, glm, informative_rows, iv, lm, mean, moments, quantile, quantreg, sd,
};
pub use fit::{Covariance, CovarianceKind, Fit, Hypothesis, Quantity, SpecificationTest};
pub use infer::{
    Adjustment, Alternative, ColumnStatus, Confidence, FamilyCalibration, Interval, IntervalKind,
    MultipleTest, OneSidedTest, Outcome, ProbabilityKind, Region, Screen, Test, Verbs,
    conf_int_one_sided, evaluate, screen, test_one_sided,
};
pub use model::{EstimatingFunction, Expr, Family, Function, Jacobian, Link};
pub use ndarray;
pub use observe::{
    Balance, Design, DesignSize, Estimand, Lonely, Options, Reweighting, Smooth, SmoothKernel,
};
pub use rows::{Config, config};
pub use simulate::Draws;
