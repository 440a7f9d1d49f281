//! The pass that sums a single-index model's quasi-likelihood, from which its estimate is found.

use super::{Guess, IndexModel, Part, Query, index::Rows};
use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::Vector,
    rows::{
        Order, Pass, STRIDE, Scratch, Source, Span, Sums,
        isa::{Isa, vectorized},
        kernels::{self, PANEL},
        sweep,
    },
};

impl Rows<'_> {
    /// Sums the quasi-likelihood in `value`, its gradient in `moment`, the information in `gram`
    /// and the squared Pearson residuals in `mass`. The range is that of the linear predictor,
    /// and `slope` counts the rows whose mean is outside the family's range.
    pub fn quasi(&self, guess: Guess, pass: &Pass, sums: &mut Sums) -> Result<()> {
        let isa = Isa::current();
        let response = self.coordinates.response;
        sums.reset(self.x.width(), 0, pass.order.min(Order::Hessian));
        sums.slope.push(0.0);
        sweep((self.x.rows(), 4 * self.x.width()), pass.control, sums, None, |rows, sums, _| {
            let mut scratch = Scratch::columns(8 + PANEL + self.scratch());
            for span in Span::cover(rows) {
                let ([eta, y, r, information, mu, value, pearson, spare], rest) =
                    scratch.split(span);
                let (panel, rest) = rest.split_at_mut(PANEL * STRIDE);
                let block = self.block(span, rest);
                match guess {
                    Guess::Params { theta, .. } => self.predictor(&block, theta, eta, y),
                    Guess::Means { mean, share } => self.first_predictor(span, mean, share, eta, y),
                }
                response.residuals(eta, y, [r, information, spare]);
                response.quasi_likelihood(eta, y, [mu, value, spare]);
                if !matches!(guess, Guess::Params { expected: false, .. }) {
                    response.residuals(eta, mu, [pearson, information, spare]);
                }
                if let Guess::Means { share, .. } = guess {
                    let offset = self.offset(span);
                    for (i, r) in r.iter_mut().enumerate() {
                        let score = if share > 0.0 { *r } else { 0.0 };
                        *r = score - information[i] * (eta[i] - offset.get(i).unwrap_or(&0.0));
                    }
                }
                let weights = pass.weights.map_or(&[][..], |weights| &weights[span.range()]);
                vectorized!({
                    for (((pearson, outside), (y, mu)), eta) in
                        pearson.iter_mut().zip(&mut *spare).zip(y.iter().zip(&*mu)).zip(&*eta)
                    {
                        *pearson =
                            (y - mu) * (y - mu) / response.variance(*mu).max(f64::MIN_POSITIVE);
                        *outside = if response.admits(*eta) { 0.0 } else { 1.0 };
                    }
                    information.iter_mut().for_each(|term| *term = -*term);
                    for term in [&mut *r, &mut *information, &mut *value, &mut *pearson] {
                        term.iter_mut().zip(weights).for_each(|(term, weight)| *term *= weight);
                    }
                });
                Self::silence(span, pass.weights, [eta, r, information, value, pearson, spare]);
                let (lowest, highest) = kernels::extremes(isa, eta);
                sums.widen(lowest, highest);
                sums.value += kernels::total(isa, value);
                sums.mass += kernels::total(isa, pearson);
                sums.slope[0] += kernels::total(isa, spare);
                kernels::dots(isa, block.x, r, &mut sums.moment);
                if pass.order >= Order::Hessian {
                    kernels::gram(isa, block.x, information, None, &mut sums.gram, panel);
                }
            }
            Ok(())
        })?;
        sums.mirror(false);
        Ok(())
    }

    fn first_predictor(&self, span: Span, mean: f64, share: f64, eta: &mut [f64], y: &mut [f64]) {
        let response = self.coordinates.response;
        y.copy_from_slice(self.design.part(Part::Response).columns(span).column(0));
        if let Some(start) = self.design.predictor_start.as_ref().filter(|_| share > 0.0) {
            return eta.copy_from_slice(start.columns(span).column(0));
        }
        let central = response.link.predictor(mean);
        for (eta, y) in eta.iter_mut().zip(y) {
            let own = response.link.predictor(mean + share * (*y - mean));
            *eta = if response.admits(own) { own } else { central };
        }
    }
}

impl IndexModel {
    /// The quasi-likelihood under these weights of the rows.
    pub fn quasi_likelihood(
        &self,
        theta: &Vector,
        weights: &[f64],
        control: &Control,
    ) -> Result<f64> {
        let guess = Guess::Params { theta: &theta.to_vec(), expected: false };
        let (pass, mut sums) = (
            Pass::new(&[], &Rho::Linear, Order::Gradient, Some(weights), control),
            Sums::default(),
        );
        self.store.answer(
            Query::Quasi { coordinates: &self.coordinates, guess },
            &pass,
            &mut sums,
            None,
        )?;
        Ok(sums.value)
    }
}
