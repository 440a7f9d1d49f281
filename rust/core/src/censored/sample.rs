//! Censored observations, sorted once and with ties merged.

use ndarray::{Array1, ArrayView1};

use crate::{
    error::{Result, input, require},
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

/// One sample of times.
#[derive(Clone, Debug)]
pub struct Sample {
    /// The distinct times, ascending, with those of rows that have no weight.
    pub(super) times: Vec<f64>,
    /// In order of time and then status; every weight is positive.
    pub(super) cells: Vec<Cell>,
    /// For each row as given, its position in `times`.
    pub(super) rows: Vec<u32>,
}

impl Sample {
    /// Times with their status (by default all events) and counts (by default 1).
    pub fn new(
        times: ArrayView1<f64>,
        status: Option<&[Censoring]>,
        freq_weights: Option<&Array1<f64>>,
    ) -> Result<Self> {
        let count = times.len();
        let weights = Weights::new(count, None, freq_weights)?;
        require!(u32::try_from(count).is_ok(), "a sample can have at most {} rows", u32::MAX);
        let given = status.map_or(count, <[_]>::len);
        require!(given == count, "status has {given} values, but there are {count} times");
        if let Some(row) = times.iter().position(|time| !time.is_finite()) {
            return Err(input!("times must be finite, but row {row} holds {}", times[row]));
        }
        // Adding zero makes the two signed zeros one time.
        let entry = |(row, time): (usize, &f64)| {
            (time + 0.0, status.map_or(Censoring::Event, |status| status[row]), row as u32)
        };
        let mut sorted: Vec<_> = times.iter().enumerate().map(entry).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));

        let (mut times, mut rows) = (Vec::with_capacity(count), vec![0; count]);
        let mut cells: Vec<Cell> = Vec::with_capacity(count);
        for (value, status, row) in sorted {
            if times.last() != Some(&value) {
                times.push(value);
            }
            let (time, weight) = (times.len() as u32 - 1, weights.count(row as usize));
            rows[row as usize] = time;
            match cells.last_mut() {
                Some(cell) if (cell.time, cell.status) == (time, status) => cell.weight += weight,
                _ if weight > 0.0 => cells.push(Cell { time, status, weight }),
                _ => {}
            }
        }
        require!(
            cells.iter().any(|cell| cell.status == Censoring::Event),
            "there is no usable event: every time is censored or has no weight; check the coding of status"
        );
        Ok(Self { times, cells, rows })
    }

    /// One certain time. As the second sample it leaves a one-sample problem.
    pub(super) fn certain() -> Self {
        let cell = Cell { time: 0, status: Censoring::Event, weight: 1.0 };
        Self { times: vec![0.0], cells: vec![cell], rows: vec![0] }
    }

    /// The number of observations with this status, as they were given.
    pub fn count(&self, status: Censoring) -> f64 {
        let matching = self.cells.iter().filter(|cell| cell.status == status);
        matching.fold(0.0, |sum, cell| sum + cell.weight)
    }

    /// The cells as rows to resample.
    pub(super) fn weights(&self) -> Result<Weights> {
        let counts: Array1<f64> = self.cells.iter().map(|cell| cell.weight).collect();
        require!(
            counts.sum() > 0.5,
            "freq_weights count observations, and here sum to less than one, so there is nothing to resample"
        );
        let plain = counts.iter().all(|count| *count == 1.0);
        Weights::new(counts.len(), None, (!plain).then_some(&counts))
    }

    /// The cells under other weights.
    pub(super) fn reweighted(&self, weights: &[f64]) -> Vec<Cell> {
        let drawn = self.cells.iter().zip(weights).filter(|(_, weight)| **weight > 0.0);
        drawn.map(|(cell, &weight)| Cell { weight, ..*cell }).collect()
    }
}
