//! A far hypothesis on many rows, followed on a few of them.
//!
//! An outline holds the prominent rows as they are, and an even sample of the rest with weights.
//! The path is followed on that. Passes over all rows then bring in any that come near the pole,
//! and correct the outline by what its sums miss, so that its minimum tends to the true one.

use std::sync::Arc;

use super::{
    Aim, Constraint, Point, Problem, Settled, Task, chord,
    gap::{Corrected, Gap, difference},
    path,
};
use crate::{
    control::ROUNDING_FLOOR,
    error::Result,
    linalg::{Vector, norm},
    model::{Sample, Shortcuts},
    rows::{Order, Pass, Sums},
};

/// The rows of the even sample, and the prominent ones: at least so many, or so many a moment.
const SAMPLED: (usize, usize) = (2_500, 120);
const PROMINENT: (usize, usize) = (1_500, 40);
/// An outline is worth making if the rows are this many times as many as it has.
const SAVING: usize = 8;
/// A remote hypothesis is finished on an outline this many times as large.
const FINER: usize = 5;
/// Rows that come within this share of the way to the pole join it. If they would more than double
/// it, the share shrinks.
const MARGIN: f64 = 0.5;
/// A pass that finds rows this many times as far out as the pole is too far off to correct by.
const ASTRAY: f64 = 1.3;
/// After a relative move below this, the second derivatives of the correction still serve.
const SHORT: f64 = 0.03;
const MOST_ROUNDS: usize = 30;
/// Long moves chase gains that the outline only seems to offer, so the first round has only this
/// many steps. Later ones have more, in case the gains are real.
const FIRST_STEPS: usize = 3;
/// Beyond this share of `n`, the scores are too uneven for a small sample to stand for them.
const REMOTE: f64 = 1.0;

/// One row from each of `count` equal runs, at places that follow no period.
fn even_sample(rows: usize, count: usize) -> Vec<usize> {
    let place = |run: usize| run as f64 + (run as f64 * 0.618_033_988_749_895).fract();
    (0..count).map(|run| (place(run) * rows as f64 / count as f64) as usize).collect()
}

/// The `count` rows that stand out most, the first foremost.
fn rank_rows(
    problem: &Problem,
    model: &dyn Shortcuts,
    sampled: usize,
    count: usize,
) -> Result<Vec<usize>> {
    let Problem { sample, frame, control, criterion, .. } = problem;
    let rows = sample.model.shape().rows;
    let (sampled, whitener) = (even_sample(rows, sampled), frame.whitener());
    let pass = sample.pass(&[], &criterion.rho, Order::Gradient, control);
    let sizes = model.prominence(&frame.center.to_vec(), &whitener, &sampled, &pass)?;
    // The sample's upper tail screens the rows, so that few need ranking.
    let mut some: Vec<f64> = sampled.iter().map(|&row| sizes[row]).collect();
    let place = 3 * count * sampled.len() / (2 * rows) + 20;
    let screen = *some.select_nth_unstable_by(place, |a, b| b.total_cmp(a)).1;
    let mut large: Vec<(f64, usize)> =
        sizes.into_iter().zip(0..).filter(|(size, _)| *size > screen).collect();
    large.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    Ok(large.into_iter().take(count).map(|(_, row)| row).collect())
}

struct Outline<'a> {
    problem: &'a Problem,
    constraint: &'a Constraint,
    goal: &'a Vector,
    model: &'a dyn Shortcuts,
    /// The steps taken, and those that the next round may take.
    steps: usize,
    allowance: usize,
    /// How many times larger it may grow, and the prominent rows that it would then have.
    most: usize,
    ranked: Arc<[usize]>,
    sampled: Vec<usize>,
    /// The rows that stand for themselves, ascending.
    exact: Vec<usize>,
}

impl<'a> Outline<'a> {
    fn new(&Task { problem, constraint, .. }: &Task<'a>, goal: &'a Vector) -> Result<Option<Self>> {
        let Problem { sample, control, rank, .. } = problem;
        let rows = sample.model.shape().rows;
        let [sampled, prominent] = [SAMPLED, PROMINENT].map(|(least, each)| least.max(each * rank));
        let most = (rows / (SAVING * (sampled + prominent))).min(FINER);
        let suits = most > 0 && problem.criterion.rho.limit() <= 2.0 && control.transport.is_none();
        let model = chord::shortcuts(problem).filter(|own| suits && own.select(&[]).is_some());
        let Some(model) = model else { return Ok(None) };
        let ranked = sample.prominent(|| rank_rows(problem, model, sampled, most * prominent))?;
        let (sampled, mut exact) = (even_sample(rows, sampled), ranked.to_vec());
        exact.truncate(prominent);
        exact.sort_unstable();
        Ok(Some(Self {
            problem,
            constraint,
            goal,
            model,
            steps: 0,
            allowance: FIRST_STEPS,
            most,
            ranked,
            sampled,
            exact,
        }))
    }

