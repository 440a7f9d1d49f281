//! The fitted model, and its verbs.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::model::{Aft, Solved};
use crate::{
    Calibration, Confidence, Control, Covariance, CovarianceKind, Draws, Error, FamilyCalibration,
    Hypothesis, Interval, IntervalKind, Lack, Method, MultipleTest, Options, Quantity, Reference,
    Region, SpecificationTest, Status, Test,
    calibrate::Statistics,
    error::{Result, input, require},
    infer::{Outcome, Probabilities, ProbabilityKind, Verbs},
    linalg::Matrix,
    observe::Weights,
    rows::threads,
    simulate::stream,
};

/// Resamples in one task of the bootstrap.
const GRAIN: usize = 8;

/// An estimated [`Aft`] model. Its verbs mean what those of [`Fit`](crate::Fit) do.
#[derive(Clone)]
pub struct AftFit {
    model: Arc<Aft>,
    weights: Weights,
    solved: Solved,
    restrictions: Vec<Hypothesis>,
}

impl std::fmt::Debug for AftFit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AftFit").field("params", &self.params()).finish_non_exhaustive()
    }
}

impl Aft {
    /// Estimates the model. Of the options, it takes the weights and the control.
    pub fn fit(self, options: &Options) -> Result<AftFit> {
        AftFit::new(Arc::new(self), options)
    }
}

impl AftFit {
    fn new(model: Arc<Aft>, options: &Options) -> Result<Self> {
        require!(
            matches!(options.method, Method::El) && options.drop_moments.is_empty(),
            "aft rests on the censored likelihood of all its moments; leave out method and drop_moments"
        );
        require!(
            options.clusters.is_none()
                && options.smooth.is_none()
                && options.design.is_none()
                && options.reweighting.is_none(),
            "aft's censored likelihood needs independent rows, so it takes no clusters, smoothing, design, known means or balancing weights; use cox"
        );
        let weights = options.row_weights(model.rows())?;
        let solved = model.solve(&weights, &options.control)?;
        Ok(Self { model, weights, solved, restrictions: Vec::new() })
    }

    /// The estimates.
    pub fn params(&self) -> Array1<f64> {
        self.solved.dual.params()
    }

    /// How the estimation ended.
    pub fn status(&self) -> Status {
        self.solved.dual.status()
    }

    /// The time at which all later times count as events.
    pub fn horizon(&self) -> f64 {
        self.solved.horizon
    }

    /// The share of the mass that is known only to lie beyond the horizon.
    pub fn mass_at_horizon(&self) -> f64 {
        self.solved.events.unseen
    }

    /// The covariance of the estimates, from the observed information.
    pub fn cov_params(&self) -> Result<Covariance> {
        self.solved.dual.cov_params(CovarianceKind::Plain)
    }

    /// The likelihood-ratio test of a hypothesis.
    pub fn test(&self, hypothesis: &Hypothesis, calibration: &Calibration) -> Result<Test> {
        Verbs::test(self, hypothesis, calibration)
    }

