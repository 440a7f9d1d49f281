//! How much each observation moves the estimate, on the scale of the likelihood.

use ndarray::Array1;

use crate::{
    Fit, Hypothesis,
    error::Result,
    linalg::{self, Matrix, Vector, all_finite},
    rows::{Order, threads},
    solve::{Aim, search},
};

impl Fit {
    /// For each observation, the statistic on all the data at the estimate made without it. A row
    /// with a count loses one of them. It is NaN where the estimate cannot be made without it.
    pub fn influence(&self) -> Result<Array1<f64>> {
        self.check_feasible()?;
        self.check_rows()?;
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
        let exact = self.restriction.rows.is_empty() && frame.ignored.is_empty();
        let root = problem.theta(&self.position()).to_vec();

        let roots = if exact {
            problem.sample.model.deletions(&root, &problem.sample, &removed)?
        } else {
            None
        };
        let closed = roots.and_then(|roots| {
            Some((roots, linalg::solve(frame.axes.view(), Matrix::eye(root.len()).view())?))
        });
        let without = |row: usize| -> Result<Option<Vector>> {
            if let Some((roots, inverse)) = &closed {
                return Ok(Some(inverse.dot(&(&roots.view().row(row) - &frame.center)))
                    .filter(|a| all_finite(a)));
            }
            let mut left: Vec<f64> = (0..weights.rows).map(|row| weights.weight(row)).collect();
            left[row] -= removed[row];
            Ok(self.minimum_of(&self.reweighted(left)?, &self.restriction)?.a)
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
                Ok(inner) => problem.value(&*moments, &inner.solution(), inner.value())?,
                Err(_) => search::at_point(problem, a, &start)?.value,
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
