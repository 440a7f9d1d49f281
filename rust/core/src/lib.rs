#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![deny(unsafe_code)]

pub mod bayes;
pub mod censored;
mod control;
mod distribution;
mod divergence;
mod error;
mod infer;
#[doc(hidden)]
pub mod internal;
mod linalg;
mod model;
mod rows;
mod simulate;
mod solve;

pub use control::{Config, Control, Monitor, MultiplierSolver, config};
pub use divergence::{Divergence, Method};
pub use error::{Error, Result, Status};
pub use infer::*;
pub use model::{EstimatingFunction, Expr, Family, Function, Jacobian, Link, Smooth, SmoothKernel};
pub use ndarray;
pub use simulate::Draws;
