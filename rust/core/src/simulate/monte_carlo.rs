//! Draws of the largest of several dependent chi-squares.

use rand_distr::{Distribution, StandardNormal};

use super::{Draws, stream};
use crate::{
    Control,
    error::Result,
    linalg::Matrix,
    rows::{
        BLOCK, Columns, STRIDE, Scratch, Span,
        isa::{Isa, vectorized},
        kernels,
    },
};

/// Draws that share one random stream.
const GRAIN: usize = 32 * BLOCK;

/// For a standard normal vector `z`, the largest `|z' Q|^2` over the matrices `Q` in `projections`.
pub(crate) fn largest_chi_square(
    projections: &[Matrix],
    control: &Control,
    draws: &Draws,
) -> Result<Vec<f64>> {
    let dimension = projections.first().map_or(0, Matrix::nrows);
    draws.run(control, GRAIN, |range| {
        let mut rng = stream(draws.seed, range.start / GRAIN);
        let mut largest = vec![0.0; range.len()];
        let mut scratch = Scratch::columns(2 + dimension);
        let span = Span { start: 0, len: BLOCK };
        for largest in largest.chunks_mut(BLOCK) {
            let ([coordinate, square], normals) = scratch.split(span);
            for column in normals.chunks_mut(STRIDE).take(dimension) {
                column[..BLOCK].fill_with(|| StandardNormal.sample(&mut rng));
            }
            for projection in projections {
                square.fill(0.0);
                for axis in projection.columns() {
                    kernels::combine(
                        Isa::current(),
                        Columns::in_scratch(normals, span, dimension),
                        axis,
                        coordinate,
                    );
                    vectorized!(
                        square
                            .iter_mut()
                            .zip(&*coordinate)
                            .for_each(|(square, z)| *square += z * z)
                    );
                }
                vectorized!(
                    largest
                        .iter_mut()
                        .zip(&*square)
                        .for_each(|(largest, square)| *largest = square.max(*largest))
                );
            }
        }
        Ok(largest)
    })
}
