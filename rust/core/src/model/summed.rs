//! A single-index model summed within groups of rows, with no table of the rows' own moments.
//!
//! A linear model's sum is `Z'y - Z'X theta`, so those blocks are stored once and the rows are
//! never seen again. Any other is summed as its blocks of rows pass by, unless its groups are
//! large enough to be worth sorting.

use std::sync::Arc;

use super::{
    Blocks, Groups, IndexModel, Model, Moments, Response, Shape, index::Rows, totals::Totals,
};
use crate::{
    error::Result,
    linalg::Matrix,
    rows::{
        Columns, STRIDE, Scratch, Span, Table,
        isa::{Isa, vectorized},
        kernels::{self, PANEL},
    },
};

/// Blocks are stored if they take no more room than this many designs, or this many numbers.
const DESIGNS: usize = 2;
const SMALL: usize = 1 << 20;

struct Summed {
    model: Arc<dyn Model>,
    labels: Vec<u32>,
    count: usize,
    weights: Option<Arc<[f64]>>,
}

/// The model's sums within groups, if it is a single-index one whose rows are in memory.
pub(crate) fn summed(model: &Arc<dyn Model>, groups: Groups) -> Option<Arc<dyn Model>> {
    let index = model.as_kind::<IndexModel>().filter(|index| index.store.design().is_ok())?;
    if !model.is_linear() && groups.are_large(model.shape().moments) {
        return Some(Arc::new(Totals::new(index, &groups).ok()?));
    }
    let (Shape { rows, moments, params }, Groups { labels, count, weights }) =
        (model.shape(), groups);
    u32::try_from(count).ok()?;
    let summed = Summed {
        model: model.clone(),
        labels: labels.iter().map(|label| *label as u32).collect(),
        count,
        weights,
    };
    let fits = count * moments * (params + 1) <= SMALL.max(DESIGNS * rows * params);
    if index.coordinates.response == Response::LINEAR && fits {
        return Some(Arc::new(Blocks { table: summed.blocks().ok()?, moments, params }));
    }
    Some(Arc::new(summed))
}

/// What a sweep knows of one block of rows. The terms hold the rows' weights.
struct Terms<'a> {
    labels: &'a [u32],
    x: Columns<'a>,
    z: Columns<'a>,
    /// `r` and its two derivatives.
    r: [&'a mut [f64]; 3],
    spare: &'a mut [f64],
    panel: &'a mut [f64],
}

/// Adds to each row's group the row of `columns` times each of its `factors` in turn. `sums` has a
/// row for each group.
fn scatter(labels: &[u32], columns: Columns, factors: Columns, sums: &mut [f64]) {
    /// The same for `N` columns from the `first`, which then stay in registers.
    fn some<const N: usize>(
        labels: &[u32],
        (columns, first): (Columns, usize),
        factors: Columns,
        sums: &mut [f64],
    ) {
        let own: [&[f64]; N] = std::array::from_fn(|j| &columns.column(first + j)[..labels.len()]);
        vectorized!(for (i, label) in labels.iter().enumerate() {
            let (mut row, start) = ([0.0; N], *label as usize * factors.count);
            for j in 0..N {
                row[j] = own[j][i];
            }
            for m in 0..factors.count {
                let factor = factors.data[m * factors.stride + i];
                let out = &mut sums[(start + m) * columns.count + first..][..N];
                for j in 0..N {
                    out[j] += factor * row[j];
                }
            }
        });
    }
    // Where a group has several cache lines, reading one number of each first lets their misses overlap.
    let width = columns.count * factors.count;
    for line in (0..width).step_by(8).filter(|_| width > 8) {
        let bits = labels.iter().map(|label| sums[*label as usize * width + line].to_bits());
        std::hint::black_box(bits.fold(0, |all, bits| all ^ bits));
    }
    let widths =
        [some::<1>, some::<2>, some::<3>, some::<4>, some::<5>, some::<6>, some::<7>, some::<8>];
    for first in (0..columns.count).step_by(widths.len()) {
        widths[(columns.count - first).min(widths.len()) - 1](
            labels,
            (columns, first),
            factors,
            sums,
        );
    }
}

fn one_column(data: &[f64]) -> Columns<'_> {
    Columns { data, stride: data.len(), len: data.len(), count: 1 }
}

