//! A fit of any kind, behind the crate's `Verbs`.

use std::{any::Any, collections::BTreeMap};

use elrs::{
    FamilyCalibration, SetKind,
    internal::{Outcome, ProbabilityKind, Verbs},
};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::{
    errors::{InputError, exception},
    results::{
        Columns, Covariance, Family, Interval, Numbers, Reference, Region, Specification, Table,
        Test,
    },
    run::{PyControl, run},
    settings::{self, Drawing, Equations, Level, Settings, Term, choose},
};

#[pyclass(frozen, module = "elrs._core")]
pub struct Fit(pub Box<dyn Verbs>);

/// The fit as the one kind that has this verb, or else its own refusal.
pub fn as_kind<'a, T: Verbs>(fit: &'a dyn Verbs, verb: &str) -> elrs::Result<&'a T> {
    (fit as &dyn Any).downcast_ref().ok_or_else(|| fit.refusal(verb))
}

fn smooth<'a>(fit: &'a dyn Verbs, verb: &str) -> elrs::Result<&'a elrs::Fit> {
    as_kind(fit, verb)
}

/// A one-sided test.
#[derive(IntoPyObject)]
struct OneSided {
    test: Test,
    pvalue: f64,
    critical_value: f64,
}

impl Fit {
    pub fn of(fit: impl Verbs) -> Self {
        Self(Box::new(fit))
    }

    /// Runs `work` on the fit under these settings, with the GIL released.
    pub fn run<T: Send>(
        &self,
        py: Python,
        control: PyControl,
        work: impl FnOnce(&dyn Verbs) -> elrs::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, control, |control| work(&*self.0.with_control(&control)?))
    }

    fn outcome(&self) -> PyResult<Outcome> {
        self.0.outcome().map_err(exception)
    }
}

