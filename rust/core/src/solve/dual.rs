//! What an inner solve is given, and how any solve can fail.

use crate::{
    Control, Status,
    divergence::Rho,
    error::Result,
    rows::{Order, Sums},
};

/// A concave function of the multipliers.
pub(crate) trait Dual {
    /// The sums at `lambda`, to at least this order.
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()>;

    /// The sums with a [margin](crate::rows::Pass::margin), if the function can have one.
    fn guarded(&mut self, _margin: f64, _lambda: &[f64], _out: &mut Sums) -> Result<bool> {
        Ok(false)
    }

    /// Whether a direction that separates to within the rows' spread also does so row by row.
    fn confirms(&self, _direction: &[f64]) -> bool {
        true
    }
}

impl<F: FnMut(&[f64], Order, &mut Sums) -> Result<()>> Dual for F {
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()> {
        self(lambda, order, out)
    }
}

/// The dual from a pass that can take a margin.
pub(crate) struct Guardable<F>(pub F);

impl<F: FnMut(&[f64], Option<f64>, Order, &mut Sums) -> Result<()>> Dual for Guardable<F> {
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()> {
        self.0(lambda, None, order, out)
    }

    fn guarded(&mut self, margin: f64, lambda: &[f64], out: &mut Sums) -> Result<bool> {
        self.0(lambda, Some(margin), Order::Hessian, out).map(|()| true)
    }
}

/// Why a solve gave no optimum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// A direction separates zero from the rows.
    Separated,
    /// The value passed the ceiling, so the optimum is of no interest.
    Exceeded,
    /// The moments are not finite.
    Undefined,
    /// Rounding stopped progress, or the Hessian lost rank.
    Stalled,
    /// The iteration limit was reached.
    Exhausted,
}

impl Failure {
    pub fn status(self) -> Status {
        match self {
            Self::Separated | Self::Undefined => Status::Infeasible,
            Self::Exceeded | Self::Stalled | Self::Exhausted => Status::NotConverged,
        }
    }
}

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules<'a> {
    /// Every `v` must stay below this.
    pub limit: f64,
    /// Whether zero must lie inside the convex hull of the rows for a solution to exist.
    pub hull: bool,
    /// Whether probabilities may be negative. They must still have a sum to be divided by.
    pub signed: bool,
    /// The sum of the weights.
    pub total: f64,
    pub tolerance: f64,
    pub max_iterations: usize,
    /// A Newton decrement that is small enough whatever the tolerance.
    pub enough: f64,
    /// Whether tiny scores must be right too: the criterion reads their logarithms, or a row of
    /// huge moments may hide behind one.
    pub logarithms: bool,
    /// Give up once the value is above this.
    pub ceiling: f64,
    /// Moments that take no part.
    pub ignored: &'a [usize],
    /// The rank that the Hessian must keep; `None` takes that of the first.
    pub rank: Option<usize>,
    /// The order of the first pass.
    pub first: Order,
    /// The order of the last pass; at [`Order::Gradient`] the Hessian before it is kept.
    pub last: Order,
}

impl Rules<'_> {
    pub fn new(rho: &Rho, total: f64, control: &Control) -> Self {
        Self {
            limit: rho.limit(),
            hull: !rho.is_signed(),
            signed: rho.is_signed(),
            total,
            tolerance: control.inner_tolerance,
            max_iterations: control.max_inner_iterations,
            enough: 0.0,
            // Under EL a row's curvature bounds its own pull, however small its score.
            logarithms: matches!(rho, Rho::Exp) || (rho.limit() > 1.0 && rho.limit().is_finite()),
            ceiling: f64::INFINITY,
            ignored: &[],
            rank: None,
            first: Order::Hessian,
            last: Order::Hessian,
        }
    }
}

/// A step that either produced something or ended in a [`Failure`]; errors come on top of both.
pub(crate) type Attempt<T> = Result<std::result::Result<T, Failure>>;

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
