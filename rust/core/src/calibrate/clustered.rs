//! The sums of a small-sample correction over clusters, from each one's `T = Q' Q` and `s = Q' e`.
//!
//! With `M = (I - T)^(-1/2)`, a cluster's enlarged score is `C' M s`, its own term is
//! `P[g, g] = C' T C`, and its term with another is `-B[g]' B[h]` for `B = T M C`.

use ndarray::{ArrayView2, linalg::general_mat_mul, s};

use crate::{
    Control,
    error::Result,
    linalg::{Matrix, dot, eigen},
    model::{Contrast, LEAST_REST, SATURATED, Tally, surplus_factor},
    rows::threads,
};

/// Below this trace of `T`, a power series for `M` is cheaper than its eigenvectors.
const SERIES: f64 = 0.1;
/// The series ends when its next term is this small.
const NEGLIGIBLE: f64 = 1e-11;
/// The clusters are cut into this many parts, whatever the number of threads.
const PARTS: usize = 8;
/// The clusters whose `B` enter one matrix product.
const BATCH: usize = 128;

/// `out = a b`, for row-major matrices of which `b` and `out` have `width` columns.
fn multiply(a: &[f64], b: &[f64], width: usize, out: &mut [f64]) {
    out.fill(0.0);
    for (out, a) in out.chunks_exact_mut(width).zip(a.chunks_exact(b.len() / width)) {
        for (a, b) in a.iter().zip(b.chunks_exact(width)) {
            out.iter_mut().zip(b).for_each(|(out, b)| *out += a * b);
        }
    }
}

/// `out += a' b`, for row-major matrices of `width` columns.
fn add_product(a: &[f64], b: &[f64], width: usize, out: &mut [f64]) {
    for (a, b) in a.chunks_exact(width).zip(b.chunks_exact(width)) {
        for (a, out) in a.iter().zip(out.chunks_exact_mut(width)) {
            out.iter_mut().zip(b).for_each(|(out, b)| *out += a * b);
        }
    }
}

/// `tr(P P) + tr(P)^2` for the symmetric `P = a' b`.
fn spread(a: &[f64], b: &[f64], width: usize, product: &mut [f64]) -> f64 {
    product.fill(0.0);
    add_product(a, b, width, product);
    dot(product, product) + product.iter().step_by(width + 1).sum::<f64>().powi(2)
}

/// One cluster's matrices, whose storage serves the next.
struct Cluster {
    size: usize,
    score: Vec<f64>,
    enlarged: Vec<f64>,
    /// `T`, without the directions that the cluster alone determines.
    share: Vec<f64>,
    inverse_root: Vec<f64>,
    /// `T M`.
    reach: Vec<f64>,
}

impl Cluster {
    fn new(size: usize) -> Self {
        let (vector, matrix) = (|| vec![0.0; size], || vec![0.0; size * size]);
        let (share, inverse_root, reach) = (matrix(), matrix(), matrix());
        Self { size, score: vector(), enlarged: vector(), share, inverse_root, reach }
    }

    fn read(&mut self, rows: &[f64], surplus_leverage: f64) {
        let size = self.size;
        self.score.fill(0.0);
        self.share.fill(0.0);
        for row in rows.chunks_exact(size + 1) {
            let (q, e) = (&row[..size], row[size]);
            self.score.iter_mut().zip(q).for_each(|(score, q)| *score += q * e);
            add_product(q, q, size, &mut self.share);
        }
        let trace: f64 = self.share.iter().step_by(size + 1).sum();
        if trace < SERIES {
            self.by_series(trace)
        } else {
            self.by_eigenvectors()
        }
        multiply(&self.score, &self.inverse_root, size, &mut self.enlarged);
        let factor = surplus_factor(surplus_leverage).sqrt();
        self.enlarged.iter_mut().for_each(|score| *score *= factor);
    }

    /// Horner's rule on `1 + t/2 (1 + 3t/4 (1 + 5t/6 ...`.
    fn by_series(&mut self, trace: f64) {
        let terms = (NEGLIGIBLE.ln() / trace.ln()) as usize;
        self.reach.fill(0.0);
        for term in (0..=terms).rev() {
            let factor = (2 * term + 1) as f64 / (2 * term + 2) as f64;
            self.inverse_root.iter_mut().zip(&self.reach).for_each(|(m, tm)| *m = factor * tm);
            self.inverse_root.iter_mut().step_by(self.size + 1).for_each(|m| *m += 1.0);
            multiply(&self.share, &self.inverse_root, self.size, &mut self.reach);
        }
    }

    fn by_eigenvectors(&mut self) {
        let share =
            Matrix::from_shape_fn((self.size, self.size), |(i, j)| self.share[i * self.size + j]);
        let Some((values, vectors)) = eigen(&share) else {
            return self.inverse_root.fill(f64::NAN);
        };
        let write = |out: &mut [f64], f: fn(f64) -> f64| {
            let values = values.mapv(|t| if 1.0 - t > SATURATED { f(t) } else { 0.0 });
            out.iter_mut()
                .zip(&(&vectors * &values).dot(&vectors.t()))
                .for_each(|(out, x)| *out = *x);
        };
        write(&mut self.share, |t| t);
        write(&mut self.inverse_root, |t| (1.0 - t).sqrt().recip());
        write(&mut self.reach, |t| t / (1.0 - t).max(LEAST_REST).sqrt());
    }
}

