//! The Poisson model with effects, by Newton steps on columns that are demeaned anew for each.

use ndarray::ArrayView1;

use super::{
    demean::{Demeaned, EXACT, Levels, Projection},
    layout::Layout,
};
use crate::{
    Control,
    divergence::elementary::exp,
    error::{Result, input},
    estimators::regression::{check_independent, list},
    linalg::{Cholesky, Matrix, Vector, dot, max_abs},
    model::basis_of,
    observe::Weights,
    rows::{Mixed, Source, Table, cross_product, isa::vectorized},
};

/// Once no predictor moves by more than this, the next step would be its square.
const SETTLED: f64 = 3e-6;
/// A step that is this long, yet gains this share of the total count, leads to infinite estimates.
const LONG: f64 = 0.5;
const IDLE: f64 = 1e-14;

pub(super) struct Poisson<'a> {
    pub layout: &'a Layout<'a>,
    pub y: &'a [f64],
    pub offset: Option<&'a [f64]>,
    pub weights: &'a Weights,
    pub names: &'a [String],
    pub control: &'a Control,
}

/// The estimate. The predictor is `offset + x coefficients` in the demeaned `x`.
pub(super) struct Found {
    pub coefficients: Vector,
    pub offset: Vec<f64>,
    /// The effects that this offset holds beyond the user's.
    pub effects: Levels,
    /// Each row's weight times its mean.
    pub information: Vec<f64>,
}

