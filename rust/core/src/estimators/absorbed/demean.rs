//! Least squares on the effects' dummies, which are never formed.
//!
//! The effect with most levels is eliminated exactly, as its dummies do not overlap. What that
//! leaves of the others' normal equations is solved by conjugate gradients.

use std::sync::{Mutex, PoisonError};

use super::effects::{Census, Effect};
use crate::{
    Control,
    error::{Result, input},
    linalg::{dot, norm},
    rows::{Table, threads},
};

/// A column's error, as a share of its size, when it is solved as closely as rounding allows.
pub(super) const EXACT: f64 = 1e-12;

/// The coefficients of every level, one effect after another.
pub(super) type Levels = Vec<f64>;

/// The effects, arranged for sweeps through the levels of the largest.
pub(super) struct Layout<'a> {
    pub largest: &'a Effect,
    /// The place of the largest's first level in [`Levels`], and the length of those.
    pub first: usize,
    pub size: usize,
    /// The other effects, with the places of their first levels.
    others: Vec<(&'a Effect, usize)>,
    /// The rows in the order of the largest's levels, and where each level starts.
    order: Vec<u32>,
    bounds: Vec<usize>,
    /// For each other effect, the places of its levels in that order.
    sorted: Vec<Vec<u32>>,
}

impl<'a> Layout<'a> {
    pub fn new(effects: &'a [Effect], census: &Census) -> Self {
        let place = |j: usize| effects[..j].iter().map(|effect| effect.count).sum::<usize>();
        let largest = &effects[census.active[0]];
        let others: Vec<_> = census.active[1..].iter().map(|&j| (&effects[j], place(j))).collect();
        let (mut order, mut bounds) = (Vec::new(), vec![0; largest.count + 1]);
        if !others.is_empty() {
            largest.labels.iter().for_each(|level| bounds[*level as usize + 1] += 1);
            (0..largest.count).for_each(|level| bounds[level + 1] += bounds[level]);
            let mut next = bounds.clone();
            order = vec![0; largest.labels.len()];
            for (row, level) in largest.labels.iter().enumerate() {
                order[next[*level as usize]] = row as u32;
                next[*level as usize] += 1;
            }
        }
        let places = |(effect, first): &(&Effect, usize)| {
            order.iter().map(|row| effect.labels[*row as usize] + *first as u32).collect()
        };
        let sorted = others.iter().map(places).collect();
        Self {
            largest,
            first: place(census.active[0]),
            size: place(effects.len()),
            others,
            order,
            bounds,
            sorted,
        }
    }
}

/// The projection under one set of row weights.
pub(super) struct Projection<'a> {
    layout: &'a Layout<'a>,
    weights: Option<&'a [f64]>,
    sorted: Option<Vec<f64>>,
    /// The reciprocal of each level's weight, or 0 if it has none.
    shares: Levels,
}

impl<'a> Projection<'a> {
    pub fn new(layout: &'a Layout, weights: Option<&'a [f64]>) -> Self {
        let sorted = weights.map(|all| layout.order.iter().map(|row| all[*row as usize]).collect());
        let mut shares = vec![0.0; layout.size];
        for &(effect, first) in layout.others.iter().chain(&[(layout.largest, layout.first)]) {
            let totals = effect.totals(|row| weights.map_or(1.0, |all| all[row]));
            for (share, total) in shares[first..].iter_mut().zip(totals) {
                *share = if total.is_normal() { total.recip() } else { 0.0 };
            }
        }
        Self { layout, weights, sorted, shares }
    }

