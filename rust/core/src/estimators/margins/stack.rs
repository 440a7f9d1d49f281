//! A regression's moments with those of some margins, `a_i(beta) - tau b_i(beta)`, below them.
//!
//! The parameters are the fit's own coordinates, measured from its estimate, and then each margin's
//! distance from its estimate. Every derivative is a weighted Gram matrix of a few designs, which
//! are formed a block at a time.

use std::sync::Arc;

use ndarray::{ArrayView1, ArrayView2};

use super::{
    Counterfactual, Effect, Margin,
    base::{Base, add_multiple},
};
use crate::{
    error::Result,
    linalg::{Matrix, Vector, dot},
    model::{Model, Moments, Shape},
    rows::{
        Columns, Order, Pass, STRIDE, Scratch, Source, Span, Sums, Table,
        isa::{Isa, vectorized},
        kernels::{self, PANEL},
        sweep,
    },
};

/// `out = factor a b`.
fn multiply(out: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
    vectorized!(
        out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (a, b))| *out = factor * a * b)
    );
}

/// `out += factor a b`.
fn add_product(out: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
    vectorized!(
        out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (a, b))| *out += factor * a * b)
    );
}

/// A margin as a moment and a parameter: `scale (a - tau b)`, with `tau = estimate + unit s`.
#[derive(Clone)]
pub(super) struct Added {
    pub margin: Margin,
    pub estimate: f64,
    pub unit: f64,
    pub scale: f64,
}

#[derive(Clone)]
pub(super) struct Stack {
    pub base: Arc<Base>,
    pub added: Vec<Added>,
}

impl Model for Stack {
    fn shape(&self) -> Shape {
        let Shape { rows, moments, params } = self.base.shape();
        Shape { rows, moments: moments + self.added.len(), params: params + self.added.len() }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        Ok(Box::new(Point { stack: self, theta: theta.to_vec() }))
    }
}

struct Point<'a> {
    stack: &'a Stack,
    theta: Vec<f64>,
}

/// A margin's moment in its two predictors and its own parameter `s`: the derivatives that are
/// kept for each row, as positions among its columns.
const D1: usize = 0;
const D2: usize = 1;
const D11: usize = 2;
const D12: usize = 3;
const D22: usize = 4;
const DS: usize = 5;
const DS2: usize = 6;
const TERMS: usize = 7;

