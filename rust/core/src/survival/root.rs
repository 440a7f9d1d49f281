//! The root of a rising function that may jump, level off or be infinite.

/// A search that gets this many units from its start without a change of sign has no root.
const ENDLESS: f64 = 1e30;
/// Until the sign changes, each step may be this many times as long as the one before.
const GROWTH: f64 = 8.0;
/// A bracket is closed when it is this narrow, as a share of its ends' size.
const CLOSED: f64 = 4.0 * f64::EPSILON;
/// A jump at zero is pinned down to this share of a unit.
const AT_ZERO: f64 = 1e-18;
/// Enough to grow to `ENDLESS`, and to halve from there to `AT_ZERO` at every second step.
const MOST_STEPS: usize = 400;

/// Where and how closely to look.
#[derive(Clone, Copy, Debug)]
pub(super) struct Root {
    pub start: f64,
    /// About how far the argument must move for the function to rise by 1.
    pub unit: f64,
    /// The root is known to lie strictly between these.
    pub bracket: [f64; 2],
    /// A value this near to zero is a root.
    pub tolerance: f64,
}

impl Root {
    pub fn near(start: f64, unit: f64, tolerance: f64) -> Self {
        Self { start, unit, bracket: [f64::NEG_INFINITY, f64::INFINITY], tolerance }
    }

    /// A search strictly between 0 and 1.
    pub fn share(tolerance: f64) -> Self {
        Self { start: 0.5, unit: 0.25, bracket: [0.0, 1.0], tolerance }
    }

    /// Whether an answer of `find` says that the function never reaches zero.
    pub fn is_endless(&self, found: f64) -> bool {
        (found - self.start).abs() >= ENDLESS * self.unit
    }

    /// Secant steps, with a bisection after any that fails to halve the value. The answer is the
    /// last argument that `rising` was called with, so whatever it left behind belongs to it.
    pub fn find(&self, mut rising: impl FnMut(f64) -> f64) -> f64 {
        let [mut low, mut high] = self.bracket;
        let (mut x, mut y) = (self.start, rising(self.start));
        let (mut step, mut halved) = (-y.clamp(-1e6, 1e6) * self.unit, true);
        if y.is_infinite() {
            step = -y.signum() * self.unit;
        }
        for _ in 0..MOST_STEPS {
            *(if y < 0.0 { &mut low } else { &mut high }) = x;
            let closed = high - low <= CLOSED * x.abs() + AT_ZERO * self.unit;
            if y.is_nan() || y.abs() <= self.tolerance || closed || self.is_endless(x) {
                break;
            }
            let mut next = x + step.abs().max(CLOSED * x.abs()).copysign(step);
            if (high - low).is_finite() && !(halved && low < next && next < high) {
                next = 0.5 * (low + high);
            }
            let (run, value) = (next - x, rising(next));
            let (secant, longest) = (-value * run / (value - y), GROWTH * run.abs().max(self.unit));
            halved = value.abs() <= 0.5 * y.abs() || !halved;
            let useful = secant * value < 0.0 && secant.abs() < longest;
            step = if useful { secant } else { longest.copysign(-value) };
            (x, y) = (next, value);
        }
        if y.is_nan() { f64::NAN } else { x }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_roots_jumps_and_their_absence() {
        let search = Root::near(0.0, 1.0, 1e-13);
        assert!((search.find(|x| x.exp() - 1e4) - 1e4_f64.ln()).abs() < 1e-12);
        assert!(
            (search.find(|x| if x < -7.5 { f64::NEG_INFINITY } else { 1.0 }) + 7.5).abs() < 1e-12
        );
        assert!(search.is_endless(search.find(|_| -1.0)));
    }
}
