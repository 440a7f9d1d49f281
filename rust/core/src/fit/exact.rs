//! Hypotheses solved straight from the data, where the working coordinates lose their digits.

use std::sync::Arc;

use ndarray::{Array1, Axis};

use super::{Fit, Hypothesis};
use crate::{
    Status,
    error::Result,
    linalg::{Matrix, Vector, all_finite},
    rows::Borrowed,
    solve::{Exact, Inner, Solution, point},
};

impl Fit {
    /// The coefficients of a linear hypothesis, one equation a row.
    fn coefficients(&self, hypothesis: &Hypothesis) -> Result<Option<Matrix>> {
        let mut lhs = Matrix::zeros((0, self.origin.chart.shown));
        for quantity in &hypothesis.quantities {
            let Some(row) = quantity.homogeneous(&self.origin.chart)? else { return Ok(None) };
            lhs.push_row(row.view()).expect("there is a coefficient for each parameter");
        }
        Ok(Some(lhs))
    }

    /// The recipe's exact moments for a hypothesis on an unrestricted fit of its own rows.
    fn exact_rows(&self, hypothesis: &Hypothesis) -> Result<Option<(Matrix, Matrix)>> {
        let origin = &self.origin;
        let plain = self.restriction.rows.is_empty()
            && self.weights.rows == origin.recipe.rows()
            && origin.scheme.keeps_rows()
            && origin.options.reweighting.is_none()
            && origin.options.drop_moments.is_empty();
        let Some(lhs) = self.coefficients(hypothesis)?.filter(|_| plain) else { return Ok(None) };
        let rows = origin.recipe.exact_rows(&lhs, &Vector::from(hypothesis.values.clone()));
        Ok(rows.filter(|g| all_finite(g)).map(|g| (g, lhs)))
    }

    /// A parameter that the hypothesis puts beyond every row.
    pub(crate) fn out_of_range(&self, hypothesis: &Hypothesis) -> Result<Option<usize>> {
        let Some((g, _)) = self.exact_rows(hypothesis)? else { return Ok(None) };
        let mut columns = hypothesis.quantities.iter().zip(g.columns());
        Ok(columns.find_map(|(quantity, g)| {
            quantity.as_param().filter(|_| g.iter().any(|x| *x > 0.0) != g.iter().any(|x| *x < 0.0))
        }))
    }

    /// The solution from the exact moments, if there are any, in place of a doubtful one.
    pub(super) fn exactly(
        &self,
        hypothesis: &Hypothesis,
        rough: &Solution,
    ) -> Result<Option<Solution>> {
        let (problem, chart) = (&self.problem, &self.origin.chart);
        let Some((g, lhs)) = self.exact_rows(hypothesis)? else { return Ok(None) };
        let (source, mut scores) = (Borrowed(g.view()), vec![0.0; g.nrows()]);
        let rows = point::Rows {
            g: &source,
            weights: self.weights.values.as_deref(),
            total: self.weights.total,
        };
        let (criterion, inner) = (&problem.criterion, &mut Inner::default());
        let Some(solved) =
            point::solve(rows, criterion, &problem.control, inner, None, Some(&mut scores))?
        else {
            return Ok(None);
        };
        // Tilted criteria gain from the moments of free means, so this solve is theirs only at a point.
        let whole = solved.rank >= self.dimension() || criterion.tilt.is_none();
        let failed = |status| {
            Some(Solution { a: rough.a.clone(), ..Solution::failed(status, solved.iterations) })
        };
        match (solved.status, rough.status) {
            (Status::Converged, _) if whole => {}
            (Status::Infeasible, _) => return Ok(failed(Status::Infeasible)),
            (_, Status::Converged) if !whole => return Ok(None),
            _ => return Ok(failed(Status::NotConverged)),
        }
        let (scores, eye) = (Array1::from(scores), Matrix::eye(chart.shown));
        let Some(x) = self.origin.recipe.exact_rows(&eye, &Vector::zeros(chart.shown)) else {
            return Ok(None);
        };
        let mut params = (x * (&scores / solved.mass).insert_axis(Axis(1))).sum_axis(Axis(0));
        for (quantity, value) in hypothesis.quantities.iter().zip(&hypothesis.values) {
            quantity.as_param().into_iter().for_each(|index| params[index] = *value);
        }
        let multipliers = Vector::from(solved.lambda).dot(&lhs);
        Ok(Some(Solution {
            value: solved.value,
            a: Some(chart.position(&params)),
            lambda: Some(problem.frame.moments.backward.dot(&multipliers)),
            point: rough.point.clone(),
            residual: solved.residual,
            exact: Some(Arc::new(Exact { params, scores })),
            ..Solution::failed(Status::Converged, solved.iterations)
        }))
    }
}
