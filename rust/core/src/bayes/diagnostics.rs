//! Summaries of Markov chains: the rank-normalised split R-hat and effective sample sizes of
//! Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

use ndarray::{ArrayView2, Axis, s};

use crate::{
    distribution::{check_alpha, normal_isf},
    error::{Result, require},
    linalg::{Matrix, Vector, all_finite, dot, max_abs},
};

/// What the draws of one quantity say, and how far they can be trusted. The last four fields are
/// NaN for a constant, and for chains of fewer than four draws.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The `alpha / 2`, one half and `1 - alpha / 2` quantiles.
    pub quantiles: [f64; 3],
    /// The Monte Carlo standard error of the mean.
    pub mcse: f64,
    /// The number of independent draws that these are worth for the centre of the distribution.
    pub ess_bulk: f64,
    /// The same for its 5% and 95% quantiles, whichever is less.
    pub ess_tail: f64,
    /// The spread of all draws over that within half chains; above 1.01 they have not mixed.
    pub r_hat: f64,
}

/// Summarises the draws of one quantity, given with one row for each chain.
pub fn diagnose(draws: ArrayView2<f64>, alpha: f64) -> Result<Diagnostics> {
    check_alpha(alpha)?;
    require!(!draws.is_empty() && all_finite(draws), "the draws must be finite, and at least one");
    let quantile = quantiles(draws);
    let median = quantile(0.5);
    let mut found = Diagnostics {
        mean: median,
        sd: 0.0,
        quantiles: [quantile(0.5 * alpha), median, quantile(1.0 - 0.5 * alpha)],
        mcse: f64::NAN,
        ess_bulk: f64::NAN,
        ess_tail: f64::NAN,
        r_hat: f64::NAN,
    };
    // Scaled, so that squares neither overflow nor vanish.
    let scale = max_abs(&[quantile(0.0) - median, quantile(1.0) - median]);
    if scale == 0.0 {
        return Ok(found);
    }
    let scaled = draws.mapv(|x| (x - median) / scale);
    found.mean += scale * scaled.sum() / scaled.len() as f64;
    found.sd = scale * scaled.std(1.0);
    if draws.ncols() >= 4 {
        let halves = split(draws);
        let scores = normal_scores(&halves);
        let tail = |level: f64| {
            let cut = quantile(level);
            effective_size(&halves.mapv(|x| f64::from(x <= cut)))
        };
        found.mcse = found.sd / effective_size(&split(scaled.view())).sqrt();
        found.ess_bulk = effective_size(&scores);
        found.ess_tail = tail(0.05).min(tail(0.95));
        let folded = (&halves - quantiles(halves.view())(0.5)).abs();
        found.r_hat = r_hat(&scores).max(r_hat(&normal_scores(&folded)));
    }
    Ok(found)
}

/// The quantile function of the draws, interpolated between them.
fn quantiles(draws: ArrayView2<f64>) -> impl Fn(f64) -> f64 + use<> {
    let mut sorted: Vec<f64> = draws.iter().copied().collect();
    sorted.sort_unstable_by(f64::total_cmp);
    move |level| {
        let at = level * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[at.floor() as usize], sorted[at.ceil() as usize]);
        if at.fract() == 0.5 { below.midpoint(above) } else { below + at.fract() * (above - below) }
    }
}

/// Each chain's halves as chains of their own, so that a drift shows as disagreement.
fn split(draws: ArrayView2<f64>) -> Matrix {
    let (chains, length) = draws.dim();
    let half = length / 2;
    let mut halves = Matrix::zeros((2 * chains, half));
    halves.slice_mut(s![..chains, ..]).assign(&draws.slice(s![.., ..half]));
    halves.slice_mut(s![chains.., ..]).assign(&draws.slice(s![.., length - half..]));
    halves
}

/// The normal quantile of each draw's rank; ties share their mean rank.
fn normal_scores(draws: &Matrix) -> Matrix {
    let mut order: Vec<(f64, usize)> = draws.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut scores, mut below) = (Matrix::zeros(draws.dim()), 0);
    for ties in order.chunk_by(|a, b| a.0 == b.0) {
        let rank = below as f64 + 0.5 * (ties.len() + 1) as f64;
        let score = -normal_isf((rank - 0.375) / (order.len() as f64 + 0.25));
        for (_, at) in ties {
            scores[[at / draws.ncols(), at % draws.ncols()]] = score;
        }
        below += ties.len();
    }
    scores
}

/// The chains' means, the mean variance within them, and the estimate of the whole variance.
fn variances(chains: &Matrix) -> (Vector, f64, f64) {
    let (count, length) = (chains.nrows() as f64, chains.ncols() as f64);
    let means = chains.sum_axis(Axis(1)) / length;
    let within = chains.rows().into_iter().map(|chain| chain.var(1.0)).sum::<f64>() / count;
    let whole = within * (length - 1.0) / length + means.var(1.0);
    (means, within, whole)
}

fn r_hat(chains: &Matrix) -> f64 {
    let (_, within, whole) = variances(chains);
    (whole / within).sqrt()
}

/// Sums autocorrelations in pairs for as long as those stay positive, and never lets a pair exceed
/// the one before (Geyer's initial monotone sequence).
fn effective_size(chains: &Matrix) -> f64 {
    let (means, within, whole) = variances(chains);
    let (size, length) = (chains.len() as f64, chains.ncols());
    if whole == 0.0 {
        return size;
    }
    let centred: Vec<f64> = chains.indexed_iter().map(|((i, _), x)| x - means[i]).collect();
    let correlation = |lag: usize| {
        let products: f64 = centred.chunks(length).map(|chain| dot(chain, &chain[lag..])).sum();
        1.0 - (within - products / size) / whole
    };
    let (mut even, mut pair) = (1.0, 1.0 + correlation(1));
    let (mut lag, mut least, mut sum) = (2, f64::INFINITY, 0.0);
    while lag + 2 < length && pair > 0.0 {
        least = least.min(pair);
        sum += least;
        even = correlation(lag);
        pair = even + correlation(lag + 1);
        lag += 2;
    }
    let last = if pair >= 0.0 { even } else { even.max(0.0) };
    size / (2.0 * sum - 1.0 + last).max(size.log10().recip())
}
