//! A fitted quantile, behind the same methods as any other fit.

use elrs::{Calibration, Quantity};
use ndarray::{Array1, array};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::{exceptions::PyAttributeError, prelude::*};

use crate::{
    fit::{Control, Table},
    results::{self, Interval, Numbers, Reference, Test},
    run::{InputError, exception, run},
    settings::{self, Drawing, Equations, Level, Settings, Term, choose},
};

#[pyclass(frozen, module = "elrs._core")]
pub struct Quantile(pub elrs::Quantile);

impl Quantile {
    fn run<T: Send>(
        &self,
        py: Python,
        control: Control,
        work: impl FnOnce(elrs::Quantile) -> elrs::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, control, |control| work(self.0.clone().with_control(&control)))
    }

    fn affine(&self, of: &[Term]) -> PyResult<Vec<(f64, f64)>> {
        settings::quantities(of)?
            .iter()
            .map(|quantity: &Quantity| self.0.affine(quantity).map_err(exception))
            .collect()
    }

    /// The one value of the quantile that a hypothesis states.
    fn value(&self, (terms, values): &Equations) -> PyResult<f64> {
        let stated: Vec<f64> = self
            .affine(terms)?
            .iter()
            .zip(values)
            .map(|((constant, slope), value)| (value - constant) / slope)
            .collect();
        match stated.split_first() {
            Some((first, rest)) if rest.iter().all(|value| value == first) => Ok(*first),
            _ => Err(InputError::new_err(
                "the hypothesis is contradictory: it must give the quantile one value",
            )),
        }
    }

    fn at_estimate(&self, py: Python) -> PyResult<elrs::Test> {
        self.run(py, None, |fit| fit.test(fit.estimate(), &Calibration::ChiSquare))
    }
}

#[pymethods]
impl Quantile {
    fn __getattr__(&self, name: &str) -> PyResult<()> {
        Err(if name.starts_with('_') {
            PyAttributeError::new_err(name.to_owned())
        } else {
            InputError::new_err(format!(
                "{name} is not available for a quantile, whose one moment is a step function with no derivative; use test, conf_int or profile"
            ))
        })
    }

    #[getter]
    fn params<'py>(&self, py: Python<'py>) -> Numbers<'py> {
        array![self.0.estimate()].into_pyarray(py)
    }

    #[getter]
    fn outcome(&self) -> (&'static str, usize, f64) {
        (elrs::Status::Converged.as_str(), 0, 0.0)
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
        // Where the moment holds exactly, what the solve finds is rounding error.
        let test = self.at_estimate(py)?;
        let binding = f64::from(test.statistic > 1e-12);
        Ok(test.multipliers.map(|multipliers| (multipliers * binding).into_pyarray(py)))
    }

    fn probabilities<'py>(&self, py: Python<'py>, _kind: &str) -> PyResult<Option<Numbers<'py>>> {
        Ok(self
            .at_estimate(py)?
            .probabilities()
            .map_err(exception)?
            .map(|probabilities| probabilities.into_pyarray(py)))
    }

    fn covariance<'py>(
        &self,
        py: Python<'py>,
        kind: &str,
        multipliers: bool,
        control: Control,
    ) -> PyResult<(Table<'py>, Numbers<'py>)> {
        settings::covariance_kind(kind)?;
        let error =
            if multipliers { 0.0 } else { self.run(py, control, |fit| fit.standard_error())? };
        Ok((array![[error * error]].into_pyarray(py), array![error].into_pyarray(py)))
    }

    fn spec_test(&self) -> ([f64; 3], usize, Reference) {
        ([0.0; 3], 0, Reference(elrs::Reference::chi_square(0)))
    }

    fn values_of(&self, of: Vec<Term>) -> PyResult<Vec<f64>> {
        Ok(self
            .affine(&of)?
            .iter()
            .map(|(constant, slope)| constant + slope * self.0.estimate())
            .collect())
    }

    fn test(
        &self,
        py: Python,
        hypothesis: Equations,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<Test> {
        let (value, calibration) = (self.value(&hypothesis)?, drawing.calibration()?);
        self.run(py, control, |fit| fit.test(value, &calibration)).map(Test)
    }

    fn tests(
        &self,
        py: Python,
        hypotheses: Vec<Equations>,
        control: Control,
    ) -> PyResult<Vec<Test>> {
        let values = hypotheses
            .iter()
            .map(|hypothesis| self.value(hypothesis))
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
        control: Control,
    ) -> PyResult<(Vec<Test>, Reference)> {
        let choices = [
            ("monte_carlo", Calibration::ChiSquare),
            ("bootstrap", Calibration::Bootstrap(drawing.draws()?)),
        ];
        let calibration = choose("calibration", &drawing.0, &choices)?;
        let largest =
            self.run(py, control, |fit| fit.test(fit.estimate(), &calibration))?.reference;
        Ok((self.tests(py, hypotheses, control)?, Reference(largest)))
    }

    fn conf_int(
        &self,
        py: Python,
        of: Vec<Term>,
        level: Level,
        drawing: Drawing,
        control: Control,
    ) -> PyResult<Vec<Interval>> {
        let confidence = drawing.confidence(level)?;
        let found = self.run(py, control, |fit| fit.conf_int(&confidence))?;
        let mapped = |(constant, slope): (f64, f64)| {
            let (mut interval, ends) =
                (found.clone(), [found.lower, found.upper].map(|end| constant + slope * end));
            [interval.lower, interval.upper] = if slope > 0.0 { ends } else { [ends[1], ends[0]] };
            results::interval(interval)
        };
        Ok(self.affine(&of)?.into_iter().map(mapped).collect())
    }

    fn profile<'py>(
        &self,
        py: Python<'py>,
        of: Vec<Term>,
        points: PyReadonlyArray2<f64>,
        control: Control,
    ) -> PyResult<Numbers<'py>> {
        let [(constant, slope)] = self.affine(&of)?[..] else {
            return Err(InputError::new_err(
                "a quantile has one parameter, so its profile is over one expression",
            ));
        };
        let points = points.as_array();
        let statistic = |fit: &elrs::Quantile, point: &f64| {
            Ok(fit.test((point - constant) / slope, &Calibration::ChiSquare)?.statistic)
        };
        let statistics: Array1<f64> = self
            .run(py, control, |fit| points.iter().map(|point| statistic(&fit, point)).collect())?;
        Ok(statistics.into_pyarray(py))
    }

    fn influence<'py>(&self, py: Python<'py>, control: Control) -> PyResult<Numbers<'py>> {
        Ok(self.run(py, control, |fit| fit.influence())?.into_pyarray(py))
    }

    fn refit(&self, py: Python, settings: Settings) -> PyResult<Self> {
        settings.run(py, |options| self.0.refit(options)).map(Self)
    }
}
