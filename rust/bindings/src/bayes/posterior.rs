//! Priors and likelihoods from their Python descriptions, and draws back.

use std::sync::Arc;

use elrs::bayes::{self, Callback, Density, Likelihood, Marginal, Prior, Sampling};
use numpy::{IntoPyArray, PyReadonlyArray3, ToPyArray};
use pyo3::{prelude::*, types::PyDict};

use super::tilted::Parts;
use crate::{
    fit::{Control, Fit},
    quantile::Quantile,
    run::{InputError, attach, exception, run},
};

/// A Python function of an array, whose result `read` converts.
fn callback<T: 'static>(
    function: Py<PyAny>,
    read: fn(&Bound<PyAny>) -> PyResult<T>,
) -> Callback<T> {
    Arc::new(move |values: &[f64]| {
        attach(|py| read(&function.bind(py).call1((values.to_pyarray(py),))?))
    })
}

/// A family's name and shapes or a log density, then a location and scale, and the support.
#[derive(FromPyObject)]
struct Described<'py>(Bound<'py, PyAny>, Vec<f64>, (f64, f64), (f64, f64));

impl Described<'_> {
    fn marginal(&self) -> PyResult<Marginal> {
        let Self(family, shapes, (location, scale), (lower, upper)) = self;
        let density = match (family.extract::<&str>().ok(), &shapes[..]) {
            (None, _) => Density::Custom(callback(family.clone().unbind(), |logs| logs.extract())),
            (Some("normal"), []) => Density::Normal,
            (Some("logistic"), []) => Density::Logistic,
            (Some("laplace"), []) => Density::Laplace,
            (Some("t"), &[df]) => Density::StudentT(df),
            (Some("gamma"), &[a]) => Density::Gamma(a),
            (Some("inverse_gamma"), &[a]) => Density::InverseGamma(a),
            (Some("log_normal"), &[s]) => Density::LogNormal(s),
            (Some("beta"), &[a, b]) => Density::Beta(a, b),
            _ => return Err(InputError::new_err("a prior's description is malformed")),
        };
        Ok(Marginal::new(density, *location, *scale).map_err(exception)?.within(*lower, *upper))
    }
}

/// A Python `Plan`: everything that defines the draws but the fit and the chains' indices.
#[derive(FromPyObject)]
pub struct Plan<'py> {
    marginals: Vec<Option<Described<'py>>>,
    joint: Option<Bound<'py, PyAny>>,
    likelihood: String,
    /// RETEL's parts, or a function of the parameters that gives them.
    penalty: Bound<'py, PyAny>,
    draws: usize,
    tune: usize,
    seed: u64,
    target_accept: f64,
}

impl Plan<'_> {
    fn prior(&self) -> PyResult<Prior> {
        let mut prior = Prior::default();
        for described in &self.marginals {
            prior.marginals.push(described.as_ref().map(Described::marginal).transpose()?);
        }
        prior.joint = self.joint.clone().map(|joint| callback(joint.unbind(), |log| log.extract()));
        Ok(prior)
    }

    fn likelihood(&self) -> PyResult<Likelihood> {
        let read = |parts: &Bound<PyAny>| Ok(parts.extract::<Parts>()?.penalty());
        Ok(match self.likelihood.as_str() {
            "el" => Likelihood::El,
            "etel" => Likelihood::Etel,
            _ if self.penalty.is_callable() => {
                Likelihood::VaryingRetel(callback(self.penalty.clone().unbind(), read))
            }
            _ => Likelihood::Retel(read(&self.penalty)?),
        })
    }
}

/// Runs `chains` chains from the index `first`, and returns the fields of the crate's `Posterior`.
#[pyfunction]
pub fn posterior<'py>(
    py: Python<'py>,
    fit: &Bound<PyAny>,
    plan: Plan,
    first: usize,
    chains: usize,
    control: Control,
) -> PyResult<Bound<'py, PyDict>> {
    let (prior, likelihood, mut sampling) =
        (plan.prior()?, plan.likelihood()?, Sampling::default());
    (sampling.draws, sampling.tune, sampling.seed) = (plan.draws, plan.tune, plan.seed);
    (sampling.first_chain, sampling.chains) = (first, chains);
    sampling.target_accept = plan.target_accept;
    let found = if let Ok(quantile) = fit.cast::<Quantile>() {
        let fit = quantile.get().0.clone();
        run(py, control, |control| {
            fit.with_control(&control).posterior(&prior, &likelihood, &sampling)
        })?
    } else {
        let fit = fit.cast::<Fit>()?.get();
        fit.run(py, control, |fit| fit.posterior(&prior, &likelihood, &sampling))?
    };
    let fields = PyDict::new(py);
    fields.set_item("draws", found.draws.into_pyarray(py))?;
    fields.set_item("diverging", found.diverging.into_pyarray(py))?;
    fields.set_item("steps", found.steps.into_pyarray(py))?;
    fields.set_item("step_sizes", found.step_sizes.into_pyarray(py))?;
    fields.set_item("failures", found.failures)?;
    fields.set_item("default_prior", found.default_prior)?;
    fields.set_item("limits", found.limits)?;
    Ok(fields)
}

/// For each parameter: the mean, sd, three quantiles, mcse, bulk and tail ESS, and R-hat.
#[pyfunction]
pub fn diagnose(py: Python, draws: PyReadonlyArray3<f64>, alpha: f64) -> PyResult<Vec<[f64; 9]>> {
    let draws = draws.as_array();
    let row = |draws| {
        let d = bayes::diagnose(draws, alpha)?;
        let [lower, median, upper] = d.quantiles;
        Ok([d.mean, d.sd, lower, median, upper, d.mcse, d.ess_bulk, d.ess_tail, d.r_hat])
    };
    run(py, None, |_| draws.axis_iter(ndarray::Axis(2)).map(row).collect())
}
