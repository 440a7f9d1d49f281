//! A GLM's moments are `x * r`, with `r = (y - mu) (dmu/deta) / V(mu)`. This is `r`, for each
//! family and link.

use std::f64::consts::PI;

use super::{Family, Link};
use crate::{
    distribution::{normal_cdf, normal_pdf},
    divergence::elementary::{exp, ln},
    error::{Result, require},
    rows::isa::vectorized,
};

/// A family with one of its links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Response {
    pub family: Family,
    pub link: Link,
    /// The reciprocal of a negative binomial's shape, or a Tweedie's power.
    pub extra: f64,
}

/// `phi / Phi` and its two derivatives.
fn mills(eta: f64) -> [f64; 3] {
    let ratio = if eta > -30.0 {
        normal_pdf(eta) / normal_cdf(eta)
    } else {
        (1..=12).rev().fold(-eta, |tail, k| f64::from(k) / tail - eta)
    };
    let first = -ratio * (eta + ratio);
    [ratio, first, -first * (eta + ratio) - ratio * (1.0 + first)]
}

fn ln_normal_cdf(eta: f64) -> f64 {
    if eta > 0.0 {
        (-normal_cdf(-eta)).ln_1p()
    } else {
        -0.5 * (eta * eta + (2.0 * PI).ln()) - mills(eta)[0].ln()
    }
}

/// `weight * term`, where a zero weight hides a term that is not defined.
#[inline(always)]
fn times(weight: f64, term: f64) -> f64 {
    if weight == 0.0 { 0.0 } else { weight * term }
}

/// `y A - (1 - y) B`, for the parts that a success and a failure add to the score.
#[inline(always)]
fn binomial(y: f64, success: [f64; 3], failure: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|order| times(y, success[order]) - times(1.0 - y, failure[order]))
}

#[inline(always)]
fn positive_reciprocal(eta: f64) -> f64 {
    if eta > 0.0 { 1.0 / eta } else { f64::NAN }
}

#[inline(always)]
fn each(
    eta: &[f64],
    y: &[f64],
    [r, first, second]: [&mut [f64]; 3],
    terms: impl Fn(f64, f64) -> [f64; 3],
) {
    for ((((eta, y), r), first), second) in eta.iter().zip(y).zip(r).zip(first).zip(second) {
        [*r, *first, *second] = terms(*eta, *y);
    }
}

impl Response {
    pub const LINEAR: Self = Self { family: Family::Gaussian, link: Link::Identity, extra: 0.0 };

    pub fn new(family: Family, link: Option<Link>) -> Result<Self> {
        let links = family.links();
        let link = link.unwrap_or(links[0]);
        let lower = |text: String| text.to_lowercase();
        require!(
            links.contains(&link),
            "the {} family has no {} link; choose from {}",
            lower(format!("{family:?}")),
            lower(format!("{link:?}")),
            lower(format!("{links:?}"))
        );
        Ok(Self { family, link, extra: if family == Family::Tweedie { 1.5 } else { 0.0 } })
    }

    /// Checks that a response is in the family's range.
    pub fn check(self, y: &[f64]) -> Result<()> {
        let (range, allowed): (&str, fn(f64) -> bool) = match self.family {
            Family::Gaussian => return Ok(()),
            Family::Binomial => {
                ("a binomial response must lie between 0 and 1", |y| (0.0..=1.0).contains(&y))
            }
            Family::Poisson | Family::QuasiPoisson => {
                ("a Poisson response must not be negative", |y| y >= 0.0)
            }
            Family::NegativeBinomial | Family::Tweedie => {
                ("a negative binomial or Tweedie response must not be negative", |y| y >= 0.0)
            }
            Family::Gamma => ("a gamma response must be positive", |y| y > 0.0),
        };
        match y.iter().position(|y| !allowed(*y)) {
            Some(row) => Err(crate::error::input!("{range}, but it is {} in row {row}", y[row])),
            None => Ok(()),
        }
    }

    /// Whether a linear predictor gives a mean inside the family's range.
    #[inline(always)]
    pub fn admits(self, eta: f64) -> bool {
        match (self.family, self.link) {
            (Family::Binomial, Link::Log) => eta < 0.0,
            (Family::Gaussian, _) => eta.is_finite(),
            (_, Link::Identity | Link::Sqrt | Link::Inverse) => eta > 0.0,
            _ => eta.is_finite(),
        }
    }

