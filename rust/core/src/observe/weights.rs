//! Row weights, and drawing resamples that respect them.

use std::sync::Arc;

use ndarray::Array1;
use rand::Rng;
use rand_distr::{Binomial, Distribution};

use crate::{
    error::{Result, input, require},
    model::{Model, Sample},
};

/// The weight of each row, and how many observations it stands for.
#[derive(Clone, Debug)]
pub(crate) struct Weights {
    pub rows: usize,
    /// The product of the rescaled weights and the counts.
    pub values: Option<Arc<[f64]>>,
    pub counts: Option<Arc<[f64]>>,
    /// The sum of the weights, which is also that of the counts.
    pub total: f64,
}

fn checked(name: &str, values: Option<&Array1<f64>>, rows: usize) -> Result<Option<Arc<[f64]>>> {
    let Some(values) = values else { return Ok(None) };
    require!(
        values.len() == rows,
        "{name} has {} values, but the data have {rows} rows",
        values.len()
    );
    if let Some(row) = values.iter().position(|value| !value.is_finite() || *value < 0.0) {
        return Err(input!(
            "{name} must be finite and not negative, but is {} in row {row}",
            values[row]
        ));
    }
    require!(
        values.iter().any(|value| *value > 0.0),
        "{name} are all zero; at least some rows need weight"
    );
    Ok(Some(values.as_slice().map_or_else(|| values.to_vec().into(), Arc::from)))
}

/// Fills `picks` with indices drawn uniformly below their number.
pub(crate) fn uniform_indices(rng: &mut impl Rng, picks: &mut [usize]) {
    /// One word gives `N` indices as its leading digits in base `rows`. At least 24 of its bits
    /// are left over, so no combination is favoured by more than 2^-24.
    fn fill<const N: usize>(rng: &mut impl Rng, picks: &mut [usize]) {
        let rows = picks.len() as u128;
        let mut digits = |picks: &mut [usize]| {
            let mut word = rng.next_u64();
            for pick in picks {
                let wide = u128::from(word) * rows;
                (word, *pick) = (wide as u64, (wide >> 64) as usize);
            }
        };
        let (groups, rest) = picks.as_chunks_mut::<N>();
        groups.iter_mut().for_each(|group| digits(group));
        digits(rest);
    }
    match picks.len() {
        0..=0x400 => fill::<4>(rng, picks),
        0x401..=0x10_0000 => fill::<2>(rng, picks),
        _ => fill::<1>(rng, picks),
    }
}

impl Weights {
    pub fn equal(rows: usize) -> Self {
        Self { rows, values: None, counts: None, total: rows as f64 }
    }

    pub fn new(
        rows: usize,
        weights: Option<&Array1<f64>>,
        counts: Option<&Array1<f64>>,
    ) -> Result<Self> {
        require!(rows > 0, "the data have no rows");
        let counts = checked("freq_weights", counts, rows)?;
        let total = counts.as_ref().map_or(rows as f64, |counts| counts.iter().sum());
        require!(
            total <= 1e15,
            "freq_weights sum to {total:e}, too many to be counts; use weights instead"
        );
        let Some(weights) = checked("weights", weights, rows)? else {
            return Ok(Self { rows, values: counts.clone(), counts, total });
        };
        // A row of no weight is no observation, and must not lend its share of n to the others.
        let present = |row: usize| {
            f64::from(weights[row] > 0.0) * counts.as_ref().map_or(1.0, |counts| counts[row])
        };
        let counts: Option<Arc<[f64]>> =
            if weights.contains(&0.0) { Some((0..rows).map(present).collect()) } else { counts };
        let total = counts.as_ref().map_or(total, |counts| counts.iter().sum());
        let largest = crate::linalg::max_abs(weights.iter());
        let count = |row: usize| counts.as_ref().map_or(1.0, |counts| counts[row]);
        let products: Vec<f64> = (0..rows).map(|row| weights[row] / largest * count(row)).collect();
        let sum: f64 = products.iter().sum();
        require!(sum > 0.0, "no row has both a weight and a count above zero");
        Ok(Self {
            rows,
            values: Some(products.iter().map(|product| product * (total / sum)).collect()),
            counts,
            total,
        })
    }

    /// These weights and one more row of weight one.
    pub fn with_extra_row(&self) -> Self {
        let extend = |part: &Option<Arc<[f64]>>| {
            part.as_ref().map(|part| part.iter().copied().chain([1.0]).collect())
        };
        Self {
            rows: self.rows + 1,
            values: extend(&self.values),
            counts: extend(&self.counts),
            total: self.total + 1.0,
        }
    }

    /// A model's rows under these weights.
    pub fn sample(&self, model: Arc<dyn Model>) -> Sample {
        Sample::new(model, self.values.clone(), self.total)
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.values.as_ref().map_or(1.0, |values| values[row])
    }

    pub fn count(&self, row: usize) -> f64 {
        self.counts.as_ref().map_or(1.0, |counts| counts[row])
    }

    /// The weights of a resample of the observations, each of which keeps its own weight.
    pub fn resample(&self, rng: &mut impl Rng) -> Vec<f64> {
        let mut drawn = vec![0.0; self.rows];
        match &self.counts {
            None => {
                let mut picks = vec![0; self.rows];
                uniform_indices(rng, &mut picks);
                picks.into_iter().for_each(|row| drawn[row] += 1.0);
            }
            Some(counts) => {
                // A multinomial draw as a chain of binomials, so the cost is in rows, not counts.
                let (mut left, mut mass) = (self.total.round() as u64, self.total);
                for (drawn, &count) in
                    drawn.iter_mut().zip(counts.iter()).filter(|(_, count)| **count > 0.0)
                {
                    let taken = Binomial::new(left, count / mass)
                        .map_or(left, |binomial| binomial.sample(rng));
                    (*drawn, left, mass) = (taken as f64, left - taken, mass - count);
                }
            }
        }
        if self.values.is_some() {
            for (row, drawn) in drawn.iter_mut().enumerate().filter(|(_, drawn)| **drawn > 0.0) {
                *drawn *= self.weight(row) / self.count(row);
            }
            let scale = self.total / drawn.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            drawn.iter_mut().filter(|drawn| **drawn > 0.0).for_each(|drawn| *drawn *= scale);
        }
        drawn
    }
}
