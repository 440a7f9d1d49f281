//! The partial likelihood: its risk-set means, and its maximum.

use super::risk_sets::RiskSets;
use crate::{
    Control,
    divergence::elementary,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, dot, eigen, max_abs},
    rows::{Source, Table, isa::vectorized},
    survival::covariates::{column_sums, square},
};

/// The search ends when a step promises less than this gain for each event. It is still taken.
const SETTLED: f64 = 1e-13;
/// If that step moves some row's log hazard by this much, the gain is small only because the
/// likelihood is levelling off towards a bound that it never reaches.
const DRIFTING: f64 = 0.1;
/// A combination of unit variance with less than this information for each event has none.
const UNINFORMED: f64 = 1e-11;
/// The gains of a drift fall by a factor of e a step, so it has settled long before this many.
const MOST_STEPS: usize = 100;
const MOST_HALVINGS: i32 = 30;

/// Sorted rows and their whitened covariates.
pub(super) struct Partial {
    pub sets: RiskSets,
    pub x: Table,
}

/// The risk sets under one value of the coefficients.
pub(super) struct Hazards {
    /// Each row's relative risk, as a share of the greatest in its stratum.
    pub risks: Vec<f64>,
    /// For each term, the reciprocal of the weighted risks of its set, and the baseline hazard.
    pub inverse: Vec<f64>,
    pub baseline: Vec<f64>,
    /// For each row, the baseline hazard while it is at risk.
    pub exposure: Vec<f64>,
    /// For each term, the covariates' mean under the risks.
    pub means: Table,
}

/// Why there is no maximum, with the direction in which the coefficients are not held.
pub(super) enum Unbounded {
    Flat(Vector),
    Monotone(Vector),
}

/// Overwrites `out` with a function of each position.
#[inline(always)]
pub(super) fn fill(out: &mut [f64], value: impl Fn(usize) -> f64) -> &mut [f64] {
    out.iter_mut().enumerate().for_each(|(at, out)| *out = value(at));
    out
}

impl Partial {
    /// The log hazards, less the greatest in each stratum.
    pub fn log_risks(&self, theta: &[f64]) -> Vec<f64> {
        let mut logs = self.x.times(theta);
        for run in &self.sets.strata {
            let own = &mut logs[run.rows.clone()];
            let greatest = own.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            own.iter_mut().for_each(|log| *log -= greatest);
        }
        logs
    }

    pub fn hazards(&self, theta: &[f64]) -> Hazards {
        self.hazards_with(theta, &self.x)
    }

    /// The hazards, with the means of these columns in place of the covariates'.
    pub fn hazards_with(&self, theta: &[f64], x: &Table) -> Hazards {
        let (sets, (rows, terms)) = (&self.sets, self.sets.ends());
        let mut risks = self.log_risks(theta);
        vectorized!(for risk in &mut risks {
            *risk = elementary::exp(*risk);
        });
        let weighted: Vec<f64> = risks.iter().zip(&sets.weights).map(|(a, b)| a * b).collect();
        let mut inverse = vec![0.0; terms];
        sets.sum_at_risk(|i| weighted[i], &mut inverse);
        for (sum, mass) in inverse.iter_mut().zip(&sets.masses) {
            // Subtracting the rows that enter later may leave only rounding, of either sign.
            *sum = if *mass > 0.0 { sum.max(0.0).recip() } else { 0.0 };
        }
        let baseline: Vec<f64> = inverse.iter().zip(&sets.masses).map(|(a, b)| a * b).collect();
        let (mut exposure, mut means) = (vec![0.0; rows], Table::zeros(terms, x.width()));
        sets.sum_exposed(|t| baseline[t], &mut vec![0.0; terms], &mut exposure);
        for j in 0..x.width() {
            let (x, mean) = (x.column(j), means.column_mut(j));
            sets.sum_at_risk(|i| weighted[i] * x[i], mean);
            vectorized!(mean.iter_mut().zip(&inverse).for_each(|(mean, inverse)| *mean *= inverse));
        }
        Hazards { risks, inverse, baseline, exposure, means }
    }

    /// The log likelihood, its gradient and the information.
    fn local(&self, theta: &Vector) -> (f64, Vector, Matrix) {
        let (sets, theta) = (&self.sets, theta.to_vec());
        let Hazards { risks, inverse, exposure, means, .. } = self.hazards(&theta);
        let mut by_row = vec![0.0; risks.len()];
        let events = fill(&mut by_row, |i| sets.weights[i] * sets.events[i]);
        let terms = sets.masses.iter().zip(&inverse).filter(|term| *term.0 > 0.0);
        let value = dot(events, &self.log_risks(&theta))
            + terms.map(|(mass, inverse)| mass * inverse.ln()).sum::<f64>();
        let gradient = column_sums(&self.x, events) - column_sums(&means, &sets.masses);
        let expected = fill(&mut by_row, |i| sets.weights[i] * risks[i] * exposure[i]);
        let information = square(&self.x, expected) - square(&means, &sets.masses);
        (value, gradient, information)
    }

    /// Newton's method from zero.
    pub fn maximise(&self, control: &Control) -> Result<std::result::Result<Vector, Unbounded>> {
        let (mut theta, events) =
            (Vector::zeros(self.x.width()), self.sets.masses.iter().sum::<f64>());
        let mut here = self.local(&theta);
        if let Some((values, vectors)) = eigen(&here.2)
            && values[0] < UNINFORMED * events
        {
            return Ok(Err(Unbounded::Flat(vectors.column(0).to_owned())));
        }
        let mut step = theta.clone();
        for _ in 0..MOST_STEPS {
            control.poll()?;
            let Some(factor) = Cholesky::definite(here.2.view()) else { break };
            step = factor.solve(&here.1);
            if step.dot(&here.1) <= SETTLED * events {
                if max_abs(&self.x.times(&step.to_vec())) >= DRIFTING {
                    break;
                }
                return Ok(Ok(theta + step));
            }
            // Where rounding hides the gain, a slope that is still uphill shows it.
            let rises = |there: &(f64, Vector, Matrix)| {
                there.0.is_finite() && (there.0 > here.0 || there.1.dot(&step) >= 0.0)
            };
            let trials =
                (0..MOST_HALVINGS).map(|halvings| &theta + &(&step * 0.5_f64.powi(halvings)));
            let Some(next) =
                trials.map(|trial| (self.local(&trial), trial)).find(|next| rises(&next.0))
            else {
                break;
            };
            (here, theta) = next;
        }
        Ok(Err(Unbounded::Monotone(step)))
    }
}
