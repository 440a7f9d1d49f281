//! The highest of the paths to one hypothesis, from the estimate and from further starts.

use rand::Rng;

use super::{
    functional::{Functional, row_maxima},
    hazards,
    path::{End, Outcome, Path},
    pieces::Pieces,
    problem::Problem,
};
use crate::{Control, error::Result, linalg::Vector, simulate::stream};

/// Up to this many support points, further starts are cheap enough to try many.
const SMALL: usize = 400;
/// A path is blocked once a stage covers less than this share of the way. One from a piece gives up
/// sooner, since smaller pieces will give nearer starts.
const BLOCKED: f64 = 1e-9;
const BLOCKED_IN_A_PIECE: f64 = 0.1;
/// The pieces that are tried for a higher optimum, and the most that are tried for any.
const FEW_PIECES: usize = 48;
const MOST_PIECES: usize = 1000;
/// The most pairs of support points, over all the pieces of one search.
const MOST_PAIRS: usize = 50_000;

/// A hypothesis on independent kernels, in the solver's units.
pub(super) struct Goal<'a> {
    pub problem: &'a Problem,
    pub kernels: &'a [&'a Functional],
    pub target: Vector,
    /// Whether masses that meet the target also give the dependent kernels their values.
    pub agrees: &'a dyn Fn(&[f64]) -> bool,
    pub control: &'a Control,
}

