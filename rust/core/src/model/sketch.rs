//! What lets a single-index model on many rows be solved for little more than a few of them.
//!
//! First derivatives cost a row `O(k)` where second ones cost `O(k^2)`, and those of many points
//! can share one sweep through memory. A selection of the rows stands in for the rest.

use std::sync::Arc;

use super::{Design, IndexModel, Model, Query, Shortcuts, index::Rows, moments::MILD};
use crate::{
    error::Result,
    linalg::{Matrix, Vector},
    rows::{
        Mixed, Order, Pass, Scratch, Source, Span, Sums, Table,
        isa::{Isa, vectorized},
        kernels, sweep,
    },
};

/// The value, the mass and the count of blocks that are not mild precede a point's derivatives.
const SCALARS: usize = 3;

impl Rows<'_> {
    /// For each point in turn, of `params` parameters and then the multipliers, adds its scalars,
    /// moments and slopes to `moment`.
    pub fn gradients(
        &self,
        points: &[f64],
        params: usize,
        pass: &Pass,
        sums: &mut Sums,
    ) -> Result<()> {
        let (isa, size) = (Isa::current(), params + self.instruments().width());
        let count = points.len() / size;
        sums.reset(count * (SCALARS + size), 0, Order::Gradient);
        sweep((self.x.rows(), count * size), pass.control, sums, None, |rows, sums, _| {
            let mut range = Sums::default();
            let mut scratch = Scratch::columns(9 + self.scratch());
            for span in Span::cover(rows) {
                let ([y, v, value, r, first, second, tilt, score, curvature], rest) =
                    scratch.split(span);
                let (block, len) = (self.block(span, rest), span.padded());
                self.response(&block, y);
                for (point, out) in points.chunks(size).zip(sums.moment.chunks_mut(SCALARS + size))
                {
                    let ((theta, lambda), mut own) = (point.split_at(params), Sums::default());
                    self.linear_predictor(&block, theta, v);
                    self.coordinates.response.residuals(v, y, [r, first, second]);
                    Self::silence(span, pass.weights, [r, first]);
                    kernels::combine(isa, block.instruments(), lambda.into(), tilt);
                    vectorized!((0..len).for_each(|i| v[..len][i] = tilt[..len][i] * r[..len][i]));
                    pass.terms(span, [v, value, score, curvature], &mut own)?;
                    vectorized!(for i in 0..len {
                        r[..len][i] *= score[..len][i];
                        first[..len][i] *= score[..len][i] * tilt[..len][i];
                    });
                    range.widen(own.lowest, own.highest);
                    let (scalars, out) = out.split_at_mut(SCALARS);
                    let found =
                        [own.value, own.mass, f64::from(own.highest.max(-own.lowest) > MILD)];
                    scalars.iter_mut().zip(found).for_each(|(sum, term)| *sum += term);
                    let (moment, slope) = out.split_at_mut(lambda.len());
                    kernels::dots(isa, block.instruments(), r, moment);
                    kernels::dots(isa, block.x, first, slope);
                }
            }
            sums.widen(range.lowest, range.highest);
            Ok(())
        })
    }

    /// Sums `|z whitener|^2` in `mass` and that times `r^2` in `value`. `sizes` receives each row's
    /// with `floor` added to its `r^2`.
    fn sizes(
        &self,
        theta: &[f64],
        whitener: &Matrix,
        floor: f64,
        pass: &Pass,
        sizes: &mut [f64],
    ) -> Result<Sums> {
        let (white, mut sums) = (Mixed::new(self.instruments(), Some(whitener)), Sums::default());
        sweep(
            (self.x.rows(), white.width()),
            pass.control,
            &mut sums,
            Some(sizes),
            |rows, sums, sizes| {
                let (sizes, mut scratch) = (
                    sizes.unwrap_or_default(),
                    Scratch::columns(5 + white.scratch() + self.scratch()),
                );
                for span in Span::cover(rows.clone()) {
                    let ([eta, y, r, lengths, spare], rest) = scratch.split(span);
                    self.predictor(&self.block(span, rest), theta, eta, y);
                    self.coordinates.response.residuals(eta, y, [r, lengths, spare]);
                    kernels::squared_lengths(Isa::current(), white.block(span, rest), lengths);
                    Self::silence(span, pass.weights, [r, lengths]);
                    let out = sizes[span.start - rows.start..][..span.len].iter_mut();
                    vectorized!(for ((out, r), length) in out.zip(&mut *r).zip(&*lengths) {
                        *r = r.powi(2) * length;
                        *out = *r + floor * length;
                    });
                    sums.value += kernels::total(Isa::current(), r);
                    sums.mass += kernels::total(Isa::current(), lengths);
                }
                Ok(())
            },
        )?;
        Ok(sums)
    }
}

impl Table {
    fn select(&self, rows: &[usize]) -> Self {
        let mut table = Self::zeros(rows.len(), self.width());
        for j in 0..self.width() {
            let column = self.column(j);
            table.column_mut(j).iter_mut().zip(rows).for_each(|(entry, &row)| *entry = column[row]);
        }
        table
    }
}

impl Design {
    fn select(&self, rows: &[usize]) -> Self {
        let select =
            |part: &Option<Arc<Table>>| part.as_ref().map(|table| Arc::new(table.select(rows)));
        Self {
            response: select(&self.response),
            instruments: select(&self.instruments),
            offset: select(&self.offset),
            ..Self::new(self.regressors.select(rows))
        }
    }
}

impl Shortcuts for IndexModel {
    fn gradients(&self, points: &[(Vector, Vector)], pass: &Pass) -> Result<Vec<(Sums, bool)>> {
        let (shape, mut all) = (self.shape(), Sums::default());
        let flat: Vec<f64> =
            points.iter().flat_map(|(theta, lambda)| theta.iter().chain(lambda)).copied().collect();
        self.store.answer(
            Query::Gradients { coordinates: &self.coordinates, points: &flat },
            pass,
            &mut all,
            None,
        )?;
        let split = |own: &[f64]| {
            let (moment, slope) = own[SCALARS..].split_at(shape.moments);
            let (moment, slope) = (moment.to_vec(), slope.to_vec());
            let Sums { lowest, highest, .. } = all;
            let (value, mass) = (own[0], own[1]);
            (Sums { value, mass, lowest, highest, moment, slope, ..Sums::default() }, own[2] == 0.0)
        };
        Ok(all.moment.chunks(SCALARS + shape.moments + shape.params).map(split).collect())
    }

    fn select(&self, rows: &[usize]) -> Option<Arc<dyn Model>> {
        let (store, coordinates) =
            (Arc::new(self.store.design().ok()?.select(rows)), self.coordinates.clone());
        Some(Arc::new(Self { store, coordinates, instrumented: self.instrumented }))
    }

    fn prominence(
        &self,
        theta: &[f64],
        whitener: &Matrix,
        typical: &[usize],
        pass: &Pass,
    ) -> Result<Vec<f64>> {
        let (design, mut sizes) = (self.store.design()?, vec![0.0; self.store.rows()]);
        let (few, unweighted) = (design.select(typical), Pass { weights: None, ..*pass });
        let sums = Rows::new(&few, &self.coordinates).sizes(
            theta,
            whitener,
            0.0,
            &unweighted,
            &mut sizes[..typical.len()],
        )?;
        let floor = Some(sums.value / sums.mass).filter(|floor| floor.is_finite()).unwrap_or(0.0);
        Rows::new(design, &self.coordinates).sizes(theta, whitener, floor, pass, &mut sizes)?;
        Ok(sizes)
    }
}
