//! Priors, as log densities up to a constant.

use super::Callback;
use crate::{
    Fit,
    error::{Result, require},
    linalg::{Vector, norm},
};

/// The default prior's standard deviation, in standard errors. It shrinks the posterior variance
/// by one part in 10,000.
pub(super) const WIDTH: f64 = 100.0;
/// The step of a central difference, as a share of the distance over which a function varies.
pub(super) const STEP: f64 = 1e-5;

/// A density in standard form, with location 0 and scale 1.
#[derive(Clone)]
#[non_exhaustive]
pub enum Density {
    /// The normal distribution.
    Normal,
    /// Student's t with these degrees of freedom; 1 gives the Cauchy distribution.
    StudentT(f64),
    /// The logistic distribution.
    Logistic,
    /// The double exponential distribution.
    Laplace,
    /// The gamma distribution of this shape; 1 gives the exponential.
    Gamma(f64),
    /// The reciprocal of a gamma variable of this shape.
    InverseGamma(f64),
    /// The exponential of a centred normal variable with this standard deviation.
    LogNormal(f64),
    /// The beta distribution; two shapes of 1 give the uniform.
    Beta(f64, f64),
    /// A function that gives the log density at each of several points.
    Custom(Callback<Vec<f64>>),
}

/// The prior of one parameter: that of `location + scale x`, where `x` has the density.
#[derive(Clone)]
pub struct Marginal {
    density: Density,
    location: f64,
    scale: f64,
    lower: f64,
    upper: f64,
}

impl Marginal {
    /// Checks the numbers, and takes the support from the density.
    pub fn new(density: Density, location: f64, scale: f64) -> Result<Self> {
        use Density::*;
        let (shapes, lower, upper) = match density {
            Normal | Logistic | Laplace | Custom(_) => ([1.0; 2], f64::NEG_INFINITY, f64::INFINITY),
            StudentT(df) => ([df; 2], f64::NEG_INFINITY, f64::INFINITY),
            Gamma(a) | InverseGamma(a) | LogNormal(a) => ([a; 2], location, f64::INFINITY),
            Beta(a, b) => ([a, b], location, location + scale),
        };
        require!(
            location.is_finite()
                && [scale, shapes[0], shapes[1]].iter().all(|x| *x > 0.0 && x.is_finite()),
            "a prior needs a finite location, and a positive, finite scale and shape"
        );
        Ok(Self { density, location, scale, lower, upper })
    }

    /// The same prior, truncated to an interval whose ends may be infinite.
    #[must_use]
    pub fn within(self, lower: f64, upper: f64) -> Self {
        Self { lower: self.lower.max(lower), upper: self.upper.min(upper), ..self }
    }

    /// The log density and its derivative, inside the support.
    fn at(&self, value: f64) -> Result<(f64, f64)> {
        let x = (value - self.location) / self.scale;
        let (log, slope) = match self.density {
            Density::Normal => (-0.5 * x * x, -x),
            Density::StudentT(df) => {
                (-0.5 * (df + 1.0) * (x * x / df).ln_1p(), -(df + 1.0) * x / (df + x * x))
            }
            Density::Logistic => (-x.abs() - 2.0 * (-x.abs()).exp().ln_1p(), -(0.5 * x).tanh()),
            Density::Laplace => (-x.abs(), -x.signum()),
            Density::Gamma(a) => ((a - 1.0) * x.ln() - x, (a - 1.0) / x - 1.0),
            Density::InverseGamma(a) => (-(a + 1.0) * x.ln() - 1.0 / x, (1.0 / x - a - 1.0) / x),
            Density::LogNormal(s) => {
                (-x.ln() - 0.5 * (x.ln() / s).powi(2), -(1.0 + x.ln() / (s * s)) / x)
            }
            Density::Beta(a, b) => (
                (a - 1.0) * x.ln() + (b - 1.0) * (-x).ln_1p(),
                (a - 1.0) / x - (b - 1.0) / (1.0 - x),
            ),
            Density::Custom(ref function) => {
                let room = (value - self.lower).min(self.upper - value) / self.scale;
                let step = STEP * room.min(1.0 + x.abs());
                let logs = function(&[x, x - step, x + step])?;
                require!(logs.len() == 3, "a prior must give one log density for each point");
                (logs[0], difference(logs[0], logs[1], logs[2], step))
            }
        };
        Ok((log, slope / self.scale))
    }
}

/// A central difference, or a one-sided one beside the edge of a function's domain. An inexact
/// gradient costs NUTS some speed, but leaves the distribution of its draws as it is.
fn difference(at: f64, below: f64, above: f64, step: f64) -> f64 {
    let slopes = [0.5 * (above - below) / step, (above - at) / step, (at - below) / step];
    slopes.into_iter().find(|slope| slope.is_finite()).unwrap_or(0.0)
}

