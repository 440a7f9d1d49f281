//! The dual of the censored likelihood, in the form in which the solvers know a model.
//!
//! With `v = lambda' g` at each event, it is the least of the drop in log likelihood less
//! `n sum p v` over all positive masses `p`. Without censoring that is `sum log(1 - v)`, the usual
//! dual; with it, it is still concave and has the same pole, but is no longer a sum over rows.
//! The best masses follow from the last by one sweep, and their curvature is tridiagonal.

use std::sync::Arc;

use super::events::Events;
use crate::{
    Control,
    censored::{curvature::Curvature, likelihood::Likelihood},
    error::Result,
    fit::{Recipe, Setup},
    linalg::{Matrix, Vector, dot, outer},
    model::{Model, Moments, Shape, Shortcuts, gradients_apart},
    observe::Weights,
    rows::{
        Columns, Order, Pass, STRIDE, Scratch, Source, Span, Sums, Table, cross_product,
        isa::{Isa, vectorized},
        kernels,
    },
    survival::{
        covariates::{column_sums, symmetric, whitened_setup},
        root::Root,
    },
};

/// How closely a sweep is brought to the total weight, for each root of its length, and how closely
/// it must come.
const TOLERANCE: f64 = 2e-14;
const ACCEPTED: f64 = 1e-9;
/// Newton's method gets this many sweeps before a bracketing search takes over.
const NEWTON_STEPS: usize = 8;

impl Events {
    /// Fills in the masses that solve `events / p + sum right / S = n (1 - v)`, given what is `left`
    /// of `n` after the whole sum. Returns the share by which they miss that, and its slope.
    fn sweep(&self, v: &[f64], mut left: f64, masses: &mut [f64]) -> (f64, f64) {
        let Likelihood { events, right, total, .. } = &self.likelihood;
        let (mut above, mut above_falls, mut left_rises) = (0.0, 0.0, 1.0);
        for (((mass, v), events), right) in masses.iter_mut().zip(v).zip(events).zip(right).rev() {
            let room = left - total * v;
            if room <= 0.0 {
                return (f64::NEG_INFINITY, f64::NAN);
            }
            *mass = events / room;
            above += *mass;
            above_falls += *mass / room * left_rises;
            if *right > 0.0 {
                left += right / above;
                left_rises += right / (above * above) * above_falls;
            }
        }
        (left / total - 1.0, left_rises / total)
    }

    /// The best masses for these `v`, unless rounding hides them behind the pole.
    fn best(&self, v: &[f64]) -> Option<Vec<f64>> {
        let (last, mut miss) = (v.len() - 1, 0.0);
        let (mut masses, total) = (vec![0.0; v.len()], self.likelihood.total);
        let at_estimate = self.likelihood.events[last] / self.masses[last];
        let (start, tolerance) =
            (at_estimate + total * v[last].max(0.0), TOLERANCE * (v.len() as f64).sqrt());
        let mut left = start;
        for _ in 0..NEWTON_STEPS {
            let (miss, slope) = self.sweep(v, left, &mut masses);
            if miss.abs() <= tolerance {
                return Some(masses);
            }
            left -= miss / slope;
            if left.is_nan() {
                break;
            }
        }
        Root::near(start, at_estimate, tolerance).find(|left| {
            miss = self.sweep(v, left, &mut masses).0;
            miss
        });
        (miss.abs() <= ACCEPTED).then_some(masses)
    }

    /// `n^2 B' C B`, for the inverse curvature `C` at these masses and the matrix `B` that holds the
    /// covariates times each of the `factors` in turn.
    fn covariance(&self, masses: &[f64], factors: &[&[f64]]) -> Matrix {
        let (k, width) = (self.x.width(), self.x.width() * factors.len());
        let mut curvature = Curvature::default();
        curvature.factor(self.likelihood.weights(), masses);
        let (mut lower, mut means) = (vec![0.0; width * width], vec![0.0; width]);
        let mut scratch = Scratch::columns(1 + kernels::PANEL + width);
        for span in Span::cover(0..masses.len()).collect::<Vec<_>>().into_iter().rev() {
            let ([gives], rest) = scratch.split(span);
            let (panel, block) = rest.split_at_mut(kernels::PANEL * STRIDE);
            vectorized!(for (j, out) in block.chunks_mut(STRIDE).take(width).enumerate() {
                let rows =
                    self.x.column(j % k)[span.range()].iter().zip(&factors[j / k][span.range()]);
                out.iter_mut().zip(rows).for_each(|(out, (x, factor))| *out = x * factor);
                out[span.len..span.padded()].fill(0.0);
            });
            gives.fill(0.0);
            curvature.innovations(span.range(), (block, STRIDE), &mut means, gives);
            let block = Columns::in_scratch(block, span, width);
            kernels::gram(Isa::current(), block, gives, None, &mut lower, panel);
        }
        let means = Vector::from(means);
        let within = symmetric(&lower, width);
        (within + outer(&means, &means) * curvature.total_give()) * self.likelihood.total.powi(2)
    }
}

