//! Intervals and regions, by finding where the statistic reaches its critical value along a ray.

use super::{Fit, search::Search};
use crate::{
    Confidence, Interval, IntervalKind, Reference, Region, Status,
    error::{Result, require},
    infer::{check_points, ellipse_point},
    linalg::dot,
    rows::threads,
};

impl Fit {
    fn levels(
        &self,
        sets: &[(&[usize], usize)],
        df: usize,
        confidence: &Confidence,
    ) -> Result<Vec<(f64, Reference)>> {
        require!(
            confidence.kind == IntervalKind::Lr,
            "censored samples have likelihood-ratio intervals only"
        );
        confidence.levels(sets.len(), df, || self.references(sets, &confidence.calibration))
    }

    /// How many times `direction` the means can move before the statistic reaches `level`: Newton
    /// steps on its root, whose slope the multipliers give, kept within a bracket.
    fn reach(&self, search: &Search, of: &[usize], direction: &[f64], level: f64) -> Result<f64> {
        if level.is_nan() || self.status() != Status::Converged {
            return Ok(f64::NAN);
        }
        let to_edge = |(k, step): (&usize, &f64)| {
            let edge = self.problem().functionals[*k].range[usize::from(*step > 0.0)];
            ((edge - self.params()[*k]) / step).abs()
        };
        let (mut inside, mut outside) =
            (0.0, of.iter().zip(direction).map(to_edge).fold(f64::INFINITY, f64::min));
        if level == 0.0 || level.is_infinite() && of.len() == 1 {
            return Ok(outside.min(level));
        }
        let point = |t: f64| -> Vec<f64> {
            of.iter().zip(direction).map(|(k, step)| self.params()[*k] + t * step).collect()
        };
        // Where an end is closer to the edge than can be solved for, the bracket pins it down.
        let (mut known, mut start) = (outside, None::<Vec<f64>>);
        // Beside the edge of what two kernels can reach together, solves are slow and may fail.
        let narrowest = if of.len() == 1 { 1e-12 } else { 1e-8 };
        let mut t = level.sqrt().min(0.8 * outside);
        for _ in 0..200 {
            let values = point(t);
            let solution = search.solve(&values, start.as_deref(), &self.control)?;
            let statistic = solution.statistic();
            if statistic < level {
                inside = t;
            } else {
                outside = t;
                known = if statistic.is_nan() { known } else { t };
            }
            let mut proposed = f64::NAN;
            if solution.status == Status::Converged {
                let (root, slope) = (statistic.sqrt(), -dot(&solution.multipliers, direction));
                proposed = t + (level.sqrt() - root) * root / slope;
                if (statistic - level).abs() <= 1e-6 * level.min(1.0) && slope > 0.0 {
                    return Ok(proposed);
                }
                start = Some(solution.masses);
            }
            t = if proposed > inside && proposed < outside {
                proposed
            } else {
                0.5 * (inside + outside)
            };
            if outside - inside <= narrowest * outside || point(t) == values {
                return Ok(if known - inside <= 1e-7 * known || known == outside {
                    t
                } else {
                    f64::NAN
                });
            }
        }
        Ok(f64::NAN)
    }

    /// An interval for each of these kernels by itself: the values that a test does not reject.
    /// It never passes the range of the kernel at the event times.
    pub fn conf_int(&self, of: &[usize], confidence: &Confidence) -> Result<Vec<Interval>> {
        let searches = of.chunks(1).map(|set| self.search(set)).collect::<Result<Vec<_>>>()?;
        let sets: Vec<_> = of.chunks(1).map(|set| (set, 1)).collect();
        let levels = self.levels(&sets, 1, confidence)?;
        let ends = threads::map(&self.control, 2 * of.len(), |index| {
            let (search, set) = (&searches[index / 2], sets[index / 2].0);
            let step = search.covariance_root()[0] * [-1.0, 1.0][index % 2];
            let distance = self.reach(search, set, &[step], levels[index / 2].0)?;
            let [low, high] = self.problem().functionals[set[0]].range;
            Ok((self.params()[set[0]] + step * distance).clamp(low, high))
        })?;
        Ok(Interval::from_ends(&ends, levels))
    }

    /// The joint confidence region of two kernels, as `points` points of its boundary.
    pub fn conf_region(
        &self,
        of: [usize; 2],
        points: usize,
        confidence: &Confidence,
    ) -> Result<Region> {
        check_points(points)?;
        let search = self.search(&of)?;
        require!(
            search.rank() == 2,
            "one of the two kernels determines the other on these data, so they have no region; use conf_int"
        );
        let (critical_value, reference) = self.levels(&[(&of, 2)], 2, confidence)?.remove(0);
        let (shape, center) = (search.covariance_root(), of.map(|k| self.params()[k]));
        let boundary = threads::map(&self.control, points, |index| {
            let direction = ellipse_point(index, points, shape);
            let distance = self.reach(&search, &of, &direction, critical_value)?;
            Ok([0, 1].map(|j| center[j] + distance * direction[j]))
        })?;
        Ok(Region { boundary: boundary.into(), center, critical_value, reference })
    }
}
