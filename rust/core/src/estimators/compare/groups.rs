//! What is to be compared, and each group's rows.

use std::sync::Arc;

use ndarray::{Array1, ArrayView1, Axis};

use crate::{
    Options,
    error::{Result, input, require},
    linalg::{Vector, all_finite},
    model::{check_width, not_finite},
    observe::{Scheme, Weights},
};

/// What each group is described by.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum GroupStatistic {
    /// The mean: a proportion if the response is 0 or 1, and with denominators a ratio of totals.
    #[default]
    Mean,
    /// The standard deviation, dividing by `n`.
    Sd,
    /// The quantile at this probability.
    Quantile(f64),
}

/// The parameters of a comparison.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GroupContrast {
    /// Each later group's statistic less the first's.
    #[default]
    Difference,
    /// Each later group's statistic over the first's.
    Ratio,
    /// Every group's own statistic.
    Each,
}

/// Groups to be compared, with no assumption that their spreads or shapes are alike.
///
/// ```
/// use elrs::{Calibration, Comparison, Hypothesis, Options};
/// let y = elrs::ndarray::array![1.2, 0.4, 3.1, 0.9, 2.2, 2.5, 4.0, 1.9, 3.3, 5.1];
/// let fit = Comparison::new(y.view(), &[0, 0, 0, 0, 0, 1, 1, 1, 1, 1])?.fit(&Options::default())?;
/// assert!((fit.params()[0] - 1.8).abs() < 1e-12);
/// assert!(fit.test(&Hypothesis::param(0, 0.0), &Calibration::ChiSquare)?.pvalue() < 0.05);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Comparison {
    pub(super) y: Arc<[f64]>,
    pub(super) denominators: Option<Arc<[f64]>>,
    pub(super) labels: Arc<[usize]>,
    pub(super) count: usize,
    pub(super) statistic: GroupStatistic,
    pub(super) contrast: GroupContrast,
    names: Vec<String>,
}

fn copied(name: &str, values: ArrayView1<f64>, rows: usize) -> Result<Arc<[f64]>> {
    require!(values.len() == rows, "{name} has {} values, but groups has {rows}", values.len());
    if !all_finite(values) {
        return Err(not_finite(name, values.insert_axis(Axis(1))));
    }
    Ok(values.iter().copied().collect())
}

impl Comparison {
    /// The means of `y` by group. Groups are numbered from 0, which is the reference.
    pub fn new(y: ArrayView1<f64>, groups: &[usize]) -> Result<Self> {
        let count = groups.iter().max().map_or(0, |last| last.saturating_add(1));
        require!(count > 1, "a comparison needs at least two groups, but there are {count}");
        check_width(count)?;
        Ok(Self {
            y: copied("y", y, groups.len())?,
            denominators: None,
            labels: groups.into(),
            count,
            statistic: GroupStatistic::Mean,
            contrast: GroupContrast::Difference,
            names: Vec::new(),
        })
    }

    /// Makes each mean the total of `y` over the total of these.
    pub fn per(self, denominators: ArrayView1<f64>) -> Result<Self> {
        if let Some(row) = denominators.iter().position(|x| *x < 0.0) {
            return Err(input!(
                "the denominator of a ratio of totals must not be negative, but is {} in row {row}",
                denominators[row]
            ));
        }
        Ok(Self {
            denominators: Some(copied("the denominator", denominators, self.y.len())?),
            ..self
        })
    }

    /// Sets what is compared.
    #[must_use]
    pub fn statistic(self, statistic: GroupStatistic) -> Self {
        Self { statistic, ..self }
    }

    /// Sets how it is compared.
    #[must_use]
    pub fn contrast(self, contrast: GroupContrast) -> Self {
        Self { contrast, ..self }
    }

    /// Names the groups in error messages.
    #[must_use]
    pub fn names(self, names: Vec<String>) -> Self {
        Self { names, ..self }
    }

    pub(super) fn name(&self, group: usize) -> String {
        self.names.get(group).map_or_else(|| format!("group {group}"), Clone::clone)
    }

    pub(super) fn denominator(&self, row: usize) -> f64 {
        self.denominators.as_ref().map_or(1.0, |all| all[row])
    }

    /// Each group's total of a term of its rows that have weight.
    pub(super) fn totals(&self, weights: &Weights, term: impl Fn(usize) -> f64) -> Vector {
        let mut totals = Vector::zeros(self.count);
        for (row, &group) in self.labels.iter().enumerate() {
            if weights.weight(row) > 0.0 {
                totals[group] += weights.weight(row) * term(row);
            }
        }
        totals
    }

