//! Further starts, where the profile may have other minima or a path finds none.

use super::{
    Aim, Attempt, Constraint, Failure, Problem, Settled, Task, attempt,
    feasible::{Search, Witness},
};
use crate::{
    error::Result,
    linalg::{Cholesky, Matrix, Vector, norm},
    model::{IndexModel, MeanModel},
    rows::threads,
};

/// Minima whose values differ by less than this share are the same.
const DISTINCT: f64 = 1e-7;
/// The rounds of starts around ever lower minima.
const MOST_ROUNDS: usize = 4;
/// A row with this share of the moments' variance may hold the estimate in a basin of its own.
const DOMINANT: f64 = 0.5;
/// The subsets of the rows from which a feasible point is sought.
const MOST_WALKS: usize = 10;
/// A row with this share bends the profile of a curved model into a narrow valley.
const OVERWHELMING: f64 = 0.85;
const MOST_POLISHED: usize = 6;
/// A feasible point refutes a minimum if it is lower by this share, which its own error cannot explain.
const REFUTES: f64 = 1e-4;

/// The distances, in standard errors, of further starts on a bumpy profile.
const NEARBY: [f64; 4] = [-2.0, -0.8, 0.8, 2.0];
/// The same in a curved regression. A leverage point that is fitted closely makes the standard errors
/// small, and the basin in which the curve misses that row lies many of them away.
const REMOTE: [f64; 4] = [-100.0, -20.0, 20.0, 100.0];
/// How far a leverage point's predictor starts beyond the others. Its score is about as large as theirs
/// at the logarithm of its distance from them.
const WAKING: [f64; 5] = [0.0, 2.0, 4.0, 6.0, 9.0];

/// How hard to look for minima other than the one at the end of the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Only if the path fails.
    Local,
    /// Also if the profile is far from quadratic.
    Adaptive,
}

/// Minimises on the constraint from starts that need not be inside the hull.
pub(crate) fn from_starts(
    task: &Task,
    goal: &Vector,
    mut starts: Vec<Vector>,
    effort: Effort,
) -> Attempt<Settled> {
    let first = descend(task, starts.remove(0), goal, f64::INFINITY, &[])?;
    let must_look =
        effort == Effort::Adaptive && (task.problem.size() < 1000.0 || !starts.is_empty());
    widen(task, first, goal, starts, effort, must_look)
}

/// Looks for a minimum lower than `found`, if the profile there suggests that one may exist.
pub(crate) fn lower(task: &Task, found: Settled) -> Attempt<Settled> {
    let goal = found.target.clone();
    let origin = Vector::zeros(found.point.a.len());
    let mut starts: Vec<Vector> =
        task.constraint.retract(origin.clone(), &goal).into_iter().collect();
    if !task.constraint.is_linear() {
        starts.extend(other_sheets(task.constraint, &origin, &goal, Some(&found)));
    }
    let must_look = starts.len() > 1;
    widen(task, Ok(found), &goal, starts, Effort::Adaptive, must_look)
}

/// Points of a curved constraint that are about as near to `origin` as the one found, but apart
/// from it: the far side of a pole, say, or the other root of a square.
pub(super) fn other_sheets(
    constraint: &Constraint,
    origin: &Vector,
    goal: &Vector,
    found: Option<&Settled>,
) -> Vec<Vector> {
    let reach = found.map_or(f64::INFINITY, |found| norm(&(&found.point.a - origin)));
    let mut points: Vec<Vector> = found.iter().map(|found| found.point.a.clone()).collect();
    let gradients = Constraint::jacobian(&constraint.rows, origin);
    let axes = Matrix::eye(origin.len());
    for direction in
        gradients.rows().into_iter().chain(axes.rows()).filter(|direction| norm(*direction) > 0.0)
    {
        for length in
            [-1.0, 1.0, -5.0, 5.0].map(|length| length * reach.clamp(1.0, 4.0) / norm(direction))
        {
            let nearest = (0..20).try_fold(origin + &(&direction * length), |a, _| {
                let a = constraint.retract(a, goal)?;
                let free = &constraint.geometry(&a)?.null;
                Some(&a + &(free.dot(&(origin - &a).dot(free)) * 0.5))
            });
            if let Some(a) = nearest.and_then(|a| constraint.retract(a, goal)) {
                let distance = norm(&(&a - origin));
                if distance < 2.0 * reach + 1.0
                    && points.iter().all(|known| norm(&(known - &a)) > 0.5 * distance)
                {
                    points.push(a);
                }
            }
        }
    }
    points.split_off(usize::from(found.is_some()))
}

