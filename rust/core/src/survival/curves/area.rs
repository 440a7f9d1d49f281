//! The restricted mean: the area under a curve up to a horizon (Zhou, 2021).
//!
//! The best curve has the hazards `d / (r + pull)`, where a point's pull is the multiplier times
//! the area that lies after it. The height is the multiplier times survival. From any height at the
//! horizon, both follow in one sweep towards time zero, with nothing to solve.
//!
//! Downwards, a spare point's pull may reach the number at risk there. All that comes after it then
//! stays as it is, and the height before it is what moves. Upwards, a curve that has fallen to zero
//! starts to rise from there only at a certain multiplier. So the path is a chain of stages.

use super::{
    path::{Path, Reading},
    risk::{Point, last},
};
use crate::survival::root::Root;

/// How closely a stage ends on the number at risk of a spare point, as a share of it.
const TOUCH: f64 = 1e-12;
/// A stage that ends further from any than this has run into an event's pole.
const MISSED: f64 = 1e-6;

/// A sweep on its way to time zero. Times are shares of the horizon.
#[derive(Clone, Copy, Debug)]
struct State {
    /// The points that are still to come.
    len: usize,
    time: f64,
    pull: f64,
    height: f64,
    /// The drop in log likelihood at the points passed.
    drop: f64,
}

/// Sweeps that differ only in their first height.
#[derive(Clone, Copy, Debug)]
struct Stage {
    first: State,
    /// The number at risk at the spare point that takes up the change of height, if one does.
    at_risk: f64,
    /// How far the height can move before the next stage takes over, once that is known.
    length: Option<f64>,
}

impl Stage {
    fn moved(&self, by: f64) -> State {
        let State { height, drop, .. } = self.first;
        let cost = if self.at_risk > 0.0 { self.at_risk * (by / height).ln_1p() } else { 0.0 };
        State { height: height + by, drop: drop + cost, ..self.first }
    }
}

pub(super) struct Area<'a> {
    /// The points before the horizon.
    points: &'a [Point],
    horizon: f64,
    estimate: f64,
    unit: f64,
    /// The stages downwards, as far as they were needed, and those upwards.
    stages: [Vec<Stage>; 2],
}

impl<'a> Area<'a> {
    pub fn new(points: &'a [Point], horizon: f64) -> Self {
        let time = |len: usize| points.get(len).map_or(1.0, |point| point.time / horizon);
        let stage = |len: usize, length: Option<f64>| {
            let first = State { len, time: time(len), pull: 0.0, height: 0.0, drop: 0.0 };
            Stage { first, at_risk: 0.0, length }
        };
        // `area` is the one from the current time on, given survival until then.
        let (mut area, mut variance, mut upwards) = (0.0, 0.0, Vec::new());
        let mut length = f64::INFINITY;
        let mut end = points.len();
        for (j, point) in points.iter().enumerate().rev() {
            area += time(j + 1) - time(j);
            let Point { events, survivors, .. } = *point;
            if events > 0.0 && survivors == 0.0 {
                upwards.push(stage(end, Some(length)));
                (end, length, area, variance) = (j, events / area, 0.0, 0.0);
            } else if events > 0.0 {
                let at_risk = events + survivors;
                variance += (area * point.product).powi(2) * events / (at_risk * survivors);
                area *= survivors / at_risk;
            }
        }
        upwards.push(stage(end, Some(length)));
        upwards.reverse();
        let empty = points.iter().position(|point| point.survivors == 0.0);
        let unit = last(&points[..end]).product / variance.sqrt();
        Self {
            points,
            horizon,
            estimate: area + time(0),
            unit: if unit.is_normal() { unit } else { 1.0 },
            stages: [vec![stage(empty.unwrap_or(points.len()), None)], upwards],
        }
    }

    /// The state at time zero, or `None` past a pole; and the state at the spare point whose pull
    /// is the greatest share of its number at risk, with that share.
    fn sweep(&self, mut state: State) -> (Option<State>, (f64, State)) {
        let mut tightest = (0.0, state);
        for (len, point) in self.points[..state.len].iter().enumerate().rev() {
            let time = point.time / self.horizon;
            state =
                State { len, time, pull: state.pull + state.height * (state.time - time), ..state };
            let room = point.survivors + state.pull;
            if point.is_spare() {
                if -state.pull > tightest.0 * point.survivors {
                    tightest = (-state.pull / point.survivors, state);
                }
            } else if room > 0.0 {
                state.height *= 1.0 + point.events / room;
                state.drop += point.tilted(state.pull).1;
            } else {
                return (None, tightest);
            }
        }
        (Some(State { pull: state.pull + state.height * state.time, ..state }), tightest)
    }

    /// Finds where the last stage downwards ends, which is before `beyond`, and adds the next.
    fn close_stage(&mut self, beyond: f64) {
        let index = self.stages[0].len() - 1;
        let (stage, mut touched) = (self.stages[0][index], None);
        let start = self.unit.min(0.5 * beyond);
        let length =
            Root { bracket: [0.0, beyond], ..Root::near(start, start, TOUCH) }.find(|by| {
                let (end, (share, state)) = self.sweep(stage.moved(-by));
                touched = (share > 1.0 - MISSED).then_some(state);
                end.map_or(f64::INFINITY, |_| share - 1.0)
            });
        self.stages[0][index].length = Some(touched.map_or(f64::INFINITY, |_| length));
        self.stages[0].extend(touched.map(|state| {
            let at_risk = self.points[state.len].survivors;
            Stage { first: State { pull: -at_risk, ..state }, at_risk, length: None }
        }));
    }
}

impl Path for Area<'_> {
    fn read(&mut self, position: f64) -> Reading {
        if position == 0.0 || position.is_nan() {
            return Reading { value: self.estimate + position, statistic: 0.0, slope: 0.0 };
        }
        let (side, mut index, mut left) = (usize::from(position > 0.0), 0, position.abs());
        loop {
            let stage = self.stages[side][index];
            if let Some(length) = stage.length.filter(|length| left > *length) {
                (index, left) = (index + 1, left - length);
                continue;
            }
            match self.sweep(stage.moved(left.copysign(position))) {
                (end, (share, _)) if stage.length.is_none() && (end.is_none() || share > 1.0) => {
                    self.close_stage(left);
                }
                (Some(State { pull, height, drop, .. }), _) => {
                    let value = (pull / height).min(1.0);
                    return Reading { value, statistic: 2.0 * drop, slope: 2.0 * height };
                }
                (None, _) => return Reading::BEYOND,
            }
        }
    }

    fn unit(&self) -> f64 {
        self.unit
    }
}