/// One block's rows.
struct Block<'a> {
    span: Span,
    g: &'a mut [f64],
    /// The first two derivatives of the regression's residual.
    bends: [&'a mut [f64]; 2],
    /// For each margin, its terms and then its two designs.
    parts: &'a mut [f64],
    spare: [&'a mut [f64]; 3],
    panel: &'a mut [f64],
}

/// Adds a matrix, given row by row, to the part of a larger one that starts at `corner`.
fn place(whole: &mut [f64], width: usize, corner: (usize, usize), part: ArrayView2<f64>) {
    part.indexed_iter()
        .for_each(|((i, j), term)| whole[(corner.0 + i) * width + corner.1 + j] += term);
}

impl Point<'_> {
    fn stride(&self) -> usize {
        (TERMS + 2 * self.stack.base.x.width()) * STRIDE
    }

    fn scratch(&self) -> Scratch {
        Scratch::columns(
            13 + PANEL
                + self.stack.shape().moments
                + self.stack.added.len() * self.stride() / STRIDE,
        )
    }

    /// The moments of a block, and all that their derivatives need. Rows of no weight are zeroed.
    fn block<'s>(
        &self,
        span: Span,
        weights: Option<&[f64]>,
        scratch: &'s mut Scratch,
    ) -> Block<'s> {
        let Stack { base, added } = self.stack;
        let (size, count, len) = (base.x.width(), base.z.width(), span.padded());
        let ([first, second, one, two, three, m0, m1, m2, m3, n0, n1, n2, mask], rest) =
            scratch.split(span);
        let (panel, rest) = rest.split_at_mut(PANEL * STRIDE);
        let (g, parts) = rest.split_at_mut((count + added.len()) * STRIDE);
        let (a, stored) = (&self.theta[..size], base.columns.columns(span));
        let mark = |mask: &mut [f64], margin: Option<&Margin>| {
            mask[..span.len].fill(1.0);
            mask[span.len..].fill(0.0);
            let weights = weights.map_or(&[][..], |all| &all[span.range()]);
            let rows = margin
                .and_then(|own| own.rows.as_deref())
                .map_or(&[][..], |all| &all[span.range()]);
            mask.iter_mut()
                .zip(weights)
                .for_each(|(mask, weight)| *mask = f64::from(*weight > 0.0));
            mask.iter_mut().zip(rows).for_each(|(mask, covered)| *mask *= f64::from(*covered));
        };
        let keep = |term: &mut [f64], factor: f64, mask: &[f64]| {
            vectorized!(term.iter_mut().zip(mask).for_each(|(term, mask)| *term = if *mask > 0.0 { factor * *term } else { 0.0 }));
        };
        kernels::combine(Isa::current(), base.x.columns(span), a.into(), two);
        one.copy_from_slice(stored.column(0));
        add_multiple(one, base.rate, two);
        base.response.residuals(one, stored.column(1), [three, first, second]);
        mark(mask, None);
        for (power, term) in [&mut *three, &mut *first, &mut *second].into_iter().enumerate() {
            keep(term, base.rate.powi(power as i32), mask);
        }
        let (own, moments) = g.split_at_mut(count * STRIDE);
        own.chunks_mut(STRIDE)
            .enumerate()
            .for_each(|(j, out)| multiply(out, 1.0, base.z.columns(span).column(j), three));
        let each = added
            .iter()
            .zip(&self.theta[size..])
            .zip(moments.chunks_mut(STRIDE).zip(parts.chunks_mut(self.stride())));
        let mut has_observed = false;
        for ((Added { margin, estimate, unit, scale }, s), (h, part)) in each {
            let (terms, designs) = part.split_at_mut(TERMS * STRIDE);
            let (x1, x2) = designs.split_at_mut(size * STRIDE);
            let (tau, h, is_slope) =
                (estimate + unit * s, &mut h[..len], matches!(margin.effect, Effect::Slope(..)));
            base.design((margin.designs().0, true), span, a, x1, [one, three]);
            // Margins at the observed design, as slopes mostly are, share its means.
            let is_observed = margin.designs().0.0.is_empty();
            if !(std::mem::replace(&mut has_observed, is_observed) && is_observed) {
                base.link.derivatives(one, [m0, m1, m2, m3]);
            }
            base.design(
                (
                    margin.designs().1.unwrap_or(&Counterfactual::default()),
                    !is_slope && margin.designs().1.is_some(),
                ),
                span,
                a,
                x2,
                [two, three],
            );
            let mut columns = terms.chunks_mut(STRIDE).map(|column| &mut column[..len]);
            let mut terms: [&mut [f64]; TERMS] =
                std::array::from_fn(|_| columns.next().unwrap_or_default());
            terms.iter_mut().for_each(|term| term.fill(0.0));
            if is_slope {
                multiply(h, 1.0, m1, two);
                multiply(terms[D1], 1.0, m2, two);
                multiply(terms[D11], 1.0, m3, two);
                terms[D2].copy_from_slice(m1);
                terms[D12].copy_from_slice(m2);
            } else {
                h.copy_from_slice(m0);
                terms[D1].copy_from_slice(m1);
                terms[D11].copy_from_slice(m2);
            }
            let is_ratio = matches!(margin.effect, Effect::Ratio(..));
            if !is_slope && margin.designs().1.is_some() {
                let factor = if is_ratio { -tau } else { -1.0 };
                base.link.derivatives(two, [n0, n1, n2, three]);
                add_multiple(h, factor, n0);
                add_multiple(terms[D2], factor, n1);
                add_multiple(terms[D22], factor, n2);
            }
            mark(mask, Some(margin));
            if is_ratio {
                add_multiple(terms[DS], -unit, n0);
                add_multiple(terms[DS2], -unit, n1);
            } else {
                add_multiple(h, -tau, mask);
                terms[DS].fill(-unit);
            }
            terms.into_iter().chain([h]).for_each(|term| keep(term, *scale, mask));
        }
        Block { span, g, bends: [first, second], parts, spare: [one, two, three], panel }
    }

    /// A margin's terms and its two designs.
    fn part<'s>(&self, parts: &'s [f64], span: Span, index: usize) -> [Columns<'s>; 3] {
        let (part, size) = (&parts[index * self.stride()..], self.stack.base.x.width());
        [(0, TERMS), (TERMS, size), (TERMS + size, size)]
            .map(|(first, count)| Columns::in_scratch(&part[first * STRIDE..], span, count))
    }

    /// Writes the rows `G' lambda`.
    fn write_slopes(&self, block: &mut Block, lambda: &[f64], out: &mut [f64]) {
        let (base, span, [tilt, ..]) = (&self.stack.base, block.span, &mut block.spare);
        let (lambda, added) = lambda.split_at(base.z.width());
        let (own, rest) = out.split_at_mut(base.x.width() * STRIDE);
        kernels::combine(Isa::current(), base.z.columns(span), lambda.into(), tilt);
        vectorized!(tilt.iter_mut().zip(&*block.bends[0]).for_each(|(tilt, first)| *tilt *= first));
        own.chunks_mut(STRIDE)
            .enumerate()
            .for_each(|(j, out)| multiply(out, 1.0, base.x.columns(span).column(j), tilt));
        for (index, (nu, last)) in added.iter().zip(rest.chunks_mut(STRIDE)).enumerate() {
            let [terms, x1, x2] = self.part(block.parts, span, index);
            for (j, out) in own.chunks_mut(STRIDE).enumerate() {
                add_product(out, *nu, terms.column(D1), x1.column(j));
                add_product(out, *nu, terms.column(D2), x2.column(j));
            }
            last.fill(0.0);
            add_multiple(last, *nu, terms.column(DS));
        }
    }

    /// Adds the model's own derivatives to `cross`, and to the lower triangle of `bend`.
    fn add_derivatives(&self, block: &mut Block, lambda: &[f64], scores: &[f64], sums: &mut Sums) {
        let (isa, base, span) = (Isa::current(), &self.stack.base, block.span);
        let (x, z, width) = (base.x.columns(span), base.z.columns(span), self.theta.len());
        let Block { spare: [weights, tilt, _], panel, bends, parts, .. } = block;
        let mut gram = |left: Columns, weights: &[f64], right: Option<Columns>| {
            let mut out = Matrix::zeros((left.count, right.unwrap_or(left).count));
            if weights.iter().any(|weight| *weight != 0.0) {
                kernels::gram(
                    isa,
                    left,
                    weights,
                    right,
                    out.as_slice_mut().unwrap_or_default(),
                    panel,
                );
            }
            out
        };
        multiply(weights, 1.0, scores, bends[0]);
        place(&mut sums.cross, width, (0, 0), gram(z, weights, Some(x)).view());
        kernels::combine(isa, z, lambda[..z.count].into(), tilt);
        vectorized!(tilt.iter_mut().zip(scores).for_each(|(tilt, score)| *tilt *= score));
        multiply(weights, 1.0, tilt, bends[1]);
        let mut bend = gram(x, weights, None);
        for (index, &nu) in lambda[z.count..].iter().enumerate() {
            let ([terms, x1, x2], own) = (self.part(parts, span, index), x.count + index);
            let row = &mut sums.cross[(z.count + index) * width..][..width];
            for (design, first, second) in [(x1, D1, D11), (x2, D2, D22)] {
                multiply(weights, 1.0, scores, terms.column(first));
                kernels::dots(isa, design, weights, &mut row[..x.count]);
                multiply(weights, nu, scores, terms.column(second));
                bend += &gram(design, weights, None);
            }
            row[own] += dot(scores, terms.column(DS));
            multiply(weights, nu, scores, terms.column(D12));
            let mixed = gram(x1, weights, Some(x2));
            bend += &(&mixed + &mixed.t());
            multiply(weights, nu, scores, terms.column(DS2));
            kernels::dots(isa, x2, weights, &mut sums.bend[own * width..][..x.count]);
        }
        place(&mut sums.bend, width, (0, 0), bend.view());
    }

    fn table(&self, width: usize, fill: impl Fn(&mut Block, &mut [f64])) -> Table {
        let (mut table, mut scratch) =
            (Table::zeros(self.stack.base.x.rows(), width), self.scratch());
        let mut out = Scratch::columns(width);
        for span in Span::cover(0..table.rows()) {
            fill(&mut self.block(span, None, &mut scratch), &mut out[..width * STRIDE]);
            for (column, own) in table.columns_mut().zip(out.chunks(STRIDE)) {
                column[span.range()].copy_from_slice(&own[..span.len]);
            }
        }
        table
    }
}

