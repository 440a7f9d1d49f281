//! The criterion as a function of the parameters, with the multipliers maximised out.

use std::sync::Arc;

use ndarray::ArrayView1;

use super::{Attempt, Failure, Guardable, Guide, Inner, Rules, attempt, point, tilted};
use crate::{
    Control,
    divergence::{Criterion, Rho},
    error::Result,
    linalg::{Cholesky, Matrix, Vector, all_finite, congruence, dot, eigen, norm},
    model::{Basis, Moments, Sample},
    rows::{Mixed, Order, Pass, Sums, Table},
};

/// Scores below these show that the hull's edge may be near, and that rounding has moved it.
const FAINT: f64 = 1e-5;
const DROWNED: f64 = 1e-11;

/// Coordinates `a` with `theta = center + axes a`, in which the statistic is about `|a|^2`.
#[derive(Clone, Debug)]
pub(crate) struct Frame {
    pub center: Vector,
    pub axes: Matrix,
    /// The sum of `g g'` at the center.
    pub gram: Matrix,
    /// Moments that repeat others wherever the axes reach.
    pub ignored: Vec<usize>,
    /// From the user's moments to the model's.
    pub moments: Basis,
}

impl Frame {
    /// From the moments in use to ones whose sum has unit variance at the center.
    pub fn whitener(&self) -> Matrix {
        let (gram, mut factor) =
            (self.gram.iter().copied().collect::<Vec<_>>(), Cholesky::default());
        factor.factor(&gram, self.gram.nrows(), &self.ignored, 1e-13);
        factor.whitener()
    }
}

/// Everything that defines the criterion.
#[derive(Clone)]
pub(crate) struct Problem {
    pub sample: Sample,
    pub criterion: Criterion,
    pub control: Control,
    pub frame: Arc<Frame>,
    /// The factor by which smoothing inflates the criterion; every value is divided by it.
    pub inflation: f64,
    /// The number of independent moments.
    pub rank: usize,
    /// Whether the weights are a resample's, or leave a row out.
    pub resampled: bool,
    /// Whether the profile may have minima within a standard error of one another.
    pub bumpy: bool,
    pub referee: Option<Arc<dyn Referee>>,
    pub guide: Option<Arc<dyn Guide>>,
}

/// Tells the roots at which a model describes the data from those at which its scores merely fade.
pub(crate) trait Referee: Send + Sync {
    /// `scores` holds the observations' unnormalised probabilities, if the rows are at hand.
    fn admits(&self, theta: &Vector, scores: Option<&[f64]>, control: &Control) -> Result<bool>;
}

/// What is asked of one evaluation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aim {
    /// Give up once the value is known to be above this.
    pub ceiling: f64,
    /// The error in the value that may remain before the last Newton step's correction.
    pub slack: f64,
    /// A penalty on the multipliers, relative to the frame's Gram matrix. It lets the weighted
    /// moments miss zero at a price, which makes the criterion finite outside the hull.
    pub ridge: f64,
}

impl Aim {
    pub const EXACT: Self = Self { ceiling: f64::INFINITY, slack: 0.0, ridge: 0.0 };
}

/// The profile at one point, in the frame's coordinates.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub a: Vector,
    pub lambda: Vector,
    pub value: f64,
    pub gradient: Vector,
    pub hessian: Matrix,
    /// The derivative of the multipliers.
    pub drift: Matrix,
    /// A bound on the error in `value`.
    pub error: f64,
    /// The inner solve's residual.
    pub residual: f64,
    /// The least and greatest `v`.
    pub range: (f64, f64),
}

impl Point {
    /// The multipliers to first order at another point.
    pub fn multipliers_at(&self, a: &Vector) -> Vector {
        &self.lambda + &self.drift.dot(&(a - &self.a))
    }
}

impl Problem {
    /// The same criterion on another sample. A guide holds for its own sample alone, and is dropped.
    pub fn with_sample(&self, sample: Sample) -> Self {
        Self { sample, guide: None, ..self.clone() }
    }

    pub fn theta(&self, a: &Vector) -> Vector {
        &self.frame.center + &self.frame.axes.dot(a)
    }

    /// The number of independent observations that the rows are worth.
    pub fn size(&self) -> f64 {
        self.sample.total / self.inflation
    }

    /// Whether a row with this `v` has so little probability that the hull's edge may be near.
    pub fn is_faint(&self, v: f64) -> bool {
        self.scores_below(v, FAINT)
    }

