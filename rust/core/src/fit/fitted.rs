//! A fitted model.

use std::{fmt, sync::Arc};

use ndarray::{Array1, Array2};

use super::{Chart, Quantity, Recipe, Restriction};
use crate::{
    Calibration, Control, Options, Status,
    calibrate::Rescale,
    error::{Result, require},
    linalg::Vector,
    model::Model,
    observe::{Scheme, Weights},
    rows::{Mixed, Order, Sums, Table},
    solve::{Point, Problem, Solution},
};

/// What all fits derived from one estimate share.
pub(crate) struct Origin {
    pub recipe: Arc<dyn Recipe>,
    /// The model of the rows, before any is dropped, summed or smoothed.
    pub stated: Arc<dyn Model>,
    pub options: Options,
    pub scheme: Scheme,
    pub chart: Chart,
    pub rescale: Option<Rescale>,
    pub dispersion: Option<f64>,
}

/// An estimated model. It owns its data, never changes, and is cheap to clone.
#[derive(Clone)]
pub struct Fit {
    pub(crate) origin: Arc<Origin>,
    pub(crate) problem: Problem,
    pub(crate) weights: Weights,
    pub(crate) restriction: Arc<Restriction>,
    pub(crate) solution: Arc<Solution>,
}

impl fmt::Debug for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fit")
            .field("params", &self.params())
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}

impl Fit {
    /// The estimates; NaN where there are none.
    pub fn params(&self) -> Array1<f64> {
        let chart = &self.origin.chart;
        if let Some(exact) = &self.solution.exact {
            return exact.params.clone();
        }
        self.solution
            .a
            .as_ref()
            .map_or_else(|| Array1::from_elem(chart.shown, f64::NAN), |a| chart.params(a))
    }

    /// How the estimation ended.
    pub fn status(&self) -> Status {
        self.solution.status
    }

    /// The steps that it took from the starting estimate.
    pub fn iterations(&self) -> usize {
        self.solution.iterations
    }

    /// How far the optimality conditions are from holding, in scale-free terms.
    pub fn residual(&self) -> f64 {
        self.solution.residual
    }

    /// The number of observations: rows with their counts, clusters, or rows left by smoothing.
    pub fn nobs(&self) -> f64 {
        self.origin.scheme.nobs()
    }

    /// The smoothing bandwidth in use.
    pub fn bandwidth(&self) -> Option<f64> {
        self.origin.scheme.bandwidth
    }

    /// A wider bandwidth, if the one that Andrews' rule chose is too narrow for tests to hold their
    /// level; see [`Smooth::automatic`](crate::Smooth::automatic).
    pub fn advised_bandwidth(&self) -> Option<f64> {
        self.origin.scheme.advised_bandwidth
    }

    /// The calibration that the sampling scheme calls for: chi-square, unless it has its own F.
    pub fn calibration(&self) -> Calibration {
        Calibration::own(&self.origin.scheme)
    }

    /// The directions of the parameters, as columns, that move only groups of rows with no spread.
    /// A quantity that changes along one has no estimable variance.
    pub fn flat_directions(&self) -> Array2<f64> {
        self.origin.chart.flats.directions(self.origin.chart.shown)
    }

    /// The multipliers, if converged: `p_i` is proportional to `rho'(lambda' g_i)`.
    pub fn multipliers(&self) -> Option<Array1<f64>> {
        self.solution.lambda.as_ref().map(|lambda| self.problem.frame.moments.forward.dot(lambda))
    }

    /// Each observation's weight times `-rho'(lambda' g_i)`, over `n`, if converged.
    pub fn unnormalized_probabilities(&self) -> Result<Option<Array1<f64>>> {
        let (Some(a), Some(lambda)) = (&self.solution.a, &self.solution.lambda) else {
            return Ok(None);
        };
        if let Some(exact) = &self.solution.exact {
            return Ok(Some(&exact.scores / self.weights.total));
        }
        let (problem, lambda) = (&self.problem, lambda.to_vec());
        self.check_rows()?;
        let mut scores = vec![0.0; self.weights.rows];
        let pass =
            problem.sample.pass(&lambda, &problem.criterion.rho, Order::Gradient, &problem.control);
        problem.moments(a)?.pass(&pass, &mut Sums::default(), Some(&mut scores))?;
        Ok(Some(Array1::from(scores) / self.weights.total))
    }

    /// The probability of each observation, if converged. They include the weights.
    pub fn probabilities(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.unnormalized_probabilities()?.map(|scores| {
            let mass = scores.sum();
            scores / mass
        }))
    }

    /// The probabilities mixed with just enough of the empirical ones that none is negative
    /// (Antoine, Bonnal and Renault, 2007). Only Euclidean likelihood needs it.
    pub fn shifted_probabilities(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.probabilities()?.map(|probabilities| {
            let empirical = Array1::from_shape_fn(self.weights.rows, |row| {
                self.weights.weight(row) / self.weights.total
            });
            let shift =
                (&probabilities / &empirical).fold(0.0, |shift: f64, ratio| shift.max(-ratio));
            ((probabilities + empirical * shift) / (1.0 + shift)).mapv(|p| p.max(0.0))
        }))
    }

    /// The moments `g_i` at the estimates, one row for each observation.
    pub fn moments(&self) -> Result<Option<Array2<f64>>> {
        let Some(a) = &self.solution.a else { return Ok(None) };
        let values = self.problem.moments(a)?.values()?;
        Ok(Some(
            Table::from_source(&Mixed::new(&*values, Some(&self.problem.frame.moments.backward)))
                .view()
                .to_owned(),
        ))
    }

    /// The same fit, whose later solves use other settings.
    pub fn with_control(&self, control: &Control) -> Result<Self> {
        control.validate()?;
        let mut fit = self.clone();
        fit.problem.control = control.parallel_if(
            self.problem.criterion.is_parallel() && self.problem.sample.model.is_parallel(),
        );
        fit.problem.control.transport.clone_from(&self.problem.control.transport);
        Ok(fit)
    }

    /// The options that the model was fitted with, holding the bandwidth that was chosen.
    pub fn options(&self) -> Options {
        let mut options = self.origin.options.clone();
        options.smooth.iter_mut().for_each(|smooth| smooth.bandwidth = self.bandwidth());
        options
    }

    pub(crate) fn dimension(&self) -> usize {
        self.problem.frame.axes.ncols()
    }

    /// The number of parameters left free.
    pub(crate) fn freedom(&self) -> usize {
        self.dimension() - self.restriction.rows.len()
    }

    /// The estimate in the frame's coordinates; its center if there is none.
    pub(crate) fn position(&self) -> Vector {
        self.solution.a.clone().unwrap_or_else(|| Vector::zeros(self.dimension()))
    }

    /// Refuses work that needs the rows themselves, if they are in other processes.
    pub(crate) fn check_rows(&self) -> Result<()> {
        self.origin.recipe.store().map_or(Ok(()), |store| store.design().map(drop))
    }

    pub(crate) fn check_feasible(&self) -> Result<()> {
        require!(
            self.status() != Status::Infeasible,
            "this fit is infeasible, so there is no minimum for a statistic to rise from"
        );
        Ok(())
    }

    /// The profile at the estimate, if it converged with some freedom.
    pub(crate) fn point(&self) -> Option<&Point> {
        self.solution.point.as_ref().filter(|_| self.status() == Status::Converged)
    }

    /// The value of a quantity at the estimates.
    pub fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        let row = quantity.row(&self.origin.chart)?.0;
        Ok(self.solution.a.as_ref().map_or(f64::NAN, |a| row.value(a)))
    }
}
