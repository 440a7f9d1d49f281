//! The search for probabilities that satisfy a hypothesis, in its own right.
//!
//! The other searches move the parameters and solve for the probabilities, so they can only go
//! where the hull lets them. This one moves the probabilities, and lets the parameters follow as
//! the root of the weighted moments: every point on its way is feasible. It starts from weights
//! that leave out the most influential rows, or all but a few rows, since the extremes of an
//! estimate are those of its smallest subsets.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Constraint, Problem, Referee};
use crate::{
    divergence::Rho,
    error::Result,
    linalg::{Cholesky, Matrix, RowSpace, Vector, max_abs, norm},
    model::Moments,
    rows::{Order, Pass, Sums},
};

/// The most by which one step changes the logarithm of a weight.
const LONGEST: f64 = 2.0;
/// Weights are held above this share of the largest, below which rounding decides the hull's edge.
const FLOOR: f64 = 1e-15;
/// The weighted moments are balanced when they are within this many standard deviations of zero.
const BALANCED: f64 = 1e-7;
/// A walk has arrived when no weight needs to change by more than this share.
const ARRIVED: f64 = 1e-6;
/// It has stalled when a step closes less than this share of the gap, and less than the last did.
const STALLED: f64 = 1e-4;
/// A bound is polished when a step lowers it by less than this share.
const POLISHED: f64 = 1e-5;
const MOST_STEPS: usize = 60;
const MOST_CORRECTIONS: usize = 12;
/// The weights of the rows outside a subset: enough to steady a curved model, and next to none.
const OUTSIDE: [f64; 2] = [1e-2, 1e-7];

/// Weights under which the moments balance at `a`.
#[derive(Clone)]
struct Balance {
    weights: Vector,
    a: Vector,
}

/// A feasible point that meets the hypothesis.
pub(super) struct Witness {
    pub a: Vector,
    weights: Vector,
    /// The statistic of empirical likelihood at these weights, which its minimum cannot exceed.
    pub bound: f64,
}

/// The weighted moments at a point, whitened by their own covariance.
struct Local<'a> {
    moments: Box<dyn Moments + 'a>,
    whitener: Matrix,
    mean: Vector,
    slopes: Matrix,
}

impl Local<'_> {
    /// The move along `free` that brings `miss` nearest to zero, and what is left for the weights.
    fn absorb(&self, miss: Vector, free: &Matrix) -> (Vector, Vector) {
        let slopes = self.slopes.dot(free);
        let space = RowSpace::new(slopes.t(), 1e-14);
        let mut step = Vector::zeros(free.ncols());
        for (&j, length) in space.independent.iter().zip(miss.dot(&space.inverse)) {
            step[j] = -length;
        }
        (free.dot(&step), space.null.dot(&miss.dot(&space.null)))
    }

    /// The change in each logarithm of a weight that removes `miss`, to first order.
    fn tilt(&self, miss: &Vector) -> Result<Vector> {
        Ok(-self.moments.values()?.view().dot(&self.whitener.dot(miss)))
    }
}

fn tilted(weights: &Vector, tilt: &Vector, share: f64) -> Vector {
    let mut moved = weights.clone();
    moved.zip_mut_with(tilt, |weight, tilt| {
        *weight *=
            if *weight > 0.0 { (LONGEST * (share * tilt / LONGEST).tanh()).exp() } else { 0.0 };
    });
    let floor = FLOOR * max_abs(&moved);
    moved.mapv_inplace(|weight| if weight > 0.0 { weight.max(floor) } else { 0.0 });
    &moved / moved.sum()
}

/// The search for one target of a constraint.
pub(super) struct Search<'a> {
    pub problem: &'a Problem,
    pub constraint: &'a Constraint,
    pub goal: &'a Vector,
}

