//! The choice of method, as users make it.

use std::{fmt, sync::Arc};

use super::{Divergence, Rho};
use crate::error::{Result, require};

/// The member of the generalized empirical likelihood family to use.
#[derive(Clone, Default)]
#[non_exhaustive]
pub enum Method {
    /// Empirical likelihood: `rho(v) = ln(1 - v)`.
    #[default]
    El,
    /// Exponential tilting: `rho(v) = 1 - exp(v)`.
    Et,
    /// Euclidean likelihood, the continuously updated estimator. Probabilities may be negative.
    Eel,
    /// Euclidean likelihood with probabilities kept non-negative.
    Reel,
    /// Hellinger distance: `rho(v) = -v / (1 - v / 2)`.
    Hd,
    /// The likelihood of the exponentially tilted probabilities.
    Etel,
    /// The Hellinger distance of the exponentially tilted probabilities.
    Ethd,
    /// The Cressie-Read family: -1 is EL, -1/2 is HD, 0 is ET and 1 is EEL.
    CressieRead(f64),
    /// A user's own `rho`. It is only ever called from the caller's thread.
    Custom(Arc<dyn Divergence>),
}

/// How tilted probabilities are scored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tilt {
    Likelihood,
    Hellinger,
}

/// A checked [`Method`]: the `rho` that gives the multipliers, and how they are then scored.
#[derive(Clone)]
pub(crate) struct Criterion {
    pub rho: Rho,
    pub tilt: Option<Tilt>,
}

impl Criterion {
    pub fn is_likelihood(&self) -> bool {
        matches!(self.rho, Rho::Log)
    }

    pub fn is_parallel(&self) -> bool {
        !matches!(self.rho, Rho::Custom { .. })
    }
}

impl Method {
    pub(crate) fn criterion(&self) -> Result<Criterion> {
        let rho = match *self {
            Self::El | Self::CressieRead(-1.0) => Rho::Log,
            Self::Et | Self::Etel | Self::Ethd | Self::CressieRead(0.0) => Rho::Exp,
            Self::Eel | Self::CressieRead(1.0) => Rho::Quadratic,
            Self::Reel => Rho::Clipped,
            Self::Hd | Self::CressieRead(-0.5) => Rho::Hellinger,
            Self::CressieRead(gamma) => {
                require!(gamma.is_finite(), "the Cressie-Read gamma must be finite, not {gamma}");
                Rho::Power(gamma)
            }
            Self::Custom(ref divergence) => custom(divergence)?,
        };
        let tilt = match self {
            Self::Etel => Some(Tilt::Likelihood),
            Self::Ethd => Some(Tilt::Hellinger),
            _ => None,
        };
        Ok(Criterion { rho, tilt })
    }
}

/// Checks a user's `rho` near zero, and probes it far below for negative probabilities.
fn custom(divergence: &Arc<dyn Divergence>) -> Result<Rho> {
    const STEP: f64 = 1e-4;
    let v = [0.0, 0.1 - STEP, 0.1, 0.1 + STEP, -1.5, -10.0, -1e3, -1e6];
    let (mut rho, mut first, mut second) = ([0.0; 8], [0.0; 8], [0.0; 8]);
    divergence.evaluate(&v, &mut rho, &mut first, &mut second)?;
    require!(
        rho[0].is_finite() && (first[0] + 1.0).abs() < 1e-8 && (second[0] + 1.0).abs() < 1e-8,
        "a divergence needs rho'(0) = rho''(0) = -1, not {} and {}; rescale rho and its argument",
        first[0],
        second[0]
    );
    let mismatch = |f: &[f64; 8], slope: f64| {
        ((f[3] - f[1]) / (2.0 * STEP) - slope).abs() > 1e-4 * slope.abs()
    };
    require!(
        !mismatch(&rho, first[2]) && !mismatch(&first, second[2]),
        "the divergence's derivatives do not match its rho at v = 0.1; check their formulas"
    );
    let signed = first[4..].iter().any(|slope| *slope > 0.0);
    Ok(Rho::Custom { divergence: divergence.clone(), at_zero: rho[0], signed })
}

impl fmt::Debug for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::El => "El",
            Self::Et => "Et",
            Self::Eel => "Eel",
            Self::Reel => "Reel",
            Self::Hd => "Hd",
            Self::Etel => "Etel",
            Self::Ethd => "Ethd",
            Self::CressieRead(gamma) => return write!(f, "CressieRead({gamma})"),
            Self::Custom(_) => "Custom",
        })
    }
}
