//! A far hypothesis on many rows, followed on a few of them.
//!
//! An outline holds the prominent rows as they are, and an even sample of the rest with weights.
//! The path is followed on that. Passes over all rows then bring in any that come near the pole,
//! and correct the outline by what its sums miss, so that its minimum tends to the true one. The
//! caller checks that on all rows.

use std::sync::Arc;

use ndarray::ArrayView1;

use super::{Aim, Constraint, Point, Problem, Task, chord, path};
use crate::{
    error::Result,
    linalg::{Cholesky, Matrix, Vector, norm},
    model::{Model, Moments, Sample, Shape, Shortcuts},
    rows::{Order, Pass, Sums, Table},
};

/// The rows of the even sample, and the prominent ones: at least so many, or so many a moment.
const SAMPLED: (usize, usize) = (2_500, 120);
const PROMINENT: (usize, usize) = (1_500, 40);
/// An outline is worth making if the rows are this many times as many as it has.
const SAVING: usize = 8;
/// Rows that come within this share of the way to the pole join it. If they would more than double
/// it, the share shrinks.
const MARGIN: f64 = 0.5;
/// A pass that finds rows this many times as far out as the pole is too far off to correct by.
const ASTRAY: f64 = 1.3;
/// After a relative move below this, the second derivatives of the correction still serve.
const SHORT: f64 = 0.03;
const MOST_ROUNDS: usize = 24;

/// The sums over all rows less those over an outline, at one point.
#[derive(Clone)]
struct Gap {
    theta: Vector,
    lambda: Vector,
    sums: Sums,
}

/// An outline's model, whose passes add the second-order expansion of a gap.
struct Corrected(Arc<dyn Model>, Gap);

struct CorrectedRows<'a> {
    base: Box<dyn Moments + 'a>,
    gap: &'a Gap,
    moved: Vector,
}

impl Model for Corrected {
    fn shape(&self) -> Shape {
        self.0.shape()
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let moved = &ArrayView1::from(theta) - &self.1.theta;
        Ok(Box::new(CorrectedRows { base: self.0.at(theta)?, gap: &self.1, moved }))
    }
}

impl Moments for CorrectedRows<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        self.base.values()
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        self.base.slopes(lambda)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        self.base.derivatives(lambda, scores)
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        self.base.pass(pass, sums, scores)?;
        let (Gap { sums: gap, lambda, .. }, moved) = (self.gap, &self.moved);
        let shift = &ArrayView1::from(pass.lambda) - lambda;
        let moment = gap.gram().dot(&shift) + gap.cross().dot(moved) + gap.moment();
        let slope = shift.dot(&gap.cross()) + gap.bend().dot(moved) + gap.slope();
        let fall = (&moment + &gap.moment()).dot(&shift) + (&slope + &gap.slope()).dot(moved);
        let (moment, slope) = (moment.to_vec(), slope.to_vec());
        sums.add(&Sums { value: gap.value - 0.5 * fall, moment, slope, ..gap.clone() });
        Ok(())
    }
}

/// `all` less `few`, in those sums that both have; the others are those of `before`.
fn difference(all: &Sums, few: &Sums, before: Option<Gap>) -> Sums {
    let mut gap = before.map_or_else(Sums::default, |before| before.sums);
    (gap.value, gap.mass) = (all.value - few.value, all.mass - few.mass);
    for (gap, (all, few)) in
        gap.parts_mut().into_iter().zip(all.parts().into_iter().zip(few.parts()))
    {
        if !all.is_empty() {
            *gap = all.iter().zip(few).map(|(all, few)| all - few).collect();
        }
    }
    gap
}

/// One row from each of `count` equal runs, at places that follow no period.
fn even_sample(rows: usize, count: usize) -> Vec<usize> {
    let place = |run: usize| run as f64 + (run as f64 * 0.618_033_988_749_895).fract();
    (0..count).map(|run| (place(run) * rows as f64 / count as f64) as usize).collect()
}

struct Outline<'a> {
    problem: &'a Problem,
    model: &'a dyn Shortcuts,
    sampled: Vec<usize>,
    /// The rows that stand for themselves, ascending.
    exact: Vec<usize>,
}

impl<'a> Outline<'a> {
    fn new(problem: &'a Problem) -> Result<Option<Self>> {
        let Problem { sample, frame, control, rank, .. } = problem;
        let rows = sample.model.shape().rows;
        let [sampled, prominent] = [SAMPLED, PROMINENT].map(|(least, each)| least.max(each * rank));
        let suits = rows >= SAVING * (sampled + prominent) && problem.criterion.rho.limit() <= 2.0;
        let Some(model) =
            chord::shortcuts(problem).filter(|_| suits && control.transport.is_none())
        else {
            return Ok(None);
        };
        let sampled = even_sample(rows, sampled);
        let exact = sample.prominent(|| {
            let (whitener, pass) = (
                Cholesky::new(frame.gram.view(), 1e-13).whitener(),
                sample.pass(&[], &problem.criterion.rho, Order::Gradient, control),
            );
            let sizes = model.prominence(&frame.center.to_vec(), &whitener, &sampled, &pass)?;
            // The sample's upper tail screens the rows, so that few need ranking.
            let mut some: Vec<f64> = sampled.iter().map(|&row| sizes[row]).collect();
            let screen = *some
                .select_nth_unstable_by(2 * prominent * sampled.len() / rows + 20, |a, b| {
                    b.total_cmp(a)
                })
                .1;
            let mut large: Vec<usize> = (0..rows).filter(|&row| sizes[row] > screen).collect();
            if large.len() > prominent {
                large.select_nth_unstable_by(prominent, |&a, &b| sizes[b].total_cmp(&sizes[a]));
                large.truncate(prominent);
            }
            large.sort_unstable();
            Ok(large)
        })?;
        Ok(Some(Self { problem, model, sampled, exact }))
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
        let mut control = self.problem.control.parallel_if(false);
        control.tolerance = if gap.is_some() { control.tolerance } else { 1e-4 };
        control.inner_tolerance = control.inner_tolerance.max(control.tolerance);
        let sample = Sample::new(model, sample.weights.clone(), sample.total);
        Problem { sample, control, referee: None, ..self.problem.clone() }
    }