/// Whether the profile at a minimum is far enough from quadratic to hide other minima.
fn is_rugged(problem: &Problem, at: &Settled) -> bool {
    let limit = problem.criterion.rho.limit().min(2.0);
    at.value() > 0.04 * problem.size()
        || at.point.range.1 > 0.85 * limit
        || !at.curves_between(0.5, 8.0)
}

/// The outcome of a search, which further starts may better.
struct Best<'a> {
    task: &'a Task<'a>,
    goal: &'a Vector,
    outcome: std::result::Result<Settled, Failure>,
    /// Every minimum seen so far.
    known: Vec<Settled>,
}

impl Best<'_> {
    fn value(&self) -> f64 {
        self.outcome.as_ref().map_or(f64::INFINITY, Settled::value)
    }

    /// Descends from each start, and says whether any led lower. They know nothing of one another,
    /// so they can run side by side.
    fn try_starts(&mut self, starts: &[Vector]) -> Result<bool> {
        let (task, goal, bound, known) = (self.task, self.goal, self.value(), &self.known);
        let (problem, constraint) = (task.problem, task.constraint);
        let outcomes = threads::map_quietly(&problem.control, starts.len(), true, |index| {
            let own = Task::new(problem, constraint);
            Ok((descend(&own, starts[index].clone(), goal, bound, known)?, own.steps.get()))
        })?;
        for (outcome, steps) in outcomes {
            task.steps.set(task.steps.get() + steps);
            match outcome {
                Ok(found) => {
                    let lower = found.value() < self.value() - DISTINCT * (1.0 + found.value());
                    if lower && problem.describes(&found.point)? {
                        self.outcome = Ok(found.clone());
                    }
                    self.known.push(found);
                }
                // This start was inside the hull, so the hypothesis is not infeasible.
                Err(Failure::Stalled | Failure::Exhausted) if self.outcome.is_err() => {
                    self.outcome = Err(Failure::Stalled)
                }
                Err(_) => {}
            }
        }
        Ok(self.value() < bound)
    }

    /// Tries starts around the best minimum, or around `anchor` if there is none, while they help.
    fn try_around(&mut self, anchor: Option<&Vector>, budget: &Budget) -> Result<()> {
        for _ in 0..MOST_ROUNDS {
            let (center, directions) = match (&self.outcome, anchor) {
                (Ok(best), _) => (best.point.a.clone(), best.axes().1),
                (Err(_), Some(anchor)) => match self.task.constraint.geometry(anchor) {
                    Some(space) => (anchor.clone(), space.null.clone()),
                    None => break,
                },
                _ => break,
            };
            if !self.try_starts(&around(
                &center,
                &directions,
                budget.along_axes,
                budget.scattered,
            ))? {
                break;
            }
        }
        Ok(())
    }

    /// Tries starts at these distances from the best minimum, on some of its axes, while they help.
    fn try_on_axes(&mut self, lengths: [f64; 4], axes: usize) -> Result<()> {
        for _ in 0..MOST_ROUNDS {
            let Ok(best) = &self.outcome else { break };
            let (center, directions) = (best.point.a.clone(), best.axes().1);
            let steps = directions.columns().into_iter().take(axes);
            let starts: Vec<Vector> =
                steps.flat_map(|axis| lengths.map(|length| &center + &(&axis * length))).collect();
            if !self.try_starts(&starts)? {
                break;
            }
        }
        Ok(())
    }

    /// A leverage point far out on the flat of a curve has no score. Where its predictor is near those
    /// of the other rows it has one, and a basin too narrow for any other start. This starts there.
    fn try_waking(&mut self, model: &IndexModel, budget: &Budget) -> Result<()> {
        let problem = self.task.problem;
        let at_hand = budget.deletions > 0 && problem.control.transport.is_none();
        let Some(best) = self.outcome.as_ref().ok().filter(|_| at_hand) else { return Ok(()) };
        let (x, free) = (model.regressors()?, best.axes().1);
        let predictors = x.view().dot(&problem.theta(&best.point.a));
        let slopes = x.view().dot(&problem.frame.axes.dot(&free));
        let whitener = Cholesky::new(slopes.t().dot(&slopes).view(), Cholesky::NOISE).whitener();
        let (white, moves) = (slopes.dot(&whitener), free.dot(&whitener));
        let leverages: Vector = white.rows().into_iter().map(|row| row.dot(&row)).collect();
        let ordinary = predictors.iter().zip(&leverages).filter(|row| *row.1 <= OVERWHELMING);
        let ordinary = ordinary.map(|row| *row.0);
        let (Some(low), Some(high)) =
            (ordinary.clone().reduce(f64::min), ordinary.reduce(f64::max))
        else {
            return Ok(());
        };
        let mut starts = Vec::new();
        for (row, &own) in predictors.iter().enumerate() {
            if !(low..=high).contains(&own) {
                // This raises the row's predictor by one, and moves the others least.
                let unit = moves.dot(&white.row(row)) / leverages[row];
                let gap = own.clamp(low, high) - own;
                let shifts = WAKING.into_iter().filter(|depth| *depth < gap.abs());
                let shifts = shifts.map(|depth| gap - depth.copysign(gap));
                starts.extend(shifts.map(|shift| &best.point.a + &(&unit * shift)));
            }
        }
        // Such a basin can lie so close to a known minimum that a descent into it would be cut short.
        let known = std::mem::take(&mut self.known);
        self.try_starts(&starts)?;
        self.known.extend(known);
        Ok(())
    }

    /// Descends from feasible points that other probabilities lead to. If no descent from one
    /// succeeds, it still refutes `infeasible`, and any minimum above its own value.
    fn try_witnesses(&mut self, budget: &Budget) -> Result<()> {
        let Task { problem, constraint, .. } = *self.task;
        let search = Search { problem, constraint, goal: self.goal };
        let lost = self.outcome.is_err();
        let convex =
            problem.sample.model.as_kind::<MeanModel>().is_some() && constraint.is_linear();
        if convex || problem.criterion.rho.is_signed() || !(lost || budget.deletions > 0) {
            return Ok(());
        }
        let Some(rows) = search.ranked()? else { return Ok(()) };
        let dominant = rows.iter().take(budget.deletions).filter(|row| lost || row.1 > DOMINANT);
        let mut sets: Vec<Vec<usize>> = dominant.map(|row| vec![row.0]).collect();
        sets.extend((sets.len() > 1).then(|| sets.concat()));
        let narrow = rows.first().is_some_and(|row| row.1 > OVERWHELMING);
        sets.extend((lost || narrow).then(Vec::new));
        let mut witnesses = search.without(&sets)?;
        if lost || self.value() > problem.size() {
            let count = if lost { budget.subsets } else { budget.spare_subsets };
            witnesses.extend(search.among_subsets(
                &rows,
                count,
                MOST_WALKS.min(count.div_ceil(4)),
            )?);
        }
        let starts =
            |found: &[Witness]| found.iter().map(|each| each.a.clone()).collect::<Vec<_>>();
        let mut improved = self.try_starts(&starts(&witnesses))?;
        if self.outcome.is_err() || (narrow && !problem.sample.model.is_linear()) {
            witnesses.sort_by(|a, b| a.bound.total_cmp(&b.bound));
            let polished =
                witnesses.into_iter().take(MOST_POLISHED).map(|each| search.polish(each));
            witnesses = polished.collect::<Result<_>>()?;
            improved |= self.try_starts(&starts(&witnesses))?;
        }
        let beats = |bound: f64| {
            problem.criterion.is_likelihood() && bound < (1.0 - REFUTES) * self.value()
        };
        let refuted = witnesses.iter().any(|each| self.outcome.is_err() || beats(each.bound));
        if refuted {
            self.outcome = Err(Failure::Stalled);
        } else if improved {
            self.try_around(None, budget)?;
        }
        Ok(())
    }
}

