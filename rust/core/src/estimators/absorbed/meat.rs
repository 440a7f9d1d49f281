//! The variance of the moments without clusters.
//!
//! In a short panel a residual holds a share of every other error in its level, so the sum of
//! `g g'` is biased however many levels there are (Stock and Watson, 2008). Each level's variances
//! are solved for instead, as by Cattaneo, Jansson and Newey (2018).

use super::effects::Effect;
use crate::{
    linalg::Matrix,
    observe::Weights,
    rows::{Mixed, Source, Table, cross_product},
};

/// A level in which one row has more than this share of the weight is summed as a cluster.
const DOMINANT: f64 = 0.3;

pub(super) struct Residuals<'a> {
    pub effect: &'a Effect,
    pub instruments: &'a Table,
    /// From the instruments to those of the working moments.
    pub mix: &'a Matrix,
    pub residuals: &'a [f64],
    pub weights: &'a Weights,
    /// The weight of each row in the demeaning, if that is not just its own.
    pub information: Option<&'a [f64]>,
}

impl Residuals<'_> {
    /// The sum over the levels. Unless `solved`, each variance comes from its own residual alone,
    /// and so cannot be negative.
    pub fn meat(&self, solved: bool) -> Matrix {
        let Self { effect, weights, .. } = *self;
        let whole = |row: usize| self.information.map_or(weights.weight(row), |all| all[row]);
        let totals = effect.totals(whole);
        let counted = |row: usize| whole(row) > 0.0;
        // A row with a count stands for that many, each with its part of the weight.
        let share = |row: usize| whole(row) / weights.count(row) / totals[effect.level(row)];
        let term =
            |row: usize| (weights.weight(row) * self.residuals[row]).powi(2) / weights.count(row);
        let dominant = effect.totals(|row| f64::from(counted(row) && share(row) > DOMINANT));
        let is_spread = |row: usize| counted(row) && dominant[effect.level(row)] == 0.0;
        let sum = |of: &dyn Fn(usize) -> f64| {
            effect.totals(|row| {
                if is_spread(row) { of(row) * share(row) / (1.0 - 2.0 * share(row)) } else { 0.0 }
            })
        };
        // Sherman and Morrison give the weighted mean of a level's variances, and that gives each.
        let above = sum(&|row| weights.count(row) * term(row) / whole(row));
        let below = sum(&|row| weights.count(row) * share(row));
        let variance = |row: usize| match (is_spread(row), solved) {
            (false, _) => 0.0,
            (true, false) => term(row) / (1.0 - share(row)),
            (true, true) => {
                let mean = above[effect.level(row)] / (1.0 + below[effect.level(row)]);
                (term(row) - whole(row) * share(row) * mean) / (1.0 - 2.0 * share(row))
            }
        };
        let z = Mixed::new(self.instruments, Some(self.mix));
        let spread = cross_product(&z, &(0..weights.rows).map(variance).collect::<Vec<_>>(), &z);
        let mut sums = Table::zeros(effect.count, self.instruments.width());
        for j in 0..sums.width() {
            let moment = |row: usize| {
                weights.weight(row) * self.residuals[row] * self.instruments.column(j)[row]
            };
            let own = effect
                .totals(|row| if counted(row) && !is_spread(row) { moment(row) } else { 0.0 });
            sums.column_mut(j).copy_from_slice(&own);
        }
        let sums = Mixed::new(&sums, Some(self.mix));
        spread + cross_product(&sums, &vec![1.0; effect.count], &sums)
    }
}
