//! How the other effects' levels meet those of the largest, which is all that is needed to
//! eliminate it from their normal equations.

use ndarray::aview1;

use super::layout::{Layout, Sorted};
use crate::{
    linalg::{Matrix, dot},
    rows::{Table, cross_product},
};

/// The others' normal equations under one set of row weights, once the largest is eliminated.
pub(super) enum Crossing<'a> {
    /// The sorted rows and their weights, for a sweep in each step.
    Rows(&'a Sorted, Option<Vec<f64>>),
    /// The weight in each cell, a row for each level of the largest; the equations themselves; and
    /// the place of each of their levels among all.
    Cells(Table, Matrix, Vec<usize>),
}

impl<'a> Crossing<'a> {
    /// `shares` holds the reciprocal of the weight in each level of the largest.
    pub fn new(layout: &'a Layout, weights: Option<&[f64]>, shares: &[f64]) -> Self {
        if let Some(sorted) = &layout.sorted {
            let own = |all: &[f64]| sorted.order.iter().map(|row| all[*row as usize]).collect();
            return Self::Rows(sorted, weights.map(own));
        }
        let others = layout.others.iter();
        let places: Vec<usize> =
            others.flat_map(|(effect, first)| *first..first + effect.count).collect();
        let (size, weight) = (places.len(), |row: usize| weights.map_or(1.0, |all| all[row]));
        let (mut cells, mut equations) =
            (Table::zeros(layout.largest.count, size), vec![0.0; size * size]);
        let (mut columns, mut start): (Vec<_>, _) = (cells.columns_mut().collect(), 0);
        for (index, (effect, _)) in layout.others.iter().enumerate() {
            for (row, (own, level)) in effect.labels.iter().zip(&layout.largest.labels).enumerate()
            {
                let own = start + *own as usize;
                columns[own][*level as usize] += weight(row);
                equations[own * (size + 1)] += weight(row);
            }
            let mut before = 0;
            for (earlier, _) in &layout.others[..index] {
                for (row, (own, other)) in effect.labels.iter().zip(&earlier.labels).enumerate() {
                    let (own, other) = (start + *own as usize, before + *other as usize);
                    equations[own * size + other] += weight(row);
                    equations[other * size + own] += weight(row);
                }
                before += earlier.count;
            }
            start += effect.count;
        }
        let mut equations = Matrix::from_shape_fn((size, size), |(i, j)| equations[i * size + j]);
        if size > 0 {
            equations -= &cross_product(&cells, shares, &cells);
        }
        Self::Cells(cells, equations, places)
    }

    /// Adds to `out` what the others' coefficients `p` give their equations.
    pub fn apply(&self, p: &[f64], shares: &[f64], out: &mut [f64]) {
        match self {
            Self::Rows(sorted, weights) => sorted.sweep(p, |level, fitted, rows| {
                let weights = weights.as_ref().map(|all| &all[rows.clone()]);
                let mean = shares[level] * total(fitted, weights);
                fitted.iter_mut().for_each(|value| *value -= mean);
                let weighted = fitted.iter_mut().zip(weights.unwrap_or_default());
                weighted.for_each(|(value, weight)| *value *= weight);
                for places in &sorted.places {
                    let terms = places[rows.clone()].iter().zip(&*fitted);
                    terms.for_each(|(place, value)| out[*place as usize] += value);
                }
            }),
            Self::Cells(_, equations, places) => {
                let own: Vec<f64> = places.iter().map(|place| p[*place]).collect();
                let sums = equations.dot(&aview1(&own));
                places.iter().zip(sums).for_each(|(place, sum)| out[*place] += sum);
            }
        }
    }

    /// For each level of the largest, the weighted total of the others' fit.
    pub fn totals(&self, p: &[f64]) -> Vec<f64> {
        match self {
            Self::Rows(sorted, weights) => {
                let mut totals = Vec::with_capacity(sorted.bounds.len());
                sorted.sweep(p, |_, fitted, rows| {
                    totals.push(total(fitted, weights.as_ref().map(|all| &all[rows])));
                });
                totals
            }
            Self::Cells(cells, _, places) => {
                let mut totals = vec![0.0; cells.shape().0];
                for (j, place) in places.iter().enumerate() {
                    let terms = totals.iter_mut().zip(cells.column(j));
                    terms.for_each(|(total, cell)| *total += cell * p[*place]);
                }
                totals
            }
        }
    }
}

fn total(values: &[f64], weights: Option<&[f64]>) -> f64 {
    weights.map_or_else(|| values.iter().sum(), |weights| dot(weights, values))
}
