//! One group's numbers at risk, and the points at which it has a hazard.

use crate::survival::times::Kind;

/// A time at which some of a group's rows enter or leave.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The time.
    pub time: f64,
    /// The events at it.
    pub events: f64,
    /// The rows censored at it.
    pub censored: f64,
    /// The rows at risk at it that do not have the event then.
    pub survivors: f64,
    /// The rows at risk just after it.
    pub after: f64,
}

impl Step {
    /// The rows at risk at this time.
    pub fn at_risk(&self) -> f64 {
        self.events + self.survivors
    }
}

/// An event time or, with no events, a spare point: one just after `time`, where a hypothesis may
/// put a hazard although none was seen. The other fields cover all points up to this one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub time: f64,
    pub events: f64,
    pub survivors: f64,
    /// Kaplan and Meier's product, without the factors that are zero.
    pub product: f64,
    /// Greenwood's sum.
    pub variance: f64,
    /// The fewest survivors of an event time, and of a spare point.
    pub pole: f64,
    pub floor: f64,
}

impl Point {
    /// What holds before the first point.
    pub const START: Self = Self {
        time: 0.0,
        events: 0.0,
        survivors: f64::INFINITY,
        product: 1.0,
        variance: 0.0,
        pole: f64::INFINITY,
        floor: f64::INFINITY,
    };

    fn then(&self, time: f64, events: f64, survivors: f64) -> Self {
        let mut next = Self { time, events, survivors, ..*self };
        if events == 0.0 {
            next.floor = self.floor.min(survivors);
            return next;
        }
        next.pole = self.pole.min(survivors);
        next.variance += events / (survivors * (survivors + events));
        if survivors > 0.0 {
            next.product *= survivors / (survivors + events);
        }
        next
    }

    pub fn is_spare(&self) -> bool {
        self.events == 0.0
    }

    pub fn survival(&self) -> f64 {
        if self.pole > 0.0 { self.product } else { 0.0 }
    }

    /// For the hazard `events / (at risk + lambda)`: the logarithm of the factor by which that
    /// changes `product`, and the drop in log likelihood.
    #[inline]
    pub fn tilted(&self, lambda: f64) -> (f64, f64) {
        let Self { events, survivors, .. } = *self;
        let at_risk = events + survivors;
        let of_events = events * (lambda / at_risk).ln_1p();
        if survivors == 0.0 {
            return ((lambda / (at_risk + lambda)).ln(), of_events);
        }
        let gain = (events * lambda / (survivors * (at_risk + lambda))).max(-1.0).ln_1p();
        (gain, of_events - survivors * gain)
    }
}

/// The share of the most ever at risk below which a difference of weights is rounding.
const NOBODY: f64 = 1e-13;

#[derive(Clone, Debug, Default)]
pub(super) struct Group {
    pub steps: Vec<Step>,
    pub points: Vec<Point>,
}

impl Group {
    /// Takes in one row's entry or exit. They must come from the last time to the first.
    #[inline]
    pub fn add(&mut self, time: f64, kind: Kind, weight: f64) {
        if self.steps.last().is_none_or(|step| step.time != time) {
            self.steps.push(Step { time, events: 0.0, censored: 0.0, survivors: 0.0, after: 0.0 });
        }
        let last = self.steps.len() - 1;
        let step = &mut self.steps[last];
        // Until `finish`, `survivors` holds the weight that enters, negated.
        match kind {
            Kind::Event => step.events += weight,
            Kind::Censored => step.censored += weight,
            Kind::Entry => step.survivors -= weight,
        }
    }

    /// Counts those at risk, and places the points.
    pub fn finish(&mut self, late_entry: bool) {
        let (mut at_risk, mut most) = (0.0_f64, 0.0_f64);
        for step in &mut self.steps {
            let (stayers, entering) = (at_risk + step.survivors, step.survivors < 0.0);
            let stayers = if entering && stayers <= NOBODY * most { 0.0 } else { stayers };
            (step.after, step.survivors, most) =
                (at_risk, stayers + step.censored, most.max(at_risk));
            at_risk = step.at_risk();
        }
        self.steps.reverse();

        // Spare points start where most are at risk. Any earlier would rest on the first few rows
        // to enter, and take every lower limit to zero.
        let fullest = self.steps.iter().find(|step| step.after >= most * (1.0 - NOBODY));
        let start = fullest.filter(|_| late_entry).map_or(0.0, |step| step.time);
        let (mut points, mut last) = (Vec::with_capacity(self.steps.len() + 1), Point::START);
        let mut place = |time: f64, events: f64, survivors: f64| {
            last = last.then(time, events, survivors);
            points.push(last);
        };
        if self.steps.first().is_some_and(|first| first.time > start) {
            place(start, 0.0, at_risk);
        }
        for step in &self.steps {
            if step.events > 0.0 {
                place(step.time, step.events, step.survivors);
            }
            if step.time == start || step.time > start && step.censored > 0.0 {
                place(step.time, 0.0, step.after);
            }
        }
        self.points = points;
    }

    /// The number of points that bear on survival beyond `time`.
    pub fn through(&self, time: f64) -> usize {
        self.points.partition_point(|own| own.time < time || own.time == time && !own.is_spare())
    }

    /// The number of points before `time`.
    pub fn before(&self, time: f64) -> usize {
        self.points.partition_point(|point| point.time < time)
    }

    /// The time beyond which the curve is unknown: the last, if the curve has not ended by then.
    pub fn end(&self) -> f64 {
        let unfinished = self.points.last().is_some_and(|point| point.survival() > 0.0);
        self.steps.last().filter(|_| unfinished).map_or(f64::INFINITY, |step| step.time)
    }
}

/// The last of some points, which sums them up.
pub(super) fn last(points: &[Point]) -> &Point {
    points.last().unwrap_or(&Point::START)
}
