//! The labels of the effects: which rows they leave any information, and how many they are.

use ndarray::ArrayView1;

use crate::{
    Options,
    error::{Result, require},
    observe::Weights,
};

/// One effect's level for each row.
#[derive(Debug)]
pub(super) struct Effect {
    pub labels: Vec<u32>,
    /// One more than the highest label.
    pub count: usize,
}

impl Effect {
    pub fn all(effects: &[&[usize]], rows: usize) -> Result<Vec<Self>> {
        require!(!effects.is_empty(), "there are no effects to absorb");
        let effect = |labels: &&[usize]| {
            require!(
                labels.len() == rows,
                "an effect has {} labels, but the data have {rows} rows",
                labels.len()
            );
            let last = labels.iter().copied().max().unwrap_or(0);
            require!(
                last < rows.max(1 << 24).min(u32::MAX as usize / effects.len()),
                "an effect has the label {last}; number its levels from 0"
            );
            Ok(Self { labels: labels.iter().map(|label| *label as u32).collect(), count: last + 1 })
        };
        effects.iter().map(effect).collect()
    }

    #[inline]
    pub fn level(&self, row: usize) -> usize {
        self.labels[row] as usize
    }

    /// Each level's total of a term of its rows.
    pub fn totals(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.count];
        self.labels
            .iter()
            .enumerate()
            .for_each(|(row, level)| totals[*level as usize] += term(row));
        totals
    }

    /// For each level that has weight, whether all its rows have one label of another kind.
    pub fn within(&self, weights: &Weights, other: impl Fn(usize) -> usize) -> Vec<Option<bool>> {
        let mut seen: Vec<Option<(usize, bool)>> = vec![None; self.count];
        for row in counted(weights) {
            let (first, alone) = seen[self.level(row)].get_or_insert((other(row), true));
            *alone &= *first == other(row);
        }
        seen.into_iter().map(|level| level.map(|level| level.1)).collect()
    }

    /// Whether each of its levels lies within one of the other's.
    fn determines(&self, other: &Self, weights: &Weights) -> bool {
        let mut seen = vec![None; self.count];
        counted(weights)
            .all(|row| *seen[self.level(row)].get_or_insert(other.labels[row]) == other.labels[row])
    }
}

fn counted(weights: &Weights) -> impl Iterator<Item = usize> {
    (0..weights.rows).filter(|row| weights.weight(*row) > 0.0)
}

/// The effects that no finer one determines, the one with most levels first.
#[derive(Clone, Debug)]
pub(super) struct Census {
    pub active: Vec<usize>,
    /// The levels of the first of them.
    pub most: usize,
    /// The free parameters of them all: exactly for two effects, and for more at most this many.
    pub rank: usize,
}

impl Census {
    pub fn new(effects: &[Effect], weights: &Weights) -> Self {
        let used = |effect: &Effect| {
            effect.totals(|row| weights.weight(row)).iter().filter(|total| **total > 0.0).count()
        };
        let levels: Vec<usize> = effects.iter().map(used).collect();
        let mut order: Vec<usize> = (0..effects.len()).collect();
        order.sort_by_key(|j| std::cmp::Reverse(levels[*j]));
        let mut active: Vec<usize> = Vec::new();
        for j in order {
            if !active.iter().any(|finer| effects[*finer].determines(&effects[j], weights)) {
                active.push(j);
            }
        }
        let rank = match active[..] {
            [first, second, ..] => {
                let further: usize = active[2..].iter().map(|j| levels[*j] - 1).sum();
                further
                    + links(
                        &effects[first],
                        &effects[second],
                        weights,
                        levels[first] + levels[second] - 1,
                    )
            }
            _ => levels[active[0]],
        };
        Self { most: levels[active[0]], active, rank }
    }
}

/// The levels of two effects less the components that rows join them into; at most `most`.
fn links(first: &Effect, second: &Effect, weights: &Weights, most: usize) -> usize {
    let mut parents: Vec<usize> = (0..first.count + second.count).collect();
    let mut links = 0;
    for row in counted(weights) {
        let [a, b] = [first.level(row), first.count + second.level(row)].map(|mut level| {
            while parents[level] != level {
                parents[level] = parents[parents[level]];
                level = parents[level];
            }
            level
        });
        parents[a] = b;
        links += usize::from(a != b);
        if links == most {
            break;
        }
    }
    links
}

/// Which rows tell anything of the coefficients once these effects are absorbed (Correia, 2015).
///
/// A level with one row fits it exactly, and so does a level whose Poisson `counts` are all 0.
/// Leaving those out can make further such levels, which go too. Rows of no weight stay.
pub fn informative_rows(
    effects: &[&[usize]],
    counts: Option<ArrayView1<f64>>,
    options: &Options,
) -> Result<Vec<bool>> {
    let rows = effects.first().map_or(0, |labels| labels.len());
    let counts = counts.map(|counts| counts.to_vec());
    require!(
        counts.as_ref().is_none_or(|counts| counts.len() == rows),
        "counts must have one value for each row"
    );
    let weights = Weights::new(rows, options.weights.as_ref(), options.freq_weights.as_ref())?;
    Ok(informative(&Effect::all(effects, rows)?, counts.as_deref(), &weights))
}

/// The rows of a level that are left: how many, and the exclusive or of their positions, which is
/// the position itself once there is only one.
#[derive(Clone, Copy, Default)]
struct Left {
    rows: u32,
    trace: u32,
}

pub(super) fn informative(
    effects: &[Effect],
    counts: Option<&[f64]>,
    weights: &Weights,
) -> Vec<bool> {
    let mut kept = vec![true; weights.rows];
    loop {
        let is_in = |kept: &[bool], row: usize| kept[row] && weights.weight(row) > 0.0;
        for (effect, counts) in effects.iter().zip(counts.into_iter().cycle()) {
            let totals =
                effect.totals(|row| if is_in(&kept, row) { counts[row].abs() } else { 0.0 });
            if totals.contains(&0.0) {
                counted(weights).for_each(|row| kept[row] &= totals[effect.level(row)] > 0.0);
            }
        }
        let tally = |effect: &Effect| {
            let mut left = vec![Left::default(); effect.count];
            for row in (0..weights.rows).filter(|row| is_in(&kept, *row)) {
                let level = &mut left[effect.level(row)];
                *level = Left { rows: level.rows + 1, trace: level.trace ^ row as u32 };
            }
            left
        };
        let mut left: Vec<Vec<Left>> = effects.iter().map(tally).collect();
        let lone = |level: &Left| {
            Some(level.trace as usize).filter(|row| level.rows == 1 && weights.count(*row) <= 1.0)
        };
        let mut pending: Vec<usize> = left.iter().flatten().filter_map(lone).collect();
        let is_settled = pending.is_empty() || counts.is_none();
        while let Some(row) = pending.pop() {
            if std::mem::replace(&mut kept[row], false) {
                for (effect, left) in effects.iter().zip(&mut left) {
                    let level = &mut left[effect.level(row)];
                    *level = Left { rows: level.rows - 1, trace: level.trace ^ row as u32 };
                    pending.extend(lone(level));
                }
            }
        }
        if is_settled {
            return kept;
        }
    }
}