/// One contrast's sums over some clusters.
struct Running {
    columns: Vec<f64>,
    width: usize,
    tally: Tally,
    /// The sum of `vec(B) vec(B)'`, if pairs are summed, and the `B` not yet in it.
    pairs: Option<Matrix>,
    waiting: Vec<f64>,
    moved: Vec<f64>,
    product: Vec<f64>,
}

impl Running {
    fn new(Contrast { columns, paired }: &Contrast) -> Self {
        let (width, square) = (columns.ncols(), |size| Matrix::zeros((size, size)));
        Self {
            columns: columns.iter().copied().collect(),
            width,
            tally: Tally { plain: square(width), corrected: square(width), spread: 0.0 },
            pairs: paired.then(|| square(columns.len())),
            waiting: Vec::new(),
            moved: vec![0.0; columns.len()],
            product: vec![0.0; width * width],
        }
    }

    fn add(&mut self, cluster: &Cluster) {
        let Self { columns, width, tally, moved, product, .. } = self;
        let width = *width;
        for (score, sum) in
            [(&cluster.score, &mut tally.plain), (&cluster.enlarged, &mut tally.corrected)]
        {
            let part = &mut moved[..width];
            multiply(score, columns, width, part);
            add_product(part, part, width, sum.as_slice_mut().unwrap_or_default());
        }
        multiply(&cluster.share, columns, width, moved);
        let own = spread(columns, moved, width, product);
        if self.pairs.is_none() {
            // As for a row, whose pairs with all others are at most `h / (1 - h)` of its own term.
            let leverage = dot(&cluster.share, &cluster.share).sqrt().min(0.9);
            tally.spread += own / (1.0 - leverage);
            return;
        }
        multiply(&cluster.reach, columns, width, moved);
        tally.spread += own - spread(moved, moved, width, product);
        self.waiting.extend(&*moved);
        if self.waiting.len() == BATCH * moved.len() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let (Some(pairs), size) = (&mut self.pairs, self.columns.len()) else { return };
        let batch = ArrayView2::from_shape((self.waiting.len() / size, size), &self.waiting)
            .expect("whole matrices are waiting");
        general_mat_mul(1.0, &batch.t(), &batch, 1.0, pairs);
        self.waiting.clear();
    }

    fn join(&mut self, other: Self) {
        self.tally.plain += &other.tally.plain;
        self.tally.corrected += &other.tally.corrected;
        self.tally.spread += other.tally.spread;
        self.pairs.iter_mut().zip(other.pairs).for_each(|(pairs, more)| *pairs += &more);
    }

    fn finish(mut self) -> Tally {
        let (Some(pairs), width) = (self.pairs, self.width) else { return self.tally };
        for (i, j) in ndarray::indices((pairs.nrows() / width, pairs.nrows() / width)) {
            let block = pairs.slice(s![i * width..(i + 1) * width, j * width..(j + 1) * width]);
            self.tally.spread += (&block * &(&block + &block.t())).sum();
        }
        self.tally
    }
}

/// Working rows in the order of their clusters.
pub(super) struct Sorted {
    /// Each has `size` entries, and then its residual.
    pub rows: Vec<f64>,
    pub size: usize,
    /// Cluster `g` has the rows from `bounds[g]` up to `bounds[g + 1]`.
    pub bounds: Vec<usize>,
    /// Each cluster's leverage in the surplus moments, if there are any.
    pub others: Vec<f64>,
}

/// Each contrast's tally.
pub(super) fn cluster_tallies(
    Sorted { rows, size, bounds, others }: &Sorted,
    contrasts: &[Contrast],
    control: &Control,
) -> Result<Vec<Tally>> {
    let count = bounds.len() - 1;
    let length = count.div_ceil(PARTS).next_multiple_of(BATCH);
    let parts = threads::map_quietly(control, count.div_ceil(length), true, |part| {
        let mut sums: Vec<Running> = contrasts.iter().map(Running::new).collect();
        let mut cluster = Cluster::new(*size);
        for g in part * length..count.min((part + 1) * length) {
            let own = &rows[bounds[g] * (size + 1)..bounds[g + 1] * (size + 1)];
            cluster.read(own, others.get(g).copied().unwrap_or(0.0));
            sums.iter_mut().for_each(|sums| sums.add(&cluster));
        }
        sums.iter_mut().for_each(Running::flush);
        Ok(sums)
    })?;
    let joined = parts.into_iter().reduce(|mut all, part| {
        all.iter_mut().zip(part).for_each(|(all, part)| all.join(part));
        all
    });
    Ok(joined.into_iter().flatten().map(Running::finish).collect())
}
