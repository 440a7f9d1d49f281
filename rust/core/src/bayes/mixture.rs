//! RETEL's solve: Newton steps on `K`, the log of the tilting sum with its penalty.
//!
//! Far from the data the sum itself underflows, and Newton steps on it gain one unit of `K` each.
//! `K` has neither fault, and is exactly quadratic where the penalty dominates.

use ndarray::ArrayView1;

use super::{centred::Centred, gradient::products};
use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, congruence, dot},
    observe::Weights,
    rows::{Mixed, Order, Pass, Source, Sums, matrix_pass},
    solve::{Attempt, Dual, Failure, Inner, Rules, attempt},
};

/// An exponent above this is shifted away before the rows' squares can overflow with it.
const LARGEST_EXPONENT: f64 = 200.0;
/// The exponential of minus this is zero.
const UNDERFLOW: f64 = 750.0;
/// The most Newton steps towards one goal before a nearer goal is set, and the most goals.
const PATIENCE: usize = 60;
const MOST_STAGES: usize = 400;
/// The largest residual of a stage that is put down to the rounding of huge exponents.
const COARSEST: f64 = 1e-2;
/// A tilted variance below this share of the rows' mean square magnifies rounding too much.
const CONCENTRATED: f64 = 1e-6;
/// Refinement ends on a step that moves the exponents by less than this share of their size.
const SETTLED: f64 = 1e-8;
/// However large they are, a step that moves them by this much may be one of a long drift.
const DRIFTING: f64 = 0.1;

/// The tilted distribution at the solution.
pub(super) struct Tilt {
    pub probabilities: Vec<f64>,
    /// The probabilities of all the rows and of the pseudo-data.
    pub shares: [f64; 2],
    /// The pseudo-data's tilted mean.
    pub pseudo_mean: Vec<f64>,
    /// The weighted sum of the rows' exponents, and the penalty's exponent. Each exponent may have
    /// one constant taken off, which the dual's value then lacks too.
    pub exponents: [f64; 2],
}

/// Multipliers whose exponents are worked out once, so that further ones only add to them.
struct Anchor {
    /// The log of each row's term, and of the factor on the penalty, less the largest exponent.
    rows: Vec<f64>,
    penalty: f64,
    /// The pseudo-data's tilted mean, which takes the place of `mu`.
    mean: Vector,
}

/// The tilted mixture of the rows and the normal pseudo-data. The dual is `-(n + tau) K`, less its
/// value at zero, and its derivatives are the mixture's mean and covariance.
pub(super) struct Mixture<'a> {
    /// The rows as they are, and less their mean.
    g: &'a dyn Source,
    rows: &'a Centred,
    weights: &'a Weights,
    control: &'a Control,
    mu: &'a Vector,
    sigma: &'a Matrix,
    tau: f64,
    /// A factor on `sigma`, above 1 only on the way to a hard solution.
    widening: f64,
    /// If set, the multipliers are measured from here.
    anchor: Option<Anchor>,
    /// The multipliers of the latest pass, which the remaining fields describe.
    lambda: Vec<f64>,
    part: Sums,
    scores: Vec<f64>,
    /// The tilted means of the rows and of the pseudo-data, and their probabilities.
    means: [Vec<f64>; 2],
    shares: [f64; 2],
    exponent: f64,
}

impl<'a> Mixture<'a> {
    pub fn new(
        (g, rows): (&'a dyn Source, &'a Centred),
        weights: &'a Weights,
        (mu, sigma, tau): (&'a Vector, &'a Matrix, f64),
        control: &'a Control,
    ) -> Self {
        let zeros = || vec![0.0; mu.len()];
        Self {
            g,
            rows,
            weights,
            control,
            mu,
            sigma,
            tau,
            widening: 1.0,
            anchor: None,
            lambda: zeros(),
            part: Sums::default(),
            scores: vec![0.0; weights.rows],
            means: [zeros(), zeros()],
            shares: [1.0, 0.0],
            exponent: 0.0,
        }
    }

