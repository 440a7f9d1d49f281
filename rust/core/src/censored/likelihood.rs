//! One sample's log likelihood as a function of its masses, and its unconstrained maximum.
//!
//! With `S` and `F` the masses from a point upward and downward, it is
//! `sum events log p + sum right log S + sum left log F`, which is strictly concave.

use super::{
    curvature::Curvature,
    sample::{Cell, Censoring},
};
use crate::{
    Control,
    control::ROUNDING_FLOOR,
    error::Result,
    linalg::{dot, max_abs},
};

/// EM steps before Newton's method takes over, under double censoring.
const EM_STEPS: usize = 5;

#[derive(Clone, Debug, Default)]
pub(crate) struct Likelihood {
    /// The support, as positions among the sample's distinct times.
    pub points: Vec<u32>,
    /// The weight of the events at each point, which is positive.
    pub events: Vec<f64>,
    /// Right-censored weight by the first point that it allows; empty if there is none.
    pub right: Vec<f64>,
    /// Left-censored weight by the last point that it allows; empty if there is none.
    pub left: Vec<f64>,
    pub total: f64,
    /// Whether censored times count as events at the first point, and at the last.
    pub closed: [bool; 2],
}

/// The factor on a mass for a relative step, and its derivative. It stays positive, and is exact
/// for a mass that is too large, whose optimum is the reciprocal of a linear function.
#[inline]
pub(super) fn bend(step: f64) -> (f64, f64) {
    let shrunk = 1.0 / (1.0 - step.min(0.0));
    (shrunk + step.max(0.0), shrunk * shrunk)
}

/// Scales masses to sum to one, and returns the factor.
pub(super) fn normalise(masses: &mut [f64]) -> f64 {
    let factor = 1.0 / masses.iter().sum::<f64>();
    masses.iter_mut().for_each(|mass| *mass *= factor);
    factor
}

/// Kaplan-Meier masses, visiting the points in `order`; `censored` weight leaves before its point.
fn product_limit(
    events: &[f64],
    censored: &[f64],
    order: impl DoubleEndedIterator<Item = usize> + Clone,
) -> Vec<f64> {
    let (mut masses, mut beyond) = (vec![0.0; events.len()], 0.0);
    for i in order.clone().rev() {
        masses[i] = beyond;
        beyond += events[i] + censored.get(i).unwrap_or(&0.0);
    }
    let mut surviving = 1.0;
    for i in order {
        let share = surviving / (masses[i] + events[i]);
        (masses[i], surviving) = (share * events[i], share * masses[i]);
    }
    masses
}

impl Likelihood {
    pub(super) fn new(cells: &[Cell]) -> Self {
        use Censoring::{Event, Left, Right};
        let last = cells.iter().rev().find(|cell| cell.status != Left).map(|cell| cell.time);
        let first = cells.iter().find(|cell| cell.status != Right || Some(cell.time) == last);
        let first = first.map(|cell| cell.time);
        let is_event = |cell: &Cell| match cell.status {
            Left => Some(cell.time) == first,
            Event => true,
            Right => Some(cell.time) == last,
        };
        let mut own = Self::default();
        for cell in cells.iter().filter(|cell| is_event(cell)) {
            own.closed[0] |= cell.status == Left;
            own.closed[1] |= cell.status == Right;
            match own.events.last_mut() {
                Some(weight) if own.points.last() == Some(&cell.time) => *weight += cell.weight,
                _ => {
                    own.points.push(cell.time);
                    own.events.push(cell.weight);
                }
            }
        }
        let (size, mut passed) = (own.points.len(), 0);
        for cell in cells {
            own.total += cell.weight;
            if is_event(cell) {
                passed += usize::from(own.points.get(passed) == Some(&cell.time));
            } else if cell.status == Right {
                own.right.resize(size, 0.0);
                own.right[passed] += cell.weight;
            } else {
                own.left.resize(size, 0.0);
                own.left[passed - 1] += cell.weight;
            }
        }
        own
    }

    pub fn size(&self) -> usize {
        self.points.len()
    }

    /// The weights of the events, and of the right- and left-censored times.
    pub fn weights(&self) -> [&[f64]; 3] {
        [&self.events, &self.right, &self.left]
    }

