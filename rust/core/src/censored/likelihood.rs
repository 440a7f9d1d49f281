//! One sample's log likelihood as a function of its masses, and its unconstrained maximum.
//!
//! With `S` and `F` the masses from a point upward and downward, it is
//! `sum events log p + sum right log S + sum left log F`, which is strictly concave.

use super::{
    cells::{Cells, Censoring},
    curvature::Curvature,
};
use crate::{Control, control::ROUNDING_FLOOR, error::Result, linalg::dot};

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
        let at_risk = masses[i] + events[i];
        (masses[i], surviving) =
            (surviving * (events[i] / at_risk), surviving * (masses[i] / at_risk));
    }
    masses
}

impl Likelihood {
    /// The last right-censored times count as events: at the position `infinity`, if there is one.
    pub(super) fn new(cells: &Cells, infinity: Option<u32>) -> Self {
        use Censoring::{Event, Left, Right};
        let last = cells.iter().rev().find(|cell| cell.status != Left).map(|cell| cell.time);
        let first = cells.iter().find(|cell| cell.status != Right || Some(cell.time) == last);
        let first = first.map(|cell| cell.time);
        // Each vector is written at the last point and the next, so that no branch is needed.
        let room = cells.iter().filter(|cell| cell.status == Event).count() + 4;
        let (mut points, mut closed) = (vec![0; room], [false; 2]);
        let [mut events, mut right, mut left] = [(); 3].map(|()| vec![0.0; room]);
        let (mut size, mut total, mut previous, mut any) = (0, 0.0, u32::MAX, [false; 3]);
        for mut cell in cells.iter() {
            if Some(cell.time) == first && cell.status == Left {
                (cell.status, closed[0]) = (Event, true);
            } else if Some(cell.time) == last && cell.status == Right {
                (cell.status, closed[1]) = (Event, infinity.is_none());
                cell.time = infinity.unwrap_or(cell.time);
            }
            let is_event = cell.status == Event;
            points[size] = cell.time;
            size += usize::from(is_event & (cell.time != previous));
            previous = if is_event { cell.time } else { previous };
            let vectors = [&mut left, &mut events, &mut right];
            vectors[cell.status as usize][size - usize::from(cell.status != Right)] += cell.weight;
            (total, any[cell.status as usize]) = (total + cell.weight, true);
        }
        points.truncate(size);
        for (weights, any) in [&mut left, &mut events, &mut right].into_iter().zip(any) {
            weights.truncate(if any { size } else { 0 });
        }
        Self { points, events, right, left, total, closed }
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
        // Masses of weight 1 are multiplied up, so that few logarithms are needed.
        let (mut sum, mut product) = (0.0, 1.0);
        let mut add = |weight: f64, mass: f64| {
            if (weight == 1.0) | (weight == 0.0) && mass > 1e-100 && product > 1e-200 {
                product *= weight * mass + (1.0 - weight);
            } else if weight > 0.0 {
                sum += weight * mass.ln() + std::mem::replace(&mut product, 1.0).ln();
            }
        };
        self.events.iter().zip(masses).for_each(|(weight, mass)| add(*weight, *mass));
        let (mut above, mut below) = (0.0, 0.0);
        for (weight, mass) in self.right.iter().zip(masses).rev() {
            above += mass;
            add(*weight, above);
        }
        for (weight, mass) in self.left.iter().zip(masses) {
            below += mass;
            add(*weight, below);
        }
        sum + product.ln()
    }

    /// The drop from the maximum. The linear terms that are added sum to zero there; with them
    /// no term is negative, so a small drop keeps its digits however large the sample.
    pub fn deficit(&self, masses: &[f64], maximum: &[f64]) -> f64 {
        self.sum(masses, maximum, |mass, best| {
            let ratio = mass / best;
            let x = ratio - 1.0;
            if x.abs() < 1e-3 {
                x * x * (0.5 - x * (1.0 / 3.0 - x * (0.25 - x * (0.2 - x / 6.0))))
            } else {
                x - ratio.ln()
            }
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
        if self.left.is_empty() || self.right.is_empty() {
            let residual = (masses.iter().sum::<f64>() - 1.0).abs();
            return Ok((masses, 0, residual));
        }
        let (mut slope, mut trial) = (vec![0.0; size], vec![0.0; size]);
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
