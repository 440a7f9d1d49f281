//! The coordinates in which a fit is searched, and the way back to the user's parameters.

use ndarray::{ArrayView1, Axis, s};

use super::{Flats, Setup};
use crate::{
    error::{Result, input, require},
    linalg::{Cholesky, Matrix, RowSpace, Vector, norm},
    observe::Scheme,
    rows::Sums,
    solve::Frame,
};

/// Parameters are identified if each has this share of an effect on the moments of its own.
pub(crate) const IDENTIFIED: f64 = 1e-11;

/// Sums of rows that are this small beside the rows themselves have cancelled.
const CANCELLED: f64 = 1e-11;

/// The user's parameters as `origin + map a`. Nuisance parameters follow the `shown` ones.
#[derive(Clone, Debug)]
pub(crate) struct Chart {
    pub origin: Vector,
    pub map: Matrix,
    pub shown: usize,
    /// For each parameter, the size below which movement of it is rounding error.
    pub noise: Vector,
    pub flats: Flats,
}

impl Chart {
    /// Parameters that are their own coordinates.
    pub fn identity(count: usize) -> Self {
        let (origin, noise) = (Vector::zeros(count), Vector::zeros(count));
        Self { origin, map: Matrix::eye(count), shown: count, noise, flats: Flats::default() }
    }

    pub fn params(&self, a: &Vector) -> Vector {
        (&self.origin + &self.map.dot(a)).slice_move(s![..self.shown])
    }

    /// The point with these parameters, nuisance ones included.
    pub fn position(&self, params: &Vector) -> Vector {
        let space = RowSpace::new(self.map.view(), IDENTIFIED);
        space.inverse.dot(&(params - &self.origin).select(Axis(0), &space.independent))
    }
}

/// Whether a combination of the moments that vanishes here stops doing so as the parameters move.
pub(crate) fn is_local(combination: &Vector, sums: &Sums) -> bool {
    let (moved, cancelled) =
        (combination.dot(&sums.cross()), combination.abs().dot(&sums.cross().abs()));
    let sizes = sums.cross().map_axis(Axis(0), norm).mapv(|size| size.max(f64::MIN_POSITIVE));
    norm(&(moved / &sizes)) > 1e-7 * norm(&(cancelled / &sizes))
}

pub(crate) fn degenerate() -> crate::Error {
    input!(
        "a combination of the moments is zero in every row at the estimate, so the likelihood has no smooth maximum; \
         try another start, drop a moment, or check for a perfect fit or a variable with too few distinct values"
    )
}

/// Builds the frame at `center` from the plain sums there, and counts the independent moments.
/// `parts` holds each moment's sum of squares over the rows that make up the observations.
///
/// A moment with no variance, such as that of a category with one row, holds only where it is
/// exactly zero. In a regression or a mean that is a linear constraint, and the axes keep to it.
pub(crate) fn build(
    setup: &Setup,
    center: Vector,
    sums: &Sums,
    parts: ArrayView1<f64>,
    scheme: &Scheme,
) -> Result<(Frame, Chart, usize)> {
    let (gram, jacobian, inflation) = (sums.gram(), sums.cross(), scheme.inflation);
    let count = gram.nrows();
    let rounding = jacobian.abs().dot(&(center.abs() + setup.anchor.abs())) * (8.0 * f64::EPSILON)
        + parts.sqrt() * CANCELLED;
    let noise: Vec<usize> = (0..count).filter(|&j| gram[[j, j]].sqrt() <= rounding[j]).collect();
    require!(
        count == 0 || noise.len() < count || !scheme.is_surveyed(),
        "nothing varies between the PSUs of a stratum, so the design gives no variance; the rows in use may lie in one PSU, or the model may fit each PSU exactly"
    );
    require!(
        count == 0 || noise.len() < count,
        "the model fits the data exactly, so there is no variation to base a test or an interval on"
    );
    let mut factor = Cholesky::default();
    factor.factor(&sums.gram, count, &noise, 1e-13);
    let ignored = factor.skipped();
    let scales =
        jacobian.map_axis(Axis(0), norm).mapv(|size| if size > 0.0 { size.recip() } else { 1.0 });
    let mut vanishing = Matrix::zeros((0, count));
    for &j in &ignored {
        let mut combination = if noise.contains(&j) {
            Vector::zeros(count)
        } else {
            -factor.solve(&gram.row(j).to_owned())
        };
        combination[j] = 1.0;
        if is_local(&combination, sums) {
            if setup.general {
                return Err(degenerate());
            }
            vanishing.push_row(combination.view()).expect("the row has one entry a moment");
        }
    }
    let pinned = vanishing.dot(&jacobian) * &scales;
    let free = RowSpace::new(pinned.view(), 1e-9).null;
    let scaled = &free * &scales.view().insert_axis(Axis(1));
    let space = RowSpace::new(jacobian.dot(&scaled).t().dot(&factor.whitener()).view(), IDENTIFIED);
    require!(
        factor.rank() >= free.ncols(),
        "there are {} independent moments for {} parameters; a model needs at least as many moments as parameters",
        factor.rank(),
        free.ncols()
    );
    if let Some(lost) = (0..free.ncols()).find(|j| !space.independent.contains(j)) {
        return Err(input!(
            "the parameters are not identified: {} moves the moments only as the others do, or not at all; \
             check the instruments and that the moments are smooth, or try another start",
            setup.name(lost)
        ));
    }
    let root = space.inverse.t().dot(&space.span) * inflation.sqrt();
    let axes = scaled.dot(&root);
    let mut map = setup.basis.dot(&axes);
    let noise = if pinned.nrows() > 0 {
        (&setup.basis * &scales).map_axis(Axis(1), norm) * (1e-9 * crate::linalg::max_abs(&root))
    } else {
        map.map_axis(Axis(1), norm) * 1e-13
    };
    for (mut row, noise) in map.rows_mut().into_iter().zip(&noise) {
        if norm(row.view()) <= *noise {
            row.fill(0.0);
        }
    }
    let (origin, flats) =
        (&setup.origin + &setup.basis.dot(&center), Flats::new(setup, jacobian, &vanishing));
    let chart = Chart { origin, map, shown: setup.shown, noise, flats };
    let moments = setup.moments.clone();
    Ok((Frame { center, axes, gram: gram.to_owned(), ignored, moments }, chart, factor.rank()))
}
