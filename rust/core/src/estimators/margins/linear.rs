//! Margins to first order: the mean of the rows' influences, under the fit's own sampling scheme.
//! That mean supplies the covariance and the reference distributions.

use std::sync::Arc;

use ndarray::{ArrayView1, Axis, s};

use super::stack::{Added, Stack};
use crate::{
    Control, Fit, Options,
    error::{Result, input},
    estimators::Mean,
    fit::{Recipe, Setup, estimate},
    linalg::{Cholesky, Matrix, Vector, congruence, solve},
    model::{Design, Model, Shape, Store},
    observe::{Scheme, Weights},
    rows::{Mixed, Order, Sums, Table, cross_product, threads},
    solve::Problem,
};

/// Rows enough for a second thread to pay.
const MANY_ROWS: usize = 5_000;

#[derive(Clone)]
pub(super) struct Linear {
    pub mean: Fit,
    /// Each margin's gradient in the fit's coordinates.
    pub gradients: Matrix,
    /// Each margin's total of `b`.
    pub totals: Vector,
    /// The sums of `g g'` and of the Jacobian, over the model's moments and then every margin's.
    pub gram: Matrix,
    pub jacobian: Matrix,
}

/// The mean of the influences of margins of `base`.
struct Influences {
    mean: Mean,
    base: Fit,
    gradients: Matrix,
}

impl Linear {
    /// `stack` holds the margins at their estimates, unscaled.
    pub fn new(fit: &Fit, stack: &Stack) -> Result<Self> {
        let (Shape { moments, params, .. }, scheme) = (stack.base.shape(), &fit.origin.scheme);
        let (whole, count) = (stack.shape(), stack.added.len());
        let point = stack.at(&vec![0.0; whole.params])?;
        let weights: Vec<f64> = (0..whole.rows).map(|row| scheme.rows.weight(row)).collect();
        let zeros = vec![0.0; whole.moments];
        let part = |values: bool| match values {
            true => Ok((point.values()?, Matrix::default((0, 0)))),
            false => Ok((Arc::new(Table::zeros(0, 0)), point.derivatives(&zeros, &weights)?.0)),
        };
        let [(rows, _), (_, jacobian)] =
            threads::both(&fit.problem.control, whole.rows > MANY_ROWS, [true, false], part)?;
        let mapped = scheme.table(&*rows);
        let observations = mapped.as_ref().unwrap_or(&rows);
        let each: Vec<f64> =
            (0..scheme.weights.rows).map(|row| scheme.weights.weight(row)).collect();
        let gram = cross_product(observations, &each, observations);
        let (own, slopes) =
            (jacobian.slice(s![..moments, ..params]), jacobian.slice(s![moments.., ..params]));
        let totals = -&jacobian.slice(s![moments.., params..]).diag();
        // What surplus moments explain of a margin's own is known to be zero, and so no error.
        let (mut weighting, mut explained) =
            (Matrix::eye(moments), Matrix::zeros((moments, count)));
        if moments > params {
            let whitener =
                Cholesky::new(gram.slice(s![..moments, ..moments]), Cholesky::NOISE).whitener();
            weighting = whitener.dot(&whitener.t());
            explained = weighting.dot(&gram.slice(s![..moments, moments..]));
        }
        let weighted = weighting.dot(&own);
        let left =
            solve(own.t().dot(&weighted).view(), (&slopes.t() - &own.t().dot(&explained)).view())
                .ok_or_else(|| {
                input!(
                    "the coefficients are not identified at the estimate, so they have no margins"
                )
            })?;
        let mix =
            ndarray::concatenate![Axis(0), -explained - weighted.dot(&left), Matrix::eye(count)]
                / &totals;
        let centers: Vec<f64> = stack.added.iter().map(|added| -added.estimate).collect();
        let mix = mix * scheme.rows.total;
        let values =
            Table::from_source(&Mixed { shift: Some(&centers), ..Mixed::new(&*rows, Some(&mix)) });
        let gradients = &slopes / &ArrayView1::from(&totals).insert_axis(Axis(1));
        let recipe = Influences {
            mean: Mean(Arc::new(Design::new(values))),
            base: fit.clone(),
            gradients: gradients.clone(),
        };
        let options = Options {
            drop_moments: Vec::new(),
            control: fit.problem.control.clone(),
            ..fit.options()
        };
        Ok(Self { mean: estimate(Arc::new(recipe), &options)?, gradients, totals, gram, jacobian })
    }

    /// The sums at the estimate of a stack of the `named` margins, unless moments are surplus.
    pub fn sums(&self, stack: &Stack, named: &[usize]) -> Option<Sums> {
        let Shape { moments, params, .. } = stack.base.shape();
        (moments == params).then_some(())?;
        let places: Vec<usize> = (0..params).chain(named.iter().map(|j| params + j)).collect();
        let factors = |of: fn(&Added) -> f64| -> Vec<f64> {
            std::iter::repeat_n(1.0, params).chain(stack.added.iter().map(of)).collect()
        };
        let (scales, units) = (factors(|added| added.scale), factors(|added| added.unit));
        let some = |all: &Matrix, across: &[f64]| {
            let entry =
                |(i, j): (usize, usize)| all[[places[i], places[j]]] * scales[i] * across[j];
            Matrix::from_shape_fn((places.len(), places.len()), entry).into_iter().collect()
        };
        let mut sums = Sums::default();
        sums.reset(places.len(), places.len(), Order::Full);
        (sums.gram, sums.cross) = (some(&self.gram, &scales), some(&self.jacobian, &units));
        Some(sums)
    }
}

impl Recipe for Influences {
    fn rows(&self) -> usize {
        self.mean.rows()
    }

    fn store(&self) -> Option<&dyn Store> {
        self.mean.store()
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        self.mean.setup(weights, control)
    }

    fn cluster_factor(&self, scheme: &Scheme) -> f64 {
        self.base.origin.recipe.cluster_factor(scheme)
    }

    /// What absorbed effects add to the coefficients' covariance carries over to the margins.
    fn rescale(
        &self,
        problem: &Problem,
        scheme: &Scheme,
        a: &Vector,
        _: &Vector,
    ) -> Result<Option<Matrix>> {
        let Some(covariances) = self.base.rescaled()? else { return Ok(None) };
        let added = &covariances.rescaled[0] - &covariances.plain;
        let moved = self.gradients.t().dot(&problem.frame.moments.forward) * scheme.rows.total;
        let sums = problem.sample.plain(&problem.theta(a), Order::Hessian, &problem.control)?;
        Ok(Some(congruence(added.view(), &moved) + sums.gram()))
    }
}
