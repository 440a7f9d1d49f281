//! RETEL's log ratio and its derivatives, from the solution that `mixture` finds.

use ndarray::ArrayView1;

use super::{
    Penalty,
    centred::Centred,
    gradient::{RowGradient, products},
    mixture::{Mixture, Tilt},
};
use crate::{
    Control,
    linalg::dot,
    observe::Weights,
    rows::Source,
    solve::{Attempt, Inner, attempt},
};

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

/// Solves for `g`, of which `rows` is the centred form, from the multipliers in `inner`.
/// The penalty is valid and in the rows' coordinates.
/// `enough` is a Newton decrement at which to stop short of the tolerance.
pub(super) fn solve(
    (g, rows): (&dyn Source, &Centred),
    weights: &Weights,
    penalty: &Penalty,
    control: &Control,
    enough: f64,
    inner: &mut Inner,
) -> Attempt<Regularised> {
    let n = weights.total;
    let (tau, covariance) = (penalty.tau.unwrap_or_else(|| n.ln()), &rows.gram / (n - 1.0));
    let mu = penalty.mu.as_ref().unwrap_or(&rows.mean);
    let sigma = penalty.sigma.as_ref().unwrap_or(&covariance);
    let Tilt { probabilities, shares: [kept, share], pseudo_mean, exponents } =
        attempt!(Mixture::new((g, rows), weights, (mu, sigma, tau), control).solve(enough, inner));

    let own = if penalty.reduced { 0.0 } else { 1.0 };
    let slope = &rows.mean * n + &ArrayView1::from(&pseudo_mean) * own;
    let log_ratio = exponents[0]
        + own * exponents[1]
        + (n + own) / (n + tau) * inner.value()
        + slope.dot(&ArrayView1::from(&inner.step));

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
    for (i, ((on_lambda, on_eta), (tilt, turn))) in terms.zip(tilts.iter().zip(turns)).enumerate() {
        let weight = weights.weight(i);
        let moved = weight * (by_mean + by_spread * tilt);
        *on_lambda += on_exponent * moved + weight * share * by_spread * turn;
        *on_eta += share * moved;
    }
    let on_tau = on_log_tau / tau + (n + own) / (n + tau);
    Ok(Ok(Regularised { log_ratio, probabilities, share, gradient, on_exponent, on_tau }))
}
