//! The sum of independent groups' statistics: its minimum under equations, and where it reaches a
//! level.

use ndarray::Axis;

use super::{
    curve::{self, Curve},
    steps::{self, Steps},
};
use crate::{
    error::{Result, input, require},
    estimators::scalar,
    linalg::{Matrix, RowSpace, Vector, max_abs},
};

#[derive(Debug)]
pub(super) enum Curves {
    Smooth(Vec<Curve>),
    Steps(Vec<Steps>),
}

/// `constant + weights' values`, with the sum divided by the value of `base` if there is one.
#[derive(Clone, Debug)]
pub(super) struct Fraction {
    pub constant: f64,
    pub weights: Vector,
    pub base: Option<usize>,
}

impl Fraction {
    pub fn value(&self, values: &Vector) -> f64 {
        self.constant + self.weights.dot(values) / self.base.map_or(1.0, |base| values[base])
    }

    /// The linear equation in the groups' values that gives it this value.
    pub fn equation(&self, value: f64) -> (Vector, f64) {
        let mut row = self.weights.clone();
        let Some(base) = self.base else { return (row, value - self.constant) };
        row[base] -= value - self.constant;
        (row, 0.0)
    }

    /// The groups in its sum.
    fn terms(&self) -> impl Iterator<Item = usize> {
        (0..self.weights.len()).filter(|j| self.weights[*j] != 0.0)
    }

    pub fn involves(&self, group: usize) -> bool {
        self.weights[group] != 0.0 || self.base == Some(group)
    }
}

/// The minimum under some equations.
pub(super) struct Minimum {
    pub statistic: f64,
    pub df: usize,
    /// The groups' values there; NaN for any that are not kept.
    pub values: Vector,
}

fn some<'a, T>(all: &'a [T], groups: &[usize]) -> Vec<&'a T> {
    groups.iter().map(|j| &all[*j]).collect()
}

/// The sets of groups that the equations join, directly or through others.
fn components(rows: &Matrix) -> Vec<Vec<usize>> {
    let mut found: Vec<Vec<usize>> = Vec::new();
    for row in rows.rows() {
        let mut joined: Vec<usize> = (0..row.len()).filter(|j| row[*j] != 0.0).collect();
        let met = found.extract_if(.., |set| set.iter().any(|j| row[*j] != 0.0));
        joined.extend(met.flatten());
        joined.sort_unstable();
        joined.dedup();
        found.push(joined);
    }
    found
}

impl Curves {
    pub fn estimates(&self) -> Vector {
        match self {
            Self::Smooth(all) => all.iter().map(|own| own.estimate).collect(),
            Self::Steps(all) => all.iter().map(|own| own.estimate).collect(),
        }
    }

    fn statistic(&self, group: usize, value: f64, size: f64) -> Result<f64> {
        match self {
            Self::Smooth(all) => Ok(all[group].statistic(value)),
            Self::Steps(all) => all[group].statistic(value, size),
        }
    }

    pub fn minimum(&self, equations: &[(Vector, f64)]) -> Result<Minimum> {
        let mut values = self.estimates();
        let all =
            Matrix::from_shape_fn((equations.len(), values.len()), |(i, j)| equations[i].0[j]);
        let targets: Vector = equations.iter().map(|equation| equation.1).collect();
        let whole = RowSpace::new(all.view(), 1e-12);
        require!(!whole.independent.is_empty(), "the hypothesis involves no parameter");
        let (rows, sides) =
            (all.select(Axis(0), &whole.independent), targets.select(Axis(0), &whole.independent));
        require!(
            max_abs(&(all.dot(&whole.inverse.dot(&sides)) - &targets)) <= 1e-9 * max_abs(&targets),
            "the hypothesis is contradictory: its equations cannot hold together"
        );
        let mut statistic = 0.0;
        for groups in components(&rows) {
            let own = rows.select(Axis(1), &groups);
            let space = RowSpace::new(own.view(), 1e-13);
            let start = space.inverse.dot(&sides.select(Axis(0), &space.independent)).to_vec();
            let (least, found) = match (space.null.ncols(), &space.independent[..]) {
                (0, _) => {
                    let each = groups
                        .iter()
                        .zip(&start)
                        .map(|(j, value)| self.statistic(*j, *value, max_abs(&start)));
                    (each.sum::<Result<f64>>()?, start)
                }
                (1, _) => self.on_line(&groups, start, space.null.column(0).to_vec())?,
                (_, &[only]) => self.on_plane(&groups, &own.row(only).to_vec(), sides[only])?,
                _ => {
                    return Err(input!(
                        "quantiles and groups with no spread are tested by one equation, or by equations of two groups each; test these one at a time, or use quantreg or lm"
                    ));
                }
            };
            statistic += least;
            groups.iter().zip(found).for_each(|(j, value)| values[*j] = value);
        }
        Ok(Minimum { statistic, df: rows.nrows(), values })
    }

