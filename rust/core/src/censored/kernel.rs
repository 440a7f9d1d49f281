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
    /// `[x > y]`, with this credit for a tie.
    Rank(f64),
    Separable(Arc<[Array1<f64>; 2]>),
    Dense(ArcArray2<f64>),
}

/// A function `g(x, y)` whose mean is a parameter. With one sample, the term in `y` is left out.
#[derive(Clone)]
pub struct Kernel(Form);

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
        Self(Form::Table(Table::Rank(0.5)))
    }

    /// `[x > y]`.
    pub fn greater() -> Self {
        Self(Form::Table(Table::Rank(0.0)))
    }

    /// `[x >= y]`.
    pub fn greater_equal() -> Self {
        Self(Form::Table(Table::Rank(1.0)))
    }

    /// `x - y`: the difference of the means, or the mean of one sample.
    pub fn difference() -> Self {
        Self::separable(|x| x, |y| y)
    }

    /// `min(x, tau) - min(y, tau)`: restricted mean survival times.
    pub fn rmst(tau: f64) -> Self {
        let part = move |time: f64| if time < tau { time } else { tau };
        Self::separable(part, part)
    }

    /// `[x > t] - [y > t]`: the probabilities of surviving beyond `t`.
    pub fn survival(t: f64) -> Self {
        let part = move |time: f64| f64::from(time > t);
        Self::separable(part, part)
    }

    /// `a(x) - b(y)`.
    pub fn separable(
        a: impl Fn(f64) -> f64 + Send + Sync + 'static,
        b: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self(Form::Separable(Arc::new(a), Arc::new(b)))
    }

    /// Any function. It is evaluated once at each pair of distinct times.
    pub fn function(g: impl Fn(f64, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Form::Function(Arc::new(g)))
    }

    /// The values with one row for each `x` and one column for each `y`, as they were given; with
    /// one sample, a single column. Tied times must have equal values.
    pub fn matrix(values: Array2<f64>) -> Self {
        Self(Form::Matrix(values.into()))
    }

    /// The values with one row and one column for each distinct time, in ascending order.
    pub fn tabulated(values: Array2<f64>) -> Self {
        Self(Form::Table(Table::Dense(values.into())))
    }

    /// `a(x) - b(y)` from the values of each part at its sample's distinct times, in ascending
    /// order. With one sample `b` is a single zero.
    pub fn tabulated_parts(a: Array1<f64>, b: Array1<f64>) -> Self {
        Self(Form::Table(Table::Separable(Arc::new([a, b]))))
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
        let table = match &self.0 {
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
            Table::Rank(_) => {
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
    let shape = (x.rows.len(), y.rows.len());
    require!(
        values.dim() == shape,
        "a kernel matrix needs one row for each x and one column for each y, so shape {shape:?}, but has shape {:?}",
        values.dim()
    );
    Kernel::check_size(shape.0, shape.1)?;
    let mut merged = Array2::zeros((x.times.len(), y.times.len()));
    let place = |(i, j): (usize, usize)| [x.rows[i] as usize, y.rows[j] as usize];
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
