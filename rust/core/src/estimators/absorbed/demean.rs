//! Least squares on the effects' dummies, which are never formed.
//!
//! The effect with most levels is eliminated exactly, as its dummies do not overlap. What that
//! leaves of the others' normal equations is solved by conjugate gradients.

use std::sync::{Mutex, PoisonError};

use super::{crossing::Crossing, layout::Layout};
use crate::{
    Control,
    error::{Result, input},
    linalg::{dot, max_abs},
    rows::{Table, threads},
};

/// A column's error, as a share of its size, when it is solved as closely as rounding allows.
pub(super) const EXACT: f64 = 1e-12;

/// Means that are this many times what they leave of a column are taken out twice.
const LARGE: f64 = 64.0;

/// The coefficients of every level, one effect after another.
pub(super) type Levels = Vec<f64>;

/// The projection under one set of row weights.
pub(super) struct Projection<'a> {
    layout: &'a Layout<'a>,
    weights: Option<&'a [f64]>,
    crossing: Crossing<'a>,
    /// The reciprocal of each level's weight, or 0 if it has none.
    shares: Levels,
    total: f64,
}

impl<'a> Projection<'a> {
    pub fn new(layout: &'a Layout, weights: Option<&'a [f64]>) -> Self {
        let mut shares = vec![0.0; layout.size];
        for &(effect, first) in layout.others.iter().chain(&[(layout.largest, layout.first)]) {
            let totals = effect.totals(|row| weights.map_or(1.0, |all| all[row]));
            for (share, total) in shares[first..].iter_mut().zip(totals) {
                *share = if total.is_normal() { total.recip() } else { 0.0 };
            }
        }
        let total =
            weights.map_or(layout.largest.labels.len() as f64, |all| ndarray::aview1(all).sum());
        let own = &shares[layout.first..][..layout.largest.count];
        Self { layout, weights, crossing: Crossing::new(layout, weights, own), shares, total }
    }

    /// Replaces a column by its residuals, and adds the coefficients that it loses to `taken`.
    fn demean(
        &self,
        column: &mut [f64],
        taken: &mut Levels,
        weight: impl Iterator<Item = f64> + Clone,
        (tolerance, first_round, control): (f64, bool, &Control),
    ) -> Result<()> {
        let Layout { largest, first, size, others, .. } = self.layout;
        let (shares, mut means) = (&self.shares[*first..], vec![0.0; largest.count]);
        for ((level, x), weight) in largest.labels.iter().zip(&*column).zip(weight.clone()) {
            means[*level as usize] += weight * x;
        }
        means.iter_mut().zip(shares).for_each(|(mean, share)| *mean *= share);
        taken[*first..].iter_mut().zip(&means).for_each(|(taken, mean)| *taken += mean);
        let rows = column.iter_mut().zip(&largest.labels);
        let Some(((second, place), rest)) = others.split_first() else {
            rows.for_each(|(x, level)| *x -= means[*level as usize]);
            return Ok(());
        };
        let (mut residual, mut sum) = (vec![0.0; *size], 0.0);
        let own = &mut residual[*place..];
        for (((x, level), other), weight) in rows.zip(&second.labels).zip(weight.clone()) {
            *x -= means[*level as usize];
            own[*other as usize] += weight * *x;
            sum += weight * x.abs();
        }
        for (effect, place) in rest {
            for ((level, x), weight) in effect.labels.iter().zip(&*column).zip(weight.clone()) {
                residual[place + *level as usize] += weight * x;
            }
        }
        // In units of the column's mean size, whose square cannot overflow.
        let scale = sum / self.total;
        if !scale.is_normal() {
            return Ok(());
        }
        // The rounding of large means would leave equations that contradict one another.
        if first_round && max_abs(&means) > LARGE * scale {
            return self.demean(column, taken, weight, (tolerance, false, control));
        }
        residual.iter_mut().for_each(|residual| *residual /= scale);
        let mut found = self.solve(residual, tolerance * tolerance * self.total, control)?;
        found.iter_mut().for_each(|found| *found *= scale);
        let means = self.crossing.totals(&found).into_iter().zip(shares);
        found[*first..]
            .iter_mut()
            .zip(means)
            .for_each(|(found, (sum, share))| *found = -sum * share);
        taken.iter_mut().zip(&found).for_each(|(taken, found)| *taken += found);
        let (own, others) = (&found[*first..], &found[*place..]);
        for ((x, level), other) in column.iter_mut().zip(&largest.labels).zip(&second.labels) {
            *x -= own[*level as usize] + others[*other as usize];
        }
        for (effect, place) in rest {
            let rows = column.iter_mut().zip(&effect.labels);
            rows.for_each(|(x, level)| *x -= found[place + *level as usize]);
        }
        Ok(())
    }

    /// The others' coefficients by conjugate gradients, preconditioned by the levels' weights.
    fn solve(&self, mut residual: Levels, enough: f64, control: &Control) -> Result<Levels> {
        let Layout { size, first, largest, .. } = *self.layout;
        let (mut solution, mut direction, mut product) =
            (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
        let mut last = f64::INFINITY;
        for _ in 0..1_000 + 10 * (size - largest.count) {
            control.poll()?;
            let left: f64 = residual.iter().zip(&self.shares).map(|(r, share)| r * r * share).sum();
            if left <= enough || (left > last && last <= 1e3 * EXACT * EXACT * self.total) {
                return Ok(solution);
            }
            for (p, (r, share)) in direction.iter_mut().zip(residual.iter().zip(&self.shares)) {
                *p = r * share + *p * (left / last);
            }
            product.fill(0.0);
            self.crossing.apply(&direction, &self.shares[first..], &mut product);
            // Only rounding is left once the direction is one that the effects share.
            let curvature = dot(&direction, &product);
            if curvature <= 1e-14 * left {
                return Ok(solution);
            }
            let length = left / curvature;
            solution.iter_mut().zip(&direction).for_each(|(sum, term)| *sum += length * term);
            residual.iter_mut().zip(&product).for_each(|(sum, term)| *sum -= length * term);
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
            match self.weights {
                Some(all) => {
                    self.demean(column, taken, all.iter().copied(), (tolerance, true, control))
                }
                None => {
                    self.demean(column, taken, std::iter::repeat(1.0), (tolerance, true, control))
                }
            }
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
