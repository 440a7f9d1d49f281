//! The forms of calibrated and balancing weights.

use crate::Method;

/// Under a design, a test could buy any hypothesis by letting one row's weight grow far beyond this.
const MOST_GROWTH: f64 = 3.0;

/// The form of the weights, in a linear function `v` of the columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Reciprocal,
    Exponential,
    Linear,
}

impl Link {
    pub fn method(self) -> Method {
        match self {
            Self::Reciprocal => Method::El,
            Self::Exponential => Method::Et,
            Self::Linear => Method::Eel,
        }
    }

    /// The weight that was `start` at zero, with its first two derivatives in `v`.
    #[inline]
    pub fn at(self, start: f64, v: f64) -> [f64; 3] {
        match self {
            Self::Exponential => [start * v.exp(); 3],
            Self::Linear => [start + v, 1.0, 0.0],
            Self::Reciprocal => {
                let weight = if start * v < 1.0 { start / (1.0 - start * v) } else { f64::NAN };
                [weight, weight * weight, 2.0 * weight.powi(3)]
            }
        }
    }

    /// The same until the weight has grown [`MOST_GROWTH`] times, and from there along its tangent.
    #[inline]
    pub fn tamed(self, start: f64, v: f64) -> [f64; 3] {
        let edge = match self {
            Self::Reciprocal if start * v > 1.0 - MOST_GROWTH.recip() => {
                (1.0 - MOST_GROWTH.recip()) / start
            }
            Self::Exponential if v > MOST_GROWTH.ln() => MOST_GROWTH.ln(),
            _ => return self.at(start, v),
        };
        let [weight, slope, _] = self.at(start, edge);
        [weight + slope * (v - edge), slope, 0.0]
    }
}
