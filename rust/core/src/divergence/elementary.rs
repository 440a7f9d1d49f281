//! `exp` and `ln` without branches or calls, so that loops over them vectorise.
//! Both are accurate to a few units in the last place.

const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
const ROUND: f64 = 6_755_399_441_055_744.0;

/// Gives 0 below -708 and infinity above 709.
#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    let shifted = x * std::f64::consts::LOG2_E + ROUND;
    let k = shifted - ROUND;
    let r = (x - k * LN2_HIGH) - k * LN2_LOW;
    // Taylor series to degree 13 on |r| <= ln(2) / 2, in pairs to shorten the dependency chain.
    let r2 = r * r;
    let mut series = 1.0 / 479_001_600.0 + r * (1.0 / 6_227_020_800.0);
    series = series * r2 + (1.0 / 3_628_800.0 + r * (1.0 / 39_916_800.0));
    series = series * r2 + (1.0 / 40_320.0 + r * (1.0 / 362_880.0));
    series = series * r2 + (1.0 / 720.0 + r * (1.0 / 5_040.0));
    series = series * r2 + (1.0 / 24.0 + r * (1.0 / 120.0));
    series = series * r2 + (0.5 + r * (1.0 / 6.0));
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = (1.0 + (r + series * r2)) * power;
    let value = if x < -708.0 { 0.0 } else { value };
    if x > 709.0 { f64::INFINITY } else { value }
}

/// Gives NaN unless `x` is a positive normal number.
#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    const SQRT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    // Split x = 2^k m with m between sqrt(1/2) and sqrt(2).
    let moved = x.to_bits().wrapping_add(1f64.to_bits() - SQRT_HALF);
    let k = f64::from_bits(ROUND.to_bits() | (moved >> 52)) - (ROUND + 1023.0);
    let m = f64::from_bits((moved & ((1 << 52) - 1)) + SQRT_HALF);
    // ln m = 2 atanh(s).
    let s = (m - 1.0) / (m + 1.0);
    let s2 = s * s;
    let s4 = s2 * s2;
    let mut series = 1.0 / 19.0 + s2 * (1.0 / 21.0);
    series = series * s4 + (1.0 / 15.0 + s2 * (1.0 / 17.0));
    series = series * s4 + (1.0 / 11.0 + s2 * (1.0 / 13.0));
    series = series * s4 + (1.0 / 7.0 + s2 * (1.0 / 9.0));
    series = series * s4 + (1.0 / 3.0 + s2 * (1.0 / 5.0));
    let value = k * LN2_HIGH + (2.0 * s + (2.0 * s * s2 * series + k * LN2_LOW));
    if (f64::MIN_POSITIVE..=f64::MAX).contains(&x) { value } else { f64::NAN }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_the_standard_library() {
        for step in -70_000..70_000 {
            let x = f64::from(step) * 0.010_003;
            assert!((exp(x) / x.exp() - 1.0).abs() < 5e-16, "exp({x})");
            let y = x.exp();
            assert!((ln(y) - y.ln()).abs() <= 5e-16 * y.ln().abs(), "ln({y})");
        }
        assert_eq!((exp(0.0), exp(-1e300), exp(1e300), ln(1.0)), (1.0, 0.0, f64::INFINITY, 0.0));
        assert!(exp(f64::NAN).is_nan() && ln(-1.0).is_nan() && ln(0.0).is_nan());
    }
}
