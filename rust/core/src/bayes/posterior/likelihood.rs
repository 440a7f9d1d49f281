//! A model's log likelihood ratio, with its gradient in the parameters.

use ndarray::{ArrayView1, Axis};

use super::{Callback, prior::add_differences};
use crate::{
    Control, Fit, Method,
    bayes::{
        Penalty,
        centred::Centred,
        gradient::{RowGradient, products, totals},
        regularised::{self, Regularised},
    },
    error::{Error, Result},
    linalg::{Cholesky, Matrix, Vector, all_finite, outer},
    rows::{Mixed, Order, Source},
    solve::{Attempt, Failure, Inner, attempt, point},
};

/// The Newton decrement at which a solve stops. The step not taken corrects the value, which is
/// then good to about this much, and the gradient to its square root.
const ENOUGH: f64 = 1e-10;

/// The likelihood of a posterior, whatever method the model was fitted by.
#[derive(Clone)]
#[non_exhaustive]
pub enum Likelihood {
    /// Empirical likelihood, which is zero outside the convex hull of the moments.
    El,
    /// Exponentially tilted empirical likelihood, which is zero there too.
    Etel,
    /// Regularised ETEL, with `mu` and `sigma` stated for the moments of [`Fit::moments`].
    /// With the default penalty, this is the default. A `sigma` that is left out is the moments'
    /// covariance at the estimate: one that grew with them would level the likelihood off.
    Retel(Penalty),
    /// The same with a penalty that depends on the parameters. It must be valid at the estimate;
    /// wherever else it is not, the density is zero.
    VaryingRetel(Callback<Penalty>),
}

impl Default for Likelihood {
    fn default() -> Self {
        Self::Retel(Penalty::default())
    }
}

impl Likelihood {
    pub(super) fn is_parallel(&self) -> bool {
        !matches!(self, Self::VaryingRetel(_))
    }

    /// Checks the penalty at the `estimate`, for `total` observations of this many moments.
    pub(super) fn validate(&self, estimate: &[f64], moments: usize, total: f64) -> Result<()> {
        match self {
            Self::Retel(penalty) => penalty.validate(moments, total),
            Self::VaryingRetel(function) => function(estimate)?.validate(moments, total),
            Self::El | Self::Etel => Ok(()),
        }
    }
}

/// A likelihood prepared for one fit.
pub(super) struct LogRatio<'a> {
    fit: &'a Fit,
    control: &'a Control,
    /// As given, but with a constant penalty stated for the moments in use.
    likelihood: Likelihood,
    /// From the model's moments to those in use, if some repeat others.
    selection: Option<Matrix>,
    /// From the user's moments to those in use.
    forward: Matrix,
    /// The default `sigma`, for the moments in use.
    spread: Matrix,
    /// Solves start from `start + drift a`, the multipliers to first order. The last point's would
    /// serve worse, since one leapfrog step crosses most of the posterior.
    start: Vector,
    drift: Matrix,
}

impl<'a> LogRatio<'a> {
    pub fn new(fit: &'a Fit, likelihood: &Likelihood, control: &'a Control) -> Result<Self> {
        let (problem, a) = (&fit.problem, fit.position());
        let frame = &problem.frame;
        let count = frame.gram.nrows();
        let kept: Vec<usize> = (0..count).filter(|j| !frame.ignored.contains(j)).collect();
        let forward = frame.moments.forward.select(Axis(1), &kept);
        likelihood.validate(&fit.params().to_vec(), forward.nrows(), fit.weights.total)?;
        let sums = problem.sample.plain(&problem.theta(&a), Order::Full, control)?;
        let gram = sums.gram().select(Axis(0), &kept).select(Axis(1), &kept);
        let (sum, total) = (sums.moment().select(Axis(0), &kept), fit.weights.total);
        let spread = (&gram - &(outer(&sum, &sum) / total)) / (total - 1.0);
        let likelihood = match likelihood {
            Likelihood::Retel(penalty) => Likelihood::Retel(completed(penalty, &forward, &spread)),
            _ => likelihood.clone(),
        };
        let white = Cholesky::new(gram.view(), Cholesky::NOISE).whitener();
        let inverse = -white.dot(&white.t());
        let drift = inverse.dot(&sums.cross().select(Axis(0), &kept)).dot(&frame.axes);
        let start = inverse.dot(&sum) - drift.dot(&a);
        let selection = (kept.len() < count).then(|| Matrix::eye(count).select(Axis(1), &kept));
        Ok(Self { fit, control, likelihood, selection, forward, spread, start, drift })
    }

