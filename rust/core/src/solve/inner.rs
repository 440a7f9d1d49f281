//! The inner solve: damped Newton steps on the concave dual in the multipliers.

use std::mem::swap;

use super::{Attempt, attempt, working_set::WorkingSet};
use crate::{
    Control, Status,
    control::ROUNDING_FLOOR,
    divergence::Rho,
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

/// A concave function of the multipliers.
pub(crate) trait Dual {
    /// The sums at `lambda`, to at least this order.
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()>;

    /// The sums with a [margin](crate::rows::Pass::margin), if the function can have one.
    fn guarded(&mut self, _margin: f64, _lambda: &[f64], _out: &mut Sums) -> Result<bool> {
        Ok(false)
    }

    /// Whether a direction that separates to within the rows' spread also does so row by row.
    fn confirms(&self, _direction: &[f64]) -> bool {
        true
    }
}

impl<F: FnMut(&[f64], Order, &mut Sums) -> Result<()>> Dual for F {
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()> {
        self(lambda, order, out)
    }
}

/// The dual from a pass that can take a margin.
pub(crate) struct Guardable<F>(pub F);

impl<F: FnMut(&[f64], Option<f64>, Order, &mut Sums) -> Result<()>> Dual for Guardable<F> {
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()> {
        self.0(lambda, None, order, out)
    }

    fn guarded(&mut self, margin: f64, lambda: &[f64], out: &mut Sums) -> Result<bool> {
        self.0(lambda, Some(margin), Order::Hessian, out).map(|()| true)
    }
}

/// Why a solve gave no optimum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// A direction separates zero from the rows.
    Separated,
    /// The value passed the ceiling, so the optimum is of no interest.
    Exceeded,
    /// The moments are not finite.
    Undefined,
    /// Rounding stopped progress, or the Hessian lost rank.
    Stalled,
    /// The iteration limit was reached.
    Exhausted,
}

impl Failure {
    pub fn status(self) -> Status {
        match self {
            Self::Separated | Self::Undefined => Status::Infeasible,
            Self::Exceeded | Self::Stalled | Self::Exhausted => Status::NotConverged,
        }
    }
}

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules<'a> {
    /// Every `v` must stay below this.
    pub limit: f64,
    /// Whether zero must lie inside the convex hull of the rows for a solution to exist.
    pub hull: bool,
    /// Whether probabilities may be negative. They must still have a sum to be divided by.
    pub signed: bool,
    /// The sum of the weights.
    pub total: f64,
    pub tolerance: f64,
    pub max_iterations: usize,
    /// A Newton decrement that is small enough whatever the tolerance.
    pub enough: f64,
    /// Whether the criterion reads the logarithms of the scores, so that tiny ones must be right too.
    pub logarithms: bool,
    /// Give up once the value is above this.
    pub ceiling: f64,
    /// Moments that take no part.
    pub ignored: &'a [usize],
    /// The rank that the Hessian must keep; `None` takes that of the first.
    pub rank: Option<usize>,
    /// The order of the first pass.
    pub first: Order,
    /// The order of the last pass; at [`Order::Gradient`] the Hessian before it is kept.
    pub last: Order,
}

