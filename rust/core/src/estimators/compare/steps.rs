//! One group's likelihood ratio for its quantile, which is a step function, and sums of them.

use std::sync::OnceLock;

use ndarray::{Array1, Axis};

use super::Comparison;
use crate::{
    Calibration, Method, Options, Quantile,
    error::{Result, require},
    estimators::quantile::{accumulate, quantile},
    linalg::max_abs,
    observe::Weights,
};

/// Values that differ by this share are one: a sum of observed values rounds.
const TIED: f64 = 1e-14;
/// Clusters can make a statistic fall on its way outward, so up to this many points are all tried.
const EXHAUSTIVE: usize = 2_000;
/// The most pairs of values that are formed for a contrast of three or more groups.
const MOST_PAIRS: usize = 30_000_000;

#[derive(Debug)]
pub(super) struct Steps {
    pub estimate: f64,
    /// The distinct values, ascending, and the weight up to and including each.
    values: Vec<f64>,
    below: Vec<f64>,
    pub fit: Quantile,
    /// Unless the statistic is the binomial one: that below each value, at it, and above all.
    known: Option<Vec<OnceLock<f64>>>,
}

/// A statistic, and the value or the sum that it pays for.
#[derive(Clone, Copy)]
struct Offer {
    cost: f64,
    gain: f64,
}

impl Steps {
    pub fn of_groups(
        given: &Comparison,
        q: f64,
        weights: &Weights,
        options: &Options,
    ) -> Result<Vec<Self>> {
        let mut members = vec![Vec::new(); given.count];
        let counted = (0..weights.rows).filter(|row| weights.weight(*row) > 0.0);
        counted.for_each(|row| members[given.labels[row]].push(row));
        let group = |rows: &Vec<usize>| {
            let some = |all: &Array1<f64>| all.select(Axis(0), rows);
            let own = Options {
                method: options.method.clone(),
                weights: options.weights.as_ref().map(some),
                freq_weights: options.freq_weights.as_ref().map(some),
                clusters: options
                    .clusters
                    .as_ref()
                    .map(|all| rows.iter().map(|row| all[*row]).collect()),
                control: options.control.clone(),
                ..Options::default()
            };
            let y: Array1<f64> = rows.iter().map(|row| given.y[*row]).collect();
            let fit = quantile(y.view(), q, &own)?;
            let mut sorted = accumulate(y.view(), &fit.scheme.rows);
            sorted.dedup_by(|next, last| (next.0 == last.0).then(|| last.1 = next.1).is_some());
            let (values, below): (Vec<_>, _) = sorted.into_iter().unzip();
            let is_binomial = fit.scheme.keeps_rows() && matches!(own.method, Method::El);
            let known = (!is_binomial).then(|| vec![OnceLock::new(); 2 * values.len() + 1]);
            Ok(Self { estimate: fit.estimate(), values, below, fit, known })
        };
        let groups = members.iter().map(group).collect::<Result<Vec<_>>>()?;
        for (group, steps) in groups.iter().enumerate() {
            require!(
                steps.values.len() > 1,
                "{} has no spread, so its quantile cannot be tested; compare the means, or leave it out",
                given.name(group)
            );
        }
        Ok(groups)
    }

    /// The statistic at a value that may be out by the rounding of numbers of this `size`.
    pub fn statistic(&self, value: f64, size: f64) -> Result<f64> {
        let slack = TIED * value.abs().max(size);
        let first = self.values.partition_point(|x| *x < value - slack);
        let past = first + self.values[first..].partition_point(|x| *x <= value + slack);
        let Some(known) = &self.known else { return Ok(self.binomial(first, past)) };
        let (cell, tied) = (&known[2 * first + usize::from(past > first)], past > first);
        if let Some(statistic) = cell.get() {
            return Ok(*statistic);
        }
        let value = if tied { self.values[first] } else { value };
        let statistic = self.fit.test(value, &Calibration::ChiSquare)?.statistic;
        Ok(*cell.get_or_init(|| statistic))
    }

    /// The rows from `first` up to `past` tie with the value, and count in the part that fits best.
    fn binomial(&self, first: usize, past: usize) -> f64 {
        let [low, high, total] = [first, past, self.below.len()]
            .map(|count| count.checked_sub(1).map_or(0.0, |last| self.below[last]));
        let expected = self.fit.q * total;
        let below = expected.clamp(low, high);
        if below == 0.0 || below == total {
            return f64::INFINITY;
        }
        let (excess, above) = (below - expected, total - below);
        let statistic =
            below * (excess / expected).ln_1p() + above * (-excess / (total - expected)).ln_1p();
        2.0 * statistic.max(0.0)
    }

    /// The estimate and the observed values beyond it, in the direction in which `weight` times
    /// them grows, up to the first whose statistic passes `cap`.
    fn offers(&self, weight: f64, cap: f64) -> Result<Vec<Offer>> {
        let split = self.values.partition_point(|x| *x < self.estimate);
        let (before, after) = self.values.split_at(split);
        let outward: &mut dyn Iterator<Item = &f64> =
            if weight > 0.0 { &mut after.iter() } else { &mut before.iter().rev() };
        let mut offers = vec![Offer { cost: 0.0, gain: weight * self.estimate }];
        for value in outward {
            let cost = self.statistic(*value, 0.0)?;
            if cost.is_nan() || cost.is_infinite() || cost > cap {
                break;
            }
            offers.push(Offer {
                cost: cost.max(offers[offers.len() - 1].cost),
                gain: weight * value,
            });
        }
        Ok(offers)
    }
}

