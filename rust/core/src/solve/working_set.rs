//! Steps for the multipliers when a few rows sit right at the criterion's pole.
//!
//! Far from the estimate, those rows take probabilities thousands of times their weight. A Newton
//! step sees a row only once it is close to the pole, so it finds them one at a time, over hundreds
//! of passes. Here a pass sets the rows nearest the pole aside. They are then treated exactly, and
//! all others by their quadratic model, in a problem so small that solving it costs no pass.
//!
//! With the pole at `limit` and `s = 1 - v / limit`, every such criterion has the score `s^-limit`.

use ndarray::{ArrayView1, Axis};

use super::{Dual, Rules};
use crate::{
    error::Result,
    linalg::{Cholesky, Matrix, Vector, all_finite},
    rows::{Crowd, Member, Order, Sums},
};

/// With fewer observations than this, plain Newton steps are cheaper until this many were blocked.
const MANY_ROWS: f64 = 2_000.0;
const PATIENCE: usize = 12;
/// After this many failures in one solve, rounding is the likely cause, and plain steps take over.
const MOST_FAILURES: usize = 3;
const MOST_ROUNDS: usize = 20;

/// The rows known to be near the pole, kept from round to round so that the steps cannot cycle.
#[derive(Clone, Debug, Default)]
pub(super) struct WorkingSet {
    members: Vec<Member>,
    /// Passes gather the rows whose `s` is below this.
    margin: Option<f64>,
    blocked: usize,
    failures: usize,
}

impl WorkingSet {
    /// Notes that a point lay beyond the pole, and says whether to settle it.
    pub fn is_wanted(&mut self, rules: &Rules) -> bool {
        self.blocked += 1;
        let worthwhile = rules.total > MANY_ROWS || self.blocked > PATIENCE;
        worthwhile && rules.limit <= 2.0 && self.failures < MOST_FAILURES
    }

    /// Moves `lambda`, which puts rows beyond the pole, to where none is and the optimum is near,
    /// and leaves the sums there in `sums`. `inside` is a point with its sums, if one is known.
    pub fn settle(
        &mut self,
        dual: &mut dyn Dual,
        rules: &Rules,
        inside: Option<(&[f64], &Sums)>,
        lambda: &mut Vec<f64>,
        sums: &mut Sums,
    ) -> Result<bool> {
        // Where the quadratic model is formed, with the sums there and their margin.
        let mut anchor = inside.map(|(lambda, sums)| (lambda.to_vec(), sums.clone(), 0.0));
        for round in 0..MOST_ROUNDS {
            let margin = *self.margin.get_or_insert(0.25);
            if !dual.guarded(margin, lambda, sums)? || !sums.is_finite() {
                break;
            }
            self.admit(sums, rules.limit);
            // Far beyond the pole a pass still finds the rows in the way, but models the rest badly.
            anchor.take_if(|_| sums.highest < 2.0 * rules.limit);
            let (center, center_sums, margin) =
                anchor.get_or_insert_with(|| (lambda.clone(), sums.clone(), margin));
            let model = Model::new(&self.members, center, center_sums, *margin, rules.limit);
            let Some(step) = model.maximize(rules) else { break };
            *lambda = center.iter().zip(&step).map(|(lambda, step)| lambda + step).collect();
            self.prune(lambda);
            let change = step.dot(&model.gram.dot(&step)) / rules.total;
            if change < 0.01 || round >= 2 || sums.highest < rules.limit {
                // After a short step this pass may well be the last.
                let short = change * change * rules.total < 1.0;
                let order = if short { rules.last.max(Order::Hessian) } else { Order::Hessian };
                dual.sums(lambda, order, sums)?;
                if sums.is_finite() {
                    return Ok(true);
                }
            }
        }
        self.failures += 1;
        Ok(false)
    }

    /// Takes in a pass's rows, and sets the margin so that the next pass has room for all.
    fn admit(&mut self, sums: &mut Sums, limit: f64) {
        let mut crowd = std::mem::take(&mut sums.crowd);
        crowd.trim();
        let sparse = 4 * crowd.members.len() < Crowd::room(sums.moment.len());
        self.margin = self.margin.map(|margin| match crowd.cut {
            Some(cut) if cut < limit => (1.0 - cut / limit).max(0.1 * margin).max(1e-4),
            None if sparse => (1.5 * margin).min(0.5),
            _ => margin,
        });
        self.members.retain(|old| crowd.members.iter().all(|new| new.g != old.g));
        self.members.append(&mut crowd.members);
    }

