//! The bootstrap of a point hypothesis: resampled rows of one fixed matrix.

use super::stream;
use crate::{
    Control, Draws, Status,
    divergence::Criterion,
    error::Result,
    observe::{Weights, uniform_indices},
    rows::{
        Order, Pass, Source, Span, Sums, Table, isa::Isa, kernels::SMALL,
        likelihood::small_statistic, matrix_pass,
    },
    solve::{Failure, Inner, Rules, point},
};

/// A replicate stops at this Newton decrement; its statistic is then good to about 1e-8.
const ENOUGH: f64 = 1e-5;

/// The statistic of each resample of `g`, whose columns are centred and well conditioned.
/// It is infinite outside the hull, and NaN where the solve failed.
pub(crate) fn point_bootstrap(
    g: &Table,
    weights: &Weights,
    criterion: &Criterion,
    control: &Control,
    draws: &Draws,
) -> Result<Vec<f64>> {
    let (rows, width) = (g.rows(), g.width());
    let control = &control.parallel_if(criterion.is_parallel());
    let rules = Rules { enough: ENOUGH, ..Rules::new(&criterion.rho, weights.total, control) };
    let small =
        criterion.is_likelihood() && weights.values.is_none() && (1..=SMALL).contains(&width);
    draws.run(control, (100_000 / (rows * width).max(1)).clamp(1, 256), |replicates| {
        let mut inner = Inner::default();
        // Equal weights are resampled by copying rows, which keeps the fastest kernels in use.
        let copied = if weights.values.is_none() { rows } else { 0 };
        let (mut copy, mut picks) = (Table::zeros(copied, width), vec![0; copied]);
        let replicate = |index| {
            let mut rng = stream(draws.seed, index);
            let drawn = weights.values.is_some().then(|| weights.resample(&mut rng));
            uniform_indices(&mut rng, &mut picks);
            for j in 0..width {
                let column = g.column(j);
                copy.column_mut(j)
                    .iter_mut()
                    .zip(&picks)
                    .for_each(|(entry, &row)| *entry = column[row]);
            }
            let all = copy.columns(Span { start: 0, len: copied });
            if let Some(value) =
                small.then(|| small_statistic(Isa::current(), all, ENOUGH)).flatten()
            {
                return Ok(Status::Converged.report(value));
            }
            let rows = point::Rows {
                g: if drawn.is_some() { g } else { &copy },
                weights: drawn.as_deref(),
                total: weights.total,
            };
            if criterion.tilt.is_none() {
                inner.lambda.clear();
                inner.lambda.resize(width, 0.0);
                let mut dual = |lambda: &[f64], order: Order, sums: &mut Sums| {
                    matrix_pass(
                        rows.g,
                        None,
                        &Pass::new(lambda, &criterion.rho, order, rows.weights, control),
                        sums,
                        None,
                    )
                };
                match inner.solve(&mut dual, &rules)? {
                    Ok(()) => return Ok(Status::Converged.report(2.0 * inner.value())),
                    Err(Failure::Stalled) => {}
                    Err(failure) => return Ok(failure.status().report(0.0)),
                }
            }
            Ok(point::solve(rows, criterion, control, &mut inner, None, None)?
                .map_or(f64::NAN, |solved| solved.value))
        };
        replicates.map(replicate).collect()
    })
}
