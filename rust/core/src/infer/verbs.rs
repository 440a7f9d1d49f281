//! The verbs that every kind of fit shares.

use std::any::Any;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::{Confidence, FamilyCalibration, Interval, MultipleTest, Region, Test, is_sound};
use crate::{
    Calibration, Control, Covariance, CovarianceKind, Draws, Error, Fit, Hypothesis, Options,
    Quantity, Reference, SpecificationTest, Status,
    error::{Result, input},
};

/// How a solve ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The status.
    pub status: Status,
    /// The steps taken.
    pub iterations: usize,
    /// How far the optimality conditions are from holding, in scale-free terms.
    pub residual: f64,
}

/// A form of the implied probabilities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProbabilityKind {
    /// As [`Fit::probabilities`].
    Normalized,
    /// As [`Fit::unnormalized_probabilities`].
    Unnormalized,
    /// As [`Fit::shifted_probabilities`].
    Shifted,
}

/// A fit of any kind. Each verb means what the method of [`Fit`] with its name does. Those with a
/// default are refused by a kind for which they have no meaning. It is for calling: later releases
/// may add to it, so it is not to be implemented outside this crate.
#[allow(missing_docs)]
pub trait Verbs: Any + Send + Sync {
    /// The error for a verb that this kind lacks.
    fn refusal(&self, verb: &str) -> Error {
        input!("{verb} is not available for this kind of fit; use test, conf_int or profile")
    }

    fn with_control(&self, control: &Control) -> Result<Box<dyn Verbs>>;

    fn params(&self) -> Array1<f64>;

    fn outcome(&self) -> Result<Outcome>;

    fn nobs(&self) -> f64;

    fn value_of(&self, quantity: &Quantity) -> Result<f64>;

    fn cov_params(&self, kind: CovarianceKind) -> Result<Covariance>;

    /// One test for each hypothesis, with no adjustment for their number.
    fn tests(&self, hypotheses: &[Hypothesis], calibration: &Calibration) -> Result<Vec<Test>>;

    fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>>;

    fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>>;

    fn test(&self, hypothesis: &Hypothesis, calibration: &Calibration) -> Result<Test> {
        Ok(self.tests(std::slice::from_ref(hypothesis), calibration)?.remove(0))
    }

    fn bandwidth(&self) -> Option<f64> {
        None
    }

    fn advised_bandwidth(&self) -> Option<f64> {
        None
    }

    fn calibration(&self) -> Calibration {
        Calibration::ChiSquare
    }

    fn flat_directions(&self) -> Array2<f64> {
        Array2::zeros((self.params().len(), 0))
    }

    fn doubts(&self, hypotheses: &[Hypothesis], alpha: f64) -> Result<Vec<Option<Reference>>> {
        let doubt = |test: Test| Some(test.reference).filter(|found| !is_sound(found, alpha));
        Ok(self.tests(hypotheses, &Calibration::SmallSample)?.into_iter().map(doubt).collect())
    }

    /// Bootstrap statistics for a quantity's estimate, negative in the resamples that fall below it.
    fn signed_draws(&self, _quantity: &Quantity, _draws: &Draws) -> Result<Vec<f64>> {
        Err(self.refusal("a one-sided bootstrap"))
    }

    fn multipliers(&self) -> Result<Option<Array1<f64>>> {
        Err(self.refusal("multipliers"))
    }

    fn probabilities(&self, _kind: ProbabilityKind) -> Result<Option<Array1<f64>>> {
        Err(self.refusal("probabilities"))
    }

    fn moments(&self) -> Result<Option<Array2<f64>>> {
        Err(self.refusal("moments"))
    }

    fn cov_multipliers(&self, _kind: CovarianceKind) -> Result<Covariance> {
        Err(self.refusal("cov_multipliers"))
    }

    fn spec_test(&self) -> Result<SpecificationTest> {
        Err(self.refusal("spec_test"))
    }