    /// The weighted sum of `term` over the observations, given the mass that each allows under
    /// two distributions.
    fn sum(&self, masses: &[f64], others: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
        let exact = self.events.iter().zip(masses.iter().zip(others));
        let mut sum: f64 = exact.map(|(weight, (mass, other))| weight * term(*mass, *other)).sum();
        let mut add = |tails: &mut (f64, f64), i: usize, weight: f64| {
            *tails = (tails.0 + masses[i], tails.1 + others[i]);
            if weight > 0.0 {
                sum += weight * term(tails.0, tails.1);
            }
        };
        let (mut above, mut below) = ((0.0, 0.0), (0.0, 0.0));
        self.right.iter().enumerate().rev().for_each(|(i, weight)| add(&mut above, i, *weight));
        self.left.iter().enumerate().for_each(|(i, weight)| add(&mut below, i, *weight));
        sum
    }

    pub fn value(&self, masses: &[f64]) -> f64 {
        self.sum(masses, masses, |mass, _| mass.ln())
    }

    /// The drop from the maximum. The linear terms that are added sum to zero there; with them
    /// no term is negative, so a small drop keeps its digits however large the sample.
    pub fn deficit(&self, masses: &[f64], maximum: &[f64]) -> f64 {
        self.sum(masses, maximum, |mass, best| {
            let ratio = mass / best;
            (ratio - 1.0) - ratio.ln()
        })
    }

    /// The gradient less the total weight, so that it vanishes at the maximum. The E step's
    /// weights are the masses times the whole gradient.
    pub fn gradient(&self, masses: &[f64], out: &mut [f64], scratch: &mut [f64]) {
        for ((out, events), mass) in out.iter_mut().zip(&self.events).zip(masses) {
            *out = events / mass - self.total;
        }
        let (mut above, mut below, mut from_right, mut from_left) = (0.0, 0.0, 0.0, 0.0);
        for (i, weight) in self.right.iter().enumerate().rev() {
            above += masses[i];
            scratch[i] = weight / above;
        }
        for (out, term) in out.iter_mut().zip(&scratch[..self.right.len()]) {
            from_right += term;
            *out += from_right;
        }
        for (i, weight) in self.left.iter().enumerate() {
            below += masses[i];
            scratch[i] = weight / below;
        }
        for (out, term) in out.iter_mut().zip(&scratch[..self.left.len()]).rev() {
            from_left += term;
            *out += from_left;
        }
    }

    /// The unconstrained maximum, with the steps taken and the residual.
    pub fn maximise(&self, control: &Control) -> Result<(Vec<f64>, usize, f64)> {
        let size = self.size();
        let mut masses = if self.left.is_empty() {
            product_limit(&self.events, &self.right, 0..size)
        } else {
            product_limit(&self.events, &self.left, (0..size).rev())
        };
        let (mut slope, mut trial) = (vec![0.0; size], vec![0.0; size]);
        if self.left.is_empty() || self.right.is_empty() {
            self.gradient(&masses, &mut slope, &mut trial);
            return Ok((masses, 0, max_abs(&slope) / self.total));
        }
        let (mut curvature, mut step) = (Curvature::default(), vec![0.0; size]);
        let (mut iterations, mut previous) = (0, f64::INFINITY);
        loop {
            control.poll()?;
            self.gradient(&masses, &mut slope, &mut trial);
            curvature.factor(self.weights(), &masses);
            curvature.solve(&slope, &mut step);
            let residual = (dot(&slope, &step).abs() / self.total).sqrt();
            // Every statistic is measured from here, so go on until rounding ends the progress.
            let settled =
                residual <= 1e-15 || residual <= ROUNDING_FLOOR && residual > 0.1 * previous;
            if settled || residual.is_nan() || iterations >= control.max_iterations {
                return Ok((masses, iterations, residual));
            }
            (iterations, previous) = (iterations + 1, residual);
            if iterations <= EM_STEPS || !self.improve(&mut masses, &step, &mut trial) {
                for (mass, slope) in masses.iter_mut().zip(&slope) {
                    *mass *= 1.0 + slope / self.total;
                }
                normalise(&mut masses);
            }
        }
    }

    /// Takes as much of a Newton step as raises the likelihood, if any of it does.
    fn improve(&self, masses: &mut [f64], step: &[f64], trial: &mut [f64]) -> bool {
        // The gain of a short step is certain, and may be too small to see.
        let short = step.iter().zip(&*masses).all(|(step, mass)| step.abs() < 0.01 * mass);
        for halvings in 0..30 {
            let length = 0.5_f64.powi(halvings);
            for ((trial, mass), step) in trial.iter_mut().zip(&*masses).zip(step) {
                *trial = mass * bend(length * step / mass).0;
            }
            normalise(trial);
            if short || self.sum(trial, masses, |new, old| (new / old).ln()) > 0.0 {
                masses.copy_from_slice(trial);
                return true;
            }
        }
        false
    }
}
