//! What the solvers ask of a model.

use std::{any::Any, sync::Arc};

use crate::{
    error::{Result, require},
    linalg::{Matrix, Vector},
    rows::{Order, Pass, Source, Sums, Table, matrix_pass, threads},
};

/// The most moments in one problem. Work grows with its square and memory with it.
const MOST_MOMENTS: usize = 2_000;

pub(crate) fn check_width(columns: usize) -> Result<()> {
    require!(
        columns <= MOST_MOMENTS,
        "{columns} columns or moments are more than the limit of {MOST_MOMENTS}; is the matrix transposed?"
    );
    Ok(())
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub rows: usize,
    pub moments: usize,
    pub params: usize,
}

/// Rows of moments that depend on parameters.
pub(crate) trait Model: Any + Send + Sync {
    fn shape(&self) -> Shape;

    /// The rows at one parameter value. Where the model is undefined they hold NaN.
    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>>;

    /// Whether several threads may evaluate the model at once.
    fn is_parallel(&self) -> bool {
        true
    }

    /// Whether the moments are known to be linear in the parameters.
    fn is_linear(&self) -> bool {
        false
    }

    /// The rows of data that [`Self::at`] visits, if its own are sums of those.
    fn hidden_rows(&self) -> usize {
        0
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        None
    }

    /// A parameter in which the moments are seen to jump at `theta`.
    fn jumps_in(&self, _theta: &[f64]) -> Result<Option<usize>> {
        Ok(None)
    }

    /// If the moments are linear and as many as the parameters: given their root, the full sums
    /// there and the total weight, the root after
    /// `removed` of each row's weight is taken away in turn, one row of the table for each.
    fn deletions(
        &self,
        _root: &[f64],
        _plain: &Sums,
        _total: f64,
        _removed: &[f64],
    ) -> Result<Option<Table>> {
        Ok(None)
    }
}

impl dyn Model {
    /// This model, if it is of that kind.
    pub fn as_kind<M: Model>(&self) -> Option<&M> {
        (self as &dyn Any).downcast_ref()
    }
}

/// A model's rows at one parameter value. The solvers use `pass` alone; the other methods let one
/// model be built on another, and give `pass` a default.
pub(crate) trait Moments: Sync {
    /// The rows `g_i`.
    fn values(&self) -> Result<Arc<Table>>;

    /// The rows `G_i' lambda`.
    fn slopes(&self, lambda: &[f64]) -> Result<Table>;

    /// The sums of `s_i G_i` and of `s_i` times the Hessian of `lambda' g_i`.
    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)>;

    /// Fills `sums`, and `scores` with each row's unnormalised probability.
    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        let g = self.values()?;
        if pass.order != Order::Full {
            return matrix_pass(&*g, None, pass, sums, scores);
        }
        let mut own = vec![0.0; if scores.is_some() { 0 } else { g.rows() }];
        let scores = scores.unwrap_or(&mut own);
        matrix_pass(&*g, Some(&self.slopes(pass.lambda)?), pass, sums, Some(scores))?;
        if sums.value.is_finite() {
            sums.add_derivatives(self.derivatives(pass.lambda, scores)?);
        }
        Ok(())
    }
}

/// The cheaper passes of a model on many rows.
pub(crate) trait Shortcuts {
    /// For each pair of parameters and multipliers: the value, mass, `moment` and `slope`, and
    /// whether every row's `v` is mild. All come from one sweep, and have the range of all the points.
    fn gradients(&self, points: &[(Vector, Vector)], pass: &Pass) -> Result<Vec<(Sums, bool)>>;

    /// The model of some of the rows, if they are at hand and do not bear on one another.
    fn select(&self, _rows: &[usize]) -> Option<Arc<dyn Model>> {
        None
    }

    /// How far each row stands out: the squared size of its whitened moments, now or if its
    /// residual were that of the `typical` rows.
    fn prominence(
        &self,
        _theta: &[f64],
        _whitener: &Matrix,
        _typical: &[usize],
        _pass: &Pass,
    ) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }
}

/// A row's `v` is mild within this of zero: its curvature is then much as at the estimate.
pub(super) const MILD: f64 = 0.5;

/// [`Shortcuts::gradients`] for a model whose points cannot share a sweep.
pub(crate) fn gradients_apart(
    points: &[(Vector, Vector)],
    pass: &Pass,
    sums: impl Fn(&[f64], &Pass) -> Result<Sums> + Sync,
) -> Result<Vec<(Sums, bool)>> {
    threads::map_quietly(pass.control, points.len(), true, |index| {
        let (theta, lambda) = (points[index].0.to_vec(), points[index].1.to_vec());
        let sums = sums(&theta, &Pass { lambda: &lambda, order: Order::Gradient, ..*pass })?;
        let mild = sums.is_finite() && sums.highest.max(-sums.lowest) <= MILD;
        Ok((sums, mild))
    })
}
