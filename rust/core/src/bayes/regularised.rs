//! RETEL's solve: Newton steps on `K`, the log of the tilting sum with its penalty.
//!
//! Far from the data the sum itself underflows, and Newton steps on it gain one unit of `K` each.
//! `K` has neither fault, and is exactly quadratic where the penalty dominates.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::{
    Penalty,
    gradient::{RowGradient, products, totals},
};
use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, congruence, dot},
    rows::{Mixed, Order, Pass, Source, Sums, Table, matrix_pass},
    simulate::Weights,
    solve::{Attempt, Dual, Failure, Inner, Rules},
};

/// An exponent above this is shifted away before the rows' squares can overflow with it.
const LARGEST_EXPONENT: f64 = 200.0;
/// The exponential of minus this is zero.
const UNDERFLOW: f64 = 750.0;
/// The most Newton steps towards one goal before a nearer goal is set, and the most goals.
const PATIENCE: usize = 60;
const MOST_STAGES: usize = 400;
/// The largest residual that is put down to the rounding of huge exponents.
const COARSEST: f64 = 1e-2;

/// Rows less their mean. Some exponent is then at least zero, so their sum cannot underflow.
pub(super) struct Centred {
    pub z: Table,
    pub mean: Vector,
    /// The weighted sum of `z z'`.
    pub gram: Matrix,
}

impl Centred {
    pub fn new(g: &dyn Source, weights: &Weights, control: &Control) -> Result<Self> {
        let values = weights.values.as_deref();
        let (mut z, mut mean) = (Table::from_source(g), Vector::zeros(g.width()));
        // The second round removes the first's rounding, which makes a constant column zero.
        for j in (0..g.width()).chain(0..g.width()) {
            let mut column = ArrayViewMut1::from(z.column_mut(j));
            let sum = values.map_or_else(|| column.sum(), |w| column.dot(&ArrayView1::from(w)));
            column -= sum / weights.total;
            mean[j] += sum / weights.total;
        }
        let gram = totals(&z, values, Order::Hessian, control)?.gram().to_owned();
        Ok(Self { z, mean, gram })
    }

    /// The same for the rows times `mix`.
    pub fn mixed(&self, mix: &Matrix, weights: &Weights, control: &Control) -> Result<Self> {
        let z = Table::from_source(&Mixed::new(&self.z, Some(mix)));
        let gram =
            totals(&z, weights.values.as_deref(), Order::Hessian, control)?.gram().to_owned();
        Ok(Self { z, mean: self.mean.dot(mix), gram })
    }
}

/// A solved RETEL problem.
pub(super) struct Regularised {
    pub log_ratio: f64,
    pub probabilities: Vec<f64>,
    /// The penalty's probability, `p_c`.
    pub share: f64,
    pub gradient: RowGradient,
    /// The derivative of the log ratio in the penalty's exponent.
    #[cfg_attr(not(feature = "posterior"), allow(dead_code))]
    pub on_exponent: f64,
    /// Its derivative in `tau`.
    #[cfg_attr(not(feature = "posterior"), allow(dead_code))]
    pub on_tau: f64,
}

/// The tilted mixture of the rows and the normal pseudo-data. The dual is `-(n + tau) K`, less its
/// value at zero, and its derivatives are the mixture's mean and covariance.
struct Mixture<'a> {
    rows: &'a Centred,
    weights: &'a Weights,
    control: &'a Control,
    mu: &'a Vector,
    sigma: &'a Matrix,
    tau: f64,
    /// A factor on `sigma`, above 1 only on the way to a hard solution.
    widening: f64,
    /// The multipliers of the latest pass, which the remaining fields describe.
    lambda: Vec<f64>,
    part: Sums,
    scores: Vec<f64>,
    /// The tilted means of the rows and of the pseudo-data, and their probabilities.
    means: [Vec<f64>; 2],
    shares: [f64; 2],
    exponent: f64,
}

