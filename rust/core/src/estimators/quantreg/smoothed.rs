//! Smoothed empirical likelihood for a quantile regression (Whang, 2006; Otsu, 2008).
//!
//! The moments `x (expit((x' beta - y) / h) - q)` are, but for their sign, the scores of a logit
//! whose response is `q` in every row. That logit is fitted, from the exact estimate.

use std::{any::Any, sync::Arc};

use ndarray::{Array1, ArrayView1, ArrayView2, Axis};

use super::simplex::Rows;
use crate::{
    Control, Family, Fit, Link, Options, Regression,
    error::{Result, input, require},
    estimators::regression::check_independent,
    fit::{Prepared, Recipe, Setup, estimate},
    linalg::{Cholesky, Matrix, Vector, solve},
    model::{Design, Part, Response, Store, basis_of},
    observe::{Weights, check_enough},
    rows::{Mixed, Source, Table, cross_product},
};

/// A residual below this share of the response's mean deviation is zero.
const ZERO: f64 = 1e-9;
/// The profile is bumpy with fewer rows than this, for each coefficient, near the fitted plane.
const SMOOTH_ROWS: usize = 30;

/// A fitted quantile regression.
///
/// ```
/// use elrs::{Confidence, Options, Quantity, quantreg};
/// let x = elrs::ndarray::Array2::from_shape_fn((200, 2), |(i, j)| (i as f64).sin().powi(j as i32));
/// let y = elrs::ndarray::Array1::from_shape_fn(200, |i| 2.0 * x[[i, 1]] + ((i * i) as f64).cos());
/// let fit = quantreg(y.view(), x.view(), 0.5, None, &Options::default())?;
/// let interval = fit.smoothed.conf_int(&[Quantity::param(1)], &Confidence::default())?.remove(0);
/// assert!(interval.lower < fit.params[1] && fit.params[1] < interval.upper);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QuantileRegression {
    /// The coefficients that minimise the check loss.
    pub params: Array1<f64>,
    /// The width `h` over which the moments' step is smoothed, in the units of the response.
    pub bandwidth: f64,
    /// The smoothed model, which gives the tests and intervals. Its parameters are the root of the
    /// smoothed moments; its predictions use `params`, unless it is restricted.
    pub smoothed: Fit,
}

impl QuantileRegression {
    /// The quantile regression that a fit is the smoothed model of, or is derived from.
    pub fn of(fit: &Fit) -> Option<Self> {
        let Smoothed { exact, bandwidth, .. } = (&*fit.origin.recipe as &dyn Any).downcast_ref()?;
        let params = if fit.restriction.rows.is_empty() { exact.clone() } else { fit.params() };
        Some(Self { params, bandwidth: *bandwidth, smoothed: fit.clone() })
    }
}

/// The regression of the `q` quantile of `y` on the columns of `x`, which are used as given.
///
/// The default `bandwidth` is a third of the `m`-th smallest residual that is not zero, for
/// `m = (4 q (1 - q) n)^(2/3)`.
pub fn quantreg(
    y: ArrayView1<f64>,
    x: ArrayView2<f64>,
    q: f64,
    bandwidth: Option<f64>,
    options: &Options,
) -> Result<QuantileRegression> {
    Regression::new(y, x)?.quantile(q, bandwidth, options)
}

/// The least of some values at which their counts add up to `needed`, or else the greatest.
fn order_statistic(mut values: &mut [(f64, f64)], mut needed: f64) -> Option<f64> {
    let mut last = None;
    while !values.is_empty() {
        let (before, middle, after) =
            values.select_nth_unstable_by(values.len() / 2, |a, b| a.0.total_cmp(&b.0));
        let passed: f64 = before.iter().map(|value| value.1).sum();
        if passed >= needed && !before.is_empty() {
            values = before;
        } else if passed + middle.1 >= needed {
            return Some(middle.0);
        } else {
            (needed, last, values) = (needed - passed - middle.1, Some(middle.0), after);
        }
    }
    last
}

fn default_bandwidth(y: &[f64], residuals: &Vector, q: f64, weights: &Weights) -> Result<f64> {
    let counted = || (0..weights.rows).filter(|row| weights.weight(*row) > 0.0);
    let mut values: Vec<_> = counted().map(|row| (y[row], weights.count(row))).collect();
    let median = order_statistic(&mut values, 0.5 * weights.total).unwrap_or(0.0);
    let zero = ZERO * values.iter().map(|(y, count)| count * (y - median).abs()).sum::<f64>()
        / weights.total;
    let sizes = counted().map(|row| (residuals[row].abs(), weights.count(row)));
    let mut sizes: Vec<_> = sizes.filter(|size| size.0 > zero && zero > 0.0).collect();
    let rank = ((4.0 * q * (1.0 - q) * weights.total).powf(2.0 / 3.0) - 1e-9).ceil();
    order_statistic(&mut sizes, rank).map(|size| size / 3.0).ok_or_else(|| {
        input!("the model fits the data exactly, so there is no variation to base a test or an interval on")
    })
}

