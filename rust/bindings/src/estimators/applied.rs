//! Comparisons of groups, absorbed effects, quantile regressions and margins.

use std::collections::BTreeMap;

use elrs::{
    Comparison, Counterfactual, Effect, GroupContrast, GroupStatistic, Margin, Margins, Options,
    QuantileRegression,
};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use super::models::{Inputs, family_and_link};
use crate::{
    errors::{InputError, exception},
    fit::{Fit, as_kind},
    results::Numbers,
    run::PyControl,
    settings::{Settings, Vector, choose},
};

type Labels<'py> = PyReadonlyArray1<'py, usize>;

fn slices<'a>(all: &'a [Labels]) -> PyResult<Vec<&'a [usize]>> {
    all.iter().map(|labels| Ok(labels.as_slice()?)).collect()
}

/// A comparison's arguments, from a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Groups<'py> {
    y: Vector<'py>,
    denominators: Option<Vector<'py>>,
    groups: Labels<'py>,
    /// A name, or a probability.
    statistic: Bound<'py, PyAny>,
    contrast: String,
    names: Vec<String>,
}

/// The fields of the crate's `Compared`.
#[derive(IntoPyObject)]
pub struct Compared<'py> {
    fit: Fit,
    estimates: Numbers<'py>,
    sizes: Numbers<'py>,
    flat: Vec<usize>,
    counts: Option<Vec<[f64; 2]>>,
}

#[pyfunction]
pub fn compare<'py>(py: Python<'py>, given: Groups, settings: Settings) -> PyResult<Compared<'py>> {
    use {GroupContrast::*, GroupStatistic::*};
    let statistic = match given.statistic.extract::<&str>() {
        Ok(name) => {
            choose("statistic", name, &[("mean", Mean), ("sd", Sd), ("median", Quantile(0.5))])?
        }
        Err(_) => Quantile(given.statistic.extract()?),
    };
    let contrast = choose(
        "contrast",
        &given.contrast,
        &[("difference", Difference), ("ratio", Ratio), ("each", Each)],
    )?;
    let mut comparison =
        Comparison::new(given.y.as_array(), given.groups.as_slice()?).map_err(exception)?;
    if let Some(denominators) = &given.denominators {
        comparison = comparison.per(denominators.as_array()).map_err(exception)?;
    }
    let comparison = comparison.statistic(statistic).contrast(contrast).names(given.names);
    let elrs::Compared { fit, estimates, sizes, flat, counts, .. } =
        settings.run(py, |options| comparison.fit(options))?;
    Ok(Compared {
        fit: Fit(fit),
        estimates: estimates.into_pyarray(py),
        sizes: sizes.into_pyarray(py),
        flat,
        counts,
    })
}

#[pyfunction]
pub fn informative_rows<'py>(
    py: Python<'py>,
    effects: Vec<Labels>,
    counts: Option<Vector>,
    settings: Settings,
) -> PyResult<Bound<'py, PyArray1<bool>>> {
    let (effects, counts) = (slices(&effects)?, counts.as_ref().map(|counts| counts.as_array()));
    let find = |options: &Options| elrs::informative_rows(&effects, counts, options);
    Ok(settings.run(py, find)?.into_pyarray(py))
}

#[pyfunction]
pub fn absorbed(
    py: Python,
    inputs: Inputs,
    effects: Vec<Labels>,
    settings: Settings,
) -> PyResult<Fit> {
    let (build, effects) = (inputs.builder()?, slices(&effects)?);
    settings.run(py, |options| build(&options.control)?.absorb(&effects)?.fit(options)).map(Fit::of)
}

#[pyfunction]
pub fn fixed_effects<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Vec<Numbers<'py>>> {
    let found =
        fit.run(py, None, |fit| as_kind::<elrs::Fit>(fit, "fixed_effects")?.fixed_effects())?;
    Ok(found.into_iter().map(|levels| levels.into_pyarray(py)).collect())
}

#[pyfunction]
pub fn log_exposure<'py>(
    py: Python<'py>,
    exposure: Vector,
    family: &str,
    link: Option<&str>,
) -> PyResult<Numbers<'py>> {
    let (family, link) = family_and_link(family, link)?;
    let logs = elrs::internal::log_exposure(exposure.as_array(), link.unwrap_or(family.links()[0]));
    Ok(logs.map_err(exception)?.into_pyarray(py))
}

#[pyfunction]
pub fn negative_binomial_shape(fit: &Fit) -> Option<f64> {
    as_kind::<elrs::Fit>(&*fit.0, "shape").ok()?.shape()
}

#[pyfunction]
pub fn quantreg(
    py: Python,
    inputs: Inputs,
    q: f64,
    bandwidth: Option<f64>,
    settings: Settings,
) -> PyResult<Fit> {
    let build = inputs.builder()?;
    settings
        .run(py, |options| Ok(build(&options.control)?.quantile(q, bandwidth, options)?.smoothed))
        .map(Fit::of)
}

/// What a quantile regression has beside its smoothed fit.
#[derive(IntoPyObject)]
pub struct Exact<'py> {
    params: Numbers<'py>,
    bandwidth: f64,
}

/// The estimates at the least check loss, if this is a quantile regression or its margins.
#[pyfunction]
pub fn exact_quantile<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Option<Exact<'py>>> {
    let margins = as_kind::<Margins>(&*fit.0, "").ok();
    let regression = margins.map(Margins::regression).or(as_kind(&*fit.0, "").ok());
    let Some(QuantileRegression { params, bandwidth, .. }) =
        regression.and_then(QuantileRegression::of)
    else {
        return Ok(None);
    };
    let params = margins.map_or(Ok(params.clone()), |margins| margins.at_coefficients(&params));
    Ok(Some(Exact { params: params.map_err(exception)?.into_pyarray(py), bandwidth }))
}

/// A margin, from a dict. Each design maps a column's position to its values.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Stated<'py> {
    kind: String,
    designs: Vec<BTreeMap<usize, Vector<'py>>>,
    rows: Option<PyReadonlyArray1<'py, bool>>,
}

impl Stated<'_> {
    fn margin(&self) -> PyResult<Margin> {
        let design = |at: usize| {
            let columns = self.designs.get(at).into_iter().flatten();
            columns.fold(Counterfactual::default(), |design, (j, values)| {
                design.with(*j, values.as_array())
            })
        };
        let margin = Margin::new(match self.kind.as_str() {
            "mean" => Effect::Mean(design(0)),
            "slope" => Effect::Slope(design(0), design(1)),
            "difference" => Effect::Difference(design(0), design(1)),
            "ratio" => Effect::Ratio(design(0), design(1)),
            _ => return Err(InputError::new_err("a margin's description is malformed")),
        });
        Ok(match &self.rows {
            Some(rows) => margin.within(rows.as_slice()?),
            None => margin,
        })
    }
}

#[pyfunction]
pub fn margins(py: Python, fit: &Fit, stated: Vec<Stated>, control: PyControl) -> PyResult<Fit> {
    let margins = stated.iter().map(Stated::margin).collect::<PyResult<Vec<_>>>()?;
    fit.run(py, control, |fit| as_kind::<elrs::Fit>(fit, "margins")?.margins(&margins)).map(Fit::of)
}
