//! The data of means and regressions, and the few kinds of sum that are ever asked of it.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::{Response, check_width};
use crate::{
    Control,
    control::Transport,
    divergence::Rho,
    error::{Result, input, require},
    linalg::Matrix,
    rows::{Borrowed, Order, Pass, Sums, Table},
};

/// One group of a [`Design`]'s columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Part {
    Regressors,
    Instruments,
    Response,
}

/// How stored columns become the working ones.
#[derive(Clone, Debug)]
pub(crate) struct Coordinates {
    pub response: Response,
    pub regressor_mix: Option<Matrix>,
    pub instrument_mix: Option<Matrix>,
    /// Linear models work on `(y - x' anchor) gain`: a residual that is small beside the response
    /// then stays a smooth function of the parameters, and its square cannot overflow.
    pub anchor: Option<Vec<f64>>,
    pub gain: f64,
}

/// Where the quasi-likelihood is evaluated.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Guess<'a> {
    /// At these parameters. `gram` is the observed information, or with `expected` Fisher's.
    Params { theta: &'a [f64], expected: bool },
    /// At the user's predictor, or else at means that go `share` of the way from `mean` to each
    /// response. `moment` is then the right side of a scoring step from there or, if the share
    /// is 0, of the nearest predictor to that constant one.
    Means { mean: f64, share: f64 },
}

/// Quantities that are tested together.
#[derive(Clone, Debug)]
pub(crate) struct Contrast {
    /// Orthonormal columns, in the coordinates of the working rows.
    pub columns: Matrix,
    /// Whether to sum over pairs of rows. Otherwise that sum is bounded from above.
    pub paired: bool,
}

/// What the rows are asked about their leverages.
#[derive(Clone, Copy)]
pub(crate) struct Lever<'a> {
    pub theta: &'a [f64],
    pub mix: &'a Matrix,
    /// From the instruments to the whitened moments that the estimate does not set to zero.
    pub surplus: &'a Matrix,
    pub contrasts: &'a [Contrast],
    /// The number of observations that each row stands for. They share its weight.
    pub counts: Option<&'a [f64]>,
}

/// A sum over the rows. It carries all its own context, so any part of the rows can answer it.
#[derive(Clone, Copy)]
pub(crate) enum Query<'a> {
    /// The pass over `(columns - center) mix - shift`, whose parameters are the shift.
    Columns {
        part: Part,
        center: Option<&'a [f64]>,
        mix: Option<&'a Matrix>,
        shift: Option<&'a [f64]>,
    },
    /// The pass over a single-index model's moments.
    Index { coordinates: &'a Coordinates, theta: &'a [f64] },
    /// The quasi-likelihood and its derivatives.
    Quasi { coordinates: &'a Coordinates, guess: Guess<'a> },
    /// First derivatives at several points, each of parameters and then multipliers.
    Gradients { coordinates: &'a Coordinates, points: &'a [f64] },
    /// The sums of a small-sample correction.
    Leverage { coordinates: &'a Coordinates, lever: Lever<'a> },
}

/// The way to rows in other processes, which carry their own weights.
#[derive(Clone)]
pub(crate) struct Partitions {
    pub transport: Arc<dyn Transport>,
    /// The number of observations, counts included.
    pub total: f64,
    /// The factor that makes the partitions' weights sum to `total`.
    pub scale: f64,
}

/// Rows that can be summed over, whether or not they are in this process.
pub(crate) trait Store: Send + Sync {
    fn rows(&self) -> usize;

    fn width(&self, part: Part) -> usize;

    fn answer(
        &self,
        query: Query,
        pass: &Pass,
        sums: &mut Sums,
        scores: Option<&mut [f64]>,
    ) -> Result<()>;

    /// The rows themselves, for the methods that need more than sums.
    fn design(&self) -> Result<&Design>;

    /// Where the rows are, if they are in other processes.
    fn partitions(&self) -> Option<Partitions> {
        None
    }

    /// The weighted count, sum and Gram matrix of `(columns - center) mix`.
    fn column_sums(
        &self,
        part: Part,
        (center, mix): (Option<&[f64]>, Option<&Matrix>),
        order: Order,
        weights: Option<&[f64]>,
        control: &Control,
    ) -> Result<Sums> {
        let zeros = vec![0.0; mix.map_or(self.width(part), Matrix::ncols)];
        let mut sums = Sums::default();
        let pass = Pass::new(&zeros, &Rho::Linear, order, weights, control);
        let pass = Pass { weighting: crate::rows::Weighting::ImpliedGram, ..pass };
        self.answer(Query::Columns { part, center, mix, shift: None }, &pass, &mut sums, None)?;
        Ok(sums)
    }
}

/// Columns in memory. A mean has regressors only.
#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub regressors: Arc<Table>,
    pub response: Option<Arc<Table>>,
    pub instruments: Option<Arc<Table>>,
    pub offset: Option<Arc<Table>>,
    /// The user's guess at the linear predictor.
    pub predictor_start: Option<Arc<Table>>,
}

impl Design {
    pub fn new(regressors: Table) -> Self {
        Self {
            regressors: Arc::new(regressors),
            response: None,
            instruments: None,
            offset: None,
            predictor_start: None,
        }
    }

    pub fn part(&self, part: Part) -> &Table {
        let table = match part {
            Part::Regressors => None,
            Part::Instruments => self.instruments.as_ref(),
            Part::Response => self.response.as_ref(),
        };
        table.unwrap_or(&self.regressors)
    }
}

impl Table {
    /// Copies a user's matrix of `rows` rows, refusing values that are not finite.
    pub(crate) fn checked(name: &str, values: ArrayView2<f64>, rows: usize) -> Result<Self> {
        Self::checked_on(name, values, rows, &Control::default().parallel_if(false))
    }

    /// The same, on the threads that `control` allows.
    pub(crate) fn checked_on(
        name: &str,
        values: ArrayView2<f64>,
        rows: usize,
        control: &Control,
    ) -> Result<Self> {
        require!(
            values.nrows() == rows,
            "{name} has {} rows, but the data have {rows}",
            values.nrows()
        );
        check_width(values.ncols())?;
        Self::if_finite(&Borrowed(values), control)?.ok_or_else(|| not_finite(name, values))
    }
}

/// Names the first entry that is not finite.
pub(crate) fn not_finite(name: &str, values: ArrayView2<f64>) -> crate::Error {
    match values.indexed_iter().find(|(_, x)| !x.is_finite()) {
        Some(((row, column), x)) => {
            input!("{name} must be finite, but holds {x} in row {row}, column {column}")
        }
        None => input!("{name} holds numbers too large to sum; rescale it"),
    }
}
