//! A resample of PSUs within strata, rescaled as by Rao and Wu (1988).

use rand::Rng;

use super::pseudo::mean;
use crate::observe::{RowMap, uniform_indices};

/// From a design's pseudo-values to those of the resample. The deviations that are drawn add to
/// the total, and their spread in each stratum gives the new deviations.
#[derive(Debug)]
pub(crate) struct Redraw {
    /// For each stratum, the positions drawn.
    picks: Vec<Vec<usize>>,
    count: usize,
}

fn factor(size: usize) -> f64 {
    (size as f64 / (size - 1) as f64).sqrt()
}

impl Redraw {
    /// `sizes` has the number of pseudo-values from each stratum.
    pub fn new(sizes: &[usize], rng: &mut impl Rng) -> Self {
        let mut count = 0;
        let draw = |size: &usize| {
            let mut picks = vec![0; *size];
            uniform_indices(rng, &mut picks);
            picks.iter_mut().for_each(|pick| *pick += count);
            count += size;
            picks
        };
        Self { picks: sizes.iter().map(draw).collect(), count }
    }
}

impl RowMap for Redraw {
    fn rows(&self) -> usize {
        self.count
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        let share =
            self.picks.iter().flatten().map(|pick| old[*pick]).sum::<f64>() / self.count as f64;
        let mut out = new.iter_mut();
        for picks in &self.picks {
            let center = picks.iter().map(|pick| old[*pick]).sum::<f64>() / picks.len() as f64;
            for (pick, out) in picks.iter().zip(&mut out) {
                *out = share + factor(picks.len()) * (old[*pick] - center);
            }
        }
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let (mut old, share, mut rest) = (vec![0.0; self.count], mean(new), new);
        for picks in &self.picks {
            let (own, later) = rest.split_at(picks.len());
            let center = mean(own);
            for (pick, own) in picks.iter().zip(own) {
                old[*pick] += share + factor(picks.len()) * (own - center);
            }
            rest = later;
        }
        old
    }
}
