//! Small maps for reweighted rows. A model with no derivatives cannot be stacked with the
//! conditions on its weights, so its moments lose their regression on those instead.

use std::sync::Arc;

use ndarray::aview1;

use super::stack::Conditions;
use crate::{
    linalg::{Cholesky, Vector},
    observe::RowMap,
    rows::{Mixed, Source, Table, cross_product},
};

/// Each row times its weight.
#[derive(Debug)]
pub(super) struct Scaled(pub Vec<f64>);

impl RowMap for Scaled {
    fn rows(&self) -> usize {
        self.0.len()
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        new.iter_mut().zip(old).zip(&self.0).for_each(|((new, old), weight)| *new = weight * old);
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        new.iter().zip(&self.0).map(|(new, weight)| weight * new).collect()
    }
}

/// `w g - (w z - c)' B`, where `B` is what a change in the conditions does to the sum of `w g`;
/// and then a further map, if there is one.
#[derive(Debug)]
pub(super) struct Linearised {
    rows: Vec<usize>,
    factors: Vec<f64>,
    /// `B` is `scores' g`, and it multiplies `conditions`.
    scores: Table,
    conditions: Table,
    then: Option<Arc<dyn RowMap>>,
}

impl Linearised {
    pub fn new(
        given: Conditions,
        base: &[f64],
        rows: Vec<usize>,
        then: Option<Arc<dyn RowMap>>,
    ) -> Self {
        let slope = |(factor, base): (&f64, &f64)| base * given.link.at(*factor, 0.0)[1];
        let slopes: Vec<f64> = given.factors.iter().zip(base).map(slope).collect();
        let gram = cross_product(&given.z, &slopes, &given.z);
        let whitener = Cholesky::new(gram.view(), Cholesky::NOISE).whitener();
        let mut scores =
            Table::from_source(&Mixed::new(&given.z, Some(&whitener.dot(&whitener.t()))));
        scores.view_mut().columns_mut().into_iter().for_each(|mut own| own *= &aview1(&slopes));
        let mut conditions = Table::zeros(base.len(), given.z.width());
        given.fill(&given.factors, &mut conditions, 0);
        Self { rows, factors: given.factors, scores, conditions, then }
    }

    /// `w values - second first' values`.
    fn residual(&self, values: &[f64], first: &Table, second: &Table) -> Vec<f64> {
        let sums: Vector =
            (0..first.width()).map(|j| aview1(first.column(j)).dot(&aview1(values))).collect();
        let terms = values.iter().zip(&self.factors).zip(second.times(&sums.to_vec()));
        terms.map(|((value, factor), fitted)| factor * value - fitted).collect()
    }
}

impl RowMap for Linearised {
    fn rows(&self) -> usize {
        self.then.as_ref().map_or(self.factors.len(), |then| then.rows())
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        let mut all = vec![0.0; self.factors.len()];
        self.rows.iter().zip(old).for_each(|(row, value)| all[*row] = *value);
        let all = self.residual(&all, &self.scores, &self.conditions);
        match &self.then {
            Some(then) => then.apply(&all, new),
            None => new.copy_from_slice(&all),
        }
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let all = self.then.as_ref().map_or_else(|| new.to_vec(), |then| then.pull_back(new));
        let all = self.residual(&all, &self.conditions, &self.scores);
        self.rows.iter().map(|row| all[*row]).collect()
    }
}
