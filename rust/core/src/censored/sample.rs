//! Censored observations, sorted once and with ties merged.

use std::borrow::Cow;

use ndarray::{Array1, ArrayView1};

use super::rounding::Rounding;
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
    /// The positions in `times` where a hypothesis may put mass although no event was seen.
    pub(super) spare: Vec<u32>,
    /// How messages about it begin.
    heading: String,
}

impl Sample {
    /// Times with their status (by default all events) and counts (by default 1). There must be
    /// an event among them.
    pub fn new(
        times: ArrayView1<f64>,
        status: Option<&[Censoring]>,
        freq_weights: Option<&Array1<f64>>,
    ) -> Result<Self> {
        let sample = Self::with_any_status(times, status, freq_weights)?;
        sample.check_events().map(|()| sample)
    }

    /// As [`Self::new`], but every time may be censored. Such a sample can be fitted up to a
    /// [`Horizon`](super::Horizon).
    pub fn with_any_status(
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
        Ok(Self { times, cells, rows, spare: Vec::new(), heading: String::new() })
    }

    /// Names the sample in messages.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { heading: format!("in {name}, "), ..self }
    }

    pub(super) fn check_events(&self) -> Result<()> {
        require!(
            self.first_event().is_finite(),
            "{}there is no usable event: every time is censored or has no weight; check the coding of status. If it is right, the kernels rmst and survival need no event",
            self.heading
        );
        Ok(())
    }

    /// One certain time. As the second sample it leaves a one-sample problem.
    pub(super) fn certain() -> Self {
        let cell = Cell { time: 0, status: Censoring::Event, weight: 1.0 };
        Self {
            times: vec![0.0],
            cells: vec![cell],
            rows: vec![0],
            spare: Vec::new(),
            heading: String::new(),
        }
    }

    /// The number of observations with this status, as they were given.
    pub fn count(&self, status: Censoring) -> f64 {
        let matching = self.cells.iter().filter(|cell| cell.status == status);
        matching.fold(0.0, |sum, cell| sum + cell.weight)
    }

    pub(super) fn total(&self) -> f64 {
        self.cells.iter().map(|cell| cell.weight).sum()
    }

    fn time(&self, cell: &Cell) -> f64 {
        self.times[cell.time as usize]
    }

    /// The time of the first event, or infinity.
    pub(super) fn first_event(&self) -> f64 {
        let first = self.cells.iter().find(|cell| cell.status == Censoring::Event);
        first.map_or(f64::INFINITY, |cell| self.time(cell))
    }

    /// The last time, if it is right-censored.
    pub fn censored_end(&self) -> Option<f64> {
        let last = self.cells.last().filter(|cell| cell.status == Censoring::Right);
        last.map(|cell| self.time(cell))
    }

    /// Whether some true time is known to be later than this.
    pub(super) fn outlives(&self, time: f64) -> bool {
        self.censored_end() == Some(time)
            || self.cells.last().is_some_and(|cell| self.time(cell) > time)
    }

    /// The time of the observation that has this rank from the top.
    pub(super) fn largest(&self, rank: f64) -> f64 {
        let mut passed = 0.0;
        let found = self.cells.iter().rev().find(|cell| {
            passed += cell.weight;
            passed >= rank
        });
        self.time(found.unwrap_or(&self.cells[0]))
    }

    /// Gives one value to times that differ only by rounding, within and between two samples.
    pub(super) fn tie(samples: &mut [Self]) -> Rounding {
        let ends = samples.iter().flat_map(|own| [own.times[0], own.times[own.times.len() - 1]]);
        let least = ends.clone().fold(f64::INFINITY, f64::min);
        let rounding = Rounding::new(least, ends.fold(least, f64::max));
        let (mut next, mut changed, mut kept) = ([0; 2], [false; 2], least);
        for _ in 0..samples.iter().map(|sample| sample.times.len()).sum::<usize>() {
            let head = |side: usize| {
                let time = samples.get(side).and_then(|sample| sample.times.get(next[side]));
                time.copied().unwrap_or(f64::INFINITY)
            };
            let (side, time) = (usize::from(head(1) < head(0)), head(0).min(head(1)));
            if !rounding.ties(kept, time) {
                kept = time;
            } else if time != kept {
                (samples[side].times[next[side]], changed[side]) = (kept, true);
            }
            next[side] += 1;
        }
        for (Self { times, cells, .. }, _) in samples.iter_mut().zip(changed).filter(|own| own.1) {
            for cell in cells.iter_mut() {
                while cell.time > 0 && times[cell.time as usize - 1] == times[cell.time as usize] {
                    cell.time -= 1;
                }
            }
            cells.sort_by_key(|cell| (cell.time, cell.status));
        }
        rounding
    }

    /// Adds a spare point just after 0 and after each censored time before `until`, up to which
    /// there must be no event. The sample's rows can then no longer be told apart.
    pub(super) fn add_spare_points(&mut self, until: f64) {
        let old = std::mem::take(&mut self.times);
        let mut add = |time: f64| {
            if self.times.last() != Some(&time) {
                self.times.push(time);
            }
            self.times.len() as u32 - 1
        };
        if until > 0.0 && old[self.cells[0].time as usize] > 0.0 {
            self.spare.push(add(0.0_f64.next_up()));
        }
        for tied in self.cells.chunk_by_mut(|a, b| a.time == b.time) {
            let time = old[tied[0].time as usize];
            let position = add(time);
            tied.iter_mut().for_each(|cell| cell.time = position);
            if time < until {
                self.spare.push(add(time.next_up()));
            }
        }
    }

    /// Lets the mass that outlives a last, censored time lie at infinity.
    pub(super) fn open(&mut self) {
        if self.censored_end().is_some() {
            self.times.push(f64::INFINITY);
        }
    }

    /// These cells, which are the sample's own or a resample of them, with the last censored ones
    /// at infinity if the sample is open, and with events of weight `spare` at the spare points.
    pub(super) fn completed<'a>(&self, cells: &'a [Cell], spare: f64) -> Cow<'a, [Cell]> {
        let mut cells = Cow::Borrowed(cells);
        let event = |time: u32, weight: f64| Cell { time, status: Censoring::Event, weight };
        if let (Some(&f64::INFINITY), Some(&last)) = (self.times.last(), cells.last()) {
            let tied = |cell: &&mut Cell| (cell.time, cell.status) == (last.time, Censoring::Right);
            for cell in cells.to_mut().iter_mut().rev().take_while(tied) {
                *cell = event(self.times.len() as u32 - 1, cell.weight);
            }
        }
        if !self.spare.is_empty() {
            let each = spare / self.spare.len() as f64;
            cells.to_mut().extend(self.spare.iter().map(|time| event(*time, each)));
            cells.to_mut().sort_by_key(|cell| (cell.time, cell.status));
        }
        cells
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
