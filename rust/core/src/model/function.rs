//! A user's own estimating function, with numerical derivatives where none are given.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, Array3, ArrayView1, ArrayViewMut2, Axis};

use super::{Model, Moments, Shape, check_width, not_finite};
use crate::{
    error::{Result, require},
    linalg::{Matrix, Vector, all_finite, max_abs, norm},
    rows::Table,
};

/// Derivatives of an [`EstimatingFunction`] in its parameters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Jacobian {
    /// The unweighted mean over the rows: moments by parameters.
    Mean(Array2<f64>),
    /// One for each row: rows by moments by parameters.
    Rows(Array3<f64>),
}

/// Moments `g_i(theta)`, smooth in `theta`, whose mean is zero at the true parameters.
pub trait EstimatingFunction: Send + Sync {
    /// The number of rows and of moments.
    fn shape(&self) -> (usize, usize);

    /// Writes the moments to `out`; NaN marks parameters where they are not defined.
    fn evaluate(&self, params: &[f64], out: ArrayViewMut2<f64>) -> Result<()>;

    /// Exact derivatives. Without them, fourth-order central differences are used.
    fn jacobian(&self, _params: &[f64]) -> Result<Option<Jacobian>> {
        Ok(None)
    }

    /// What error messages call the parameters; by default their positions.
    fn param_names(&self) -> Vec<String> {
        Vec::new()
    }

    /// Whether to call the function from several threads; if not, only the caller's is used.
    fn is_parallel(&self) -> bool {
        true
    }
}

pub(crate) struct FunctionModel {
    function: Arc<dyn EstimatingFunction>,
    shape: Shape,
    /// Difference steps that suited the start; each point adapts them afresh.
    steps: Vec<f64>,
}

/// The moments one step either side of a point, along one parameter.
struct Probe {
    step: f64,
    up: Matrix,
    down: Matrix,
}

/// A step is this share of the distance over which the moments bend.
const BEND: f64 = 1e-3;

impl FunctionModel {
    pub fn new(function: Arc<dyn EstimatingFunction>, start: &[f64]) -> Result<Self> {
        let (rows, moments) = function.shape();
        check_width(moments)?;
        let steps = start.iter().map(|x| if *x == 0.0 { BEND } else { BEND * x.abs() }).collect();
        let mut model =
            Self { function, shape: Shape { rows, moments, params: start.len() }, steps };
        let point = model.point(start)?;
        if !all_finite(point.values.view()) {
            return Err(not_finite("the moment function at the start", point.values.view()));
        }
        point.check_jacobian()?;
        model.steps = point.probes()?.iter().map(|probe| probe.step).collect();
        Ok(model)
    }

    fn point(&self, theta: &[f64]) -> Result<Point<'_>> {
        let mut values = Table::zeros(self.shape.rows, self.shape.moments);
        self.function.evaluate(theta, values.view_mut())?;
        Ok(Point {
            model: self,
            theta: theta.to_vec(),
            values: Arc::new(values),
            probes: OnceLock::new(),
            first: OnceLock::new(),
        })
    }
}

impl Model for FunctionModel {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        Ok(Box::new(self.point(theta)?))
    }

    fn is_parallel(&self) -> bool {
        self.function.is_parallel()
    }

    /// Across a jump the second difference is as large as the first, however short the step.
    fn jumps_in(&self, theta: &[f64]) -> Result<Option<usize>> {
        let point = self.point(theta)?;
        Ok(point.probes()?.iter().position(|Probe { up, down, .. }| {
            let (first, second) = point.changes(up, down);
            first > 1e-6 && first.is_finite() && second > 0.9 * first
        }))
    }
}

struct Point<'a> {
    model: &'a FunctionModel,
    theta: Vec<f64>,
    values: Arc<Table>,
    probes: OnceLock<Vec<Probe>>,
    first: OnceLock<Vec<Matrix>>,
}

fn cached<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => compute().map(|value| cell.get_or_init(|| value)),
    }
}

