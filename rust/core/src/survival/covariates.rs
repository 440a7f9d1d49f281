//! A regression's columns, in the order and the coordinates that its sweeps want.

use ndarray::{ArrayView2, aview1};

use crate::{
    Control,
    error::{Result, require},
    estimators::check_independent,
    fit::Setup,
    linalg::{Cholesky, Matrix, Vector},
    model::{Basis, Model, basis_of, plain_sums},
    rows::{
        Columns, Mixed, STRIDE, Scratch, Source, Span, Table,
        isa::{Isa, vectorized},
        kernels,
    },
};

/// The user's columns.
#[derive(Debug)]
pub(super) struct Covariates {
    pub table: Table,
    pub names: Vec<String>,
}

impl Covariates {
    pub fn new(x: ArrayView2<f64>, rows: usize) -> Result<Self> {
        require!(x.ncols() > 0, "the model has no covariate; for curves alone, use survival");
        Ok(Self { table: Table::checked("X", x, rows)?, names: Vec::new() })
    }

    /// These rows, each column less its `center`.
    pub fn select(&self, rows: &[u32], center: &[f64]) -> Table {
        let mut selected = Table::zeros(rows.len(), self.table.width());
        for (j, center) in center.iter().enumerate() {
            let column = self.table.column(j);
            let pairs = selected.column_mut(j).iter_mut().zip(rows);
            pairs.for_each(|(value, row)| *value = column[*row as usize] - center);
        }
        selected
    }

    /// Combinations of selected columns whose weighted mean square is the identity. Collinear
    /// columns are refused as `what`.
    pub fn whitened(
        &self,
        selected: &Table,
        weights: &[f64],
        what: &str,
        control: &Control,
    ) -> Result<(Table, Basis)> {
        let rough = basis_of(selected, Some(weights), control)?;
        check_independent(&rough, &self.names, what)?;
        let sums = plain_sums(&Mixed::new(selected, rough.mix()), Some(weights), control)?;
        let gram = &sums.gram() / weights.iter().sum::<f64>();
        let whitener = Cholesky::new(gram.view(), Cholesky::NOISE).whitener();
        let forward = rough.forward.dot(&whitener);
        let backward = whitener.t().dot(&gram).dot(&rough.backward);
        let table = Table::from_source(&Mixed::new(selected, Some(&forward)));
        Ok((table, Basis { forward, backward, unchanged: false, ..rough }))
    }
}

/// A model on whitened columns, with the root of its moments.
pub(super) fn whitened_setup(
    model: impl Model + 'static,
    root: Vector,
    moments: Basis,
    names: &[String],
) -> Setup {
    Setup {
        solved: true,
        general: false,
        basis: moments.forward.clone(),
        moments,
        names: names.to_vec(),
        ..Setup::new(model, root)
    }
}

/// The weighted sum of the rows.
pub(super) fn column_sums(table: &Table, weights: &[f64]) -> Vector {
    (0..table.width()).map(|j| aview1(table.column(j)).dot(&aview1(weights))).collect()
}

/// `left' (a A + b B)`, for two tables with a factor for each of their rows.
pub(super) fn cross_blend(left: &Table, parts: [(&[f64], &Table); 2]) -> Matrix {
    let (width, mut product) = (left.width(), vec![0.0; left.width().pow(2)]);
    let mut scratch = Scratch::columns(1 + kernels::PANEL + width);
    for span in Span::cover(0..left.rows()) {
        let ([ones], rest) = scratch.split(span);
        let (panel, block) = rest.split_at_mut(kernels::PANEL * STRIDE);
        let [a, b] = parts.map(|(factors, _)| &factors[span.range()]);
        vectorized!(for (j, out) in block.chunks_mut(STRIDE).take(width).enumerate() {
            let [x, y] = parts.map(|(_, table)| &table.column(j)[span.range()]);
            let terms = a.iter().zip(x).zip(b.iter().zip(y));
            out.iter_mut().zip(terms).for_each(|(out, ((a, x), (b, y)))| *out = a * x + b * y);
            out[span.len..span.padded()].fill(0.0);
        });
        ones.fill(1.0);
        let right = Some(Columns::in_scratch(block, span, width));
        kernels::gram(Isa::current(), left.columns(span), ones, right, &mut product, panel);
    }
    Matrix::from_shape_fn((width, width), |(a, b)| product[a * width + b])
}

/// `table' diag(weights) table`.
pub(super) fn square(table: &Table, weights: &[f64]) -> Matrix {
    let (width, mut lower) = (table.width(), vec![0.0; table.width().pow(2)]);
    let mut scratch = Scratch::columns(1 + kernels::PANEL);
    for span in Span::cover(0..table.rows()) {
        let ([padded], panel) = scratch.split(span);
        padded[..span.len].copy_from_slice(&weights[span.range()]);
        padded[span.len..].fill(0.0);
        kernels::gram(Isa::current(), table.columns(span), padded, None, &mut lower, panel);
    }
    symmetric(&lower, width)
}

/// A matrix from its lower triangle, which is stored by whole rows.
pub(super) fn symmetric(lower: &[f64], size: usize) -> Matrix {
    Matrix::from_shape_fn((size, size), |(a, b)| lower[a.max(b) * size + a.min(b)])
}
