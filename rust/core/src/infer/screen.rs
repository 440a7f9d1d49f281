//! A test of the mean for each of many columns.

use ndarray::{Array1, ArrayView1, ArrayView2, Axis, s};

use super::observations::Observations;
use crate::{
    Calibration, Control, Draws, Method, Status,
    error::{Result, input, require},
    linalg::all_finite,
    observe::{Scheme, Weights},
    rows::{Borrowed, Table, threads},
};

/// Columns that one thread takes at a time.
const GRAIN: usize = 256;

/// How p-values are adjusted for their number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Adjustment {
    /// Benjamini and Hochberg's control of the false discovery rate.
    #[default]
    BenjaminiHochberg,
    /// Holm's control of the family-wise error rate.
    Holm,
    /// None.
    None,
}

impl Adjustment {
    /// The adjusted p-values. NaN stays NaN, and does not count as a test.
    pub fn apply(self, pvalues: ArrayView1<f64>) -> Array1<f64> {
        let mut adjusted = pvalues.to_owned();
        let mut order: Vec<(f64, usize)> =
            pvalues.iter().copied().zip(0..).filter(|pair| !pair.0.is_nan()).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let count = order.len();
        match self {
            Self::BenjaminiHochberg => {
                order.iter().enumerate().rev().fold(1.0_f64, |least, (rank, &(pvalue, at))| {
                    adjusted[at] = least.min(pvalue * count as f64 / (rank + 1) as f64);
                    adjusted[at]
                });
            }
            Self::Holm => {
                order.iter().enumerate().fold(0.0_f64, |most, (rank, &(pvalue, at))| {
                    adjusted[at] = most.max(pvalue * (count - rank) as f64).min(1.0);
                    adjusted[at]
                });
            }
            Self::None => {}
        }
        adjusted
    }
}

/// What became of one column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnStatus {
    /// It was tested, with this outcome.
    Tested(Status),
    /// All its values are equal.
    Constant,
    /// All its values are missing.
    Empty,
}

/// One test for each column. Columns that were not tested have NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Screen {
    /// The likelihood-ratio statistics.
    pub statistics: Array1<f64>,
    /// The p-values before adjustment; see [`Adjustment::apply`].
    pub pvalues: Array1<f64>,
    /// What became of each column.
    pub statuses: Vec<ColumnStatus>,
    /// The number of values in each column that are not missing.
    pub counts: Vec<usize>,
}

/// Tests that each column of `x` has the mean at its place in `values`. NaN marks a missing value.
/// Calibrations that resample use the same seed for every column.
pub fn screen(
    x: ArrayView2<f64>,
    values: ArrayView1<f64>,
    calibration: &Calibration,
    method: &Method,
    control: &Control,
) -> Result<Screen> {
    control.validate()?;
    require!(x.nrows() > 0 && x.ncols() > 0, "x needs at least one row and one column");
    require!(
        values.len() == x.ncols() && all_finite(values),
        "value must be one finite number, or one for each of the {} columns",
        x.ncols()
    );
    let criterion = method.criterion()?;
    let control = &control.parallel_if(criterion.is_parallel());
    let test = |j: usize, column: &[f64], g: &mut Vec<f64>| {
        g.clear();
        g.extend(column.iter().filter(|x| !x.is_nan()));
        let untested = |status| Ok((f64::NAN, f64::NAN, status, g.len()));
        match g.first() {
            None => return untested(ColumnStatus::Empty),
            Some(first) if first.is_finite() && g.iter().all(|x| x == first) => {
                return untested(ColumnStatus::Constant);
            }
            Some(_) => g.iter_mut().for_each(|x| *x -= values[j]),
        }
        let source = Borrowed(ArrayView1::from(&g[..]).insert_axis(Axis(1)));
        let scheme = &Scheme::of_rows(Weights::equal(g.len()));
        let rows = Observations { g: &source, scheme, criterion: &criterion, control };
        let solved = rows.under(calibration, |rows| rows.solve(None))?;
        let solved =
            solved.ok_or_else(|| input!("x must be finite, but column {j} holds an infinity"))?;
        Ok((
            solved.value,
            rows.reference(1, calibration)?.pvalue(solved.value),
            ColumnStatus::Tested(solved.status),
            g.len(),
        ))
    };
    let resamples = matches!(calibration, Calibration::Bootstrap(Draws { .. }));
    let grain = if resamples { 1 } else { GRAIN.min(1 + 100_000 / x.nrows()) };
    let parts = threads::map(control, x.ncols().div_ceil(grain), |part| {
        let mut g = Vec::with_capacity(x.nrows());
        let columns = part * grain..x.ncols().min((part + 1) * grain);
        // Copied along the array's own order: a column of a C-order array is all cache misses.
        let mut table = Table::zeros(x.nrows(), columns.len());
        let given = x.slice(s![.., columns.clone()]);
        if given.strides()[0] == 1 {
            table.view_mut().assign(&given);
        } else {
            table
                .view_mut()
                .rows_mut()
                .into_iter()
                .zip(given.rows())
                .for_each(|(mut out, row)| out.assign(&row));
        }
        columns
            .enumerate()
            .map(|(at, j)| test(j, table.column(at), &mut g))
            .collect::<Result<Vec<_>>>()
    })?;
    let (statistics, pvalues, statuses, counts): (Vec<_>, Vec<_>, _, _) =
        parts.into_iter().flatten().collect();
    Ok(Screen { statistics: statistics.into(), pvalues: pvalues.into(), statuses, counts })
}
