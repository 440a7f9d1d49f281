//! The bootstrap of hypotheses that leave parameters free.

use std::sync::Arc;

use crate::{
    Draws, Fit, Quantity, Status,
    error::Result,
    fit::Restriction,
    linalg::Cholesky,
    model::Sample,
    observe::Mapped,
    rows::Order,
    simulate::stream,
    solve::{Problem, search},
};

impl Fit {
    /// For each resample, what `keep` makes of the statistics of restrictions that hold at the
    /// original estimate.
    pub(crate) fn replicates(
        &self,
        held: &[Restriction],
        draws: &Draws,
        keep: impl Fn(Vec<f64>) -> Vec<f64> + Sync,
    ) -> Result<Vec<f64>> {
        self.resamples(held, draws, |_, statistics| Ok(keep(statistics)))
    }

    /// For each resample, the statistic for a quantity's original estimate, negative if the
    /// resample's own estimate is below that. One Gauss-Newton step tells the side.
    pub(crate) fn signed_replicates(&self, quantity: &Quantity, draws: &Draws) -> Result<Vec<f64>> {
        let (held, a) = (self.joint(std::slice::from_ref(quantity))?, self.position());
        let Some(space) =
            self.restriction.constraint(a.len()).0.geometry(&a).filter(|_| self.point().is_some())
        else {
            return Ok(vec![f64::NAN; draws.count.min(1_000_000)]);
        };
        let gradient = held.rows[held.rows.len() - 1].gradient(&a).dot(&space.null);
        let axes = self.problem.frame.axes.dot(&space.null);
        self.resamples(&[held], draws, |problem, statistics| {
            let sums = problem.sample.plain(&problem.theta(&a), Order::Full, &problem.control)?;
            let whitener = problem.frame.whitener();
            let slopes = whitener.t().dot(&sums.cross()).dot(&axes);
            let pull = sums.moment().dot(&whitener).dot(&slopes);
            let step = Cholesky::new(slopes.t().dot(&slopes).view(), 1e-13).solve(&-pull);
            Ok(vec![statistics[0].copysign(gradient.dot(&step))])
        })
    }

    fn resamples(
        &self,
        held: &[Restriction],
        draws: &Draws,
        keep: impl Fn(&Problem, Vec<f64>) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        self.origin.scheme.check_resampling()?;
        let a = self.position();
        self.check_rows()?;
        let replicate = |index| {
            let mut rng = stream(draws.seed, index);
            let problem = match self.origin.scheme.redraw(&mut rng) {
                Some(map) => {
                    let base = self.problem.sample.model.clone();
                    self.resampled(self.weights.sample(Arc::new(Mapped { base, map })))?
                }
                None => self.reweighted(self.weights.resample(&mut rng))?,
            };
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
            keep(&problem, held.iter().map(rise).collect::<Result<_>>()?)
        };
        let grain = (4_000 / self.weights.rows).clamp(1, 16);
        draws.run(&self.problem.control, grain, |range| {
            Ok(range.map(replicate).collect::<Result<Vec<_>>>()?.concat())
        })
    }

    /// The problem under other row weights, which may leave fewer independent moments.
    pub(crate) fn reweighted(&self, weights: Vec<f64>) -> Result<Problem> {
        self.resampled(self.problem.sample.reweighted(weights))
    }

    fn resampled(&self, sample: Sample) -> Result<Problem> {
        let problem = &self.problem;
        let sums =
            sample.plain(&problem.theta(&self.position()), Order::Hessian, &problem.control)?;
        let mut factor = Cholesky::default();
        factor.factor(&sums.gram, sums.moment.len(), &problem.frame.ignored, 1e-12);
        Ok(Problem { rank: factor.rank(), resampled: true, ..problem.with_sample(sample) })
    }
}
