//! Tails and quantiles of the reference distributions.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use statrs::function::{beta::checked_beta_reg, erf::erfc_inv, gamma::checked_gamma_ur};

use crate::error::{Result, require};

pub(crate) fn check_alpha(alpha: f64) -> Result<()> {
    require!(
        alpha > 0.0 && alpha < 1.0,
        "alpha must lie strictly between 0 and 1, not {alpha}; use 0.05 for 95% confidence"
    );
    Ok(())
}

pub(crate) fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

pub(crate) fn normal_pdf(x: f64) -> f64 {
    (-0.5 * x * x).exp() / (2.0 * PI).sqrt()
}

/// The point with probability `tail` above it.
pub(crate) fn normal_isf(tail: f64) -> f64 {
    let rough = erfc_inv(2.0 * tail) / FRAC_1_SQRT_2;
    let correction = (normal_cdf(-rough) - tail) / normal_pdf(rough);
    if correction.is_finite() { rough + correction } else { rough }
}

/// The tail at the edges of the support, where the special functions are not defined.
fn edge_tail(x: f64, df: usize) -> Option<f64> {
    if x.is_nan() {
        Some(f64::NAN)
    } else if x == f64::INFINITY {
        Some(0.0)
    } else {
        (x <= 0.0 || df == 0).then_some(1.0)
    }
}

pub(crate) fn chi2_sf(x: f64, df: usize) -> f64 {
    edge_tail(x, df).unwrap_or_else(|| match df {
        1 => libm::erfc((0.5 * x).sqrt()),
        2 => (-0.5 * x).exp(),
        _ => checked_gamma_ur(0.5 * df as f64, 0.5 * x).unwrap_or(1.0),
    })
}

pub(crate) fn chi2_isf(tail: f64, df: usize) -> f64 {
    match df {
        0 => 0.0,
        1 => normal_isf(0.5 * tail).powi(2),
        2 => -2.0 * tail.ln(),
        _ => invert_tail(tail, df as f64, |x| chi2_sf(x, df)),
    }
}

/// Beyond this the beta function loses more digits than Bartlett's transformation to a chi-square,
/// whose error falls with the square of the degrees of freedom.
const HUGE_DF: f64 = 3e5;

pub(crate) fn f_sf(x: f64, df: usize, residual_df: f64) -> f64 {
    edge_tail(x, df).unwrap_or_else(|| {
        if residual_df > HUGE_DF {
            let multiplier = residual_df + 0.5 * (df as f64 - 2.0);
            return chi2_sf(multiplier * (df as f64 * x / residual_df).ln_1p(), df);
        }
        let at = residual_df / (residual_df + df as f64 * x);
        checked_beta_reg(0.5 * residual_df, 0.5 * df as f64, at).unwrap_or(f64::NAN)
    })
}

pub(crate) fn f_isf(tail: f64, df: usize, residual_df: f64) -> f64 {
    if df == 0 { 0.0 } else { invert_tail(tail, 1.0, |x| f_sf(x, df, residual_df)) }
}

/// Bisects a decreasing tail on the positive axis to the last bit.
fn invert_tail(tail: f64, guess: f64, sf: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (0.0, guess);
    while sf(high) > tail {
        (low, high) = (high, 2.0 * high);
    }
    loop {
        let middle = 0.5 * (low + high);
        if middle <= low || middle >= high {
            return high;
        }
        if sf(middle) > tail { low = middle } else { high = middle }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_degrees_match_the_closed_form_far_into_the_tail() {
        for x in [0.1_f64, 5.0, 80.0, 1200.0] {
            let exact = (-x / 2.0).exp() * (1.0 + x / 2.0);
            assert!((chi2_sf(x, 4) / exact - 1.0).abs() < 1e-11);
            let exact = (1.0 + 2.0 * x / 30.0).powf(-15.0);
            assert!((f_sf(x, 2, 30.0) / exact - 1.0).abs() < 1e-11);
        }
    }

    #[test]
    fn quantiles_invert_tails() {
        for tail in [0.9, 0.05, 1e-12, 1e-200] {
            for df in [1, 2, 3, 40] {
                assert!((chi2_sf(chi2_isf(tail, df), df) / tail - 1.0).abs() < 1e-10);
                assert!((f_sf(f_isf(tail, df, 17.0), df, 17.0) / tail - 1.0).abs() < 1e-10);
            }
        }
    }
}
