//! Rows of follow-up, sorted once.

use ndarray::ArrayView1;

use crate::{
    censored::rounding::Rounding,
    error::{Result, input, require},
};

/// When each row was at risk, and whether it ended in an event.
///
/// A row is at risk at `s` if `entry < s <= time`. Times that differ only by rounding tie.
#[derive(Clone, Debug)]
pub struct Times {
    /// The distinct times of exit and entry, ascending.
    pub(super) distinct: Vec<f64>,
    /// Every exit and entry, in order of time.
    pub(super) marks: Vec<Mark>,
    pub(super) rounding: Rounding,
    rows: usize,
}

/// What happened to a row at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Event,
    Censored,
    Entry,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    /// The position among the distinct times.
    pub time: u32,
    pub row: u32,
    pub kind: Kind,
}

fn check(name: &str, times: ArrayView1<f64>) -> Result<()> {
    let Some(row) = times.iter().position(|time| !(0.0..f64::INFINITY).contains(time)) else {
        return Ok(());
    };
    Err(input!(
        "{name} must be finite and not negative, but is {} in row {row}; count it from the start of follow-up",
        times[row]
    ))
}

impl Times {
    /// Rows that are at risk from the start. `events` is false where the time is right-censored.
    pub fn new(times: ArrayView1<f64>, events: &[bool]) -> Result<Self> {
        Self::sorted(None, times, events)
    }

    /// Rows that enter late, each before its own time.
    pub fn with_entry(
        entries: ArrayView1<f64>,
        times: ArrayView1<f64>,
        events: &[bool],
    ) -> Result<Self> {
        let (given, rows) = (entries.len(), times.len());
        require!(given == rows, "entry has {given} values, but there are {rows} times");
        check("entry", entries)?;
        let sorted = Self::sorted(Some(entries), times, events)?;
        let (mut entered, mut early) = (vec![false; rows], None);
        for tied in sorted.marks.chunk_by(|a, b| a.time == b.time) {
            let rows = |entry: bool| {
                let marks = tied.iter().filter(move |mark| (mark.kind == Kind::Entry) == entry);
                marks.map(|mark| mark.row as usize)
            };
            early = early.or(rows(false).find(|row| !entered[*row]));
            rows(true).for_each(|row| entered[row] = true);
        }
        early.map_or(Ok(sorted), |row| {
            Err(input!(
                "row {row} enters at {} and leaves at {}, so it is never at risk; each entry must come before its time",
                entries[row],
                times[row]
            ))
        })
    }

    fn sorted(
        entries: Option<ArrayView1<f64>>,
        times: ArrayView1<f64>,
        events: &[bool],
    ) -> Result<Self> {
        let rows = times.len();
        require!(rows > 0, "the data have no rows");
        require!(i32::try_from(rows).is_ok(), "there can be at most {} rows", i32::MAX);
        require!(
            events.len() == rows,
            "status has {} values, but there are {rows} times",
            events.len()
        );
        check("time", times)?;
        // Numbers that are not negative sort as their bits do, once zero has lost its sign.
        let keyed = |row: usize, time: &f64, kind: Kind| ((time + 0.0).to_bits(), row as u32, kind);
        let exit = |row: usize| if events[row] { Kind::Event } else { Kind::Censored };
        let mut all: Vec<_> =
            times.iter().enumerate().map(|(row, time)| keyed(row, time, exit(row))).collect();
        all.extend(
            entries.iter().flatten().enumerate().map(|(row, time)| keyed(row, time, Kind::Entry)),
        );
        all.sort_unstable_by_key(|keyed| keyed.0);

        let rounding =
            Rounding::new(f64::from_bits(all[0].0), f64::from_bits(all[all.len() - 1].0));
        let mut distinct: Vec<f64> = Vec::with_capacity(all.len());
        let mark = |(bits, row, kind): (u64, u32, Kind)| {
            let time = f64::from_bits(bits);
            if distinct.last().is_none_or(|last| !rounding.ties(*last, time)) {
                distinct.push(time);
            }
            Mark { time: distinct.len() as u32 - 1, row, kind }
        };
        let marks = all.into_iter().map(mark).collect();
        Ok(Self { distinct, marks, rounding, rows })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn has_entries(&self) -> bool {
        self.marks.len() > self.rows
    }

    pub(super) fn time(&self, mark: &Mark) -> f64 {
        self.distinct[mark.time as usize]
    }

    /// Refuses rows among which no event has any weight.
    pub(super) fn check_events(&self, weight: impl Fn(usize) -> f64) -> Result<()> {
        require!(
            self.marks
                .iter()
                .any(|mark| mark.kind == Kind::Event && weight(mark.row as usize) > 0.0),
            "there is no event: every time is censored or has no weight; check the coding of status, in which 1 or True is an event"
        );
        Ok(())
    }
}

/// The observed time that `time` differs from only by rounding, or else `time` itself.
pub(super) fn observed(rounding: Rounding, distinct: &[f64], name: &str, time: f64) -> Result<f64> {
    require!(time >= 0.0, "{name} must be a time, and not negative, but is {time}");
    Ok(rounding.find(distinct, time).unwrap_or(time))
}
