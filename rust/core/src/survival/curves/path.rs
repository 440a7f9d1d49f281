//! A group's best curves as one measure of them moves, and the comparisons that follow from that.

use crate::survival::root::Root;

/// How closely the root of a statistic is brought to its target.
const ROOT_TOLERANCE: f64 = 1e-9;
/// How closely the groups' slopes are balanced. The error that this leaves is about its square.
const BALANCE: f64 = 1e-6;
/// How closely a common value is met, as a share of the spread of the groups' estimates.
const VALUE_TOLERANCE: f64 = 1e-10;

/// The best curve for one value of a measure.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    /// The measure, on a scale from 0 to 1.
    pub value: f64,
    pub statistic: f64,
    /// The derivative of the statistic in the value.
    pub slope: f64,
}

impl Reading {
    /// Below every value that the measure can take.
    pub const BEYOND: Self =
        Self { value: 0.0, statistic: f64::INFINITY, slope: f64::NEG_INFINITY };
}

/// The best curves, by a position that is 0 at the estimate and with which the value never falls.
pub(super) trait Path {
    fn read(&mut self, position: f64) -> Reading;

    /// About the position at which the statistic is 1.
    fn unit(&self) -> f64;

    /// Where the signed root of the statistic is `root`, or else the end of the path on that side.
    /// The search starts from `position`, unless that is on the other side, and updates it.
    fn limit(&mut self, root: f64, position: &mut f64) -> Reading {
        let start = if *position * root > 0.0 { *position } else { root * self.unit() };
        let (search, mut last) =
            (Root::near(start, self.unit(), ROOT_TOLERANCE), Reading::default());
        *position = search.find(|position| {
            last = self.read(position);
            last.statistic.max(0.0).sqrt().copysign(position) - root
        });
        if search.is_endless(*position) {
            (*position, last.slope) = (0.0, f64::INFINITY.copysign(root));
        }
        last
    }

    /// Where the measure has this value, to a small share of `scale`.
    fn reach(&mut self, value: f64, scale: f64, position: &mut f64) -> Reading {
        let tolerance = VALUE_TOLERANCE + 4.0 * f64::EPSILON * value / scale;
        let (search, mut last) =
            (Root::near(*position, self.unit(), tolerance), Reading::default());
        let found = search.find(|position| {
            last = self.read(position);
            (last.value - value) / scale
        });
        if search.is_endless(found) {
            return Reading {
                value,
                statistic: f64::INFINITY,
                slope: f64::INFINITY.copysign(found),
            };
        }
        *position = found;
        last
    }
}

/// The sum of some slopes as a share of their sizes.
fn imbalance(slopes: impl Iterator<Item = f64>) -> f64 {
    let bounded = slopes.map(|slope| slope.clamp(-1e150, 1e150));
    let (sum, size) =
        bounded.fold((0.0, 0.0), |sums, slope| (sums.0 + slope, sums.1 + slope.abs()));
    if size > 0.0 { sum / size } else { 0.0 }
}

/// The least sum of the groups' statistics for one common value.
pub(super) fn equality(paths: &mut [impl Path]) -> f64 {
    let estimates: Vec<f64> = paths.iter_mut().map(|path| path.read(0.0).value).collect();
    let least = estimates.iter().copied().fold(f64::INFINITY, f64::min);
    let spread = estimates.iter().copied().fold(least, f64::max) - least;
    if spread <= 4.0 * f64::EPSILON * least {
        return 0.0;
    }
    let (mut positions, mut statistic) = (vec![0.0; paths.len()], 0.0);
    Root::share(BALANCE).find(|share| {
        let each = paths.iter_mut().zip(&mut positions);
        let readings: Vec<Reading> =
            each.map(|(path, at)| path.reach(least + share * spread, spread, at)).collect();
        statistic = readings.iter().map(|reading| reading.statistic).sum();
        imbalance(readings.iter().map(|reading| reading.slope))
    });
    statistic
}

/// The values at which the first path's is furthest above the second's, while their statistics sum
/// to `critical`. It is shared out so that a little more would buy as much of either.
pub(super) fn furthest<P: Path>(
    [raised, lowered]: [&mut P; 2],
    critical: f64,
    by_ratio: bool,
) -> [f64; 2] {
    let (mut positions, mut found) = ([0.0; 2], [Reading::default(); 2]);
    Root::share(BALANCE).find(|share| {
        let (sine, cosine) = (share * std::f64::consts::FRAC_PI_2).sin_cos();
        found = [
            raised.limit(sine * critical.sqrt(), &mut positions[0]),
            lowered.limit(-cosine * critical.sqrt(), &mut positions[1]),
        ];
        let relative = |at: &Reading| by_ratio && at.slope.is_finite();
        imbalance(found.iter().map(|at| if relative(at) { at.slope * at.value } else { at.slope }))
    });
    found.map(|reading| reading.value)
}
