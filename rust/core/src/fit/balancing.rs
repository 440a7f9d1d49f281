//! Finding balancing weights, or the columns that put them out of reach.

use std::sync::Arc;

use ndarray::{Axis, aview1};

use crate::{
    Balance, Control, Error, Options, Reweighting, Status,
    error::{Result, input, require},
    linalg::Matrix,
    observe::{Aim, Link, Solved},
    rows::{Mixed, Source},
    solve::{Inner, point},
};

/// The rows, over all solves, that the search for the fewest columns at fault may visit.
const MOST_ROWS: usize = 20_000_000;
const MOST_SOLVES: usize = 2_000;
/// Linear weights whose sum is this small a share of the weights before have cancelled.
const CANCELLED: f64 = 1e-9;

/// One group to move to the means `center`. Its weights are zero in the other rows.
struct Group<'a> {
    balance: &'a Balance,
    center: &'a [f64],
    weights: Vec<f64>,
    control: &'a Control,
}

impl Group<'_> {
    /// Whether a column has rows with weight below its target, at it, and above it.
    fn sides(&self, j: usize, weights: &[f64]) -> [bool; 3] {
        let mut seen = [false; 3];
        for (value, _) in self.balance.x.column(j).iter().zip(weights).filter(|own| *own.1 > 0.0) {
            seen[usize::from(*value >= self.center[j]) + usize::from(*value > self.center[j])] =
                true;
            if seen[0] && seen[2] {
                break;
            }
        }
        seen
    }

    /// Weights, up to a factor, that give these columns their means; `None` if none do.
    fn solve(&self, columns: &[usize]) -> Result<Option<Vec<f64>>> {
        let (x, mut weights) = (&*self.balance.x, self.weights.clone());
        // A target at the end of a column's range leaves only the rows that are at it.
        let at_end = |j: &&usize, weights: &[f64]| {
            matches!(self.sides(**j, weights), [true, true, false] | [false, true, true])
        };
        while let Some(j) = columns.iter().find(|j| at_end(j, &weights)) {
            let rows = weights.iter_mut().zip(x.column(*j));
            rows.for_each(|(weight, value)| *weight *= f64::from(*value == self.center[*j]));
        }
        let total: f64 = weights.iter().sum();
        let rows = weights.iter().filter(|weight| **weight > 0.0).count() as f64;
        weights.iter_mut().for_each(|weight| *weight *= rows / total);
        let chosen =
            (columns.len() < x.width()).then(|| Matrix::eye(x.width()).select(Axis(1), columns));
        let g = Mixed { center: Some(self.center), ..Mixed::new(x, chosen.as_ref()) };
        let given = point::Rows { g: &g, weights: Some(&weights), total: rows };
        let (criterion, mut scores) =
            (self.balance.link.method().criterion()?, vec![0.0; x.rows()]);
        let solved = point::solve(
            given,
            &criterion,
            self.control,
            &mut Inner::default(),
            None,
            Some(&mut scores),
        )?;
        let solved = solved.ok_or_else(|| input!("the columns to balance must be finite"))?;
        require!(
            solved.status != Status::NotConverged
                || solved.iterations < self.control.max_inner_iterations,
            "the weights were not found in {} iterations; raise max_inner_iterations, or balance fewer columns",
            solved.iterations
        );
        Ok((solved.status == Status::Converged && solved.mass > CANCELLED * rows).then_some(scores))
    }

    /// Whether no weights give a column its mean, whatever the others.
    fn fails_alone(&self, j: usize) -> Result<bool> {
        Ok(match self.sides(j, &self.weights) {
            [true, _, true] | [_, true, _] => false,
            _ => self.balance.link != Link::Linear || self.solve(&[j])?.is_none(),
        })
    }

    /// As few columns as can be found that fail together, given that all do.
    fn at_fault(&self) -> Result<Vec<usize>> {
        let width = self.balance.x.width();
        let mut fewest: Vec<usize> = (0..width).collect();
        for j in (0..width).rev() {
            let rest: Vec<usize> = fewest.iter().copied().filter(|own| *own != j).collect();
            if rest.len() > 1 && self.solve(&rest)?.is_none() {
                fewest = rest;
            }
        }
        // No column of that set can be spared, but another set may be smaller.
        let mut allowed = (MOST_ROWS / self.weights.len()).min(MOST_SOLVES);
        let mut sets: Vec<Vec<usize>> = (0..width).map(|j| vec![j]).collect();
        for _ in 2..fewest.len() {
            let grown = |set: &Vec<usize>| {
                (set[set.len() - 1] + 1..width)
                    .map(|j| [&set[..], &[j]].concat())
                    .collect::<Vec<_>>()
            };
            sets = sets.iter().flat_map(grown).take(allowed).collect();
            allowed -= sets.len();
            for set in &sets {
                if self.solve(set)?.is_none() {
                    return Ok(set.clone());
                }
            }
        }
        Ok(fewest)
    }
}

