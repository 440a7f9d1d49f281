//! The backtracking line search of the inner solve: when a length will do, and which to try next.

use super::Rules;
use crate::{linalg::dot, rows::Sums};

/// Armijo's condition: a step must gain this share of what its slope promises.
const ARMIJO: f64 = 1e-4;
/// The relative rounding error of the dual's value.
const ROUNDING: f64 = 1e-13;
/// Below this decrement the gain drowns in rounding, but the slope still shows progress.
const DROWNED: f64 = 1e-6;
/// The share of a failed length that is tried next, when nothing suggests a better one.
const BACKTRACK: f64 = 0.4;
/// The share of the way to the pole that a row may be sent.
const TO_THE_POLE: f64 = 0.9;
/// The same share on a first try, if the row that crossed were the one nearest zero.
const HOPEFUL: f64 = 0.25;
/// Without a pole, a `v` above this swamps all other rows, and is brought back to [`MODERATE`].
const SWAMPING: f64 = 20.0;
const MODERATE: f64 = 5.0;
/// The tries that hope the swamping row started as low as any.
const HOPEFUL_TRIES: usize = 12;
/// Enough tries to shrink a step below the last digit.
const MOST_TRIES: usize = 60;

/// A search along one Newton step.
pub(super) struct Line {
    /// The share of the step to try.
    pub length: f64,
    tries: usize,
    decrement: f64,
    /// Whether scores too small to show in the value must be found too.
    faint: bool,
    limit: f64,
    total: f64,
}

impl Line {
    pub fn new(length: f64, decrement: f64, faint: bool, rules: &Rules) -> Self {
        Self { length, tries: 0, decrement, faint, limit: rules.limit, total: rules.total }
    }

    /// The share of a poor start to keep, given its largest `v`.
    pub fn retreat(highest: f64, limit: f64) -> f64 {
        if highest >= limit { TO_THE_POLE * limit / highest } else { BACKTRACK }
    }

    /// Whether the full step put rows beyond the pole.
    pub fn is_blocked(&self, next: &Sums) -> bool {
        self.tries == 0 && self.length == 1.0 && next.highest >= self.limit
    }

    pub fn accepts(&self, now: &Sums, next: &Sums, step: &[f64]) -> bool {
        let (gain, noise) = (next.value - now.value, ROUNDING * (now.value.abs() + self.total));
        let slope = dot(&next.moment, step);
        let gains = gain >= ARMIJO * self.length.min(1.0) * self.decrement - noise;
        let flatter = self.decrement < DROWNED && slope.abs() < self.decrement;
        let overshot = self.faint && slope > self.decrement && gain <= noise;
        next.is_finite() && !overshot && (gains || flatter)
    }

    /// Chooses the next length after one that failed, unless the tries are used up.
    pub fn shorten(&mut self, now: &Sums, next: &Sums) -> bool {
        let reached = next.highest;
        self.length = if self.length > 1.0 {
            // Undo the squaring that lengthened it.
            if self.length > 4.0 { self.length.sqrt() } else { 1.0 }
        } else if reached >= self.limit {
            // The largest v is convex in the length, so the chord's crossing is inside the
            // domain. It can be far too short if another row took over, so first try more.
            let safe = TO_THE_POLE * (self.limit - now.highest) / (reached - now.highest);
            let hopeful = if self.tries == 0 { HOPEFUL * self.limit / reached } else { safe };
            self.length * safe.max(hopeful)
        } else if reached > SWAMPING {
            let from = if self.tries < HOPEFUL_TRIES { now.lowest } else { 0.0 };
            self.length * ((MODERATE - from) / (reached - from)).min(0.5)
        } else {
            self.length * BACKTRACK
        };
        self.tries += 1;
        self.tries < MOST_TRIES
    }
}