impl Summed {
    fn sweep(&self, theta: &[f64], mut visit: impl FnMut(Terms)) -> Result<()> {
        let index =
            self.model.as_kind::<IndexModel>().expect("only single-index models are summed");
        let rows = Rows::new(index.store.design()?, &index.coordinates);
        let (mut scratch, weights) =
            (Scratch::columns(5 + PANEL + rows.scratch()), self.weights.as_deref());
        for span in Span::cover(0..self.labels.len()) {
            let ([eta, y, r, first, second], rest) = scratch.split(span);
            let (panel, rest) = rest.split_at_mut(PANEL * STRIDE);
            let block = rows.block(span, rest);
            rows.predictor(&block, theta, eta, y);
            index.coordinates.response.residuals(eta, y, [r, first, second]);
            Rows::silence(span, weights, [r, first, second]);
            for term in [&mut *r, &mut *first, &mut *second] {
                let own = weights.map_or(&[][..], |all| &all[span.range()]);
                vectorized!(term.iter_mut().zip(own).for_each(|(term, weight)| *term *= weight));
            }
            let labels = &self.labels[span.range()];
            visit(Terms {
                labels,
                x: block.x,
                z: block.instruments(),
                r: [r, first, second],
                spare: eta,
                panel,
            });
        }
        Ok(())
    }

    /// The sums that `add` makes, `width` for each group.
    fn table(
        &self,
        theta: &[f64],
        width: usize,
        mut add: impl FnMut(Terms, &mut [f64]),
    ) -> Result<Table> {
        let mut sums = Matrix::zeros((self.count, width));
        self.sweep(theta, |terms| add(terms, sums.as_slice_mut().unwrap_or_default()))?;
        Ok(Table::from_matrix(sums.view()))
    }

    /// For each moment, its sum at zero and then its derivatives.
    fn blocks(&self) -> Result<Table> {
        let Shape { moments, params, .. } = self.model.shape();
        let mut across = Scratch::columns(params + 1);
        let add = |Terms { labels, x, z, r: [r, first, _], .. }: Terms, sums: &mut [f64]| {
            across[..r.len()].copy_from_slice(r);
            for (j, out) in across[STRIDE..].chunks_mut(STRIDE).take(params).enumerate() {
                let terms = out.iter_mut().zip(x.column(j).iter().zip(&*first));
                vectorized!(terms.for_each(|(out, (x, first))| *out = x * first));
            }
            let columns =
                Columns { data: &across, stride: STRIDE, len: r.len(), count: params + 1 };
            scatter(labels, columns, z, sums);
        };
        self.table(&vec![0.0; params], moments * (params + 1), add)
    }
}

impl Model for Summed {
    fn shape(&self) -> Shape {
        Shape { rows: self.count, ..self.model.shape() }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let add = |terms: Terms, sums: &mut [f64]| {
            scatter(terms.labels, terms.z, one_column(terms.r[0]), sums)
        };
        let values = Arc::new(self.table(theta, self.shape().moments, add)?);
        Ok(Box::new(Sums { model: self, theta: theta.to_vec(), values }))
    }

    fn hidden_rows(&self) -> usize {
        if self.labels.len() >= 2 * self.count { self.labels.len() } else { 0 }
    }
}

struct Sums<'a> {
    model: &'a Summed,
    theta: Vec<f64>,
    values: Arc<Table>,
}

impl Moments for Sums<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        if lambda.iter().all(|lambda| *lambda == 0.0) {
            return Ok(Table::zeros(self.model.count, self.theta.len()));
        }
        self.model.table(
            &self.theta,
            self.theta.len(),
            |Terms { labels, x, z, r, spare, .. }, sums| {
                kernels::combine(Isa::current(), z, lambda.into(), spare);
                vectorized!(spare.iter_mut().zip(&*r[1]).for_each(|(tilt, first)| *tilt *= first));
                scatter(labels, x, one_column(spare), sums);
            },
        )
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (isa, size) = (Isa::current(), self.theta.len());
        let (mut jacobian, mut bend) =
            (Matrix::zeros((lambda.len(), size)), Matrix::zeros((size, size)));
        self.model.sweep(
            &self.theta,
            |Terms { labels, x, z, r: [_, first, second], spare, panel }| {
                kernels::combine(isa, z, lambda.into(), spare);
                for (((first, second), tilt), label) in
                    first.iter_mut().zip(&mut *second).zip(&*spare).zip(labels)
                {
                    let score = scores[*label as usize];
                    (*first, *second) = if score == 0.0 {
                        (0.0, 0.0)
                    } else {
                        (*first * score, *second * score * tilt)
                    };
                }
                kernels::gram(
                    isa,
                    z,
                    first,
                    Some(x),
                    jacobian.as_slice_mut().unwrap_or_default(),
                    panel,
                );
                kernels::gram(isa, x, second, None, bend.as_slice_mut().unwrap_or_default(), panel);
            },
        )?;
        Ok((jacobian, Matrix::from_shape_fn((size, size), |(i, j)| bend[[i.max(j), i.min(j)]])))
    }
}