impl Rules<'_> {
    pub fn new(rho: &Rho, total: f64, control: &Control) -> Self {
        Self {
            limit: rho.limit(),
            hull: !rho.is_signed(),
            signed: rho.is_signed(),
            total,
            tolerance: control.inner_tolerance,
            max_iterations: control.max_inner_iterations,
            enough: 0.0,
            logarithms: false,
            ceiling: f64::INFINITY,
            ignored: &[],
            rank: None,
            first: Order::Hessian,
            last: Order::Hessian,
        }
    }
}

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
            dual.sums(
                &self.lambda,
                if tries == 0 { rules.first } else { Order::Hessian },
                &mut self.sums,
            )?;
            let finite = self.sums.is_finite();
            if finite && self.sums.value >= -1e-6 {
                break;
            }
            if self.lambda.iter().all(|lambda| *lambda == 0.0) {
                if finite {
                    break;
                }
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
            let share = match tries {
                0 | 1 if outside => 0.9 * rules.limit / self.sums.highest,
                0 | 1 => 0.4,
                _ => 0.0,
            };
            self.lambda
                .iter_mut()
                .for_each(|lambda| *lambda = if share > 0.0 { *lambda * share } else { 0.0 });
        }
        self.factor.factor(&self.sums.gram, size, rules.ignored, Cholesky::NOISE);
        Ok(Ok(()))
    }

    /// Newton steps from where [`Self::begin`] left off.
    pub fn iterate(&mut self, dual: &mut impl Dual, rules: &Rules) -> Attempt<()> {
        let rank = rules.rank.unwrap_or(self.factor.rank());
        // Steps in a row that gained about as much as the one before: the mark of a drift outward.
        let mut slow = 0;
        let mut length = 1.0_f64;
        let failure = loop {
            if rules.hull && separates(&self.sums, 0.0) {
                return Ok(Err(Failure::Separated));
            }
            if self.sums.value > rules.ceiling {
                return Ok(Err(Failure::Exceeded));
            }
            if self.factor.rank() < rank {
                break Failure::Stalled;
            }
            let previous = self.decrement;
            self.decrement =
                self.factor.solve_into(&self.sums.moment, &mut self.trial, &mut self.step);
            self.step.iter_mut().for_each(|step| *step = -*step);
            let mass = if rules.hull { self.sums.mass.abs() } else { rules.total };
            self.residual = (self.decrement / mass).sqrt();
            let stuck = self.iterations > 0 && self.decrement > 0.1 * previous;
            slow = if stuck && length >= 1.0 { slow + 1 } else { 0 };
            let done =
                self.residual <= rules.tolerance || (stuck && self.residual <= ROUNDING_FLOOR);
            if rules.hull && slow >= 4 && (done || slow % 2 == 0 && rules.ceiling.is_infinite()) {
                let tolerance = if done { NEAR_THE_EDGE } else { ON_THE_EDGE };
                if self.step_separates(dual, tolerance)? {
                    return Ok(Err(Failure::Separated));
                }
            }
            let unfinished = self.residual <= ROUNDING_FLOOR && self.moves_scores(dual, rules)?;
            let enough = self.decrement <= rules.enough * (mass / rules.total).min(1.0);
            if (done || enough) && !unfinished {
                // Signed scores cancel if zero is not even in the plane that the rows span.
                let cancelled = rules.signed && self.sums.mass.abs() <= 1e-13 * rules.total;
                return Ok(if cancelled { Err(Failure::Separated) } else { Ok(()) });
            }
            if self.iterations >= rules.max_iterations {
                return Ok(Err(Failure::Exhausted));
            }
            self.iterations += 1;
            // A long drift with no separating direction: rows of very different sizes. Hurry it.
            let hurry = !unfinished && slow >= if self.lambda.len() == 1 { 3 } else { 30 };
            let first = if hurry { (4.0 * length * length).min(1e30) } else { 1.0 };
            match self.line_search(dual, rules, first, previous)? {
                Some(taken) => length = taken,
                None if self.residual <= ROUNDING_FLOOR && !unfinished => return Ok(Ok(())),
                None => break Failure::Stalled,
            }
        };
        let separated =
            rules.hull && self.iterations > 0 && self.step_separates(dual, NEAR_THE_EDGE)?;
        Ok(Err(if separated { Failure::Separated } else { failure }))
    }

    /// Mends a start that puts rows beyond the pole, and returns whether it is now better than zero.
    fn settle_start(&mut self, dual: &mut impl Dual, rules: &Rules) -> Result<bool> {
        let working_set = &mut self.working_set;
        let share = (3.0 * rules.limit / self.sums.highest).min(1.0);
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
        Ok(self.next.highest - self.next.lowest > -1e-6 * self.sums.lowest)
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
            self.decrement < 0.05 && rate.min(1.0) * self.decrement * self.decrement <= goal;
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
        let noise = 1e-13 * (self.sums.value.abs() + rules.total);
        let mut length = first;
        // Only a short step leaves the Hessian as it was, and faint scores make any step long.
        let short = first == 1.0 && !(rules.logarithms && self.sums.lowest < FAINT);
        let mut order = if short { self.next_order(rules, previous) } else { Order::Hessian };
        for tries in 0..60 {
            for ((trial, lambda), step) in self.trial.iter_mut().zip(&self.lambda).zip(&self.step) {
                *trial = lambda + length * step;
            }
            dual.sums(&self.trial, order, &mut self.next)?;
            let blocked = tries == 0 && length == 1.0 && self.next.highest >= rules.limit;
            if blocked && self.working_set.is_wanted(rules) {
                self.settle_step(dual, rules)?;
            }
            let gain = self.next.value - self.sums.value;
            // Close to the optimum the gain drowns in rounding, but the slope still shows progress.
            let flatter = || {
                self.decrement < 1e-6 && dot(&self.next.moment, &self.step).abs() < self.decrement
            };
            let overshot = rules.logarithms && dot(&self.next.moment, &self.step) > self.decrement;
            if self.next.is_finite()
                && !(overshot && gain <= noise && self.sums.lowest < FAINT)
                && (gain >= 1e-4 * length.min(1.0) * self.decrement - noise || flatter())
            {
                swap(&mut self.lambda, &mut self.trial);
                swap(&mut self.sums, &mut self.next);
                if !self.sums.gram.is_empty() {
                    let size = self.lambda.len();
                    self.factor.factor(&self.sums.gram, size, rules.ignored, Cholesky::NOISE);
                }
                return Ok(Some(length));
            }
            let (now, reached) = (self.sums.highest, self.next.highest);
            length = if length > 1.0 {
                if length > 4.0 { length.sqrt() } else { 1.0 }
            } else if reached >= rules.limit {
                // The largest v is convex in the length, so the chord's crossing is inside the
                // domain. It can be far too short if another row took over, so first try more.
                let safe = 0.9 * (rules.limit - now) / (reached - now);
                length * if tries == 0 { safe.max(0.25 * rules.limit / reached) } else { safe }
            } else {
                // The row that overflowed may have started as low as any, so first hope that it did.
                let from = if tries < 12 { self.sums.lowest } else { 0.0 };
                length
                    * if reached > 20.0 { ((5.0 - from) / (reached - from)).min(0.5) } else { 0.4 }
            };
            order = Order::Hessian;
        }
        Ok(None)
    }
}
