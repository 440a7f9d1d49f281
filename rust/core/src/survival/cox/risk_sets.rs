//! Who is at risk at each event, and the running sums between rows and events.
//!
//! Rows are sorted by stratum and then from the last time to the first, so a risk set is a run from
//! the start of its stratum, less the rows that have not entered yet. Each factor of the partial
//! likelihood is a term: one for each event time, or under Efron's rule one for each tied event.

use std::ops::Range;

use crate::{
    observe::Weights,
    survival::times::{Kind, Mark, Times},
};

/// Counts may ask Efron's rule for more terms than there are rows. Beyond this many in all, each
/// tie's are thinned to evenly spaced ones, but to no fewer than `FEWEST_TERMS`.
const MOST_TERMS: f64 = 1e6;
const FEWEST_TERMS: f64 = 16.0;

/// How events at one time share the risk set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ties {
    /// Each event in turn has a further share of the tied rows taken out of it.
    #[default]
    Efron,
    /// Each event has all of it.
    Breslow,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Run {
    pub rows: Range<usize>,
    pub terms: Range<usize>,
}

#[derive(Debug, Default)]
pub(super) struct RiskSets {
    /// For each row: its place in the data, its weight, and 1 if it has an event.
    pub order: Vec<u32>,
    pub weights: Vec<f64>,
    pub events: Vec<f64>,
    /// For each row, the first term at which it is at risk; with late entry, also the first at
    /// which it has not entered.
    first: Vec<u32>,
    past: Vec<u32>,
    /// For each term: its time, its weight of events, and the share of the tied rows taken out.
    pub times: Vec<f64>,
    pub masses: Vec<f64>,
    taken: Vec<f64>,
    /// By label. Each ends with a term of no weight, for the rows that precede every event.
    pub strata: Vec<Run>,
    /// The events that have several terms.
    ties: Vec<Run>,
}

impl RiskSets {
    pub fn new(times: &Times, strata: Option<&[usize]>, ties: Ties, weights: &Weights) -> Self {
        let stratum = |mark: &Mark| strata.map_or(0, |labels| labels[mark.row as usize]);
        let mut marks: Vec<Mark> = times.marks.iter().rev().copied().collect();
        if strata.is_some() {
            marks.sort_by_cached_key(stratum);
        }
        let is_event =
            |mark: &&Mark| mark.kind == Kind::Event && weights.weight(mark.row as usize) > 0.0;
        let counted = |mark: &Mark| weights.count(mark.row as usize);
        let thinning =
            (MOST_TERMS / marks.iter().filter(is_event).map(counted).sum::<f64>()).min(1.0);
        let mut past = vec![0; if times.has_entries() { times.rows() } else { 0 }];
        let mut sets = Self::default();
        for own in marks.chunk_by(|a, b| stratum(a) == stratum(b)) {
            let start = sets.ends();
            for tied in own.chunk_by(|a, b| a.time == b.time) {
                for mark in tied.iter().filter(|mark| !is_event(mark)) {
                    match mark.kind {
                        Kind::Entry => past[mark.row as usize] = sets.masses.len() as u32,
                        _ => sets.add_row(mark.row, 0.0, weights),
                    }
                }
                let (before, mut count) = (sets.ends(), 0.0);
                for mark in tied.iter().filter(is_event) {
                    sets.add_row(mark.row, 1.0, weights);
                    count += counted(mark);
                }
                let rows = (sets.order.len() - before.0) as f64;
                let most = (count * thinning).max(rows).max(FEWEST_TERMS);
                let terms =
                    if ties == Ties::Efron { count.min(most).round().max(1.0) } else { 1.0 };
                if rows > 0.0 {
                    sets.add_terms(times.time(&tied[0]), before, count, terms);
                }
            }
            sets.add_term(f64::NEG_INFINITY, 0.0, 0.0);
            sets.strata.resize(stratum(&own[0]), Run::default());
            sets.strata.push(sets.run_from(start));
        }
        sets.past = sets.order.iter().filter_map(|row| past.get(*row as usize).copied()).collect();
        sets
    }

    /// The numbers of rows and of terms.
    pub fn ends(&self) -> (usize, usize) {
        (self.order.len(), self.masses.len())
    }

    /// The data's values in the order of the rows here.
    pub fn sorted(&self, values: &[f64]) -> Vec<f64> {
        self.order.iter().map(|row| values[*row as usize]).collect()
    }

