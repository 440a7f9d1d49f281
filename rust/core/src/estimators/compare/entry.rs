//! Fitting a comparison: the checks, and the choice between one model and a sum of groups.

use std::{collections::BTreeMap, ops::Deref};

use ndarray::Array1;

use super::{
    Comparison, GroupContrast, GroupStatistic, curve::Curve, separate::Separate, stacked::Stacked,
    steps::Steps, sum::Curves,
};
use crate::{
    Method, Options, Verbs,
    error::{Result, input, require},
    fit::estimate,
    linalg::Vector,
    observe::{Scheme, Weights},
};

/// A fitted comparison. It has the [`Verbs`] that have a meaning for it.
#[non_exhaustive]
pub struct Compared {
    /// The fit, whose parameters are the contrasts.
    pub fit: Box<dyn Verbs>,
    /// Each group's statistic.
    pub estimates: Array1<f64>,
    /// Each group's rows, with their counts.
    pub sizes: Array1<f64>,
    /// The groups with no spread, which may put mass on the other groups' values.
    pub flat: Vec<usize>,
    /// For proportions of independent rows, each group's failures and successes.
    pub counts: Option<Vec<[f64; 2]>>,
}

impl Deref for Compared {
    type Target = dyn Verbs;

    fn deref(&self) -> &Self::Target {
        &*self.fit
    }
}

impl std::fmt::Debug for Compared {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Compared").field("estimates", &self.estimates).finish_non_exhaustive()
    }
}

/// A response, its denominator and its weight.
type Observation = [f64; 3];

impl Comparison {
    /// Estimates the groups' statistics and their contrasts.
    pub fn fit(&self, options: &Options) -> Result<Compared> {
        require!(
            options.drop_moments.is_empty(),
            "a comparison needs every group's moment; to leave a group out, leave out its rows"
        );
        require!(
            self.denominators.is_none() || self.statistic == GroupStatistic::Mean,
            "a ratio of totals is compared by statistic='mean'; write I(a / b) for the rows' own ratios"
        );
        let sizes = self.sizes(&options.row_weights(self.y.len())?);
        self.check_sizes(&sizes, "row")?;
        let options = &self.own_weights(options)?;
        let weights = options.row_weights(self.y.len())?;
        let (scheme, counts) = (self.scheme(&weights, options)?, self.counts(&weights, options));
        let observations = scheme.as_ref().map(|scheme| self.observation_counts(scheme));
        observations.iter().try_for_each(|own| self.check_sizes(own, "cluster"))?;
        let mut flat = Vec::new();
        let (estimates, curves) = match self.statistic {
            GroupStatistic::Quantile(q) => {
                require!(
                    scheme.is_some(),
                    "quantiles are compared only between independent groups, and here the clusters or the sampling scheme join them; use quantreg"
                );
                let steps = Steps::of_groups(self, q, &weights, options)?;
                (steps.iter().map(|own| own.estimate).collect(), Some(Curves::Steps(steps)))
            }
            GroupStatistic::Sd => (self.spreads(&weights)?, None),
            GroupStatistic::Mean => {
                let means = self.means(&weights)?;
                flat = self.flat_groups(&means, &weights, scheme.as_ref());
                let unbounded = self.contrast == GroupContrast::Ratio && means[0] == 0.0;
                let curves = (!flat.is_empty() || unbounded)
                    .then(|| self.curves(&means, &flat, scheme.as_ref(), counts.is_some(), options))
                    .transpose()?;
                (means, curves)
            }
        };
        if let Some(group) = estimates.iter().position(|value| *value < 0.0) {
            require!(
                self.contrast != GroupContrast::Ratio,
                "a ratio needs estimates that are not negative, but that of {} is {}; use contrast='difference'",
                self.name(group),
                estimates[group]
            );
        }
        let fit: Box<dyn Verbs> = match (curves, observations) {
            (Some(curves), Some(sizes)) => Box::new(Separate::new(
                self.clone(),
                curves,
                (sizes, counts.clone()),
                &options.control,
            )),
            _ => Box::new(estimate(Stacked::prepare(self.clone(), options)?.0, options)?),
        };
        Ok(Compared { fit, estimates, sizes, flat, counts })
    }

