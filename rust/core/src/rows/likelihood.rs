//! SIMD kernels for unweighted empirical likelihood, which need no logarithm for each row.

use bytemuck::cast_slice;
use pulp::Simd;

use super::{
    Columns, Sums,
    isa::{Isa, dispatch},
    kernels::{group, sized},
};

/// The undamped Newton steps that [`small_statistic`] tries.
const MOST_STEPS: usize = 8;
/// It leaves Gram matrices with a pivot below this share of its diagonal to the careful solver.
const WELL_CONDITIONED: f64 = 1e-3;

/// The unweighted EL sums of a block, with one logarithm of a running product for all its rows.
struct Likelihood<S: Simd> {
    simd: S,
    product: S::f64s,
    exponent: i64,
    mass: S::f64s,
    lowest: S::f64s,
    highest: S::f64s,
}

impl<S: Simd> Likelihood<S> {
    /// A positive `1 - v` is at least 2^-53, so a run of this many cannot underflow.
    const RUN: usize = 16;
    /// Nor can it overflow, while every `v` is above this.
    const SAFE: f64 = -1e19;

    #[inline(always)]
    fn new(simd: S) -> Self {
        let zero = simd.splat_f64s(0.0);
        Self {
            simd,
            product: simd.splat_f64s(1.0),
            exponent: 0,
            mass: zero,
            lowest: zero,
            highest: zero,
        }
    }

    /// Takes in the vector at position `index`, and returns `1 / (1 - v)`.
    #[inline(always)]
    fn push(&mut self, index: usize, v: S::f64s) -> S::f64s {
        let simd = self.simd;
        let one = simd.splat_f64s(1.0);
        let factor = simd.sub_f64s(one, v);
        let score = simd.div_f64s(one, factor);
        self.product = simd.mul_f64s(self.product, factor);
        self.mass = simd.add_f64s(self.mass, score);
        self.lowest = simd.min_f64s(self.lowest, v);
        self.highest = simd.max_f64s(self.highest, v);
        if index % Self::RUN == Self::RUN - 1 {
            self.renormalise();
        }
        score
    }

    /// Moves the product's binary exponents into `exponent`.
    #[inline(always)]
    fn renormalise(&mut self) {
        let simd = self.simd;
        for bits in cast_slice::<S::f64s, u64>(&[self.product]) {
            self.exponent += (bits >> 52) as i64 - 1023;
        }
        let fraction = simd.and_f64s(self.product, simd.splat_f64s(f64::from_bits((1 << 52) - 1)));
        self.product = simd.or_f64s(fraction, simd.splat_f64s(1.0));
    }

    #[inline(always)]
    fn finish(mut self, scores: &[f64], sums: &mut Sums) {
        let simd = self.simd;
        self.renormalise();
        let (lowest, highest) =
            (simd.reduce_min_f64s(self.lowest), simd.reduce_max_f64s(self.highest));
        sums.widen(lowest, highest);
        sums.mass += simd.reduce_sum_f64s(self.mass);
        sums.value += if highest >= 1.0 {
            f64::NEG_INFINITY
        } else if lowest > Self::SAFE {
            simd.reduce_product_f64s(self.product).ln()
                + self.exponent as f64 * std::f64::consts::LN_2
        } else {
            -scores.iter().map(|score| score.ln()).sum::<f64>()
        };
    }
}

/// Adds the unweighted EL value, mass and range of `v`; writes `1 / (1 - v)` and its square.
pub(crate) fn likelihood(
    isa: Isa,
    v: &[f64],
    scores: &mut [f64],
    curvatures: &mut [f64],
    sums: &mut Sums,
) {
    #[inline(always)]
    fn run<S: Simd>(
        simd: S,
        v: &[f64],
        scores: &mut [f64],
        curvatures: &mut [f64],
        sums: &mut Sums,
    ) {
        let mut running = Likelihood::new(simd);
        let outputs =
            S::as_mut_simd_f64s(scores).0.iter_mut().zip(S::as_mut_simd_f64s(curvatures).0);
        for (index, (v, (score, curvature))) in S::as_simd_f64s(v).0.iter().zip(outputs).enumerate()
        {
            *score = running.push(index, *v);
            *curvature = simd.mul_f64s(*score, *score);
        }
        running.finish(scores, sums);
    }
    dispatch!(isa, |simd| run(simd, v, scores, curvatures, sums));
}

/// The sums of `s g` and the lower triangle of those of `s^2 g g'`, held in registers.
struct Small<S: Simd, const Q: usize> {
    simd: S,
    moment: [S::f64s; Q],
    gram: [[S::f64s; Q]; Q],
}