/// Adds to `gradient` the differences of a function of the `shown` parameters, whose value there
/// is `at`. A parameter with a step of 0 is left out.
pub(super) fn add_differences(
    function: impl Fn(&[f64]) -> Result<f64>,
    (shown, at): (&[f64], f64),
    steps: &[f64],
    gradient: &mut Vector,
) -> Result<()> {
    let mut point = shown.to_vec();
    for (j, step) in steps.iter().enumerate().filter(|(_, step)| **step > 0.0) {
        let mut moved = |by: f64| {
            point[j] = shown[j] + by;
            function(&point)
        };
        gradient[j] += difference(at, moved(-step)?, moved(*step)?, *step);
        point[j] = shown[j];
    }
    Ok(())
}

/// The prior of all parameters. The default gives each an independent normal distribution,
/// centred on its estimate and 100 standard errors wide: the likelihoods need not vanish far from
/// the data, so a flat prior can leave the posterior improper.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Prior {
    /// Independent priors by position. A parameter without one has the default.
    pub marginals: Vec<Option<Marginal>>,
    /// A log density of the parameters, which takes the place of their defaults.
    pub joint: Option<Callback<f64>>,
    /// Limits that hold whatever the prior, by position. The model's own hold as well, such as 0
    /// below a standard deviation.
    pub bounds: Vec<(f64, f64)>,
}

impl Prior {
    pub(super) fn is_parallel(&self) -> bool {
        let custom = |marginal: &Marginal| matches!(marginal.density, Density::Custom(_));
        self.joint.is_none() && !self.marginals.iter().flatten().any(custom)
    }
}

/// The mean and standard deviation of each parameter's default prior, nuisance ones included.
pub(super) fn defaults(fit: &Fit) -> Vec<(f64, f64)> {
    let (chart, a) = (&fit.origin.chart, fit.position());
    let rows = chart.map.rows().into_iter().zip(&chart.origin);
    rows.map(|(row, origin)| (origin + row.dot(&a), WIDTH * norm(row))).collect()
}

/// A prior with its defaults filled in, over all parameters, nuisance ones included.
pub(super) struct FullPrior<'a> {
    marginals: Vec<Option<Marginal>>,
    joint: Option<&'a Callback<f64>>,
    pub supports: Vec<(f64, f64)>,
}

impl<'a> FullPrior<'a> {
    /// `limits` are the model's own, on its first parameters.
    pub fn new(
        prior: &'a Prior,
        defaults: &[(f64, f64)],
        limits: &[(f64, f64)],
        shown: usize,
    ) -> Result<Self> {
        require!(
            prior.marginals.len() <= shown && prior.bounds.len() <= shown,
            "the prior has more entries than the model's {shown} parameters"
        );
        let (mut marginals, mut supports) = (Vec::new(), Vec::new());
        for (j, &(mean, sd)) in defaults.iter().enumerate() {
            let marginal = match prior.marginals.get(j).cloned().flatten() {
                None if sd > 0.0 && (prior.joint.is_none() || j >= shown) => {
                    Some(Marginal::new(Density::Normal, mean, sd)?)
                }
                given => given,
            };
            let own = marginal.as_ref().map(|marginal| (marginal.lower, marginal.upper));
            let all = [own, prior.bounds.get(j).copied(), limits.get(j).copied()];
            let narrow = |a: (f64, f64), b: (f64, f64)| (a.0.max(b.0), a.1.min(b.1));
            supports
                .push(all.into_iter().flatten().fold((f64::NEG_INFINITY, f64::INFINITY), narrow));
            marginals.push(marginal);
        }
        Ok(Self { marginals, joint: prior.joint.as_ref(), supports })
    }

    /// The log density, with its gradient added to `gradient`; not finite outside the support.
    /// `fixed` parameters are conditioned on. `steps` holds a difference step for each shown one,
    /// or 0 where no derivative is wanted.
    pub fn at(
        &self,
        params: &Vector,
        fixed: &[bool],
        steps: &[f64],
        gradient: &mut Vector,
    ) -> Result<f64> {
        let mut total = 0.0;
        for (j, (&value, &(lower, upper))) in params.iter().zip(&self.supports).enumerate() {
            let on_edge = value == lower || value == upper;
            if !(lower..=upper).contains(&value) || (on_edge && !fixed[j]) {
                return Ok(f64::NEG_INFINITY);
            }
            if let Some(marginal) = self.marginals[j].as_ref().filter(|_| !fixed[j]) {
                let (log, slope) = marginal.at(value)?;
                total += log;
                gradient[j] += slope;
            }
        }
        let Some(joint) = self.joint else { return Ok(total) };
        let shown = &params.to_vec()[..steps.len()];
        let log = joint(shown)?;
        if log.is_finite() {
            add_differences(&**joint, (shown, log), steps, gradient)?;
        }
        Ok(total + log)
    }
}
