//! The leverages of a single-index model's rows, and the sums that a small-sample correction needs.
//!
//! A working row is `q = sqrt(w i) z mix`, where `i` is Fisher's information in the predictor and
//! `mix` makes the rows orthonormal. Its leverage is `h = |q|^2`, its residual `e` the score over
//! `sqrt(i / w)`, and its part in a contrast with orthonormal columns `C` is `u = C' q`.

use super::{Contrast, Guess, IndexModel, Lever, Model, Part, Query, Response, index::Rows};
use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::{Cholesky, Matrix},
    rows::{
        Columns, Order, Pass, STRIDE, Scratch, Source, Span, Sums,
        isa::{Isa, vectorized},
        kernels::{self, PANEL},
        sweep,
    },
};

/// A leverage within this of 1 is 1: the row is fitted exactly, and says nothing of the variance.
pub(crate) const SATURATED: f64 = 1e-10;
/// Sums over pairs hold `1 - h` above this. They include each row paired with itself, and taking
/// that out again loses the digits of `1 / (1 - h)^2`.
pub(crate) const LEAST_REST: f64 = 1e-6;

/// The factor on the squared residual of an observation with this leverage in the surplus moments.
/// The estimate is in effect a regression on those, which shrinks the residual as any leverage does.
#[inline(always)]
pub(crate) fn surplus_factor(leverage: f64) -> f64 {
    (1.0 - leverage).max(0.05).recip()
}

/// The sums for one contrast, with `f(P) = tr(P P) + tr(P)^2`.
#[derive(Clone, Debug)]
pub(crate) struct Tally {
    /// The sandwich estimate of its variance.
    pub plain: Matrix,
    /// The same from residuals enlarged for their leverage.
    pub corrected: Matrix,
    /// The sum of `f(P[g, h])` over all pairs of observations.
    pub spread: f64,
}

impl Contrast {
    /// The numbers that it takes in a pass's sums: two variances, two scalars, and Gram matrices.
    fn len(&self) -> usize {
        let (size, r) = self.columns.dim();
        2 * r * r + 2 + if self.paired { r * (r + 1) / 2 * size * size } else { 0 }
    }

    fn add(&self, q: Columns, u: Columns, terms: &Terms, out: &mut [f64], space: Space) {
        let (isa, r, Space { weights, panel }) = (Isa::current(), u.count, space);
        let (plain, out) = out.split_at_mut(r * r);
        let (corrected, out) = out.split_at_mut(r * r);
        let (scalars, grams) = out.split_at_mut(2);
        kernels::gram(isa, u, terms.plain, None, plain, panel);
        kernels::gram(isa, u, terms.corrected, None, corrected, panel);
        kernels::squared_lengths(isa, u, weights);
        vectorized!(weights.iter_mut().for_each(|length| *length *= *length));
        let other = if self.paired { terms.repeated } else { terms.bound };
        for (sum, factors) in scalars.iter_mut().zip([terms.counts, other]) {
            let fourth = Columns { data: weights, stride: 0, len: u.len, count: 1 };
            kernels::dots(isa, fourth, factors, std::slice::from_mut(sum));
        }
        for ((s, t), gram) in pairs(r).zip(grams.chunks_mut(q.count * q.count)) {
            let products = u.column(s).iter().zip(u.column(t)).zip(terms.enlarged);
            vectorized!(for (weight, ((a, b), factor)) in weights.iter_mut().zip(products) {
                *weight = a * b * factor;
            });
            kernels::gram(isa, q, weights, None, gram, panel);
        }
    }

    fn tally(&self, sums: &[f64]) -> Tally {
        let (size, r) = self.columns.dim();
        let symmetric = |lower: &[f64], size: usize| {
            Matrix::from_shape_fn((size, size), |(i, j)| lower[i.max(j) * size + i.min(j)])
        };
        let (own, other) = (sums[2 * r * r], sums[2 * r * r + 1]);
        let all: f64 = pairs(r)
            .zip(sums[2 * r * r + 2..].chunks(size * size))
            .map(|((s, t), gram)| {
                symmetric(gram, size).pow2().sum() * if s == t { 1.0 } else { 2.0 }
            })
            .sum();
        let across = if self.paired { (all - other).max(0.0) } else { other };
        Tally {
            plain: symmetric(sums, r),
            corrected: symmetric(&sums[r * r..], r),
            spread: 2.0 * (own + across),
        }
    }
}

fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|s| (0..=s).map(move |t| (s, t)))
}

