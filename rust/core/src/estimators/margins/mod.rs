//! Average effects of a regression's variables, with the sampling of the rows allowed for.
//!
//! Each margin adds one moment to the model's (Qin and Lawless, 1994). `margin` states them,
//! `stack` evaluates the moments, `joint` solves for a hypothesis, `linear` gives the first-order
//! distribution, and `fitted` has the verbs.

mod fitted;
mod joint;
mod linear;
mod margin;
mod stack;

pub use fitted::Margins;
pub use margin::{Counterfactual, Effect, Margin};