    /// Writes `r` and its two derivatives in `eta`; NaN where the mean is out of range.
    ///
    /// A zero count, and a success under the log link, have no pole at the edge of the range,
    /// so their `r` continues smoothly past it.
    pub fn residuals(self, eta: &[f64], y: &[f64], out: [&mut [f64]; 3]) {
        use {Family::*, Link::*};
        vectorized!(match (self.family, self.link) {
            (Gaussian, Identity) => each(eta, y, out, |eta, y| [y - eta, -1.0, 0.0]),
            (Gaussian, Log) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let mu = exp(eta);
                    [(y - mu) * mu, (y - 2.0 * mu) * mu, (y - 4.0 * mu) * mu]
                }
            ),
            (Gaussian, _) => each(eta, y, out, |eta, y| {
                let mu = 1.0 / eta;
                let square = mu * mu;
                [
                    (mu - y) * square,
                    (2.0 * y - 3.0 * mu) * square * mu,
                    (12.0 * mu - 6.0 * y) * square * square,
                ]
            }),
            (Binomial, Logit) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let odds = exp(-eta.abs());
                    let likely = 1.0 / (1.0 + odds);
                    let (mu, rest) =
                        if eta > 0.0 { (likely, odds * likely) } else { (odds * likely, likely) };
                    [y * rest - (1.0 - y) * mu, -mu * rest, mu * rest * (mu - rest)]
                }
            ),
            (Binomial, Probit) => each(eta, y, out, |eta, y| {
                let success = if y > 0.0 { mills(eta) } else { [0.0; 3] };
                let [ratio, first, second] = if y < 1.0 { mills(-eta) } else { [0.0; 3] };
                binomial(y, success, [ratio, -first, second])
            }),
            (Binomial, Log) => each(eta, y, out, |eta, y| {
                let odds = positive_reciprocal((-eta).exp_m1());
                let first = odds * (1.0 + odds);
                binomial(y, [1.0, 0.0, 0.0], [odds, first, first * (1.0 + 2.0 * odds)])
            }),
            (Binomial, _) => each(eta, y, out, |eta, y| {
                let hazard = eta.clamp(-700.0, 300.0).exp();
                let ratio = hazard / hazard.exp_m1();
                let rate = 1.0 - hazard - ratio;
                let first = ratio * rate;
                binomial(y, [ratio, first, first * rate - ratio * (hazard + first)], [hazard; 3])
            }),
            (Gamma, Inverse) => each(eta, y, out, |eta, y| {
                let mu = positive_reciprocal(eta);
                [mu - y, -mu * mu, 2.0 * mu * mu * mu]
            }),
            (Gamma, Log) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let ratio = y * exp(-eta);
                    [ratio - 1.0, -ratio, ratio]
                }
            ),
            (Gamma, _) => each(eta, y, out, |eta, y| {
                let rate = positive_reciprocal(eta);
                let ratio = y * rate;
                [
                    (ratio - 1.0) * rate,
                    (1.0 - 2.0 * ratio) * rate * rate,
                    (6.0 * ratio - 2.0) * rate * rate * rate,
                ]
            }),
            (NegativeBinomial | Tweedie, _) => self.general_residuals(eta, y, out),
            (_, Log) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let mu = exp(eta);
                    [y - mu, -mu, -mu]
                }
            ),
            (_, Identity) => each(eta, y, out, |eta, y| {
                let rate = if y == 0.0 { 0.0 } else { positive_reciprocal(eta) };
                [y * rate - 1.0, -y * rate * rate, 2.0 * y * rate * rate * rate]
            }),
            _ => each(eta, y, out, |eta, y| {
                let rate = if y == 0.0 { 0.0 } else { positive_reciprocal(eta) };
                [
                    2.0 * (y * rate - eta),
                    -2.0 * (y * rate * rate + 1.0),
                    4.0 * y * rate * rate * rate,
                ]
            }),
        })
    }

    /// Writes the mean, and the quasi-likelihood whose derivative in `eta` is `r`.
    pub fn quasi_likelihood(self, eta: &[f64], y: &[f64], [mean, value, unused]: [&mut [f64]; 3]) {
        use {Family::*, Link::*};
        let out = [mean, value, unused];
        vectorized!(match (self.family, self.link) {
            (Gaussian, Identity) => {
                each(eta, y, out, |eta, y| [eta, -0.5 * (y - eta) * (y - eta), 0.0])
            }
            (Binomial, Logit) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let odds = exp(-eta.abs());
                    let mu = if eta > 0.0 { 1.0 } else { odds } / (1.0 + odds);
                    [mu, y * eta - eta.max(0.0) - ln(1.0 + odds), 0.0]
                }
            ),
            (Poisson | QuasiPoisson, Log) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let mu = exp(eta);
                    [mu, y * eta - mu, 0.0]
                }
            ),
            _ => each(eta, y, out, |eta, y| {
                let mu = self.link.mean(eta);
                let value = match (self.family, self.link) {
                    (Gaussian, _) => -0.5 * (y - mu) * (y - mu),
                    (Binomial, Probit) => {
                        times(y, ln_normal_cdf(eta)) + times(1.0 - y, ln_normal_cdf(-eta))
                    }
                    (Binomial, Log) => y * eta + times(1.0 - y, (-mu).ln_1p()),
                    (Binomial, _) => times(y, mu.ln()) - times(1.0 - y, eta.exp()),
                    (Gamma, _) => -y / mu - mu.ln(),
                    (NegativeBinomial | Tweedie, _) => self.general_likelihood(y, mu),
                    _ => times(y, mu.ln()) - mu,
                };
                [mu, value, 0.0]
            }),
        })
    }

    /// Whether the quasi-likelihood is concave, so that any root of the scores is its maximum.
    pub fn is_concave(self) -> bool {
        match self.family {
            Family::Gaussian => self.link == Link::Identity,
            Family::NegativeBinomial => self.link == Link::Log,
            Family::Tweedie => self.link == Link::Log && (1.0..=2.0).contains(&self.extra),
            _ => {
                self.link != Link::Identity
                    || matches!(self.family, Family::Poisson | Family::QuasiPoisson)
            }
        }
    }

    /// [`Self::residuals`] for a family whose variance has a parameter.
    #[inline(always)]
    fn general_residuals(self, eta: &[f64], y: &[f64], out: [&mut [f64]; 3]) {
        let p = self.extra;
        match (self.family, self.link) {
            (Family::NegativeBinomial, Link::Log) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let mu = exp(eta);
                    let share = 1.0 / (1.0 + p * mu);
                    let first = -mu * share * (1.0 + p * y) * share;
                    [(y - mu) * share, first, first * (2.0 * share - 1.0)]
                },
            ),
            (_, Link::Log) => each(
                eta,
                y,
                out,
                #[inline(always)]
                |eta, y| {
                    let (seen, expected) = (times(y, exp((1.0 - p) * eta)), exp((2.0 - p) * eta));
                    let term =
                        |order| seen * (1.0 - p).powi(order) - expected * (2.0 - p).powi(order);
                    [term(0), term(1), term(2)]
                },
            ),
            _ => each(eta, y, out, |eta, y| {
                let (mu, m1, m2) = if self.link == Link::Sqrt {
                    (eta * eta, 2.0 * eta, 2.0)
                } else {
                    (eta, 1.0, 0.0)
                };
                let v = if eta > 0.0 { self.variance(mu) } else { f64::NAN };
                // The variance's two derivatives, as shares of it.
                let (v1, v2) = match self.family {
                    Family::Tweedie => (p / mu, p * (p - 1.0) / (mu * mu)),
                    _ => ((1.0 + 2.0 * p * mu) / v, 2.0 * p / v),
                };
                let a =
                    [m1, m2 - m1 * m1 * v1, m1 * (m1 * m1 * (2.0 * v1 * v1 - v2) - 3.0 * m2 * v1)]
                        .map(|term| term / v);
                [
                    (y - mu) * a[0],
                    (y - mu) * a[1] - m1 * a[0],
                    (y - mu) * a[2] - 2.0 * m1 * a[1] - m2 * a[0],
                ]
            }),
        }
    }

    /// The quasi-likelihood of such a family, in forms that hold at the Poisson and gamma limits.
    fn general_likelihood(self, y: f64, mu: f64) -> f64 {
        let (p, log) = (self.extra, mu.ln());
        if self.family == Family::Tweedie {
            let integral =
                |power: f64| if power.abs() < 1e-7 { log } else { (power * log).exp() / power };
            return times(y, integral(1.0 - p)) - integral(2.0 - p);
        }
        times(y, log) - if p > 0.0 { (y + p.recip()) * (p * mu).ln_1p() } else { mu }
    }

    /// The variance function.
    #[inline(always)]
    pub fn variance(self, mu: f64) -> f64 {
        match self.family {
            Family::Gaussian => 1.0,
            Family::Binomial => mu * (1.0 - mu),
            Family::Poisson | Family::QuasiPoisson => mu,
            Family::Gamma => mu * mu,
            Family::NegativeBinomial => mu + self.extra * mu * mu,
            Family::Tweedie => mu.powf(self.extra),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_term_is_the_derivative_of_the_one_before() {
        use Family::*;
        for family in [Gaussian, Binomial, Poisson, Gamma, NegativeBinomial, Tweedie] {
            for &link in family.links() {
                let (response, step) = (Response { family, link, extra: 1.3 }, 1e-6);
                let eta = [-step, 0.0, step].map(|shift| link.predictor(0.3) + shift);
                let [mut r, mut first, mut second, mut mu, mut value, mut unused] = [[0.0; 3]; 6];
                response.residuals(&eta, &[0.8; 3], [&mut r, &mut first, &mut second]);
                response.quasi_likelihood(&eta, &[0.8; 3], [&mut mu, &mut value, &mut unused]);
                assert!((mu[1] - 0.3).abs() < 1e-14, "{response:?}");
                let [mut m0, mut m1, mut m2, mut m3] = [[0.0; 3]; 4];
                link.derivatives(&eta, [&mut m0, &mut m1, &mut m2, &mut m3]);
                for (function, slope) in [
                    (value, r),
                    (r, first),
                    (first, second),
                    (mu, m1),
                    (m0, m1),
                    (m1, m2),
                    (m2, m3),
                ] {
                    let numerical = (function[2] - function[0]) / (2.0 * step);
                    assert!(
                        (numerical - slope[1]).abs() < 1e-7 * (1.0 + slope[1].abs()),
                        "{response:?}"
                    );
                }
            }
        }
    }
}
