//! Survival beyond one time (Thomas and Grunkemeier, 1975).

use super::{
    path::{Path, Reading},
    product::Product,
    risk::{Point, last},
};

/// The product of `1 - h` over a group's first points. The position is the multiplier in
/// `h = d / (r + lambda)`, until that reaches the number at risk at a spare point; from there on
/// the spare point takes the rest.
pub(super) struct Level<'a> {
    points: &'a [Point],
    product: Product<'a>,
    /// The number of points. Changing it costs no more than the points passed.
    pub len: usize,
}

impl<'a> Level<'a> {
    pub fn new(points: &'a [Point], len: usize) -> Self {
        Self { points, product: Product::new(points), len }
    }

    pub fn last(&self) -> &'a Point {
        last(&self.points[..self.len])
    }
}

impl Path for Level<'_> {
    fn read(&mut self, position: f64) -> Reading {
        let last = self.last();
        let free = last.pole.min(last.floor) == 0.0;
        if position == 0.0 || position < 0.0 && free {
            let value = if position == 0.0 { last.survival() } else { 0.0 };
            return Reading { value, statistic: 0.0, slope: 0.0 };
        }
        let lambda = position.max(-last.floor);
        if lambda <= -last.pole {
            return Reading::BEYOND;
        }
        let (gain, drop) = self.product.tilted(self.len, lambda);
        let rest = lambda - position;
        let spare = if rest > 0.0 { rest / last.floor } else { 0.0 };
        let value = (last.product * (gain - spare).exp()).min(1.0);
        Reading { value, statistic: 2.0 * (drop + rest), slope: 2.0 * lambda / value }
    }

    fn unit(&self) -> f64 {
        let unit = self.last().variance.sqrt().recip();
        if unit.is_normal() { unit } else { 1.0 }
    }
}
