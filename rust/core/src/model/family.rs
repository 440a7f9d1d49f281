//! Families and links.

use crate::{
    distribution::{normal_cdf, normal_isf, normal_pdf},
    divergence::elementary::exp,
    rows::isa::vectorized,
};

/// How the variance of the response is taken to depend on its mean. It sets the weights of the
/// estimating equations only; tests and intervals stay valid if it is wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Constant variance. Links: identity, log, inverse.
    #[default]
    Gaussian,
    /// `mu (1 - mu)`, for a response between 0 and 1. Links: logit, probit, log, cloglog.
    Binomial,
    /// `mu`. Links: log, identity, sqrt.
    Poisson,
    /// `mu` times a dispersion that is profiled out. Links: log, identity, sqrt.
    QuasiPoisson,
    /// `mu^2`, for a positive response. Links: inverse, log, identity.
    Gamma,
    /// `mu + mu^2 / shape`, for counts. Links: log, identity, sqrt.
    NegativeBinomial,
    /// `mu^power`, for a response that is not negative; by default the power is 1.5. Links: log,
    /// identity, sqrt.
    Tweedie,
}

/// The function of the mean that is linear in the regressors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// `mu`.
    Identity,
    /// `ln(mu)`.
    Log,
    /// `1 / mu`.
    Inverse,
    /// `sqrt(mu)`.
    Sqrt,
    /// `ln(mu / (1 - mu))`.
    Logit,
    /// The normal quantile of `mu`.
    Probit,
    /// `ln(-ln(1 - mu))`.
    Cloglog,
}

impl Family {
    /// The links that the family allows; the first is its default.
    pub fn links(self) -> &'static [Link] {
        match self {
            Self::Gaussian => &[Link::Identity, Link::Log, Link::Inverse],
            Self::Binomial => &[Link::Logit, Link::Probit, Link::Log, Link::Cloglog],
            Self::Poisson | Self::QuasiPoisson | Self::NegativeBinomial | Self::Tweedie => {
                &[Link::Log, Link::Identity, Link::Sqrt]
            }
            Self::Gamma => &[Link::Inverse, Link::Log, Link::Identity],
        }
    }
}

impl Link {
    /// The mean for a linear predictor.
    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Identity => eta,
            Self::Log => eta.exp(),
            Self::Inverse => 1.0 / eta,
            Self::Sqrt => eta * eta,
            Self::Logit => 1.0 / (1.0 + (-eta).exp()),
            Self::Probit => normal_cdf(eta),
            Self::Cloglog => -(-eta.exp()).exp_m1(),
        }
    }

    /// The linear predictor for a mean; not finite outside the link's range.
    pub fn predictor(self, mu: f64) -> f64 {
        match self {
            Self::Identity => mu,
            Self::Log => mu.ln(),
            Self::Inverse => 1.0 / mu,
            Self::Sqrt => mu.sqrt(),
            Self::Logit => (mu / (1.0 - mu)).ln(),
            Self::Probit if mu > 0.0 && mu < 1.0 => -normal_isf(mu),
            Self::Probit => f64::NAN,
            Self::Cloglog => (-(-mu).ln_1p()).ln(),
        }
    }

    /// Writes the mean and its three derivatives.
    pub(crate) fn derivatives(self, eta: &[f64], [a, b, c, d]: [&mut [f64]; 4]) {
        #[inline(always)]
        fn fill(eta: &[f64], [a, b, c, d]: [&mut [f64]; 4], terms: impl Fn(f64) -> [f64; 4]) {
            for ((((eta, a), b), c), d) in eta.iter().zip(a).zip(b).zip(c).zip(d) {
                [*a, *b, *c, *d] = terms(*eta);
            }
        }
        let out = [a, b, c, d];
        vectorized!(match self {
            Self::Identity => fill(eta, out, |eta| [eta, 1.0, 0.0, 0.0]),
            Self::Log => fill(
                eta,
                out,
                #[inline(always)]
                |eta| [exp(eta); 4]
            ),
            Self::Inverse => fill(eta, out, |eta| [
                eta.powi(-1),
                -eta.powi(-2),
                2.0 * eta.powi(-3),
                -6.0 * eta.powi(-4)
            ]),
            Self::Sqrt => fill(eta, out, |eta| [eta * eta, 2.0 * eta, 2.0, 0.0]),
            Self::Logit => fill(
                eta,
                out,
                #[inline(always)]
                |eta| {
                    let odds = exp(-eta.abs());
                    let likely = 1.0 / (1.0 + odds);
                    let (mu, slope) =
                        (if eta > 0.0 { likely } else { odds * likely }, odds * likely * likely);
                    [mu, slope, slope * (1.0 - 2.0 * mu), slope * (1.0 - 6.0 * slope)]
                }
            ),
            Self::Probit => fill(eta, out, |eta| {
                let slope = normal_pdf(eta);
                [normal_cdf(eta), slope, -eta * slope, (eta * eta - 1.0) * slope]
            }),
            Self::Cloglog => fill(eta, out, |eta| {
                let hazard = eta.min(300.0).exp();
                let slope = hazard * (-hazard).exp();
                [
                    -(-hazard).exp_m1(),
                    slope,
                    slope * (1.0 - hazard),
                    slope * ((1.0 - hazard).powi(2) - hazard),
                ]
            }),
        });
    }

    /// The means of an interval of predictors, around the estimate's `mean`.
    pub(crate) fn image(self, [lower, upper]: [f64; 2], mean: f64) -> [f64; 2] {
        match self {
            Self::Inverse if lower <= 0.0 && mean > 0.0 => [self.mean(upper), f64::INFINITY],
            Self::Inverse if upper >= 0.0 && mean < 0.0 => [f64::NEG_INFINITY, self.mean(lower)],
            Self::Inverse => [self.mean(upper), self.mean(lower)],
            Self::Sqrt if lower < 0.0 => [self.mean(upper.min(0.0)), self.mean(upper.max(-lower))],
            _ => [self.mean(lower), self.mean(upper)],
        }
    }

    /// Whether the linear predictor is free of the response's units.
    pub(crate) fn is_unitless(self) -> bool {
        !matches!(self, Self::Identity | Self::Inverse | Self::Sqrt)
    }
}
