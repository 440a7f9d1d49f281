//! Plain loops that do what the kernels do, and property tests that the two agree.

use ndarray::{Array1, Array2, ShapeBuilder, s};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{isa::Isa, *};
use crate::{Control, divergence::Rho};

fn random(rows: usize, width: usize, seed: u64) -> Array2<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    Array2::from_shape_fn((rows, width), |_| rng.random_range(-1.0..1.0))
}

fn close<'a>(got: impl IntoIterator<Item = &'a f64>, expected: impl IntoIterator<Item = &'a f64>) {
    let (got, expected): (Vec<_>, Vec<_>) =
        (got.into_iter().collect(), expected.into_iter().collect());
    assert_eq!(got.len(), expected.len());
    for (got, expected) in got.into_iter().zip(expected) {
        assert!(
            (got - expected).abs() <= 1e-10 * (1.0 + expected.abs()),
            "{got} against {expected}"
        );
    }
}

/// The twin of the whole EL pass.
fn plain_pass(g: &Array2<f64>, lambda: &Array1<f64>, weights: Option<&[f64]>) -> Sums {
    let q = g.ncols();
    let mut sums = Sums::default();
    sums.reset(q, 0, Order::Hessian);
    for (index, row) in g.rows().into_iter().enumerate() {
        let (v, weight) = (row.dot(lambda), weights.map_or(1.0, |weights| weights[index]));
        sums.value += weight * (1.0 - v).ln();
        sums.mass += weight / (1.0 - v);
        sums.widen(v, v);
        for i in 0..q {
            sums.moment[i] += weight * row[i] / (1.0 - v);
            for j in 0..q {
                sums.gram[i * q + j] += weight * row[i] * row[j] / (1.0 - v).powi(2);
            }
        }
    }
    sums
}

fn scalars(sums: &Sums) -> [f64; 4] {
    [sums.value, sums.mass, sums.lowest, sums.highest]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn linear_kernels_agree_on_every_instruction_set(len in 0..=BLOCK, q in 1..14_usize, k in 1..9_usize, seed: u64) {
        let (left, right, weights) = (random(len, q, seed), random(len, k, !seed), random(len, 1, seed / 2));
        let tables = [&left, &right, &weights].map(|matrix| Table::from_matrix(matrix.view()));
        let span = Span { start: 0, len };
        let [a, b, w] = [0, 1, 2].map(|index| tables[index].columns(span));
        let lambda = random(1, q, seed / 3).row(0).to_owned();
        let scaled = &left * &weights;
        let mut panel = Scratch::columns(q.max(kernels::PANEL));
        for (_, isa) in Isa::available() {
            let mut out = vec![f64::NAN; span.padded()];
            kernels::combine(isa, a, lambda.view(), &mut out);
            close(&out[..len], &left.dot(&lambda));
            close(&[kernels::total(isa, &out)], &[out.iter().sum()]);
            prop_assert_eq!(kernels::extremes(isa, &out), out.iter().fold((0.0, 0.0), |(l, h), x| (x.min(l), x.max(h))));

            let mut out = vec![0.0; q];
            kernels::dots(isa, a, w.column(0), &mut out);
            close(&out, &left.t().dot(&weights));

            let mut out = vec![0.0; q * k];
            kernels::gram(isa, a, w.column(0), Some(b), &mut out, &mut panel);
            close(&out, &scaled.t().dot(&right));

            let mut out = vec![0.0; q * q];
            kernels::gram(isa, a, w.column(0), None, &mut out, &mut panel);
            let full = scaled.t().dot(&left);
            close(&out, &Array2::from_shape_fn((q, q), |(i, j)| if j <= i { full[[i, j]] } else { 0.0 }));

            kernels::transpose(isa, left.as_slice().unwrap(), q, &mut panel);
            for j in 0..q {
                prop_assert_eq!(&panel[j * STRIDE..][..len], &left.column(j).to_vec()[..]);
            }
        }
    }

    #[test]
    fn likelihood_kernels_agree_on_every_instruction_set(eights in 0..=BLOCK / 8, q in 1..=kernels::SMALL, power in 0..60, seed: u64) {
        let len = 8 * eights;
        // Large powers push the running product past what a double can hold.
        let g = random(len, q, seed).mapv(|x| if x < 0.0 { x * 10f64.powi(power) } else { x });
        let lambda = Array1::from_elem(q, 0.99 / q as f64);
        let expected = plain_pass(&g, &lambda, None);
        let table = Table::from_matrix(g.view());
        for (_, isa) in Isa::available() {
            let (mut scores, mut squares, mut sums) = (vec![0.0; len], vec![0.0; len], Sums::default());
            sums.reset(q, 0, Order::Hessian);
            likelihood::small_likelihood(isa, table.columns(Span { start: 0, len }), lambda.as_slice().unwrap(), &mut scores, &mut sums);
            sums.mirror(false);
            close(&scalars(&sums), &scalars(&expected));
            close(sums.moment.iter().chain(&sums.gram), expected.moment.iter().chain(&expected.gram));

            let (v, mut sums) = (g.dot(&lambda), Sums::default());
            likelihood::likelihood(isa, &v.to_vec(), &mut scores, &mut squares, &mut sums);
            close(&scalars(&sums), &scalars(&expected));
            close(&squares, &v.mapv(|v| (1.0 - v).powi(-2)));
        }
    }

    #[test]
    fn the_pass_agrees_in_every_layout_and_to_the_bit_on_any_threads(rows in prop_oneof![0..600_usize, 9_000..20_000_usize], q in 1..9_usize, weighted: bool, seed: u64) {
        let wide = random(rows, 2 * q, seed);
        let strided = wide.slice(s![.., ..;2]);
        let c_order = Array2::from_shape_fn((rows, q), |at| strided[at]);
        let fortran = Array2::from_shape_fn((rows, q).f(), |at| strided[at]);
        let lambda = random(1, q, !seed).row(0).mapv(|x| 0.9 * x / q as f64);
        let weights: Vec<f64> = random(rows, 1, seed / 2).iter().map(|x| 1.5 + x).collect();
        let weights = weighted.then_some(&weights[..]);
        let expected = plain_pass(&c_order, &lambda, weights);
        let mut results = Vec::new();
        for (view, threads) in [(c_order.view(), 1), (c_order.view(), 2), (fortran.view(), 2), (strided, 1)] {
            let control = Control { threads: Some(threads), ..Control::default() };
            let pass = Pass::new(lambda.as_slice().unwrap(), &Rho::Log, Order::Hessian, weights, &control);
            let mut sums = Sums::default();
            matrix_pass(&Borrowed(view), None, &pass, &mut sums, None).unwrap();
            close(&scalars(&sums), &scalars(&expected));
            close(sums.moment.iter().chain(&sums.gram), expected.moment.iter().chain(&expected.gram));
            results.push((scalars(&sums), sums.moment, sums.gram));
        }
        prop_assert!(results.iter().all(|result| *result == results[0]));
    }
}
