//! Censored observations, sorted once and with ties merged.

use std::{borrow::Cow, mem::take};

use ndarray::{Array1, ArrayView1};

use super::{
    cells::{Cell, Cells, Censoring},
    rounding::Rounding,
};
use crate::{
    error::{Result, input, require},
    observe::Weights,
};

/// One sample of times.
#[derive(Clone, Debug)]
pub struct Sample {
    /// The distinct times, ascending, with those of rows that have no weight.
    pub(super) times: Vec<f64>,
    pub(super) cells: Cells,
    /// The times in the order in which they came, which only a matrix needs; or else empty.
    given: Vec<f64>,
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
        sample.check_events().map(|()| Self { given: times.to_vec(), ..sample })
    }

    /// As [`Self::new`], but every time may be censored. Such a sample can be fitted up to a
    /// [`Horizon`](super::Horizon). It does not keep the order of its rows for a kernel matrix.
    pub fn with_any_status(
        times: ArrayView1<f64>,
        status: Option<&[Censoring]>,
        freq_weights: Option<&Array1<f64>>,
    ) -> Result<Self> {
        let count = times.len();
        let weights = Weights::new(count, None, freq_weights)?;
        require!(count <= Cells::MOST, "a sample can have at most {} rows", Cells::MOST);
        let given = status.map_or(count, <[_]>::len);
        require!(given == count, "status has {given} values, but there are {count} times");
        if let Some(row) = times.iter().position(|time| !time.is_finite()) {
            return Err(input!("times must be finite, but row {row} holds {}", times[row]));
        }
        // Adding zero makes the two signed zeros one time.
        let rows = times.iter().enumerate().map(|(row, time)| {
            (time + 0.0, status.map_or(Censoring::Event, |status| status[row]), weights.count(row))
        });
        let plain =
            |(time, status, _): (f64, Censoring, f64)| time >= 0.0 && status != Censoring::Left;
        if freq_weights.is_some() || !rows.clone().all(plain) {
            let mut sorted: Vec<_> = rows.collect();
            sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            return Ok(Self::from_sorted(sorted.into_iter()));
        }
        // Such times sort as their bits do, and leave the sign's bit for the status.
        let key = |(time, status, _): (f64, _, _)| {
            time.to_bits() << 1 | u64::from(status == Censoring::Right)
        };
        let mut keys: Vec<u64> = rows.map(key).collect();
        keys.sort_unstable();
        let status = |key: u64| [Censoring::Event, Censoring::Right][key as usize & 1];
        Ok(Self::from_sorted(
            keys.into_iter().map(|key| (f64::from_bits(key >> 1), status(key), 1.0)),
        ))
    }

    fn from_sorted(rows: impl ExactSizeIterator<Item = (f64, Censoring, f64)>) -> Self {
        // Room is left for the time at infinity.
        let (mut times, mut cells) =
            (Vec::with_capacity(rows.len() + 1), Cells::with_capacity(rows.len()));
        for (value, status, weight) in rows {
            if times.last() != Some(&value) {
                times.push(value);
            }
            cells.push(Cell { time: times.len() as u32 - 1, status, weight });
        }
        Self { times, cells, given: Vec::new(), spare: Vec::new(), heading: String::new() }
    }

    /// For each row as given, the position of its time.
    pub(super) fn rows(&self) -> Vec<usize> {
        let position = |given: &f64| {
            let tied = self.times[self.times.partition_point(|time| time <= given) - 1];
            self.times.partition_point(|time| *time < tied)
        };
        self.given.iter().map(position).collect()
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
        Self { given: vec![0.0], ..Self::from_sorted([(0.0, Censoring::Event, 1.0)].into_iter()) }
    }

    /// The number of observations with this status, as they were given.
    pub fn count(&self, status: Censoring) -> f64 {
        self.cells.count(status)
    }

    pub(super) fn total(&self) -> f64 {
        [Censoring::Left, Censoring::Event, Censoring::Right]
            .map(|own| self.count(own))
            .iter()
            .sum()
    }

    fn time(&self, cell: Cell) -> f64 {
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
        found.or(self.cells.iter().next()).map_or(f64::INFINITY, |cell| self.time(cell))
    }

    /// Gives one value to times that differ only by rounding, within and between two samples.
    pub(super) fn tie(samples: &mut [Self]) -> Rounding {
        let ends = samples.iter().flat_map(|own| [own.times[0], own.times[own.times.len() - 1]]);
        let least = ends.clone().fold(f64::INFINITY, f64::min);
        let rounding = Rounding::new(least, ends.fold(least, f64::max));
        let (x, y) = (&samples[0].times[..], samples.get(1).map_or(&[][..], |own| &own.times));
        let (mut next, mut kept, mut changes) = ([0; 2], least, Vec::new());
        for _ in 0..x.len() + y.len() {
            let [a, b] = [x.get(next[0]), y.get(next[1])].map(|own| *own.unwrap_or(&f64::INFINITY));
            let (side, time) = (usize::from(b < a), if b < a { b } else { a });
            if !rounding.ties(kept, time) {
                kept = time;
            } else if time != kept {
                changes.push((side, if b < a { next[1] } else { next[0] }, kept));
            }
            next = [next[0] + 1 - side, next[1] + side];
        }
        changes.iter().for_each(|(side, at, time)| samples[*side].times[*at] = *time);
        for (side, at, time) in changes {
            let Self { times, cells, .. } = &mut samples[side];
            if times.get(at + 1) != Some(&time) {
                cells.unite(times.partition_point(|other| *other < time) as u32..at as u32 + 1);
            }
        }
        rounding
    }

    /// Adds a spare point just after 0 and after each censored time before `until`, up to which
    /// there must be no event.
    pub(super) fn add_spare_points(&mut self, until: f64) {
        let (old, cells) = (take(&mut self.times), take(&mut self.cells));
        let mut add = |time: f64| {
            if self.times.last() != Some(&time) {
                self.times.push(time);
            }
            self.times.len() as u32 - 1
        };
        let cells: Vec<Cell> = cells.iter().collect();
        if until > 0.0 && old[cells[0].time as usize] > 0.0 {
            self.spare.push(add(0.0_f64.next_up()));
        }
        for tied in cells.chunk_by(|a, b| a.time == b.time) {
            let time = old[tied[0].time as usize];
            let position = add(time);
            tied.iter().for_each(|cell| self.cells.push(Cell { time: position, ..*cell }));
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

    /// The position of infinity among the times, if the sample is open.
    pub(super) fn infinity(&self) -> Option<u32> {
        (self.times.last() == Some(&f64::INFINITY)).then(|| self.times.len() as u32 - 1)
    }

    /// These cells, which are the sample's own or a resample of them, with events at the spare
    /// points that share the weight `spare`.
    pub(super) fn with_spare<'a>(&self, cells: &'a Cells, spare: f64) -> Cow<'a, Cells> {
        let (Some(last), false) = (cells.last(), self.spare.is_empty()) else {
            return Cow::Borrowed(cells);
        };
        let event = |time: u32, weight: f64| Cell { time, status: Censoring::Event, weight };
        // A resample may end before a spare point, which must not take all of its last mass.
        let moved = |cell: Cell| match self.infinity() {
            Some(time) if (cell.time, cell.status) == (last.time, Censoring::Right) => {
                event(time, cell.weight)
            }
            _ => cell,
        };
        let added = self.spare.iter().map(|time| event(*time, spare / self.spare.len() as f64));
        let mut all: Vec<Cell> = cells.iter().map(moved).chain(added).collect();
        all.sort_by_key(|cell| (cell.time, cell.status));
        Cow::Owned(all.into_iter().collect())
    }

    /// The time, status and count of the observations, in order and with equal ones merged.
    pub fn observations(&self) -> impl Iterator<Item = (f64, Censoring, f64)> {
        self.cells.iter().map(|cell| (self.time(cell), cell.status, cell.weight))
    }
}
