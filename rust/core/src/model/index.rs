//! Single-index models, `g = z r(x' theta)`: linear and generalised linear models, and instruments.
//!
//! Every second derivative of the criterion is a weighted Gram matrix of `z` and `x`.

use std::sync::Arc;

use super::{Coordinates, Design, Model, Moments, Part, Query, Response, Shape, Shortcuts, Store};
use crate::{
    error::Result,
    linalg::{self, Matrix},
    rows::{
        Columns, Mixed, Order, Pass, STRIDE, Scratch, Source, Span, Sums, Table, cross_product,
        isa::{Isa, vectorized},
        kernels::{self, PANEL},
        sweep,
    },
};

/// A design in working coordinates.
pub(super) struct Rows<'a> {
    pub design: &'a Design,
    pub coordinates: &'a Coordinates,
    pub x: Mixed<'a>,
    z: Option<Mixed<'a>>,
}

/// One block of a design. `z` is `None` where the regressors are their own instruments.
pub(super) struct Block<'a> {
    span: Span,
    pub x: Columns<'a>,
    z: Option<Columns<'a>>,
}

impl<'a> Block<'a> {
    pub fn instruments(&self) -> Columns<'a> {
        self.z.unwrap_or(self.x)
    }
}

impl<'a> Rows<'a> {
    pub fn new(design: &'a Design, coordinates: &'a Coordinates) -> Self {
        let x = Mixed::new(&*design.regressors, coordinates.regressor_mix.as_ref());
        let z = design
            .instruments
            .as_ref()
            .map(|z| Mixed::new(&**z, coordinates.instrument_mix.as_ref()));
        Self { design, coordinates, x, z }
    }

    pub fn scratch(&self) -> usize {
        self.x.scratch() + self.z.map_or(0, |z| z.scratch())
    }

    pub fn block<'s>(&'s self, span: Span, scratch: &'s mut [f64]) -> Block<'s> {
        let (own, rest) = scratch.split_at_mut(self.x.scratch() * STRIDE);
        Block { span, x: self.x.block(span, own), z: self.z.as_ref().map(|z| z.block(span, rest)) }
    }

    pub fn offset(&self, span: Span) -> &[f64] {
        self.design.offset.as_ref().map_or(&[], |offset| offset.columns(span).column(0))
    }

    /// Writes the block's linear predictor and its working response.
    pub fn predictor(&self, block: &Block, theta: &[f64], eta: &mut [f64], y: &mut [f64]) {
        self.linear_predictor(block, theta, eta);
        self.response(block, y);
    }

    pub fn linear_predictor(&self, block: &Block, theta: &[f64], eta: &mut [f64]) {
        combine(block.x, theta, eta);
        if self.coordinates.anchor.is_none() && self.design.offset.is_some() {
            let offset = self.offset(block.span);
            vectorized!(eta.iter_mut().zip(offset).for_each(|(eta, offset)| *eta += offset));
        }
    }

    pub fn response(&self, block: &Block, y: &mut [f64]) {
        let stored = self.design.part(Part::Response).columns(block.span).column(0);
        let Some(anchor) = &self.coordinates.anchor else { return y.copy_from_slice(stored) };
        let (offset, gain) = (self.offset(block.span), self.coordinates.gain);
        combine(block.x, anchor, y);
        vectorized!({
            y.iter_mut().zip(stored).for_each(|(y, stored)| *y = (stored - *y) * gain);
            y.iter_mut().zip(offset).for_each(|(y, offset)| *y -= offset * gain);
        });
    }

    /// Zeroes terms in the padding and in rows of no weight, where they may not be defined.
    pub fn silence<const N: usize>(span: Span, weights: Option<&[f64]>, terms: [&mut [f64]; N]) {
        let weights = weights.map_or(&[][..], |weights| &weights[span.range()]);
        vectorized!(for term in terms {
            term[span.len..].fill(0.0);
            for (term, weight) in term.iter_mut().zip(weights) {
                *term = if *weight > 0.0 { *term } else { 0.0 };
            }
        });
    }

