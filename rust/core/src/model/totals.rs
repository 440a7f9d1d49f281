//! A curved single-index model's totals over large groups of rows, such as a survey's PSUs.
//!
//! The rows are stored group by group, so one sweep gives every total and its Jacobian.

use std::{ops::Range, sync::Arc};

use super::{Blocks, Coordinates, Design, Groups, IndexModel, Model, Moments, Shape, index::Rows};
use crate::{
    error::Result,
    linalg::Matrix,
    rows::{
        STRIDE, Scratch, Source, Span, Table,
        isa::{Isa, vectorized},
        kernels::{self, PANEL},
    },
};

pub(super) struct Totals {
    /// The working columns, so that the coordinates change nothing.
    design: Design,
    coordinates: Coordinates,
    weights: Table,
    ranges: Vec<Range<usize>>,
    shape: Shape,
}

impl Totals {
    pub fn new(model: &IndexModel, groups: &Groups) -> Result<Self> {
        let (given, ranges) = (model.store.design()?, groups.ranges());
        let (rows, shape) = (Rows::new(given, &model.coordinates), model.shape());
        let length = ranges.last().map_or(0, |last| last.end);
        let table = |width| Table::zeros(length, width);
        let (mut x, mut y, mut weights) = (table(shape.params), table(1), table(1));
        let mut z = given.instruments.as_ref().map(|_| table(shape.moments));
        let mut offset = given.offset.as_ref().map(|_| table(1));
        let mut next: Vec<usize> = ranges.iter().map(|range| range.start).collect();
        let (mut scratch, mut moves) = (Scratch::columns(1 + rows.scratch()), Vec::new());
        for span in Span::cover(0..shape.rows) {
            moves.clear();
            for row in span.range().filter(|row| groups.weight(*row) > 0.0) {
                let place = &mut next[groups.labels[row]];
                weights.column_mut(0)[*place] = groups.weight(row);
                moves.push((row - span.start, *place));
                *place += 1;
            }
            let put = |out: &mut [f64], values: &[f64]| {
                moves.iter().for_each(|(from, to)| out[*to] = values[*from]);
            };
            let ([response], rest) = scratch.split(span);
            let block = rows.block(span, rest);
            rows.response(&block, response);
            put(y.column_mut(0), response);
            (0..shape.params).for_each(|j| put(x.column_mut(j), block.x.column(j)));
            if let Some(z) = &mut z {
                (0..shape.moments)
                    .for_each(|j| put(z.column_mut(j), block.instruments().column(j)));
            }
            if let Some(offset) = &mut offset {
                put(offset.column_mut(0), rows.offset(span));
            }
        }
        Ok(Self {
            design: Design {
                response: Some(y.into()),
                instruments: z.map(Arc::new),
                offset: offset.map(Arc::new),
                ..Design::new(x)
            },
            coordinates: Coordinates {
                response: model.coordinates.response,
                regressor_mix: None,
                instrument_mix: None,
                anchor: None,
                gain: 1.0,
            },
            weights,
            ranges,
            shape: Shape { rows: groups.count, ..shape },
        })
    }
}

/// The entry of a Gram matrix of which only the lower triangle may be filled.
fn entry(gram: &[f64], width: usize, lower: bool, (j, k): (usize, usize)) -> f64 {
    gram[if lower && k > j { k * width + j } else { j * width + k }]
}

impl Model for Totals {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let (isa, Shape { rows: count, moments, params }) = (Isa::current(), self.shape);
        let (rows, plain) =
            (Rows::new(&self.design, &self.coordinates), self.design.instruments.is_none());
        let mut table = Table::zeros(count, moments * (1 + params));
        let mut bends = Vec::with_capacity(self.weights.rows() + STRIDE);
        let mut sums = vec![0.0; moments * (1 + params)];
        let mut scratch = Scratch::columns(5 + PANEL);
        for (group, range) in self.ranges.iter().enumerate() {
            sums.fill(0.0);
            let (total, jacobian) = sums.split_at_mut(moments);
            for span in Span::cover(range.clone()) {
                let ([eta, y, r, first, second], rest) = scratch.split(span);
                let (block, weights) =
                    (rows.block(span, &mut []), self.weights.columns(span).column(0));
                rows.predictor(&block, theta, eta, y);
                self.coordinates.response.residuals(eta, y, [r, first, second]);
                vectorized!(for term in [&mut *r, &mut *first, &mut *second] {
                    term.iter_mut().zip(weights).for_each(|(term, weight)| {
                        *term = if *weight > 0.0 { *term * weight } else { 0.0 };
                    });
                });
                kernels::dots(isa, block.instruments(), r, total);
                kernels::gram(
                    isa,
                    block.instruments(),
                    first,
                    (!plain).then_some(block.x),
                    jacobian,
                    rest,
                );
                bends.extend_from_slice(second);
            }
            for (j, total) in total.iter().enumerate() {
                let first = j * (1 + params);
                table.column_mut(first)[group] = *total;
                for k in 0..params {
                    table.column_mut(first + 1 + k)[group] = entry(jacobian, params, plain, (j, k));
                }
            }
        }
        Ok(Box::new(Summed { model: self, blocks: Blocks { table, moments, params }, bends }))
    }

    fn hidden_rows(&self) -> usize {
        self.weights.rows()
    }
}

struct Summed<'a> {
    model: &'a Totals,
    /// The totals to first order in a step from here.
    blocks: Blocks,
    /// Each row's weight times its residual's second derivative.
    bends: Vec<f64>,
}

impl Summed<'_> {
    fn linear(&self) -> Result<Box<dyn Moments + '_>> {
        self.blocks.at(&vec![0.0; self.blocks.params])
    }
}

impl Moments for Summed<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        self.linear()?.values()
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        self.linear()?.slopes(lambda)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (jacobian, flat) = self.linear()?.derivatives(lambda, scores)?;
        if lambda.iter().all(|lambda| *lambda == 0.0) {
            return Ok((jacobian, flat));
        }
        let (Totals { design, coordinates, ranges, .. }, isa) = (self.model, Isa::current());
        let (rows, params) = (Rows::new(design, coordinates), self.blocks.params);
        let (mut gram, mut scratch) = (vec![0.0; params * params], Scratch::columns(1 + PANEL));
        for (range, score) in ranges.iter().zip(scores).filter(|own| *own.1 != 0.0) {
            for span in Span::cover(range.clone()) {
                let (([tilt], panel), block) = (scratch.split(span), rows.block(span, &mut []));
                kernels::combine(isa, block.instruments(), lambda.into(), tilt);
                let bends = &self.bends[span.start..];
                vectorized!(
                    tilt.iter_mut().zip(bends).for_each(|(tilt, bend)| *tilt *= score * bend)
                );
                kernels::gram(isa, block.x, tilt, None, &mut gram, panel);
            }
        }
        Ok((jacobian, Matrix::from_shape_fn(flat.dim(), |at| entry(&gram, params, true, at))))
    }
}
