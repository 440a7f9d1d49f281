//! One sweep over the rows.

use std::{
    ops::Range,
    sync::{Mutex, PoisonError},
};

use super::{
    BLOCK, Columns, Order, STRIDE, Scratch, Source, Span, Sums,
    isa::{Isa, vectorized},
    kernels, likelihood, threads,
};
use crate::{Control, divergence::Rho, error::Result, linalg::Matrix};

/// The fewest rows in a chunk, and the most chunks in a sweep.
const CHUNK: usize = 16 * BLOCK;
const MOST_CHUNKS: usize = 64;
/// Rows times columns above which a second thread repays the cost of waking it.
const THREADED_SIZE: usize = 60_000;

/// What stands for `s` and `c` in the [`Sums`]. Covariances are passes with other weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Weighting {
    /// `s = -w rho'` and `c = -w rho''`.
    Criterion,
    /// `c = 0`, so that `cross` is the Jacobian under the implied probabilities.
    ImpliedJacobian,
    /// `c = s`, so that `gram` is the second moment under the implied probabilities.
    ImpliedGram,
    /// `s = 0` and `c = w rho'^2`: the outer products of the rows' scores.
    ScoreProducts,
}

/// What to sum.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub lambda: &'a [f64],
    pub rho: &'a Rho,
    pub order: Order,
    pub weighting: Weighting,
    pub weights: Option<&'a [f64]>,
    /// Rows that come within this share of the way to the pole of `rho`, or pass it, are summed as
    /// if they had stopped there, and are gathered in the [`Sums`].
    pub margin: Option<f64>,
    pub control: &'a Control,
}

impl<'a> Pass<'a> {
    pub fn new(
        lambda: &'a [f64],
        rho: &'a Rho,
        order: Order,
        weights: Option<&'a [f64]>,
        control: &'a Control,
    ) -> Self {
        Self { lambda, rho, order, weighting: Weighting::Criterion, weights, margin: None, control }
    }

    /// Applies the margin to a block's `v`. Its moments are `g`, times `factors` if there are any.
    #[inline]
    pub fn guard(&self, span: Span, v: &mut [f64], g: Columns, factors: &[f64], sums: &mut Sums) {
        let Some(margin) = self.margin else { return };
        let edge = self.rho.limit() * (1.0 - margin);
        if kernels::extremes(Isa::current(), v).1 <= edge {
            return;
        }
        for (i, v) in v[..span.len].iter_mut().enumerate().filter(|(_, v)| **v > edge) {
            let weight = self.weights.map_or(1.0, |weights| weights[span.start + i]);
            if weight > 0.0 {
                let factor = factors.get(i).unwrap_or(&1.0);
                sums.crowd.offer(*v, weight, (0..g.count).map(|j| g.column(j)[i] * factor));
                sums.widen(0.0, *v);
            }
            *v = edge;
        }
    }

    /// Turns a block's `v` into `s` and `c`, and adds its value, mass and range to the sums.
    /// Rows of zero weight count for nothing, wherever they lie. `value` is scratch space.
    pub fn terms(
        &self,
        span: Span,
        [v, value, score, curvature]: [&mut [f64]; 4],
        sums: &mut Sums,
    ) -> Result<()> {
        let isa = Isa::current();
        let weights = self.weights.map(|weights| &weights[span.range()]);
        if weights.is_none() && matches!(self.rho, Rho::Log) {
            likelihood::likelihood(isa, v, score, curvature, sums);
            sums.mass -= (v.len() - span.len) as f64;
            score[span.len..].fill(0.0);
        } else {
            vectorized!({
                for (v, weight) in v.iter_mut().zip(weights.unwrap_or_default()) {
                    *v = if *weight > 0.0 { *v } else { 0.0 };
                }
                let outcome = self.rho.terms(v, [&mut *value, &mut *score, &mut *curvature]);
                for part in [&mut *value, &mut *score, &mut *curvature] {
                    part.iter_mut()
                        .zip(weights.unwrap_or_default())
                        .for_each(|(term, weight)| *term *= weight);
                    part[span.len..].fill(0.0);
                }
                outcome
            })?;
            let (lowest, highest) = kernels::extremes(isa, v);
            sums.widen(lowest, highest);
            sums.mass += kernels::total(isa, score);
            sums.value += if highest < self.rho.limit() {
                kernels::total(isa, value)
            } else {
                f64::NEG_INFINITY
            };
        }
        match self.weighting {
            Weighting::Criterion => {}
            Weighting::ImpliedJacobian => curvature.fill(0.0),
            Weighting::ImpliedGram => curvature.copy_from_slice(score),
            Weighting::ScoreProducts => {
                for (i, (score, curvature)) in
                    score.iter_mut().zip(curvature).take(span.len).enumerate()
                {
                    let weight = weights.map_or(1.0, |weights| weights[i]);
                    *curvature = if weight > 0.0 { *score * *score / weight } else { 0.0 };
                    *score = 0.0;
                }
            }
        }
        Ok(())
    }
}

