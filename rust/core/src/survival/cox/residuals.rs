//! Each row's score residual as its moments (Lin and Wei, 1989), with two derivatives.
//!
//! With `e` a row's relative risk, `h` a term's baseline hazard and `m` its mean, the residual is
//! `event (x - m) - e sum h (x - m)` over the terms at which the row is at risk. The means move with
//! the coefficients, so the derivatives hold each risk set's second and third moments. Exchanging
//! the sums over rows and terms leaves running sums of columns and weighted Gram matrices.

use std::sync::Arc;

use super::{
    gradient::Scored,
    partial::{Hazards, Partial, fill},
};
use crate::{
    error::Result,
    linalg::Matrix,
    model::{Model, Moments, Shape, Shortcuts},
    rows::{Order, Pass, Source, Sums, Table, isa::vectorized, matrix_pass},
    survival::covariates::{cross_blend, square},
};

impl Model for Partial {
    fn shape(&self) -> Shape {
        Shape { rows: self.x.rows(), moments: self.x.width(), params: self.x.width() }
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let (hazards, (rows, terms)) = (self.hazards(theta), self.sets.ends());
        let [mut g, mut exposed] = [(); 2].map(|()| Table::zeros(rows, self.x.width()));
        let Hazards { risks, baseline, exposure, means, .. } = &hazards;
        let (mut by_term, mut martingale) = (vec![0.0; terms], vec![0.0; rows]);
        fill(&mut martingale, |i| self.sets.events[i] - risks[i] * exposure[i]);
        for j in 0..self.x.width() {
            let (x, mean) = (self.x.column(j), means.column(j));
            let exposed = exposed.column_mut(j);
            self.sets.sum_exposed(|t| baseline[t] * mean[t], &mut by_term, exposed);
            let own = |i: usize| martingale[i] * x[i] + risks[i] * exposed[i];
            self.sets.less_at_events(own, mean, g.column_mut(j));
        }
        Ok(Box::new(Residuals { partial: self, hazards, exposed, g }))
    }
}

/// Everything here is in the sorted order of the rows.
struct Residuals<'a> {
    partial: &'a Partial,
    hazards: Hazards,
    /// For each row, `sum h m`.
    exposed: Table,
    g: Table,
}

/// What the derivatives of `lambda' g` share, with `z = lambda' x`.
struct Projected {
    z: Vec<f64>,
    /// For each term, the mean of `z` and its covariance `c` with the covariates.
    mean: Vec<f64>,
    covariances: Table,
    /// For each row, `sum h (z - mean)`; `e sum h ((z - mean) m + c)`; and the slopes.
    spread: Vec<f64>,
    leaning: Table,
    slopes: Table,
}

fn symmetrised(matrix: Matrix) -> Matrix {
    &matrix + &matrix.t()
}

impl Residuals<'_> {
    fn project(&self, lambda: &[f64]) -> Projected {
        let Partial { sets, x } = self.partial;
        let Hazards { risks, inverse, baseline, exposure, means } = &self.hazards;
        let ((rows, terms), width) = (sets.ends(), x.width());
        let (z, mean) = (x.times(lambda), means.times(lambda));
        let [mut tilted, mut spread, mut pull] = [(); 3].map(|()| vec![0.0; rows]);
        let mut by_term = vec![0.0; terms];
        fill(&mut tilted, |i| sets.weights[i] * risks[i] * z[i]);
        sets.sum_exposed(|t| baseline[t] * mean[t], &mut by_term, &mut pull);
        fill(&mut spread, |i| z[i] * exposure[i] - pull[i]);
        fill(&mut pull, |i| risks[i] * spread[i]);
        let mut covariances = Table::zeros(terms, width);
        let [mut leaning, mut slopes] = [(); 2].map(|()| Table::zeros(rows, width));
        for j in 0..width {
            let (x, m, exposed) = (x.column(j), means.column(j), self.exposed.column(j));
            let (c, leaning) = (covariances.column_mut(j), leaning.column_mut(j));
            sets.sum_at_risk(|i| tilted[i] * x[i], c);
            let parts = c.iter_mut().zip(inverse).zip(m.iter().zip(&mean));
            vectorized!(parts.for_each(|((c, inverse), (m, mean))| *c = *c * inverse - m * mean));
            sets.sum_exposed(|t| baseline[t] * (m[t] * mean[t] - c[t]), &mut by_term, leaning);
            let parts = leaning.iter_mut().zip(risks).zip(z.iter().zip(exposed));
            vectorized!(parts.for_each(|((own, e), (z, exposed))| *own = e * (z * exposed - *own)));
            sets.less_at_events(|i| leaning[i] - pull[i] * x[i], c, slopes.column_mut(j));
        }
        Projected { z, mean, covariances, spread, leaning, slopes }
    }

    /// As [`Moments::derivatives`], for the scores `s`.
    fn sum_derivatives(&self, projected: &Projected, s: &[f64]) -> (Matrix, Matrix) {
        let Partial { sets, x } = self.partial;
        let Hazards { risks, exposure, means, .. } = &self.hazards;
        let Projected { z, mean, covariances, spread, leaning, .. } = projected;
        let ((rows, terms), w) = (sets.ends(), &sets.weights);
        let Scored { scored, mut first, mut second, expected, excess, mut moved } =
            Scored::new(sets, &self.hazards, z, mean, s);
        let mut by_term = vec![0.0; terms];

        // The factors on `x x'` are halved, since these products are added to their transposes.
        for i in 0..rows {
            second[i] = 0.5 * risks[i] * (w[i] * (second[i] - z[i] * first[i]) - s[i] * spread[i]);
            first[i] = -0.5 * risks[i] * (w[i] * first[i] + s[i] * exposure[i]);
        }
        let centred = fill(&mut by_term, |t| excess[t] - expected[t]);
        moved.iter_mut().for_each(|moved| *moved = -*moved);
        let mixed = cross_blend(x, [(&scored, &self.exposed), (&first, x)]);
        let half = cross_blend(x, [(s, leaning), (&second, x)])
            + cross_blend(means, [(centred, covariances), (&moved, means)]);
        (square(means, centred) + symmetrised(mixed), symmetrised(half))
    }

    fn unsort(&self, sorted: &[f64], out: &mut [f64]) {
        let places = self.partial.sets.order.iter();
        places.zip(sorted).for_each(|(row, value)| out[*row as usize] = *value);
    }

    fn unsorted(&self, sorted: &Table) -> Table {
        let mut table = Table::zeros(sorted.rows(), sorted.width());
        (0..sorted.width()).for_each(|j| self.unsort(sorted.column(j), table.column_mut(j)));
        table
    }
}

