//! Hypotheses, and their reduction to independent constraints.

use std::sync::Arc;

use ndarray::{Array1, ArrayView1, ArrayView2, Axis, s};

use super::Chart;
use crate::{
    Expr,
    error::{Result, input, require},
    linalg::{Matrix, RowSpace, Vector, all_finite, max_abs, norm},
    model::Derivatives,
    solve::{Constraint, Row},
};

#[derive(Clone, Debug)]
enum Form {
    Param(usize),
    Linear(Array1<f64>),
    Expr(Expr),
}

/// A function of the parameters, to test or to give an interval for.
#[derive(Clone, Debug)]
pub struct Quantity(Form);

impl Quantity {
    /// The parameter at this position.
    pub fn param(index: usize) -> Self {
        Self(Form::Param(index))
    }

    /// The linear combination with one coefficient for each parameter.
    pub fn linear(coefficients: impl Into<Array1<f64>>) -> Self {
        Self(Form::Linear(coefficients.into()))
    }

    /// The position of the parameter, if the quantity is just that.
    pub(crate) fn as_param(&self) -> Option<usize> {
        match &self.0 {
            Form::Param(index) => Some(*index),
            Form::Expr(expr) => expr.as_param(),
            Form::Linear(row) => {
                let index = row.iter().position(|weight| *weight == 1.0)?;
                (row.iter().filter(|weight| **weight != 0.0).count() == 1).then_some(index)
            }
        }
    }

    /// The coefficients, if the quantity is a combination of the parameters with no constant.
    pub(crate) fn homogeneous(&self, chart: &Chart) -> Result<Option<Vector>> {
        let zeros = vec![0.0; chart.shown];
        let constant = match &self.0 {
            Form::Expr(expr) => {
                Derivatives::new(std::slice::from_ref(expr), chart.shown, 0)?.values.at(&zeros)[0]
            }
            Form::Param(_) | Form::Linear(_) => 0.0,
        };
        Ok(self.row(chart)?.1.filter(|_| constant == 0.0))
    }

    /// The positions of two parameters, if the quantity is just one over the other.
    pub(crate) fn as_ratio(&self) -> Option<[usize; 2]> {
        if let Form::Expr(expr) = &self.0 { expr.as_ratio() } else { None }
    }

    pub(crate) fn involves(&self, param: usize) -> bool {
        match &self.0 {
            Form::Param(index) => *index == param,
            Form::Linear(row) => row.get(param).is_some_and(|weight| *weight != 0.0),
            Form::Expr(expr) => expr.involves(param),
        }
    }

    /// The gradient in the user's parameters, at a point of a fit's coordinates.
    pub(crate) fn gradient(&self, chart: &Chart, a: &Vector) -> Result<Vector> {
        Ok(match self.row(chart)? {
            (Row::Curved { expr, .. }, _) => {
                let (origin, map) = (chart.params(a), Matrix::eye(chart.shown));
                Row::Curved { expr, origin, map }.gradient(&Vector::zeros(chart.shown))
            }
            (_, coefficients) => coefficients.unwrap_or_default(),
        })
    }

    /// The function in a fit's coordinates and, if it is linear, its coefficients.
    pub(crate) fn row(&self, chart: &Chart) -> Result<(Row, Option<Vector>)> {
        let count = chart.shown;
        let (origin, map) = (chart.origin.slice(s![..count]), chart.map.slice(s![..count, ..]));
        let (mut coefficients, mut constant) = (Vector::zeros(count), 0.0);
        match &self.0 {
            Form::Param(index) => {
                *coefficients.get_mut(*index).ok_or_else(|| {
                    input!("there is no parameter {index}; the model has {count}")
                })? = 1.0;
            }
            Form::Linear(given) => {
                require!(
                    given.len() == count,
                    "a hypothesis has {} coefficients, but the model has {count} parameters",
                    given.len()
                );
                coefficients.assign(given);
            }
            Form::Expr(expr) => {
                let expr = Derivatives::new(std::slice::from_ref(expr), count, 0)?;
                if !expr.affine {
                    return Ok((
                        Row::Curved {
                            expr: Arc::new(expr),
                            origin: origin.to_owned(),
                            map: map.to_owned(),
                        },
                        None,
                    ));
                }
                let zeros = vec![0.0; count];
                constant = expr.values.at(&zeros)[0];
                for (slope, &(_, param)) in expr.first.at(&zeros).into_iter().zip(&expr.first_index)
                {
                    coefficients[param] = slope;
                }
            }
        }
        require!(
            all_finite(&coefficients) && constant.is_finite(),
            "the numbers in a hypothesis must be finite"
        );
        let mut slope = coefficients.dot(&map);
        if norm(&slope) <= coefficients.abs().dot(&chart.noise.slice(s![..count])) {
            slope.fill(0.0);
        }
        Ok((
            Row::Linear { at_center: constant + coefficients.dot(&origin), slope },
            Some(coefficients),
        ))
    }
}

impl From<Expr> for Quantity {
    fn from(expr: Expr) -> Self {
        Self(Form::Expr(expr))
    }
}

/// The statement that some quantities have given values.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hypothesis {
    /// The functions of the parameters.
    pub quantities: Vec<Quantity>,
    /// One value for each.
    pub values: Vec<f64>,
}