/// Adds what `chunk` gives for each range of rows to `sums`, which the caller has reset.
/// Each call of `chunk` gets the part of `per_row` that belongs to its rows.
#[inline]
pub(crate) fn sweep(
    (rows, width): (usize, usize),
    control: &Control,
    sums: &mut Sums,
    per_row: Option<&mut [f64]>,
    chunk: impl Fn(Range<usize>, &mut Sums, Option<&mut [f64]>) -> Result<()> + Sync,
) -> Result<()> {
    if rows <= CHUNK {
        return chunk(0..rows, sums, per_row);
    }
    let size = rows.div_ceil(MOST_CHUNKS).next_multiple_of(BLOCK).max(CHUNK);
    let outputs: Vec<_> =
        per_row.into_iter().flat_map(|all| all.chunks_mut(size)).map(Mutex::new).collect();
    let parts = threads::map_quietly(
        control,
        rows.div_ceil(size),
        rows * width >= THREADED_SIZE,
        |index| {
            let mut part = sums.clone();
            let mut output = outputs
                .get(index)
                .map(|output| output.lock().unwrap_or_else(PoisonError::into_inner));
            chunk(
                index * size..rows.min((index + 1) * size),
                &mut part,
                output.as_mut().map(|output| &mut ***output),
            )?;
            Ok(part)
        },
    )?;
    parts.iter().for_each(|part| sums.add(part));
    Ok(())
}

/// The pass over a matrix of moments `g`; `scores` receives each row's `s`.
///
/// At [`Order::Full`], `slopes` holds the rows `u`. The terms of `cross` and `bend` that hold
/// `s` are then left for the model to add.
pub(crate) fn matrix_pass(
    g: &dyn Source,
    slopes: Option<&dyn Source>,
    pass: &Pass,
    sums: &mut Sums,
    scores: Option<&mut [f64]>,
) -> Result<()> {
    let isa = Isa::current();
    let moments = g.width();
    sums.reset(moments, slopes.map_or(0, Source::width), pass.order);
    let fused = matches!(pass.rho, Rho::Log)
        && (1..=kernels::SMALL).contains(&moments)
        && pass.margin.is_none()
        && (pass.weights.is_none() && slopes.is_none() && pass.weighting == Weighting::Criterion);
    sweep((g.rows(), moments + 1), pass.control, sums, scores, |rows, sums, mut scores| {
        let mut scratch =
            Scratch::columns(4 + kernels::PANEL + g.scratch() + slopes.map_or(0, Source::scratch));
        for span in Span::cover(rows.clone()) {
            let ([v, value, score, curvature], rest) = scratch.split(span);
            let (panel, rest) = rest.split_at_mut(kernels::PANEL * STRIDE);
            let (own, rest) = rest.split_at_mut(g.scratch() * STRIDE);
            let g = g.block(span, own);
            if fused {
                likelihood::small_likelihood(isa, g, pass.lambda, score, sums);
                sums.mass -= (g.len - span.len) as f64;
            } else {
                kernels::combine(isa, g, pass.lambda.into(), v);
                pass.guard(span, v, g, &[], sums);
                pass.terms(span, [v, value, score, curvature], sums)?;
                kernels::dots(isa, g, score, &mut sums.moment);
                if pass.order >= Order::Hessian {
                    kernels::gram(isa, g, curvature, None, &mut sums.gram, panel);
                }
            }
            if let Some(slopes) = slopes {
                let u = slopes.block(span, rest);
                kernels::dots(isa, u, score, &mut sums.slope);
                kernels::gram(isa, g, curvature, Some(u), &mut sums.cross, panel);
                kernels::gram(isa, u, curvature, None, &mut sums.bend, panel);
            }
            if let Some(scores) = &mut scores {
                scores[span.start - rows.start..][..span.len].copy_from_slice(&score[..span.len]);
            }
        }
        Ok(())
    })?;
    sums.mirror(false);
    Ok(())
}

/// `left' diag(weights) right` over all rows.
pub(crate) fn cross_product(left: &dyn Source, weights: &[f64], right: &dyn Source) -> Matrix {
    let mut product = Matrix::zeros((left.width(), right.width()));
    let out = product.as_slice_mut().unwrap_or_default();
    let mut scratch = Scratch::columns(1 + kernels::PANEL + left.scratch() + right.scratch());
    for span in Span::cover(0..left.rows()) {
        let ([padded], rest) = scratch.split(span);
        let (panel, rest) = rest.split_at_mut(kernels::PANEL * STRIDE);
        let (own, rest) = rest.split_at_mut(left.scratch() * STRIDE);
        padded[..span.len].copy_from_slice(&weights[span.range()]);
        padded[span.len..].fill(0.0);
        kernels::gram(
            Isa::current(),
            left.block(span, own),
            padded,
            Some(right.block(span, rest)),
            out,
            panel,
        );
    }
    product
}
