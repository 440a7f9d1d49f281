//! Well-conditioned coordinates for a set of columns, found from Gram matrices alone.

use ndarray::Axis;

use crate::{
    Control,
    divergence::Rho,
    error::{Result, input},
    linalg::{Cholesky, Matrix, Vector, all_finite, block_diagonal},
    rows::{Mixed, Order, Pass, Source, Sums, matrix_pass},
};

/// A column is dependent when what is new in it is this small beside the terms that cancelled.
const DEPENDENT: f64 = 1e-12;
/// One Gram matrix resolves a column only if this share of its square is new.
const RESOLVED: f64 = 1e-10;
/// Columns whose Gram matrix has no pivot below this are used as they are.
const CONDITIONED: f64 = 1e-4;
/// An exact factor, 2^400, that brings squares back from overflow or underflow.
const RESCALE: f64 = f64::from_bits((1023 + 400) << 52);

/// Working columns are `original * forward`, and `original = working * backward`.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    pub forward: Matrix,
    pub backward: Matrix,
    /// Each original column that depends on earlier ones, with a combination that vanishes.
    pub dependent: Vec<(usize, Vector)>,
    /// The norm of each original column.
    pub norms: Vector,
    /// Whether the working columns are the original ones.
    pub unchanged: bool,
}

impl Basis {
    pub fn identity(width: usize) -> Self {
        let (forward, backward) = (Matrix::eye(width), Matrix::eye(width));
        Self {
            forward,
            backward,
            dependent: Vec::new(),
            norms: Vector::ones(width),
            unchanged: true,
        }
    }

    /// The matrix to apply to the rows, if any is needed.
    pub fn mix(&self) -> Option<&Matrix> {
        (!self.unchanged).then_some(&self.forward)
    }

    /// Whether columns with this Gram matrix are fit to be used as they are.
    pub fn is_sound(diagonal: impl IntoIterator<Item = f64>, factor: &Cholesky) -> bool {
        let mut count = 0;
        let moderate = diagonal
            .into_iter()
            .inspect(|_| count += 1)
            .all(|square| (1e-60..1e60).contains(&square));
        moderate && factor.rank() == count && factor.smallest_pivot() >= CONDITIONED
    }

    /// Repeated Cholesky QR. `gram` gives the Gram matrix of the columns after a mix.
    /// `None` means that the columns are not finite.
    pub fn find(
        width: usize,
        mut gram: impl FnMut(Option<&Matrix>) -> Result<Matrix>,
    ) -> Result<Option<Self>> {
        let mut basis = Self::identity(width);
        let mut current = gram(None)?;
        basis.norms = current.diag().sqrt();
        if Self::is_sound(current.diag().iter().copied(), &Cholesky::new(current.view(), RESOLVED))
        {
            return Ok(Some(basis));
        }
        basis.unchanged = false;
        for _ in 0..2 {
            let scales = current.diag().mapv(|square| match square {
                ..1e-200 => RESCALE,
                1e-200..1e200 => 1.0,
                _ => 1.0 / RESCALE,
            });
            if scales.iter().any(|scale| *scale != 1.0) {
                basis.forward *= &scales;
                basis.backward /= &scales;
                current = gram(Some(&basis.forward))?;
            }
        }
        if !all_finite(&current) {
            return Ok(None);
        }
        basis.norms = current.diag().sqrt() * basis.backward.diag();
        let mut origins: Vec<usize> = (0..width).collect();
        for _ in 0..8 {
            if basis.orthogonalise(&current, &mut origins) {
                break;
            }
            current = gram(Some(&basis.forward))?;
        }
        basis.dependent.sort_by_key(|column| column.0);
        Ok(Some(basis))
    }

    /// One round of Gram-Schmidt in column order. Returns whether every column was resolved.
    fn orthogonalise(&mut self, gram: &Matrix, origins: &mut Vec<usize>) -> bool {
        let size = gram.nrows();
        // Column j of `step` combines the current columns; `undo` is its inverse.
        let (mut step, mut undo) = (Matrix::zeros((size, size)), Matrix::zeros((size, size)));
        let (mut resolved, mut kept) = (Vec::<usize>::new(), Vec::new());
        for j in 0..size {
            let square = gram[[j, j]];
            let cancelled = self.forward.column(j).abs().dot(&self.norms);
            if square.sqrt() <= DEPENDENT * cancelled {
                self.dependent.push((origins[j], self.forward.column(j).to_owned()));
                continue;
            }
            let mut column = Vector::zeros(size);
            column[j] = 1.0;
            let mut new = square;
            for &i in &resolved {
                let overlap = step.column(i).dot(&gram.row(j));
                column.scaled_add(-overlap, &step.column(i));
                undo[[i, j]] = overlap;
                new -= overlap * overlap;
            }
            if new > RESOLVED * square {
                resolved.push(j);
            }
            undo[[j, j]] = new.max(RESOLVED * square).sqrt();
            step.column_mut(j).assign(&(column / undo[[j, j]]));
            kept.push(j);
        }
        self.forward = self.forward.dot(&step.select(Axis(1), &kept));
        self.backward = undo.select(Axis(0), &kept).dot(&self.backward);
        *origins = kept.iter().map(|&j| origins[j]).collect();
        resolved.len() == kept.len()
    }

    /// The original columns that matter in a combination of them.
    pub fn involved(&self, combination: &Vector, share: f64) -> Vec<usize> {
        let sizes = combination.abs() * &self.norms;
        let floor = share * sizes.fold(0.0, |largest: f64, size| largest.max(*size));
        (0..sizes.len()).filter(|&j| sizes[j] > floor).collect()
    }

    /// This basis with another for further columns. Which columns were dependent is forgotten.
    pub fn beside(&self, other: &Self) -> Self {
        Self {
            forward: block_diagonal(&self.forward, &other.forward),
            backward: block_diagonal(&self.backward, &other.backward),
            dependent: Vec::new(),
            norms: self.norms.iter().chain(&other.norms).copied().collect(),
            unchanged: self.unchanged && other.unchanged,
        }
    }

    /// This basis followed by another that starts from its working columns.
    pub fn then(&self, next: &Self) -> Self {
        let (forward, backward) =
            (self.forward.dot(&next.forward), next.backward.dot(&self.backward));
        Self { forward, backward, unchanged: self.unchanged && next.unchanged, ..self.clone() }
    }
}

/// The sums of `g` and `g g'` for a matrix.
pub(crate) fn plain_sums(
    g: &dyn Source,
    weights: Option<&[f64]>,
    control: &Control,
) -> Result<Sums> {
    let (zeros, mut sums) = (vec![0.0; g.width()], Sums::default());
    matrix_pass(
        g,
        None,
        &Pass::new(&zeros, &Rho::Quadratic, Order::Hessian, weights, control),
        &mut sums,
        None,
    )?;
    Ok(sums)
}

/// Well-conditioned coordinates for the columns of a matrix; `None` if they are not finite.
pub(crate) fn find_basis(
    g: &dyn Source,
    weights: Option<&[f64]>,
    control: &Control,
) -> Result<Option<Basis>> {
    Basis::find(g.width(), |mix| {
        Ok(plain_sums(&Mixed::new(g, mix), weights, control)?.gram().to_owned())
    })
}

/// As [`find_basis`], for moments that must be finite.
pub(crate) fn basis_of(
    g: &dyn Source,
    weights: Option<&[f64]>,
    control: &Control,
) -> Result<Basis> {
    find_basis(g, weights, control)?.ok_or_else(|| input!("the moments are not finite"))
}
