//! The inner solve: damped Newton steps on the concave dual in the multipliers.
//!
//! This is Newton's method with a backtracking line search, stopped on the Newton decrement. The
//! dual has no maximum if zero is outside the hull of the rows, so each step also looks for a
//! direction that separates the two.

use std::mem::swap;

use super::{Attempt, Dual, Failure, Rules, attempt, line::Line, working_set::WorkingSet};
use crate::{
    control::ROUNDING_FLOOR,
    error::Result,
    linalg::{Cholesky, dot},
    rows::{Order, Sums},
};

/// A direction separates zero from the rows if they cross it by less than this share of their spread.
const ON_THE_EDGE: f64 = 1e-12;
/// The same share once rounding has stopped the iteration, and no finer answer is to be had.
const NEAR_THE_EDGE: f64 = 1e-9;

/// Exponential scores with a `v` below this are too small to show in the sums.
const FAINT: f64 = -20.0;

/// The faint scores are settled once a step spreads their `v` by less than this share of the lowest.
const SETTLED: f64 = 1e-6;
/// Signed scores whose mean is below this have cancelled: zero is not even in the rows' plane.
const CANCELLED: f64 = 1e-13;

/// The dual is 0 at zero, so a start whose value is below this is worse than none.
const WORSE_THAN_ZERO: f64 = -1e-6;
/// A poor start is drawn towards zero this many times, and then given up.
const RETREATS: usize = 2;
/// A start with rows this many times as far out as the pole is shortened before it is mended.
const MENDABLE: f64 = 3.0;

/// Near a maximum the decrement falls quadratically. A step that leaves this share of it is slow.
const SLOW: f64 = 0.1;
/// So many slow, full steps in a row are a drift outward, which may end at the hull's edge.
const DRIFT: usize = 4;
/// A drift that goes on so long without separating comes from rows of very different sizes, and
/// its steps are lengthened. With one moment no other direction can be spoilt by that.
const HURRY_ONE: usize = 3;
const HURRY_MANY: usize = 30;
/// The most that a step is lengthened.
const LONGEST: f64 = 1e30;
/// Below this decrement Newton's method is in its quadratic phase.
const QUADRATIC: f64 = 0.05;

/// The state of a solve. Its storage is reused from one solve to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct Inner {
    /// The start before a solve, and the last iterate after it.
    pub lambda: Vec<f64>,
    /// The sums at `lambda`.
    pub sums: Sums,
    /// The factor of the latest Hessian.
    pub factor: Cholesky,
    /// The Newton step from `lambda`, not yet taken.
    pub step: Vec<f64>,
    /// Twice the gain that `step` promises.
    pub decrement: f64,
    /// The size of the weighted moments in standard deviations.
    pub residual: f64,
    pub iterations: usize,
    working_set: WorkingSet,
    trial: Vec<f64>,
    next: Sums,
}

/// Whether zero lies on or outside the hull of the rows, by the range of their `v`.
fn separates(sums: &Sums, tolerance: f64) -> bool {
    sums.lowest < 0.0 && sums.highest <= -tolerance * sums.lowest
}

/// How the last steps went.
struct Pace {
    /// The decrement before the last step.
    previous: f64,
    /// The share of the last step that was taken.
    length: f64,
    /// Whether the last step was slow.
    stuck: bool,
    /// The slow, full steps in a row.
    slow: usize,
}

impl Inner {
    pub fn starting_at(lambda: Vec<f64>) -> Self {
        Self { lambda, ..Self::default() }
    }

    /// The maximum, with the gain of the step not taken.
    pub fn value(&self) -> f64 {
        self.sums.value + 0.5 * self.decrement
    }

    /// The maximiser, with the step not taken.
    pub fn solution(&self) -> Vec<f64> {
        self.lambda.iter().zip(&self.step).map(|(lambda, step)| lambda + step).collect()
    }

    pub fn solve(&mut self, dual: &mut impl Dual, rules: &Rules) -> Attempt<()> {
        attempt!(self.begin(dual, rules));
        self.iterate(dual, rules)
    }

