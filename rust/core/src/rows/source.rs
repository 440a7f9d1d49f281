//! Ways to read a matrix block by block without copying the whole.

use std::sync::{Mutex, PoisonError};

use ndarray::{ArrayView2, s};

use super::{
    Columns, STRIDE, Scratch, Span, Table,
    isa::{Isa, vectorized},
    kernels, threads,
};
use crate::{Control, error::Result, linalg::Matrix};

/// The rows that one thread copies at a time. They fill a huge page in each column, so that two
/// threads seldom wait for the same one.
const COPIED_RUN: usize = 1 << 18;

/// A matrix that hands out its rows in blocks.
pub(crate) trait Source: Sync {
    fn rows(&self) -> usize;
    fn width(&self) -> usize;
    /// Columns of scratch space that `block` needs.
    fn scratch(&self) -> usize;
    /// The block's columns, padded with zeros.
    fn block<'a>(&'a self, span: Span, scratch: &'a mut [f64]) -> Columns<'a>;
}

impl Table {
    pub fn from_source(source: &dyn Source) -> Self {
        let mut table = Self::zeros(source.rows(), source.width());
        let mut scratch = Scratch::columns(source.scratch());
        for span in Span::cover(0..source.rows()) {
            let block = source.block(span, &mut scratch);
            for j in 0..block.count {
                table.column_mut(j)[span.range()].copy_from_slice(&block.column(j)[..span.len]);
            }
        }
        table
    }

    /// A copy of the source; `None` if some entry is not finite.
    pub fn if_finite(source: &dyn Source, control: &Control) -> Result<Option<Self>> {
        let mut table = Self::zeros(source.rows(), source.width());
        let runs: Vec<_> = table.runs_mut(COPIED_RUN).into_iter().map(Mutex::new).collect();
        let finite = threads::map_quietly(control, runs.len(), true, |index| {
            let mut run = runs[index].lock().unwrap_or_else(PoisonError::into_inner);
            let (mut scratch, first) = (Scratch::columns(source.scratch()), index * COPIED_RUN);
            let mut finite = true;
            for span in Span::cover(first..source.rows().min(first + COPIED_RUN)) {
                let block = source.block(span, &mut scratch);
                vectorized!(for (j, column) in run.iter_mut().enumerate() {
                    let out = &mut column[span.start - first..][..span.len];
                    for (out, x) in out.iter_mut().zip(block.column(j)) {
                        *out = *x;
                        finite &= x.is_finite();
                    }
                });
            }
            Ok(finite)
        })?;
        Ok(finite.into_iter().all(|finite| finite).then_some(table))
    }

    /// Each row times `coefficients`.
    pub fn times(&self, coefficients: &[f64]) -> Vec<f64> {
        let (mut out, mut scratch) = (Vec::with_capacity(self.rows()), Scratch::columns(1));
        for span in Span::cover(0..self.rows()) {
            let ([block], _) = scratch.split(span);
            kernels::combine(Isa::current(), self.columns(span), coefficients.into(), block);
            out.extend_from_slice(&block[..span.len]);
        }
        out
    }

    pub fn from_matrix(matrix: ArrayView2<f64>) -> Self {
        Self::from_source(&Borrowed(matrix))
    }
}

impl Source for Table {
    #[inline]
    fn rows(&self) -> usize {
        self.shape().0
    }

    #[inline]
    fn width(&self) -> usize {
        self.shape().1
    }

    #[inline]
    fn scratch(&self) -> usize {
        0
    }

    #[inline]
    fn block<'a>(&'a self, span: Span, _: &'a mut [f64]) -> Columns<'a> {
        self.columns(span)
    }
}

/// A user's array in any order, read in place where the layout allows.
pub(crate) struct Borrowed<'a>(pub ArrayView2<'a, f64>);

