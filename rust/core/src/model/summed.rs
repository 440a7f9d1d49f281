//! A single-index model summed within groups of rows, with no table of the rows' own moments.
//!
//! A linear model's sum is `Z'y - Z'X theta`, so those blocks are stored once and the rows are
//! never seen again. Any other is summed as its blocks of rows pass by, unless its groups are
//! large enough to be worth sorting.

use std::sync::Arc;

use super::{Blocks, IndexModel, Model, Moments, Response, Shape, index::Rows, totals::Totals};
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

/// Each row's group, and its weight there.
pub(crate) struct Groups<'a> {
    pub labels: &'a [usize],
    pub count: usize,
    pub weights: Option<Arc<[f64]>>,
}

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

/// Adds each row of `columns`, times its factor, to its group's row of `sums`.
fn scatter(labels: &[u32], columns: Columns, factors: &[f64], sums: &mut [f64]) {
    for j in 0..columns.count {
        for ((label, x), factor) in labels.iter().zip(columns.column(j)).zip(factors) {
            sums[*label as usize * columns.count + j] += x * factor;
        }
    }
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
        let (width, mut across) = (moments * (params + 1), vec![0.0; params + 1]);
        self.table(
            &vec![0.0; params],
            width,
            |Terms { labels, x, z, r: [r, first, _], .. }, sums| {
                vectorized!(for (i, label) in labels.iter().enumerate() {
                    across[0] = r[i];
                    across[1..]
                        .iter_mut()
                        .enumerate()
                        .for_each(|(j, term)| *term = first[i] * x.data[j * x.stride + i]);
                    for (m, own) in sums[*label as usize * width..][..width]
                        .chunks_exact_mut(params + 1)
                        .enumerate()
                    {
                        let z = z.data[m * z.stride + i];
                        own.iter_mut().zip(&across).for_each(|(sum, term)| *sum += z * term);
                    }
                });
            },
        )
    }
}

impl Model for Summed {
    fn shape(&self) -> Shape {
        Shape { rows: self.count, ..self.model.shape() }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let add = |terms: Terms, sums: &mut [f64]| scatter(terms.labels, terms.z, terms.r[0], sums);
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
                scatter(labels, x, spare, sums);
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