impl Regression {
    /// The coefficients that minimise the check loss.
    fn check_loss_minimum(
        &self,
        y: &[f64],
        q: f64,
        weights: &Weights,
        control: &Control,
    ) -> Result<Vector> {
        let x = &*self.store.design()?.regressors;
        let basis = basis_of(x, weights.values.as_deref(), control)?;
        check_independent(&basis, &self.names, "regressors")?;
        let values = Vector::from_shape_fn(weights.rows, |row| weights.weight(row));
        let (mixed, each) = (Mixed::new(x, basis.mix()), values.as_slice().unwrap_or_default());
        let whitener =
            Cholesky::new(cross_product(&mixed, each, &mixed).view(), Cholesky::NOISE).whitener();
        let white = Table::from_source(&Mixed::new(&mixed, Some(&whitener)));
        let (x, y) = (x.view(), ArrayView1::from(y));
        let start = (&y * &values).dot(&white.view());
        let rows = Rows { x: white.view(), y, weights: values, q, control }.minimize(&start)?.rows;
        let through: Option<Matrix> = solve(
            x.select(Axis(0), &rows).view(),
            y.select(Axis(0), &rows).insert_axis(Axis(1)).view(),
        );
        Ok(through
            .ok_or_else(|| input!("the regressors are collinear; remove one"))?
            .column(0)
            .mapv(|beta| beta + 0.0))
    }

    /// Fits the `q` quantile of the response, as [`quantreg`] does, with any offset and names.
    pub fn quantile(
        &self,
        q: f64,
        bandwidth: Option<f64>,
        options: &Options,
    ) -> Result<QuantileRegression> {
        let recipe = self.smoothed(q, bandwidth, options)?;
        let (params, bandwidth) = (recipe.exact.clone(), recipe.bandwidth);
        Ok(QuantileRegression { params, bandwidth, smoothed: estimate(Arc::new(recipe), options)? })
    }

    fn smoothed(&self, q: f64, bandwidth: Option<f64>, options: &Options) -> Result<Smoothed> {
        require!(
            q > 0.0 && q < 1.0,
            "q must lie strictly between 0 and 1, not {q}; use 0.5 for the median"
        );
        require!(
            bandwidth.is_none_or(|h| h > 0.0 && h.is_finite()),
            "bandwidth must be positive and finite, in the units of the response"
        );
        require!(
            self.response == Response::LINEAR && !self.instrumented,
            "a quantile regression has no family and no instruments"
        );
        let design = self.store.design()?;
        let (weights, size) = (options.row_weights(design.rows())?, design.regressors.width());
        require!(size > 0, "the model has no regressors");
        check_enough(&weights, size, "parameters")?;
        let mut y = design.part(Part::Response).column(0).to_vec();
        design.offset.iter().for_each(|offset| {
            y.iter_mut().zip(offset.column(0)).for_each(|(y, offset)| *y -= offset)
        });
        let exact = self.check_loss_minimum(&y, q, &weights, &options.control)?;
        let residuals = &ArrayView1::from(&y) - &design.regressors.view().dot(&exact);
        let bandwidth =
            bandwidth.map_or_else(|| default_bandwidth(&y, &residuals, q, &weights), Ok)?;
        let is_near = |(row, residual): &(usize, &f64)| {
            residual.abs() <= 3.0 * bandwidth && weights.weight(*row) > 0.0
        };
        let is_bumpy = residuals.iter().enumerate().filter(is_near).count() < SMOOTH_ROWS * size;
        let column =
            |values: Vector| Some(Arc::new(Table::from_matrix(values.view().insert_axis(Axis(1)))));
        let (response, offset) =
            (column(Vector::from_elem(y.len(), q)), column(residuals / -bandwidth));
        let logit = Regression {
            store: Arc::new(Design { response, offset, predictor_start: None, ..design.clone() }),
            response: Response::new(Family::Binomial, Some(Link::Logit))?,
            start: Some(Vector::zeros(size)),
            ..self.clone()
        };
        Ok(Smoothed { given: self.clone(), logit, exact, q, bandwidth, is_bumpy })
    }
}

/// The recipe of the smoothed moments.
pub(crate) struct Smoothed {
    /// The rows as a linear model.
    pub given: Regression,
    /// Its parameters are the distances from `exact`, in bandwidths.
    pub logit: Regression,
    pub exact: Vector,
    pub q: f64,
    pub bandwidth: f64,
    is_bumpy: bool,
}

impl Recipe for Smoothed {
    fn rows(&self) -> usize {
        self.given.rows()
    }

    fn store(&self) -> Option<&dyn Store> {
        self.given.store()
    }

    fn prepared(&self, options: &Options) -> Option<Result<Prepared>> {
        let recipe = self.given.smoothed(self.q, Some(self.bandwidth), options);
        Some(recipe.map(|recipe| (Arc::new(recipe) as _, options.clone())))
    }

    fn is_bumpy(&self) -> bool {
        self.is_bumpy
    }

    /// The logit would credit only the rows near the plane, but every row's sign adds as much to
    /// the variance. So the leverages are those of least squares on the smoothed signs.
    fn stand_in(&self, params: &Vector) -> Result<Option<Arc<dyn Recipe>>> {
        let logit = self.logit.store.design()?;
        let mut signs = logit.regressors.view().dot(&(params - &self.exact)) / self.bandwidth;
        logit.offset.iter().for_each(|offset| signs += &offset.view().column(0));
        signs.mapv_inplace(|eta| self.q - Link::Logit.mean(eta));
        let response = Some(Arc::new(Table::from_matrix(signs.view().insert_axis(Axis(1)))));
        let store = Arc::new(Design { response, offset: None, ..logit.clone() });
        Ok(Some(Arc::new(Regression { store, ..self.given.clone() })))
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let mut setup = self.logit.setup(weights, control)?;
        setup.origin = &self.exact + setup.origin * self.bandwidth;
        setup.basis *= self.bandwidth;
        setup.moments.forward *= -1.0;
        setup.moments.backward *= -1.0;
        Ok(setup)
    }
}