    pub fn pass(
        &self,
        theta: &[f64],
        pass: &Pass,
        sums: &mut Sums,
        scores: Option<&mut [f64]>,
    ) -> Result<()> {
        let isa = Isa::current();
        let (params, moments) = (theta.len(), pass.lambda.len());
        sums.reset(moments, params, pass.order);
        let tilted = pass.lambda.iter().any(|lambda| *lambda != 0.0);
        sweep(
            (self.x.rows(), moments + params),
            pass.control,
            sums,
            scores,
            |rows, sums, mut scores| {
                let mut scratch = Scratch::columns(8 + PANEL + self.scratch());
                for span in Span::cover(rows.clone()) {
                    let ([a, b, r, first, second, tilt, score, curvature], rest) =
                        scratch.split(span);
                    let (panel, rest) = rest.split_at_mut(PANEL * STRIDE);
                    let block = self.block(span, rest);
                    let z = block.instruments();
                    self.predictor(&block, theta, a, b);
                    self.coordinates.response.residuals(a, b, [r, first, second]);
                    Self::silence(span, pass.weights, [r, first, second]);
                    combine(z, pass.lambda, tilt);
                    let len = span.padded();
                    vectorized!((0..len).for_each(|i| a[..len][i] = tilt[..len][i] * r[..len][i]));
                    pass.guard(span, a, z, r, sums);
                    pass.terms(span, [a, b, score, curvature], sums)?;
                    if let Some(scores) = &mut scores {
                        scores[span.start - rows.start..][..span.len]
                            .copy_from_slice(&score[..span.len]);
                    }
                    // From here each column is overwritten by the weights of one sum.
                    vectorized!(row_weights(tilt, [a, b, r, first, second], score, curvature));
                    kernels::dots(isa, z, a, &mut sums.moment);
                    if pass.order >= Order::Hessian {
                        kernels::gram(isa, z, b, None, &mut sums.gram, panel);
                    }
                    if pass.order == Order::Full {
                        kernels::dots(isa, block.x, r, &mut sums.slope);
                        kernels::gram(
                            isa,
                            z,
                            first,
                            block.z.map(|_| block.x),
                            &mut sums.cross,
                            panel,
                        );
                    }
                    if pass.order == Order::Full && tilted {
                        kernels::gram(isa, block.x, second, None, &mut sums.bend, panel);
                    }
                }
                Ok(())
            },
        )?;
        sums.mirror(self.z.is_none());
        Ok(())
    }

    /// `r` and its two derivatives for every row, as the columns of a table.
    fn residuals(&self, theta: &[f64]) -> Table {
        let mut table = Table::zeros(self.x.rows(), 3);
        let mut scratch = Scratch::columns(5 + self.scratch());
        for span in Span::cover(0..self.x.rows()) {
            let ([eta, y, r, first, second], rest) = scratch.split(span);
            self.predictor(&self.block(span, rest), theta, eta, y);
            self.coordinates.response.residuals(eta, y, [r, first, second]);
            for (j, term) in [r, first, second].into_iter().enumerate() {
                table.column_mut(j)[span.range()].copy_from_slice(&term[..span.len]);
            }
        }
        table
    }

    pub fn instruments(&self) -> &Mixed<'a> {
        self.z.as_ref().unwrap_or(&self.x)
    }
}

/// `out = columns * weights`. The columns are finite, so zero weights need no look at them.
fn combine(columns: Columns, weights: &[f64], out: &mut [f64]) {
    if weights.iter().all(|weight| *weight == 0.0) {
        return out.fill(0.0);
    }
    kernels::combine(Isa::current(), columns, weights.into(), out);
}

/// Turns `r` and its derivatives into the row weights of `moment`, `gram`, `slope`, `cross`, `bend`.
#[inline(always)]
fn row_weights(
    tilt: &[f64],
    [moment, gram, r, first, second]: [&mut [f64]; 5],
    score: &[f64],
    curvature: &[f64],
) {
    let outputs = moment.iter_mut().zip(gram).zip(r.iter_mut().zip(first).zip(second));
    for (((moment, gram), ((r, first), second)), ((tilt, s), c)) in
        outputs.zip(tilt.iter().zip(score).zip(curvature))
    {
        let u = *first * tilt;
        (*moment, *gram) = (s * *r, c * *r * *r);
        (*r, *first, *second) = (s * u, c * *r * u + s * *first, c * u * u + s * *second * tilt);
    }
}