    /// Takes the first pass, drawing a poor start towards zero until it is better than zero.
    pub fn begin(&mut self, dual: &mut impl Dual, rules: &Rules) -> Attempt<()> {
        let size = self.lambda.len();
        self.step.clear();
        self.step.resize(size, 0.0);
        self.trial.resize(size, 0.0);
        (self.iterations, self.decrement, self.residual) = (0, 0.0, f64::NAN);
        self.working_set = WorkingSet::default();
        for tries in 0.. {
            let order = if tries == 0 { rules.first } else { Order::Hessian };
            dual.sums(&self.lambda, order, &mut self.sums)?;
            let at_zero = || self.lambda.iter().all(|lambda| *lambda == 0.0);
            if self.sums.is_finite() && (self.sums.value >= WORSE_THAN_ZERO || at_zero()) {
                break;
            }
            if at_zero() {
                return Ok(Err(Failure::Undefined));
            }
            let outside = self.sums.highest >= rules.limit;
            if tries == 0
                && outside
                && self.working_set.is_wanted(rules)
                && self.settle_start(dual, rules)?
            {
                break;
            }
            let share = Line::retreat(self.sums.highest, rules.limit);
            if tries < RETREATS && share > 0.0 {
                self.lambda.iter_mut().for_each(|lambda| *lambda *= share);
            } else {
                self.lambda.fill(0.0);
            }
        }
        self.factor.factor(&self.sums.gram, size, rules.ignored, Cholesky::NOISE);
        Ok(Ok(()))
    }

    /// Newton steps from where [`Self::begin`] left off.
    pub fn iterate(&mut self, dual: &mut impl Dual, rules: &Rules) -> Attempt<()> {
        let rank = rules.rank.unwrap_or(self.factor.rank());
        let mut pace = Pace { previous: 0.0, length: 1.0, stuck: false, slow: 0 };
        loop {
            if rules.hull && separates(&self.sums, 0.0) {
                return Ok(Err(Failure::Separated));
            }
            if self.sums.value > rules.ceiling {
                return Ok(Err(Failure::Exceeded));
            }
            if self.factor.rank() < rank {
                return self.stalled(dual, rules);
            }
            self.newton_step(rules, &mut pace);
            let at_floor = self.residual <= ROUNDING_FLOOR;
            let done = self.residual <= rules.tolerance || (pace.stuck && at_floor);
            if self.drifts_to_edge(dual, rules, &pace, done)? {
                return Ok(Err(Failure::Separated));
            }
            let unfinished = at_floor && self.moves_scores(dual, rules)?;
            if (done || self.is_close_enough(rules)) && !unfinished {
                let cancelled = rules.signed && self.sums.mass.abs() <= CANCELLED * rules.total;
                return Ok(if cancelled { Err(Failure::Separated) } else { Ok(()) });
            }
            if self.iterations >= rules.max_iterations {
                return Ok(Err(Failure::Exhausted));
            }
            self.iterations += 1;
            let first = if unfinished { 1.0 } else { self.first_length(&pace) };
            match self.line_search(dual, rules, first, pace.previous)? {
                Some(taken) => pace.length = taken,
                None if at_floor && !unfinished => return Ok(Ok(())),
                None => return self.stalled(dual, rules),
            }
        }
    }

    /// The sum of the scores, on whose scale the weighted moments are judged.
    fn mass(&self, rules: &Rules) -> f64 {
        if rules.hull { self.sums.mass.abs() } else { rules.total }
    }

    /// Finds the step, its decrement and the residual, and compares them with the last.
    fn newton_step(&mut self, rules: &Rules, pace: &mut Pace) {
        pace.previous = self.decrement;
        self.decrement = self.factor.solve_into(&self.sums.moment, &mut self.trial, &mut self.step);
        self.step.iter_mut().for_each(|step| *step = -*step);
        self.residual = (self.decrement / self.mass(rules)).sqrt();
        pace.stuck = self.iterations > 0 && self.decrement > SLOW * pace.previous;
        pace.slow = if pace.stuck && pace.length >= 1.0 { pace.slow + 1 } else { 0 };
    }

    fn is_close_enough(&self, rules: &Rules) -> bool {
        self.decrement <= rules.enough * (self.mass(rules) / rules.total).min(1.0)
    }

    /// Whether a drift's step separates. That costs a pass, so it is asked at the end, and at every
    /// other step unless a ceiling will stop the drift anyway.
    fn drifts_to_edge(
        &mut self,
        dual: &mut impl Dual,
        rules: &Rules,
        pace: &Pace,
        done: bool,
    ) -> Result<bool> {
        let due = done || (pace.slow.is_multiple_of(2) && rules.ceiling.is_infinite());
        let tolerance = if done { NEAR_THE_EDGE } else { ON_THE_EDGE };
        Ok(rules.hull && pace.slow >= DRIFT && due && self.step_separates(dual, tolerance)?)
    }

    /// The share of the step to try first. In a long drift it is squared from step to step.
    fn first_length(&self, pace: &Pace) -> f64 {
        let patience = if self.lambda.len() == 1 { HURRY_ONE } else { HURRY_MANY };
        if pace.slow >= patience { (4.0 * pace.length * pace.length).min(LONGEST) } else { 1.0 }
    }

