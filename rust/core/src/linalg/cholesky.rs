//! A pivoted Cholesky factorisation that reuses its storage.
//!
//! The inner solver factorises a tiny matrix at every step, millions of times in a bootstrap,
//! and needs the rank in scale-free terms; a general library's set-up would cost more than the work.

use ndarray::ArrayView2;

use super::{Matrix, Vector, dot};

/// Factor of a positive semidefinite matrix over its independent rows and columns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cholesky {
    size: usize,
    /// Row `i` holds the factor's entries for original index `i`, one for each pivot.
    lower: Vec<f64>,
    /// The original index of each pivot, and the reciprocal of the factor's diagonal there.
    pivots: Vec<(usize, f64)>,
    /// For each index, the unexplained part of the diagonal and the reciprocal of the whole.
    left: Vec<(f64, f64)>,
    smallest: f64,
}

impl Cholesky {
    /// A pivot below this share of its diagonal entry is rounding noise.
    pub const NOISE: f64 = 2e-14;

    pub fn new(matrix: ArrayView2<f64>, tolerance: f64) -> Self {
        let mut factor = Self::default();
        let flat = matrix.as_standard_layout();
        factor.factor(flat.as_slice().unwrap_or_default(), matrix.nrows(), &[], tolerance);
        factor
    }

    /// The factor of a positive definite matrix, or `None` for any other.
    pub fn definite(matrix: ArrayView2<f64>) -> Option<Self> {
        Some(Self::new(matrix, Self::NOISE)).filter(|factor| factor.rank() == matrix.nrows())
    }

    /// Factorises a row-major symmetric matrix, leaving out the `ignored` indices.
    #[inline]
    pub fn factor(&mut self, matrix: &[f64], size: usize, ignored: &[usize], tolerance: f64) {
        self.size = size;
        self.lower.resize(size * size, 0.0);
        self.pivots.clear();
        self.left.clear();
        self.left.extend((0..size).map(|i| {
            let diagonal = matrix[i * size + i];
            (diagonal, if diagonal > 0.0 { 1.0 / diagonal } else { 0.0 })
        }));
        for &i in ignored {
            self.left[i].1 = 0.0;
        }
        self.smallest = 1.0;
        for rank in 0..size {
            let (mut best, mut share) = (size, tolerance);
            for (i, (left, scale)) in self.left.iter().enumerate() {
                // The margin keeps the natural order among near ties, whatever the rounding.
                if left * scale > share * (1.0 + 1e-9) {
                    (best, share) = (i, left * scale);
                }
            }
            if best == size {
                break;
            }
            let reciprocal = 1.0 / self.left[best].0.sqrt();
            self.left[best].1 = 0.0;
            self.pivots.push((best, reciprocal));
            self.smallest = share;
            for i in 0..size {
                if self.left[i].1 > 0.0 {
                    let known =
                        dot(&self.lower[i * size..][..rank], &self.lower[best * size..][..rank]);
                    let entry = (matrix[best * size + i] - known) * reciprocal;
                    self.lower[i * size + rank] = entry;
                    self.left[i].0 -= entry * entry;
                }
            }
        }
    }

    pub fn rank(&self) -> usize {
        self.pivots.len()
    }

    /// The last pivot as a share of its diagonal entry: about the reciprocal condition number.
    pub fn smallest_pivot(&self) -> f64 {
        self.smallest
    }

    /// The indices that were left out, as dependent or ignored.
    pub fn skipped(&self) -> Vec<usize> {
        (0..self.size).filter(|i| self.pivots.iter().all(|pivot| pivot.0 != *i)).collect()
    }

    /// Writes `L^-1 right` to the first `rank` entries of `half`.
    #[inline]
    fn forward(&self, right: impl Fn(usize) -> f64, half: &mut [f64]) {
        for (rank, &(i, reciprocal)) in self.pivots.iter().enumerate() {
            half[rank] = (right(i) - dot(&self.lower[i * self.size..][..rank], half)) * reciprocal;
        }
    }

    /// Writes `L'^-1 half` to `out`, with zeros at skipped indices; `half` is used up.
    #[inline]
    fn backward(&self, half: &mut [f64], out: &mut [f64]) {
        out.fill(0.0);
        for (rank, &(i, reciprocal)) in self.pivots.iter().enumerate().rev() {
            let value = half[rank] * reciprocal;
            out[i] = value;
            for (entry, factor) in half[..rank].iter_mut().zip(&self.lower[i * self.size..]) {
                *entry -= factor * value;
            }
        }
    }

    /// Solves `matrix out = right` and returns `right' out`, which is never negative.
    #[inline]
    pub fn solve_into(&self, right: &[f64], work: &mut [f64], out: &mut [f64]) -> f64 {
        let half = &mut work[..self.rank()];
        self.forward(|i| right[i], half);
        let form = dot(half, half);
        self.backward(half, out);
        form
    }

    pub fn solve(&self, right: &Vector) -> Vector {
        let (mut half, mut out) = (vec![0.0; self.rank()], vec![0.0; self.size]);
        self.forward(|i| right[i], &mut half);
        self.backward(&mut half, &mut out);
        out.into()
    }

    /// `W`, of one column for each pivot, such that `W' matrix W` is the identity.
    pub fn whitener(&self) -> Matrix {
        let mut columns = Matrix::zeros((self.rank(), self.size));
        let mut half = vec![0.0; self.rank()];
        for (j, mut column) in columns.rows_mut().into_iter().enumerate() {
            half.fill(0.0);
            half[j] = 1.0;
            self.backward(&mut half, column.as_slice_mut().unwrap_or_default());
        }
        columns.reversed_axes()
    }
}
