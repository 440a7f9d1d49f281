//! Storage laid out for the kernels.

use std::{
    cell::RefCell,
    ops::{Deref, DerefMut, Range},
};

use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder};

/// Columns are padded to a multiple of the widest SIMD vector.
const LANES: usize = 8;
/// Rows in a block.
pub(crate) const BLOCK: usize = 256;
/// Distance between a block's columns in scratch space; the gap spreads them over the cache sets.
pub(crate) const STRIDE: usize = BLOCK + LANES;

/// The rows of one block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub start: usize,
    pub len: usize,
}

impl Span {
    /// Cuts a range that starts on a block boundary into blocks.
    #[inline]
    pub fn cover(rows: Range<usize>) -> impl Iterator<Item = Self> {
        let end = rows.end;
        rows.step_by(BLOCK).map(move |start| Self { start, len: BLOCK.min(end - start) })
    }

    #[inline]
    pub fn padded(self) -> usize {
        self.len.next_multiple_of(LANES)
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start..self.start + self.len
    }
}

/// A block's columns, each `len` long with the padding.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Columns<'a> {
    pub data: &'a [f64],
    pub stride: usize,
    pub len: usize,
    pub count: usize,
}

impl<'a> Columns<'a> {
    /// Columns that were written to scratch space.
    #[inline]
    pub fn in_scratch(data: &'a [f64], span: Span, count: usize) -> Self {
        Self { data, stride: STRIDE, len: span.padded(), count }
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> &'a [f64] {
        &self.data[j * self.stride..][..self.len]
    }
}

/// Zeroed numbers that start on a cache line.
#[derive(Debug, Default)]
struct Aligned {
    storage: Vec<f64>,
    range: Range<usize>,
}

impl Aligned {
    fn zeros(len: usize) -> Self {
        let storage = vec![0.0; len + LANES];
        let offset = storage.as_ptr().align_offset(LANES * size_of::<f64>()).min(LANES);
        Self { storage, range: offset..offset + len }
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.storage[self.range.clone()]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.range.clone()]
    }
}

thread_local! {
    static SPARE: RefCell<Vec<Aligned>> = const { RefCell::new(Vec::new()) };
}

/// Working space for a block, with stale contents, borrowed from a pool that each thread keeps.
pub(crate) struct Scratch(Aligned);

impl Scratch {
    #[inline]
    pub fn columns(count: usize) -> Self {
        let len = count * STRIDE;
        let spare = SPARE.with_borrow_mut(Vec::pop).filter(|spare| spare.len() >= len);
        Self(spare.unwrap_or_else(|| Aligned::zeros(len)))
    }

    /// `N` separate columns as long as the padded block, and the rest of the space.
    #[inline]
    pub fn split<const N: usize>(&mut self, span: Span) -> ([&mut [f64]; N], &mut [f64]) {
        let mut rest = &mut self.0[..];
        let columns = std::array::from_fn(|_| {
            let (column, tail) = std::mem::take(&mut rest).split_at_mut(STRIDE);
            rest = tail;
            &mut column[..span.padded()]
        });
        (columns, rest)
    }
}

impl Deref for Scratch {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl DerefMut for Scratch {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

impl Drop for Scratch {
    #[inline]
    fn drop(&mut self) {
        // The pool is gone only while the thread exits, and then the space is simply freed.
        let _ = SPARE.try_with(|spare| spare.borrow_mut().push(std::mem::take(&mut self.0)));
    }
}

/// An owned matrix with one row for each observation, stored column by column.
#[derive(Debug)]
pub(crate) struct Table {
    data: Aligned,
    rows: usize,
    width: usize,
    stride: usize,
}

impl Table {
    pub fn zeros(rows: usize, width: usize) -> Self {
        // An odd number of cache lines, so that columns do not compete for the same cache sets.
        let stride = (rows.div_ceil(LANES) | 1) * LANES;
        Self { data: Aligned::zeros(stride * width), rows, width, stride }
    }

    /// The numbers of rows and of columns.
    #[inline]
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.width)
    }

    #[inline]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.data[j * self.stride..][..self.rows]
    }

    #[inline]
    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.stride..][..self.rows]
    }

    /// Every column at once.
    pub fn columns_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let rows = self.rows;
        self.data.chunks_mut(self.stride).take(self.width).map(move |column| &mut column[..rows])
    }

    /// For each run of `size` rows, its part of every column.
    pub fn runs_mut(&mut self, size: usize) -> Vec<Vec<&mut [f64]>> {
        let mut runs: Vec<_> = (0..self.rows.div_ceil(size)).map(|_| Vec::new()).collect();
        for column in self.columns_mut() {
            let parts = column.chunks_mut(size);
            runs.iter_mut().zip(parts).for_each(|(run, part)| run.push(part));
        }
        runs
    }

    #[inline]
    pub fn columns(&self, span: Span) -> Columns<'_> {
        let data = self.data.get(span.start..).unwrap_or_default();
        Columns { data, stride: self.stride, len: span.padded(), count: self.width }
    }

    pub fn view(&self) -> ArrayView2<'_, f64> {
        let shape = (self.rows, self.width);
        let strides = if self.rows * self.width == 0 { (0, 0) } else { (1, self.stride) };
        ArrayView2::from_shape(shape.strides(strides), &self.data)
            .expect("the strides fit the storage")
    }

    pub fn view_mut(&mut self) -> ArrayViewMut2<'_, f64> {
        let shape = (self.rows, self.width);
        let strides = if self.rows * self.width == 0 { (0, 0) } else { (1, self.stride) };
        ArrayViewMut2::from_shape(shape.strides(strides), &mut self.data)
            .expect("the strides fit the storage")
    }
}
