//! The constrained maximum: what is infeasible at once, and which kernels count.

use super::{
    functional::Functional,
    goal::{Goal, scattered},
    path::{End, Outcome, Path},
    problem::Problem,
};
use crate::{Control, Reference, Status, error::Result};

/// A kernel of which less than this share is new repeats the others.
const DEPENDENT: f64 = 1e-9;
/// The weight of the last events in the small-sample calibration, chosen by simulation.
const TAIL: f64 = 1.5;

/// The maximum under a hypothesis.
#[derive(Clone, Debug)]
pub(super) struct Solution {
    pub status: Status,
    /// Empty unless it converged, as are the multipliers and deficits.
    pub masses: Vec<f64>,
    /// In the user's units, and 0 for a kernel that repeats others.
    pub multipliers: Vec<f64>,
    pub deficits: Vec<f64>,
    pub iterations: usize,
    pub residual: f64,
}

impl Solution {
    fn without(status: Status, iterations: usize, residual: f64) -> Self {
        Self { status, masses: vec![], multipliers: vec![], deficits: vec![], iterations, residual }
    }

    pub fn statistic(&self) -> f64 {
        self.status.report(2.0 * self.deficits.last().unwrap_or(&0.0))
    }
}

/// Some of a problem's kernels, whose means are to be held.
pub(super) struct Search<'a> {
    problem: &'a Problem,
    of: Vec<usize>,
    held: Vec<&'a Functional>,
    /// The positions in `held` of those that are not constant and repeat no others.
    active: Vec<usize>,
    kernels: Vec<&'a Functional>,
}

impl<'a> Search<'a> {
    pub fn new(problem: &'a Problem, of: &[usize]) -> Self {
        let held: Vec<_> = of.iter().map(|index| &problem.functionals[*index]).collect();
        let mut active: Vec<_> =
            (0..held.len()).filter(|k| held[*k].range[0] < held[*k].range[1]).collect();
        if active.len() > 1 {
            // Linear kernels come first, so that it is they that stay.
            active.sort_by_key(|k| !held[*k].is_linear());
            // The estimate may be a special point, so the rank is taken at an arbitrary one.
            let kernels: Vec<_> = active.iter().map(|k| held[*k]).collect();
            let mut path = Path::new(problem, &kernels, scattered(problem, 0, |u| 0.5 + u));
            for k in path.orthogonalise(DEPENDENT).0.into_iter().rev() {
                active.remove(k);
            }
            active.sort_unstable();
        }
        let kernels = active.iter().map(|k| held[*k]).collect();
        Self { problem, of: of.to_vec(), held, active, kernels }
    }

    pub fn rank(&self) -> usize {
        self.active.len()
    }

    /// The standard error of the one kernel held, which is 0 where its linear term vanishes.
    pub fn standard_error(&self) -> f64 {
        let mut path = Path::new(self.problem, &self.kernels, self.problem.maximum.clone());
        let (dependent, mix) = path.orthogonalise(DEPENDENT);
        self.kernels
            .first()
            .filter(|_| dependent.is_empty())
            .map_or(0.0, |own| own.scale / mix[[0, 0]])
    }

    /// The small-sample distribution of the statistic: Hotelling's on Satterthwaite's degrees of
    /// freedom, and wider by the part of the variance that comes from events which few outlive.
    pub fn small_sample(&self) -> Reference {
        let mut path = Path::new(self.problem, &self.kernels, self.problem.maximum.clone());
        path.orthogonalise(DEPENDENT);
        let (r, [squares, leverage]) = (self.rank().max(1) as f64, path.concentration());
        if squares == 0.0 {
            return Reference::chi_square(self.rank());
        }
        let degrees = (r * (r + 1.0) / squares).max(r + 2.0);
        Reference::hotelling(self.rank(), degrees).scaled(1.0 + TAIL * leverage / r)
    }

    /// The lower Cholesky factor of the covariance of at most two estimates, by rows, in the user's
    /// units. Where the linear term vanishes, a share of the range stands in for it.
    pub fn covariance_root(&self) -> [f64; 3] {
        let mut path = Path::new(self.problem, &self.kernels, self.problem.maximum.clone());
        let (dependent, mix) = path.orthogonalise(DEPENDENT);
        let last = self.kernels.len().saturating_sub(1);
        let [first, second] = [0, last].map(|k| self.kernels.get(k).map_or(1.0, |each| each.scale));
        if self.kernels.is_empty() || !dependent.is_empty() {
            return [0.01 * first, 0.0, 0.01 * second];
        }
        let (top, corner, bottom) = (mix[[0, 0]], mix[[last, 0]], mix[[last, last]]);
        [first / top, -corner / top / bottom * second, second / bottom]
    }

    /// The maximum at which the kernels have these means, sought from `start` or the estimate.
    pub fn solve(
        &self,
        values: &[f64],
        start: Option<&[f64]>,
        control: &Control,
    ) -> Result<Solution> {
        let problem = self.problem;
        if problem.status != Status::Converged {
            return Ok(Solution::without(problem.status, 0, problem.residual));
        }
        let inside =
            |k: &usize| self.held[*k].range[0] < values[*k] && values[*k] < self.held[*k].range[1];
        if !self.active.iter().all(inside) {
            return Ok(Solution::without(Status::Infeasible, 0, f64::NAN));
        }
        let soften = |softer| Search::new(softer, &self.of).solve(values, None, control);
        let guide = problem.softer.as_deref().map(soften).transpose()?;
        let guide = guide.as_ref().filter(|guide| guide.status == Status::Converged);
        let start = guide.map(|guide| &guide.masses[..]).or(start);
        let wanted = || self.active.iter().map(|k| values[*k]);
        let points = problem.sides.each_ref().map(|side| &side.points[..]);
        let near: Vec<_> =
            self.kernels.iter().zip(wanted()).map(|(own, value)| own.near(value, points)).collect();
        let kernels: Vec<&Functional> = near.iter().map(AsRef::as_ref).collect();
        let goal = Goal {
            problem,
            kernels: &kernels,
            target: kernels.iter().zip(wanted()).map(|(own, value)| own.to_solver(value)).collect(),
            agrees: &|masses| self.repeats_agree(values, masses),
            control,
        };
        let best = goal.best(start.unwrap_or(&problem.maximum))?;
        let status = match best.end {
            End::Converged => Status::Converged,
            End::Contradicted | End::Separated | End::Blocked => Status::Infeasible,
            End::Stalled | End::Unsettled => Status::NotConverged,
        };
        if status != Status::Converged {
            let residual = if status == Status::Infeasible { f64::NAN } else { best.residual };
            return Ok(Solution::without(status, best.iterations, residual));
        }
        let mut multipliers = vec![0.0; values.len()];
        for (k, multiplier) in self.active.iter().zip(&best.multipliers) {
            multipliers[*k] = multiplier / self.held[*k].scale;
        }
        let Outcome { masses, deficits, iterations, residual, .. } = best;
        Ok(Solution { status, masses, multipliers, deficits, iterations, residual })
    }

    /// Whether the kernels that were left out have their values too.
    fn repeats_agree(&self, values: &[f64], masses: &[f64]) -> bool {
        (0..values.len()).filter(|k| !self.active.contains(k)).all(|k| {
            let (kernel, value) = (self.held[k], values[k]);
            let reading = kernel.read(masses, &mut vec![0.0; masses.len()]);
            let width = kernel.range[1] - kernel.range[0];
            (kernel.to_user(reading.value) - value).abs()
                <= 1e-8 * reading.size * width + 1e-14 * value.abs()
        })
    }
}
