//! One-sided tests and intervals, from the signed root of the statistic.

use super::{Confidence, Interval, Test, Verbs};
use crate::{
    Calibration, Hypothesis, Quantity, Reference,
    distribution::check_alpha,
    error::{Result, require},
};

/// The side on which a quantity lies if its hypothesis is false.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alternative {
    /// Below the value tested.
    Less,
    /// Above it.
    Greater,
}

impl Alternative {
    fn sign(self) -> f64 {
        if self == Self::Greater { 1.0 } else { -1.0 }
    }
}

/// A test of one equation against one side.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OneSidedTest {
    /// The statistic and the fit under the hypothesis. Its own p-value is not the one-sided one.
    pub test: Test,
    /// The root of the statistic, negative if the estimate is below the value tested.
    pub signed_root: f64,
    /// The one-sided p-value.
    pub pvalue: f64,
}

impl OneSidedTest {
    /// The value above which a statistic whose root is on the alternative's side rejects.
    pub fn critical_value(&self, alpha: f64) -> Result<f64> {
        critical_value(&self.test.reference, alpha)
    }
}

fn critical_value(reference: &Reference, alpha: f64) -> Result<f64> {
    check_alpha(alpha)?;
    require!(
        alpha < 0.5,
        "a one-sided alpha must be below 0.5, not {alpha}; use 0.05 for 95% confidence"
    );
    // Draws hold the statistic with the sign of its side, and so have one tail already.
    reference.critical_value(if reference.is_drawn() { alpha } else { 2.0 * alpha })
}

/// The bootstrap's distribution of the statistic, signed to be positive on the alternative's side.
fn signed(
    fit: &dyn Verbs,
    quantity: &Quantity,
    alternative: Alternative,
    calibration: &Calibration,
) -> Result<Option<Reference>> {
    let Calibration::Bootstrap(draws) = calibration else { return Ok(None) };
    let statistics = fit.signed_draws(quantity, draws)?;
    Ok(Some(Reference::drawn(
        1,
        statistics.into_iter().map(|each| each * alternative.sign()).collect(),
    )))
}

/// Tests one equation against one side. The p-value is half the two-sided one if the estimate is on
/// that side, and otherwise 1 less that half; the bootstrap compares signed roots.
pub fn test_one_sided(
    fit: &dyn Verbs,
    hypothesis: &Hypothesis,
    alternative: Alternative,
    calibration: &Calibration,
) -> Result<OneSidedTest> {
    hypothesis.check()?;
    require!(
        hypothesis.values.len() == 1,
        "a one-sided test is of one equation, but this hypothesis has {}; test them one at a time",
        hypothesis.values.len()
    );
    let quantity = &hypothesis.quantities[0];
    let drawn = signed(fit, quantity, alternative, calibration)?;
    let mut test =
        fit.test(hypothesis, if drawn.is_some() { &Calibration::ChiSquare } else { calibration })?;
    let signed_root =
        test.statistic.sqrt().copysign(fit.value_of(quantity)? - hypothesis.values[0]);
    let towards = test.statistic.copysign(signed_root * alternative.sign());
    let pvalue = match drawn.filter(|_| test.reference.lack().is_none()) {
        Some(drawn) => {
            test.reference = drawn;
            test.reference.pvalue(towards)
        }
        None if towards > 0.0 => 0.5 * test.pvalue(),
        None => 1.0 - 0.5 * test.pvalue(),
    };
    Ok(OneSidedTest { test, signed_root, pvalue })
}

/// The values that a one-sided test does not reject: against [`Alternative::Greater`], all above
/// the lower end of the interval at twice `alpha`.
pub fn conf_int_one_sided(
    fit: &dyn Verbs,
    of: &[Quantity],
    alternative: Alternative,
    confidence: &Confidence,
) -> Result<Vec<Interval>> {
    critical_value(&Reference::chi_square(1), confidence.alpha)?;
    let resamples = matches!(confidence.calibration, Calibration::Bootstrap(_))
        && confidence.critical_value.is_none();
    let mut found = if resamples {
        let own = |quantity: &Quantity| {
            let reference = signed(fit, quantity, alternative, &confidence.calibration)?
                .unwrap_or(Reference::chi_square(1));
            let level = critical_value(&reference, confidence.alpha)?;
            let given = Confidence {
                critical_value: Some(level.max(f64::MIN_POSITIVE)),
                ..confidence.clone()
            };
            let found = fit.conf_int(std::slice::from_ref(quantity), &given)?.remove(0);
            Ok(if found.reference.lack().is_some() {
                found
            } else {
                Interval { reference, ..found }
            })
        };
        of.iter().map(own).collect::<Result<_>>()?
    } else {
        fit.conf_int(of, &Confidence { alpha: 2.0 * confidence.alpha, ..confidence.clone() })?
    };
    for interval in found.iter_mut().filter(|interval| interval.reference.lack().is_none()) {
        match alternative {
            Alternative::Less => interval.lower = f64::NEG_INFINITY,
            Alternative::Greater => interval.upper = f64::INFINITY,
        }
    }
    Ok(found)
}
