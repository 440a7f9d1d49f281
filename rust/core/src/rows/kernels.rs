//! SIMD kernels over one block. Each has a plain twin in `twins.rs` and is tested against it.
//! Every column's length is a multiple of eight, so no kernel has a tail loop.

use std::array::from_fn;

use ndarray::ArrayView1;
use pulp::Simd;

use super::{
    BLOCK, Columns, STRIDE,
    isa::{Isa, dispatch},
};

/// The most moments whose sums all stay in registers.
pub(crate) const SMALL: usize = 5;
/// Columns of scratch space that [`gram`] needs.
pub(crate) const PANEL: usize = 5;

/// Columns longer than this are unlikely to be in the cache.
const LONG: usize = 30_000;

#[inline(always)]
fn vectors<S: Simd>(values: &[f64], count: usize) -> &[S::f64s] {
    &S::as_simd_f64s(values).0[..count]
}

/// `N` neighbouring columns as slices of `count` vectors.
#[inline(always)]
pub(super) fn group<'a, S: Simd, const N: usize>(
    columns: &Columns<'a>,
    first: usize,
    count: usize,
) -> [&'a [S::f64s]; N] {
    let mut slices = [vectors::<S>(columns.column(first), count); N];
    for (j, slice) in slices.iter_mut().enumerate() {
        *slice = vectors::<S>(columns.column(first + j), count);
    }
    slices
}

/// Runs `$body` with the constant `$n` set to `$size`, which is between 1 and 5.
macro_rules! sized {
    ($size:expr, $n:ident => $body:expr) => {
        match $size {
            1 => {
                const $n: usize = 1;
                $body
            }
            2 => {
                const $n: usize = 2;
                $body
            }
            3 => {
                const $n: usize = 3;
                $body
            }
            4 => {
                const $n: usize = 4;
                $body
            }
            _ => {
                const $n: usize = 5;
                $body
            }
        }
    };
}

pub(super) use sized;

/// `out = columns * weights`.
pub(crate) fn combine(isa: Isa, columns: Columns, weights: ArrayView1<f64>, out: &mut [f64]) {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        simd: S,
        columns: &Columns,
        first: usize,
        weights: &ArrayView1<f64>,
        out: &mut [f64],
    ) {
        let out = S::as_mut_simd_f64s(out).0;
        let x = group::<S, N>(columns, first, out.len());
        let mut scale = [simd.splat_f64s(0.0); N];
        for (j, scale) in scale.iter_mut().enumerate() {
            *scale = simd.splat_f64s(weights[first + j]);
        }
        for (i, out) in out.iter_mut().enumerate() {
            let mut sum = if first == 0 { simd.splat_f64s(0.0) } else { *out };
            for j in 0..N {
                sum = simd.mul_add_e_f64s(x[j][i], scale[j], sum);
            }
            *out = sum;
        }
    }
    if columns.count == 0 {
        out.fill(0.0);
    }
    dispatch!(isa, |simd| for first in (0..columns.count).step_by(5) {
        sized!(columns.count - first, N => run::<_, N>(simd, &columns, first, &weights, out));
    });
}

/// Adds the dot products of `M` left and `N` right columns to `out`, whose rows are `width` long.
/// With `LOWER`, products above the diagonal are left out.
#[inline(always)]
fn tile<S: Simd, const M: usize, const N: usize, const LOWER: bool>(
    simd: S,
    left: &Columns,
    right: &Columns,
    first: usize,
    out: &mut [f64],
    width: usize,
) {
    let count = right.len / S::F64_LANES;
    let (left, right) = (group::<S, M>(left, 0, count), group::<S, N>(right, first, count));
    // A few sums would each wait for its own last term, so they take alternate vectors in turn.
    let ways = if S::F64_LANES <= 4 && (M * N <= 6 || (LOWER && M <= 3)) { 2 } else { 1 };
    let mut sums = [[[simd.splat_f64s(0.0); N]; M]; 2];
    let mut row = 0;
    while row + ways <= count {
        for (way, sums) in sums.iter_mut().enumerate().take(ways) {
            for j in 0..N {
                let value = right[j][row + way];
                for i in 0..M {
                    if !LOWER || j <= i {
                        sums[i][j] = simd.mul_add_e_f64s(left[i][row + way], value, sums[i][j]);
                    }
                }
            }
        }
        row += ways;
    }
    let [even, odd] = sums;
    for i in 0..M {
        for j in 0..N {
            if !LOWER || j <= i {
                let sum = if ways == 2 { simd.add_f64s(even[i][j], odd[i][j]) } else { even[i][j] };
                out[i * width + first + j] += simd.reduce_sum_f64s(sum);
            }
        }
    }
}