pub(crate) struct IndexModel {
    pub store: Arc<dyn Store>,
    pub coordinates: Coordinates,
    /// Whether the instruments are other columns than the regressors.
    pub instrumented: bool,
}

impl IndexModel {
    /// The regressors, in working coordinates.
    pub fn regressors(&self) -> Result<Table> {
        Ok(Table::from_source(&Rows::new(self.store.design()?, &self.coordinates).x))
    }
}

impl Model for IndexModel {
    fn shape(&self) -> Shape {
        let (moments, params) =
            (self.store.width(Part::Instruments), self.store.width(Part::Regressors));
        Shape { rows: self.store.rows(), moments, params }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        Ok(Box::new(Indexed { model: self, theta: theta.to_vec() }))
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn is_linear(&self) -> bool {
        self.coordinates.response == Response::LINEAR
    }

    fn deletions(
        &self,
        root: &[f64],
        sums: &Sums,
        _: f64,
        removed: &[f64],
    ) -> Result<Option<Table>> {
        let Shape { moments, params, .. } = self.shape();
        if self.coordinates.response != Response::LINEAR || moments != params {
            return Ok(None);
        }
        let rows = Rows::new(self.store.design()?, &self.coordinates);
        let Some(inverse) = linalg::solve(sums.cross().t(), (-Matrix::eye(params)).view()) else {
            return Ok(None);
        };
        // Sherman and Morrison: the root moves along (Z'X)^-1 z, by the residual over 1 - leverage.
        let mut roots = Table::from_source(&Mixed::new(rows.instruments(), Some(&inverse)));
        let (x, residuals) = (Table::from_source(&rows.x), rows.residuals(root));
        for (i, mut row) in roots.view_mut().rows_mut().into_iter().enumerate() {
            let rest = 1.0 - removed[i] * row.dot(&x.view().row(i));
            let length = if rest.abs() > 1e-10 {
                removed[i] * residuals.column(0)[i] / rest
            } else {
                f64::NAN
            };
            row.iter_mut().zip(root).for_each(|(entry, root)| *entry = root - length * *entry);
        }
        Ok(Some(roots))
    }
}

struct Indexed<'a> {
    model: &'a IndexModel,
    theta: Vec<f64>,
}

/// The source's rows, each multiplied by its own factor.
fn scaled(source: &dyn Source, factors: &[f64]) -> Table {
    let mut table = Table::from_source(source);
    for j in 0..table.width() {
        table.column_mut(j).iter_mut().zip(factors).for_each(|(entry, factor)| *entry *= factor);
    }
    table
}

impl Indexed<'_> {
    fn rows(&self) -> Result<Rows<'_>> {
        Ok(Rows::new(self.model.store.design()?, &self.model.coordinates))
    }

    /// `z' lambda` times the given derivative of `r`, for every row.
    fn tilted(rows: &Rows, lambda: &[f64], derivative: &[f64]) -> Table {
        let lambda = Matrix::from_shape_fn((lambda.len(), 1), |(j, _)| lambda[j]);
        scaled(&Mixed::new(rows.instruments(), Some(&lambda)), derivative)
    }
}

impl Moments for Indexed<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        let rows = self.rows()?;
        Ok(Arc::new(scaled(rows.instruments(), rows.residuals(&self.theta).column(0))))
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        let rows = self.rows()?;
        Ok(scaled(
            &rows.x,
            Self::tilted(&rows, lambda, rows.residuals(&self.theta).column(1)).column(0),
        ))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let rows = self.rows()?;
        let mut terms = rows.residuals(&self.theta);
        for j in 1..3 {
            for (term, score) in terms.column_mut(j).iter_mut().zip(scores) {
                *term = if *score == 0.0 { 0.0 } else { *term * score };
            }
        }
        let bend = Self::tilted(&rows, lambda, terms.column(2));
        Ok((
            cross_product(rows.instruments(), terms.column(1), &rows.x),
            cross_product(&rows.x, bend.column(0), &rows.x),
        ))
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        let query = Query::Index { coordinates: &self.model.coordinates, theta: &self.theta };
        self.model.store.answer(query, pass, sums, scores)
    }
}