impl Moments for Point<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(Arc::new(
            self.table(self.stack.shape().moments, |block, out| out.copy_from_slice(block.g)),
        ))
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.table(self.theta.len(), |block, out| self.write_slopes(block, lambda, out)))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (mut sums, mut scratch, mut padded) = (Sums::default(), self.scratch(), Vec::new());
        sums.reset(lambda.len(), self.theta.len(), Order::Full);
        let present = ArrayView1::from(scores).abs().to_vec();
        for span in Span::cover(0..scores.len()) {
            scores[span.range()].clone_into(&mut padded);
            padded.resize(span.padded(), 0.0);
            self.add_derivatives(
                &mut self.block(span, Some(&present), &mut scratch),
                lambda,
                &padded,
                &mut sums,
            );
        }
        sums.mirror(false);
        Ok((sums.cross().to_owned(), sums.bend().to_owned()))
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        let (isa, Shape { rows, moments, params }) = (Isa::current(), self.stack.shape());
        sums.reset(moments, params, pass.order);
        sweep(
            (rows, 2 * (moments + params)),
            pass.control,
            sums,
            scores,
            |rows, sums, mut scores| {
                let (mut scratch, mut own) = (self.scratch(), Scratch::columns(4 + params));
                for span in Span::cover(rows.clone()) {
                    let mut block = self.block(span, pass.weights, &mut scratch);
                    let ([v, value, score, curvature], slopes) = own.split(span);
                    let g = Columns::in_scratch(block.g, span, moments);
                    kernels::combine(isa, g, pass.lambda.into(), v);
                    pass.guard(span, v, g, &[], sums);
                    pass.terms(span, [v, value, score, curvature], sums)?;
                    kernels::dots(isa, g, score, &mut sums.moment);
                    if pass.order >= Order::Hessian {
                        kernels::gram(isa, g, curvature, None, &mut sums.gram, block.panel);
                    }
                    if pass.order == Order::Full {
                        self.write_slopes(&mut block, pass.lambda, slopes);
                        let [g, u] = [(&*block.g, moments), (&*slopes, params)]
                            .map(|(data, count)| Columns::in_scratch(data, span, count));
                        kernels::dots(isa, u, score, &mut sums.slope);
                        kernels::gram(isa, g, curvature, Some(u), &mut sums.cross, block.panel);
                        kernels::gram(isa, u, curvature, None, &mut sums.bend, block.panel);
                        self.add_derivatives(&mut block, pass.lambda, score, sums);
                    }
                    if let Some(scores) = &mut scores {
                        scores[span.start - rows.start..][..span.len]
                            .copy_from_slice(&score[..span.len]);
                    }
                }
                Ok(())
            },
        )?;
        sums.mirror(false);
        Ok(())
    }
}