/// Asks for a column's next block if it lies in a long table, so that memory works during a tile.
#[inline(always)]
fn fetch_ahead(columns: &Columns, j: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new().filter(|_| columns.stride > LONG) {
        let next = columns.column(j).as_ptr().wrapping_add(BLOCK);
        for line in (0..BLOCK).step_by(8) {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(next.wrapping_add(line).cast());
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (columns, j, LONG);
}

/// `out += columns' weights`.
pub(crate) fn dots(isa: Isa, columns: Columns, weights: &[f64], out: &mut [f64]) {
    let left = Columns { data: weights, stride: 0, len: columns.len, count: 1 };
    dispatch!(isa, |simd| for first in (0..columns.count).step_by(5) {
        sized!(columns.count - first, N => tile::<_, 1, N, false>(simd, &left, &columns, first, out, 0));
    });
}

/// `out += left' diag(weights) right`, row-major. With no `right` it is `left` again, and only
/// the lower triangle is filled. `panel` is scratch space of [`PANEL`] columns.
pub(crate) fn gram(
    isa: Isa,
    left: Columns,
    weights: &[f64],
    right: Option<Columns>,
    out: &mut [f64],
    panel: &mut [f64],
) {
    #[inline(always)]
    fn run<S: Simd>(
        simd: S,
        left: Columns,
        weights: &[f64],
        other: Option<Columns>,
        out: &mut [f64],
        panel: &mut [f64],
    ) {
        // The largest square of sums that leaves registers free for the operands.
        let side = if S::REGISTER_COUNT >= 32 { PANEL } else { 3 };
        let right = other.unwrap_or(left);
        let (width, mut ahead) = (right.count, 0..left.count);
        for top in (0..left.count).step_by(side) {
            let height = side.min(left.count - top);
            for (i, scaled) in panel.chunks_mut(STRIDE).take(height).enumerate() {
                for ((scaled, x), weight) in
                    scaled.iter_mut().zip(left.column(top + i)).zip(weights)
                {
                    *scaled = x * weight;
                }
            }
            let scaled = Columns { data: panel, stride: STRIDE, len: left.len, count: height };
            let out = &mut out[top * width..];
            let end = if other.is_some() { width } else { top };
            for first in (0..end).step_by(side) {
                ahead.next().into_iter().for_each(|j| fetch_ahead(&left, j));
                sized!(height, M => sized!(side.min(end - first), N => {
                    tile::<S, M, N, false>(simd, &scaled, &right, first, out, width)
                }));
            }
            if other.is_none() {
                ahead.next().into_iter().for_each(|j| fetch_ahead(&left, j));
                sized!(height, M => tile::<S, M, M, true>(simd, &scaled, &right, top, out, width));
            }
        }
    }
    dispatch!(isa, |simd| run(simd, left, weights, right, out, panel));
}

/// Each row's sum of squares.
pub(crate) fn squared_lengths(isa: Isa, columns: Columns, out: &mut [f64]) {
    out.fill(0.0);
    dispatch!(isa, |_simd| for j in 0..columns.count {
        out.iter_mut().zip(columns.column(j)).for_each(|(sum, x)| *sum += x * x);
    });
}

/// The sum of a column.
pub(crate) fn total(isa: Isa, values: &[f64]) -> f64 {
    dispatch!(isa, |simd| fold(simd, values)[0])
}

/// The least and the greatest of 0 and a column.
pub(crate) fn extremes(isa: Isa, values: &[f64]) -> (f64, f64) {
    dispatch!(isa, |simd| {
        let [_, lowest, highest] = fold(simd, values);
        (lowest, highest)
    })
}

#[inline(always)]
fn fold<S: Simd>(simd: S, values: &[f64]) -> [f64; 3] {
    let [mut sum, mut lowest, mut highest] = [simd.splat_f64s(0.0); 3];
    for &value in S::as_simd_f64s(values).0 {
        sum = simd.add_f64s(sum, value);
        lowest = simd.min_f64s(lowest, value);
        highest = simd.max_f64s(highest, value);
    }
    [simd.reduce_sum_f64s(sum), simd.reduce_min_f64s(lowest), simd.reduce_max_f64s(highest)]
}

/// Writes at most a block of row-major rows as columns, [`STRIDE`] apart.
pub(crate) fn transpose(isa: Isa, rows: &[f64], width: usize, out: &mut [f64]) {
    /// A constant width lets the compiler turn the copy into shuffles.
    #[inline(always)]
    fn narrow<const Q: usize>(rows: &[f64], out: &mut [f64]) {
        let mut columns = out.chunks_exact_mut(STRIDE);
        let columns: [&mut [f64]; Q] =
            from_fn(|_| &mut columns.next().unwrap_or_default()[..BLOCK]);
        let rows = rows.as_chunks::<Q>().0;
        for i in 0..rows.len().min(BLOCK) {
            for j in 0..Q {
                columns[j][i] = rows[i][j];
            }
        }
    }
    if width == 0 {
        return;
    }
    if width <= SMALL {
        return sized!(width, Q => dispatch!(isa, |_simd| narrow::<Q>(rows, out)));
    }
    let done = match isa.0 {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) => transpose_fours(*simd, rows, width, out),
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V3(simd) => transpose_fours(simd, rows, width, out),
        _ => 0,
    };
    for (i, row) in rows.chunks_exact(width).enumerate().skip(done) {
        for (value, column) in row.iter().zip(out.chunks_exact_mut(STRIDE)) {
            column[i] = *value;
        }
    }
}

/// Transposes in squares of four, and returns the number of rows done.
#[cfg(target_arch = "x86_64")]
fn transpose_fours(simd: pulp::x86::V3, rows: &[f64], width: usize, out: &mut [f64]) -> usize {
    use std::arch::x86_64::{__m256d, _MM_HINT_T1};

    use bytemuck::cast_slice;

    #[inline(always)]
    fn load(row: &[f64], at: usize) -> __m256d {
        bytemuck::pod_read_unaligned(cast_slice(&row[at..at + 4]))
    }
    #[inline(always)]
    fn store(out: &mut [f64], at: usize, values: __m256d) {
        out[at..at + 4].copy_from_slice(&bytemuck::cast::<_, [f64; 4]>(values));
    }
    simd.vectorize(
        #[inline(always)]
        || {
            let avx = simd.avx;
            for (four, rows) in rows.chunks_exact(4 * width).enumerate() {
                // Ask for the next block, so that memory works while this one is computed on.
                for line in (0..4 * width).step_by(8) {
                    simd.sse._mm_prefetch::<_MM_HINT_T1>(
                        rows.as_ptr().wrapping_add(BLOCK * width + line).cast(),
                    );
                }
                for first in (0..width).step_by(4) {
                    // The last square overlaps its neighbour rather than run past the row's end.
                    let first = first.min(width - 4);
                    let (a, b) = (load(rows, first), load(rows, width + first));
                    let (c, d) = (load(rows, 2 * width + first), load(rows, 3 * width + first));
                    let (even_top, odd_top) =
                        (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpackhi_pd(a, b));
                    let (even_low, odd_low) =
                        (avx._mm256_unpacklo_pd(c, d), avx._mm256_unpackhi_pd(c, d));
                    let out = &mut out[first * STRIDE + 4 * four..][..3 * STRIDE + 4];
                    store(out, 0, avx._mm256_permute2f128_pd::<0x20>(even_top, even_low));
                    store(out, STRIDE, avx._mm256_permute2f128_pd::<0x20>(odd_top, odd_low));
                    store(out, 2 * STRIDE, avx._mm256_permute2f128_pd::<0x31>(even_top, even_low));
                    store(out, 3 * STRIDE, avx._mm256_permute2f128_pd::<0x31>(odd_top, odd_low));
                }
            }
        },
    );
    rows.len() / (4 * width) * 4
}
