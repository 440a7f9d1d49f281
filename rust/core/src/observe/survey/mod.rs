//! Survey designs, known means and balancing weights.

mod balance;
mod design;
mod linearised;
mod pseudo;
mod redraw;
mod replicates;
mod schemes;
mod stack;
mod tether;
mod units;

pub(crate) use balance::{Aim, Link, Solved};
pub use balance::{Balance, Estimand, Reweighting};
pub use design::{Design, DesignSize, Lonely};
pub(crate) use redraw::Redraw;
pub(crate) use schemes::Sampling;
pub(crate) use stack::{Conditions, Stacked};
pub(crate) use tether::Tethered;
