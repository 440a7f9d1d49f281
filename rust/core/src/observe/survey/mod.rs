//! Survey designs, known means and balancing weights.

mod balance;
mod design;
mod linearised;
mod link;
mod pseudo;
mod redraw;
mod replicates;
mod reweighting;
mod schemes;
mod stack;
mod tether;
mod units;

pub(crate) use balance::Aim;
pub use balance::{Balance, Estimand};
pub use design::{Design, DesignSize, Lonely};
pub(crate) use link::Link;
pub(crate) use redraw::Redraw;
pub use reweighting::Reweighting;
pub(crate) use reweighting::Solved;
pub(crate) use schemes::Sampling;
pub(crate) use stack::{Conditions, Stacked};
pub(crate) use tether::Tethered;
