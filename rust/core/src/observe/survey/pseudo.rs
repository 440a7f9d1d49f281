//! Strata and PSUs as pseudo-values: each PSU's scaled deviation in its stratum, plus an equal
//! share of the total.

use std::{ops::Range, sync::Arc};

use super::design::{Design, DesignSize, Lonely};
use crate::{
    error::{Result, require},
    model::Groups,
    observe::RowMap,
};

/// A stratum that has deviations. One of a single PSU has two, about the mean of all PSUs.
#[derive(Debug)]
struct Block {
    units: Range<usize>,
    factor: f64,
}

/// From the PSUs' totals to the pseudo-values.
#[derive(Debug)]
struct Deviations {
    blocks: Vec<Block>,
    /// The PSUs in all, and those of the strata that are not left out.
    all: usize,
    kept: usize,
    count: usize,
}

#[derive(Debug)]
pub(super) struct PseudoValues {
    /// For each row that is mapped, its PSU and its weight.
    units: Vec<usize>,
    weights: Arc<[f64]>,
    deviations: Arc<Deviations>,
    pub size: DesignSize,
}

impl PseudoValues {
    /// The map of the rows `mapped`, with their weights times `unit`. Strata with no row `in_use`
    /// are left out, unless the map is of the `whole` sample.
    pub fn new(
        design: &Design,
        mapped: impl Iterator<Item = usize>,
        in_use: impl Iterator<Item = usize>,
        unit: f64,
        whole: bool,
    ) -> Result<Self> {
        let units = design.units()?;
        let mut used = vec![false; units.count];
        in_use.for_each(|row| used[units.of_row[row] as usize] = true);
        let (mut blocks, mut kept, mut strata, mut lonely, mut degrees) = (Vec::new(), 0, 0, 0, 0);
        for stratum in &units.strata {
            let busy = used[stratum.units.clone()].iter().filter(|used| **used).count();
            if busy == 0 && !whole {
                continue;
            }
            let (size, left) = (stratum.units.len(), 1.0 - stratum.fraction);
            (kept, strata) = (kept + size, strata + 1);
            if left == 0.0 {
                continue;
            }
            require!(
                size > 1 || design.lonely != Lonely::Raise,
                "{} has only one PSU, so its variance cannot be estimated; merge it with a similar stratum, or choose lonely='adjust', 'average' or 'remove'",
                stratum.name
            );
            (lonely, degrees) = (lonely + usize::from(size == 1), degrees + busy.saturating_sub(1));
            let share = if size > 1 { size as f64 / (size - 1) as f64 } else { 0.5 };
            if size > 1 || design.lonely == Lonely::Adjust {
                blocks.push(Block { units: stratum.units.clone(), factor: (left * share).sqrt() });
            }
        }
        require!(
            !blocks.is_empty(),
            "the design has no sampling variance: each stratum in use is a census by its fpc, or has one PSU; check fpc and psu"
        );
        if design.lonely == Lonely::Average {
            let factor = (strata as f64 / (strata - lonely) as f64).sqrt();
            blocks.iter_mut().for_each(|block| block.factor *= factor);
        }
        let count = blocks.iter().map(|block| block.units.len().max(2)).sum();
        let (mut labels, mut weights) =
            (Vec::with_capacity(units.of_row.len()), Vec::with_capacity(units.of_row.len()));
        mapped.for_each(|row| {
            labels.push(units.of_row[row] as usize);
            weights.push(design.weights[row] * unit);
        });
        Ok(Self {
            units: labels,
            weights: weights.into(),
            deviations: Arc::new(Deviations { blocks, all: units.count, kept, count }),
            size: DesignSize { df: degrees, strata, units: kept },
        })
    }

    /// The number of pseudo-values from each stratum.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        self.deviations.blocks.iter().map(|block| block.units.len().max(2))
    }
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl RowMap for PseudoValues {
    fn rows(&self) -> usize {
        self.deviations.count
    }

    fn apply(&self, old: &[f64], new: &mut [f64]) {
        // Rows of one PSU often come together, and would wait for one another in a single table.
        let all = self.deviations.all;
        let lanes = if all * 8 <= old.len() { 4 } else { 1 };
        let mut totals = vec![0.0; all * lanes];
        for (row, ((unit, weight), value)) in
            self.units.iter().zip(&*self.weights).zip(old).enumerate()
        {
            // A row of no weight need not be defined.
            let term = if *weight > 0.0 { weight * value } else { 0.0 };
            totals[unit * lanes + (row & (lanes - 1))] += term;
        }
        let totals: Vec<f64> = totals.chunks(lanes).map(|own| own.iter().sum()).collect();
        self.deviations.apply(&totals, new);
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let by_unit = self.deviations.pull_back(new);
        self.units
            .iter()
            .zip(&*self.weights)
            .map(|(unit, weight)| weight * by_unit[*unit])
            .collect()
    }

    fn stages(&self) -> Option<(Groups<'_>, Option<Arc<dyn RowMap>>)> {
        let (weights, count) = (Some(self.weights.clone()), self.deviations.all);
        Some((Groups { labels: &self.units, weights, count }, Some(self.deviations.clone())))
    }
}

impl RowMap for Deviations {
    fn rows(&self) -> usize {
        self.count
    }

    fn apply(&self, totals: &[f64], new: &mut [f64]) {
        let total: f64 = totals.iter().sum();
        let (share, mut out) = (total / self.count as f64, new.iter_mut());
        for Block { units, factor } in &self.blocks {
            if let [only] = totals[units.clone()] {
                let deviation = factor * (only - total / self.kept as f64);
                [deviation, -deviation]
                    .iter()
                    .zip(&mut out)
                    .for_each(|(own, out)| *out = share + own);
            } else {
                let (own, center) = (&totals[units.clone()], mean(&totals[units.clone()]));
                own.iter()
                    .zip(&mut out)
                    .for_each(|(own, out)| *out = share + factor * (own - center));
            }
        }
    }

    fn pull_back(&self, new: &[f64]) -> Vec<f64> {
        let (mut by_unit, mut common, mut rest) = (vec![0.0; self.all], mean(new), new);
        for Block { units, factor } in &self.blocks {
            let (own, later) = rest.split_at(units.len().max(2));
            if units.len() == 1 {
                by_unit[units.start] = factor * (own[0] - own[1]);
                common -= by_unit[units.start] / self.kept as f64;
            } else {
                let center = mean(own);
                units
                    .clone()
                    .zip(own)
                    .for_each(|(unit, own)| by_unit[unit] = factor * (own - center));
            }
            rest = later;
        }
        by_unit.into_iter().map(|own| common + own).collect()
    }
}
