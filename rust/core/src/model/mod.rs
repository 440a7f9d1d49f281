//! Moment models: each says how the rows `g_i(theta)` and their derivatives arise from data.

mod answer;
mod basis;
mod blocks;
mod design;
mod equations;
mod expr;
mod family;
mod function;
mod groups;
mod index;
mod leverage;
mod mean;
mod moments;
mod quasi;
mod rebased;
pub(crate) mod remote;
mod response;
mod sample;
mod sketch;
mod summed;
mod tape;
mod totals;

pub(crate) use basis::{Basis, basis_of, find_basis, plain_sums};
pub(crate) use blocks::Blocks;
pub(crate) use design::{
    Contrast, Coordinates, Design, Guess, Lever, Part, Partitions, Query, Store, not_finite,
};
pub(crate) use equations::EquationModel;
pub use expr::{Expr, Function};
pub use family::{Family, Link};
pub(crate) use function::FunctionModel;
pub use function::{EstimatingFunction, Jacobian};
pub(crate) use groups::Groups;
pub(crate) use index::IndexModel;
pub(crate) use leverage::{LEAST_REST, SATURATED, Tally, surplus_factor, tallies};
pub(crate) use mean::MeanModel;
pub(crate) use moments::{Model, Moments, Shape, Shortcuts, check_width, gradients_apart};
pub(crate) use rebased::Rebased;
pub(crate) use response::Response;
pub(crate) use sample::Sample;
pub(crate) use summed::summed;
pub(crate) use tape::Derivatives;