    fn check_sizes(&self, sizes: &Vector, unit: &str) -> Result<()> {
        let Some(group) = sizes.iter().position(|size| *size <= 1.0) else { return Ok(()) };
        Err(input!(
            "{} has {} {unit}, which shows nothing of its spread; merge it with another group, or leave it out",
            self.name(group),
            if sizes[group] > 0.0 { "only one" } else { "no" }
        ))
    }

    /// Each group's number of independent observations.
    fn observation_counts(&self, scheme: &Scheme) -> Vector {
        if scheme.keeps_rows() {
            return self.sizes(&scheme.rows);
        }
        self.observations(&scheme.rows, Some(scheme)).iter().map(|own| own.len() as f64).collect()
    }

    /// Each group's rows that have weight or, if the groups have clusters of their own, their sums.
    fn observations(&self, weights: &Weights, scheme: Option<&Scheme>) -> Vec<Vec<Observation>> {
        let mut found = vec![Vec::new(); self.count];
        let clusters = scheme.and_then(Scheme::groups);
        let mut sums =
            vec![(0, [0.0, 0.0, 1.0]); clusters.and(scheme).map_or(0, |own| own.weights.rows)];
        for row in (0..weights.rows).filter(|row| weights.weight(*row) > 0.0) {
            let (y, x, weight) = (self.y[row], self.denominator(row), weights.weight(row));
            match clusters {
                None => found[self.labels[row]].push([y, x, weight]),
                Some(clusters) => {
                    let (group, [total, base, _]) = &mut sums[clusters[row]];
                    (*group, *total, *base) =
                        (self.labels[row], *total + weight * y, *base + weight * x);
                }
            }
        }
        sums.into_iter().for_each(|(group, sum)| found[group].push(sum));
        found
    }

    /// The groups whose every observation has the group's mean, but for rounding.
    fn flat_groups(
        &self,
        means: &Vector,
        weights: &Weights,
        scheme: Option<&Scheme>,
    ) -> Vec<usize> {
        let is_flat = |(own, mean): (&Vec<Observation>, &f64)| {
            own.iter().all(|[y, x, _]| (y - mean * x).abs() <= 1e-14 * y.abs())
        };
        let observations = self.observations(weights, scheme);
        (0..self.count).filter(|&j| is_flat((&observations[j], &means[j]))).collect()
    }

    fn curves(
        &self,
        means: &Vector,
        flat: &[usize],
        scheme: Option<&Scheme>,
        is_binary: bool,
        options: &Options,
    ) -> Result<Curves> {
        let trouble = flat.first().map_or_else(
            || format!("the estimate of {} is 0", self.name(0)),
            |group| format!("{} has no spread", self.name(*group)),
        );
        require!(
            scheme.is_some(),
            "{trouble}, which can be allowed for only if the groups are independent, and here the clusters or the sampling scheme join them; merge it with another group, or leave it out"
        );
        require!(
            is_binary || flat.len() < self.count,
            "no group has any spread, so there is no variation to base a test or an interval on"
        );
        require!(
            matches!(options.method, Method::El),
            "{trouble}, which only empirical likelihood can allow for; use method='el'"
        );
        let weights = options.row_weights(self.y.len())?;
        let merged: Vec<_> = self.observations(&weights, scheme).into_iter().map(merged).collect();
        let curve = |group: usize| {
            let others = merged.iter().enumerate().filter(|(other, _)| *other != group);
            let bounds = match flat.contains(&group) {
                false => Vec::new(),
                true if is_binary => vec![[0.0, 1.0, 0.0], [1.0, 1.0, 0.0]],
                true => others.flat_map(|(_, rows)| rows.iter().copied()).collect(),
            };
            Curve::new(means[group], merged[group].clone(), bounds)
        };
        Ok(Curves::Smooth((0..self.count).map(curve).collect()))
    }
}

/// The observations with equal ones as one, of their total weight.
fn merged(observations: Vec<Observation>) -> Vec<Observation> {
    let mut weights = BTreeMap::new();
    for [y, x, weight] in observations {
        *weights.entry([y, x].map(f64::to_bits)).or_insert(0.0) += weight;
    }
    weights
        .into_iter()
        .map(|([y, x], weight)| [f64::from_bits(y), f64::from_bits(x), weight])
        .collect()
}
