//! Keeps the parameters of estimated weights within their own confidence region.
//!
//! Far from it one PSU carries all the weight. Its pseudo-values then have a variance as large as
//! their sum, and would accept any hypothesis. A nuisance parameter may be held to a region that
//! nearly always covers it, at no cost in level (Berger and Boos, 1994).

use std::sync::Arc;

use ndarray::{aview1, s};

use crate::{
    distribution::chi2_isf,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, block_diagonal, outer},
    model::{Model, Moments, Shape},
    rows::{Mixed, Sums, Table},
};

/// The chance that the region misses the true parameters.
const MISSED: f64 = 1e-5;
/// A condition that the design fixes, such as a stratum's share, gets this part of a usual variance.
const LEAST_VARIANCE: f64 = 1e-3;

/// A model whose last parameters are folded back at the edge of an ellipsoid around zero. Inside it
/// nothing changes, and a minimum on the edge is a stationary point like any other.
pub(crate) struct Tethered {
    base: Arc<dyn Model>,
    /// The inverse of their covariance.
    precision: Matrix,
    radius: f64,
}

impl Tethered {
    /// `sums` are those at the estimate, where the last `free` moments fix as many parameters.
    pub fn new(base: Arc<dyn Model>, sums: &Sums, free: usize) -> Self {
        let last = s![-(free as isize).., -(free as isize)..];
        let slopes = sums.cross().slice_move(last);
        let spread =
            &sums.gram().slice(last) + &(Matrix::from_diag(&slopes.diag().abs()) * LEAST_VARIANCE);
        let root = Cholesky::new(spread.view(), Cholesky::NOISE).whitener().t().dot(&slopes);
        Self { base, precision: root.t().dot(&root), radius: chi2_isf(MISSED, free).sqrt() }
    }
}

impl Model for Tethered {
    fn shape(&self) -> Shape {
        self.base.shape()
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let (own, last) = theta.split_at(theta.len() - self.precision.nrows());
        let (u, pull) = (Vector::from(last.to_vec()), self.precision.dot(&aview1(last)));
        let r = u.dot(&pull).sqrt();
        if r <= self.radius || !r.is_finite() {
            return self.base.at(theta);
        }
        // The parameters are multiplied by `factor`, a function of `r` with these two derivatives.
        let (sin, cos) = (r - self.radius).sin_cos();
        let factor = (self.radius + sin) / r;
        let first = (cos - factor) / r;
        let second = -(sin + 2.0 * first) / r;
        let normal = pull / r;
        let inner = Matrix::eye(u.len()) * factor + outer(&u, &normal) * first;
        Ok(Box::new(Folded {
            base: self.base.at(&[own, &(&u * factor).to_vec()].concat())?,
            chain: block_diagonal(&Matrix::eye(own.len()), &inner),
            bend: outer(&normal, &normal) * (second - first / r) + &self.precision * (first / r),
            gradient: normal * first,
            u,
        }))
    }

    fn hidden_rows(&self) -> usize {
        self.base.hidden_rows()
    }

    fn is_parallel(&self) -> bool {
        self.base.is_parallel()
    }
}

struct Folded<'a> {
    base: Box<dyn Moments + 'a>,
    /// The derivative of the base's parameters.
    chain: Matrix,
    /// The last parameters as given, and the two derivatives of the factor on them.
    u: Vector,
    gradient: Vector,
    bend: Matrix,
}

impl Moments for Folded<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        self.base.values()
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(Table::from_source(&Mixed::new(&self.base.slopes(lambda)?, Some(&self.chain))))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (jacobian, curvature) = self.base.derivatives(lambda, scores)?;
        let first = self.chain.nrows() - self.u.len();
        let slope = aview1(lambda).dot(&jacobian.slice(s![.., first..]));
        let across = outer(&slope, &self.gradient);
        let mut curvature = self.chain.t().dot(&curvature).dot(&self.chain);
        let mut corner = curvature.slice_mut(s![first.., first..]);
        corner += &(&across + &across.t() + &self.bend * slope.dot(&self.u));
        Ok((jacobian.dot(&self.chain), curvature))
    }
}
