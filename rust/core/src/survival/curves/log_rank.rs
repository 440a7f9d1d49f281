//! The log-rank family as a likelihood-ratio test.
//!
//! Each group has a hazard at every pooled event time, and the hypothesis is that its weighted sum
//! of events less their share of all events is zero. That is linear in the hazards, so each has a
//! closed form in the multipliers, whose dual is convex and has one unknown for each group.

use super::risk::Group;
use crate::{
    Control, Reference, Status,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, congruence, norm},
    survival::{covariates::symmetric, root::Root},
};

/// A group adds a degree of freedom if this share of its variance is its own.
const INDEPENDENT: f64 = 1e-10;
/// The equations hold to this many standard errors. The statistic's error is about its square.
const TOLERANCE: f64 = 1e-6;
/// Curvature that is added to the dual's, which vanishes while no hazard can move.
const RIDGE: f64 = 1e-6;
/// A line search ends when the slope has fallen to this share.
const FLAT: f64 = 0.3;
/// The small-sample factor is this power of the ratio of two variances. By simulation, the first
/// power leaves up to 9% of rejections at 5% where groups have 10 rows.
const POWER: f64 = 1.3;

/// One group at one time.
#[derive(Clone, Copy, Default)]
struct Cell {
    at_risk: f64,
    events: f64,
    /// Its share of all who are at risk.
    share: f64,
}

impl Cell {
    /// The hazard under a price on each expected event, and how fast it falls with the price.
    #[inline]
    fn hazard(&self, price: f64) -> (f64, f64) {
        if self.events == 0.0 && price >= -1.0 || self.at_risk == 0.0 {
            return (0.0, 0.0);
        }
        let (seen, sum) = (self.events / self.at_risk, 1.0 + price);
        let root = (sum * sum - 4.0 * price * seen).max(0.0).sqrt();
        let hazard =
            if sum > 0.0 { 2.0 * seen / (sum + root) } else { (sum - root) / (2.0 * price) };
        (hazard.min(1.0), if root > 0.0 { hazard * (1.0 - hazard).max(0.0) / root } else { 0.0 })
    }

    /// The drop in log likelihood at a hazard.
    fn drop(&self, hazard: f64) -> f64 {
        let (expected, survivors) = (self.at_risk * hazard, self.at_risk - self.events);
        let term = |count: f64, excess: f64| {
            if count > 0.0 { -count * (excess / count).ln_1p() } else { 0.0 }
        };
        term(self.events, expected - self.events) + term(survivors, self.events - expected)
    }
}

pub(super) struct LogRank<'a> {
    pub groups: &'a [Group],
    /// The pooled event times.
    pub times: &'a [f64],
    pub rho: f64,
}

/// Adds `sum_g c_g (e_g - shares) (e_g - shares)'` to the lower triangle of a matrix.
#[inline]
fn add_spread(matrix: &mut [f64], cells: &[Cell], c: &[f64]) {
    let total: f64 = c.iter().sum();
    for (a, (row, own)) in matrix.chunks_exact_mut(cells.len()).zip(cells).enumerate() {
        for ((entry, other), c_other) in row[..a].iter_mut().zip(cells).zip(c) {
            *entry += (total * own.share - c[a]) * other.share - own.share * c_other;
        }
        row[a] += c[a] * (1.0 - own.share).powi(2) + (total - c[a]) * own.share.powi(2);
    }
}