impl<S: Simd, const Q: usize> Small<S, Q> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let zero = simd.splat_f64s(0.0);
        Self { simd, moment: [zero; Q], gram: [[zero; Q]; Q] }
    }

    #[inline(always)]
    fn push(&mut self, g: &[&[S::f64s]; Q], row: usize, score: S::f64s) {
        let (simd, mut scaled) = (self.simd, [score; Q]);
        for i in 0..Q {
            scaled[i] = simd.mul_f64s(g[i][row], score);
            self.moment[i] = simd.add_f64s(self.moment[i], scaled[i]);
            for j in 0..Q {
                if j <= i {
                    self.gram[i][j] = simd.mul_add_e_f64s(scaled[i], scaled[j], self.gram[i][j]);
                }
            }
        }
    }

    /// Takes in every row under the multipliers, and hands each vector of scores to `keep`.
    #[inline(always)]
    fn sweep(
        &mut self,
        g: &[&[S::f64s]; Q],
        lambda: &[f64],
        mut keep: impl FnMut(usize, S::f64s),
    ) -> Likelihood<S> {
        let (simd, mut running) = (self.simd, Likelihood::new(self.simd));
        let mut weights = [simd.splat_f64s(0.0); Q];
        for (weight, lambda) in weights.iter_mut().zip(lambda) {
            *weight = simd.splat_f64s(*lambda);
        }
        for row in 0..g[0].len() {
            let mut v = simd.mul_f64s(g[0][row], weights[0]);
            for j in 1..Q {
                v = simd.mul_add_e_f64s(g[j][row], weights[j], v);
            }
            let score = running.push(row, v);
            keep(row, score);
            self.push(g, row, score);
        }
        running
    }

    #[inline(always)]
    fn totals(&self) -> ([f64; Q], [[f64; Q]; Q]) {
        let (mut moment, mut gram) = ([0.0; Q], [[0.0; Q]; Q]);
        for (i, (moment, gram)) in moment.iter_mut().zip(&mut gram).enumerate() {
            *moment = self.simd.reduce_sum_f64s(self.moment[i]);
            for (j, entry) in gram.iter_mut().enumerate() {
                if j <= i {
                    *entry = self.simd.reduce_sum_f64s(self.gram[i][j]);
                }
            }
        }
        (moment, gram)
    }

    /// Takes a Newton step by Gaussian elimination, and returns its decrement.
    #[inline(always)]
    fn step(&self, lambda: &mut [f64; Q]) -> Option<f64> {
        let ((mut step, given), mut decrement) = (self.totals(), 0.0);
        let mut gram = given;
        for j in 0..Q {
            let pivot = gram[j][j];
            (pivot > WELL_CONDITIONED * given[j][j]).then_some(())?;
            for i in (j + 1..Q).rev() {
                let factor = gram[i][j] / pivot;
                step[i] -= factor * step[j];
                (j + 1..i + 1).for_each(|k| gram[i][k] -= factor * gram[k][j]);
                gram[i][j] = factor;
            }
            decrement += step[j] * step[j] / pivot;
            step[j] /= pivot;
        }
        for j in (0..Q).rev() {
            (j + 1..Q).for_each(|i| step[j] -= gram[i][j] * step[i]);
            lambda[j] -= step[j];
        }
        Some(decrement)
    }
}

/// The whole unweighted EL pass over one to five moments in a single loop.
/// It writes `1 / (1 - v)` to `scores`, and fills the Gram matrix's lower triangle if there is one.
pub(crate) fn small_likelihood(
    isa: Isa,
    g: Columns,
    lambda: &[f64],
    scores: &mut [f64],
    sums: &mut Sums,
) {
    #[inline(always)]
    fn run<S: Simd, const Q: usize>(
        simd: S,
        g: &Columns,
        lambda: &[f64],
        scores: &mut [f64],
        sums: &mut Sums,
    ) {
        let (out, mut small) = (S::as_mut_simd_f64s(scores).0, Small::<S, Q>::new(simd));
        let g = group::<S, Q>(g, 0, out.len());
        let running = small.sweep(
            &g,
            lambda,
            #[inline(always)]
            |row, score| out[row] = score,
        );
        running.finish(scores, sums);
        let (moment, gram) = small.totals();
        sums.moment.iter_mut().zip(moment).for_each(|(sum, term)| *sum += term);
        sums.gram.iter_mut().zip(gram.as_flattened()).for_each(|(sum, term)| *sum += term);
    }
    sized!(g.count, Q => dispatch!(isa, |simd| run::<_, Q>(simd, &g, lambda, scores, sums)));
}

/// The statistic of one to five moments by undamped Newton steps from zero, once their decrement is
/// below `enough`. `None` if they leave the domain or are slow, and a careful solve is needed.
pub(crate) fn small_statistic(isa: Isa, g: Columns, enough: f64) -> Option<f64> {
    #[inline(always)]
    fn run<S: Simd, const Q: usize>(simd: S, g: &Columns, enough: f64) -> Option<f64> {
        let g = group::<S, Q>(g, 0, g.len / S::F64_LANES);
        let (mut lambda, mut small) = ([0.0; Q], Small::<S, Q>::new(simd));
        for row in 0..g[0].len() {
            small.push(&g, row, simd.splat_f64s(1.0));
        }
        small.step(&mut lambda)?;
        for _ in 0..MOST_STEPS {
            let mut small = Small::<S, Q>::new(simd);
            let running = small.sweep(&g, &lambda, |_, _| ());
            let inside = simd.reduce_max_f64s(running.highest) < 1.0
                && simd.reduce_min_f64s(running.lowest) > Likelihood::<S>::SAFE;
            let decrement = small.step(&mut lambda).filter(|_| inside)?;
            if decrement <= enough {
                let mut sums = Sums::default();
                running.finish(&[], &mut sums);
                return Some(2.0 * sums.value + decrement);
            }
        }
        None
    }
    sized!(g.count, Q => dispatch!(isa, |simd| run::<_, Q>(simd, &g, enough)))
}
