//! Likelihood-ratio tests of a fit.

use std::sync::Arc;

use ndarray::{Array1, ArrayView2};

use super::{Probabilities, Test, observations::one_sided};
use crate::{
    Calibration, Fit, Hypothesis, Quantity, Reference, Status,
    error::Result,
    fit::referee,
    observe::{ExtraRow, Mapped},
    rows::threads,
    solve::Problem,
};

impl Fit {
    /// The fit on which a calibration's statistics are computed: with the extra row if adjusted.
    pub(crate) fn calibrated(&self, calibration: &Calibration) -> Result<Self> {
        self.check_feasible()?;
        if !calibration.adds_row() || self.point().is_none() {
            return Ok(self.clone());
        }
        self.check_rows()?;
        let (base, map) =
            (self.problem.sample.model.clone(), Arc::new(ExtraRow::new(&self.weights)));
        let weights = self.weights.with_extra_row();
        let sample = weights.sample(Arc::new(Mapped { base, map }));
        let problem = Problem {
            referee: referee(
                &self.origin.stated,
                &self.origin.scheme,
                self.problem.theta(&self.position()),
                true,
            ),
            ..self.problem.with_sample(sample)
        };
        let solution = self.minimum_of(&problem, &self.restriction)?;
        Ok(Self { problem, weights, solution: Arc::new(solution), ..self.clone() })
    }

    /// The rise of the criterion to a restricted fit. A fall shows that this fit is only a local
    /// minimum, from which no statistic can be measured.
    fn rise_to(&self, restricted: &Self) -> Result<(Status, f64)> {
        let rise = restricted.solution.value - self.solution.value;
        let falls = rise < -1e-6 * (1.0 + self.solution.value);
        let status = if falls { Status::NotConverged } else { restricted.status() };
        Ok((status, status.report(rise * self.rescaling_to(restricted)?)))
    }

    /// The factor on the rise to a restricted fit.
    fn rescaling_to(&self, restricted: &Self) -> Result<f64> {
        let (held, a) = (&restricted.restriction, self.position());
        let added = held.rows.iter().zip(&held.target).skip(self.restriction.rows.len());
        let gap: Vec<f64> = added.map(|(row, target)| row.excess(&a, *target)).collect();
        self.rescaling(held, &gap)
    }

    /// The statistic of a hypothesis, with the chi-square distribution until it is calibrated.
    pub(crate) fn plain_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        let fit = self.restrict(hypothesis)?;
        let (status, statistic) = self.rise_to(&fit)?;
        let df =
            fit.restriction.rows.len() + fit.restriction.impossible - self.restriction.rows.len();
        let at_a_point = status == Status::Infeasible && fit.solution.a.is_some();
        let moments = || at_a_point.then(|| fit.moments().ok().flatten()).flatten();
        let beyond =
            if status == Status::Infeasible { self.out_of_range(hypothesis)? } else { None };
        Ok(Test {
            statistic,
            reference: Reference::chi_square(df),
            status,
            iterations: fit.iterations(),
            residual: fit.residual(),
            params: fit.solution.a.is_some().then(|| fit.params()),
            multipliers: fit.multipliers(),
            one_sided_moment: beyond.or_else(|| one_sided(moments()?.view())),
            advised_bandwidth: None,
            probabilities: Probabilities::Of(Box::new(fit)),
        })
    }

    /// Tests of several hypotheses, run in parallel, with no adjustment for their number.
    pub(crate) fn calibrated_tests(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &Calibration,
    ) -> Result<Vec<Test>> {
        let fit = self.calibrated(calibration)?;
        let mut tests = match hypotheses {
            [only] => vec![fit.plain_test(only)?],
            _ => threads::map(&fit.problem.control, hypotheses.len(), |index| {
                fit.plain_test(&hypotheses[index])
            })?,
        };
        let sets: Vec<&[Quantity]> = hypotheses.iter().map(|each| &each.quantities[..]).collect();
        let dfs: Vec<usize> = tests.iter().map(|test| test.reference.df).collect();
        let factor =
            |test: &Test| test.constrained().map_or(Ok(1.0), |held| fit.rescaling_to(held));
        let factors = tests.iter().map(factor).collect::<Result<Vec<_>>>()?;
        let references = self.rescaled_references(&sets, &dfs, Some(&factors), calibration)?;
        for (test, reference) in tests.iter_mut().zip(references) {
            test.reference = reference;
        }
        Ok(tests)
    }

    /// The likelihood-ratio test of a hypothesis: the rise of the criterion above this fit's
    /// minimum. Equations that follow from others lower the degrees of freedom.
    pub fn test(&self, hypothesis: &Hypothesis, calibration: &Calibration) -> Result<Test> {
        Ok(self.calibrated_tests(std::slice::from_ref(hypothesis), calibration)?.remove(0))
    }

    /// Chi-square tests of several hypotheses, run in parallel, with no adjustment for their number.
    pub fn tests(&self, hypotheses: &[Hypothesis]) -> Result<Vec<Test>> {
        self.calibrated_tests(hypotheses, &Calibration::ChiSquare)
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
            Ok(self.rise_to(&fit)?.1)
        };
        Ok(threads::map(&self.problem.control, points.nrows(), statistic)?.into())
    }
}