impl Poisson<'_> {
    /// Writes each row's weight times its mean.
    fn information(&self, eta: &[f64], out: &mut [f64]) {
        vectorized!(out.iter_mut().zip(eta).for_each(|(out, eta)| *out = exp(*eta)));
        for (out, weight) in out.iter_mut().zip(self.weights.values.as_deref().unwrap_or_default())
        {
            *out = if *weight > 0.0 { *out * weight } else { 0.0 };
        }
    }

    /// Moves the largest effect to its maximum, which has a closed form.
    fn balance(
        &self,
        totals: &[f64],
        eta: &mut [f64],
        information: &mut [f64],
        effects: &mut Levels,
    ) {
        let largest = self.layout.largest;
        let mut factors = largest.totals(|row| information[row]);
        for (factor, total) in factors.iter_mut().zip(totals) {
            *factor = Some(total / *factor).filter(|factor| factor.is_normal()).unwrap_or(1.0);
        }
        let shifts: Vec<f64> = factors.iter().map(|factor| factor.ln()).collect();
        effects[self.layout.first..]
            .iter_mut()
            .zip(&shifts)
            .for_each(|(effect, shift)| *effect += shift);
        for ((eta, information), level) in eta.iter_mut().zip(information).zip(&largest.labels) {
            *eta += shifts[*level as usize];
            *information *= factors[*level as usize];
        }
    }

    /// The least-squares coefficients of `working` on `x`, by way of columns that `mix` conditions.
    fn regress(
        x: &Table,
        mix: Option<&Matrix>,
        working: &Table,
        information: &[f64],
    ) -> Option<Vector> {
        let x = Mixed::new(x, mix);
        let right = cross_product(&x, information, working).column(0).to_owned();
        let step = Cholesky::definite(cross_product(&x, information, &x).view())?.solve(&right);
        Some(mix.map_or(step.clone(), |mix| mix.dot(&step)))
    }

    fn separated(&self, x: &Table, step: &Vector) -> crate::Error {
        let moves: Vec<f64> =
            (0..x.width()).map(|j| (step[j] * max_abs(x.column(j))).abs()).collect();
        let involved: Vec<usize> =
            (0..moves.len()).filter(|j| moves[*j] >= 1e-3 * max_abs(&moves)).collect();
        input!(
            "perfect separation: {} and the effects predict some counts of 0 exactly, so the estimates are infinite; \
             remove or merge those regressors, or drop those rows",
            list(&involved, self.names)
        )
    }

    /// Estimates the model, and leaves `x` demeaned under the weights at the estimate. `check`
    /// sees it after its first demeaning.
    pub fn maximize(
        &self,
        x: &mut Demeaned,
        check: impl Fn(&Table) -> Result<()>,
    ) -> Result<Found> {
        let (rows, size) = (self.y.len(), self.layout.size);
        let counts: Vec<f64> =
            (0..rows).map(|row| self.weights.weight(row) * self.y[row]).collect();
        let (totals, total) =
            (self.layout.largest.totals(|row| counts[row]), counts.iter().sum::<f64>());
        let mut eta = self.offset.map_or_else(|| vec![0.0; rows], <[f64]>::to_vec);
        // The effects are those beside the regressors as the user gave them.
        let (mut beta, mut effects) = (Vector::zeros(x.table.width()), vec![0.0; size]);
        let highest = eta.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        eta.iter_mut().for_each(|eta| *eta -= highest);
        effects[self.layout.first..][..totals.len()].fill(-highest);
        let (mut information, mut trial, mut moved) =
            (vec![0.0; rows], vec![0.0; rows], vec![0.0; rows]);
        self.information(&eta, &mut information);
        let mut working = Demeaned { table: Table::zeros(rows, 1), taken: vec![vec![0.0; size]] };
        let (mut longest, mut mix, mut last) = (f64::INFINITY, None, beta.clone());
        for iteration in 0..self.control.max_iterations {
            self.balance(&totals, &mut eta, &mut information, &mut effects);
            let projection = Projection::new(self.layout, Some(&information));
            if longest <= SETTLED {
                projection.demean_all(x.parts(), EXACT, self.control)?;
                let offset =
                    (ArrayView1::from(&eta).to_owned() - x.table.view().dot(&beta)).to_vec();
                for (taken, coefficient) in x.taken.iter().zip(&beta) {
                    effects
                        .iter_mut()
                        .zip(taken)
                        .for_each(|(effect, taken)| *effect += coefficient * taken);
                }
                return Ok(Found { coefficients: beta, offset, effects, information });
            }
            for ((moved, count), information) in moved.iter_mut().zip(&counts).zip(&information) {
                *moved = if *information > 0.0 { count / information - 1.0 } else { 0.0 };
            }
            working.table.column_mut(0).copy_from_slice(&moved);
            working.taken[0].fill(0.0);
            let tolerance =
                if iteration == 0 { EXACT } else { (1e-4 * longest * longest).clamp(EXACT, 1e-4) };
            projection.demean_all(x.parts().chain(working.parts()), tolerance, self.control)?;
            if iteration == 0 {
                check(&x.table)?;
                let basis = basis_of(&x.table, Some(&information), self.control)?;
                check_independent(&basis, self.names, "regressors")?;
                mix = basis.mix().cloned();
            }
            let step = Self::regress(&x.table, mix.as_ref(), &working.table, &information)
                .ok_or_else(|| self.separated(&x.table, &last))?;
            moved.iter_mut().zip(working.table.column(0)).for_each(|(moved, left)| *moved -= left);
            for (j, step) in step.iter().enumerate() {
                vectorized!(
                    moved
                        .iter_mut()
                        .zip(x.table.column(j))
                        .for_each(|(moved, x)| *moved += step * x)
                );
            }
            let mut gain = 0.0;
            longest = 0.0;
            for (moved, information) in
                moved.iter().zip(&information).filter(|(_, weight)| **weight > 0.0)
            {
                (gain, longest) = (gain + information * moved * moved, moved.abs().max(longest));
            }
            if longest > LONG && gain <= IDLE * total {
                if (0..step.len()).any(|j| (step[j] * max_abs(x.table.column(j))).abs() > 1e-3) {
                    return Err(self.separated(&x.table, &step));
                }
                // Only effects are running off, and the rows that they separate have no weight left.
                longest = 0.0;
            }
            let (rise, before) = (dot(&counts, &moved), information.iter().sum::<f64>());
            let mut length = 1.0;
            loop {
                trial
                    .iter_mut()
                    .zip(eta.iter().zip(&moved))
                    .for_each(|(trial, (eta, moved))| *trial = eta + length * moved);
                self.information(&trial, &mut information);
                let gained = length * rise - (information.iter().sum::<f64>() - before);
                if gained >= 1e-4 * length * gain - 1e-11 * total || length < 1e-12 {
                    break;
                }
                length *= 0.5;
            }
            std::mem::swap(&mut eta, &mut trial);
            beta.scaled_add(length, &step);
            for (taken, share) in
                x.taken.iter().zip(step.iter().map(|step| -step)).chain([(&working.taken[0], 1.0)])
            {
                effects
                    .iter_mut()
                    .zip(taken)
                    .for_each(|(effect, taken)| *effect += length * share * taken);
            }
            last = step;
        }
        Err(input!(
            "the Poisson estimates were not found in {} iterations; raise max_iterations, or look for counts of 0 that the regressors predict exactly",
            self.control.max_iterations
        ))
    }
}