/// Each contrast's tally, from the sums of a pass.
pub(crate) fn tallies(contrasts: &[Contrast], sums: &Sums) -> Vec<Tally> {
    let mut rest = &sums.moment[..];
    let tally = |contrast: &Contrast| {
        contrast.tally(rest.split_off(..contrast.len()).expect("the pass was for these contrasts"))
    };
    contrasts.iter().map(tally).collect()
}

/// A block's factors on its rows. Each includes the count `c`.
struct Terms<'a> {
    counts: &'a [f64],
    /// `e^2` and `e^2 / (1 - h)`.
    plain: &'a [f64],
    corrected: &'a [f64],
    /// `1 / (1 - h)`.
    enlarged: &'a [f64],
    /// `(h / (1 - h))^2`, for a row paired with itself.
    repeated: &'a [f64],
    /// `h / (1 - h)`, which bounds a row's pairs with all others.
    bound: &'a [f64],
}

struct Space<'a> {
    weights: &'a mut [f64],
    panel: &'a mut [f64],
}

impl Rows<'_> {
    /// Writes a block's working rows to `q`, in columns, their residuals to `e`, and
    /// their leverages in the surplus moments to `others`.
    fn working(
        &self,
        lever: Lever,
        weights: Option<&[f64]>,
        span: Span,
        [q, e, others]: [&mut [f64]; 3],
    ) {
        let (isa, response) = (Isa::current(), self.coordinates.response);
        let mut scratch = Scratch::columns(6 + self.scratch());
        let ([eta, y, mu, root, value, spare], rest) = scratch.split(span);
        let block = self.block(span, rest);
        self.predictor(&block, lever.theta, eta, y);
        response.residuals(eta, y, [e, root, spare]);
        if response != Response::LINEAR {
            response.quasi_likelihood(eta, y, [mu, value, spare]);
            response.residuals(eta, mu, [value, root, spare]);
        }
        let shares = value;
        shares.fill(1.0);
        if let Some(weights) = weights {
            shares[..span.len].copy_from_slice(&weights[span.range()]);
        }
        let counts = lever.counts.map_or(&[][..], |counts| &counts[span.range()]);
        others.fill(0.0);
        for surplus in lever.surplus.columns() {
            kernels::combine(isa, block.instruments(), surplus, spare);
            let moments = spare.iter().zip(&*e);
            others.iter_mut().zip(moments).for_each(|(sum, (z, r))| *sum += (z * r).powi(2));
        }
        vectorized!({
            shares.iter_mut().zip(counts).for_each(|(share, count)| *share /= count);
            others.iter_mut().zip(&*shares).for_each(|(others, share)| *others *= share);
            for ((root, e), share) in root.iter_mut().zip(&mut *e).zip(&*shares) {
                *root = (-*root * share).sqrt();
                (*root, *e) = if *root > 0.0 { (*root, *e * share / *root) } else { (0.0, 0.0) };
            }
        });
        Self::silence(span, weights, [root, e, others]);
        for (mix, out) in lever.mix.columns().into_iter().zip(q.chunks_mut(STRIDE)) {
            let out = &mut out[..span.padded()];
            kernels::combine(isa, block.instruments(), mix, out);
            vectorized!(out.iter_mut().zip(&*root).for_each(|(entry, root)| *entry *= root));
        }
    }

    /// Sums each contrast's terms in `moment`, and leaves the greatest leverage in `highest`.
    /// `leverages` receives each row's.
    pub fn leverage(
        &self,
        lever: Lever,
        pass: &Pass,
        sums: &mut Sums,
        leverages: Option<&mut [f64]>,
    ) -> Result<()> {
        let (isa, size) = (Isa::current(), lever.mix.ncols());
        sums.reset(lever.contrasts.iter().map(Contrast::len).sum(), 0, Order::Gradient);
        sweep((self.x.rows(), 4 * size), pass.control, sums, leverages, |rows, sums, mut out| {
            let mut scratch = Scratch::columns(9 + PANEL + 2 * size);
            for span in Span::cover(rows.clone()) {
                let ([e, h, counts, plain, corrected, enlarged, repeated, bound, weights], rest) =
                    scratch.split(span);
                let (panel, rest) = rest.split_at_mut(PANEL * STRIDE);
                let (q, u) = rest.split_at_mut(size * STRIDE);
                self.working(lever, pass.weights, span, [q, e, corrected]);
                let q = Columns::in_scratch(q, span, size);
                kernels::squared_lengths(isa, q, h);
                sums.widen(0.0, kernels::extremes(isa, h).1);
                if let Some(out) = &mut out {
                    out[span.start - rows.start..][..span.len].copy_from_slice(&h[..span.len]);
                }
                if lever.contrasts.is_empty() {
                    continue;
                }
                counts.fill(1.0);
                if let Some(given) = lever.counts {
                    counts[..span.len].copy_from_slice(&given[span.range()]);
                }
                vectorized!(for i in 0..span.padded() {
                    let rest = if 1.0 - h[i] > SATURATED { 1.0 - h[i] } else { f64::INFINITY };
                    let odds = h[i] / rest.max(LEAST_REST);
                    plain[i] = counts[i] * e[i] * e[i];
                    corrected[i] = plain[i] / rest * surplus_factor(corrected[i]);
                    enlarged[i] = counts[i] / rest.max(LEAST_REST);
                    bound[i] = counts[i] * odds;
                    repeated[i] = bound[i] * odds;
                });
                let terms = Terms { counts, plain, corrected, enlarged, repeated, bound };
                let mut rest = &mut sums.moment[..];
                for contrast in lever.contrasts {
                    let Contrast { columns, .. } = contrast;
                    for (column, out) in columns.columns().into_iter().zip(u.chunks_mut(STRIDE)) {
                        kernels::combine(isa, q, column, &mut out[..span.padded()]);
                    }
                    let out = rest.split_off_mut(..contrast.len()).unwrap_or_default();
                    let u = Columns::in_scratch(u, span, columns.ncols());
                    contrast.add(q, u, &terms, out, Space { weights, panel });
                }
            }
            Ok(())
        })
    }

    fn working_rows(&self, lever: Lever, weights: Option<&[f64]>, places: &[usize]) -> Vec<f64> {
        let width = lever.mix.ncols() + 1;
        let (mut all, mut scratch) = (vec![0.0; places.len() * width], Scratch::columns(width + 1));
        for span in Span::cover(0..places.len()) {
            let (q, e) = scratch.split_at_mut((width - 1) * STRIDE);
            let (e, unused) = e.split_at_mut(STRIDE);
            self.working(
                lever,
                weights,
                span,
                [q, &mut e[..span.padded()], &mut unused[..span.padded()]],
            );
            for (i, place) in places[span.range()].iter().enumerate() {
                let row = &mut all[place * width..][..width];
                row.iter_mut().enumerate().for_each(|(j, entry)| *entry = scratch[j * STRIDE + i]);
            }
        }
        all
    }
}

