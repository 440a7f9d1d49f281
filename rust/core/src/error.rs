//! What can go wrong, and how a solve can end.

use std::fmt;

/// The result of any fallible call in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// A call that could not be carried out. A solve that ran but found no answer is a [`Status`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input cannot be used; the message names the cause and the fix.
    #[error("{0}")]
    Input(String),
    /// No weights give some columns the means that were asked for.
    #[error("{message}")]
    OutOfReach {
        /// The cause and the fix.
        message: String,
        /// Every column that fails alone, or else as few as fail together.
        covariates: Vec<String>,
    },
    /// A [`Monitor`](crate::Monitor) asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The user's own code failed; its error is passed on untouched.
    #[error(transparent)]
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

/// Builds an [`Error::Input`] from format arguments.
macro_rules! input {
    ($($message:tt)+) => { $crate::error::Error::Input(format!($($message)+)) };
}

/// Returns an [`Error::Input`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::input!($($message)+));
        }
    };
}

pub(crate) use {input, require};

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The optimality conditions were checked and hold.
    Converged,
    /// No probabilities satisfy the hypothesis, so the statistic is infinite.
    Infeasible,
    /// No answer was reached; every number that depends on it is NaN.
    NotConverged,
}

impl Status {
    /// The name used in Python and in printed output.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::Infeasible => "infeasible",
            Self::NotConverged => "not_converged",
        }
    }

    /// The statistic to report, given the value that the solver last held.
    pub(crate) fn report(self, value: f64) -> f64 {
        match self {
            Self::Converged => value.max(0.0),
            Self::Infeasible => f64::INFINITY,
            Self::NotConverged => f64::NAN,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
