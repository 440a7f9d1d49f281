//! Quantiles of the survival time, whose statistic is a step function of the time.

use super::{level::Level, path::Path, risk::Group};
use crate::survival::root::Root;

/// Survival this near to the target, as a share of it, has reached it: 10 of 20 is a half,
/// whatever the rounding of the product.
const REACHED: f64 = 1e-10;
/// How closely the logarithm of survival is brought to its target, before a last linear step.
const TOLERANCE: f64 = 1e-10;

/// A time up to which, coming from the estimate, the statistic is at most `statistic`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reach {
    pub time: f64,
    pub statistic: f64,
}

/// The statistic for each time at which a group's survival might pass one level.
pub(super) struct Crossing<'a> {
    group: &'a Group,
    survival: f64,
    /// The number of points at which the estimate is still above the level.
    above: usize,
    level: Level<'a>,
    /// The position and the statistic that were last found, for the level's current points.
    known: Option<(f64, f64)>,
}

impl<'a> Crossing<'a> {
    pub fn new(group: &'a Group, q: f64) -> Self {
        let (points, survival) = (&group.points, 1.0 - q);
        let above = points.partition_point(|point| point.survival() > survival * (1.0 + REACHED));
        Self { group, survival, above, level: Level::new(points, above), known: None }
    }

    fn time(&self, point: usize) -> f64 {
        self.group.points.get(point).map_or(f64::INFINITY, |point| point.time)
    }

    pub fn estimate(&self) -> f64 {
        self.time(self.above)
    }

    /// The statistic for survival over the first `len` points being at the level.
    fn statistic(&mut self, len: usize) -> f64 {
        if let Some((_, statistic)) = self.known.filter(|_| self.level.len == len) {
            return statistic;
        }
        self.level.len = len;
        let (last, unit) = (self.level.last(), self.level.unit());
        if len == 0 {
            return f64::INFINITY;
        }
        let (mut statistic, mut position) = (0.0, self.known.map_or(0.0, |known| known.0));
        // Where nobody is at risk, the curve can fall at no cost.
        if len > self.above || last.floor > 0.0 {
            position = Root::near(position, unit * unit, TOLERANCE).find(|position| {
                let reading = self.level.read(position);
                let excess = (reading.value / self.survival).ln();
                let correction = reading.slope * reading.value * excess;
                statistic =
                    reading.statistic - if correction.is_finite() { correction } else { 0.0 };
                excess
            });
        }
        self.known = Some((position, statistic.max(0.0)));
        statistic.max(0.0)
    }

    /// The statistic for the quantile being `time`.
    fn at(&mut self, time: f64) -> f64 {
        match time.total_cmp(&self.estimate()) {
            std::cmp::Ordering::Less => self.statistic(self.group.through(time)),
            std::cmp::Ordering::Equal => 0.0,
            std::cmp::Ordering::Greater => self.statistic(self.group.before(time)),
        }
    }

    /// The steps of the statistic up to `critical`, from the estimate downwards and upwards.
    pub fn accepted(&mut self, critical: f64) -> [Vec<Reach>; 2] {
        let (above, all) = (self.above, self.group.points.len());
        let mut walk = |lens: &mut dyn Iterator<Item = usize>, back: usize| {
            let centre = Reach { time: self.estimate(), statistic: 0.0 };
            self.known = None;
            let steps = lens
                .map(|len| Reach { time: self.time(len - back), statistic: self.statistic(len) });
            std::iter::once(centre)
                .chain(steps.take_while(|step| step.statistic <= critical))
                .collect()
        };
        [walk(&mut (1..=above).rev(), 1), walk(&mut (above + 1..=all), 0)]
    }
}

/// The least sum of the groups' statistics for one common time. It lies between their estimates,
/// where one of the statistics has just fallen.
pub(super) fn equality(crossings: &mut [Crossing]) -> f64 {
    let first = crossings.iter().map(Crossing::estimate).fold(f64::INFINITY, f64::min);
    let mut times = vec![first];
    for crossing in &*crossings {
        let falls = crossing.group.points.iter().take(crossing.above + 1);
        let falls =
            falls.map(|point| if point.is_spare() { point.time.next_up() } else { point.time });
        times.extend(falls.filter(|time| *time > first));
    }
    times.sort_by(f64::total_cmp);
    let mut least = f64::INFINITY;
    for time in times {
        let mut sum = |passed: bool| -> f64 {
            let own = crossings.iter_mut().filter(|own| (own.estimate() <= time) == passed);
            own.map(|own| own.at(time)).sum()
        };
        // The groups whose estimates have been passed only get worse from here on.
        let rising = sum(true);
        if rising >= least {
            break;
        }
        least = least.min(rising + sum(false));
    }
    least
}

/// The pairs of a late time of one group and an early time of another that no other pair with
/// statistics of at most `critical` in all surpasses.
pub(super) fn frontier<'a>(
    late: &'a [Reach],
    early: &'a [Reach],
    critical: f64,
) -> impl Iterator<Item = [f64; 2]> + 'a {
    late.iter().map(move |late| {
        let allowed = early.partition_point(|early| early.statistic + late.statistic <= critical);
        [late.time, early[allowed.max(1) - 1].time]
    })
}
