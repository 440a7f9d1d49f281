//! The solvers. They see the rows only through passes that return sums.
//!
//! `inner` finds the multipliers at fixed parameters, with `working_set` where rows crowd the pole.
//! `profile` turns that into a function of the parameters with two derivatives, `minimize` descends
//! it on a constraint, `path` moves the constraint, `starts` looks for other minima, `feasible`
//! for any point at all, and `search` puts those together. `quasi` and `gmm` find starting values.
//! On many rows, `chord` and `outline` come close for less, and are checked by the same solvers.
//! `guide` takes the minimum from an easier statement of the criterion, where a model has one.

pub(crate) mod chord;
mod constraint;
mod dual;
mod feasible;
mod gap;
pub(crate) mod gmm;
mod guide;
mod inner;
mod line;
mod minimize;
mod outline;
pub(crate) mod path;
pub(crate) mod point;
mod profile;
pub(crate) mod quasi;
pub(crate) mod search;
pub(crate) mod single;
pub(crate) mod starts;
mod tilted;
mod working_set;

pub(crate) use constraint::{Constraint, Row};
pub(crate) use dual::{Attempt, Dual, Failure, Guardable, Rules, attempt};
pub(crate) use guide::{Guide, Guided};
pub(crate) use inner::Inner;
pub(crate) use minimize::{Settled, Task};
pub(crate) use profile::{Aim, Frame, Point, Problem, Referee};
pub(crate) use search::{Exact, Solution};
pub(crate) use starts::Effort;