impl Hypothesis {
    /// Each quantity equals the value beside it.
    pub fn new(equations: impl IntoIterator<Item = (Quantity, f64)>) -> Self {
        let (quantities, values) = equations.into_iter().unzip();
        Self { quantities, values }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Self { quantities, values } = self;
        require!(!quantities.is_empty(), "the hypothesis is empty");
        require!(
            quantities.len() == values.len(),
            "the hypothesis has {} equations but {} values",
            quantities.len(),
            values.len()
        );
        require!(all_finite(values), "the values in a hypothesis must be finite");
        Ok(())
    }

    /// The parameter at `index` equals `value`.
    pub fn param(index: usize, value: f64) -> Self {
        Self::new([(Quantity::param(index), value)])
    }

    /// The leading parameters equal these values.
    pub fn point(values: &[f64]) -> Self {
        Self::new(values.iter().enumerate().map(|(index, value)| (Quantity::param(index), *value)))
    }

    /// `matrix theta = values`.
    pub fn linear(matrix: ArrayView2<f64>, values: ArrayView1<f64>) -> Self {
        Self {
            quantities: matrix
                .rows()
                .into_iter()
                .map(|row| Quantity::linear(row.to_owned()))
                .collect(),
            values: values.to_vec(),
        }
    }
}

/// Independent constraints with their targets.
#[derive(Clone, Debug, Default)]
pub(crate) struct Restriction {
    pub rows: Vec<Row>,
    pub target: Vec<f64>,
    /// Equations that the data, or an earlier restriction, rule out exactly.
    pub impossible: usize,
}

/// Whether the last row of a matrix adds nothing to the others, in any units of its columns.
fn last_is_dependent(rows: &[Vector]) -> bool {
    let mut matrix = Matrix::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j]);
    matrix /= &matrix.map_axis(Axis(0), |column| max_abs(column).max(f64::MIN_POSITIVE));
    !RowSpace::new(matrix.view(), 1e-12).independent.contains(&(rows.len() - 1))
}

impl Restriction {
    pub fn constraint(&self, dimension: usize) -> (Constraint, Vector) {
        (Constraint::new(self.rows.clone(), dimension), self.target.clone().into())
    }

    /// Whether a row can vary at `a` while these rows stay as they are.
    pub fn is_free(&self, row: &Row, a: &Vector) -> bool {
        let mut jacobian = Constraint::jacobian(&self.rows, a);
        jacobian.push_row(row.gradient(a).view()).expect("gradients have one entry a coordinate");
        RowSpace::new(jacobian.view(), Constraint::DEPENDENT).independent.contains(&self.rows.len())
    }

    /// These constraints and a hypothesis's, starting from a point `a` that meets these.
    /// An equation that follows from the others is left out.
    pub fn with(&self, hypothesis: &Hypothesis, chart: &Chart, a: &Vector) -> Result<Self> {
        hypothesis.check()?;
        let Hypothesis { quantities, values } = hypothesis;
        let (mut all, mut linear) = (self.clone(), Vec::new());
        for (index, (quantity, &value)) in quantities.iter().zip(values).enumerate() {
            let (row, coefficients) = quantity.row(chart)?;
            require!(
                row.value(a).is_finite() && all_finite(&row.gradient(a)),
                "equation {} of the hypothesis is not defined at the estimate",
                index + 1
            );
            let magnitude = coefficients.as_ref().map_or(0.0, |coefficients| {
                coefficients.abs().dot(&chart.origin.slice(s![..chart.shown]).abs())
            });
            let noise = coefficients.as_ref().map_or(0.0, |coefficients| {
                coefficients.abs().dot(&chart.noise.slice(s![..chart.shown]))
            });
            let is_linear = coefficients.is_some();
            linear.extend(coefficients);
            // Curved equations can depend on one another only where they hold, so look there.
            let meeting = || {
                let (constraint, target) = all.constraint(a.len());
                constraint
                    .retract(a.clone(), &target)
                    .filter(|at| all_finite(&row.gradient(at)))
                    .unwrap_or_else(|| a.clone())
            };
            let flat = is_linear && all.rows.iter().all(|row| matches!(row, Row::Linear { .. }));
            let at = (!flat).then(meeting);
            if all.is_free(&row, at.as_ref().unwrap_or(a)) {
                all.rows.push(row);
                all.target.push(value);
                continue;
            }
            let at = at.unwrap_or_else(meeting);
            // A parameter that the data fix was computed from the others, and has their rounding.
            let rounding = noise
                + 1e-12 * (magnitude + value.abs() + norm(&row.gradient(&at)) * (1e3 + norm(&at)));
            if row.excess(&at, value).abs() <= rounding {
                continue;
            }
            require!(
                if is_linear {
                    !last_is_dependent(&linear)
                } else {
                    all.rows.len() == self.rows.len() && !self.rows.is_empty()
                },
                "the hypothesis is contradictory: equation {} cannot hold{}",
                index + 1,
                if index == 0 {
                    ", or does not vary at the estimate"
                } else {
                    " together with those before it"
                }
            );
            all.impossible += 1;
        }
        require!(
            linear.len() < quantities.len()
                || linear.iter().any(|coefficients| max_abs(coefficients) > 0.0),
            "the hypothesis involves no parameter"
        );
        Ok(all)
    }
}
