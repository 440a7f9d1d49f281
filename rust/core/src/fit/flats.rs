//! Groups of rows with no spread, and the quantities that rest on them.
//!
//! The residual of a category with one row is zero whatever its noise, and so is that of the one
//! treated cluster. The data then show no variance where there is some, and any test that involves
//! the group would be certain of something that they cannot tell.

use ndarray::{ArrayView2, Axis, concatenate, s};

use super::Setup;
use crate::linalg::{Matrix, RowSpace, Vector, norm, solve};

/// A quantity rests on a group if this share of it lies along the group's direction.
const INVOLVED: f64 = 1e-6;

/// The directions in which the parameters move only such groups.
#[derive(Clone, Debug, Default)]
pub(crate) struct Flats {
    /// From parameters with equal effects on the moments to the user's.
    basis: Matrix,
    /// Orthonormal directions of those.
    span: Matrix,
    /// The parameters that are the means of constant columns.
    constants: Vec<usize>,
}

impl Flats {
    /// The rows of `combinations` are those of the moments that vanish in every observation.
    pub fn new(setup: &Setup, jacobian: ArrayView2<f64>, combinations: &Matrix) -> Self {
        let alone = |combination: &Vector| combination.iter().filter(|x| **x != 0.0).count() == 1;
        let dependent = setup.moments.dependent.iter().filter(|_| !setup.general);
        let constants = dependent.filter(|each| alone(&each.1)).map(|each| each.0).collect();
        if combinations.is_empty() {
            return Self { constants, ..Self::default() };
        }
        // Without instruments a combination of the moments is one of the parameters too.
        let (scales, directions) = match &setup.first_stage {
            None if jacobian.is_square() => {
                let sizes = jacobian.diag().abs().sqrt();
                (sizes.recip(), combinations * &sizes)
            }
            root => {
                let half =
                    root.as_ref().map_or(jacobian.to_owned(), |root| root.t().dot(&jacobian));
                let scales = half.map_axis(Axis(0), norm).recip();
                let (half, pinned) = (half * &scales, combinations.dot(&jacobian) * &scales);
                let found = solve(half.t().dot(&half).view(), pinned.t());
                (scales, found.map_or(pinned, Matrix::reversed_axes))
            }
        };
        let span = RowSpace::new(directions.view(), INVOLVED).span;
        Self { basis: &setup.basis * &scales, span, constants }
    }

    /// Whether a quantity with this gradient in the first parameters rests on a group.
    pub fn carry(&self, gradient: &Vector) -> bool {
        !self.span.is_empty() && {
            let own = gradient.dot(&self.basis.slice(s![..gradient.len(), ..]));
            norm(&own.dot(&self.span)) > INVOLVED * norm(&own)
        }
    }

    /// The directions as columns over the first `shown` parameters, with rounding error removed.
    pub fn directions(&self, shown: usize) -> Matrix {
        let constants = Matrix::eye(shown).select(Axis(1), &self.constants);
        if self.span.is_empty() {
            return constants;
        }
        let mut found = self.basis.slice(s![..shown, ..]).dot(&self.span);
        for (mut row, whole) in found.rows_mut().into_iter().zip(self.basis.rows()) {
            row.mapv_inplace(|x| if x.abs() > 1e-3 * INVOLVED * norm(whole) { x } else { 0.0 });
        }
        concatenate![Axis(1), constants, found]
    }
}