    /// Solves from the multipliers in `inner`, and leaves the solution there. `enough` is a Newton
    /// decrement at which to stop short of the tolerance.
    pub fn solve(mut self, enough: f64, inner: &mut Inner) -> Attempt<Tilt> {
        let limit = self.control.max_inner_iterations;
        let rules = Rules {
            hull: false,
            rank: Some(self.mu.len()),
            enough,
            max_iterations: limit.min(PATIENCE),
            ..Rules::new(&Rho::Exp, self.weights.total + self.tau, self.control)
        };
        let solved = match inner.solve(&mut self, &rules)? {
            Ok(()) => true,
            Err(Failure::Stalled) => self.follow(inner, &rules)?.is_ok(),
            Err(Failure::Exhausted) if inner.iterations < limit => {
                self.follow(inner, &rules)?.is_ok()
            }
            Err(failure) => return Ok(Err(failure)),
        };
        if solved {
            self.catch_up(inner)?;
        }
        let exponents = if solved && !self.is_delicate(inner, &rules) {
            self.exponents(&inner.lambda)
        } else {
            attempt!(self.refine(inner, &rules))
        };
        let Self { scores: mut probabilities, shares, means: [_, pseudo_mean], .. } = self;
        let (kept, scale) = (shares[0], shares[0] / self.part.mass);
        probabilities.iter_mut().for_each(|p| *p = if kept > 0.0 { *p * scale } else { 0.0 });
        Ok(Ok(Tilt { probabilities, shares, pseudo_mean, exponents }))
    }

    /// [`Tilt::exponents`] after a pass at these multipliers.
    fn exponents(&self, lambda: &[f64]) -> [f64; 2] {
        [self.weights.total * self.rows.mean.dot(&ArrayView1::from(lambda)), self.exponent]
    }

    /// Makes the latest pass that at the multipliers in `inner`.
    fn catch_up(&mut self, inner: &mut Inner) -> Result<()> {
        if self.lambda != inner.lambda {
            self.sums(&inner.lambda, Order::Hessian, &mut inner.sums)?;
        }
        Ok(())
    }

    /// About the size of the rows' entries in this column.
    fn size(&self, j: usize) -> f64 {
        self.rows.mean[j].abs() + (self.rows.gram[[j, j]] / self.weights.total).sqrt()
    }

    /// About the size of the rows' exponents under these multipliers.
    fn reach(&self, lambda: &[f64]) -> f64 {
        lambda.iter().enumerate().map(|(j, lambda)| lambda.abs() * self.size(j)).sum()
    }

    /// No probability is finer than the rounding of its exponent.
    fn noise(&self, lambda: &[f64]) -> f64 {
        4.0 * f64::EPSILON * self.reach(lambda)
    }

    /// Whether a small residual may not pin the multipliers down: the exponents are huge, or nearly
    /// all the mass is on rows at the hull's edge, where `K` is flat.
    fn is_delicate(&self, inner: &Inner, rules: &Rules) -> bool {
        let (gram, pivot) = (inner.sums.gram(), inner.factor.smallest_pivot());
        let flat =
            |j: usize| (pivot * gram[[j, j]] / rules.total / CONCENTRATED).sqrt() < self.size(j);
        let (huge, weighty) = (self.noise(&inner.lambda) > rules.tolerance, self.shares[0] > 0.0);
        huge && (weighty || inner.residual > rules.tolerance)
            || weighty && (0..self.mu.len()).any(flat)
    }

    /// Sets the pseudo-data's tilted mean, `mu + sigma lambda`, and the penalty's exponent.
    fn tilt_penalty(&mut self, lambda: &[f64]) {
        let mu = self.anchor.as_ref().map_or(self.mu, |anchor| &anchor.mean);
        self.exponent = 0.0;
        for (j, mean) in self.means[1].iter_mut().enumerate() {
            let (mut sum, mut size) = (mu[j], mu[j].abs());
            for (k, lambda) in lambda.iter().enumerate() {
                let term = self.widening * self.sigma[[j, k]] * lambda;
                (sum, size) = (sum + term, size + term.abs());
            }
            // Far from the data, what is left of the cancellation would pass for a residual.
            *mean = if sum.abs() < 4.0 * f64::EPSILON * size { 0.0 } else { sum };
            self.exponent += 0.5 * lambda[j] * (mu[j] + sum);
        }
    }

