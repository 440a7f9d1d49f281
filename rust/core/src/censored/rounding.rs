//! Times that differ only by rounding, as `0.1 + 0.2` and `0.3` do.

/// Two times tie if they are this close, as a share of their size: a few thousand roundings.
const OF_THE_TIME: f64 = 1e-12;
/// They must also be this close as a share of all the times' range, so that times counted from a
/// distant origin keep their last digits.
const OF_THE_RANGE: f64 = 1e-9;

/// The rule for one set of times.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rounding {
    widest: f64,
}

impl Rounding {
    pub fn new(least: f64, greatest: f64) -> Self {
        Self { widest: OF_THE_RANGE * (greatest - least) }
    }

    #[inline]
    pub fn ties(self, a: f64, b: f64) -> bool {
        (a - b).abs() <= (OF_THE_TIME * a.abs()).min(self.widest)
    }

    /// The one of these ascending times that ties with `time`, if any does.
    pub fn find(self, times: &[f64], time: f64) -> Option<f64> {
        let above = times.partition_point(|other| *other < time);
        let around = times[above.saturating_sub(1)..].iter().take(2);
        around.copied().find(|other| self.ties(*other, time))
    }
}
