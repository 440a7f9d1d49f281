//! Replicate weights as pseudo-values: each replicate's scaled and centred deviation from the
//! total, plus an equal share of it.

use ndarray::aview1;

use crate::{
    linalg::{Cholesky, Vector},
    observe::RowMap,
    rows::{Source, Table, cross_product},
};

/// A column of weights repeats the others if less than this share of its square is new.
const REPEATS: f64 = 1e-10;

/// One column of coefficients for each pseudo-value.
#[derive(Debug)]
pub(super) struct Replicates(Table);

impl Replicates {
    /// The map of the rows `mapped`, with their weights times `unit`.
    pub fn new(
        weights: &[f64],
        (columns, scales): &(Table, Vec<f64>),
        mapped: &[usize],
        unit: f64,
    ) -> Self {
        let (count, mut table) = (scales.len() as f64, Table::zeros(mapped.len(), scales.len()));
        let mut shift: Vec<f64> = mapped.iter().map(|row| unit * weights[*row] / count).collect();
        for (j, scale) in scales.iter().enumerate() {
            let (root, column) = (unit * scale.sqrt(), columns.column(j));
            for ((out, shift), row) in table.column_mut(j).iter_mut().zip(&mut shift).zip(mapped) {
                *out = root * (weights[*row] - column[*row]);
                *shift -= *out / count;
            }
        }
        for j in 0..scales.len() {
            table.column_mut(j).iter_mut().zip(&shift).for_each(|(out, shift)| *out += shift);
        }
        Self(table)
    }

    /// The rank of the columns over the rows in use, less one.
    pub fn degrees(columns: &Table, in_use: impl Iterator<Item = usize>) -> usize {
        let mut marks = vec![0.0; columns.rows()];
        in_use.for_each(|row| marks[row] = 1.0);
        let gram = cross_product(columns, &marks, columns);
        Cholesky::new(gram.view(), REPEATS).rank().saturating_sub(1)
    }
}

impl RowMap for Replicates {
    fn rows(&self) -> usize {
        self.0.width()
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        for (j, new) in new.iter_mut().enumerate() {
            *new = aview1(self.0.column(j)).dot(&aview1(old));
        }
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let mut old = Vector::zeros(self.0.rows());
        new.iter().enumerate().for_each(|(j, own)| old.scaled_add(*own, &aview1(self.0.column(j))));
        old.to_vec()
    }
}