/// The least sum of the statistics at `start + t direction`, and that `t`. It is reached where some
/// group is at an observed value. A stretch of those is passed over if it could not be lower even
/// with every group at its best within it.
pub(super) fn on_line(groups: &[&Steps], start: &[f64], direction: &[f64]) -> Result<(f64, f64)> {
    let moving = || (0..groups.len()).filter(|j| direction[*j] != 0.0);
    let at = |j: usize, value: f64| (value - start[j]) / direction[j];
    let own: Vec<f64> = moving().map(|j| at(j, groups[j].estimate)).collect();
    let (low, high) = own.iter().fold((own[0], own[0]), |(low, high), t| (t.min(low), t.max(high)));
    let observed = moving().flat_map(|j| groups[j].values.iter().map(move |value| at(j, *value)));
    let mut points: Vec<f64> =
        observed.filter(|t| (low..=high).contains(t)).chain(own.iter().copied()).collect();
    points.sort_by(f64::total_cmp);
    let size = max_abs(start);
    let bound = |from: f64, to: f64| -> Result<f64> {
        let best = |(j, steps): (usize, &&Steps)| {
            let [a, b] = [from, to].map(|t| start[j] + t * direction[j]);
            steps.statistic(steps.estimate.clamp(a.min(b), a.max(b)), size)
        };
        groups.iter().enumerate().map(best).sum()
    };
    let prunes = points.len() > EXHAUSTIVE || groups.iter().all(|steps| steps.known.is_none());
    let (mut best, mut pending) = ((low, f64::INFINITY), vec![(&points[..], bound(low, high)?)]);
    while let Some((stretch, least)) = pending.pop() {
        if least >= best.1 && (prunes || stretch.len() == 1) {
            continue;
        }
        if stretch.len() == 1 {
            best = (stretch[0], least);
            continue;
        }
        let (left, right) = stretch.split_at(stretch.len() / 2);
        let [a, b] = [left, right].map(|half| bound(half[0], half[half.len() - 1]));
        let (a, b) = ((left, a?), (right, b?));
        if (a.1 + b.1).is_nan() {
            return Ok((low, f64::NAN));
        }
        pending.extend(if a.1 < b.1 { [b, a] } else { [a, b] });
    }
    Ok(best)
}

/// For each budget up to `cap`, the most that the weighted sum of the groups' values can be.
fn front(groups: &[(&Steps, f64)], cap: f64) -> Result<Vec<Offer>> {
    let mut front = vec![Offer { cost: 0.0, gain: 0.0 }];
    for (steps, weight) in groups {
        let offers = steps.offers(*weight, cap)?;
        require!(
            front.len() * offers.len() <= MOST_PAIRS,
            "this contrast of three or more quantiles has too many combinations of values to search; use quantreg"
        );
        let join = |a: Offer| {
            offers.iter().map(move |b| Offer { cost: a.cost + b.cost, gain: a.gain + b.gain })
        };
        front = front.into_iter().flat_map(join).filter(|both| both.cost <= cap).collect();
        front.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        front.dedup_by(|next, last| next.gain <= last.gain);
    }
    Ok(front)
}

fn best_within(front: &[Offer], budget: f64) -> f64 {
    front[front.partition_point(|offer| offer.cost <= budget).max(1) - 1].gain
}

/// The most that the weighted sum can be while the statistics sum to at most `level`.
pub(super) fn largest_sum(groups: &[(&Steps, f64)], level: f64) -> Result<f64> {
    let (first, second) = groups.split_at(groups.len() / 2);
    let (first, second) = (front(first, level)?, front(second, level)?);
    let totals = first.iter().map(|offer| offer.gain + best_within(&second, level - offer.cost));
    Ok(totals.fold(f64::NEG_INFINITY, f64::max))
}

/// The same for the weighted sum over another group's value, which counts as 0 once it is below.
pub(super) fn largest_ratio(groups: &[(&Steps, f64)], base: &Steps, level: f64) -> Result<f64> {
    let (sums, mut largest) = (front(groups, level)?, f64::NEG_INFINITY);
    for side in [-1.0, 1.0] {
        for offer in base.offers(side, level)? {
            let (sum, base) = (best_within(&sums, level - offer.cost), side * offer.gain);
            let ratio = if base > 0.0 { sum / base } else { f64::INFINITY.copysign(sum + 0.0) };
            largest = largest.max(ratio);
        }
    }
    Ok(largest)
}

/// The least sum of the statistics where `weights' values = total`.
pub(super) fn on_plane(groups: &[&Steps], weights: &[f64], total: f64) -> Result<f64> {
    let terms = groups.iter().zip(weights).map(|(steps, weight)| weight * steps.estimate);
    let side = (total - terms.clone().sum::<f64>()).signum();
    let needed = side * total - TIED * terms.map(f64::abs).fold(total.abs(), f64::max);
    let signed: Vec<_> =
        groups.iter().zip(weights).map(|(steps, weight)| (*steps, side * weight)).collect();
    let (first, second) = signed.split_at(signed.len() / 2);
    for cap in (1..12).map(|power| 4.0_f64.powi(power)).chain([f64::INFINITY]) {
        let (first, second) = (front(first, cap)?, front(second, cap)?);
        let cost = |offer: &Offer| {
            let enough = second.partition_point(|other| offer.gain + other.gain < needed);
            second.get(enough).map_or(f64::INFINITY, |other| offer.cost + other.cost)
        };
        let least = first.iter().map(cost).fold(f64::INFINITY, f64::min);
        if least <= cap {
            return Ok(least);
        }
    }
    Ok(f64::INFINITY)
}