    #[inline]
    fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |all| all[row])
    }

    /// Adds to `out` what the other effects' coefficients `p` give their normal equations once the
    /// largest is eliminated, and writes the means that this takes from the largest's levels.
    fn apply(&self, p: &[f64], out: &mut [f64], means: &mut [f64]) {
        let Layout { bounds, sorted, first, .. } = self.layout;
        let mut fitted = Vec::new();
        for ((ends, share), mean) in bounds.windows(2).zip(&self.shares[*first..]).zip(means) {
            let rows = ends[0]..ends[1];
            fitted.clear();
            fitted.extend(sorted[0][rows.clone()].iter().map(|place| p[*place as usize]));
            for places in &sorted[1..] {
                fitted
                    .iter_mut()
                    .zip(&places[rows.clone()])
                    .for_each(|(sum, place)| *sum += p[*place as usize]);
            }
            let weights = self.sorted.as_ref().map(|all| &all[rows.clone()]);
            *mean = share * weights.map_or_else(|| fitted.iter().sum(), |own| dot(own, &fitted));
            fitted.iter_mut().for_each(|value| *value -= *mean);
            fitted
                .iter_mut()
                .zip(weights.unwrap_or_default())
                .for_each(|(value, weight)| *value *= weight);
            for places in sorted {
                places[rows.clone()]
                    .iter()
                    .zip(&fitted)
                    .for_each(|(place, value)| out[*place as usize] += value);
            }
        }
    }

    /// Replaces a column by its residuals, and adds the coefficients that it loses to `taken`.
    fn demean(
        &self,
        column: &mut [f64],
        taken: &mut Levels,
        tolerance: f64,
        control: &Control,
    ) -> Result<()> {
        let Layout { largest, first, size, others, .. } = self.layout;
        let mut means = largest.totals(|row| self.weight(row) * column[row]);
        means.iter_mut().zip(&self.shares[*first..]).for_each(|(mean, share)| *mean *= share);
        taken[*first..].iter_mut().zip(&means).for_each(|(taken, mean)| *taken += mean);
        column.iter_mut().zip(&largest.labels).for_each(|(x, level)| *x -= means[*level as usize]);
        let scale = norm(&*column);
        if others.is_empty() || !scale.is_normal() {
            return Ok(());
        }
        let (mut residual, mut squares, unit) = (vec![0.0; *size], 0.0, scale.recip());
        for (index, (effect, first)) in others.iter().enumerate() {
            for (row, (level, x)) in effect.labels.iter().zip(&*column).enumerate() {
                let term = self.weight(row) * x * unit;
                residual[first + *level as usize] += term;
                squares += if index == 0 { term * x * unit } else { 0.0 };
            }
        }
        let (solution, means) = self.solve(residual, tolerance * tolerance * squares, control)?;
        let mut found = solution;
        found[*first..].iter_mut().zip(&means).for_each(|(found, mean)| *found = -mean);
        found.iter_mut().for_each(|found| *found *= scale);
        taken.iter_mut().zip(&found).for_each(|(taken, found)| *taken += found);
        for (effect, first) in others.iter().chain(&[(*largest, *first)]) {
            column
                .iter_mut()
                .zip(&effect.labels)
                .for_each(|(x, level)| *x -= found[first + *level as usize]);
        }
        Ok(())
    }

    /// Conjugate gradients, preconditioned by the levels' weights. It gives the others'
    /// coefficients, and their means over the largest's levels.
    fn solve(
        &self,
        mut residual: Levels,
        enough: f64,
        control: &Control,
    ) -> Result<(Levels, Vec<f64>)> {
        let (size, count) = (self.layout.size, self.layout.largest.count);
        let (mut solution, mut direction, mut product) =
            (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
        let (mut means, mut moved, mut last) = (vec![0.0; count], vec![0.0; count], f64::INFINITY);
        for _ in 0..1_000 + 10 * (size - count) {
            control.poll()?;
            let left: f64 = residual.iter().zip(&self.shares).map(|(r, share)| r * r * share).sum();
            if left <= enough {
                return Ok((solution, means));
            }
            for (p, (r, share)) in direction.iter_mut().zip(residual.iter().zip(&self.shares)) {
                *p = r * share + *p * (left / last);
            }
            product.fill(0.0);
            self.apply(&direction, &mut product, &mut moved);
            // Only rounding is left once the direction is one that the effects share.
            let curvature = dot(&direction, &product);
            if curvature <= 1e-14 * left {
                return Ok((solution, means));
            }
            let length = left / curvature;
            for (sums, terms, sign) in [
                (&mut solution, &direction, 1.0),
                (&mut means, &moved, 1.0),
                (&mut residual, &product, -1.0),
            ] {
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += sign * length * term);
            }
            last = left;
        }
        Err(input!(
            "the effects could not be absorbed, as too few rows link their levels; merge levels, or absorb fewer effects"
        ))
    }

    /// Demeans columns in parallel, each with the record of what has been taken from it.
    pub fn demean_all<'c>(
        &self,
        columns: impl Iterator<Item = (&'c mut [f64], &'c mut Levels)>,
        tolerance: f64,
        control: &Control,
    ) -> Result<()> {
        let columns: Vec<_> = columns.map(Mutex::new).collect();
        let worthwhile = self.layout.largest.labels.len() > 10_000;
        let demean = |index: usize| {
            let (column, taken) =
                &mut *columns[index].lock().unwrap_or_else(PoisonError::into_inner);
            self.demean(column, taken, tolerance, control)
        };
        threads::map_quietly(control, columns.len(), worthwhile, demean).map(drop)
    }
}

/// Columns from which effects have been taken, with the coefficients of what was.
pub(super) struct Demeaned {
    pub table: Table,
    pub taken: Vec<Levels>,
}

impl Demeaned {
    pub fn parts(&mut self) -> impl Iterator<Item = (&mut [f64], &mut Levels)> {
        self.table.columns_mut().zip(&mut self.taken)
    }
}