    fn on_line(
        &self,
        groups: &[usize],
        start: Vec<f64>,
        mut direction: Vec<f64>,
    ) -> Result<(f64, Vec<f64>)> {
        direction.iter_mut().filter(|step| step.abs() < 1e-15).for_each(|step| *step = 0.0);
        let (t, least) = match self {
            Self::Smooth(all) => curve::on_line(&some(all, groups), &start, &direction)?,
            Self::Steps(all) => steps::on_line(&some(all, groups), &start, &direction)?,
        };
        Ok((least, start.iter().zip(direction).map(|(start, step)| start + t * step).collect()))
    }

    fn on_plane(&self, groups: &[usize], weights: &[f64], total: f64) -> Result<(f64, Vec<f64>)> {
        match self {
            Self::Smooth(all) => curve::on_plane(&some(all, groups), weights, total),
            Self::Steps(all) => Ok((
                steps::on_plane(&some(all, groups), weights, total)?,
                vec![f64::NAN; groups.len()],
            )),
        }
    }

    /// The furthest value on one `side`, -1 or 1, whose statistic is at most `level`.
    pub fn end(&self, of: &Fraction, side: f64, level: f64) -> Result<f64> {
        if of.terms().next().is_none() {
            return Ok(of.constant);
        }
        match self {
            Self::Smooth(all) => self.smooth_end(all, of, side, level),
            Self::Steps(all) => {
                let terms: Vec<_> = of.terms().map(|j| (&all[j], side * of.weights[j])).collect();
                let largest = match of.base {
                    None => steps::largest_sum(&terms, level)?,
                    Some(base) => steps::largest_ratio(&terms, &all[base], level)?,
                };
                Ok(of.constant + side * largest)
            }
        }
    }

    fn smooth_end(&self, all: &[Curve], of: &Fraction, side: f64, level: f64) -> Result<f64> {
        let estimates = self.estimates();
        let sum = of.weights.dot(&estimates);
        let step: f64 = of.terms().map(|j| of.weights[j].abs() * all[j].step()).sum();
        let excess = |(row, total): (Vector, f64)| {
            Ok(self.minimum(&[(row, total)])?.statistic.sqrt() - level.sqrt())
        };
        let Some(base) = of.base.filter(|base| estimates[*base] == 0.0) else {
            let (estimate, base) =
                (of.value(&estimates), of.base.map_or(1.0, |base| estimates[base]));
            return outward(
                |value| excess(of.equation(value)),
                estimate,
                side * step / base,
                level,
            );
        };
        // Over a base of 0 the estimate is infinite, and the search is for its reciprocal.
        if sum * side > 0.0 {
            return Ok(side * f64::INFINITY);
        }
        if sum == 0.0 {
            // Where both are 0 every ratio fits, of the signs that the values allow.
            let has_sign = |j: usize| {
                of.weights[j] * side > 0.0 || all[j].statistic(-all[j].step() * 1e-6).is_finite()
            };
            return Ok(if of.terms().any(has_sign) { side * f64::INFINITY } else { of.constant });
        }
        let reciprocal = |value: f64| {
            let mut row = &of.weights * -value;
            row[base] += 1.0;
            excess((row, 0.0))
        };
        Ok(of.constant + outward(reciprocal, 0.0, all[base].step() / sum, level)?.recip())
    }
}

/// The first root of `excess` beyond the estimate, in strides that double; infinite if it has none.
fn outward(
    excess: impl Fn(f64) -> Result<f64>,
    estimate: f64,
    step: f64,
    level: f64,
) -> Result<f64> {
    let mut inside = (estimate, -level.sqrt());
    for power in 0..45 {
        let value = estimate + step * 2.0_f64.powi(power);
        let next = (value, excess(value)?);
        if next.1.is_nan() || next.1 > 0.0 {
            let end = scalar::crossing(&excess, inside, next, 1e-11)?;
            // An end at the edge of the values is the estimate itself, not rounding beside it.
            return Ok(if (end - estimate).abs() < 1e-12 * step.abs() { estimate } else { end });
        }
        inside = next;
    }
    Ok(f64::INFINITY.copysign(step))
}