impl Balance {
    /// Finds the weights. They start from those of `options`: its design's, or its `weights`.
    ///
    /// Targets that no weights reach give [`Error::OutOfReach`]. A model that is fitted with the
    /// result takes the same design, and no `weights`, which the result now holds.
    pub fn solve(&self, options: &Options) -> Result<Reweighting> {
        require!(
            options.freq_weights.is_none()
                && options.clusters.is_none()
                && options.smooth.is_none(),
            "balancing takes weights or a design, but no freq_weights, clusters or smooth; give clusters as a design's psu"
        );
        self.under(self.base(options)?, false, &options.control)
    }

    /// Takes the targets as the population's known means, for a model with these same options.
    ///
    /// With a design, they calibrate its weights. Without one, they are further moments (Qin and
    /// Lawless, 1994).
    pub fn known(&self, options: &Options) -> Result<Reweighting> {
        require!(matches!(*self.aim, Aim::Targets(_)), "known means must be given as targets");
        let appended = options.design.is_none();
        let link = if appended { Link::Reciprocal } else { self.link };
        Self { link, ..self.clone() }.under(self.base(options)?, appended, &options.control)
    }

    fn base(&self, options: &Options) -> Result<Vec<f64>> {
        let rows = self.x.rows();
        let plain = Options { domain: None, reweighting: None, ..options.clone() };
        let checked = plain.row_weights(rows)?;
        Ok(match (&options.design, &options.weights, &options.freq_weights) {
            (Some(design), ..) => design.weights.to_vec(),
            (None, Some(weights), None) => weights.to_vec(),
            _ => (0..rows).map(|row| checked.weight(row)).collect(),
        })
    }

    /// The means to reach. That of a constant column is exact.
    fn center(&self, focal: &[f64]) -> Vec<f64> {
        if let Aim::Targets(means) = &*self.aim {
            return means.clone();
        }
        let total: f64 = focal.iter().sum();
        let mean = |j: usize| {
            let mut present =
                self.x.column(j).iter().zip(focal).filter(|own| *own.1 > 0.0).map(|own| own.0);
            let first = present.next().filter(|first| present.all(|value| value == *first));
            first.copied().unwrap_or_else(|| aview1(self.x.column(j)).dot(&aview1(focal)) / total)
        };
        (0..self.x.width()).map(mean).collect()
    }

    fn out_of_reach(&self, columns: Vec<usize>, alone: bool, group: Option<bool>) -> Error {
        let name = |j: &usize| self.names.get(*j).cloned().unwrap_or_else(|| format!("column {j}"));
        let covariates: Vec<String> = columns.iter().map(name).collect();
        let listed =
            covariates.iter().map(|name| format!("'{name}'")).collect::<Vec<_>>().join(", ");
        let rows = group
            .map_or("the sample", |treated| ["the controls", "the treated"][usize::from(treated)]);
        let cause = if alone {
            format!("the target of {listed} lies outside the values of {rows}")
        } else {
            format!("no weights on {rows} give {listed} their targets together")
        };
        let fix = if group.is_some() {
            "drop or coarsen a covariate, leave out rows that have no counterpart, or choose another estimand"
        } else {
            "check the targets and their units, or merge levels"
        };
        Error::OutOfReach {
            message: format!("the means are out of reach: {cause}; {fix}"),
            covariates,
        }
    }

    /// The weights that start from `base`.
    pub(crate) fn under(
        &self,
        mut base: Vec<f64>,
        appended: bool,
        control: &Control,
    ) -> Result<Reweighting> {
        let included = self.included.as_deref().unwrap_or_default();
        base.iter_mut()
            .zip(included)
            .for_each(|(weight, included)| *weight *= f64::from(*included));
        let focal = self.aim.within(self.aim.focal(), &base);
        let (center, total) = (self.center(&focal), focal.iter().sum::<f64>());
        let mut factors: Vec<f64> = focal.iter().map(|weight| f64::from(*weight > 0.0)).collect();
        let all: Vec<usize> = (0..self.x.width()).collect();
        let group = |which| Group {
            balance: self,
            center: &center,
            weights: self.aim.within(which, &base),
            control,
        };
        let groups: Vec<_> =
            self.aim.moved().into_iter().map(|which| (which, group(which))).collect();
        let (mut alone, mut whose) = (Vec::new(), None);
        for (which, group) in &groups {
            require!(
                total > 0.0 && group.weights.iter().any(|weight| *weight > 0.0),
                "one of the groups has no row with any weight; check the treatment"
            );
            for j in &all {
                if !alone.contains(j) && group.fails_alone(*j)? {
                    whose = whose.or(*which);
                    alone.push(*j);
                }
            }
        }
        if !alone.is_empty() {
            alone.sort_unstable();
            return Err(self.out_of_reach(alone, true, whose));
        }
        for (which, group) in &groups {
            let Some(scores) = group.solve(&all)? else {
                return Err(self.out_of_reach(group.at_fault()?, false, *which));
            };
            let scale = total / scores.iter().sum::<f64>();
            for ((factor, score), weight) in factors.iter_mut().zip(scores).zip(&group.weights) {
                *factor = if *weight > 0.0 { scale * score / weight } else { *factor };
            }
        }
        drop(groups);
        Ok(Reweighting {
            balance: self.clone(),
            solved: Arc::new(Solved { base, factors, center }),
            appended,
            first_order: false,
        })
    }
}
