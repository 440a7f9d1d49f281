//! A quantile behind the verbs of every fit.

use ndarray::{Array1, ArrayView1, ArrayView2, Axis, array};

use crate::{
    Calibration, Confidence, Control, Covariance, CovarianceKind, Draws, Error, FamilyCalibration,
    Hypothesis, Interval, MultipleTest, Options, Quantile, Quantity, Reference, SpecificationTest,
    Test,
    error::{Result, input, require},
    infer::{Outcome, ProbabilityKind, Verbs},
    mean,
};

impl Verbs for Quantile {
    fn refusal(&self, verb: &str) -> Error {
        input!(
            "{verb} is not available for a quantile, which has one parameter and no response; use test, conf_int or profile"
        )
    }

    fn with_control(&self, control: &Control) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.clone().with_control(control)))
    }

    fn params(&self) -> Array1<f64> {
        array![self.estimate()]
    }

    fn outcome(&self) -> Result<Outcome> {
        let Test { status, iterations, residual, .. } = self.solution()?;
        Ok(Outcome { status, iterations, residual })
    }

    fn nobs(&self) -> f64 {
        self.nobs()
    }

    fn bandwidth(&self) -> Option<f64> {
        self.scheme.bandwidth
    }

    fn advised_bandwidth(&self) -> Option<f64> {
        self.scheme.advised_bandwidth
    }

    fn calibration(&self) -> Calibration {
        Calibration::own(&self.scheme)
    }

    fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        self.value_of(quantity)
    }

    fn multipliers(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.solution()?.multipliers)
    }

    fn probabilities(&self, _: ProbabilityKind) -> Result<Option<Array1<f64>>> {
        self.solution()?.probabilities()
    }

    fn cov_params(&self, _: CovarianceKind) -> Result<Covariance> {
        Ok(Covariance::from_root(array![[self.standard_error()?]]))
    }

    fn cov_multipliers(&self, _: CovarianceKind) -> Result<Covariance> {
        Ok(Covariance::from_root(array![[self.multiplier_error()]]))
    }

    fn spec_test(&self) -> Result<SpecificationTest> {
        self.spec_test()
    }

    fn tests(&self, hypotheses: &[Hypothesis], calibration: &Calibration) -> Result<Vec<Test>> {
        hypotheses.iter().map(|each| self.test(self.stated(each)?, calibration)).collect()
    }

    /// With one parameter, true hypotheses share one statistic, so its own distribution serves.
    fn test_many(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        let tests = self.tests(hypotheses, &calibration.alone(self.calibration()))?;
        let largest = match calibration {
            FamilyCalibration::MonteCarlo(_) | FamilyCalibration::SmallSample(_) => {
                Reference::chi_square(1)
            }
            FamilyCalibration::Bootstrap(draws) => {
                self.test(self.estimate(), &Calibration::Bootstrap(draws.clone()))?.reference
            }
        };
        Ok(MultipleTest { tests, largest })
    }

    fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        self.conf_int_of(of, confidence)
    }

    fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        require!(
            of.len() == 1,
            "a quantile has one parameter, so its profile is over one expression"
        );
        let statistic = |point: &f64| {
            let value = self.stated(&Hypothesis::new([(of[0].clone(), *point)]))?;
            Ok(self.test(value, &Calibration::ChiSquare)?.statistic)
        };
        points.iter().map(statistic).collect()
    }

    /// A resample with more rows below the estimate has a lower quantile.
    fn signed_draws(&self, quantity: &Quantity, draws: &Draws) -> Result<Vec<f64>> {
        let g = self.moment(self.estimate()) * -self.affine(quantity)?.1.signum();
        mean(g.insert_axis(Axis(1)).view(), self.options())?
            .signed_draws(&Quantity::param(0), draws)
    }

    fn influence(&self) -> Result<Array1<f64>> {
        self.influence()
    }

    fn restrict(&self, hypothesis: &Hypothesis) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.restrict(hypothesis)?))
    }

    fn at(&self, params: &[f64], multipliers: Option<ArrayView1<f64>>) -> Result<Box<dyn Verbs>> {
        require!(multipliers.is_none(), "multipliers cannot be given for a quantile");
        require!(params.len() == 1, "params has {} values, but a quantile has one", params.len());
        Ok(Box::new(self.at(params[0])?))
    }

    fn refit(&self, options: &Options) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.refit(options)?))
    }
}