/// The events as a model whose parameters are the move from the estimate.
#[derive(Clone)]
pub(super) struct Dual(pub Arc<Events>, pub Vec<String>);

impl Recipe for Dual {
    fn rows(&self) -> usize {
        self.0.masses.len()
    }

    fn setup(&self, _: &Weights, _: &Control) -> Result<Setup> {
        let Events { basis, estimate, .. } = &*self.0;
        Ok(Setup {
            origin: basis.forward.dot(estimate),
            anchor: estimate.clone(),
            ..whitened_setup(self.clone(), Vector::zeros(estimate.len()), basis.clone(), &self.1)
        })
    }
}

impl Model for Dual {
    fn shape(&self) -> Shape {
        Shape { rows: self.0.x.rows(), moments: self.0.x.width(), params: self.0.x.width() }
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        Ok(Box::new(self.residuals(theta)))
    }
}

impl Dual {
    fn residuals(&self, theta: &[f64]) -> Residuals<'_> {
        let mut residuals = self.0.x.times(theta);
        residuals.iter_mut().zip(&self.0.residuals).for_each(|(moved, own)| *moved = own - *moved);
        Residuals { events: &self.0, residuals }
    }
}

impl Shortcuts for Dual {
    fn gradients(&self, points: &[(Vector, Vector)], pass: &Pass) -> Result<Vec<(Sums, bool)>> {
        gradients_apart(points, pass, |theta, pass| {
            let (rows, mut sums) = (self.residuals(theta), Sums::default());
            let mut scores = vec![0.0; self.0.masses.len()];
            rows.pass(pass, &mut sums, Some(&mut scores))?;
            sums.slope =
                column_sums(&self.0.x, &product(&scores, &rows.falls(pass.lambda))).to_vec();
            Ok(sums)
        })
    }
}

struct Residuals<'a> {
    events: &'a Events,
    residuals: Vec<f64>,
}

impl Residuals<'_> {
    fn times(&self, factors: &[f64]) -> Table {
        let mut table = Table::from_source(&self.events.x);
        table
            .view_mut()
            .columns_mut()
            .into_iter()
            .for_each(|mut own| own *= &ndarray::aview1(factors));
        table
    }

    /// The rows' slopes, as factors on the covariates.
    fn falls(&self, lambda: &[f64]) -> Vec<f64> {
        self.events.x.times(&lambda.iter().map(|each| -each).collect::<Vec<_>>())
    }
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

impl Moments for Residuals<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(Arc::new(self.times(&self.residuals)))
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.times(&self.falls(lambda)))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let x = &self.events.x;
        Ok((-cross_product(x, scores, x), Matrix::zeros((lambda.len(), lambda.len()))))
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        let Events { likelihood, masses: estimate, x, .. } = self.events;
        let k = x.width();
        sums.reset(k, k, pass.order);
        let falls = self.falls(pass.lambda);
        let v: Vec<f64> =
            falls.iter().zip(&self.residuals).map(|(fall, own)| -fall * own).collect();
        let (lowest, highest) =
            v.iter().fold((0.0, 0.0), |(low, high), v| (v.min(low), v.max(high)));
        sums.widen(lowest, highest);
        let masses = match (lowest, highest) {
            (0.0, 0.0) => Some(estimate.clone()),
            // Rows near the pole cannot be set aside, since each bears on the others' masses.
            _ if highest >= 1.0 || pass.margin.is_some() => None,
            _ => self.events.best(&v),
        };
        let Some(masses) = masses else {
            sums.value = f64::NEG_INFINITY;
            return Ok(());
        };
        let own: Vec<f64> = masses.iter().map(|mass| mass * likelihood.total).collect();
        (sums.value, sums.mass) =
            (likelihood.deficit(&masses, estimate) - dot(&own, &v), own.iter().sum());
        sums.moment = column_sums(x, &product(&own, &self.residuals)).to_vec();
        if pass.order == Order::Hessian {
            sums.gram = self.events.covariance(&masses, &[&self.residuals]).into_iter().collect();
        } else if pass.order == Order::Full {
            let all = self.events.covariance(&masses, &[&self.residuals, &falls]);
            let part = |i: usize, j: usize| {
                all.slice(ndarray::s![i..i + k, j..j + k]).iter().copied().collect()
            };
            (sums.gram, sums.cross, sums.bend) = (part(0, 0), part(0, k), part(k, k));
            sums.slope = column_sums(x, &product(&own, &falls)).to_vec();
            sums.add_derivatives(self.derivatives(pass.lambda, &own)?);
        }
        scores.into_iter().for_each(|scores| scores.copy_from_slice(&own));
        Ok(())
    }
}
