//! One EL row pass, by size, memory order and threads. `ELRS_SIMD` chooses the instruction set.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use elrs::{Control, internal::row_pass};
use ndarray::{Array2, ShapeBuilder};

fn passes(criterion: &mut Criterion) {
    let mut group =
        criterion.benchmark_group(format!("row pass, {}", elrs::config().instruction_set));
    for (rows, moments) in [(100, 2), (10_000, 5), (1_000_000, 1), (1_000_000, 10), (100_000, 50)] {
        group.throughput(Throughput::Bytes((8 * rows * moments) as u64));
        let lambda = vec![0.1 / moments as f64; moments];
        for (order, threads) in [("C", 1), ("C", 2), ("F", 1), ("F", 2)] {
            let g = Array2::from_shape_fn((rows, moments).set_f(order == "F"), |(i, j)| {
                ((i * 31 + j * j) as f64).sin()
            });
            let mut control = Control::default();
            control.threads = Some(threads);
            let id = BenchmarkId::new(
                format!("{order} order, {threads} threads"),
                format!("{rows}x{moments}"),
            );
            group.bench_function(id, |bencher| {
                bencher.iter(|| row_pass(g.view(), &lambda, &control))
            });
        }
    }
}

criterion_group!(benches, passes);
criterion_main!(benches);
