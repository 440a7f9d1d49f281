//! Priors and likelihoods from their Python descriptions, and draws back.

use std::sync::Arc;

use elrs::bayes::{self, Callback, Density, Likelihood, Marginal, Prior, Sampling};
use numpy::{IntoPyArray, PyArray2, PyArray3, PyReadonlyArray3, ToPyArray};
use pyo3::prelude::*;

use super::tilted::Parts;
use crate::{
    errors::{InputError, attach, exception},
    fit::{Fit, as_kind},
    results::Numbers,
    run::{PyControl, run},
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

/// A Python `Marginal`.
#[derive(FromPyObject)]
struct Described<'py> {
    /// A name, or a log density.
    family: Bound<'py, PyAny>,
    shapes: Vec<f64>,
    location: f64,
    scale: f64,
    lower: f64,
    upper: f64,
}

impl Described<'_> {
    fn marginal(&self) -> PyResult<Marginal> {
        let Self { family, shapes, location, scale, lower, upper } = self;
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

/// The fields of the crate's `Posterior`.
#[derive(IntoPyObject)]
pub struct Chains<'py> {
    draws: Bound<'py, PyArray3<f64>>,
    diverging: Bound<'py, PyArray2<bool>>,
    steps: Bound<'py, PyArray2<u64>>,
    energy: Bound<'py, PyArray2<f64>>,
    step_sizes: Numbers<'py>,
    failures: usize,
    default_means: Vec<f64>,
    default_sds: Vec<f64>,
    lower_limits: Vec<f64>,
    upper_limits: Vec<f64>,
}

/// Runs `chains` chains from the index `first`.
#[pyfunction]
pub fn posterior<'py>(
    py: Python<'py>,
    fit: &Fit,
    plan: Plan,
    first: usize,
    chains: usize,
    control: PyControl,
) -> PyResult<Chains<'py>> {
    let (prior, likelihood, mut sampling) =
        (plan.prior()?, plan.likelihood()?, Sampling::default());
    (sampling.draws, sampling.tune, sampling.seed) = (plan.draws, plan.tune, plan.seed);
    (sampling.first_chain, sampling.chains) = (first, chains);
    sampling.target_accept = plan.target_accept;
    let found = fit.run(py, control, |fit| match as_kind::<elrs::Quantile>(fit, "posterior") {
        Ok(quantile) => quantile.posterior(&prior, &likelihood, &sampling),
        Err(_) => as_kind::<elrs::Fit>(fit, "posterior")?.posterior(&prior, &likelihood, &sampling),
    })?;
    let (default_means, default_sds) = found.default_prior.into_iter().unzip();
    let (lower_limits, upper_limits) = found.limits.into_iter().unzip();
    Ok(Chains {
        draws: found.draws.into_pyarray(py),
        diverging: found.diverging.into_pyarray(py),
        steps: found.steps.into_pyarray(py),
        energy: found.energy.into_pyarray(py),
        step_sizes: found.step_sizes.into_pyarray(py),
        failures: found.failures,
        default_means,
        default_sds,
        lower_limits,
        upper_limits,
    })
}

/// One parameter's row of a posterior's table.
#[derive(IntoPyObject)]
pub struct Diagnosis {
    mean: f64,
    sd: f64,
    lower: f64,
    median: f64,
    upper: f64,
    mcse: f64,
    ess_bulk: f64,
    ess_tail: f64,
    r_hat: f64,
}

#[pyfunction]
pub fn diagnose(py: Python, draws: PyReadonlyArray3<f64>, alpha: f64) -> PyResult<Vec<Diagnosis>> {
    let draws = draws.as_array();
    let row = |draws| {
        let bayes::Diagnostics { mean, sd, quantiles, mcse, ess_bulk, ess_tail, r_hat, .. } =
            bayes::diagnose(draws, alpha)?;
        let [lower, median, upper] = quantiles;
        Ok(Diagnosis { mean, sd, lower, median, upper, mcse, ess_bulk, ess_tail, r_hat })
    };
    run(py, None, |_| draws.axis_iter(ndarray::Axis(2)).map(row).collect())
}