    /// Sums over the rows and sets their tilted mean. Returns the log of their sum, which is
    /// `-inf` if it is nothing beside `rival`.
    fn tilt_rows(&mut self, lambda: &[f64], rival: f64) -> Result<f64> {
        let Centred { z, mean, gram } = self.rows;
        let weights = self.weights.values.as_deref();
        let pass = Pass::new(lambda, &Rho::Exp, Order::Hessian, weights, self.control);
        matrix_pass(z, None, &pass, &mut self.part, Some(&mut self.scores))?;
        let (mut level, highest) = (mean.dot(&ArrayView1::from(lambda)), self.part.highest);
        if level + highest + self.weights.total.ln() < rival - UNDERFLOW {
            return Ok(f64::NEG_INFINITY);
        }
        let center = &mut self.means[0];
        center.fill(0.0);
        if highest > LARGEST_EXPONENT {
            // Moving the rows by a vector whose product with lambda is `highest` lowers every
            // exponent by that much.
            center.iter_mut().enumerate().for_each(|(j, x)| *x = lambda[j] * gram[[j, j]]);
            let scale = highest / dot(center, lambda);
            center.iter_mut().for_each(|x| *x *= scale);
            let moved = Mixed { shift: Some(center), ..Mixed::new(z, None) };
            matrix_pass(&moved, None, &pass, &mut self.part, Some(&mut self.scores))?;
            level += highest;
        }
        for (j, center) in center.iter_mut().enumerate() {
            *center += mean[j] + self.part.moment[j] / self.part.mass;
        }
        Ok(level + self.part.mass.ln())
    }

    /// The same from the `anchor`'s terms, and with the rows centred anew: nearly all the weight
    /// may be on one of them.
    fn tilt_anchored_rows(&mut self, lambda: &[f64], anchor: &[f64]) -> Result<f64> {
        let lambda = Vector::from(lambda.to_vec());
        let logs =
            &ArrayView1::from(products(self.g, &[&lambda]).column(0)) + &ArrayView1::from(anchor);
        let highest = logs.fold(f64::NEG_INFINITY, |most, log| most.max(*log));
        self.scores = logs.iter().map(|log| (log - highest).exp()).collect();
        let (values, total) = (Some(self.scores[..].into()), self.scores.iter().sum());
        let tilted =
            Centred::new(self.g, &Weights { values, total, ..self.weights.clone() }, self.control)?;
        self.part.reset(lambda.len(), 0, Order::Hessian);
        (self.part.mass, self.part.gram) = (total, tilted.gram.iter().copied().collect());
        self.means[0] = tilted.mean.to_vec();
        Ok(highest + total.ln())
    }

    /// Finishes a solve whose last steps are hidden by rounding. Rounded once and for all, huge
    /// exponents are those of rows that differ from the given ones in the last digit, and the small
    /// multipliers that remain to be found add no more rounding. The steps go on until they are
    /// short, because the log ratio depends on the multipliers even where `K` hardly does.
    /// Returns [`Tilt::exponents`].
    fn refine(&mut self, inner: &mut Inner, rules: &Rules) -> Attempt<[f64; 2]> {
        let (start, before) = (Vector::from(inner.lambda.clone()), inner.iterations);
        self.widening = 1.0;
        self.tilt_penalty(&inner.lambda);
        let (exponent, settled) = (self.exponent, SETTLED * (1.0 + self.reach(&inner.lambda)));
        let mut rows = products(self.g, &[&start]).column(0).to_vec();
        let weights: Vec<f64> = (0..rows.len()).map(|i| self.weights.weight(i)).collect();
        let counted = rows.iter().zip(&weights).filter(|row| *row.1 > 0.0);
        let largest = counted.fold(exponent, |most, row| most.max(*row.0));
        rows.iter_mut().for_each(|log| *log -= largest);
        let summed = dot(&rows, &weights);
        rows.iter_mut().zip(&weights).for_each(|(log, weight)| *log += weight.ln());
        let (penalty, mean) = (exponent - largest, self.means[1].clone().into());
        self.anchor = Some(Anchor { rows, penalty, mean });

        inner.lambda.fill(0.0);
        let mut steps = 0;
        loop {
            let outcome = inner.solve(self, rules);
            steps += inner.iterations;
            inner.iterations = before + steps;
            attempt!(outcome);
            if self.reach(&inner.step) <= settled.min(DRIFTING) {
                break;
            } else if steps >= self.control.max_inner_iterations {
                return Ok(Err(Failure::Exhausted));
            }
            (inner.lambda, steps) = (inner.solution(), steps + 1);
        }
        self.catch_up(inner)?;
        let added = self.exponents(&inner.lambda);
        inner.lambda.iter_mut().zip(&start).for_each(|(lambda, start)| *lambda += start);
        Ok(Ok([summed + added[0], penalty + added[1]]))
    }

