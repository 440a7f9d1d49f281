//! A sample's observations, sorted and with ties merged, in four bytes each if none repeats.

use std::ops::Range;

use ndarray::Array1;

use crate::{
    error::{Result, require},
    observe::Weights,
};

/// What an observed time says about the true one. The order is that of ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Censoring {
    /// The true time is strictly earlier.
    Left,
    /// The time is exact.
    Event,
    /// The true time is strictly later.
    Right,
}

/// All observations of one time and status.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    /// The position among the sample's distinct times.
    pub time: u32,
    pub status: Censoring,
    pub weight: f64,
}

/// Cells in order of time and then status. Every weight is positive.
#[derive(Clone, Debug, Default)]
pub(super) struct Cells {
    /// Four times the position, plus the status.
    codes: Vec<u32>,
    /// Empty while every weight is 1.
    weights: Vec<f64>,
}

impl Cells {
    /// The most positions.
    pub const MOST: usize = 1 << 29;

    pub fn with_capacity(count: usize) -> Self {
        Self { codes: Vec::with_capacity(count), weights: Vec::new() }
    }

    /// Adds observations that come no earlier than the last.
    #[inline]
    pub fn push(&mut self, Cell { time, status, weight }: Cell) {
        let code = time << 2 | status as u32;
        let repeats = self.codes.last() == Some(&code);
        if weight == 1.0 && !repeats && self.weights.is_empty() {
            self.codes.push(code);
        } else if weight > 0.0 {
            self.weights.resize(self.codes.len(), 1.0);
            match self.weights.last_mut().filter(|_| repeats) {
                Some(last) => *last += weight,
                None => {
                    self.codes.push(code);
                    self.weights.push(weight);
                }
            }
        }
    }

    #[inline]
    fn get(&self, at: usize) -> Cell {
        use Censoring::{Event, Left, Right};
        let (code, weight) = (self.codes[at], self.weights.get(at).copied().unwrap_or(1.0));
        Cell { time: code >> 2, status: [Left, Event, Right, Right][code as usize & 3], weight }
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Cell> + ExactSizeIterator + Clone {
        (0..self.codes.len()).map(|at| self.get(at))
    }

    pub fn last(&self) -> Option<Cell> {
        self.iter().next_back()
    }

    /// The weight of the cells with this status.
    pub fn count(&self, status: Censoring) -> f64 {
        if self.weights.is_empty() {
            return self.codes.iter().filter(|code| **code & 3 == status as u32).count() as f64;
        }
        self.iter().filter(|cell| cell.status == status).fold(0.0, |sum, cell| sum + cell.weight)
    }

    /// Moves the cells at these positions to the first of them. Those of one status stay apart.
    pub fn unite(&mut self, times: Range<u32>) {
        let place = |time: u32| self.codes.partition_point(|code| code >> 2 < time);
        let run = place(times.start)..place(times.end);
        let mut cells: Vec<Cell> = run.clone().map(|at| self.get(at)).collect();
        cells.sort_by_key(|cell| cell.status);
        for (at, cell) in run.zip(cells) {
            self.codes[at] = times.start << 2 | cell.status as u32;
            self.weights.get_mut(at).into_iter().for_each(|weight| *weight = cell.weight);
        }
    }

    /// The cells as rows to resample.
    pub fn weights(&self) -> Result<Weights> {
        let counts: Array1<f64> = self.iter().map(|cell| cell.weight).collect();
        require!(
            counts.sum() > 0.5,
            "freq_weights count observations, and here sum to less than one, so there is nothing to resample"
        );
        let plain = counts.iter().all(|count| *count == 1.0);
        Weights::new(counts.len(), None, (!plain).then_some(&counts))
    }

    /// The cells under other weights.
    pub fn reweighted(&self, weights: &[f64]) -> Self {
        self.iter().zip(weights).map(|(cell, &weight)| Cell { weight, ..cell }).collect()
    }
}

impl FromIterator<Cell> for Cells {
    fn from_iter<I: IntoIterator<Item = Cell>>(given: I) -> Self {
        let mut cells = Self::default();
        given.into_iter().for_each(|cell| cells.push(cell));
        cells
    }
}
