//! How much each observation moves the estimate, on the scale of the likelihood.

use ndarray::{Array1, Axis};

use crate::{
    Fit, Hypothesis,
    error::{Result, require},
    linalg::{RowSpace, Vector, all_finite, norm, svd},
    rows::{Order, threads},
    solve::{Aim, Problem, search},
};

/// The roundings in an estimate made without a row. Where the row's partner is then fitted exactly,
/// the estimate is on the hull's edge.
const ROUNDINGS: f64 = 1e5;

impl Fit {
    /// The root of another sample's moments by plain Newton steps, which can end where a moment is
    /// zero in every row. `None` if there is none, or no single one.
    fn root_of(problem: &Problem, mut a: Vector) -> Result<Option<Vector>> {
        let frame = &problem.frame;
        let whitener = frame.whitener();
        for _ in 0..30 {
            let sums = problem.sample.plain(&problem.theta(&a), Order::Full, &problem.control)?;
            let slopes = whitener.t().dot(&sums.cross()).dot(&frame.axes);
            let Some((left, values, right)) =
                svd(&slopes).filter(|parts| parts.1.iter().all(|size| *size > 1e-7))
            else {
                break;
            };
            let step = right.dot(&(sums.moment().dot(&whitener).dot(&left) / values));
            a -= &step;
            if norm(&step) <= 1e-9 {
                return Ok(Some(a));
            }
        }
        Ok(None)
    }

    /// For each observation, the statistic on all the data at the estimate made without it. A row
    /// with a count loses one of them. It is NaN where the estimate cannot be made without it.
    pub fn influence(&self) -> Result<Array1<f64>> {
        self.check_feasible()?;
        self.check_rows()?;
        require!(
            !self.origin.scheme.is_surveyed(),
            "influence is not available under a design, whose observations are pseudo-values; fit again with subset= to leave out a PSU"
        );
        let (problem, weights) = (&self.problem, &self.weights);
        let Some(point) = self.point() else {
            return Ok(Array1::from_elem(
                weights.rows,
                if self.freedom() == 0 { 0.0 } else { f64::NAN },
            ));
        };
        let removed: Vec<f64> = (0..weights.rows)
            .map(|row| weights.weight(row) / weights.count(row).max(1.0))
            .collect();
        let frame = &problem.frame;
        let exact = self.restriction.rows.is_empty() && problem.rank == self.dimension();
        let root = problem.theta(&self.position());
        let (plain, root) =
            (problem.sample.plain(&root, Order::Full, &problem.control)?, root.to_vec());
        let roots =
            exact.then(|| problem.sample.model.deletions(&root, &plain, weights.total, &removed));
        let (roots, space) =
            (roots.transpose()?.flatten(), RowSpace::new(frame.axes.view(), 1e-11));
        let without = |row: usize| -> Result<Option<Vector>> {
            if let Some(roots) = &roots {
                let moved =
                    (&roots.view().row(row) - &frame.center).select(Axis(0), &space.independent);
                return Ok(Some(space.inverse.dot(&moved)).filter(|a| all_finite(a)));
            }
            let mut left: Vec<f64> = (0..weights.rows).map(|row| weights.weight(row)).collect();
            left[row] -= removed[row];
            let problem = self.reweighted(left)?;
            let found = self.minimum_of(&problem, &self.restriction)?.a;
            // A search stops just short of a root at which some moment vanishes.
            let start = exact.then(|| found.clone().unwrap_or_else(|| self.position()));
            Ok(start.map(|a| Self::root_of(&problem, a)).transpose()?.flatten().or(found))
        };
        let displacement = |row: usize| {
            let Some(a) = without(row)? else { return Ok(f64::NAN) };
            let chart = &self.origin.chart;
            if chart.shown < chart.origin.len() {
                return Ok(self
                    .plain_test(&Hypothesis::point(&chart.params(&a).to_vec()))?
                    .statistic);
            }
            let (start, moments) = (point.multipliers_at(&a), problem.moments(&a)?);
            // Only the value is wanted, and its error is far below the last Newton decrement.
            let aim = Aim { slack: 1e-7 * (&a - &point.a).pow2().sum(), ..Aim::EXACT };
            let value = match problem.inner(&*moments, &start, aim, Order::Gradient)? {
                Ok(inner) if !problem.is_faint(inner.sums.lowest) => {
                    problem.value(&*moments, &inner.solution(), inner.value())?
                }
                _ => {
                    self.clear_of_edge(search::at_point(problem, a, &problem.zeros())?, ROUNDINGS)?
                        .value
                }
            };
            Ok(if value < self.solution.value { 0.0 } else { value - self.solution.value })
        };
        let run = |part: usize| {
            (16 * part..weights.rows.min(16 * (part + 1)))
                .map(displacement)
                .collect::<Result<Vec<_>>>()
        };
        Ok(threads::map(&problem.control, weights.rows.div_ceil(16), run)?.concat().into())
    }
}