    fn prune(&mut self, lambda: &[f64]) {
        for member in &mut self.members {
            member.v = crate::linalg::dot(&member.g, lambda);
        }
        self.members.sort_by(|a, b| b.v.total_cmp(&a.v));
        self.members.truncate(Crowd::room(lambda.len()));
    }
}

/// The dual as a function of a step: exact in the working set, and quadratic in the other rows.
struct Model {
    g: Matrix,
    weights: Vector,
    /// `s` before the step.
    slack: Vector,
    /// The other rows' sums.
    moment: Vector,
    gram: Matrix,
}

impl Model {
    fn new(members: &[Member], lambda: &[f64], sums: &Sums, margin: f64, limit: f64) -> Self {
        let g = Matrix::from_shape_fn((members.len(), lambda.len()), |(i, j)| members[i].g[j]);
        let weights: Vector = members.iter().map(|member| member.weight).collect();
        let slack = 1.0 - g.dot(&ArrayView1::from(lambda)) / limit;
        let held = slack.mapv(|slack| slack.max(margin));
        let scores = held.powf(-limit) * &weights;
        Self {
            moment: &sums.moment() - &scores.dot(&g),
            gram: &sums.gram() - &weighted_gram(&g, &(scores / held)),
            g,
            weights,
            slack,
        }
    }

    /// Primal-dual interior-point steps, which may start beyond the pole. Each row has its own slack
    /// and score, and `score slack^limit` aims at its weight, or at a falling barrier if that is more.
    fn maximize(&self, rules: &Rules) -> Option<Vector> {
        let (limit, size) = (rules.limit, self.moment.len());
        let shift = self.slack.fold(0.02, |shift: f64, slack| shift.max(-slack));
        let mut slack = self.slack.mapv(|slack| slack.max(0.0) + shift);
        let mut barrier = rules.total * (0.03 * shift).powf(limit);
        let mut scores = self.weights.mapv(|weight| weight.max(barrier)) / slack.powf(limit);
        let (mut step, mut factor) = (Vector::zeros(size), Cholesky::default());
        for _ in 0..80 {
            let actual = &self.slack - &(self.g.dot(&step) / limit);
            let shortfall =
                self.weights.mapv(|weight| weight.max(barrier)) / &scores / slack.powf(limit);
            // Linearised in a form with no power above one, which would magnify a poor guess.
            let root = limit.max(1.0);
            let wanted = ((shortfall.powf(root.recip()) - 1.0) * (root / limit) + 1.0) * &slack;
            let curvature = &scores / &slack;
            let pull = &scores + &(&curvature * &(&wanted - &actual) * limit);
            let hessian = &self.gram + &weighted_gram(&self.g, &curvature);
            factor.factor(hessian.as_slice()?, size, rules.ignored, Cholesky::NOISE);
            let change = -factor.solve(&(&self.moment + &self.gram.dot(&step) + pull.dot(&self.g)));
            let slack_change = actual - &slack - self.g.dot(&change) / limit;
            let score_change = curvature * (wanted - &slack - &slack_change) * limit;
            let (slack_rate, score_rate) = (&slack_change / &slack, &score_change / &scores);
            let (primal, dual) = (reach(&slack_rate), reach(&score_rate));
            step.scaled_add(primal, &change);
            slack.scaled_add(primal, &slack_change);
            scores.scaled_add(dual, &score_change);
            let lifted = self.weights.iter().all(|weight| *weight >= barrier);
            if lifted && slack_rate.iter().chain(&score_rate).all(|rate| rate.abs() < 0.02) {
                return all_finite(&step).then_some(step);
            }
            barrier *= (1.0 - primal.min(dual)).powi(2).max(0.02).powf(limit);
        }
        None
    }
}

fn weighted_gram(g: &Matrix, weights: &Vector) -> Matrix {
    g.t().dot(&(g * &weights.view().insert_axis(Axis(1))))
}

/// The share of a step that keeps positive all the quantities that change at these relative rates.
fn reach(rates: &Vector) -> f64 {
    0.995 / rates.fold(0.995, |fastest: f64, rate| fastest.max(-rate))
}