    /// Each group's rows, with their counts.
    pub(super) fn sizes(&self, weights: &Weights) -> Vector {
        let mut sizes = Vector::zeros(self.count);
        self.labels.iter().enumerate().for_each(|(row, group)| sizes[*group] += weights.count(row));
        sizes
    }

    /// Each group's mean, or ratio of totals. A second round removes the first's rounding.
    pub(super) fn means(&self, weights: &Weights) -> Result<Vector> {
        let bases = self.totals(weights, |row| self.denominator(row));
        if let Some(group) = bases.iter().position(|base| *base <= 0.0) {
            return Err(input!(
                "the denominator is 0 in every row of {}, so its ratio is not defined; leave it out",
                self.name(group)
            ));
        }
        let first = self.totals(weights, |row| self.y[row]) / &bases;
        let means = self.totals(weights, |row| self.residual(row, &first)) / bases + first;
        require!(all_finite(&means), "the response holds numbers too large to sum; rescale it");
        Ok(means)
    }

    pub(super) fn residual(&self, row: usize, means: &Vector) -> f64 {
        self.y[row] - means[self.labels[row]] * self.denominator(row)
    }

    /// For proportions of independent rows, each group's failures and successes.
    pub(super) fn counts(&self, weights: &Weights, options: &Options) -> Option<Vec<[f64; 2]>> {
        let is_binary = self.statistic == GroupStatistic::Mean
            && self.denominators.is_none()
            && self.y.iter().all(|y| *y == 0.0 || *y == 1.0);
        let is_plain = |scheme: Scheme| scheme.keeps_rows();
        let rows = is_binary && self.scheme(weights, options).ok().flatten().is_some_and(is_plain);
        rows.then(|| {
            let [no, yes] =
                [0.0, 1.0].map(|y| self.totals(weights, |row| f64::from(self.y[row] == y)));
            no.into_iter().zip(yes).map(Into::into).collect()
        })
    }

    /// The sampling scheme, if it makes the groups independent of one another.
    pub(super) fn scheme(&self, weights: &Weights, options: &Options) -> Result<Option<Scheme>> {
        if options.smooth.is_some() || options.reweighting.is_some() {
            return Ok(None);
        }
        let scheme = options.scheme(weights.clone(), 1, |_| Err(input!("nothing is smoothed")))?;
        let is_nested = |clusters: &[usize]| {
            let mut owners = vec![None; scheme.weights.rows];
            (0..weights.rows).filter(|row| weights.weight(*row) > 0.0).all(|row| {
                *owners[clusters[row]].get_or_insert(self.labels[row]) == self.labels[row]
            })
        };
        let apart = scheme.keeps_rows() || scheme.groups().is_some_and(is_nested);
        Ok((apart && scheme.is_independent()).then_some(scheme))
    }

    /// The options with each group's `weights` summing to its own size, as they would if it stood
    /// alone. Sums within clusters do not depend on that scale.
    pub(super) fn own_weights(&self, options: &Options) -> Result<Options> {
        let (mut options, weights) = (options.clone(), options.row_weights(self.y.len())?);
        if options.weights.is_some() && options.clusters.is_none() && options.reweighting.is_none()
        {
            let factors = self.sizes(&weights) / self.totals(&weights, |_| 1.0);
            let own = |(row, &group): (usize, &usize)| match weights.weight(row) {
                0.0 => 0.0,
                weight => weight / weights.count(row) * factors[group],
            };
            options.weights = Some(self.labels.iter().enumerate().map(own).collect::<Array1<_>>());
        }
        Ok(options)
    }

    /// The parameters, from the groups' statistics.
    pub(super) fn contrasts(&self, values: &Vector) -> Vector {
        let later = values.iter().skip(1);
        match self.contrast {
            GroupContrast::Difference => later.map(|value| value - values[0]).collect(),
            GroupContrast::Ratio => later.map(|value| value / values[0]).collect(),
            GroupContrast::Each => values.clone(),
        }
    }
}

/// Williams's (1976) factor on the likelihood ratio of the table that these groups' failures and
/// successes make.
pub(super) fn williams(counts: &[[f64; 2]]) -> f64 {
    let outcomes = [0, 1].map(|y| counts.iter().map(|own| own[y]).sum::<f64>());
    if counts.len() < 2 || outcomes.contains(&0.0) {
        return 1.0;
    }
    let total = outcomes[0] + outcomes[1];
    let across = counts.iter().map(|own| total / (own[0] + own[1])).sum::<f64>() - 1.0;
    let along = total / outcomes[0] + total / outcomes[1] - 1.0;
    1.0 + across * along / (6.0 * total * (counts.len() - 1) as f64)
}
