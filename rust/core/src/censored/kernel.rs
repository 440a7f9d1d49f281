//! The functions `g(x, y)` whose means are estimated, and their values at the observed times.

use std::{fmt, sync::Arc};

use ndarray::{ArcArray2, Array1, Array2};

use super::Sample;
use crate::error::{Result, require};

type Part = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

#[derive(Clone)]
enum Form {
    Separable(Part, Part),
    Function(Arc<dyn Fn(f64, f64) -> f64 + Send + Sync>),
    Matrix(ArcArray2<f64>),
    Table(Table),
}

/// A kernel at every distinct time. Censored times are included, because a resample's largest
/// time becomes an event.
#[derive(Clone, Debug)]
pub(super) enum Table {
    /// `[x > y]`, with a credit for a tie. Times beyond the horizon tie.
    Rank {
        credit: f64,
        horizon: f64,
    },
    Separable(Arc<[Array1<f64>; 2]>),
    Dense(ArcArray2<f64>),
}

/// What a kernel estimates, if a horizon bears on it, with the last time that it depends on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    MannWhitney(f64),
    /// Up to infinity, the mean.
    Rmst(f64),
    Survival(f64),
    Other,
}

impl Role {
    pub fn time(self) -> f64 {
        match self {
            Self::MannWhitney(time) | Self::Rmst(time) | Self::Survival(time) => time,
            Self::Other => f64::INFINITY,
        }
    }

    /// Whether the kernel tells an event at this time from later ones.
    pub fn sees(self, event: f64) -> bool {
        event < self.time() || event == self.time() && !matches!(self, Self::Rmst(_))
    }
}

/// A function `g(x, y)` whose mean is a parameter. With one sample, the term in `y` is left out.
#[derive(Clone)]
pub struct Kernel {
    form: Form,
    pub(super) role: Role,
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kernel").finish_non_exhaustive()
    }
}

impl Kernel {
    /// The most pairs of times for a kernel that is neither a rank nor a separable one.
    pub const MOST_PAIRS: usize = 25_000_000;

    /// `[x > y] + [x = y] / 2`.
    pub fn mann_whitney() -> Self {
        Self::of(Role::MannWhitney(f64::INFINITY))
    }

    /// `[x > y]`.
    pub fn greater() -> Self {
        Self::rank(0.0, f64::INFINITY)
    }

    /// `[x >= y]`.
    pub fn greater_equal() -> Self {
        Self::rank(1.0, f64::INFINITY)
    }

    /// `x - y`: the difference of the means, or the mean of one sample.
    pub fn difference() -> Self {
        Self::of(Role::Rmst(f64::INFINITY))
    }

    /// `min(x, tau) - min(y, tau)`: restricted mean survival times.
    pub fn rmst(tau: f64) -> Self {
        Self::of(Role::Rmst(tau))
    }

    /// `[x > t] - [y > t]`: the probabilities of surviving beyond `t`.
    pub fn survival(t: f64) -> Self {
        Self::of(Role::Survival(t))
    }

    fn other(form: Form) -> Self {
        Self { form, role: Role::Other }
    }

    fn rank(credit: f64, horizon: f64) -> Self {
        Self::other(Form::Table(Table::Rank { credit, horizon }))
    }

    pub(super) fn of(role: Role) -> Self {
        let last = role.time();
        let capped = move |time: f64| if time < last { time } else { last };
        let beyond = move |time: f64| f64::from(time > last);
        let kernel = match role {
            Role::MannWhitney(_) => Self::rank(0.5, last),
            Role::Survival(_) => Self::separable(beyond, beyond),
            Role::Rmst(_) | Role::Other => Self::separable(capped, capped),
        };
        Self { role, ..kernel }
    }

    /// `a(x) - b(y)`.
    pub fn separable(
        a: impl Fn(f64) -> f64 + Send + Sync + 'static,
        b: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self::other(Form::Separable(Arc::new(a), Arc::new(b)))
    }

