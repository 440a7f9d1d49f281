//! The ends of the interval for a single mean, which need no inner solve.
//!
//! With `x` centred on the estimate, the probabilities `1 / (1 - t x)`, once normalised, are the
//! likeliest for their own mean. So an end is one root in `t` of the statistic, which rises with `|t|`.

use super::{Point, Problem};
use crate::{
    error::Result,
    model::MeanModel,
    rows::{Order, Sums},
};

/// An end is found when the statistic is within this share of the level. One more step follows.
const ON_LEVEL: f64 = 1e-7;
/// Beyond this many observations, the statistic is lost in the rounding of its two terms.
const MOST_OBSERVATIONS: f64 = 1e7;
const MOST_STEPS: usize = 20;

/// The move in the frame's coordinate, on the `side` of its sign, at which the statistic reaches
/// `level`. `None` if this is no single mean, or the steps do not settle.
pub(crate) fn end(problem: &Problem, origin: &Point, side: f64, level: f64) -> Result<Option<f64>> {
    let Problem { sample, criterion, frame, control, .. } = problem;
    let suits = sample.model.as_kind::<MeanModel>().is_some()
        && frame.axes.dim() == (1, 1)
        && criterion.is_likelihood()
        && control.multiplier_solver.is_none()
        && sample.total <= MOST_OBSERVATIONS;
    if !suits {
        return Ok(None);
    }
    let (total, axis, moments) = (sample.total, frame.axes[[0, 0]], problem.moments(&origin.a)?);
    let (sign, mut sums) = ((side * axis).signum(), Sums::default());
    let (mut inside, mut outside) = (0.0, f64::INFINITY);
    let mut t = (level / frame.gram[[0, 0]]).sqrt();
    for _ in 0..MOST_STEPS.min(control.max_iterations) {
        let lambda = [sign * t];
        moments.pass(
            &sample.pass(&lambda, &criterion.rho, Order::Hessian, control),
            &mut sums,
            None,
        )?;
        let (moment, gram, mass) = (sign * sums.moment[0], sums.gram[0], sums.mass);
        let statistic = 2.0 * (sums.value + total * (t * moment / total).ln_1p());
        // The derivatives in `t` of the mass, of the mean, and of the statistic.
        let growth = moment + t * gram;
        let (drift, slope) =
            ((gram - moment * growth / mass) / mass, 2.0 * (total * growth / mass - moment));
        let step = 2.0 * ((level * statistic).sqrt() - statistic) / slope;
        if (statistic - level).abs() <= ON_LEVEL * level {
            return Ok(Some(sign * (moment / mass + drift * step) / axis));
        }
        if sums.is_finite() && statistic < level {
            inside = t
        } else {
            outside = t
        }
        // The pole is where the greatest `t x` is 1. Next to it the statistic is linear in the
        // logarithm of the distance.
        let pole = t / sums.highest;
        outside = outside.min(pole);
        let next = pole - (pole - t) * (-step / (pole - t)).exp();
        t = if inside < next && next < outside { next } else { f64::midpoint(inside, outside) };
    }
    Ok(None)
}
