//! First derivatives of the criterion, from running sums of the one column `z = lambda' x`.
//!
//! Each is a sum of the covariates with a factor for every row, so no table of moments is needed.

use super::{
    partial::{Hazards, Partial, fill},
    risk_sets::RiskSets,
};
use crate::{
    error::Result,
    linalg::Vector,
    model::{Shortcuts, gradients_apart},
    rows::{Pass, Sums, Table, matrix_pass},
    survival::covariates::column_sums,
};

/// The risk sets under the rows' scores.
pub(super) struct Scored {
    /// For each row, its score times its risk.
    pub scored: Vec<f64>,
    /// For each term: its expected events, their sum of `z - mean`, and the excess of the observed
    /// ones, which weighs its moments.
    pub expected: Vec<f64>,
    pub moved: Vec<f64>,
    pub excess: Vec<f64>,
    /// For each row, what a unit of its risk does through the terms' means, and their means of `z`.
    pub first: Vec<f64>,
    pub second: Vec<f64>,
}

impl Scored {
    pub fn new(sets: &RiskSets, hazards: &Hazards, z: &[f64], mean: &[f64], s: &[f64]) -> Self {
        let (Hazards { risks, inverse, baseline, .. }, (rows, terms)) = (hazards, sets.ends());
        let [mut scored, mut first, mut second] = [(); 3].map(|()| vec![0.0; rows]);
        let [mut by_term, mut expected, mut moved] = [(); 3].map(|()| vec![0.0; terms]);
        fill(&mut scored, |i| s[i] * risks[i]);
        sets.sum_at_risk(|i| scored[i], &mut expected);
        sets.sum_at_risk(|i| scored[i] * z[i], &mut moved);
        let mut excess = sets.share_events(s);
        for t in 0..terms {
            expected[t] *= baseline[t];
            moved[t] = baseline[t] * moved[t] - mean[t] * expected[t];
            excess[t] -= expected[t];
        }
        sets.sum_exposed(|t| excess[t] * inverse[t], &mut by_term, &mut first);
        sets.sum_exposed(
            |t| (excess[t] * mean[t] + moved[t]) * inverse[t],
            &mut by_term,
            &mut second,
        );
        Self { scored, expected, moved, excess, first, second }
    }
}

impl Partial {
    /// `pass` has its weights in the sorted order.
    fn gradient(&self, theta: &[f64], pass: &Pass) -> Result<Sums> {
        let (sets, (rows, terms)) = (&self.sets, self.sets.ends());
        let [mut projected, mut v] = [(); 2].map(|()| Table::zeros(rows, 1));
        projected.column_mut(0).copy_from_slice(&self.x.times(pass.lambda));
        let hazards = self.hazards_with(theta, &projected);
        let Hazards { risks, baseline, exposure, means, .. } = &hazards;
        let (z, mean, w) = (projected.column(0), means.column(0), &sets.weights);
        let [mut spread, mut s, mut factors] = [(); 3].map(|()| vec![0.0; rows]);
        sets.sum_exposed(|t| baseline[t] * mean[t], &mut vec![0.0; terms], &mut factors);
        fill(&mut spread, |i| z[i] * exposure[i] - factors[i]);
        sets.less_at_events(
            |i| sets.events[i] * z[i] - risks[i] * spread[i],
            mean,
            v.column_mut(0),
        );
        let mut sums = Sums::default();
        matrix_pass(&v, None, &Pass { lambda: &[1.0], ..*pass }, &mut sums, Some(&mut s))?;
        let Scored { first, second, .. } = Scored::new(sets, &hazards, z, mean, &s);
        fill(&mut factors, |i| {
            s[i] * sets.events[i] - risks[i] * (s[i] * exposure[i] + w[i] * first[i])
        });
        sums.moment = column_sums(&self.x, &factors).to_vec();
        fill(&mut factors, |i| {
            risks[i] * (w[i] * (second[i] - z[i] * first[i]) - s[i] * spread[i])
        });
        sums.slope = column_sums(&self.x, &factors).to_vec();
        Ok(sums)
    }
}

impl Shortcuts for Partial {
    fn gradients(&self, points: &[(Vector, Vector)], pass: &Pass) -> Result<Vec<(Sums, bool)>> {
        let weights = pass.weights.map(|weights| self.sets.sorted(weights));
        let pass = Pass { weights: weights.as_deref(), ..*pass };
        gradients_apart(points, &pass, |theta, pass| self.gradient(theta, pass))
    }
}