impl Moments for Residuals<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(Arc::new(self.unsorted(&self.g)))
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.unsorted(&self.project(lambda).slopes))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        Ok(self.sum_derivatives(&self.project(lambda), &self.partial.sets.sorted(scores)))
    }

    /// The usual pass, without putting any table back in the order of the data.
    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        let weights = pass.weights.map(|weights| self.partial.sets.sorted(weights));
        let pass = Pass { weights: weights.as_deref(), ..*pass };
        let projected = (pass.order == Order::Full).then(|| self.project(pass.lambda));
        let mut own = (projected.is_some() || scores.is_some()).then(|| vec![0.0; self.g.rows()]);
        let slopes = projected.as_ref().map(|projected| &projected.slopes as &dyn Source);
        matrix_pass(&self.g, slopes, &pass, sums, own.as_deref_mut())?;
        let own = own.unwrap_or_default();
        if let Some(projected) = projected.filter(|_| sums.value.is_finite()) {
            sums.add_derivatives(self.sum_derivatives(&projected, &own));
        }
        scores.into_iter().for_each(|scores| self.unsort(&own, scores));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2, aview1};

    use super::*;
    use crate::{
        linalg::max_abs,
        observe::Weights,
        survival::{Ties, Times, cox::risk_sets::RiskSets},
    };

    #[test]
    fn derivatives_match_differences_under_ties_strata_weights_and_late_entry() -> Result<()> {
        let wave = |i: usize, pace: f64| (pace * (i * i) as f64).sin();
        let column = |value: &dyn Fn(usize) -> f64| Array1::from_shape_fn(40, value);
        let times = column(&|i| (6.0 + 4.0 * wave(i, 1.0)).round());
        let entries = column(&|i| (times[i] - 4.0 - 3.0 * wave(i, 2.0)).max(0.0).round());
        let events: Vec<bool> = (0..40).map(|i| i % 4 > 0).collect();
        let strata: Vec<usize> = (0..40).map(|i| i % 3 / 2).collect();
        let weights = Weights::new(40, None, Some(&column(&|i| (1 + i % 2) as f64)))?;
        let times = Times::with_entry(entries.view(), times.view(), &events)?;
        let x = Array2::from_shape_fn((40, 2), |(i, j)| wave(i, 3.0 + j as f64));
        let sets = RiskSets::new(&times, Some(&strata), Ties::Efron, &weights);
        let model = Partial { sets, x: Table::from_matrix(x.view()) };
        let (lambda, scores) = ([0.7, -0.4], column(&|i| 1.5 + wave(i, 5.0)));
        let at = model.at(&[0.3, -0.6])?;
        let (jacobian, curvature) = at.derivatives(&lambda, &scores.to_vec())?;
        for (j, [a, b]) in [[1e-5, 0.0], [0.0, 1e-5]].into_iter().enumerate() {
            let (up, down) = (model.at(&[0.3 + a, b - 0.6])?, model.at(&[0.3 - a, -0.6 - b])?);
            let values = (&up.values()?.view() - &down.values()?.view()) / 2e-5;
            let slopes = (&up.slopes(&lambda)?.view() - &down.slopes(&lambda)?.view()) / 2e-5;
            assert!(
                max_abs(&(values.dot(&aview1(&lambda)) - aview1(at.slopes(&lambda)?.column(j))))
                    < 1e-8
            );
            assert!(max_abs(&(scores.dot(&values) - jacobian.column(j))) < 1e-7);
            assert!(max_abs(&(scores.dot(&slopes) - curvature.column(j))) < 1e-7);
        }
        let (control, small, mut full) =
            (crate::Control::default(), [0.07, -0.04], Sums::default());
        let pass = Pass::new(
            &small,
            &crate::divergence::Rho::Log,
            Order::Full,
            weights.values.as_deref(),
            &control,
        );
        at.pass(&pass, &mut full, None)?;
        let cheap =
            model.gradients(&[(vec![0.3, -0.6].into(), small.to_vec().into())], &pass)?.remove(0).0;
        assert!((cheap.value - full.value).abs() < 1e-12);
        assert!(max_abs(&(&cheap.moment() - &full.moment())) < 1e-12);
        assert!(max_abs(&(&cheap.slope() - &full.slope())) < 1e-12);
        Ok(())
    }
}
