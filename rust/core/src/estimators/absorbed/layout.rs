//! The effects and their rows, arranged for the elimination of the effect with most levels.

use super::effects::{Census, Effect};

/// A table is kept if it has at most this many cells for each row, and this many columns.
const CELLS: usize = 2;
const MOST_COLUMNS: usize = 200;

/// The effects, arranged for the elimination of the largest.
pub(super) struct Layout<'a> {
    pub largest: &'a Effect,
    /// The place of the largest's first level among all levels, and the number of those.
    pub first: usize,
    pub size: usize,
    /// The other effects, with the places of their first levels.
    pub others: Vec<(&'a Effect, usize)>,
    pub sorted: Option<Sorted>,
}

impl<'a> Layout<'a> {
    pub fn new(effects: &'a [Effect], census: &Census) -> Self {
        let place = |j: usize| effects[..j].iter().map(|effect| effect.count).sum::<usize>();
        let largest = &effects[census.active[0]];
        let others: Vec<_> = census.active[1..].iter().map(|&j| (&effects[j], place(j))).collect();
        let sorted = Sorted::new(largest, &others);
        Self { largest, first: place(census.active[0]), size: place(effects.len()), others, sorted }
    }
}

/// The rows in the order of the largest effect's levels.
pub(super) struct Sorted {
    pub order: Vec<u32>,
    /// Where each level starts.
    pub bounds: Vec<usize>,
    /// For each other effect, the places of its levels in that order.
    pub places: Vec<Vec<u32>>,
}

impl Sorted {
    /// `None` if the others have so few levels that a table of them is cheaper.
    fn new(largest: &Effect, others: &[(&Effect, usize)]) -> Option<Self> {
        let columns: usize = others.iter().map(|(effect, _)| effect.count).sum();
        if columns <= MOST_COLUMNS && columns * largest.count <= CELLS * largest.labels.len() {
            return None;
        }
        let mut bounds = vec![0; largest.count + 1];
        largest.labels.iter().for_each(|level| bounds[*level as usize + 1] += 1);
        (0..largest.count).for_each(|level| bounds[level + 1] += bounds[level]);
        let (mut next, mut order) = (bounds.clone(), vec![0; largest.labels.len()]);
        for (row, level) in largest.labels.iter().enumerate() {
            order[next[*level as usize]] = row as u32;
            next[*level as usize] += 1;
        }
        let places = |(effect, first): &(&Effect, usize)| {
            order.iter().map(|row| effect.labels[*row as usize] + *first as u32).collect()
        };
        let places = others.iter().map(places).collect();
        Some(Self { order, bounds, places })
    }

    /// Visits each level of the largest with the others' fit in its rows, and those rows.
    pub fn sweep(
        &self,
        p: &[f64],
        mut visit: impl FnMut(usize, &mut [f64], std::ops::Range<usize>),
    ) {
        let mut fitted = Vec::new();
        for (level, ends) in self.bounds.windows(2).enumerate() {
            let rows = ends[0]..ends[1];
            fitted.clear();
            fitted.extend(self.places[0][rows.clone()].iter().map(|place| p[*place as usize]));
            for places in &self.places[1..] {
                let terms = fitted.iter_mut().zip(&places[rows.clone()]);
                terms.for_each(|(sum, place)| *sum += p[*place as usize]);
            }
            visit(level, &mut fitted, rows);
        }
    }
}