    /// Takes in as many more rows as are worth it.
    fn enlarge(&mut self) {
        let rows = self.problem.sample.model.shape().rows;
        self.sampled = even_sample(rows, self.most * self.sampled.len());
        self.exact = self.ranked.to_vec();
        self.exact.sort_unstable();
    }

    fn weight(&self, row: usize) -> f64 {
        self.problem.sample.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    fn sample(&self) -> Option<Sample> {
        let total = self.problem.sample.total;
        let mut rows = self.exact.clone();
        rows.extend(self.sampled.iter().filter(|row| self.exact.binary_search(row).is_err()));
        let mut weights: Vec<f64> = rows.iter().map(|&row| self.weight(row)).collect();
        let (own, shared) = weights.split_at_mut(self.exact.len());
        let factor = (total - own.iter().sum::<f64>()) / shared.iter().sum::<f64>();
        shared.iter_mut().for_each(|weight| *weight *= factor);
        Some(Sample::new(self.model.select(&rows)?, Some(weights.into()), total))
            .filter(|_| factor.is_finite())
    }

    /// Takes in the rows whose scores show them within the margin, unless they are too many.
    fn admit(&mut self, scores: &[f64], margin: f64) -> bool {
        let least = margin.powf(-self.problem.criterion.rho.limit()) * (1.0 - 1e-9);
        let near: Vec<usize> = match &self.problem.sample.weights {
            None => (0..scores.len()).filter(|&row| scores[row] >= least).collect(),
            Some(weights) => {
                (0..scores.len()).filter(|&row| scores[row] > least * weights[row]).collect()
            }
        };
        let fits = near.len() <= 2 * self.sampled.len()
            || (margin < 0.01 && near.len() <= scores.len() / SAVING);
        if fits {
            self.exact.extend(near);
            self.exact.sort_unstable();
            self.exact.dedup();
        }
        fits
    }

    /// The problem on the outline, solved a little more closely than the whole is checked.
    fn problem(&self, sample: &Sample, gap: Option<&Gap>) -> Problem {
        let model = gap.map_or(sample.model.clone(), |gap| {
            Arc::new(Corrected(sample.model.clone(), gap.clone()))
        });
        let mut control = self.problem.control.clone();
        control.tolerance = if gap.is_some() { control.tolerance } else { 1e-4 };
        control.inner_tolerance = control.inner_tolerance.max(control.tolerance);
        let sample = Sample::new(model, sample.weights.clone(), sample.total);
        Problem { control, referee: None, ..self.problem.with_sample(sample) }
    }

    /// The distance between two points, as a share of what would make the statistic `n`.
    fn distance(&self, from: &Point, to: &Point) -> f64 {
        let length = |lambda: &Vector| lambda.dot(&self.problem.frame.gram.dot(lambda)).sqrt();
        let unit = self.problem.size().sqrt();
        (norm(&(&to.a - &from.a)) / unit)
            .max(length(&(&to.lambda - &from.lambda)) / (unit + length(&to.lambda)))
    }

    /// The minimum near a point, or a point on the way there.
    fn settle(
        &mut self,
        sample: &Sample,
        gap: Option<&Gap>,
        near: &Point,
    ) -> Result<Option<Settled>> {
        let problem = self.problem(sample, gap);
        let task = Task::new(&problem, self.constraint);
        let Ok(first) = task.visit(near.a.clone(), self.goal, Some(near), Aim::EXACT)? else {
            return Ok(None);
        };
        let found = task.improve(first, self.allowance)?;
        self.allowance += self.allowance / 3;
        self.steps += task.steps.get();
        Ok(found.ok())
    }

    /// The end of the path from the estimate, on the outline as it is.
    fn follow(&mut self, origin: &Point) -> Result<Option<Point>> {
        let Some(sample) = self.sample() else { return Ok(None) };
        let rough = self.problem(&sample, None);
        let (task, target) =
            (Task::new(&rough, self.constraint), self.constraint.values(&origin.a));
        let Ok(start) = task.visit(origin.a.clone(), &target, Some(origin), Aim::EXACT)? else {
            return Ok(None);
        };
        let Ok(start) = task.minimize(start, path::PASSING, 0.0)? else { return Ok(None) };
        let end = path::follow(&task, start, self.goal)?;
        self.steps += task.steps.get();
        Ok(end.ok().map(|end| end.point))
    }

    /// Corrects the outline by passes over all rows until its minimum stays put, or nothing is found.
    fn refine(&mut self, mut at: Point) -> Result<Approach> {
        let (problem, rho) = (self.problem, &self.problem.criterion.rho);
        let mut scores = vec![0.0; problem.sample.model.shape().rows];
        let (mut gap, mut margin, mut order, mut last) =
            (None::<Gap>, MARGIN, Order::Full, f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            problem.control.poll()?;
            let Some(mut sample) = self.sample() else { break };
            let (theta, lambda) = (problem.theta(&at.a), at.lambda.to_vec());
            let pass = problem.sample.pass(&lambda, rho, order, &problem.control);
            let gradient = |model: &dyn Shortcuts, pass: &Pass| {
                Result::Ok(
                    model.gradients(&[(theta.clone(), at.lambda.clone())], pass)?.remove(0).0,
                )
            };
            let cheap =
                (gap.is_some() && last < SHORT).then(|| gradient(self.model, &pass)).transpose()?;
            let cheap = cheap.filter(Sums::is_finite);
            let range = cheap.as_ref().map(|all| (all.lowest, all.highest));
            let sums = match cheap.zip(sample.model.shortcuts()) {
                Some((all, few)) => {
                    let few = gradient(few, &Pass { weights: sample.weights.as_deref(), ..pass })?;
                    Some(difference(&all, &few, gap.take()))
                }
                None => {
                    let (pass, [mut all, mut few]) =
                        (Pass { margin: Some(margin), ..pass }, Default::default());
                    problem.moments(&at.a)?.pass(&pass, &mut all, Some(&mut scores))?;
                    if !all.is_finite() {
                        break;
                    }
                    let near = all.highest < ASTRAY * rho.limit();
                    let complete = near && order == Order::Full;
                    order = if near { Order::Full } else { Order::Gradient };
                    if !self.admit(&scores, margin) {
                        (margin, gap) = (0.2 * margin, None);
                        continue;
                    }
                    let Some(larger) = self.sample() else { break };
                    sample = larger;
                    let pass = Pass { weights: sample.weights.as_deref(), ..pass };
                    sample.model.at(&theta.to_vec())?.pass(&pass, &mut few, None)?;
                    complete.then(|| difference(&all, &few, None))
                }
            };
            gap = sums.map(|sums| Gap { theta, lambda: at.lambda.clone(), sums });
            let mut next = self.settle(&sample, gap.as_ref(), &at)?;
            // Far from its point, a correction can make the dual convex.
            if next.is_none() && gap.take().is_some() {
                next = self.settle(&sample, None, &at)?;
            }
            let Some(next) = next else { break };
            let (onward, tolerance) = (stepped(&next), problem.control.tolerance);
            let moved = self.distance(&at, &onward);
            // The first derivatives at `at` were those of all rows, and they left nothing to move.
            if let Some(range) = range.filter(|_| gap.is_some() && moved <= tolerance) {
                let residual = next.point.residual.max(moved);
                return Ok(Approach::Checked(Point { range, residual, ..next.point }));
            }
            at = onward;
            if moved <= ROUNDING_FLOOR && moved > 0.5 * last {
                break;
            }
            last = moved;
        }
        Ok(Approach::Near(at))
    }
}

/// The point with the step that it had left taken, if that is short.
fn stepped(at: &Settled) -> Point {
    let a = if at.decrement < 1.0 { at.position() } else { at.point.a.clone() };
    Point { lambda: at.point.multipliers_at(&a), a, ..at.point.clone() }
}

/// Where a shortcut ends.
pub(super) enum Approach {
    /// Only the position and the multipliers are of use.
    Near(Point),
    /// The value and the first derivatives are those of all rows.
    Checked(Point),
}

/// A point at or next to the minimum at `goal`, with the steps that it took; `None`
/// if the problem is too small for an outline, or the outline leads nowhere.
pub(super) fn approach(
    task: &Task,
    origin: &Point,
    goal: &Vector,
) -> Result<Option<(Approach, usize)>> {
    let Some(mut outline) = Outline::new(task, goal)? else { return Ok(None) };
    let Some(mut at) = outline.follow(origin)? else { return Ok(None) };
    if at.value > REMOTE * task.problem.size() && outline.most > 1 {
        outline.enlarge();
        if let Some(sample) = outline.sample() {
            at = outline.settle(&sample, None, &at)?.map_or(at, |found| stepped(&found));
        }
    }
    Ok(Some((outline.refine(at)?, outline.steps)))
}
