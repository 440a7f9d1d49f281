//! Reference distributions for a fit's tests, including those that resample.

use super::evaluate::{Observations, check_resampling};
use crate::{
    Calibration, Draws, Fit, Quantity, Reference, Status,
    error::Result,
    fit::Restriction,
    linalg::Cholesky,
    rows::{Order, Source},
    simulate::stream,
    solve::{Problem, search},
};

impl Fit {
    /// The reference distribution for each set of quantities, whose degrees of freedom are `dfs`.
    pub(crate) fn references(
        &self,
        sets: &[&[Quantity]],
        dfs: &[usize],
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        let problem = &self.problem;
        let draws = match calibration {
            Calibration::F => {
                return dfs
                    .iter()
                    .map(|&df| Reference::f(df, problem.size(), self.freedom()))
                    .collect();
            }
            Calibration::Bartlett(draws) | Calibration::Bootstrap(draws)
                if self.point().is_some() =>
            {
                draws
            }
            _ => return Ok(dfs.iter().map(|&df| Reference::chi_square(df)).collect()),
        };
        let held = sets.iter().map(|set| self.holding(set)).collect::<Result<Vec<_>>>()?;
        let is_point = |held: &Restriction| {
            self.restriction.rows.is_empty() && held.rows.len() == problem.rank
        };
        if held.iter().all(is_point) && problem.frame.ignored.is_empty() {
            let g = problem.moments(&self.position())?.values()?;
            let Problem { criterion, control, inflation, .. } = problem;
            let rows = Observations {
                g: &*g,
                weights: self.weights.clone(),
                inflation: *inflation,
                criterion,
                control,
            };
            return Ok(vec![rows.reference(g.width(), calibration)?; sets.len()]);
        }
        let statistics = self.replicates(&held, draws, |statistics| statistics)?;
        let reference = |(set, &df): (usize, &usize)| {
            let drawn = Reference::drawn(
                df,
                statistics.iter().skip(set).step_by(sets.len()).copied().collect(),
            );
            if matches!(calibration, Calibration::Bartlett(_)) {
                drawn.matching_mean()
            } else {
                drawn
            }
        };
        Ok(dfs.iter().enumerate().map(reference).collect())
    }

    /// For each resample, what `keep` makes of the statistics of restrictions that hold at the
    /// original estimate.
    pub(crate) fn replicates(
        &self,
        held: &[Restriction],
        draws: &Draws,
        keep: impl Fn(Vec<f64>) -> Vec<f64> + Sync,
    ) -> Result<Vec<f64>> {
        check_resampling(self.problem.inflation)?;
        let a = self.position();
        self.check_rows()?;
        let replicate = |index| {
            let problem = self.reweighted(self.weights.resample(&mut stream(draws.seed, index)))?;
            let minimum = |restriction: &Restriction| {
                if restriction.rows.len() == a.len() {
                    search::at_point(&problem, a.clone(), &problem.zeros())
                } else {
                    self.minimum_of(&problem, restriction)
                }
            };
            // With as many moments as free parameters the resample's own minimum is zero.
            let base = if self.problem.rank > self.freedom() {
                minimum(&self.restriction)?.value
            } else {
                0.0
            };
            let rise = |held| {
                let found = minimum(held)?;
                Ok(if found.status == Status::Converged && base.is_finite() {
                    (found.value - base).max(0.0)
                } else {
                    found.value + base
                })
            };
            Ok(keep(held.iter().map(rise).collect::<Result<_>>()?))
        };
        let grain = (4_000 / self.weights.rows).clamp(1, 16);
        draws.run(&self.problem.control, grain, |range| {
            Ok(range.map(replicate).collect::<Result<Vec<_>>>()?.concat())
        })
    }

    /// The problem under other row weights, which may leave fewer independent moments.
    pub(crate) fn reweighted(&self, weights: Vec<f64>) -> Result<Problem> {
        let problem = &self.problem;
        let sample = problem.sample.reweighted(weights);
        let sums =
            sample.plain(&problem.theta(&self.position()), Order::Hessian, &problem.control)?;
        let mut factor = Cholesky::default();
        factor.factor(&sums.gram, sums.moment.len(), &problem.frame.ignored, 1e-12);
        Ok(Problem { sample, rank: factor.rank(), resampled: true, ..problem.clone() })
    }
}
