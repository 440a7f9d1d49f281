//! The result of a test.

use std::sync::Arc;

use ndarray::Array1;

use crate::{Fit, Reference, Status, error::Result, observe::Weights};

/// Where a test's probabilities come from.
#[derive(Clone, Debug)]
pub(crate) enum Probabilities {
    Absent,
    /// The rows' scores, the factor that normalises them, and the rows' weights.
    Stored(Arc<Array1<f64>>, f64, Weights),
    /// The probabilities with their log likelihood, where that is not a sum over them.
    Given(Arc<Array1<f64>>, f64),
    /// The constrained fit, which works them out when asked.
    Of(Box<Fit>),
}

/// A likelihood-ratio test.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Test {
    /// The rise of the criterion under the hypothesis: `-2 ln R` for EL. It is infinite if the
    /// hypothesis is infeasible, and NaN if the solve did not converge.
    pub statistic: f64,
    /// The distribution that the statistic is compared with, and its degrees of freedom.
    pub reference: Reference,
    /// How the solve ended.
    pub status: Status,
    /// The steps that it took.
    pub iterations: usize,
    /// How far the optimality conditions are from holding, in scale-free terms.
    pub residual: f64,
    /// The parameters under the hypothesis, if there is a model and they are known.
    pub params: Option<Array1<f64>>,
    /// The multipliers, if converged: `p_i` is proportional to `rho'(lambda' g_i)`.
    pub multipliers: Option<Array1<f64>>,
    /// If a point is infeasible because one moment never changes sign, that moment.
    pub one_sided_moment: Option<usize>,
    /// For a test without a model: the bandwidth that the moments call for, if Andrews' was far less.
    pub advised_bandwidth: Option<f64>,
    pub(crate) probabilities: Probabilities,
}

impl Test {
    /// A test of which only the statistic is known; that says how its solve ended.
    pub(crate) fn bare(statistic: f64, reference: Reference) -> Self {
        let status = match statistic {
            f64::INFINITY => Status::Infeasible,
            _ if statistic.is_nan() => Status::NotConverged,
            _ => Status::Converged,
        };
        let (params, multipliers, probabilities) = (None, None, Probabilities::Absent);
        let residual = if status == Status::Converged { 0.0 } else { f64::NAN };
        Self {
            statistic,
            reference,
            status,
            iterations: 0,
            residual,
            params,
            multipliers,
            one_sided_moment: None,
            advised_bandwidth: None,
            probabilities,
        }
    }

    pub(crate) fn constrained(&self) -> Option<&Fit> {
        if let Probabilities::Of(fit) = &self.probabilities { Some(fit) } else { None }
    }

    /// The p-value under the test's calibration.
    pub fn pvalue(&self) -> f64 {
        self.reference.pvalue(self.statistic)
    }

    /// The probability of each observation under the hypothesis, if converged. They include the
    /// weights; the adjusted calibration adds one for its extra row.
    pub fn probabilities(&self) -> Result<Option<Array1<f64>>> {
        Ok(match &self.probabilities {
            Probabilities::Absent => None,
            Probabilities::Stored(scores, factor, _) => Some(&**scores * *factor),
            Probabilities::Given(probabilities, _) => Some((**probabilities).clone()),
            Probabilities::Of(fit) => fit.probabilities()?,
        })
    }

    /// The weighted sum of the logarithms of the observations' probabilities.
    pub fn log_likelihood(&self) -> Result<f64> {
        let (weights, probabilities) = match (&self.probabilities, self.probabilities()?) {
            (Probabilities::Stored(_, _, weights), Some(probabilities)) => (weights, probabilities),
            (Probabilities::Of(fit), Some(probabilities)) => (&fit.weights, probabilities),
            (Probabilities::Given(_, value), _) => return Ok(*value),
            _ => return Ok(-self.statistic),
        };
        let terms = probabilities.iter().enumerate().filter(|(row, _)| weights.weight(*row) > 0.0);
        Ok(terms.map(|(row, p)| weights.weight(row) * (p / weights.count(row)).ln()).sum())
    }
}