impl Search<'_> {
    fn sums(&self, moments: &dyn Moments, weights: &Vector) -> Result<Sums> {
        let (problem, mut sums) = (self.problem, Sums::default());
        problem.control.poll()?;
        let zeros = problem.zeros().to_vec();
        let pass =
            Pass::new(&zeros, &Rho::Quadratic, Order::Full, weights.as_slice(), &problem.control);
        moments.pass(&pass, &mut sums, None).map(|()| sums)
    }

    fn local(&self, at: &Balance) -> Result<Option<(Local<'_>, Sums)>> {
        let (frame, moments) = (&self.problem.frame, self.problem.moments(&at.a)?);
        let (sums, mut factor) = (self.sums(&*moments, &at.weights)?, Cholesky::default());
        factor.factor(&sums.gram, sums.moment.len(), &frame.ignored, Cholesky::NOISE);
        if !sums.is_finite() || factor.rank() < self.problem.rank {
            return Ok(None);
        }
        let whitener = factor.whitener();
        let slopes = whitener.t().dot(&sums.cross()).dot(&frame.axes);
        Ok(Some((Local { moments, mean: sums.moment().dot(&whitener), whitener, slopes }, sums)))
    }

    /// The root for some weights. Moments beyond the parameters are left to the weights. Whole steps
    /// are tried first: in a narrow valley they lead there by way of much larger moments.
    fn balance(&self, at: Balance) -> Result<Option<(Balance, Local<'_>)>> {
        match self.newton(at.clone(), false)? {
            None if !self.problem.sample.model.is_linear() => self.newton(at, true),
            found => Ok(found),
        }
    }

    fn newton(&self, mut at: Balance, damped: bool) -> Result<Option<(Balance, Local<'_>)>> {
        let Some((mut local, _)) = self.local(&at)? else { return Ok(None) };
        for _ in 0..MOST_CORRECTIONS {
            let size = norm(&local.mean);
            let (step, rest) = local.absorb(local.mean.clone(), &Matrix::eye(at.a.len()));
            if size <= BALANCED {
                // Where one row's moments dwarf the rest, this step is still a long way.
                at.a += &step;
                return Ok(Some((at, local)));
            }
            let tilt = (norm(&rest) > 0.0).then(|| local.tilt(&rest)).transpose()?;
            let mut better = None;
            for &share in if damped { &[1.0, 0.3, 0.1, 0.01][..] } else { &[1.0] } {
                let weights = tilt
                    .as_ref()
                    .map_or_else(|| at.weights.clone(), |tilt| tilted(&at.weights, tilt, share));
                let trial = Balance { weights, a: &at.a + &(&step * share) };
                let found = self.local(&trial)?;
                if let Some((next, _)) = found
                    .filter(|(_, sums)| !damped || norm(&sums.moment().dot(&local.whitener)) < size)
                {
                    better = Some((trial, next));
                    break;
                }
            }
            let Some(better) = better else { break };
            (at, local) = better;
        }
        Ok(None)
    }

    /// The shortest move to the target, to first order.
    fn gap(&self, a: &Vector) -> Option<(Vector, Arc<RowSpace>)> {
        let space = self.constraint.geometry(a)?;
        Some((-space.inverse.dot(&self.constraint.excess(a, self.goal)), space))
    }

    /// Tilts the weights, step by step, until their root meets the target.
    fn walk(&self, start: Balance) -> Result<Option<Witness>> {
        let Some((mut at, mut local)) = self.balance(start)? else { return Ok(None) };
        let (mut radius, mut last_gain) = (1.0, 0.0);
        for _ in 0..MOST_STEPS {
            let Some((gap, space)) = self.gap(&at.a) else { break };
            let miss = local.absorb(local.slopes.dot(&gap), &space.null).1;
            let tilt = local.tilt(&miss)?;
            let counted = tilt.iter().zip(&at.weights).filter(|(_, weight)| **weight > 0.0);
            let largest = max_abs(counted.map(|(tilt, _)| tilt));
            if largest <= ARRIVED {
                let Problem { referee, control, .. } = self.problem;
                let admits = |referee: &Arc<dyn Referee>| {
                    referee.admits(&self.problem.theta(&at.a), at.weights.as_slice(), control)
                };
                let genuine = referee.as_ref().map_or(Ok(true), admits)?;
                // The weights that meet the target exactly may cost this much more.
                let bound =
                    self.bound(&at.weights) + 4.0 * self.problem.size() * (largest + BALANCED);
                return Ok(genuine.then_some(Witness { bound, a: at.a, weights: at.weights }));
            }
            let share = radius * norm(&miss).recip().min(1.0);
            let trial = Balance { weights: tilted(&at.weights, &tilt, share), a: at.a.clone() };
            let left = |a: &Vector| norm(&space.inverse.dot(&self.constraint.excess(a, self.goal)));
            match self.balance(trial)?.filter(|(next, _)| left(&next.a) < norm(&gap)) {
                Some(next) => {
                    let gain = norm(&gap) - left(&next.0.a);
                    if gain < STALLED * norm(&gap) && gain < last_gain {
                        break;
                    }
                    ((at, local), radius, last_gain) = (next, (2.0 * radius).min(1.0), gain);
                }
                None if radius * largest < 1e-2 * norm(&miss).max(1.0) || radius < 1e-4 => break,
                None => (radius, last_gain) = (0.25 * radius, 0.0),
            }
        }
        Ok(None)
    }

    /// The step in the logarithms of the weights that raises their likelihood fastest, and keeps
    /// to the target to first order.
    fn uphill(&self, witness: &Witness) -> Result<Option<Vector>> {
        let (Witness { a, weights, .. }, base) = (witness, self.base());
        let ratios = weights / &base.mapv(|base| base.max(f64::MIN_POSITIVE));
        let at = |weights: Vector| self.local(&Balance { weights, a: a.clone() });
        let (Some((_, own)), Some((local, _)), Some((_, space))) =
            (at(weights.clone())?, at(weights * &ratios)?, self.gap(a))
        else {
            return Ok(None);
        };
        let slopes = local.whitener.t().dot(&own.cross()).dot(&self.problem.frame.axes);
        let local = Local { slopes, ..local };
        let miss = local.absorb(-&local.mean, &space.null).1;
        Ok(Some((local.tilt(&miss)? - 1.0) * ratios + 1.0))
    }

    /// Lowers a witness's bound along the target. The steps are only of first order, but follow
    /// valleys that are too narrow and bent for those in the parameters.
    pub fn polish(&self, mut best: Witness) -> Result<Witness> {
        let mut share = 0.5;
        for _ in 0..MOST_STEPS {
            let Some(step) = self.uphill(&best)? else { break };
            let start = Balance { weights: tilted(&best.weights, &step, share), a: best.a.clone() };
            match self.walk(start)?.filter(|next| next.bound < best.bound) {
                Some(next) if best.bound - next.bound < POLISHED * share * next.bound => {
                    return Ok(next);
                }
                Some(next) => (best, share) = (next, (2.0 * share).min(1.0)),
                None if share < 1e-2 => break,
                None => share *= 0.25,
            }
        }
        Ok(best)
    }

    fn base(&self) -> Vector {
        let sample = &self.problem.sample;
        let weights = sample.weights.as_deref().map(|weights| Vector::from(weights.to_vec()));
        weights.unwrap_or_else(|| Vector::ones(sample.model.shape().rows)) / sample.total
    }

    fn bound(&self, weights: &Vector) -> f64 {
        let terms = self.base().into_iter().zip(weights).filter(|(base, _)| *base > 0.0);
        2.0 * self.problem.size()
            * terms.map(|(base, weight)| base * (base / weight).ln()).sum::<f64>()
    }

    /// The rows that have weight, from the most influential, each with its share of the moments'
    /// variance. That order does not depend on the data's own. `None` if they are not at hand.
    pub fn ranked(&self) -> Result<Option<Vec<(usize, f64)>>> {
        let at =
            Balance { weights: self.base(), a: Vector::zeros(self.problem.frame.axes.ncols()) };
        if self.problem.control.transport.is_some() {
            return Ok(None);
        }
        let Some((local, _)) = self.local(&at)? else { return Ok(None) };
        let white = local.moments.values()?.view().dot(&local.whitener);
        let share =
            |(row, weight): (usize, &f64)| (row, weight * white.row(row).dot(&white.row(row)));
        let mut rows: Vec<_> =
            at.weights.iter().enumerate().filter(|row| *row.1 > 0.0).map(share).collect();
        rows.sort_by(|a, b| b.1.total_cmp(&a.1));
        Ok(Some(rows))
    }

    /// Walks from weights that all but leave out each of these sets of rows.
    pub fn without(&self, sets: &[Vec<usize>]) -> Result<Vec<Witness>> {
        let mut found = Vec::new();
        for rows in sets {
            let mut weights = self.base();
            rows.iter().for_each(|&row| weights[row] *= FLOOR.sqrt());
            let a = Vector::zeros(self.problem.frame.axes.ncols());
            found.extend(self.walk(Balance { weights: &weights / weights.sum(), a })?);
        }
        Ok(found)
    }

    /// Fits `count` subsets of the rows, and walks from the `walks` that come nearest the target.
    pub fn among_subsets(
        &self,
        rows: &[(usize, f64)],
        count: usize,
        walks: usize,
    ) -> Result<Vec<Witness>> {
        let (base, origin) = (self.base(), Vector::zeros(self.problem.frame.axes.ncols()));
        let Some((first, _)) = self.gap(&origin) else { return Ok(Vec::new()) };
        let least = 2 * self.problem.rank - origin.len();
        let (mut rng, mut starts) = (Xoshiro256PlusPlus::seed_from_u64(0), Vec::new());
        let mut order: Vec<usize> = rows.iter().map(|row| row.0).collect();
        for index in 0..count {
            let size = [least, least, least + 1, least, 2 * least][index % 5].min(order.len());
            let mut weights = &base * (OUTSIDE[index % 2] * size as f64);
            for place in 0..size {
                let other = rng.random_range(place..order.len());
                order.swap(place, other);
                weights[order[place]] = 1.0;
            }
            let start = Balance { weights: &weights / weights.sum(), a: origin.clone() };
            let Some((at, _)) = self.balance(start)? else { continue };
            let Some((gap, _)) = self.gap(&at.a) else { continue };
            // Past a single target, the way back to the sample's own weights is sure to cross it.
            let past = self.goal.len() == 1 && gap.dot(&first) < 0.0;
            starts.push((!past, norm(&gap), at));
        }
        starts.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        starts.dedup_by(|a, b| (a.1 - b.1).abs() <= 1e-3 * b.1);
        let walked = starts.into_iter().take(walks).map(|start| self.walk(start.2));
        walked.filter_map(Result::transpose).collect()
    }
}
