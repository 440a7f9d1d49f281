//! The regression that margins are taken of, in the coordinates that their moments share.

use std::sync::Arc;

use ndarray::{Axis, s};

use super::Counterfactual;
use crate::{
    Fit, Link,
    error::Result,
    linalg::{Cholesky, Matrix, Vector},
    model::{Part, Response, Shape},
    rows::{
        Columns, Mixed, STRIDE, Source, Span, Table,
        isa::{Isa, vectorized},
        kernels,
    },
};

/// A regression at its estimate.
pub(super) struct Base {
    /// The design as it is stored, and in the fit's coordinates.
    pub design: Arc<Table>,
    pub x: Table,
    pub map: Matrix,
    pub beta: Vector,
    /// The instruments of moments that are whitened, and the multipliers of those.
    pub z: Table,
    pub lambda: Vector,
    /// The predictor and response of the moments, and the predictor of the mean response.
    pub columns: Table,
    /// How fast the moments' predictor moves beside the mean's.
    pub rate: f64,
    pub response: Response,
    pub link: Link,
}

impl Base {
    pub fn new(fit: &Fit) -> Result<Self> {
        let (regression, given, beta) = (fit.regression()?, fit.predictor()?, fit.params());
        let (design, frame) = (regression.store.design()?, &fit.problem.frame);
        let map = fit.origin.chart.map.slice(s![..beta.len(), ..]).to_owned();
        let mut factor = Cholesky::default();
        factor.factor(
            &frame.gram.iter().copied().collect::<Vec<_>>(),
            frame.gram.nrows(),
            &frame.ignored,
            Cholesky::NOISE,
        );
        let whitener = factor.whitener();
        let lambda = whitener.t().dot(
            &frame.gram.dot(&fit.solution.lambda.clone().unwrap_or_else(|| fit.problem.zeros())),
        );
        let rate = fit.smoothing().map_or(1.0, |smoothed| smoothed.bandwidth.recip());
        // A quantile regression's moments are its logit's, with the other sign.
        let mix = frame.moments.forward.dot(&whitener)
            * if fit.smoothing().is_some() { -1.0 } else { 1.0 };
        let mut columns = Table::zeros(design.regressors.rows(), 3);
        let mut predictor = design.regressors.view().dot(&beta);
        given
            .store
            .design()?
            .offset
            .iter()
            .for_each(|offset| predictor += &offset.view().column(0));
        let y = given.store.design()?.part(Part::Response).view().index_axis_move(Axis(1), 0);
        let (eta, y) = match fit.smoothing() {
            Some(smoothed) => ((&predictor - &y) * rate, Vector::from_elem(y.len(), smoothed.q)),
            None if regression.response == Response::LINEAR => {
                (Vector::zeros(y.len()), &y - &predictor)
            }
            None => (predictor.clone(), y.to_owned()),
        };
        for (mut column, values) in
            columns.view_mut().columns_mut().into_iter().zip([eta, y, predictor])
        {
            column.assign(&values);
        }
        Ok(Self {
            x: Table::from_source(&Mixed::new(&*design.regressors, Some(&map))),
            z: Table::from_source(&Mixed::new(design.part(Part::Instruments), Some(&mix))),
            design: design.regressors.clone(),
            response: regression.response,
            link: given.response.link,
            map,
            beta,
            lambda,
            columns,
            rate,
        })
    }

    pub fn shape(&self) -> Shape {
        Shape { rows: self.x.rows(), moments: self.z.width(), params: self.x.width() }
    }

    /// Writes a block of another design in the fit's coordinates, and its predictor at `a`. With
    /// `own` it starts as the fit's design, and otherwise as zeros. `spare` is scratch space.
    pub fn design(
        &self,
        (of, own): (&Counterfactual, bool),
        span: Span,
        a: &[f64],
        x: &mut [f64],
        [eta, spare]: [&mut [f64]; 2],
    ) {
        let (len, block) = (span.padded(), self.x.columns(span));
        for (j, out) in x.chunks_mut(STRIDE).enumerate() {
            if own { out[..len].copy_from_slice(block.column(j)) } else { out[..len].fill(0.0) }
        }
        eta.fill(0.0);
        for (j, values) in &of.0 {
            match values.as_slice().unwrap_or_default() {
                [value] => spare[..span.len].fill(*value),
                all => spare[..span.len].copy_from_slice(&all[span.range()]),
            }
            spare[span.len..].fill(0.0);
            if own {
                add_multiple(spare, -1.0, self.design.columns(span).column(*j));
            }
            add_multiple(eta, self.beta[*j], spare);
            x.chunks_mut(STRIDE)
                .zip(self.map.row(*j))
                .for_each(|(out, factor)| add_multiple(out, *factor, spare));
        }
        kernels::combine(Isa::current(), Columns::in_scratch(x, span, a.len()), a.into(), spare);
        add_multiple(eta, 1.0, spare);
        if own {
            add_multiple(eta, 1.0, self.columns.columns(span).column(2));
        }
    }
}

pub(super) fn add_multiple(out: &mut [f64], factor: f64, terms: &[f64]) {
    vectorized!(out.iter_mut().zip(terms).for_each(|(out, term)| *out += factor * term));
}