    /// An interval for each quantity by itself.
    pub fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        let sets: Vec<&[Quantity]> = of.chunks(1).collect();
        let levels = self.levels(&sets, 1, confidence)?;
        let dual = &self.solved.dual;
        let ends = threads::map(&dual.problem.control, of.len(), |index| {
            let (level, kind) = (levels[index].0, confidence.kind);
            if level.is_nan() {
                return Ok([f64::NAN; 2]);
            }
            let given = Confidence { critical_value: Some(level), kind, ..Confidence::default() };
            let found = dual.conf_int(sets[index], &given)?.remove(0);
            Ok([found.lower, found.upper])
        })?;
        Ok(Interval::from_ends(ends.as_flattened(), levels))
    }

    /// The joint region of two quantities, as `points` points of its boundary.
    pub fn conf_region(
        &self,
        of: &[Quantity; 2],
        points: usize,
        confidence: &Confidence,
    ) -> Result<Region> {
        let (level, reference) = self.levels(&[of], 2, confidence)?.remove(0);
        let critical_value = Some(level);
        let given = Confidence { critical_value, kind: confidence.kind, ..Confidence::default() };
        Ok(Region { reference, ..self.solved.dual.conf_region(of, points, &given)? })
    }

    /// The fit under a hypothesis.
    pub fn restrict(&self, hypothesis: &Hypothesis) -> Result<Self> {
        let mut fit = self.clone();
        fit.solved.dual = self.solved.dual.restrict(hypothesis)?;
        fit.restrictions.push(hypothesis.clone());
        Ok(fit)
    }

    fn levels(
        &self,
        sets: &[&[Quantity]],
        df: usize,
        confidence: &Confidence,
    ) -> Result<Vec<(f64, Reference)>> {
        require!(
            matches!(confidence.kind, IntervalKind::Lr | IntervalKind::Wald),
            "aft has likelihood-ratio and Wald intervals only"
        );
        let dfs = vec![df; sets.len()];
        confidence.levels(sets.len(), df, || self.references(sets, &dfs, &confidence.calibration))
    }

    fn references(
        &self,
        sets: &[&[Quantity]],
        dfs: &[usize],
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        require!(
            !calibration.adds_row(),
            "the adjusted calibration adds a row, which a censored likelihood has no place for; use 'small_sample'"
        );
        let mut found = calibration.references(&Contrasts { fit: self, sets, dfs })?;
        for (reference, set) in found.iter_mut().zip(sets) {
            if self.solved.dual.lacks_variance(set, reference.df)? {
                *reference = Reference::lacking(reference.df, Lack::Variance);
            }
        }
        Ok(found)
    }

    /// The events' masses in the order of the data, with none on censored rows.
    fn by_row(&self, masses: &Array1<f64>) -> Array1<f64> {
        let mut all = Array1::zeros(self.weights.rows);
        let rows = self.solved.events.likelihood.points.iter();
        rows.zip(masses).for_each(|(row, mass)| all[*row as usize] = *mass);
        all
    }

    /// For each resample, what `keep` makes of the statistics of these sets at this fit's estimates.
    fn replicates(
        &self,
        sets: &[&[Quantity]],
        draws: &Draws,
        keep: fn(Vec<f64>) -> Vec<f64>,
    ) -> Result<Vec<f64>> {
        let dual = &self.solved.dual;
        let at_estimate = |set: &&[Quantity]| {
            let values = set.iter().map(|each| dual.value_of(each)).collect::<Result<Vec<_>>>()?;
            Ok(Hypothesis::new(set.iter().cloned().zip(values)))
        };
        let hypotheses = sets.iter().map(at_estimate).collect::<Result<Vec<_>>>()?;
        draws.run(&dual.problem.control, GRAIN, |range| {
            let mut found = Vec::new();
            for index in range {
                let counts = self.weights.resample(&mut stream(draws.seed, index));
                found.extend(keep(match self.replicate(&hypotheses, counts) {
                    Err(Error::Input(_)) => vec![f64::NAN; hypotheses.len()],
                    other => other?,
                }));
            }
            Ok(found)
        })
    }

    fn replicate(&self, hypotheses: &[Hypothesis], counts: Vec<f64>) -> Result<Vec<f64>> {
        let weights = Weights::new(counts.len(), None, Some(&counts.into()))?;
        let mut dual = self.model.solve(&weights, &self.solved.dual.problem.control)?.dual;
        for restriction in &self.restrictions {
            dual = dual.restrict(restriction)?;
        }
        hypotheses.iter().map(|each| Ok(dual.plain_test(each)?.statistic)).collect()
    }
}

/// The statistics of a fit for some sets of quantities.
struct Contrasts<'a> {
    fit: &'a AftFit,
    sets: &'a [&'a [Quantity]],
    dfs: &'a [usize],
}

impl Statistics for Contrasts<'_> {
    fn dfs(&self) -> &[usize] {
        self.dfs
    }

    fn small_sample(&self) -> Result<Vec<Reference>> {
        let Solved { events, dual, .. } = &self.fit.solved;
        let (chart, a) = (&dual.origin.chart, dual.position());
        let reference = |(set, df): (&&[Quantity], &usize)| {
            let mut gradients = Matrix::zeros((set.len(), chart.shown));
            for (mut row, quantity) in gradients.rows_mut().into_iter().zip(*set) {
                row.assign(&quantity.gradient(chart, &a)?);
            }
            Ok(events.small_sample(&gradients, *df))
        };
        self.sets.iter().zip(self.dfs).map(reference).collect()
    }

    fn f(&self) -> Result<Vec<Reference>> {
        let Solved { events, dual, .. } = &self.fit.solved;
        let (count, params) = (events.likelihood.events.iter().sum::<f64>(), dual.freedom());
        self.dfs
            .iter()
            .map(|df| Reference::residual_f(*df, count - params as f64, params))
            .collect()
    }

    fn bootstrap(&self, draws: &Draws) -> Result<Vec<Reference>> {
        let statistics = self.fit.replicates(self.sets, draws, |statistics| statistics)?;
        Ok(Reference::each_drawn(self.dfs, &statistics))
    }
}

