//! Survival and the statistic as functions of one multiplier, without a sweep for each value.
//!
//! With the hazards `d / (r + lambda)`, the logarithm of survival has the derivative
//! `sum 1 / (r - d + lambda) - 1 / (r + lambda)`, and the drop in log likelihood has `lambda` times
//! that. Points whose poles are far from a centre share one power series about it, which can take
//! in a further point at any time; only the few that are near are summed one by one.

use super::risk::Point;

/// A point is far if its pole is this many radii from the centre.
const FAR: f64 = 3.0;
/// Terms that take the series to 3^-28, or about 4e-14.
const TERMS: usize = 28;
/// A point's terms end once they have fallen to this share of its first.
const NEGLIGIBLE: f64 = 1e-14;
/// A new series leaves room for the numbers at risk to fall by this factor.
const ROOM: f64 = 4.0;

/// The sums over the first points of a group.
pub(super) struct Product<'a> {
    points: &'a [Point],
    /// How many of them the sums hold.
    len: usize,
    centre: f64,
    radius: f64,
    /// The far points' [`Point::tilted`] at the centre.
    base: (f64, f64),
    /// The sums of `(radius / (r - d + centre))^m - (radius / (r + centre))^m`, from `m = 1`.
    series: [f64; TERMS],
    near: Vec<&'a Point>,
    /// The terms summed one by one since the series was made. Once they have cost as much as a new
    /// series would, it is made.
    spent: usize,
}

impl<'a> Product<'a> {
    pub fn new(points: &'a [Point]) -> Self {
        Self::about(points, 0.0, 0.0)
    }

    fn about(points: &'a [Point], centre: f64, radius: f64) -> Self {
        let (base, series) = ((0.0, 0.0), [0.0; TERMS]);
        Self { points, len: 0, centre, radius, base, series, near: Vec::new(), spent: 0 }
    }

    /// Empty sums that suit the first `len` points near `lambda`: about the root of their number
    /// lie within `ROOM` times the distance at which they would be near.
    fn suiting(points: &'a [Point], len: usize, lambda: f64) -> Self {
        let events = points[..len].iter().filter(|point| !point.is_spare());
        let mut survivors: Vec<f64> = events.map(|point| point.survivors).collect();
        let rank = survivors.len().isqrt();
        if rank >= survivors.len() {
            return Self::about(points, lambda, f64::MIN_POSITIVE);
        }
        let pole = *survivors.select_nth_unstable_by(rank, f64::total_cmp).1;
        let radius = |centre: f64| ((pole + centre) / (FAR * ROOM)).max(f64::MIN_POSITIVE);
        // About zero, no logarithm is needed.
        let centre = if lambda.abs() <= 0.5 * radius(0.0) { 0.0 } else { lambda };
        Self::about(points, centre, radius(centre))
    }

    /// Adds a point, or with a `sign` of -1 takes away the last that was added.
    #[inline]
    fn count(&mut self, point: &'a Point, sign: f64) {
        if point.is_spare() {
            return;
        }
        let distance = point.survivors + self.centre;
        if distance < FAR * self.radius {
            return if sign > 0.0 {
                self.near.push(point)
            } else {
                self.near.truncate(self.near.len() - 1)
            };
        }
        if self.centre != 0.0 {
            let (gain, drop) = point.tilted(self.centre);
            self.base = (self.base.0 + sign * gain, self.base.1 + sign * drop);
        }
        // a^m - b^m by a recursion that subtracts nothing.
        let (a, further) = (self.radius / distance, 1.0 / (distance + point.events));
        let (b, first) = (self.radius * further, a * point.events * further);
        let (mut term, mut added) = (sign * first, sign * first);
        for sum in &mut self.series {
            *sum += term;
            added *= b;
            term = a * term + added;
            if term.abs() < NEGLIGIBLE * first {
                break;
            }
        }
    }

    fn seek(&mut self, len: usize) {
        let (points, held) = (self.points, self.len);
        points[held.min(len)..len].iter().for_each(|point| self.count(point, 1.0));
        points[held.min(len)..held].iter().rev().for_each(|point| self.count(point, -1.0));
        self.len = len;
    }

    /// The sums of [`Point::tilted`] over the first `len` points, for a `lambda` above their poles.
    pub fn tilted(&mut self, len: usize, lambda: f64) -> (f64, f64) {
        let within = (lambda - self.centre).abs() < self.radius;
        if within {
            self.seek(len);
        }
        if !within || self.spent + self.near.len() > len {
            *self = Self::suiting(self.points, len, lambda);
            self.seek(len);
        }
        self.spent += self.near.len();
        let x = (lambda - self.centre) / self.radius;
        let (mut gain, mut moment) = (0.0, 0.0);
        for (m, sum) in self.series.iter().enumerate().rev() {
            gain = sum * RECIPROCALS[m] - x * gain;
            moment = sum * RECIPROCALS[m + 1] - x * moment;
        }
        let drop = self.centre * x * gain + self.radius * x * x * moment;
        let far = (self.base.0 + x * gain, self.base.1 + drop);
        let near = self.near.iter().map(|point| point.tilted(lambda));
        near.fold(far, |sum, term| (sum.0 + term.0, sum.1 + term.1))
    }
}

/// 1, 1/2, 1/3 and so on.
const RECIPROCALS: [f64; TERMS + 1] = {
    let (mut all, mut m) = ([0.0; TERMS + 1], 0);
    while m <= TERMS {
        all[m] = 1.0 / (m + 1) as f64;
        m += 1;
    }
    all
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_equals_the_plain_sums_wherever_it_is_moved() {
        let point = |j: u32| Point {
            events: f64::from(j % 3),
            survivors: f64::from(9_000 - 3 * j).min(f64::from(40 + 50 * j)),
            ..Point::START
        };
        let points: Vec<Point> = (0..2_990).map(point).collect();
        let mut product = Product::new(&points);
        for (len, lambda) in
            [(5, 2.0), (900, 3.0), (2_000, 3.5), (1_500, -39.0), (2_990, 7e3), (40, 6.9e3)]
        {
            let terms = points[..len].iter().map(|point| point.tilted(lambda));
            let plain = terms.fold((0.0, 0.0), |sum, term| (sum.0 + term.0, sum.1 + term.1));
            let found = product.tilted(len, lambda);
            assert!(
                (found.0 / plain.0 - 1.0).abs() < 1e-11 && (found.1 / plain.1 - 1.0).abs() < 1e-10
            );
        }
    }
}