    /// Whether the score at `v` is below this. With a pole it is `(1 - v / limit)^-limit`.
    fn scores_below(&self, v: f64, score: f64) -> bool {
        let limit = self.criterion.rho.limit();
        v < if limit.is_infinite() {
            score.ln()
        } else {
            -limit * score.powf(-limit.max(1.0).recip())
        }
    }

    pub fn moments(&self, a: &Vector) -> Result<Box<dyn Moments + '_>> {
        self.sample.at(&self.theta(a))
    }

    pub fn zeros(&self) -> Vector {
        Vector::zeros(self.frame.gram.nrows())
    }

    pub fn sums(
        &self,
        moments: &dyn Moments,
        lambda: &[f64],
        rho: &Rho,
        order: Order,
    ) -> Result<Sums> {
        let mut sums = Sums::default();
        moments.pass(&self.sample.pass(lambda, rho, order, &self.control), &mut sums, None)?;
        Ok(sums)
    }

    /// The number of independent moments at `a` that vary over the rows or with the parameters, on
    /// the scale that they had at the estimate.
    pub fn live_moments(&self, a: &Vector) -> Result<usize> {
        let sums = self.sample.plain(&self.theta(a), Order::Full, &self.control)?;
        let whitener = self.frame.whitener();
        let slopes = whitener.t().dot(&sums.cross()).dot(&self.frame.axes);
        let sizes = congruence(sums.gram(), &whitener) + slopes.dot(&slopes.t());
        Ok(eigen(&sizes)
            .map_or(0, |(values, _)| values.iter().filter(|size| **size > 1e-5).count()))
    }

    /// Whether a point counts as evidence for a hypothesis.
    pub fn describes(&self, point: &Point) -> Result<bool> {
        let Some(referee) = &self.referee else { return Ok(true) };
        let mut scores =
            self.control.transport.is_none().then(|| vec![0.0; self.sample.model.shape().rows]);
        let lambda = point.lambda.to_vec();
        let pass = self.sample.pass(&lambda, &self.criterion.rho, Order::Gradient, &self.control);
        self.moments(&point.a)?.pass(&pass, &mut Sums::default(), scores.as_deref_mut())?;
        referee.admits(&self.theta(&point.a), scores.as_deref(), &self.control)
    }

    /// The size of the weighted moments at a point, in their standard deviations at the estimate.
    pub fn imbalance(&self, point: &Point) -> Result<f64> {
        let (moments, lambda) = (self.moments(&point.a)?, point.lambda.to_vec());
        let sums = self.sums(&*moments, &lambda, &self.criterion.rho, Order::Gradient)?;
        let whitener = self.frame.whitener();
        Ok(norm(&sums.moment().dot(&whitener)) * self.sample.total.sqrt() / sums.mass.abs())
    }

    /// The inner solve from `start`, ending on a pass of order `last`.
    pub fn inner(
        &self,
        moments: &dyn Moments,
        start: &Vector,
        aim: Aim,
        last: Order,
    ) -> Attempt<Inner> {
        let Self { criterion, control, frame, .. } = self;
        let mut inner = Inner::starting_at(start.to_vec());
        let cold = start.iter().all(|lambda| *lambda == 0.0);
        if aim.ridge == 0.0 && (cold || control.multiplier_solver.is_some()) {
            let g = || {
                Ok(Table::from_source(&Mixed::new(
                    &*moments.values()?,
                    Some(&frame.moments.backward),
                )))
            };
            if let Some(chosen) = point::chosen_start(control, frame.moments.backward.ncols(), g)? {
                inner.lambda = frame.moments.backward.dot(&chosen).to_vec();
                frame.ignored.iter().for_each(|&j| inner.lambda[j] = 0.0);
            }
        }
        let pass = |lambda: &[f64], margin: Option<f64>, order: Order, sums: &mut Sums| {
            control.poll()?;
            let pass = self.sample.pass(lambda, &criterion.rho, order, control);
            moments.pass(&Pass { margin, ..pass }, sums, None)?;
            if aim.ridge > 0.0 {
                let pull = frame.gram.dot(&ArrayView1::from(lambda)) * aim.ridge;
                sums.value -=
                    0.5 * pull.iter().zip(lambda).map(|(pull, lambda)| pull * lambda).sum::<f64>();
                sums.moment.iter_mut().zip(&pull).for_each(|(sum, pull)| *sum += pull);
                sums.gram
                    .iter_mut()
                    .zip(&frame.gram)
                    .for_each(|(sum, entry)| *sum += aim.ridge * entry);
            }
            Ok(())
        };
        let tilted = criterion.tilt.is_some() && aim.ridge == 0.0;
        let rules = Rules::new(&criterion.rho, self.sample.total, control);
        let rules = Rules {
            hull: rules.hull && aim.ridge == 0.0,
            // Tilted criteria are neither bounded below by the dual nor stationary in it.
            enough: if tilted { 0.0 } else { (aim.slack * self.inflation).min(0.03) },
            ceiling: if tilted { f64::INFINITY } else { 0.5 * aim.ceiling * self.inflation },
            logarithms: tilted || (rules.logarithms && aim.ridge == 0.0),
            ignored: &frame.ignored,
            rank: Some(self.rank),
            first: if aim.slack < 1e-3 && self.sample.model.is_parallel() {
                last.max(Order::Hessian)
            } else {
                Order::Hessian
            },
            last,
            ..rules
        };
        let given = control
            .multiplier_solver
            .as_ref()
            .filter(|_| aim.ridge == 0.0)
            .map(|_| inner.lambda.clone());
        let outcome = inner.solve(&mut Guardable(pass), &rules)?;
        // The moments of a group with no spread are rounding error, which balances any row whose
        // probability is as small.
        let drowned = !frame.ignored.is_empty() && self.scores_below(inner.sums.lowest, DROWNED);
        attempt!(Result::Ok(if drowned && rules.hull && rules.limit.is_finite() {
            Err(Failure::Separated)
        } else {
            outcome
        }));
        if let Some(given) = given {
            point::report_overruled(control, &given, &inner.solution(), frame.gram.view())?;
        }
        if last == Order::Full && inner.sums.slope.len() != frame.center.len() {
            pass(&inner.lambda, None, last, &mut inner.sums)?;
        }
        Ok(if inner.sums.is_finite() { Ok(inner) } else { Err(Failure::Stalled) })
    }

    /// The criterion from the sum of `rho` at the multipliers `lambda`.
    pub fn value(&self, moments: &dyn Moments, lambda: &[f64], sum: f64) -> Result<f64> {
        let value = match self.criterion.tilt {
            None => 2.0 * sum,
            Some(tilt) => {
                let other = self.sums(moments, lambda, &tilt.companion(), Order::Gradient)?;
                tilted::Score::new(tilt, self.sample.total, sum, other.value).value
            }
        };
        Ok(value / self.inflation)
    }

    /// The profile and its derivatives at `a`, solving for the multipliers from `start`.
    pub fn point(&self, a: Vector, start: &Vector, aim: Aim) -> Attempt<Point> {
        let moments = self.moments(&a)?;
        let inner = attempt!(self.inner(&*moments, start, aim, Order::Full));
        let (sums, axes) = (&inner.sums, &self.frame.axes);
        let whitener = inner.factor.whitener();
        let white = whitener.t().dot(&sums.cross());
        let drift = -whitener.dot(&white);
        let (value, gradient, hessian) = match self.criterion.tilt.filter(|_| aim.ridge == 0.0) {
            None => {
                let slope = &sums.slope() + &ArrayView1::from(&inner.step).dot(&sums.cross());
                (2.0 * inner.value(), slope * -2.0, (white.t().dot(&white) - sums.bend()) * 2.0)
            }
            Some(tilt) => {
                let full =
                    |lambda: &[f64], rho: &Rho| self.sums(&*moments, lambda, rho, Order::Full);
                tilted::profile(tilt, self.sample.total, &inner, &drift, full)?
            }
        };
        let scale = self.inflation.recip();
        let decrement = dot(&sums.moment, &inner.step).abs();
        let point = Point {
            a,
            lambda: inner.solution().into(),
            value: value * scale,
            gradient: gradient.dot(axes) * scale,
            hessian: congruence(hessian.view(), axes) * scale,
            drift: drift.dot(axes),
            error: (decrement * decrement.sqrt() + 1e-13 * (value.abs() + self.sample.total))
                * scale,
            residual: inner.residual,
            range: (sums.lowest, sums.highest),
        };
        Ok(if point.value > aim.ceiling {
            Err(Failure::Exceeded)
        } else if point.value.is_finite()
            && all_finite(&point.gradient)
            && all_finite(&point.hessian)
        {
            Ok(point)
        } else {
            Err(Failure::Stalled)
        })
    }
}
