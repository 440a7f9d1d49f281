//! The constrained maximum: what is infeasible at once, which kernels count, and further starts.

use rand::Rng;

use super::{
    functional::{Functional, row_maxima},
    path::{End, Outcome, Path},
    problem::Problem,
};
use crate::{Control, Status, error::Result, linalg::Vector, simulate::stream};

/// A kernel of which less than this share is new repeats the others.
const DEPENDENT: f64 = 1e-9;
/// Up to this many support points, further starts are cheap enough to try many.
const SMALL: usize = 400;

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
        Self { problem, held, active, kernels }
    }

    pub fn rank(&self) -> usize {
        self.active.len()
    }

    /// The lower Cholesky factor of the covariance of at most two estimates, by rows, in the user's
    /// units. Where the linear term vanishes, a share of the range stands in for it.
    pub fn standard_errors(&self) -> [f64; 3] {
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
        let best = self.best(values, start.unwrap_or(&problem.maximum), control)?;
        let status = match best.end {
            End::Converged => Status::Converged,
            End::Contradicted | End::Separated | End::Blocked => Status::Infeasible,
            End::Stalled => Status::NotConverged,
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

    fn best(&self, values: &[f64], start: &[f64], control: &Control) -> Result<Outcome> {
        let target: &Vector =
            &self.active.iter().map(|k| self.held[*k].to_solver(values[*k])).collect();
        let checked = |mut found: Outcome| {
            if found.end == End::Converged && !self.repeats_agree(values, &found.masses) {
                found.end = End::Contradicted;
            }
            found
        };
        let problem = self.problem;
        let (mut scratch, mut gap) = (vec![0.0; start.len()], Vector::zeros(target.len()));
        let mut at_estimate = true;
        for (k, kernel) in self.kernels.iter().enumerate() {
            let reading = kernel.read(&problem.maximum, &mut scratch);
            gap[k] = target[k] - reading.value;
            at_estimate &= gap[k].abs() <= 4.0 * f64::EPSILON * reading.size;
        }
        drop(scratch);
        if at_estimate {
            return Ok(checked(Outcome {
                end: End::Converged,
                masses: problem.maximum.clone(),
                multipliers: Vector::zeros(target.len()),
                deficits: vec![0.0],
                iterations: 0,
                residual: problem.residual,
            }));
        }
        let follow =
            |masses| Path::new(problem, &self.kernels, masses).follow(target, control).map(checked);
        let mut best = follow(start.to_vec())?;
        let linear = self.kernels.iter().all(|kernel| kernel.is_linear())
            || problem.free_weights().count() < 2;
        if !linear && self.may_be_bettered(&best) {
            let cells = self.promising_cells(&gap);
            let random = if start.len() <= SMALL { 8 } else { 1 };
            for index in 0..cells.len() + random {
                let found = follow(match cells.get(index) {
                    Some(cell) => self.leaning(*cell, &gap, target),
                    None => scattered(problem, index, |u| 0.01 + (1.0 - u).ln().powi(2)),
                })?;
                best = better(best, found);
                if best.end == End::Separated {
                    break;
                }
            }
        }
        // One kernel reaches every value inside its range, and linear ones all that nothing
        // separates. Only otherwise is it an answer that every path was blocked.
        if best.end == End::Blocked && (linear || self.kernels.len() == 1) {
            best.end = End::Stalled;
        }
        Ok(best)
    }

    /// Whether another start may end higher. While the multipliers are small against the number
    /// of events, the likelihood's own curvature outweighs the coupling of the samples.
    fn may_be_bettered(&self, found: &Outcome) -> bool {
        if found.end != End::Converged {
            return found.end != End::Separated;
        }
        let terms = self.kernels.iter().zip(&found.multipliers).filter(|term| !term.0.is_linear());
        let width = |kernel: &Functional| (kernel.range[1] - kernel.range[0]) / kernel.scale;
        let coupling: f64 = terms.map(|(kernel, each)| each.abs() * width(kernel)).sum();
        let events = self.problem.sides.iter().map(|side| side.events.iter().sum::<f64>().sqrt());
        let coupling = coupling / events.product::<f64>();
        if self.kernels.iter().any(|kernel| kernel.is_dense()) {
            coupling > 1.0
        } else {
            coupling > 4.0 && found.masses.len() <= SMALL
        }
    }

    /// Pairs of points that pull the means along `gap`: the best of all, and the best of rows
    /// spread over the first support.
    fn promising_cells(&self, gap: &Vector) -> Vec<[usize; 2]> {
        let [rows, columns] = self.problem.sides.each_ref().map(|side| side.size());
        let terms: Vec<_> = gap.iter().copied().zip(self.kernels.iter().copied()).collect();
        let maxima = row_maxima(&terms, rows, columns);
        let bands = rows.min(if rows + columns <= SMALL { 12 } else { 3 });
        let best = |band: usize| {
            let within = band * rows / bands..(band + 1) * rows / bands;
            let row = within.max_by(|a, b| maxima[*a].0.total_cmp(&maxima[*b].0))?;
            Some([row, rows + maxima[row].1])
        };
        (0..bands).filter_map(best).collect()
    }

    /// The estimate with mass moved to a pair of points: enough to pass the target along `gap`,
    /// if that can be done, and otherwise half.
    fn leaning(&self, cell: [usize; 2], gap: &Vector, target: &Vector) -> Vec<f64> {
        let mixed = |rest: f64| {
            let mut masses: Vec<f64> =
                self.problem.maximum.iter().map(|mass| mass * rest).collect();
            cell.iter().for_each(|point| masses[*point] += 1.0 - rest);
            masses
        };
        let passes = |masses: &Vec<f64>| {
            let mut scratch = vec![0.0; masses.len()];
            let read = |kernel: &&Functional| kernel.read(masses, &mut scratch).value;
            (self.kernels.iter().map(read).collect::<Vector>() - target).dot(gap) >= 0.0
        };
        let rests = std::iter::successors(Some(0.85_f64), |rest| Some(rest.powf(1.5)));
        rests.take(14).map(mixed).find(passes).unwrap_or_else(|| mixed(0.5))
    }
}

/// The estimate with each mass times a function of a uniform number, the same on every run.
fn scattered(problem: &Problem, index: usize, factor: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut rng = stream(0, index);
    let mut uniform = || f64::from(rng.next_u32()) / 2.0_f64.powi(32);
    problem.normalised(problem.maximum.iter().map(|mass| mass * factor(uniform())).collect())
}

/// The outcome that says more. A later one must be clearly higher, so that rounding decides nothing.
fn better(best: Outcome, other: Outcome) -> Outcome {
    let wins = match (best.end, other.end) {
        (End::Converged, End::Converged) => {
            other.deficits.last().copied() < best.deficits.last().map(|drop| drop * (1.0 - 1e-9))
        }
        (End::Stalled, End::Stalled) => other.residual < best.residual,
        (known, new) => new > known,
    };
    if wins { other } else { best }
}
