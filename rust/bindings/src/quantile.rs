//! A fitted quantile, behind the same methods as any other fit.

use elrs::{Calibration, Hypothesis};
use ndarray::{Array1, array};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::{exceptions::PyAttributeError, prelude::*};

use crate::{
    errors::{InputError, exception},
    results::{Covariance, Family, Interval, Numbers, Specification, Test},
    run::{PyControl, run},
    settings::{self, Drawing, Equations, Level, Settings, Term, choose},
};

#[pyclass(frozen, module = "elrs._core")]
pub struct Quantile(pub elrs::Quantile);

impl Quantile {
    fn run<T: Send>(
        &self,
        py: Python,
        control: PyControl,
        work: impl FnOnce(elrs::Quantile) -> elrs::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, control, |control| work(self.0.clone().with_control(&control)))
    }

    fn stated(&self, hypothesis: &Equations) -> PyResult<f64> {
        self.0.stated(&settings::hypothesis(hypothesis)?).map_err(exception)
    }

    fn solution(&self, py: Python) -> PyResult<elrs::Test> {
        self.run(py, None, |fit| fit.solution())
    }
}

#[pymethods]
impl Quantile {
    fn __getattr__(&self, name: &str) -> PyResult<()> {
        Err(if name.starts_with('_') {
            PyAttributeError::new_err(name.to_owned())
        } else {
            InputError::new_err(format!(
                "{name} is not available for a quantile, which has one parameter and no response; use test, conf_int or profile"
            ))
        })
    }

    #[getter]
    fn params<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        array![self.0.estimate()].into_pyarray(py)
    }

    #[getter]
    fn status(&self, py: Python) -> PyResult<&'static str> {
        self.solution(py).map(|test| test.status.as_str())
    }

    #[getter]
    fn iterations(&self, py: Python) -> PyResult<usize> {
        self.solution(py).map(|test| test.iterations)
    }

    #[getter]
    fn residual(&self, py: Python) -> PyResult<f64> {
        self.solution(py).map(|test| test.residual)
    }

    #[getter]
    fn nobs(&self) -> f64 {
        self.0.nobs()
    }

    #[getter]
    fn bandwidth(&self) -> Option<f64> {
        self.0.options().smooth.and_then(|smooth| smooth.bandwidth)
    }

    #[getter]
    fn multipliers<'py>(&self, py: Python<'py>) -> PyResult<Option<Numbers<'py>>> {
        Ok(self.solution(py)?.multipliers.map(|multipliers| multipliers.into_pyarray(py)))
    }

    fn probabilities<'py>(&self, py: Python<'py>, _kind: &str) -> PyResult<Option<Numbers<'py>>> {
        Ok(self
            .solution(py)?
            .probabilities()
            .map_err(exception)?
            .map(|probabilities| probabilities.into_pyarray(py)))
    }

    fn covariance(
        &self,
        py: Python,
        kind: &str,
        multipliers: bool,
        control: PyControl,
    ) -> PyResult<Covariance> {
        settings::covariance_kind(kind)?;
        let error =
            if multipliers { 0.0 } else { self.run(py, control, |fit| fit.standard_error())? };
        Ok(Covariance {
            matrix: array![[error * error]].into_pyarray(py).unbind(),
            standard_errors: array![error].into_pyarray(py).unbind(),
        })
    }

    fn spec_test(&self, py: Python) -> PyResult<Specification> {
        self.run(py, None, |fit| fit.spec_test()).map(Into::into)
    }

    fn values_of(&self, of: Vec<Term>) -> PyResult<Vec<f64>> {
        let value = |quantity| self.0.value_of(quantity).map_err(exception);
        settings::quantities(&of)?.iter().map(value).collect()
    }

    fn test(
        &self,
        py: Python,
        hypothesis: Equations,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Test> {
        let (value, calibration) = (self.stated(&hypothesis)?, drawing.calibration()?);
        self.run(py, control, |fit| fit.test(value, &calibration)).map(Test)
    }

    fn tests(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        control: PyControl,
    ) -> PyResult<Vec<Test>> {
        let values = hypotheses
            .iter()
            .map(|hypothesis| self.stated(hypothesis))
            .collect::<PyResult<Vec<_>>>()?;
        self.run(py, control, |fit| {
            values.iter().map(|value| fit.test(*value, &Calibration::ChiSquare).map(Test)).collect()
        })
    }

    /// With one parameter, true hypotheses share one statistic, so its own distribution serves.
    fn test_many(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        drawing: Drawing,
        control: PyControl,
    ) -> PyResult<Family> {
        let choices = [
            ("monte_carlo", Calibration::ChiSquare),
            ("bootstrap", Calibration::Bootstrap(drawing.draws()?)),
        ];
        let calibration = choose("calibration", &drawing.calibration, &choices)?;
        let largest =
            self.run(py, control, |fit| fit.test(fit.estimate(), &calibration))?.reference;
        let tests = self.tests(py, hypotheses, control)?;
        Family::new(py, tests.into_iter().map(|test| test.0).collect(), largest)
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
        let found = self.run(py, control, |fit| fit.conf_int_of(&of, &confidence))?;
        Ok(found.into_iter().map(Into::into).collect())
    }

    fn profile<'py>(
        &self,
        py: Python<'py>,
        of: Vec<Term>,
        points: PyReadonlyArray2<f64>,
        control: PyControl,
    ) -> PyResult<Numbers<'py>> {
        let [quantity] = &settings::quantities(&of)?[..] else {
            return Err(InputError::new_err(
                "a quantile has one parameter, so its profile is over one expression",
            ));
        };
        let points = points.as_array();
        let statistic = |fit: &elrs::Quantile, point: &f64| {
            let value = fit.stated(&Hypothesis::new([(quantity.clone(), *point)]))?;
            Ok(fit.test(value, &Calibration::ChiSquare)?.statistic)
        };
        let statistics: Array1<f64> = self
            .run(py, control, |fit| points.iter().map(|point| statistic(&fit, point)).collect())?;
        Ok(statistics.into_pyarray(py))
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
        params: [f64; 1],
        multipliers: Option<Vec<f64>>,
        control: PyControl,
    ) -> PyResult<Self> {
        if multipliers.is_some() {
            return Err(InputError::new_err("multipliers cannot be given for a quantile"));
        }
        self.run(py, control, |fit| fit.at(params[0])).map(Self)
    }

    fn refit(&self, py: Python, settings: Settings) -> PyResult<Self> {
        settings.run(py, |options| self.0.refit(options)).map(Self)
    }
}