impl Source for Borrowed<'_> {
    fn rows(&self) -> usize {
        self.0.nrows()
    }

    fn width(&self) -> usize {
        self.0.ncols()
    }

    fn scratch(&self) -> usize {
        self.0.ncols()
    }

    fn block<'a>(&'a self, span: Span, scratch: &'a mut [f64]) -> Columns<'a> {
        let (rows, width) = self.0.dim();
        if let Some(data) =
            self.0.t().to_slice().filter(|data| span.len == span.padded() && !data.is_empty())
        {
            return Columns {
                data: &data[span.start..],
                stride: rows,
                len: span.len,
                count: width,
            };
        }
        if let Some(data) = self.0.to_slice() {
            kernels::transpose(
                Isa::current(),
                &data[span.start * width..][..span.len * width],
                width,
                scratch,
            );
        } else {
            for (column, out) in self
                .0
                .slice(s![span.range(), ..])
                .columns()
                .into_iter()
                .zip(scratch.chunks_mut(STRIDE))
            {
                column.assign_to(&mut out[..span.len]);
            }
        }
        if span.len < span.padded() {
            for out in scratch.chunks_mut(STRIDE).take(width) {
                out[span.len..span.padded()].fill(0.0);
            }
        }
        Columns::in_scratch(scratch, span, width)
    }
}

/// `(source - center) mix - shift`, formed a block at a time; each part is optional.
#[derive(Clone, Copy)]
pub(crate) struct Mixed<'a> {
    pub source: &'a dyn Source,
    pub center: Option<&'a [f64]>,
    pub mix: Option<&'a Matrix>,
    pub shift: Option<&'a [f64]>,
}

impl<'a> Mixed<'a> {
    pub fn new(source: &'a dyn Source, mix: Option<&'a Matrix>) -> Self {
        Self { source, center: None, mix, shift: None }
    }
}

fn subtract<'a>(
    block: Columns,
    amounts: &[f64],
    span: Span,
    scratch: &'a mut [f64],
) -> Columns<'a> {
    vectorized!(
        for (j, (amount, out)) in amounts.iter().zip(scratch.chunks_mut(STRIDE)).enumerate() {
            for (out, x) in out.iter_mut().zip(block.column(j)) {
                *out = x - amount;
            }
            out[span.len..block.len].fill(0.0);
        }
    );
    Columns::in_scratch(scratch, span, block.count)
}

impl Source for Mixed<'_> {
    fn rows(&self) -> usize {
        self.source.rows()
    }

    fn width(&self) -> usize {
        self.mix.map_or(self.source.width(), Matrix::ncols)
    }

    fn scratch(&self) -> usize {
        let length = |part: Option<&[f64]>| part.map_or(0, <[f64]>::len);
        self.source.scratch()
            + length(self.center)
            + self.mix.map_or(0, Matrix::ncols)
            + length(self.shift)
    }

    fn block<'a>(&'a self, span: Span, scratch: &'a mut [f64]) -> Columns<'a> {
        let mut rest = scratch;
        let mut take = |columns: usize| {
            let (head, tail) = std::mem::take(&mut rest).split_at_mut(columns * STRIDE);
            rest = tail;
            head
        };
        let mut block = self.source.block(span, take(self.source.scratch()));
        if let Some(center) = self.center {
            block = subtract(block, center, span, take(center.len()));
        }
        if let Some(mix) = self.mix {
            let mixed = take(mix.ncols());
            for (weights, out) in mix.columns().into_iter().zip(mixed.chunks_mut(STRIDE)) {
                // Whitening matrices are triangular: skip the zeros that end a column.
                let count =
                    weights.iter().rposition(|weight| *weight != 0.0).map_or(0, |last| last + 1);
                kernels::combine(
                    Isa::current(),
                    Columns { count, ..block },
                    weights,
                    &mut out[..block.len],
                );
            }
            block = Columns::in_scratch(mixed, span, mix.ncols());
        }
        match self.shift {
            Some(shift) => subtract(block, shift, span, take(shift.len())),
            None => block,
        }
    }
}