    /// The distance between two points, as a share of what would make the statistic `n`.
    fn distance(&self, from: &Point, to: &Point) -> f64 {
        let length = |lambda: &Vector| lambda.dot(&self.problem.frame.gram.dot(lambda)).sqrt();
        let unit = self.problem.size().sqrt();
        (norm(&(&to.a - &from.a)) / unit)
            .max(length(&(&to.lambda - &from.lambda)) / (unit + length(&to.lambda)))
    }
}

/// The minimum near a point, with the step that it had left taken.
fn settle(task: &Task, near: &Point, goal: &Vector) -> Result<Option<Point>> {
    let Ok(first) = task.visit(near.a.clone(), goal, Some(near), Aim::EXACT)? else {
        return Ok(None);
    };
    Ok(task.minimize(first, 0.0, 0.0)?.ok().map(|at| {
        let a = at.position();
        Point { lambda: at.point.multipliers_at(&a), a, ..at.point }
    }))
}

/// A point next to the minimum at `goal`, with its multipliers and the steps that it took; `None`
/// if the problem is too small for an outline, or the outline leads nowhere.
pub(super) fn approach(
    problem: &Problem,
    constraint: &Constraint,
    origin: &Point,
    goal: &Vector,
) -> Result<Option<(Point, usize)>> {
    let Some(mut outline) = Outline::new(problem)? else { return Ok(None) };
    let Some(mut sample) = outline.sample() else { return Ok(None) };
    let rough = outline.problem(&sample, None);
    let task = Task::new(&rough, constraint);
    let Ok(start) =
        task.visit(origin.a.clone(), &constraint.values(&origin.a), Some(origin), Aim::EXACT)?
    else {
        return Ok(None);
    };
    let Ok(start) = task.minimize(start, path::PASSING, 0.0)? else { return Ok(None) };
    let Ok(end) = path::follow(&task, start, goal)? else { return Ok(None) };
    let (mut at, mut steps) = (end.point, task.steps.get());
    let (rho, mut scores) = (&problem.criterion.rho, vec![0.0; problem.sample.model.shape().rows]);
    let (mut gap, mut margin, mut order, mut last) =
        (None::<Gap>, MARGIN, Order::Full, f64::INFINITY);
    for _ in 0..MOST_ROUNDS {
        problem.control.poll()?;
        let (theta, lambda) = (problem.theta(&at.a), at.lambda.to_vec());
        let pass = problem.sample.pass(&lambda, rho, order, &problem.control);
        let gradient = |model: &dyn Shortcuts, pass: &Pass| {
            Result::Ok(model.gradients(&[(theta.clone(), at.lambda.clone())], pass)?.remove(0).0)
        };
        let cheap =
            (gap.is_some() && last < SHORT).then(|| gradient(outline.model, &pass)).transpose()?;
        let sums = match cheap.filter(Sums::is_finite).zip(sample.model.shortcuts()) {
            Some((all, few)) => {
                let few = gradient(few, &Pass { weights: sample.weights.as_deref(), ..pass })?;
                Some(difference(&all, &few, gap.take()))
            }
            None => {
                let (pass, [mut all, mut few]) =
                    (Pass { margin: Some(margin), ..pass }, Default::default());
                problem.moments(&at.a)?.pass(&pass, &mut all, Some(&mut scores))?;
                if !all.is_finite() {
                    return Ok(None);
                }
                let complete = order == Order::Full && all.highest < ASTRAY * rho.limit();
                order =
                    if all.highest < ASTRAY * rho.limit() { Order::Full } else { Order::Gradient };
                if !outline.admit(&scores, margin) {
                    (margin, order, gap) = (0.2 * margin, Order::Gradient, None);
                    continue;
                }
                let Some(larger) = outline.sample() else { return Ok(None) };
                sample = larger;
                let pass = Pass { weights: sample.weights.as_deref(), ..pass };
                sample.model.at(&theta.to_vec())?.pass(&pass, &mut few, None)?;
                complete.then(|| difference(&all, &few, None))
            }
        };
        gap = sums.map(|sums| Gap { theta, lambda: at.lambda.clone(), sums });
        let corrected = outline.problem(&sample, gap.as_ref());
        let task = Task::new(&corrected, constraint);
        let Some(next) = settle(&task, &at, goal)? else { return Ok(None) };
        let moved = outline.distance(&at, &next);
        (at, steps) = (next, steps + task.steps.get());
        // The moves shrink in proportion, so the next is about this one's square over the last.
        if gap.is_some()
            && moved * (moved / last.min(SHORT)).min(1.0) < 0.3 * problem.control.tolerance
        {
            return Ok(Some((at, steps)));
        }
        last = moved;
    }
    Ok(gap.map(|_| (at, steps)))
}
