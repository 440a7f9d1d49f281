//! The margins of a fit, and their estimates.

use std::sync::Arc;

use ndarray::{Array1, Axis};

use super::{Effect, Margin, base::Base, linear::Linear, margin::Shortcut, stack::Stack};
use crate::{
    CovarianceKind, Fit, Link, Status,
    error::{Result, require},
    fit::Chart,
    linalg::{RowSpace, Vector, norm},
};

/// Margins of a regression, as the parameters of a fit with the coefficients profiled out.
///
/// ```
/// use elrs::{Confidence, Counterfactual, Effect, Family, Margin, Options, Quantity, Verbs, glm};
/// let x = elrs::ndarray::Array2::from_shape_fn((200, 2), |(i, j)| (i as f64).sin().powi(j as i32));
/// let y = elrs::ndarray::Array1::from_shape_fn(200, |i| f64::from(x[[i, 1]] > ((i * i) as f64).cos()));
/// let fit = glm(y.view(), x.view(), Family::Binomial, None, &Options::default())?;
/// let derivative = Counterfactual::default().with(1, elrs::ndarray::array![1.0].view());
/// let slope = fit.margins(&[Margin::new(Effect::Slope(Counterfactual::default(), derivative))])?;
/// assert!(slope.conf_int(&[Quantity::param(0)], &Confidence::default())?[0].lower > 0.0);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone)]
pub struct Margins {
    pub(super) fit: Fit,
    /// Every margin, as it stands.
    pub(super) plain: Stack,
    pub(super) estimates: Vector,
    pub(super) errors: Vector,
    pub(super) linear: Arc<Linear>,
    pub(super) shortcuts: Arc<[Option<Shortcut>]>,
}

impl std::fmt::Debug for Margins {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Margins").field("estimates", &self.estimates).finish_non_exhaustive()
    }
}

impl Fit {
    /// Averages of this regression's mean response, or of what its variables do to that.
    pub fn margins(&self, margins: &[Margin]) -> Result<Margins> {
        let (given, scheme) = (self.predictor()?, &self.origin.scheme);
        let (design, link) = (given.store.design()?, given.response.link);
        require!(!margins.is_empty(), "there are no margins to estimate");
        require!(
            self.status() == Status::Converged && self.restriction.rows.is_empty(),
            "margins are those of a converged fit with no restriction; take them from that fit, and test them"
        );
        require!(
            self.problem.criterion.tilt.is_none(),
            "margins are not available for ETEL and ETHD; refit with method='el' or 'et'"
        );
        let mut options = self.options();
        if let Some(own) = options.reweighting.as_mut().filter(|own| !own.first_order) {
            // The stack of the margins has no place for the conditions on the weights.
            own.first_order = true;
            return self.refit(&options)?.margins(margins);
        }
        let counted = || (0..scheme.rows.rows).filter(|row| scheme.rows.weight(*row) > 0.0);
        for margin in margins {
            margin.check(design.regressors.shape())?;
            require!(
                counted().any(|row| margin.covers(row)),
                "a margin is averaged over no row that has weight"
            );
            require!(
                !self.origin.recipe.absorbs()
                    || (link == Link::Identity
                        && matches!(margin.effect, Effect::Slope(..) | Effect::Difference(..))),
                "with absorbed effects, only slopes and differences under the identity link have margins, as others depend on the effects themselves; \
                 test the coefficients, or add the effects as C() terms"
            );
        }
        let base = Arc::new(Base::new(self)?);
        let plain = Stack::plain(&base, margins);
        let probabilities = self.probabilities()?.unwrap_or_default().to_vec();
        let estimates =
            plain.averages(&Vector::zeros(base.shape().params), &of_rows(self, probabilities));
        require!(
            estimates.iter().all(|value| value.is_finite()),
            "a margin is not finite at the estimate; choose other values for its variables"
        );
        let mut centred = plain.clone();
        centred
            .added
            .iter_mut()
            .zip(&estimates)
            .for_each(|(added, estimate)| added.estimate = *estimate);
        let linear = Linear::new(self, &centred)?;
        let root = linear.mean.origin.chart.map.dot(&linear.mean.roots(CovarianceKind::Plain)?.0);
        let offset = design.offset.as_ref().map(|offset| offset.column(0));
        let shortcut =
            |margin: &Margin| margin.shortcut(&design.regressors, offset, link, counted());
        Ok(Margins {
            fit: self.clone(),
            plain,
            estimates,
            errors: root.map_axis(Axis(1), norm),
            linear: Arc::new(linear),
            shortcuts: margins.iter().map(shortcut).collect(),
        })
    }
}

/// The weight that each row has through these weights of the observations.
pub(super) fn of_rows(fit: &Fit, observations: Vec<f64>) -> Vec<f64> {
    fit.origin.scheme.map.as_ref().map_or(observations.clone(), |map| map.pull_back(&observations))
}

impl Margins {
    /// The margins at other coefficients, such as the exact ones of a quantile regression.
    pub fn at_coefficients(&self, beta: &Array1<f64>) -> Result<Array1<f64>> {
        require!(
            beta.len() == self.plain.base.beta.len(),
            "there must be one value for each coefficient"
        );
        let weights = of_rows(&self.fit, self.fit.probabilities()?.unwrap_or_default().to_vec());
        Ok(self.plain.averages(&self.coordinates(beta), &weights))
    }

    /// The regression that they are margins of.
    pub fn regression(&self) -> &Fit {
        &self.fit
    }

    pub(super) fn coordinates(&self, beta: &Vector) -> Vector {
        let Base { map, beta: estimate, .. } = &*self.plain.base;
        let space = RowSpace::new(map.view(), 1e-11);
        space.inverse.dot(&(beta - estimate).select(Axis(0), &space.independent))
    }

    pub(super) fn chart(&self) -> Chart {
        Chart { origin: self.estimates.clone(), ..Chart::identity(self.estimates.len()) }
    }
}
