//! Likelihood-ratio tests of a fit, and their results.

use std::sync::Arc;

use ndarray::{Array1, ArrayView2};

use super::evaluate::one_sided;
use crate::{
    Calibration, Fit, Hypothesis, Quantity, Reference, Status,
    error::Result,
    observe::{Mapped, RowMap, Weights},
    rows::threads,
    solve::Problem,
};

/// Where a test's probabilities come from.
#[derive(Clone, Debug)]
pub(crate) enum Probabilities {
    Absent,
    /// The rows' scores, the factor that normalises them, and the rows' weights.
    Stored(Arc<Array1<f64>>, f64, Weights),
    /// The constrained fit, which works them out when asked.
    Of(Box<Fit>),
}

/// A likelihood-ratio test.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Test {
    /// The rise of the criterion under the hypothesis: `-2 ln R` for EL. It is infinite if the
    /// hypothesis is infeasible, and NaN if the solve did not converge.
    pub statistic: f64,
    /// The distribution that the statistic is compared with, and its degrees of freedom.
    pub reference: Reference,
    /// How the solve ended.
    pub status: Status,
    /// The steps that it took.
    pub iterations: usize,
    /// How far the optimality conditions are from holding, in scale-free terms.
    pub residual: f64,
    /// The parameters under the hypothesis, if there is a model and they are known.
    pub params: Option<Array1<f64>>,
    /// The multipliers, if converged: `p_i` is proportional to `rho'(lambda' g_i)`.
    pub multipliers: Option<Array1<f64>>,
    /// If a point is infeasible because one moment never changes sign, that moment.
    pub one_sided_moment: Option<usize>,
    pub(crate) probabilities: Probabilities,
}

impl Test {
    pub(crate) fn constrained(&self) -> Option<&Fit> {
        if let Probabilities::Of(fit) = &self.probabilities { Some(fit) } else { None }
    }

    /// The p-value under the test's calibration.
    pub fn pvalue(&self) -> f64 {
        self.reference.pvalue(self.statistic)
    }

    /// The probability of each observation under the hypothesis, if converged. They include the
    /// weights; the adjusted calibration adds one for its extra row.
    pub fn probabilities(&self) -> Result<Option<Array1<f64>>> {
        Ok(match &self.probabilities {
            Probabilities::Absent => None,
            Probabilities::Stored(scores, factor, _) => Some(&**scores * *factor),
            Probabilities::Of(fit) => fit.probabilities()?,
        })
    }

    /// The weighted sum of the logarithms of the observations' probabilities.
    pub fn log_likelihood(&self) -> Result<f64> {
        let (weights, probabilities) = match (&self.probabilities, self.probabilities()?) {
            (Probabilities::Stored(_, _, weights), Some(probabilities)) => (weights, probabilities),
            (Probabilities::Of(fit), Some(probabilities)) => (&fit.weights, probabilities),
            _ => return Ok(-self.statistic),
        };
        let terms = probabilities.iter().enumerate().filter(|(row, _)| weights.weight(*row) > 0.0);
        Ok(terms.map(|(row, p)| weights.weight(row) * (p / weights.count(row)).ln()).sum())
    }
}

impl Fit {
    /// The fit on which a calibration's statistics are computed: with the extra row if adjusted.
    pub(crate) fn calibrated(&self, calibration: &Calibration) -> Result<Self> {
        self.check_feasible()?;
        let (Calibration::Adjusted, Some(_)) = (calibration, self.point()) else {
            return Ok(self.clone());
        };
        self.check_rows()?;
        let map = RowMap::adjustment(
            self.weights.rows,
            self.weights.values.as_deref(),
            self.weights.total,
        );
        let weights = self.weights.with_extra_row();
        let sample =
            weights.sample(Arc::new(Mapped { base: self.problem.sample.model.clone(), map }));
        let problem = Problem { sample, ..self.problem.clone() };
        let solution = self.minimum_of(&problem, &self.restriction)?;
        Ok(Self { problem, weights, solution: Arc::new(solution), ..self.clone() })
    }

    /// The rise of the criterion to a restricted fit. A fall shows that this fit is only a local
    /// minimum, from which no statistic can be measured.
    fn rise_to(&self, restricted: &Self) -> (Status, f64) {
        let rise = restricted.solution.value - self.solution.value;
        let falls = rise < -1e-6 * (1.0 + self.solution.value);
        let status = if falls { Status::NotConverged } else { restricted.status() };
        (status, status.report(rise))
    }

    /// The test of a hypothesis against the chi-square distribution.
    pub(crate) fn plain_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        let fit = self.restrict(hypothesis)?;
        if (fit.solution.faint || fit.status() != Status::Converged)
            && let Some(test) = self.uncentred_mean_test(hypothesis)?
        {
            return Ok(test);
        }
        let (status, statistic) = self.rise_to(&fit);
        let df =
            fit.restriction.rows.len() + fit.restriction.impossible - self.restriction.rows.len();
        let at_a_point = status == Status::Infeasible && fit.solution.a.is_some();
        let moments = at_a_point.then(|| fit.moments().ok().flatten()).flatten();
        Ok(Test {
            statistic,
            reference: Reference::chi_square(df),
            status,
            iterations: fit.iterations(),
            residual: fit.residual(),
            params: fit.solution.a.is_some().then(|| fit.params()),
            multipliers: fit.multipliers(),
            one_sided_moment: moments.and_then(|g| one_sided(g.view())),
            probabilities: Probabilities::Of(Box::new(fit)),
        })
    }

    /// The likelihood-ratio test of a hypothesis: the rise of the criterion above this fit's
    /// minimum. Equations that follow from others lower the degrees of freedom.
    pub fn test(&self, hypothesis: &Hypothesis, calibration: &Calibration) -> Result<Test> {
        let mut test = self.calibrated(calibration)?.plain_test(hypothesis)?;
        test.reference = self
            .references(&[&hypothesis.quantities], &[test.reference.df], calibration)?
            .remove(0);
        Ok(test)
    }

    /// Chi-square tests of several hypotheses, run in parallel, with no adjustment for their number.
    pub fn tests(&self, hypotheses: &[Hypothesis]) -> Result<Vec<Test>> {
        threads::map(&self.problem.control, hypotheses.len(), |index| {
            self.plain_test(&hypotheses[index])
        })
    }

    /// The statistic for each row of `points`, which holds values of the quantities `of`.
    /// It is infinite where infeasible, and NaN where the solve did not converge.
    pub fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        self.joint(of)?;
        let statistic = |index| {
            let fit = self.restrict(&Hypothesis {
                quantities: of.to_vec(),
                values: points.row(index).to_vec(),
            })?;
            Ok(self.rise_to(&fit).1)
        };
        Ok(threads::map(&self.problem.control, points.nrows(), statistic)?.into())
    }
}