impl Point<'_> {
    fn moved(&self, moves: &[(usize, f64)]) -> Result<Matrix> {
        let mut theta = self.theta.clone();
        moves.iter().for_each(|&(param, step)| theta[param] += step);
        let mut values =
            Matrix::zeros((self.model.shape.moments, self.model.shape.rows)).reversed_axes();
        self.model.function.evaluate(&theta, values.view_mut())?;
        Ok(values)
    }

    /// The largest column norm of a change in the moments, relative to the moments themselves.
    fn relative(&self, change: &Matrix) -> f64 {
        let shares = change.columns().into_iter().enumerate().map(|(j, column)| {
            let (change, size) = (norm(column), norm(self.values.column(j)));
            if change == 0.0 { 0.0 } else { change / size.max(1e-8 * change) }
        });
        shares.fold(
            0.0,
            |largest, share| if share.is_nan() { f64::INFINITY } else { share.max(largest) },
        )
    }

    /// The relative sizes of the first and second differences.
    fn changes(&self, up: &Matrix, down: &Matrix) -> (f64, f64) {
        (self.relative(&(up - down)), self.relative(&(up + down - &self.values.view() * 2.0)))
    }

    /// Finds steps as long as the moments' bend allows, in whatever units the parameters have.
    fn probes(&self) -> Result<&Vec<Probe>> {
        let probe = |param: usize| {
            let (mut step, mut tries) = (self.model.steps[param], 0);
            loop {
                let at = self.theta[param];
                step = (at + step.max(1e-13 * at.abs())) - at;
                let (up, down) = (self.moved(&[(param, step)])?, self.moved(&[(param, -step)])?);
                let (first, second) = self.changes(&up, &down);
                let excess = if first.is_finite() {
                    (second / (BEND * (first + 1e-6))).max(first)
                } else {
                    1e3
                };
                tries += 1;
                if (0.03..=2.0).contains(&excess) || tries == 12 {
                    return Ok(Probe { step, up, down });
                }
                step *= (0.5 / excess).clamp(1e-4, 1e4);
            }
        };
        cached(&self.probes, || (0..self.theta.len()).map(probe).collect())
    }

    fn differences(&self) -> Result<Vec<Matrix>> {
        let difference = |(param, probe): (usize, &Probe)| {
            let far = self.moved(&[(param, 2.0 * probe.step)])?
                - self.moved(&[(param, -2.0 * probe.step)])?;
            Ok(((&probe.up - &probe.down) * 8.0 - far) / (12.0 * probe.step))
        };
        self.probes()?.iter().enumerate().map(difference).collect()
    }

    fn given(&self) -> Result<Option<Jacobian>> {
        let Shape { rows, moments, params } = self.model.shape;
        let jacobian = self.model.function.jacobian(&self.theta)?;
        let shape = match &jacobian {
            None => return Ok(None),
            Some(Jacobian::Mean(mean)) => mean.shape(),
            Some(Jacobian::Rows(all)) => all.shape(),
        };
        require!(
            shape == [moments, params] || shape == [rows, moments, params],
            "the jacobian has shape {shape:?}, but must have [{moments}, {params}] or [{rows}, {moments}, {params}]"
        );
        Ok(jacobian)
    }

    /// For each parameter, the derivative of every moment in every row.
    fn first(&self) -> Result<&Vec<Matrix>> {
        cached(&self.first, || match self.given()? {
            None => self.differences(),
            Some(Jacobian::Rows(all)) => {
                Ok(all.axis_iter(Axis(2)).map(|slice| slice.to_owned()).collect())
            }
            // The search needs each row's derivative, so the given mean can only refine them.
            Some(Jacobian::Mean(mean)) => {
                let rows = self.model.shape.rows as f64;
                let refine = |(slice, mean): (Matrix, ArrayView1<f64>)| {
                    &slice + &(&mean - &(slice.sum_axis(Axis(0)) / rows))
                };
                Ok(self.differences()?.into_iter().zip(mean.columns()).map(refine).collect())
            }
        })
    }

    fn check_jacobian(&self) -> Result<()> {
        if self.given()?.is_some() {
            for (param, (given, numerical)) in
                self.first()?.iter().zip(self.differences()?).enumerate()
            {
                let step = self.probes()?[param].step;
                require!(
                    self.relative(&((given - &numerical) * step))
                        <= 1e-4 * self.relative(&(numerical * step)) + 1e-9,
                    "the jacobian does not match the function's numerical derivative in parameter {param} at the start; \
                     correct it, or leave it out"
                );
            }
        }
        Ok(())
    }
}

impl Moments for Point<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        let mut slopes = Table::zeros(self.model.shape.rows, self.theta.len());
        if all_finite(self.values.view()) {
            for (mut slope, first) in slopes.view_mut().columns_mut().into_iter().zip(self.first()?)
            {
                slope.assign(&first.dot(&ArrayView1::from(lambda)));
            }
        }
        Ok(slopes)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (lambda, scores, params) =
            (ArrayView1::from(lambda), ArrayView1::from(scores), self.theta.len());
        let mut jacobian = Matrix::zeros((lambda.len(), params));
        for (mut column, first) in jacobian.columns_mut().into_iter().zip(self.first()?) {
            column.assign(&scores.dot(first));
        }
        let mut curvature = Matrix::zeros((params, params));
        if max_abs(lambda) > 0.0 {
            let twice = &self.values.view() * 2.0;
            let bend = |up: &Matrix, down: &Matrix| scores.dot(&(up + down - &twice).dot(&lambda));
            let probes = self.probes()?;
            let along: Vector = probes.iter().map(|probe| bend(&probe.up, &probe.down)).collect();
            for (a, one) in probes.iter().enumerate() {
                curvature[[a, a]] = along[a] / (one.step * one.step);
                for (b, other) in probes.iter().enumerate().take(a) {
                    let up = self.moved(&[(a, one.step), (b, other.step)])?;
                    let down = self.moved(&[(a, -one.step), (b, -other.step)])?;
                    curvature[[a, b]] =
                        (bend(&up, &down) - along[a] - along[b]) / (2.0 * one.step * other.step);
                    curvature[[b, a]] = curvature[[a, b]];
                }
            }
        }
        Ok((jacobian, curvature))
    }
}
