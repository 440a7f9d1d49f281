//! The solvers. They see the rows only through passes that return sums.
//!
//! `inner` finds the multipliers at fixed parameters, with `working_set` where rows crowd the pole.
//! `profile` turns that into a function of the parameters with two derivatives, `minimize` descends
//! it on a constraint, `path` moves the constraint, `starts` looks for other minima, and `search`
//! puts those together. `quasi` and `gmm` find starting values.

mod constraint;
pub(crate) mod gmm;
mod inner;
mod minimize;
pub(crate) mod path;
pub(crate) mod point;
mod profile;
pub(crate) mod quasi;
pub(crate) mod search;
pub(crate) mod starts;
mod tilted;
mod working_set;

pub(crate) use constraint::{Constraint, Row};
pub(crate) use inner::{Dual, Failure, Guardable, Inner, Rules};
pub(crate) use minimize::{Settled, Task};
pub(crate) use profile::{Aim, Frame, Point, Problem};
pub(crate) use search::Solution;
pub(crate) use starts::Effort;

/// A step that either produced something or ended in a [`Failure`]; errors come on top of both.
pub(crate) type Attempt<T> = crate::Result<Result<T, Failure>>;

/// Unwraps an [`Attempt`], passing errors and failures up.
macro_rules! attempt {
    ($attempt:expr) => {
        match $attempt? {
            Ok(value) => value,
            Err(failure) => return Ok(Err(failure)),
        }
    };
}
pub(crate) use attempt;