impl Stack {
    /// Margins as they stand: at 0, the moment is `a`, and its slope in the parameter is `-b`.
    pub fn plain(base: &Arc<Base>, margins: &[Margin]) -> Self {
        let added = |margin: &Margin| Added {
            margin: margin.clone(),
            estimate: 0.0,
            unit: 1.0,
            scale: 1.0,
        };
        Self { base: base.clone(), added: margins.iter().map(added).collect() }
    }

    /// Each margin under these weights of the rows, at the coordinates `a`.
    pub fn averages(&self, a: &Vector, weights: &[f64]) -> Vector {
        let (count, len) = (self.base.z.width(), self.added.len());
        let point = Point { stack: self, theta: a.iter().copied().chain(vec![0.0; len]).collect() };
        let (mut above, mut below, mut scratch) =
            (Vector::zeros(len), Vector::zeros(len), point.scratch());
        let present = ArrayView1::from(weights).abs().to_vec();
        for span in Span::cover(0..weights.len()) {
            let (block, own) = (
                point.block(span, Some(&present), &mut scratch),
                ArrayView1::from(&weights[span.range()]),
            );
            for index in 0..len {
                above[index] +=
                    own.dot(&ArrayView1::from(&block.g[(count + index) * STRIDE..][..span.len]));
                below[index] -= own.dot(&ArrayView1::from(
                    &point.part(block.parts, span, index)[0].column(DS)[..span.len],
                ));
            }
        }
        above / below
    }
}
