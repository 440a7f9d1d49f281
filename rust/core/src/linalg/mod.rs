//! Small dense linear algebra: nothing here has the size of the data.

mod cholesky;

pub(crate) use cholesky::Cholesky;
use faer::{Mat, MatRef, Side, linalg::solvers::Solve};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};

pub(crate) type Vector = Array1<f64>;
pub(crate) type Matrix = Array2<f64>;

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn max_abs<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().fold(0.0, |largest, x| x.abs().max(largest))
}

pub(crate) fn all_finite<'a>(values: impl IntoIterator<Item = &'a f64>) -> bool {
    values.into_iter().all(|x| x.is_finite())
}

/// The Euclidean norm, safe from overflow and underflow.
pub(crate) fn norm<'a>(values: impl Into<ArrayView1<'a, f64>>) -> f64 {
    let values = values.into();
    let squares = values.dot(&values);
    if squares.is_nan() || (1e-280..1e280).contains(&squares) {
        return squares.sqrt();
    }
    let scale = max_abs(values);
    if scale == 0.0 || scale.is_infinite() {
        return scale;
    }
    scale * values.iter().map(|x| (x / scale).powi(2)).sum::<f64>().sqrt()
}

/// `basis' matrix basis`.
pub(crate) fn congruence(matrix: ArrayView2<f64>, basis: &Matrix) -> Matrix {
    basis.t().dot(&matrix.dot(basis))
}

pub(crate) fn outer(a: &Vector, b: &Vector) -> Matrix {
    Matrix::from_shape_fn((a.len(), b.len()), |(i, j)| a[i] * b[j])
}

pub(crate) fn block_diagonal(a: &Matrix, b: &Matrix) -> Matrix {
    let mut both = Matrix::zeros((a.nrows() + b.nrows(), a.ncols() + b.ncols()));
    both.slice_mut(s![..a.nrows(), ..a.ncols()]).assign(a);
    both.slice_mut(s![a.nrows().., a.ncols()..]).assign(b);
    both
}

fn to_faer(matrix: ArrayView2<f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]])
}

fn from_faer(matrix: MatRef<f64>) -> Matrix {
    Matrix::from_shape_fn(matrix.shape(), |(i, j)| matrix[(i, j)])
}

/// Ascending eigenvalues of a symmetric matrix, with the eigenvectors as columns.
pub(crate) fn eigen(matrix: &Matrix) -> Option<(Vector, Matrix)> {
    if !all_finite(matrix) {
        return None;
    }
    if matrix.nrows() <= 1 {
        return Some((matrix.diag().to_owned(), Matrix::eye(matrix.nrows())));
    }
    let parts = to_faer(matrix.view()).self_adjoint_eigen(Side::Lower).ok()?;
    Some((parts.S().column_vector().iter().copied().collect(), from_faer(parts.U())))
}

/// The thin singular value decomposition `(u, descending values, v)`.
pub(crate) fn svd(matrix: &Matrix) -> Option<(Matrix, Vector, Matrix)> {
    if matrix.is_empty() || !all_finite(matrix) {
        return None;
    }
    let parts = to_faer(matrix.view()).thin_svd().ok()?;
    let values = parts.S().column_vector().iter().copied().collect();
    Some((from_faer(parts.U()), values, from_faer(parts.V())))
}

/// Solves a square system; `None` if it is singular.
pub(crate) fn solve(matrix: ArrayView2<f64>, right: ArrayView2<f64>) -> Option<Matrix> {
    if !all_finite(matrix) {
        return None;
    }
    let solution = from_faer(to_faer(matrix).partial_piv_lu().solve(to_faer(right)).as_ref());
    all_finite(&solution).then_some(solution)
}

/// A set of row vectors split into the directions that they span and those that they do not.
#[derive(Clone, Debug)]
pub(crate) struct RowSpace {
    /// The rows, in order, that do not depend on earlier ones.
    pub independent: Vec<usize>,
    /// Maps values of the independent rows to the shortest vector that gives them.
    pub inverse: Matrix,
    /// Orthonormal columns that span the rows.
    pub span: Matrix,
    /// Orthonormal columns to which every row is orthogonal.
    pub null: Matrix,
}

impl RowSpace {
    /// Householder QR in row order. A row is dependent when less than `tolerance` of it is new.
    pub fn new(rows: ArrayView2<f64>, tolerance: f64) -> Self {
        let width = rows.ncols();
        // The rows of `basis` stay orthonormal; the first `rank` span the rows seen so far.
        let mut basis = Matrix::eye(width);
        let mut inverse = Matrix::zeros((rows.nrows().min(width), width));
        let mut independent = Vec::new();
        for (index, row) in rows.rows().into_iter().enumerate() {
            let rank = independent.len();
            let size = norm(row);
            let mut mirror = basis.slice(s![rank.., ..]).dot(&row) / size;
            let new = norm(&mirror);
            if new.is_nan() || new <= tolerance {
                continue;
            }
            let diagonal = -new.copysign(mirror[0]);
            mirror[0] -= diagonal;
            let along = mirror.dot(&basis.slice(s![rank.., ..])) * (2.0 / mirror.dot(&mirror));
            for (offset, weight) in mirror.iter().enumerate() {
                basis.row_mut(rank + offset).scaled_add(-weight, &along);
            }
            let column = &basis.row(rank) / (diagonal * size);
            for mut earlier in inverse.rows_mut().into_iter().take(rank) {
                let overlap = earlier.dot(&row);
                earlier.scaled_add(-overlap, &column);
            }
            inverse.row_mut(rank).assign(&column);
            independent.push(index);
        }
        let rank = independent.len();
        Self {
            independent,
            inverse: inverse.slice_move(s![..rank, ..]).reversed_axes(),
            span: basis.slice(s![..rank, ..]).t().to_owned(),
            null: basis.slice_move(s![rank.., ..]).reversed_axes(),
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, array};

    use super::*;

    #[test]
    fn row_space_skips_dependent_rows_and_inverts_the_rest() {
        let rows =
            array![[1.0, 2.0, 0.0, 1.0], [2.0, 4.0, 0.0, 2.0], [0.0, 1e-9, 3e-9, 0.0], [0.0; 4]];
        let space = RowSpace::new(rows.view(), 1e-10);
        assert_eq!(space.independent, [0, 2]);
        assert!(max_abs(&rows.dot(&space.null)) < 1e-15);
        let product = rows.select(Axis(0), &[0, 2]).dot(&space.inverse) - Matrix::eye(2);
        assert!(max_abs(&product) < 1e-6);
        assert!(max_abs(&(space.null.t().dot(&space.null) - Matrix::eye(2))) < 1e-15);
    }
}