impl Verbs for AftFit {
    fn refusal(&self, verb: &str) -> Error {
        input!("{verb} is not available for aft, whose likelihood is not a sum over rows")
    }

    fn with_control(&self, control: &Control) -> Result<Box<dyn Verbs>> {
        let mut fit = self.clone();
        fit.solved.dual = self.solved.dual.with_control(control)?;
        Ok(Box::new(fit))
    }

    fn params(&self) -> Array1<f64> {
        self.params()
    }

    fn outcome(&self) -> Result<Outcome> {
        self.solved.dual.outcome()
    }

    fn calibration(&self) -> Calibration {
        Calibration::SmallSample
    }

    fn flat_directions(&self) -> Array2<f64> {
        self.solved.dual.flat_directions()
    }

    fn nobs(&self) -> f64 {
        self.weights.total
    }

    fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        self.solved.dual.value_of(quantity)
    }

    fn cov_params(&self, kind: CovarianceKind) -> Result<Covariance> {
        require!(kind == CovarianceKind::Plain, "aft has only the plain covariance");
        self.cov_params()
    }

    fn tests(&self, hypotheses: &[Hypothesis], calibration: &Calibration) -> Result<Vec<Test>> {
        let mut tests = self.solved.dual.tests(hypotheses)?;
        let sets: Vec<&[Quantity]> = hypotheses.iter().map(|each| &each.quantities[..]).collect();
        let dfs: Vec<usize> = tests.iter().map(|test| test.reference.df).collect();
        for (test, reference) in tests.iter_mut().zip(self.references(&sets, &dfs, calibration)?) {
            test.reference = reference;
            test.probabilities = test.probabilities()?.map_or(Probabilities::Absent, |masses| {
                let value = self.solved.events.likelihood.value(&masses.to_vec());
                Probabilities::Given(Arc::new(self.by_row(&masses)), value)
            });
        }
        Ok(tests)
    }

    fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        self.conf_int(of, confidence)
    }

    fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        self.solved.dual.profile(of, points)
    }

    fn multipliers(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.solved.dual.multipliers())
    }

    fn probabilities(&self, _: ProbabilityKind) -> Result<Option<Array1<f64>>> {
        Ok(self.solved.dual.probabilities()?.map(|masses| self.by_row(&masses)))
    }

    fn spec_test(&self) -> Result<SpecificationTest> {
        self.solved.dual.spec_test()
    }

    fn test_many(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        let largest = match calibration {
            FamilyCalibration::MonteCarlo(draws) | FamilyCalibration::SmallSample(draws) => {
                let drawn = FamilyCalibration::MonteCarlo(draws.clone());
                self.solved.dual.test_many(hypotheses, &drawn)?.largest
            }
            FamilyCalibration::Bootstrap(draws) => {
                let sets: Vec<_> = hypotheses.iter().map(|each| &each.quantities[..]).collect();
                let largest = |all: Vec<f64>| vec![all.into_iter().fold(f64::NAN, f64::max)];
                let df = sets.iter().map(|set| set.len()).max().unwrap_or(0);
                Reference::drawn(df, self.replicates(&sets, draws, largest)?)
            }
        };
        let tests = self.tests(hypotheses, &calibration.alone(self.calibration()))?;
        Ok(MultipleTest { tests, largest })
    }

    fn conf_region(
        &self,
        of: &[Quantity; 2],
        points: usize,
        confidence: &Confidence,
    ) -> Result<Region> {
        self.conf_region(of, points, confidence)
    }

    fn restrict(&self, hypothesis: &Hypothesis) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(self.restrict(hypothesis)?))
    }

    fn at(&self, params: &[f64], multipliers: Option<ArrayView1<f64>>) -> Result<Box<dyn Verbs>> {
        let mut fit = self.clone();
        fit.solved.dual = self.solved.dual.at(params, multipliers)?;
        Ok(Box::new(fit))
    }

    fn refit(&self, options: &Options) -> Result<Box<dyn Verbs>> {
        Ok(Box::new(Self::new(self.model.clone(), options)?))
    }
}
