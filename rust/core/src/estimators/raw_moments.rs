//! A correlation as a function of raw moments, which guides its search past an outlier.
//!
//! One value far from the rest makes a column, its square and its products all but collinear. With
//! the correlation as a parameter, the profile is then a bent valley as narrow as that value is far.
//! The raw moments are plain means, so the same criterion is convex in them, whitening takes out the
//! valley, and only the hypothesis is curved.

use ndarray::{ArrayView1, Axis, stack};

use crate::{
    Control, Expr, Fit, Function, Hypothesis, Options, Status,
    linalg::{Matrix, Vector},
    mean,
    solve::{Attempt, Failure, Guide, Guided, Solution},
};

/// A column is all but collinear with its square if it leaves less than this share of that unexplained.
const COLLINEAR: f64 = 0.02;

/// The least and the greatest value, if there are no others.
pub(super) fn two_values(column: ArrayView1<f64>) -> Option<(f64, f64)> {
    let (low, high) = column.fold((0.0, 0.0), |(low, high), x| (x.min(low), x.max(high)));
    column.iter().all(|x| *x == low || *x == high).then_some((low, high))
}

fn is_nearly_two_valued(standard: ArrayView1<f64>, shares: &Vector) -> bool {
    let [skewness, kurtosis] = [3, 4].map(|power| standard.powi(power).dot(shares));
    two_values(standard).is_none() && skewness.powi(2) > (1.0 - COLLINEAR) * (kurtosis - 1.0)
}

/// Whether `sign` times the second column rises with the first between some two rows. As those take
/// all the probability the correlation nears `sign`, so every value on the way there is feasible.
fn has_ordered_pair(standard: &Matrix, shares: &Vector, sign: f64) -> bool {
    let present = standard.rows().into_iter().zip(shares).filter(|(_, share)| **share > 0.0);
    let mut rows: Vec<_> = present.map(|(row, _)| (row[0], sign * row[1])).collect();
    rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
    rows.windows(2).any(|pair| pair[1].1 > pair[0].1)
}

/// A variable among the raw moments, which are taken about its median so that they do not cancel.
struct Variable {
    median: f64,
    /// The position of its mean, and of its mean square unless that follows from the mean.
    first: usize,
    second: Option<usize>,
}

/// The means of two standardised columns, their squares and their product.
pub(super) struct RawMoments {
    means: Fit,
    correlation: Expr,
    variables: Vec<Variable>,
    /// Every correlation strictly between these is known to be feasible.
    feasible: [f64; 2],
}

impl RawMoments {
    /// `None` unless a column needs it, and the options leave the criterion one of plain means.
    pub fn new(standard: &Matrix, shares: &Vector, options: &Options) -> Option<Self> {
        let plain = options.smooth.is_none()
            && options.design.is_none()
            && options.reweighting.is_none()
            && options.drop_moments.is_empty();
        if !plain || !standard.columns().into_iter().any(|x| is_nearly_two_valued(x, shares)) {
            return None;
        }
        let (mut columns, mut variables, mut variances) = (Vec::new(), Vec::new(), Vec::new());
        for column in standard.columns() {
            let median =
                *column.to_vec().select_nth_unstable_by(column.len() / 2, f64::total_cmp).1;
            let (first, ends) = (columns.len(), two_values(column));
            let center = Expr::param(first);
            columns.push(&column - median);
            variances.push(if let Some((low, high)) = ends {
                (center.clone() - (low - median)) * (Expr::from(high - median) - center)
            } else {
                columns.push(columns[first].pow2());
                Expr::param(first + 1) - center.pow(2.0)
            });
            variables.push(Variable { median, first, second: ends.is_none().then_some(first + 1) });
        }
        let [x, y] = [0, 1].map(|j| variables[j].first);
        let covariance = Expr::param(columns.len()) - Expr::param(x) * Expr::param(y);
        columns.push(&columns[x] * &columns[y]);
        let correlation = variances
            .into_iter()
            .fold(covariance, |ratio, variance| ratio / variance.apply(Function::Sqrt));
        let columns = stack(Axis(1), &columns.iter().map(|x| x.view()).collect::<Vec<_>>()).ok()?;
        let estimate = (&standard.column(0) * &standard.column(1)).dot(shares);
        let feasible = [-1.0, 1.0]
            .map(|sign| if has_ordered_pair(standard, shares, sign) { sign } else { estimate });
        Some(Self { means: mean(columns.view(), options).ok()?, correlation, variables, feasible })
    }
}

impl Guide for RawMoments {
    fn minimum(&self, first: f64, control: &Control) -> Attempt<Guided> {
        let hypothesis = Hypothesis::new([(self.correlation.clone().into(), first)]);
        let found = self.means.with_control(control)?.restrict(&hypothesis)?;
        let (means, mut theta) = (found.params(), vec![first]);
        for Variable { median, first, second } in &self.variables {
            theta.push(means[*first] + median);
            theta.extend(second.map(|second| means[second] - means[*first].powi(2)));
        }
        let Solution { value, iterations, residual, .. } = *found.solution;
        let is_feasible = self.feasible[0] < first && first < self.feasible[1];
        Ok(match found.status() {
            Status::Converged => Ok(Guided { theta: theta.into(), value, iterations, residual }),
            Status::Infeasible if !is_feasible => Err(Failure::Separated),
            Status::Infeasible | Status::NotConverged => Err(Failure::Stalled),
        })
    }
}
