//! What a design changes in a fit's results.

use ndarray::{Axis, aview1, stack};

use super::{Fit, Quantity};
use crate::{
    Design, Error, Method, Options, Reference, Status,
    error::{Result, input},
    linalg::{Cholesky, Matrix, Vector, all_finite, norm},
    model::plain_sums,
    observe::{Aim, Conditions},
    rows::{Source, threads},
    solve::{Inner, point},
};

impl Fit {
    /// Under replicate weights, the root of the covariance from refitting under each column. It is
    /// `None` if the fit is restricted or some refit fails, and the linearised one then serves.
    pub(super) fn replicated_root(&self) -> Result<Option<Matrix>> {
        let (options, control) = (&self.origin.options, &self.problem.control);
        let replicates = options.design.as_ref().and_then(|design| design.replicates.as_deref());
        let Some((columns, scales)) = replicates.filter(|_| self.restriction.rows.is_empty())
        else {
            return Ok(None);
        };
        let deviation = |j: usize| {
            let under = |own: &crate::Reweighting| {
                own.balance.under(columns.column(j).to_vec(), false, control)
            };
            let options = Options {
                design: Some(Design::new(aview1(columns.column(j)))?),
                reweighting: options.reweighting.as_ref().map(under).transpose()?,
                control: control.clone(),
                ..options.clone()
            };
            Ok((self.refit(&options)?.params() - self.params()) * scales[j].sqrt())
        };
        let deviations: Vec<Vector> = match threads::map(control, scales.len(), deviation) {
            Err(Error::Input(_) | Error::OutOfReach { .. }) => return Ok(None),
            other => other?,
        };
        let views: Vec<_> = deviations.iter().map(|own| own.view()).collect();
        Ok(stack(Axis(1), &views).ok().filter(|root| all_finite(root)))
    }

    /// Under a design that was calibrated, the LR, LM and J tests that the sample had the known
    /// means before, with their distribution.
    pub(super) fn known_means_test(&self) -> Result<Option<([f64; 3], Reference)>> {
        let (origin, control) = (&*self.origin, &self.problem.control);
        let calibrated = origin.options.reweighting.as_ref().filter(|own| {
            origin.options.design.is_some() && matches!(*own.balance.aim, Aim::Targets(_))
        });
        let Some(reweighting) = calibrated else { return Ok(None) };
        // The fit's own scheme may be of the model's rows alone.
        let scheme = origin.options.sampling().scheme(origin.scheme.rows.clone())?;
        let Some(map) = &scheme.map else { return Ok(None) };
        let g = map.table(&Conditions::new(reweighting, true, control)?.varying(&scheme).z);
        if g.width() == 0 {
            return Ok(None);
        }
        let rows = point::Rows { g: &g, weights: None, total: g.rows() as f64 };
        let solved = point::solve(
            rows,
            &Method::El.criterion()?,
            control,
            &mut Inner::default(),
            None,
            None,
        )?;
        let solved = solved.ok_or_else(|| input!("the known columns are not finite"))?;
        let (sums, lambda) = (plain_sums(&g, None, control)?, aview1(&solved.lambda));
        let lm = solved.status.report(lambda.dot(&sums.gram().dot(&lambda)));
        let j = norm(&sums.moment().dot(&Cholesky::new(sums.gram(), Cholesky::NOISE).whitener()))
            .powi(2);
        Ok(Some(([solved.value, lm, j], Reference::own(solved.rank, &origin.scheme))))
    }

    /// An end of a quantity's interval. Pseudo-values can reach further than the rows, so under a
    /// design a mean's is cut to the range of the data.
    pub(crate) fn within_range(&self, quantity: &Quantity, end: f64) -> f64 {
        let origin = &*self.origin;
        let param = quantity
            .as_param()
            .filter(|_| origin.options.design.is_some() && self.status() == Status::Converged);
        let range = param.and_then(|param| origin.recipe.range(param, &origin.scheme.rows));
        range.map_or(end, |[low, high]| end.clamp(low, high))
    }
}