/// How many further starts of each kind a problem can afford. Small samples have the roughest
/// profiles and the cheapest passes, so they get the most; very many rows get none.
struct Budget {
    along_axes: usize,
    scattered: usize,
    /// Influential rows to leave out.
    deletions: usize,
    /// Subsets of the rows to fit if no minimum is known, and if one is.
    subsets: usize,
    spare_subsets: usize,
}

impl Budget {
    fn new(problem: &Problem) -> Self {
        // Counts stand for repeated rows, but only so far: large ones make no pass dearer.
        let rows = problem.sample.total.min(20.0 * problem.sample.model.shape().rows as f64);
        let work = rows * (problem.frame.gram.nrows() as f64 + 4.0).powi(2);
        // Few sums of many rows have cheap passes, but each new point costs a sweep of those rows.
        let work = work.max(1e3 * (problem.sample.model.hidden_rows() as f64 - 1e3));
        let affordable = |allowance: f64, most: usize| ((allowance / work) as usize).min(most);
        Self {
            along_axes: affordable(4e7, 24),
            scattered: affordable(1e5, 16),
            deletions: affordable(1e7, 3),
            subsets: affordable(1e7, 400),
            spare_subsets: affordable(1e5, 40),
        }
    }
}

/// Replaces the outcome of a search by any lower minimum that these and further starts lead to.
pub(super) fn widen(
    task: &Task,
    outcome: std::result::Result<Settled, Failure>,
    goal: &Vector,
    starts: Vec<Vector>,
    effort: Effort,
    must_look: bool,
) -> Attempt<Settled> {
    let is_bumpy = task.problem.bumpy && !goal.is_empty();
    let rugged = outcome.as_ref().map_or(true, |best| {
        effort == Effort::Adaptive && (must_look || is_bumpy || is_rugged(task.problem, best))
    });
    if !rugged {
        return Ok(outcome);
    }
    let budget = Budget::new(task.problem);
    let mut best = Best { task, goal, known: outcome.iter().cloned().collect(), outcome };
    if budget.along_axes > 1 || must_look || best.outcome.is_err() {
        best.try_starts(&starts)?;
    }
    if effort == Effort::Adaptive {
        best.try_around(starts.first(), &budget)?;
        if is_bumpy {
            best.try_on_axes(NEARBY, budget.along_axes / 2)?;
        }
        let model = &task.problem.sample.model;
        let curved = model.as_kind::<IndexModel>().filter(|_| !model.is_linear());
        if let Some(model) = curved.filter(|_| !goal.is_empty()) {
            best.try_on_axes(REMOTE, budget.scattered / 4)?;
            best.try_waking(model, &budget)?;
        }
        if !goal.is_empty() {
            best.try_witnesses(&budget)?;
        }
    }
    Ok(best.outcome)
}

