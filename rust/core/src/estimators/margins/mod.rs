//! Average effects of a regression's variables, with the sampling of the rows allowed for.
//!
//! Each margin adds one moment to the model's (Qin and Lawless, 1994). `margin` states them,
//! `stack` evaluates the moments on the regression in `base`, `fitted` estimates them, `linear`
//! gives the first-order distribution, and `question` puts a hypothesis to `joint`, which solves it.

mod base;
mod fitted;
mod joint;
mod linear;
mod margin;
mod question;
mod stack;
mod verbs;

pub use fitted::Margins;
pub use margin::{Counterfactual, Effect, Margin};