impl IndexModel {
    /// The Gram matrix of the instruments under Fisher's information, and the coefficients of the
    /// regressors on them.
    pub fn information(
        &self,
        theta: &[f64],
        weights: Option<&[f64]>,
        control: &Control,
    ) -> Result<(Matrix, Matrix)> {
        let (store, coordinates) = (&self.store, &self.coordinates);
        let zeros = vec![0.0; self.shape().moments];
        let (pass, mut sums) =
            (Pass::new(&zeros, &Rho::Quadratic, Order::Full, weights, control), Sums::default());
        if !self.instrumented {
            let guess = Guess::Params { theta, expected: true };
            store.answer(Query::Quasi { coordinates, guess }, &pass, &mut sums, None)?;
            return Ok((sums.gram().to_owned(), Matrix::eye(theta.len())));
        }
        store.answer(Query::Index { coordinates, theta }, &pass, &mut sums, None)?;
        let mix = (None, coordinates.instrument_mix.as_ref());
        let gram = store
            .column_sums(Part::Instruments, mix, Order::Hessian, weights, control)?
            .gram()
            .to_owned();
        let whitener = Cholesky::new(gram.view(), Cholesky::NOISE).whitener();
        Ok((gram, -whitener.dot(&whitener.t().dot(&sums.cross()))))
    }

    /// The sums that [`Rows::leverage`] gives, wherever the rows are.
    pub fn leverage(
        &self,
        lever: Lever,
        weights: Option<&[f64]>,
        control: &Control,
        leverages: Option<&mut [f64]>,
    ) -> Result<Sums> {
        let (pass, mut sums) =
            (Pass::new(&[], &Rho::Linear, Order::Gradient, weights, control), Sums::default());
        let query = Query::Leverage { coordinates: &self.coordinates, lever };
        self.store.answer(query, &pass, &mut sums, leverages).map(|()| sums)
    }

    /// The working rows, each followed by its residual, with row `i` at `places[i]`.
    pub fn working_rows(
        &self,
        lever: Lever,
        weights: Option<&[f64]>,
        places: &[usize],
    ) -> Result<Vec<f64>> {
        Ok(Rows::new(self.store.design()?, &self.coordinates).working_rows(lever, weights, places))
    }
}