/// Starts on both sides of `center`, about as far from it as it is from the estimate: first along
/// the free directions, then at fixed scattered combinations of them and a range of distances.
fn around(
    center: &Vector,
    directions: &Matrix,
    along_axes: usize,
    scattered: usize,
) -> Vec<Vector> {
    let reach = 3.0 + 0.8 * norm(center);
    let axes = directions.columns().into_iter().take(along_axes / 2).map(|axis| &axis * reach);
    let scatter = (1..=(scattered / 2).min(4 * directions.ncols())).map(|index| {
        let mixture = Vector::from_shape_fn(directions.ncols(), |j| {
            ((index * index * (j + 2) + j) as f64).sin()
        });
        directions.dot(&mixture) * (reach * [2.5, 0.4, 1.5, 6.0][index % 4] / norm(&mixture))
    });
    axes.chain(scatter).flat_map(|step| [center - &step, center + &step]).collect()
}

/// Descends from one start. Outside the hull it first minimises a relaxed criterion, which is
/// finite everywhere, and tightens that until a point inside is reached. It gives up as
/// [`Failure::Exceeded`] when it cannot get below `bound`, is heading for a `known` minimum, or
/// learns nothing from this start.
fn descend(
    task: &Task,
    start: Vector,
    goal: &Vector,
    bound: f64,
    known: &[Settled],
) -> Attempt<Settled> {
    let loose = Aim { ceiling: 4.0 * bound + 50.0, slack: 0.03, ridge: 0.0 };
    let mut inside = task.visit(start.clone(), goal, None, loose)?;
    let mut relaxed: Option<Settled> = None;
    let mut ridge = 0.01;
    let current = loop {
        match inside {
            Ok(current) => break current,
            Err(Failure::Undefined) if relaxed.is_none() => return Ok(Err(Failure::Undefined)),
            Err(_) if ridge < 1e-13 => return Ok(Err(Failure::Separated)),
            Err(_) => {}
        }
        let (a, near) =
            relaxed.as_ref().map_or((start.clone(), None), |at| (at.position(), Some(&at.point)));
        let stage =
            match task.visit(a, goal, near, Aim { ceiling: f64::INFINITY, ridge, ..loose })? {
                Ok(first) => task.minimize(first, if ridge < 1e-6 { 1e-5 } else { 0.5 }, ridge)?,
                failure => failure,
            };
        let at = match stage {
            Ok(at) if at.value() > bound => return Ok(Err(Failure::Exceeded)),
            Ok(at) => at,
            // Rounding ended the tightening, and no point inside the hull was ever seen.
            Err(Failure::Stalled) if relaxed.is_some() => return Ok(Err(Failure::Separated)),
            Err(_) => return Ok(Err(Failure::Exceeded)),
        };
        // Outside the hull the multipliers grow as the penalty shrinks. If they have come to rest,
        // the minimum lies where some moment is zero in every row, which no direct solve can land
        // on: a resample that keeps one row of a category does this.
        let rested = relaxed
            .as_ref()
            .is_some_and(|before| (before.point.range.0 - at.point.range.0).abs() < 0.02);
        // A bounded criterion comes to rest outside the hull too, but without balancing the moments.
        let plain = task.problem.criterion.tilt.is_none();
        if rested && ridge < 1e-8 && plain && task.problem.imbalance(&at.point)? < 1e-7 {
            let found = attempt!(task.minimize(at, 0.0, ridge));
            // Moments can also fade away as a parameter runs off, as when a log link takes all means
            // to zero. That solves nothing. Only a resample may lose some so, as to a category
            // whose responses are all alike, where the limit stands in for the missing estimate.
            let needed = if task.problem.resampled { 1 } else { task.problem.rank };
            let genuine = task.problem.live_moments(&found.point.a)? >= needed;
            return Ok(if genuine { Ok(found) } else { Err(Failure::Exceeded) });
        }
        let ceiling = if task.problem.criterion.tilt.is_some() {
            loose.ceiling
        } else {
            2.0 * at.value() + 20.0
        };
        inside = task.visit(at.position(), goal, Some(&at.point), Aim { ceiling, ..loose })?;
        relaxed = Some(at);
        ridge *= 0.03;
    };
    let near = attempt!(task.minimize(current, 0.5, 0.0));
    let is_known = |other: &Settled| {
        let gap = near.position() - &other.point.a;
        gap.dot(&other.point.hessian.dot(&gap)).abs() < 0.1 && norm(&gap) < 1.0
    };
    if known.iter().any(is_known) {
        return Ok(Err(Failure::Exceeded));
    }
    task.minimize(near, 0.0, 0.0)
}