    fn run_from(&self, (rows, terms): (usize, usize)) -> Run {
        Run { rows: rows..self.order.len(), terms: terms..self.masses.len() }
    }

    fn add_row(&mut self, row: u32, event: f64, weights: &Weights) {
        self.order.push(row);
        self.weights.push(weights.weight(row as usize));
        self.events.push(event);
        self.first.push(self.masses.len() as u32);
    }

    fn add_term(&mut self, time: f64, mass: f64, taken: f64) {
        self.times.push(time);
        self.masses.push(mass);
        self.taken.push(taken);
    }

    /// Adds the terms of the `count` events whose rows were added since `before`.
    fn add_terms(&mut self, time: f64, before: (usize, usize), count: f64, terms: f64) {
        let mass = self.weights[before.0..].iter().sum::<f64>() / terms;
        if terms == 1.0 {
            return self.add_term(time, mass, 0.0);
        }
        for term in 0..terms as usize {
            self.add_term(time, mass, ((term as f64 + 0.5) / terms - 0.5 / count).max(0.0));
        }
        self.ties.push(self.run_from(before));
    }

    /// For each term, the sum of the rows' values over its risk set.
    #[inline]
    pub fn sum_at_risk(&self, value: impl Fn(usize) -> f64, out: &mut [f64]) {
        for Run { rows, terms } in &self.strata {
            // A term's sum is written at each row that joins it, and the last writing stands.
            let mut sum = 0.0;
            for (row, term) in rows.clone().zip(&self.first[rows.clone()]) {
                sum += value(row);
                out[*term as usize] = sum;
            }
            out[terms.clone()].last_mut().into_iter().for_each(|last| *last = sum);
        }
        for Run { rows, terms } in &self.ties {
            let (whole, tied) = (out[terms.start], rows.clone().map(&value).sum::<f64>());
            terms.clone().for_each(|term| out[term] = whole - self.taken[term] * tied);
        }
        if !self.past.is_empty() {
            let mut absent = vec![0.0; out.len()];
            self.past
                .iter()
                .enumerate()
                .for_each(|(row, term)| absent[*term as usize] += value(row));
            for run in &self.strata {
                let mut sum = 0.0;
                for term in run.terms.clone() {
                    sum += absent[term];
                    out[term] -= sum;
                }
            }
        }
    }

    /// For each row, the sum of the terms' values while it is at risk: the transpose of
    /// [`Self::sum_at_risk`]. `sums` is scratch space for the terms.
    #[inline]
    pub fn sum_exposed(&self, value: impl Fn(usize) -> f64, sums: &mut [f64], out: &mut [f64]) {
        for Run { terms, .. } in &self.strata {
            let mut sum = 0.0;
            for (term, out) in terms.clone().zip(&mut sums[terms.clone()]).rev() {
                sum += value(term);
                *out = sum;
            }
        }
        out.iter_mut().zip(&self.first).for_each(|(out, term)| *out = sums[*term as usize]);
        out.iter_mut().zip(&self.past).for_each(|(out, term)| *out -= sums[*term as usize]);
        for Run { rows, terms } in &self.ties {
            let taken: f64 = terms.clone().map(|term| self.taken[term] * value(term)).sum();
            out[rows.clone()].iter_mut().for_each(|out| *out -= taken);
        }
    }

    /// Writes each row's `value`, less the mean of its own `terms` if it has an event.
    #[inline]
    pub fn less_at_events(&self, value: impl Fn(usize) -> f64, terms: &[f64], out: &mut [f64]) {
        for (row, ((out, term), event)) in
            out.iter_mut().zip(&self.first).zip(&self.events).enumerate()
        {
            *out = value(row) - event * terms[*term as usize];
        }
        for run in &self.ties {
            let mean = terms[run.terms.clone()].iter().sum::<f64>() / run.terms.len() as f64;
            run.rows.clone().for_each(|row| out[row] = value(row) - mean);
        }
    }

    /// For each term, its share of its events' values: the transpose of [`Self::at_events`].
    pub fn share_events(&self, values: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.masses.len()];
        for ((value, term), event) in values.iter().zip(&self.first).zip(&self.events) {
            out[*term as usize] += event * value;
        }
        for Run { terms, .. } in &self.ties {
            let each = out[terms.start] / terms.len() as f64;
            out[terms.clone()].fill(each);
        }
        out
    }
}