    /// Solves with `sigma` widened and then narrows it in stages, as a barrier method would. A
    /// narrow penalty outside the hull makes `K` nearly a maximum, whose kinks stall Newton steps.
    fn follow(&mut self, inner: &mut Inner, rules: &Rules) -> Attempt<()> {
        let white = Cholesky::new(self.sigma.view(), 0.0).whitener();
        let square = |x: &Vector| x.dot(&white).mapv(|x| x * x).sum();
        let spread = congruence(self.rows.gram.view(), &white).diag().sum() / self.weights.total;
        let mut goal = (1.0 + spread + square(&self.rows.mean) + square(self.mu)).recip();
        let (mut reached, mut ratio, mut iterations) = (0.0, 4.0_f64, inner.iterations);
        // Far away the penalty's own minimum is the answer, however narrow it is.
        inner.lambda = (-white.dot(&self.mu.dot(&white))).to_vec();
        if inner.solve(self, &Rules { max_iterations: 2, ..*rules })?.is_ok() {
            inner.iterations += iterations;
            return Ok(Ok(()));
        }
        let mut lambda = Vector::zeros(self.mu.len());
        let mut drift = lambda.clone();
        for _ in 0..MOST_STAGES {
            self.widening = goal.recip();
            inner.lambda = (&lambda + &(&drift * (goal - reached))).to_vec();
            let tolerance = rules.tolerance.max(self.noise(&inner.lambda).min(COARSEST));
            let outcome = inner.solve(self, &Rules { tolerance, ..*rules })?;
            iterations += inner.iterations;
            inner.iterations = iterations;
            if outcome.is_ok() && goal == 1.0 {
                return Ok(outcome);
            } else if outcome.is_ok() {
                let next = Vector::from(inner.solution());
                drift = (&next - &lambda) / (goal - reached);
                (lambda, reached, ratio) = (next, goal, (2.0 * ratio).min(64.0));
            } else if reached == 0.0 || ratio < 1.1 {
                return Ok(outcome);
            } else {
                ratio = (goal / reached).sqrt();
            }
            goal = (reached * ratio).min(1.0);
        }
        Ok(Err(Failure::Exhausted))
    }
}

impl Dual for Mixture<'_> {
    fn sums(&mut self, lambda: &[f64], _: Order, out: &mut Sums) -> Result<()> {
        self.control.poll()?;
        self.lambda.copy_from_slice(lambda);
        self.tilt_penalty(lambda);
        let mut penalty = self.tau.ln() + self.exponent;
        let rows = if let Some(anchor) = self.anchor.take() {
            penalty += anchor.penalty;
            let rows = self.tilt_anchored_rows(lambda, &anchor.rows);
            self.anchor = Some(anchor);
            rows?
        } else {
            self.tilt_rows(lambda, penalty)?
        };
        let odds = (-(rows - penalty).abs()).exp();
        let (major, minor) = ((1.0 + odds).recip(), odds / (1.0 + odds));
        self.shares = if rows > penalty { [major, minor] } else { [minor, major] };

        let (size, total) = (lambda.len(), self.weights.total + self.tau);
        let ([kept, share], [own, other], part) = (self.shares, &self.means, &self.part);
        out.reset(size, 0, Order::Hessian);
        out.value = total * (total.ln() - rows.max(penalty) - odds.ln_1p());
        out.mass = total;
        for j in 0..size {
            let from_rows = if kept > 0.0 { kept * own[j] } else { 0.0 };
            out.moment[j] = total * (from_rows + share * other[j]);
            for k in 0..size {
                let mut entry = share * self.widening * self.sigma[[j, k]];
                if kept > 0.0 {
                    let square = part.moment[j] / part.mass * part.moment[k];
                    let within = (part.gram[j * size + k] - square) / part.mass;
                    entry += kept * (within + share * (own[j] - other[j]) * (own[k] - other[k]));
                }
                out.gram[j * size + k] = total * entry;
            }
        }
        Ok(())
    }
}