    /// The log ratio and its gradient in `a`. What a varying penalty adds to the gradient goes to
    /// `in_params`, by differences with these `steps`, one for each shown parameter.
    pub fn at(
        &self,
        a: &Vector,
        params: &Vector,
        steps: &[f64],
        in_params: &mut Vector,
        inner: &mut Inner,
    ) -> Attempt<(f64, Vector)> {
        let problem = &self.fit.problem;
        let moments = problem.moments(a)?;
        let values = moments.values()?;
        let g = Mixed::new(&*values, self.selection.as_ref());
        inner.lambda.clear();
        inner.lambda.extend(&(self.drift.dot(a) + &self.start));
        let (value, gradient) = match &self.likelihood {
            Likelihood::El => attempt!(self.el(&g, inner)),
            Likelihood::Etel => attempt!(self.etel(&g, inner)),
            Likelihood::Retel(penalty) => {
                let found = attempt!(self.retel(&g, penalty, inner));
                (found.log_ratio, found.gradient)
            }
            Likelihood::VaryingRetel(function) => {
                let shown = &params.to_vec()[..steps.len()];
                let Some(penalty) = self.penalty(function, shown)? else {
                    return Ok(Err(Failure::Undefined));
                };
                let found = attempt!(self.retel(&g, &penalty, inner));
                let part = |penalty: Penalty| linear_part(&found, &penalty) / problem.inflation;
                let moved = |at: &[f64]| Ok(self.penalty(function, at)?.map_or(f64::NAN, part));
                add_differences(moved, (shown, part(penalty)), steps, in_params)?;
                (found.log_ratio, found.gradient)
            }
        };
        let RowGradient { lambda, eta, on_lambda, on_eta } =
            gradient.unmixed(self.selection.as_ref());
        let mut in_theta = Vector::zeros(problem.frame.center.len());
        for (vector, factors) in [(lambda, on_lambda), (eta, on_eta)] {
            if !factors.is_empty() {
                let (slopes, factors) = (moments.slopes(&vector.to_vec())?, Vector::from(factors));
                for (j, sum) in in_theta.iter_mut().enumerate() {
                    *sum += factors.dot(&ArrayView1::from(slopes.column(j)));
                }
            }
        }
        Ok(Ok((value / problem.inflation, in_theta.dot(&problem.frame.axes) / problem.inflation)))
    }

    /// The penalty for the moments in use; `None` if it is not valid at these parameters.
    fn penalty(&self, function: &Callback<Penalty>, params: &[f64]) -> Result<Option<Penalty>> {
        let penalty = function(params)?;
        match penalty.validate(self.forward.nrows(), self.fit.weights.total) {
            Ok(()) => Ok(Some(completed(&penalty, &self.forward, &self.spread))),
            Err(Error::Input(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The plain inner solve, which gives each row's unnormalised probability.
    fn solve(&self, g: &dyn Source, method: &Method, inner: &mut Inner) -> Attempt<Vec<f64>> {
        let weights = &self.fit.weights;
        let rows = point::Rows { g, weights: weights.values.as_deref(), total: weights.total };
        point::solve_warm(rows, &method.criterion()?, self.control, ENOUGH, inner)
    }

    /// The log ratio is stationary in the multipliers, so it needs no adjoint.
    fn el(&self, g: &dyn Source, inner: &mut Inner) -> Attempt<(f64, RowGradient)> {
        let on_lambda = attempt!(self.solve(g, &Method::El, inner));
        let (lambda, eta) = (inner.solution().into(), Vector::zeros(g.width()));
        Ok(Ok((-inner.value(), RowGradient { lambda, eta, on_lambda, on_eta: Vec::new() })))
    }

    fn etel(&self, g: &dyn Source, inner: &mut Inner) -> Attempt<(f64, RowGradient)> {
        let mut scores = attempt!(self.solve(g, &Method::Etel, inner));
        let (weights, mass) = (&self.fit.weights, inner.sums.mass);
        scores.iter_mut().for_each(|score| *score /= mass);
        let slope = totals(g, weights.values.as_deref(), Order::Gradient, self.control)?.moment;
        let (slope, lambda) = (Vector::from(slope), Vector::from(inner.solution()));
        let (n, eta) = (weights.total, inner.factor.solve(&slope) * -mass);
        let value = lambda.dot(&slope) - n * (-inner.value() / n).ln_1p();
        let turns = products(g, &[&eta]);
        Ok(Ok((value, RowGradient::new([lambda, eta], &scores, turns.column(0), weights, n))))
    }

    fn retel(&self, g: &dyn Source, penalty: &Penalty, inner: &mut Inner) -> Attempt<Regularised> {
        let rows = Centred::new(g, &self.fit.weights, self.control)?;
        if !all_finite(&rows.gram) {
            return Ok(Err(Failure::Undefined));
        }
        regularised::solve((g, &rows), &self.fit.weights, penalty, self.control, ENOUGH, inner)
    }
}

/// The penalty for the moments in use, with `spread` as its `sigma` if it has none.
fn completed(penalty: &Penalty, forward: &Matrix, spread: &Matrix) -> Penalty {
    let mut mixed = penalty.mixed(forward);
    mixed.sigma.get_or_insert_with(|| spread.clone());
    mixed
}

/// The log ratio to first order in the given parts of the penalty, up to a constant.
fn linear_part(found: &Regularised, penalty: &Penalty) -> f64 {
    let RowGradient { lambda, eta, .. } = &found.gradient;
    let along = |x: &Vector, share: f64| {
        share * found.on_exponent * lambda.dot(x) + found.share * eta.dot(x)
    };
    penalty.mu.as_ref().map_or(0.0, |mu| along(mu, 1.0))
        + penalty.sigma.as_ref().map_or(0.0, |sigma| along(&sigma.dot(lambda), 0.5))
        + penalty.tau.map_or(0.0, |tau| found.on_tau * tau)
}