impl Goal<'_> {
    pub fn best(&self, start: &[f64]) -> Result<Outcome> {
        let problem = self.problem;
        if let Some(found) = self.short_cut()? {
            return Ok(self.checked(found));
        }
        let (gap, at_estimate) = self.gap();
        if at_estimate {
            return Ok(self.checked(Outcome {
                end: End::Converged,
                masses: problem.maximum.clone(),
                multipliers: Vector::zeros(gap.len()),
                deficits: vec![0.0],
                iterations: 0,
                residual: problem.residual,
            }));
        }
        let mut best = self.follow(start.to_vec(), BLOCKED)?;
        let linear = self.kernels.iter().all(|kernel| kernel.is_linear())
            || problem.free_weights().count() < 2;
        if !linear && self.may_be_bettered(&best) {
            best = self.restart(self.subdivide(best)?, &gap)?;
        }
        // One kernel reaches every value inside its range, and linear ones all that nothing
        // separates. Only otherwise is it an answer that every path was blocked.
        if best.end == End::Blocked && (linear || self.kernels.len() == 1) {
            best.end = End::Stalled;
        }
        Ok(best)
    }

    /// The answer from the hazards, where they apply and no other start would be tried.
    fn short_cut(&self) -> Result<Option<Outcome>> {
        let problem = self.problem;
        let suits = problem.maximum.len() > SMALL
            && problem.softer.is_none()
            && problem.sides.iter().all(|side| side.left.is_empty());
        match self.kernels {
            [kernel] if suits && !kernel.is_dense() && !kernel.from_end => {
                hazards::solve(problem, kernel, self.target[0], self.control)
            }
            _ => Ok(None),
        }
    }

    /// The way from the estimate to the target, and whether that is only rounding.
    fn gap(&self) -> (Vector, bool) {
        let (maximum, mut gap, mut negligible) = (&self.problem.maximum, self.target.clone(), true);
        let mut scratch = vec![0.0; maximum.len()];
        for (kernel, gap) in self.kernels.iter().zip(&mut gap) {
            let reading = kernel.read(maximum, &mut scratch);
            *gap -= reading.value;
            negligible &= gap.abs() <= 4.0 * f64::EPSILON * reading.size;
        }
        (gap, negligible)
    }

    fn checked(&self, mut found: Outcome) -> Outcome {
        if matches!(found.end, End::Converged | End::Unsettled) && !(self.agrees)(&found.masses) {
            found.end = End::Contradicted;
        }
        found
    }

    fn follow(&self, start: Vec<f64>, least: f64) -> Result<Outcome> {
        let path = Path::new(self.problem, self.kernels, start);
        Ok(self.checked(path.follow(&self.target, least, self.control)?))
    }

    /// Tries starts that lean towards the target, and then scattered ones.
    fn restart(&self, mut best: Outcome, gap: &Vector) -> Result<Outcome> {
        let cells = self.promising_cells(gap);
        let random = if self.problem.maximum.len() <= SMALL { 8 } else { 1 };
        for index in 0..cells.len() + random {
            if best.end == End::Separated {
                break;
            }
            let start = match cells.get(index) {
                Some(cell) => self.leaning(*cell, gap),
                None => scattered(self.problem, index, |u| 0.01 + (1.0 - u).ln().powi(2)),
            };
            best = better(best, self.follow(start, BLOCKED)?);
        }
        Ok(best)
    }

    /// Tries a start in each piece that may hold the target. On few support points the values of
    /// several kernels form a thin, folded set, which a straight path from elsewhere soon leaves.
    fn subdivide(&self, mut best: Outcome) -> Result<Outcome> {
        let pairs: usize = self.problem.sides.iter().map(|side| side.size()).product();
        let most = MOST_PIECES.min(MOST_PAIRS / pairs);
        if self.kernels.len() == 1 || most < FEW_PIECES {
            return Ok(best);
        }
        let mut pieces = Pieces::new(self.problem, self.kernels, &self.target);
        for tried in 0..most {
            let arrived = best.end >= End::Unsettled;
            if pieces.is_empty() && !arrived {
                best.end = End::Separated;
            }
            if pieces.is_empty() || arrived && tried >= FEW_PIECES {
                break;
            }
            if let Some(start) = pieces.next_start(self.control)? {
                let found = self.follow(start, BLOCKED_IN_A_PIECE)?;
                if found.end > End::Stalled {
                    best = better(best, found);
                }
            }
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
    fn leaning(&self, cell: [usize; 2], gap: &Vector) -> Vec<f64> {
        let mixed = |rest: f64| {
            let mut masses: Vec<f64> =
                self.problem.maximum.iter().map(|mass| mass * rest).collect();
            cell.iter().for_each(|point| masses[*point] += 1.0 - rest);
            masses
        };
        let passes = |masses: &Vec<f64>| {
            let mut scratch = vec![0.0; masses.len()];
            let read = |kernel: &&Functional| kernel.read(masses, &mut scratch).value;
            (self.kernels.iter().map(read).collect::<Vector>() - &self.target).dot(gap) >= 0.0
        };
        let rests = std::iter::successors(Some(0.85_f64), |rest| Some(rest.powf(1.5)));
        rests.take(14).map(mixed).find(passes).unwrap_or_else(|| mixed(0.5))
    }
}

/// The estimate with each mass times a function of a uniform number, the same on every run.
pub(super) fn scattered(problem: &Problem, index: usize, factor: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut rng = stream(0, index);
    let mut uniform = || f64::from(rng.next_u32()) / 2.0_f64.powi(32);
    problem.normalised(problem.maximum.iter().map(|mass| mass * factor(uniform())).collect())
}

/// The outcome that says more. A later one must be clearly higher, so that rounding decides nothing.
fn better(best: Outcome, other: Outcome) -> Outcome {
    let above = |a: &Outcome, b: &Outcome, margin: f64| {
        a.deficits.last().zip(b.deficits.last()).is_some_and(|(a, b)| *a < b * (1.0 - margin))
    };
    let wins = match (best.end, other.end) {
        (End::Converged, End::Converged) | (End::Unsettled, End::Unsettled) => {
            above(&other, &best, 1e-9)
        }
        // A point that satisfies the hypothesis shows that a lower optimum is not the answer.
        (End::Converged, End::Unsettled) => above(&other, &best, 1e-4),
        (End::Unsettled, End::Converged) => !above(&best, &other, 1e-4),
        (End::Stalled, End::Stalled) => other.residual < best.residual,
        (known, new) => new > known,
    };
    if wins { other } else { best }
}
