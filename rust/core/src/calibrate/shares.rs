//! The small-sample correction of a model with no design matrix.
//!
//! An observation's leverage is its share `H` of the mean Jacobian (Kauermann and Carroll, 2001).
//! The coordinates are those in which the estimate is the sum of the observations' influences
//! `psi`, whose outer products sum to the identity.

use ndarray::{ArrayView1, Axis};

use super::Correction;
use crate::{
    error::Result,
    linalg::{Matrix, RowSpace, Vector},
    model::{Moments, Tally, surplus_factor},
    observe::Scheme,
    rows::{Mixed, Table},
};

/// A share of the Jacobian is no projection, and can pass 1; it is held below this.
const MOST_LEVERAGE: f64 = 0.95;
/// A sample's fourth moments fall short of the true ones, most of all in the samples that reject,
/// so what they add to the design's counts this many times.
const EXCESS: f64 = 2.0;
/// Efficient weights have already played down the rows of large moments, and add noise of their
/// own. The power on their leverage lies between the 1 that undoes the first and the jackknife's 2.
const SURPLUS_POWER: f64 = 1.5;

/// A fit's moments at its estimate, with the combinations of them that matter.
pub(crate) struct Equations<'a> {
    pub moments: &'a dyn Moments,
    /// Those that the estimate sets to zero: `psi = g influence`.
    pub influence: Matrix,
    /// The others, whitened; they are estimated to be zero only through the weights.
    pub surplus: Matrix,
    /// From the coordinates of `psi` to the model's parameters.
    pub axes: Matrix,
}

impl Equations<'_> {
    /// For each observation, the row `c' H`.
    fn shares(&self, c: ArrayView1<f64>) -> Result<Table> {
        let slopes = self.moments.slopes(&self.influence.dot(&c).to_vec())?;
        Ok(Table::from_source(&Mixed::new(&slopes, Some(&self.axes))))
    }

    /// Each observation's leverage in the surplus moments.
    pub fn surplus_leverages(&self, scheme: &Scheme) -> Result<Vector> {
        let surplus = self.moments.values()?.view().dot(&self.surplus);
        Ok(surplus.pow2().sum_axis(Axis(1)) * own_weights(scheme) * scheme.overlap.sum)
    }

    /// The correction for each matrix, whose rows are gradients in the coordinates of `psi`.
    pub fn corrections(&self, scheme: &Scheme, gradients: &[Matrix]) -> Result<Vec<Correction>> {
        let (own, size) = (own_weights(scheme), self.axes.ncols());
        let counts = Vector::from_shape_fn(own.len(), |row| scheme.weights.count(row));
        let present = |mut values: Vector| {
            values.zip_mut_with(&own, |value, own| *value = if *own > 0.0 { *value } else { 0.0 });
            values
        };
        let mut psi = self.moments.values()?.view().dot(&self.influence) * scheme.inflation.sqrt();
        for mut column in psi.columns_mut() {
            present(column.to_owned()).move_into(&mut column);
        }
        let mut moved = Matrix::zeros(psi.dim());
        for (mut moved, c) in moved.columns_mut().into_iter().zip(Matrix::eye(size).rows()) {
            let along = (&self.shares(c)?.view() * &psi).sum_axis(Axis(1));
            moved.assign(&present(along * &own * scheme.overlap.sum));
        }
        // (I - H)^(-1/2) psi, exactly if psi is an eigenvector of H and otherwise to first order.
        let (mut enlarged, mut total) = (psi.clone(), 0.0);
        let others = present(self.surplus_leverages(scheme)?);
        for (row, (mut out, moved)) in enlarged.rows_mut().into_iter().zip(moved.rows()).enumerate()
        {
            let h = moved.dot(&out) / out.dot(&out).max(f64::MIN_POSITIVE);
            let rest = (1.0 - h.clamp(-MOST_LEVERAGE, MOST_LEVERAGE)).sqrt();
            out.scaled_add((MOST_LEVERAGE / h.abs()).min(1.0) / (rest + rest * rest), &moved);
            out *= surplus_factor(others[row]).powf(0.5 * SURPLUS_POWER);
            total += counts[row] * h / scheme.overlap.sum;
        }
        // The traces of the H sum to the number of parameters, so this is their usual rank.
        let rank = size as f64 / total;
        let weights = (&counts * &own).insert_axis(Axis(1));
        let correction = |gradients: &Matrix| {
            let columns = RowSpace::new(gradients.view(), 1e-11).span;
            let (r, u, a) = (columns.ncols() as f64, psi.dot(&columns), enlarged.dot(&columns));
            let mut share = Vector::zeros(own.len());
            for c in columns.columns() {
                share += &present(self.shares(c)?.view().dot(&c) * &own);
            }
            let design = share.pow2().dot(&counts) * (1.0 + rank.max(1.0).min(r).recip());
            let fourth = (u.pow2().sum_axis(Axis(1)) * &own).pow2().dot(&counts);
            let excess = (fourth - r / scheme.weights.total - design).max(0.0);
            let found = Correction::from_tally(&Tally {
                plain: u.t().dot(&(&u * &weights)),
                corrected: a.t().dot(&(&a * &weights)),
                spread: (design + EXCESS * excess) * scheme.overlap.squares,
            });
            Ok(Correction { df: found.df * found.scale, ..found })
        };
        gradients.iter().map(correction).collect()
    }
}

/// The weight of each single observation, which a row with a count shares out.
fn own_weights(Scheme { weights, .. }: &Scheme) -> Vector {
    let own = |row| weights.weight(row) / weights.count(row).max(f64::MIN_POSITIVE);
    Vector::from_shape_fn(weights.rows, own)
}