    fn test_many(
        &self,
        _hypotheses: &[Hypothesis],
        _calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        Err(self.refusal("test_many"))
    }

    fn conf_region(
        &self,
        _of: &[Quantity; 2],
        _points: usize,
        _confidence: &Confidence,
    ) -> Result<Region> {
        Err(self.refusal("conf_region"))
    }

    fn influence(&self) -> Result<Array1<f64>> {
        Err(self.refusal("influence"))
    }

    fn restrict(&self, _hypothesis: &Hypothesis) -> Result<Box<dyn Verbs>> {
        Err(self.refusal("restrict"))
    }

    fn at(&self, _params: &[f64], _multipliers: Option<ArrayView1<f64>>) -> Result<Box<dyn Verbs>> {
        Err(self.refusal("at"))
    }

    fn refit(&self, _options: &Options) -> Result<Box<dyn Verbs>> {
        Err(self.refusal("refit"))
    }
}

impl Verbs for Fit {
    fn signed_draws(&self, quantity: &Quantity, draws: &Draws) -> Result<Vec<f64>> {
        self.signed_replicates(quantity, draws)
    }

    fn outcome(&self) -> Result<Outcome> {
        Ok(Outcome {
            status: self.status(),
            iterations: self.iterations(),
            residual: self.residual(),
        })
    }

    fn tests(&self, hypotheses: &[Hypothesis], calibration: &Calibration) -> Result<Vec<Test>> {
        self.calibrated_tests(hypotheses, calibration)
    }

    fn multipliers(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.multipliers())
    }

    fn probabilities(&self, kind: ProbabilityKind) -> Result<Option<Array1<f64>>> {
        match kind {
            ProbabilityKind::Normalized => self.probabilities(),
            ProbabilityKind::Unnormalized => self.unnormalized_probabilities(),
            ProbabilityKind::Shifted => self.shifted_probabilities(),
        }
    }

    fn with_control(&self, control: &Control) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.with_control(control)?))
    }

    fn params(&self) -> Array1<f64> {
        self.params()
    }

    fn nobs(&self) -> f64 {
        self.nobs()
    }

    fn bandwidth(&self) -> Option<f64> {
        self.bandwidth()
    }

    fn advised_bandwidth(&self) -> Option<f64> {
        self.advised_bandwidth()
    }

    fn calibration(&self) -> Calibration {
        self.calibration()
    }

    fn flat_directions(&self) -> Array2<f64> {
        self.flat_directions()
    }

    fn doubts(&self, hypotheses: &[Hypothesis], alpha: f64) -> Result<Vec<Option<Reference>>> {
        self.doubts(hypotheses, alpha)
    }

    fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        self.value_of(quantity)
    }

    fn cov_params(&self, kind: CovarianceKind) -> Result<Covariance> {
        self.cov_params(kind)
    }

    fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        self.conf_int(of, confidence)
    }

    fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        self.profile(of, points)
    }

    fn moments(&self) -> Result<Option<Array2<f64>>> {
        self.moments()
    }

    fn cov_multipliers(&self, kind: CovarianceKind) -> Result<Covariance> {
        self.cov_multipliers(kind)
    }

    fn spec_test(&self) -> Result<SpecificationTest> {
        self.spec_test()
    }

    fn test_many(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        self.test_many(hypotheses, calibration)
    }

    fn conf_region(
        &self,
        of: &[Quantity; 2],
        points: usize,
        confidence: &Confidence,
    ) -> Result<Region> {
        self.conf_region(of, points, confidence)
    }

    fn influence(&self) -> Result<Array1<f64>> {
        self.influence()
    }

    fn restrict(&self, hypothesis: &Hypothesis) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.restrict(hypothesis)?))
    }

    fn at(&self, params: &[f64], multipliers: Option<ArrayView1<f64>>) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.at(params, multipliers)?))
    }

    fn refit(&self, options: &Options) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.refit(options)?))
    }
}
