//! Roots and minima of functions of one variable that have no derivative to offer.

use crate::error::Result;

/// A point and the function's value there.
pub(super) type Probe = (f64, f64);

/// Where `f` passes zero between `inside`, where it is at most 0, and `outside`, where it is above
/// or infinite: regula falsi with the Illinois rule, and bisection where that is no use. At a jump
/// it is the last point inside; where `f` is NaN, so is the answer.
pub(super) fn crossing(
    mut f: impl FnMut(f64) -> Result<f64>,
    mut inside: Probe,
    mut outside: Probe,
    tolerance: f64,
) -> Result<f64> {
    let (span, mut last_side) = ((outside.0 - inside.0).abs(), None);
    for step in 0..200 {
        let width = outside.0 - inside.0;
        if width.abs() <= 1e-15 * (span + inside.0.abs()) {
            break;
        }
        let share = inside.1 / (inside.1 - outside.1);
        let is_useful = share > 0.0 && share < 1.0 && (step < 12 || step % 2 == 0);
        let x = inside.0 + width * if is_useful { share } else { 0.5 };
        let value = f(x)?;
        if value.is_nan() || value.abs() <= tolerance {
            return Ok(if value.is_nan() { value } else { x });
        }
        let (moved, kept) =
            if value > 0.0 { (&mut outside, &mut inside) } else { (&mut inside, &mut outside) };
        *moved = (x, value);
        if last_side.replace(value > 0.0) == Some(value > 0.0) {
            kept.1 *= 0.5;
        }
    }
    Ok(inside.0)
}

/// The least value seen in so many steps of a golden-section search between two points.
pub(super) fn minimum(
    mut f: impl FnMut(f64) -> Result<f64>,
    (mut low, mut high): (f64, f64),
    steps: usize,
) -> Result<Probe> {
    const SHORT: f64 = 0.381_966_011_250_105_1;
    let first = low + SHORT * (high - low);
    let mut best = (first, f(first)?);
    for _ in 0..steps {
        let further = if high - best.0 > best.0 - low { high } else { low };
        let x = best.0 + SHORT * (further - best.0);
        let mut other = (x, f(x)?);
        if other.1 < best.1 {
            std::mem::swap(&mut other, &mut best);
        }
        if other.0 > best.0 { high = other.0 } else { low = other.0 }
    }
    Ok(best)
}
