//! The negative binomial's shape, by maximum likelihood jointly with the coefficients.

use super::{Regression, scalar};
use crate::{
    Options,
    error::{Result, input},
    fit::Recipe,
    linalg::max_abs,
    model::Part,
    observe::Weights,
};

/// Beyond this many times the largest mean, a shape leaves the Poisson model.
const POISSON: f64 = 1e8;

/// `digamma(shape + y) - digamma(shape)`, with no cancellation when the shape is large.
fn digamma_rise(y: f64, mut shape: f64) -> f64 {
    let mut sum = 0.0;
    while shape < 16.0 {
        sum += y / (shape * (shape + y));
        shape += 1.0;
    }
    let tail = |x: f64| {
        let s = x.powi(-2);
        s * (1.0 / 12.0 - s * (1.0 / 120.0 - s * (1.0 / 252.0 - s * (1.0 / 240.0 - s / 132.0))))
    };
    sum + (y / shape).ln_1p() + 0.5 * y / (shape * (shape + y)) + (tail(shape) - tail(shape + y))
}

/// The reciprocal of the shape that is most likely at these means; 0 with no overdispersion.
fn most_likely(y: &[f64], means: &[f64], weights: &Weights, guess: f64) -> Result<f64> {
    let total = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
        let counted = (0..y.len()).filter(|row| weights.weight(*row) > 0.0);
        counted.map(|row| weights.weight(row) * term(y[row], means[row])).sum()
    };
    let moments = total(&|y, mu| (y - mu).powi(2) - y) / total(&|_, mu| mu * mu);
    if guess == 0.0 && moments <= 0.0 {
        return Ok(0.0);
    }
    // The score of the shape, in the logarithm of its reciprocal; it is negative at a large shape.
    let score = |log: f64| {
        let shape = (-log).exp();
        shape
            * total(&|y, mu| {
                digamma_rise(y, shape) - (mu / shape).ln_1p() + (mu - y) / (shape + mu)
            })
    };
    let least = -(POISSON * max_abs(means)).ln();
    let start = if guess > 0.0 { guess } else { moments }.ln();
    let (mut here, mut stride) = ((start, score(start)), 0.05);
    while (least..50.0).contains(&here.0) {
        let log = here.0 - stride * here.1.signum();
        let next = (log, score(log));
        if (next.1 > 0.0) != (here.1 > 0.0) {
            let (inside, outside) = if here.1 > 0.0 { (next, here) } else { (here, next) };
            return Ok(scalar::crossing(
                |log| Ok(score(log)),
                inside,
                outside,
                1e-13 * weights.total,
            )?
            .exp());
        }
        (here, stride) = (next, 3.0 * stride);
    }
    Ok(0.0)
}

impl Regression {
    /// The model with its shape estimated. That is orthogonal to the coefficients, so taking them
    /// in turn converges fast.
    pub(super) fn with_likeliest_shape(&self, options: &Options) -> Result<Self> {
        let (weights, control) = (&options.row_weights(self.rows())?, &options.control);
        let design = self.store.design().map_err(|_| input!("the negative binomial's shape is estimated from rows in memory; on distributed rows, pass shape="))?;
        let mut model = self.clone();
        model.response.extra = 0.0;
        for _ in 0..control.max_iterations {
            let setup = model.setup(weights, control)?;
            let params = &setup.origin + &setup.basis.dot(&setup.start);
            let mut eta = design.regressors.view().dot(&params);
            design.offset.iter().for_each(|offset| eta += &offset.view().column(0));
            let means = eta.mapv_into(|eta| model.response.link.mean(eta)).to_vec();
            let last = model.response.extra;
            model.response.extra =
                most_likely(design.part(Part::Response).column(0), &means, weights, last)?;
            model.start = Some(params);
            if (model.response.extra - last).abs() <= 1e-8 * last {
                return Ok(model);
            }
        }
        Err(input!(
            "the negative binomial's shape was not found; pass shape=, or use family='poisson', whose tests allow for overdispersion too"
        ))
    }
}