impl Mixture<'_> {
    /// Sets the pseudo-data's tilted mean, `mu + sigma lambda`, and the penalty's exponent.
    fn tilt_penalty(&mut self, lambda: &[f64]) {
        self.exponent = 0.0;
        for (j, mean) in self.means[1].iter_mut().enumerate() {
            let (mut sum, mut size) = (self.mu[j], self.mu[j].abs());
            for (k, lambda) in lambda.iter().enumerate() {
                let term = self.widening * self.sigma[[j, k]] * lambda;
                (sum, size) = (sum + term, size + term.abs());
            }
            // Far from the data, what is left of the cancellation would pass for a residual.
            *mean = if sum.abs() < 4.0 * f64::EPSILON * size { 0.0 } else { sum };
            self.exponent += 0.5 * lambda[j] * (self.mu[j] + sum);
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
        let sizes = self.rows.mean.abs() + (&self.rows.gram.diag() / self.weights.total).sqrt();
        let mut lambda = Vector::zeros(self.mu.len());
        let mut drift = lambda.clone();
        for _ in 0..MOST_STAGES {
            self.widening = goal.recip();
            inner.lambda = (&lambda + &(&drift * (goal - reached))).to_vec();
            // No probability is finer than the rounding of its exponent.
            let noise = 4.0 * f64::EPSILON * ArrayView1::from(&inner.lambda).abs().dot(&sizes);
            let tolerance = rules.tolerance.max(noise.min(COARSEST));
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

    /// The log ratio and its derivatives at the solution that `inner` holds.
    fn finish(mut self, inner: &mut Inner, penalty: &Penalty) -> Result<Regularised> {
        if self.lambda != inner.lambda {
            self.sums(&inner.lambda, Order::Hessian, &mut inner.sums)?;
        }
        let Self { rows, weights, tau, shares: [kept, share], .. } = self;
        let (n, own) = (weights.total, if penalty.reduced { 0.0 } else { 1.0 });
        let slope = &rows.mean * n + &ArrayView1::from(&self.means[1]) * own;
        let log_ratio = n * rows.mean.dot(&ArrayView1::from(&inner.lambda))
            + own * self.exponent
            + (n + own) / (n + tau) * inner.value()
            + slope.dot(&ArrayView1::from(&inner.step));
        let mut probabilities = self.scores;
        let scale = kept / self.part.mass;
        probabilities.iter_mut().for_each(|p| *p = if kept > 0.0 { *p * scale } else { 0.0 });

        let (lambda, eta) = (inner.solution().into(), inner.factor.solve(&slope) * -(n + tau));
        let table = products(&rows.z, &[&lambda, &eta]);
        let (tilts, turns, level) = (table.column(0), table.column(1), eta.dot(&rows.mean));
        // The mixture has mean zero, so the pseudo-data's part follows from the rows'.
        let on_log_tau = -(n + own) * share - dot(&probabilities, turns) - kept * level;
        let on_exponent = own + on_log_tau;
        let mut gradient =
            RowGradient::new([lambda, eta], &probabilities, turns, weights, n + own - level);
        // The default mu and sigma move with the rows.
        let by_mean = if penalty.mu.is_none() { n.recip() } else { 0.0 };
        let by_spread = if penalty.sigma.is_none() { (n - 1.0).recip() } else { 0.0 };
        let terms = gradient.on_lambda.iter_mut().zip(&mut gradient.on_eta);
        for (i, ((on_lambda, on_eta), (tilt, turn))) in
            terms.zip(tilts.iter().zip(turns)).enumerate()
        {
            let weight = weights.weight(i);
            let moved = weight * (by_mean + by_spread * tilt);
            *on_lambda += on_exponent * moved + weight * share * by_spread * turn;
            *on_eta += share * moved;
        }
        let on_tau = on_log_tau / tau + (n + own) / (n + tau);
        Ok(Regularised { log_ratio, probabilities, share, gradient, on_exponent, on_tau })
    }
}

impl Dual for Mixture<'_> {
    fn sums(&mut self, lambda: &[f64], _: Order, out: &mut Sums) -> Result<()> {
        self.control.poll()?;
        self.lambda.copy_from_slice(lambda);
        self.tilt_penalty(lambda);
        let penalty = self.tau.ln() + self.exponent;
        let rows = self.tilt_rows(lambda, penalty)?;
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

/// Solves from the multipliers in `inner`. The penalty is valid and in the rows' coordinates.
/// `enough` is a Newton decrement at which to stop short of the tolerance.
pub(super) fn solve(
    rows: &Centred,
    weights: &Weights,
    penalty: &Penalty,
    control: &Control,
    enough: f64,
    inner: &mut Inner,
) -> Attempt<Regularised> {
    let (n, size) = (weights.total, rows.mean.len());
    let (tau, covariance) = (penalty.tau.unwrap_or_else(|| n.ln()), &rows.gram / (n - 1.0));
    let mut mixture = Mixture {
        rows,
        weights,
        control,
        mu: penalty.mu.as_ref().unwrap_or(&rows.mean),
        sigma: penalty.sigma.as_ref().unwrap_or(&covariance),
        tau,
        widening: 1.0,
        lambda: vec![0.0; size],
        part: Sums::default(),
        scores: vec![0.0; weights.rows],
        means: [vec![0.0; size], vec![0.0; size]],
        shares: [1.0, 0.0],
        exponent: 0.0,
    };
    let rules = Rules {
        hull: false,
        rank: Some(size),
        enough,
        max_iterations: control.max_inner_iterations.min(PATIENCE),
        ..Rules::new(&Rho::Exp, n + tau, control)
    };
    let outcome = match inner.solve(&mut mixture, &rules)? {
        Err(Failure::Exhausted) if inner.iterations >= control.max_inner_iterations => {
            Err(Failure::Exhausted)
        }
        Err(Failure::Stalled | Failure::Exhausted) => mixture.follow(inner, &rules)?,
        outcome => outcome,
    };
    match outcome {
        Ok(()) => mixture.finish(inner, penalty).map(Ok),
        Err(failure) => Ok(Err(failure)),
    }
}