    /// Any function. It is evaluated once at each pair of distinct times.
    pub fn function(g: impl Fn(f64, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::other(Form::Function(Arc::new(g)))
    }

    /// The values with one row for each `x` and one column for each `y`, as they were given; with
    /// one sample, a single column. Tied times must have equal values.
    pub fn matrix(values: Array2<f64>) -> Self {
        Self::other(Form::Matrix(values.into()))
    }

    /// The values with one row and one column for each distinct time, in ascending order.
    pub fn tabulated(values: Array2<f64>) -> Self {
        Self::other(Form::Table(Table::Dense(values.into())))
    }

    /// `a(x) - b(y)` from the values of each part at its sample's distinct times, in ascending
    /// order. With one sample `b` is a single zero.
    pub fn tabulated_parts(a: Array1<f64>, b: Array1<f64>) -> Self {
        Self::other(Form::Table(Table::Separable(Arc::new([a, b]))))
    }

    /// Refuses a general kernel of more than [`Self::MOST_PAIRS`] values.
    pub fn check_size(rows: usize, columns: usize) -> Result<()> {
        require!(
            rows.min(columns) <= 1 || rows.saturating_mul(columns) <= Self::MOST_PAIRS,
            "a general kernel on {rows} by {columns} times is past the limit of {} million pairs; if it has the form a(x) - b(y), use separable(a, b), which like the rank kernels has no limit",
            Self::MOST_PAIRS / 1_000_000
        );
        Ok(())
    }

    pub(super) fn table(&self, [x, y]: &[Sample; 2], paired: bool) -> Result<Table> {
        let shape = (x.times.len(), y.times.len());
        let table = match &self.form {
            Form::Table(table) => table.clone(),
            Form::Separable(a, b) => Table::Separable(Arc::new([
                x.times.iter().map(|time| a(*time)).collect(),
                y.times.iter().map(|time| if paired { b(*time) } else { 0.0 }).collect(),
            ])),
            Form::Function(g) => {
                require!(paired, "a function of x and y needs two samples; use separable");
                Self::check_size(shape.0, shape.1)?;
                Table::Dense(ArcArray2::from_shape_fn(shape, |(i, j)| g(x.times[i], y.times[j])))
            }
            Form::Matrix(values) => Table::Dense(merge_ties(values, x, y)?.into()),
        };
        let found = match &table {
            Table::Rank { .. } => {
                require!(paired, "a rank kernel compares two samples; use two_sample");
                shape
            }
            Table::Separable(parts) => (parts[0].len(), parts[1].len()),
            Table::Dense(values) => values.dim(),
        };
        require!(found == shape, "a kernel has shape {found:?}, but the distinct times {shape:?}");
        Ok(table)
    }
}

/// From one row and column for each observation to one for each distinct time.
fn merge_ties(values: &ArcArray2<f64>, x: &Sample, y: &Sample) -> Result<Array2<f64>> {
    let (rows, columns) = (x.rows(), y.rows());
    let shape = (rows.len(), columns.len());
    require!(shape.0 * shape.1 > 0, "a kernel matrix needs samples made by Sample::new");
    require!(
        values.dim() == shape,
        "a kernel matrix needs one row for each x and one column for each y, so shape {shape:?}, but has shape {:?}",
        values.dim()
    );
    Kernel::check_size(shape.0, shape.1)?;
    let mut merged = Array2::zeros((x.times.len(), y.times.len()));
    let place = |(i, j): (usize, usize)| [rows[i], columns[j]];
    values.indexed_iter().for_each(|(at, value)| merged[place(at)] = *value);
    for (at, value) in values.indexed_iter() {
        let kept = merged[place(at)];
        require!(
            kept == *value || kept.is_nan() && value.is_nan(),
            "a kernel matrix must be a function of the times, but entry {at:?} is {value} and another for the same times is {kept}"
        );
    }
    Ok(merged)
}
