//! A fitted model.

use elrs::FamilyCalibration;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::{
    results::{self, Interval, Numbers, Reference, Specification, Test},
    run::{InputError, exception, run},
    settings::{self, Drawing, Equations, Level, Settings, Term, choose},
};

pub type Table<'py> = Bound<'py, PyArray2<f64>>;
pub type Control<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

#[pyclass(frozen, module = "elrs._core")]
pub struct Fit(pub elrs::Fit);

impl Fit {
    /// Runs `work` on the fit under these settings, with the GIL released.
    pub fn run<T: Send>(
        &self,
        py: Python,
        control: Control,
        work: impl FnOnce(elrs::Fit) -> elrs::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, control, |control| work(self.0.with_control(&control)?))
    }
}

#[pymethods]
impl Fit {
    #[getter]
    fn params<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        self.0.params().into_pyarray(py)
    }

    /// The status, iterations and residual.
    #[getter]
    fn outcome(&self) -> (&'static str, usize, f64) {
        (self.0.status().as_str(), self.0.iterations(), self.0.residual())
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
    fn multipliers<'py>(&self, py: Python<'py>) -> Option<Numbers<'py>> {
        self.0.multipliers().map(|multipliers| multipliers.into_pyarray(py))
    }

    fn probabilities<'py>(&self, py: Python<'py>, kind: &str) -> PyResult<Option<Numbers<'py>>> {
        type Compute = fn(&elrs::Fit) -> elrs::Result<Option<ndarray::Array1<f64>>>;
        let kinds: [(&str, Compute); 3] = [
            ("normalized", elrs::Fit::probabilities),
            ("unnormalized", elrs::Fit::unnormalized_probabilities),
            ("shifted", elrs::Fit::shifted_probabilities),
        ];
        let compute = choose("kind", kind, &kinds)?;
        Ok(self
            .run(py, None, |fit| compute(&fit))?
            .map(|probabilities| probabilities.into_pyarray(py)))
    }

    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Option<Table<'py>>> {
        Ok(self.run(py, None, |fit| fit.moments())?.map(|moments| moments.into_pyarray(py)))
    }

    /// The covariance matrix of the parameters or multipliers, and their standard errors.
    fn covariance<'py>(
        &self,
        py: Python<'py>,
        kind: &str,
        multipliers: bool,
        control: Control,
    ) -> PyResult<(Table<'py>, Numbers<'py>)> {
        let kind = settings::covariance_kind(kind)?;
        let found = self.run(py, control, |fit| {
            if multipliers { fit.cov_multipliers(kind) } else { fit.cov_params(kind) }
        })?;
        Ok((found.matrix().into_pyarray(py), found.standard_errors().into_pyarray(py)))
    }

    fn spec_test(&self, py: Python) -> PyResult<Specification> {
        self.run(py, None, |fit| fit.spec_test()).map(results::specification)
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
        control: Control,
    ) -> PyResult<Test> {
        let (hypothesis, calibration) =
            (settings::hypothesis(&hypothesis)?, drawing.calibration()?);
        self.run(py, control, |fit| fit.test(&hypothesis, &calibration)).map(Test)
    }

    fn tests(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        control: Control,
    ) -> PyResult<Vec<Test>> {
        let hypotheses =
            hypotheses.iter().map(settings::hypothesis).collect::<PyResult<Vec<_>>>()?;
        Ok(self.run(py, control, |fit| fit.tests(&hypotheses))?.into_iter().map(Test).collect())
    }

    fn test_many(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<(Vec<Test>, Reference)> {
        let hypotheses =
            hypotheses.iter().map(settings::hypothesis).collect::<PyResult<Vec<_>>>()?;
        let draws = drawing.draws()?;
        let choices = [
            ("monte_carlo", FamilyCalibration::MonteCarlo(draws.clone())),
            ("bootstrap", FamilyCalibration::Bootstrap(draws)),
        ];
        let calibration = choose("calibration", &drawing.0, &choices)?;
        let found = self.run(py, control, |fit| fit.test_many(&hypotheses, &calibration))?;
        Ok((found.tests.into_iter().map(Test).collect(), Reference(found.largest)))
    }

    fn conf_int(
        &self,
        py: Python,
        of: Vec<Term>,
        level: Level,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<Vec<Interval>> {
        let (of, confidence) = (settings::quantities(&of)?, drawing.confidence(level)?);
        Ok(self
            .run(py, control, |fit| fit.conf_int(&of, &confidence))?
            .into_iter()
            .map(results::interval)
            .collect())
    }

    fn conf_region<'py>(
        &self,
        py: Python<'py>,
        of: Vec<Term>,
        points: usize,
        level: Level,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<(Table<'py>, f64, Reference)> {
        let of = settings::quantities(&of)?
            .try_into()
            .map_err(|_| InputError::new_err("a region needs two parameters or expressions"))?;
        let confidence = drawing.confidence(level)?;
        let region = self.run(py, control, |fit| fit.conf_region(&of, points, &confidence))?;
        Ok((region.boundary.into_pyarray(py), region.critical_value, Reference(region.reference)))
    }

    fn profile<'py>(
        &self,
        py: Python<'py>,
        of: Vec<Term>,
        points: PyReadonlyArray2<f64>,
        control: Control,
    ) -> PyResult<Numbers<'py>> {
        let (of, points) = (settings::quantities(&of)?, points.as_array());
        Ok(self.run(py, control, |fit| fit.profile(&of, points))?.into_pyarray(py))
    }

    fn influence<'py>(&self, py: Python<'py>, control: Control) -> PyResult<Numbers<'py>> {
        Ok(self.run(py, control, |fit| fit.influence())?.into_pyarray(py))
    }

    fn restrict(&self, py: Python, hypothesis: Equations, control: Control) -> PyResult<Self> {
        let hypothesis = settings::hypothesis(&hypothesis)?;
        self.run(py, control, |fit| fit.restrict(&hypothesis)).map(Self)
    }

    fn at(
        &self,
        py: Python,
        params: Vec<f64>,
        multipliers: Option<Vec<f64>>,
        control: Control,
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
        let means = self.0.predict(x.as_array(), offset.as_ref().map(|offset| offset.as_array()));
        Ok(means.map_err(exception)?.into_pyarray(py))
    }

    fn fitted_values<'py>(&self, py: Python<'py>) -> PyResult<Numbers<'py>> {
        Ok(self.run(py, None, |fit| fit.fitted_values())?.into_pyarray(py))
    }

    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<Numbers<'py>> {
        Ok(self.run(py, None, |fit| fit.residuals())?.into_pyarray(py))
    }

    fn dispersion(&self, py: Python) -> PyResult<f64> {
        self.run(py, None, |fit| fit.dispersion())
    }

    fn first_stage(&self, py: Python) -> PyResult<Vec<(usize, f64)>> {
        self.run(py, None, |fit| fit.first_stage())
    }

    /// Copies of the regressors, response, instruments, offset and starting predictor.
    fn stored<'py>(&self, py: Python<'py>) -> PyResult<[Option<Table<'py>>; 5]> {
        let parts = elrs::internal::stored_columns(&self.0).map_err(exception)?;
        Ok(parts.map(|part| part.map(|part| part.to_pyarray(py))))
    }
}