#[pymethods]
impl Fit {
    #[getter]
    fn params<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        self.0.params().into_pyarray(py)
    }

    #[getter]
    fn status(&self) -> PyResult<&'static str> {
        Ok(self.outcome()?.status.as_str())
    }

    #[getter]
    fn iterations(&self) -> PyResult<usize> {
        Ok(self.outcome()?.iterations)
    }

    #[getter]
    fn residual(&self) -> PyResult<f64> {
        Ok(self.outcome()?.residual)
    }

    #[getter]
    fn nobs(&self) -> f64 {
        self.0.nobs()
    }

    #[getter]
    fn bandwidth(&self) -> Option<f64> {
        self.0.bandwidth()
    }

    #[getter]
    fn advised_bandwidth(&self) -> Option<f64> {
        self.0.advised_bandwidth()
    }

    /// The name of the calibration that the sampling scheme calls for.
    #[getter]
    fn calibration(&self) -> &'static str {
        match self.0.calibration() {
            elrs::Calibration::F => "f",
            elrs::Calibration::SmallSample => "small_sample",
            _ => "chi2",
        }
    }

    fn flat_directions<'py>(&self, py: Python<'py>) -> Table<'py> {
        self.0.flat_directions().into_pyarray(py)
    }

    #[getter]
    fn multipliers<'py>(&self, py: Python<'py>) -> PyResult<Option<Numbers<'py>>> {
        let multipliers = self.0.multipliers().map_err(exception)?;
        Ok(multipliers.map(|multipliers| multipliers.into_pyarray(py)))
    }

    fn probabilities<'py>(&self, py: Python<'py>, kind: &str) -> PyResult<Option<Numbers<'py>>> {
        use ProbabilityKind::*;
        let kinds =
            [("normalized", Normalized), ("unnormalized", Unnormalized), ("shifted", Shifted)];
        let kind = choose("kind", kind, &kinds)?;
        Ok(self
            .run(py, None, |fit| fit.probabilities(kind))?
            .map(|probabilities| probabilities.into_pyarray(py)))
    }

    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Option<Table<'py>>> {
        Ok(self.run(py, None, |fit| fit.moments())?.map(|moments| moments.into_pyarray(py)))
    }

    /// The covariance matrix of the parameters or multipliers, and their standard errors.
    fn covariance(
        &self,
        py: Python,
        kind: &str,
        multipliers: bool,
        control: PyControl,
    ) -> PyResult<Covariance> {
        let kind = settings::covariance_kind(kind)?;
        let found = self.run(py, control, |fit| {
            if multipliers { fit.cov_multipliers(kind) } else { fit.cov_params(kind) }
        })?;
        Ok(Covariance {
            matrix: found.matrix().into_pyarray(py).unbind(),
            standard_errors: found.standard_errors().into_pyarray(py).unbind(),
        })
    }

    fn spec_test(&self, py: Python) -> PyResult<Specification> {
        self.run(py, None, |fit| fit.spec_test()).map(Into::into)
    }

    fn values_of(&self, of: Vec<Term>) -> PyResult<Vec<f64>> {
        settings::quantities(&of)?
            .iter()
            .map(|quantity| self.0.value_of(quantity).map_err(exception))
            .collect()
    }

    fn test(
        &self,
        py: Python,
        hypothesis: Equations,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Test> {
        let (hypothesis, calibration) =
            (settings::hypothesis(&hypothesis)?, drawing.calibration()?);
        self.run(py, control, |fit| fit.test(&hypothesis, &calibration)).map(Test)
    }

    fn test_one_sided(
        &self,
        py: Python,
        hypothesis: Equations,
        alternative: &str,
        alpha: f64,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<OneSided> {
        let (hypothesis, calibration) =
            (settings::hypothesis(&hypothesis)?, drawing.calibration()?);
        let side = settings::alternative(alternative)?;
        let found = self
            .run(py, control, |fit| elrs::test_one_sided(fit, &hypothesis, side, &calibration))?;
        let critical_value = found.critical_value(alpha).map_err(exception)?;
        Ok(OneSided { test: Test(found.test), pvalue: found.pvalue, critical_value })
    }

    fn tests(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Vec<Test>> {
        let calibration = drawing.calibration()?;
        let hypotheses =
            hypotheses.iter().map(settings::hypothesis).collect::<PyResult<Vec<_>>>()?;
        Ok(self
            .run(py, control, |fit| fit.tests(&hypotheses, &calibration))?
            .into_iter()
            .map(Test)
            .collect())
    }

    fn test_many(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Family> {
        let hypotheses =
            hypotheses.iter().map(settings::hypothesis).collect::<PyResult<Vec<_>>>()?;
        let draws = drawing.draws()?;
        let choices = [
            ("monte_carlo", FamilyCalibration::MonteCarlo(draws.clone())),
            ("small_sample", FamilyCalibration::SmallSample(draws.clone())),
            ("bootstrap", FamilyCalibration::Bootstrap(draws)),
        ];
        let calibration = choose("calibration", &drawing.calibration, &choices)?;
        self.run(py, control, |fit| fit.test_many(&hypotheses, &calibration)).map(Family)
    }

    fn doubts(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        alpha: f64,
        control: PyControl,
    ) -> PyResult<Vec<Option<Reference>>> {
        let hypotheses =
            hypotheses.iter().map(settings::hypothesis).collect::<PyResult<Vec<_>>>()?;
        let found = self.run(py, control, |fit| fit.doubts(&hypotheses, alpha))?;
        Ok(found.into_iter().map(|doubt| doubt.map(Reference)).collect())
    }

    fn conf_int(
        &self,
        py: Python,
        of: Vec<Term>,
        level: Level,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Vec<Interval>> {
        let (of, confidence) = (settings::quantities(&of)?, drawing.confidence(level)?);
        Ok(self
            .run(py, control, |fit| fit.conf_int(&of, &confidence))?
            .into_iter()
            .map(Into::into)
            .collect())
    }

    fn conf_int_one_sided(
        &self,
        py: Python,
        of: Vec<Term>,
        level: Level,
        alternative: &str,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Vec<Interval>> {
        let (of, confidence) = (settings::quantities(&of)?, drawing.confidence(level)?);
        let side = settings::alternative(alternative)?;
        let found =
            self.run(py, control, |fit| elrs::conf_int_one_sided(fit, &of, side, &confidence))?;
        Ok(found.into_iter().map(Into::into).collect())
    }

    /// The lower and upper end of each piece.
    fn conf_set(
        &self,
        py: Python,
        index: usize,
        alpha: f64,
        kind: &str,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Vec<[f64; 2]>> {
        let kind = choose("kind", kind, &[("ar", SetKind::AndersonRubin), ("lr", SetKind::Lr)])?;
        let calibration = drawing.calibration()?;
        let found = self.run(py, control, |fit| {
            smooth(fit, "conf_set")?.conf_set(index, alpha, kind, &calibration)
        })?;
        Ok(found.into_iter().map(Into::into).collect())
    }

    fn predict_intervals(
        &self,
        py: Python,
        x: PyReadonlyArray2<f64>,
        offset: Option<PyReadonlyArray1<f64>>,
        level: Level,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Vec<Interval>> {
        let (x, offset) = (x.as_array(), offset.as_ref().map(|offset| offset.as_array()));
        let confidence = drawing.confidence(level)?;
        let found = self.run(py, control, |fit| {
            smooth(fit, "predict")?.predict_intervals(x, offset, &confidence)
        })?;
        Ok(found.into_iter().map(Into::into).collect())
    }

    fn without(&self, py: Python, regressors: Vec<usize>, control: PyControl) -> PyResult<Self> {
        self.run(py, control, |fit| smooth(fit, "anova")?.without(&regressors)).map(Self::of)
    }

    fn conf_region(
        &self,
        py: Python,
        of: Vec<Term>,
        points: usize,
        level: Level,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Region> {
        let of = settings::quantities(&of)?
            .try_into()
            .map_err(|_| InputError::new_err("a region needs two parameters or expressions"))?;
        let confidence = drawing.confidence(level)?;
        let region = self.run(py, control, |fit| fit.conf_region(&of, points, &confidence))?;
        Ok(Region::new(py, region))
    }

    fn profile<'py>(
        &self,
        py: Python<'py>,
        of: Vec<Term>,
        points: PyReadonlyArray2<f64>,
        control: PyControl,
    ) -> PyResult<Numbers<'py>> {
        let (of, points) = (settings::quantities(&of)?, points.as_array());
        Ok(self.run(py, control, |fit| fit.profile(&of, points))?.into_pyarray(py))
    }

    fn influence<'py>(&self, py: Python<'py>, control: PyControl) -> PyResult<Numbers<'py>> {
        Ok(self.run(py, control, |fit| fit.influence())?.into_pyarray(py))
    }

    fn restrict(&self, py: Python, hypothesis: Equations, control: PyControl) -> PyResult<Self> {
        let hypothesis = settings::hypothesis(&hypothesis)?;
        self.run(py, control, |fit| fit.restrict(&hypothesis)).map(Self)
    }

    fn at(
        &self,
        py: Python,
        params: Vec<f64>,
        multipliers: Option<Vec<f64>>,
        control: PyControl,
    ) -> PyResult<Self> {
        self.run(py, control, |fit| fit.at(&params, multipliers.as_deref().map(Into::into)))
            .map(Self)
    }

    fn refit(&self, py: Python, settings: Settings) -> PyResult<Self> {
        settings.run(py, |options| self.0.refit(options)).map(Self)
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        x: PyReadonlyArray2<f64>,
        offset: Option<PyReadonlyArray1<f64>>,
    ) -> PyResult<Numbers<'py>> {
        let offset = offset.as_ref().map(|offset| offset.as_array());
        let means = smooth(&*self.0, "predict").and_then(|fit| fit.predict(x.as_array(), offset));
        Ok(means.map_err(exception)?.into_pyarray(py))
    }

    fn fitted_values<'py>(&self, py: Python<'py>) -> PyResult<Numbers<'py>> {
        Ok(self
            .run(py, None, |fit| smooth(fit, "fitted_values")?.fitted_values())?
            .into_pyarray(py))
    }

    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<Numbers<'py>> {
        Ok(self.run(py, None, |fit| smooth(fit, "residuals")?.residuals())?.into_pyarray(py))
    }

    fn dispersion(&self, py: Python) -> PyResult<f64> {
        self.run(py, None, |fit| smooth(fit, "dispersion")?.dispersion())
    }

    /// The F statistic of each endogenous regressor, by position.
    fn first_stage(&self, py: Python) -> PyResult<BTreeMap<usize, f64>> {
        self.run(py, None, |fit| smooth(fit, "first_stage")?.first_stage()).map(BTreeMap::from_iter)
    }

    fn constant_regressor(&self) -> PyResult<Option<usize>> {
        as_kind(&*self.0, "stored").and_then(elrs::internal::constant_regressor).map_err(exception)
    }

    fn stored<'py>(&self, py: Python<'py>) -> PyResult<Columns<'py>> {
        let columns = as_kind(&*self.0, "stored").and_then(elrs::internal::stored_columns);
        Ok(Columns::new(py, columns.map_err(exception)?))
    }
}
