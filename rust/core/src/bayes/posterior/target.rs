//! The log posterior density in unconstrained coordinates.

use super::{
    Likelihood, Prior,
    likelihood::LogRatio,
    prior::{FullPrior, STEP, defaults},
    space::Space,
};
use crate::{
    Control, Fit,
    error::Result,
    linalg::{Vector, all_finite, norm},
    solve::{Attempt, Failure, Inner, attempt},
};

/// What all chains share.
pub(super) struct Target<'a> {
    pub space: Space,
    prior: FullPrior<'a>,
    log_ratio: LogRatio<'a>,
    control: &'a Control,
    /// For each shown parameter, the step for differences of a user's function; 0 if it is fixed.
    pub steps: Vec<f64>,
}

impl<'a> Target<'a> {
    pub fn new(
        fit: &'a Fit,
        prior: &'a Prior,
        likelihood: &Likelihood,
        control: &'a Control,
    ) -> Result<Self> {
        let chart = &fit.origin.chart;
        let prior = FullPrior::new(prior, &defaults(fit), fit.origin.recipe.limits(), chart.shown)?;
        let space = Space::new(fit, &prior.supports)?;
        let step = |j: usize| {
            let step = (STEP * norm(chart.map.row(j))).max(1e-12 * space.estimate[j].abs());
            if space.fixed[j] { 0.0 } else { step }
        };
        let steps = (0..chart.shown).map(step).collect();
        let log_ratio = LogRatio::new(fit, likelihood, control)?;
        Ok(Self { space, prior, log_ratio, control, steps })
    }

    /// The log density and its gradient. A failure whose status is infeasible means that the
    /// density is zero. `inner` is working space, and its contents do not affect the answer.
    pub fn at(&self, x: &Vector, inner: &mut Inner) -> Attempt<(f64, Vector)> {
        self.control.poll()?;
        let Some(place) = self.space.place(x).filter(|place| all_finite(&place.params)) else {
            return Ok(Err(Failure::Undefined));
        };
        let mut in_params = Vector::zeros(place.params.len());
        let prior = place.log_volume
            + self.prior.at(&place.params, &self.space.fixed, &self.steps, &mut in_params)?;
        if !prior.is_finite() {
            return Ok(Err(Failure::Undefined));
        }
        let (log_ratio, in_a) = attempt!(self.log_ratio.at(
            &place.a,
            &place.params,
            &self.steps,
            &mut in_params,
            inner
        ));
        let gradient = self.space.pull_back(&place, in_a, in_params);
        let finite = log_ratio.is_finite() && all_finite(&gradient);
        Ok(if finite { Ok((prior + log_ratio, gradient)) } else { Err(Failure::Undefined) })
    }
}