impl LogRank<'_> {
    /// Visits each time with its weight, its groups, and the pooled hazard.
    fn each_time(&self, mut visit: impl FnMut(f64, &[Cell], f64)) {
        let mut rests: Vec<_> = self.groups.iter().map(|group| &group.steps[..]).collect();
        let (mut cells, mut survival) = (vec![Cell::default(); rests.len()], 1.0_f64);
        for time in self.times {
            let (mut at_risk, mut events) = (0.0, 0.0);
            for (rest, cell) in rests.iter_mut().zip(&mut cells) {
                while rest.first().is_some_and(|step| step.time < *time) {
                    *rest = &rest[1..];
                }
                *cell = rest.first().map_or(Cell::default(), |step| Cell {
                    at_risk: step.at_risk(),
                    events: f64::from(step.time == *time) * step.events,
                    share: 0.0,
                });
                (at_risk, events) = (at_risk + cell.at_risk, events + cell.events);
            }
            cells.iter_mut().for_each(|cell| cell.share = cell.at_risk / at_risk);
            visit(
                if self.rho == 0.0 { 1.0 } else { survival.powf(self.rho) },
                &cells,
                events / at_risk,
            );
            survival *= 1.0 - events / at_risk;
        }
    }

    /// Visits each time with its weight, its groups, and their prices.
    fn each_price(&self, lambda: &Vector, mut visit: impl FnMut(f64, &[Cell], &[f64])) {
        let (lambda, mut prices) = (lambda.to_vec(), lambda.to_vec());
        self.each_time(|weight, cells, _| {
            let mean: f64 = cells.iter().zip(&lambda).map(|(cell, own)| cell.share * own).sum();
            prices.iter_mut().zip(&lambda).for_each(|(price, own)| *price = weight * (own - mean));
            visit(weight, cells, &prices);
        });
    }

    /// The covariance of the equations if all groups had the pooled hazard; and what is expected of
    /// the one that the likelihood sees, in which each group's own hazard uses up one of its rows.
    fn covariances(&self) -> [Matrix; 2] {
        let size = self.groups.len();
        let (mut lower, mut c) = ([(); 2].map(|()| vec![0.0; size * size]), vec![0.0; size]);
        self.each_time(|weight, cells, hazard| {
            for (lower, used) in lower.iter_mut().zip([0.0, 1.0]) {
                let own = |cell: &Cell| weight * weight * hazard * (cell.at_risk - used).max(0.0);
                c.iter_mut().zip(cells).for_each(|(c, cell)| *c = own(cell));
                add_spread(lower, cells, &c);
            }
        });
        lower.map(|lower| symmetric(&lower, size))
    }

    /// The equations at these multipliers, and how fast they fall with them.
    fn equations(&self, lambda: &Vector) -> (Vector, Matrix) {
        let size = self.groups.len();
        let (mut sums, mut lower) = (vec![0.0; size], vec![0.0; size * size]);
        let mut c = vec![0.0; size];
        self.each_price(lambda, |weight, cells, prices| {
            let mut all = 0.0;
            for (((cell, price), sum), c) in cells.iter().zip(prices).zip(&mut sums).zip(&mut c) {
                let (hazard, rate) = cell.hazard(*price);
                let expected = weight * cell.at_risk * hazard;
                (*sum, all, *c) =
                    (*sum + expected, all + expected, weight * weight * cell.at_risk * rate);
            }
            sums.iter_mut().zip(cells).for_each(|(sum, cell)| *sum -= cell.share * all);
            add_spread(&mut lower, cells, &c);
        });
        (sums.into(), symmetric(&lower, size))
    }

    /// Twice the dual, which is the statistic where the equations hold.
    fn dual(&self, lambda: &Vector) -> f64 {
        let mut sum = 0.0;
        self.each_price(lambda, |_, cells, prices| {
            for (cell, price) in cells.iter().zip(prices) {
                let hazard = cell.hazard(*price).0;
                if hazard > 0.0 {
                    sum += cell.drop(hazard) + price * cell.at_risk * hazard;
                }
            }
        });
        2.0 * sum
    }

    /// The statistic, its small-sample distribution, and how the solve ended.
    pub fn test(&self, control: &Control) -> Result<(f64, Reference, Status)> {
        let [pooled, seen] = self.covariances();
        let axes = Cholesky::new(pooled.view(), INDEPENDENT).whitener();
        let df = axes.ncols();
        let scale = (df as f64 / congruence(seen.view(), &axes).diag().sum()).powf(POWER);
        let reference = Reference::chi_square(df).scaled(if df > 0 { scale.min(1e9) } else { 1.0 });
        let at = |y: &Vector| {
            let (sums, rates) = self.equations(&axes.dot(y));
            (sums.dot(&axes), congruence(rates.view(), &axes) + Matrix::eye(df) * RIDGE)
        };
        let mut y = Vector::zeros(df);
        let (mut sums, mut rates) = at(&y);
        let tolerance = TOLERANCE * norm(&sums).max(1.0);
        for _ in 0..control.max_iterations {
            control.poll()?;
            if norm(&sums) <= tolerance {
                return Ok((self.dual(&axes.dot(&y)).max(0.0), reference, Status::Converged));
            }
            let step = Cholesky::new(rates.view(), 0.0).solve(&sums);
            let slope = step.dot(&sums);
            let search = Root { bracket: [0.0, f64::INFINITY], ..Root::near(1.0, 1.0, FLAT) };
            let length = search.find(|length| {
                (sums, rates) = at(&(&y + &(&step * length)));
                -step.dot(&sums) / slope
            });
            y.scaled_add(length, &step);
        }
        Ok((f64::NAN, reference, Status::NotConverged))
    }
}