    /// How a solve ends that rounding has stopped.
    fn stalled(&mut self, dual: &mut impl Dual, rules: &Rules) -> Attempt<()> {
        let separated =
            rules.hull && self.iterations > 0 && self.step_separates(dual, NEAR_THE_EDGE)?;
        Ok(Err(if separated { Failure::Separated } else { Failure::Stalled }))
    }

    /// Mends a start that puts rows beyond the pole, and returns whether it is now better than zero.
    fn settle_start(&mut self, dual: &mut impl Dual, rules: &Rules) -> Result<bool> {
        let working_set = &mut self.working_set;
        let share = (MENDABLE * rules.limit / self.sums.highest).min(1.0);
        self.trial = self.lambda.iter().map(|lambda| lambda * share).collect();
        let settled = working_set.settle(dual, rules, None, &mut self.trial, &mut self.next)?
            && self.next.value > 0.0;
        if settled {
            swap(&mut self.lambda, &mut self.trial);
            swap(&mut self.sums, &mut self.next);
        }
        Ok(settled)
    }

    /// Bends a step that puts rows beyond the pole around them, and leaves the trial at its end.
    fn settle_step(&mut self, dual: &mut impl Dual, rules: &Rules) -> Result<()> {
        let (mut trial, mut sums) = (self.trial.clone(), Sums::default());
        let inside = (!self.sums.gram.is_empty()).then_some((&self.lambda[..], &self.sums));
        if self.working_set.settle(dual, rules, inside, &mut trial, &mut sums)? {
            let step: Vec<f64> =
                trial.iter().zip(&self.lambda).map(|(to, from)| to - from).collect();
            if dot(&step, &self.sums.moment) < 0.0 {
                (self.step, self.trial, self.next) = (step, trial, sums);
            }
        }
        Ok(())
    }

    /// Next to the hull's edge the moments vanish before the tiny scores have been found. Says
    /// whether those matter, and the step would still change them.
    fn moves_scores(&mut self, dual: &mut impl Dual, rules: &Rules) -> Result<bool> {
        if !rules.logarithms || self.sums.lowest > FAINT {
            return Ok(false);
        }
        dual.sums(&self.step, Order::Gradient, &mut self.next)?;
        Ok(self.next.highest - self.next.lowest > -SETTLED * self.sums.lowest)
    }

    /// On the hull's edge the multipliers never separate, but their Newton steps come to.
    fn step_separates(&mut self, dual: &mut impl Dual, tolerance: f64) -> Result<bool> {
        dual.sums(&self.step, Order::Gradient, &mut self.next)?;
        let tolerance = if self.step.len() == 1 { 0.0 } else { tolerance };
        Ok(separates(&self.next, 0.0)
            || separates(&self.next, tolerance) && dual.confirms(&self.step))
    }

    /// The order for the next pass: the last one's, if quadratic convergence is about to end it.
    fn next_order(&self, rules: &Rules, previous: f64) -> Order {
        let goal = rules.enough.max(rules.tolerance * rules.tolerance * rules.total);
        let rate = if previous > 0.0 { self.decrement / (previous * previous) } else { 1.0 };
        let ending =
            self.decrement < QUADRATIC && rate.min(1.0) * self.decrement * self.decrement <= goal;
        let kept_hessian = self.sums.gram.is_empty();
        if ending && !kept_hessian { rules.last } else { Order::Hessian }
    }

    /// Moves along the step to a better point, and returns the share of it taken.
    fn line_search(
        &mut self,
        dual: &mut impl Dual,
        rules: &Rules,
        first: f64,
        previous: f64,
    ) -> Result<Option<f64>> {
        let faint = rules.logarithms && self.sums.lowest < FAINT;
        let mut line = Line::new(first, self.decrement, faint, rules);
        // Only a short step leaves the Hessian as it was, and faint scores make any step long.
        let mut order =
            if first == 1.0 && !faint { self.next_order(rules, previous) } else { Order::Hessian };
        loop {
            for ((trial, lambda), step) in self.trial.iter_mut().zip(&self.lambda).zip(&self.step) {
                *trial = lambda + line.length * step;
            }
            dual.sums(&self.trial, order, &mut self.next)?;
            if line.is_blocked(&self.next) && self.working_set.is_wanted(rules) {
                self.settle_step(dual, rules)?;
            }
            if line.accepts(&self.sums, &self.next, &self.step) {
                self.take_trial(rules);
                return Ok(Some(line.length));
            }
            if !line.shorten(&self.sums, &self.next) {
                return Ok(None);
            }
            order = Order::Hessian;
        }
    }

    fn take_trial(&mut self, rules: &Rules) {
        swap(&mut self.lambda, &mut self.trial);
        swap(&mut self.sums, &mut self.next);
        if !self.sums.gram.is_empty() {
            self.factor.factor(&self.sums.gram, self.lambda.len(), rules.ignored, Cholesky::NOISE);
        }
    }
}
