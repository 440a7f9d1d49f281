//! A complete search for masses at which several kernels have given means, on small supports.
//!
//! The means are linear in each sample's masses. While those stay in a simplex for each sample,
//! the means stay in the convex hull of their values at the pairs of corners. A piece whose hull
//! misses the target is dropped, and any other is cut in two. The hulls close in on the true
//! values, so either no piece is left, which proves the target out of reach, or the starts that
//! the pieces give come ever closer to it.

use std::collections::VecDeque;

use ndarray::{Array3, Axis, aview1, s};

use super::{functional::Functional, problem::Problem};
use crate::{
    Control, Method, Status,
    error::Result,
    linalg::{Matrix, Vector},
    rows::Table,
    solve::{Inner, point},
};

/// Where an edge is cut. A solution on the cut would lie in neither half, so it is no round number.
const CUT: f64 = 0.471_404_520_791;

/// One corner of a sample's simplex, moved to keep the share `kept` of itself and take the rest
/// from another.
#[derive(Clone, Copy)]
struct Cut {
    side: usize,
    moved: usize,
    towards: usize,
    kept: f64,
}

#[derive(Clone)]
struct Piece {
    /// The kernels less the target, by the first sample's corner, the second's, and kernel.
    values: Array3<f64>,
    cuts: Vec<Cut>,
}

impl Piece {
    fn halves(&self) -> [Self; 2] {
        // A simplex of many edges is slow to shrink, so its turn comes later.
        let turn = |side: usize| {
            let corners = self.values.len_of(Axis(side));
            corners * (corners - 1) / 2 + self.cuts.iter().filter(|cut| cut.side == side).count()
        };
        let side = usize::from(turn(1) < turn(0));
        let corners: Vec<_> = self.values.axis_iter(Axis(side)).collect();
        // Corners whose values differ by a constant add nothing to the hull that is not attained.
        let coupling =
            |[a, b]: [usize; 2]| (&corners[a] - &corners[b]).var_axis(Axis(0), 0.0).sum();
        let edges = (0..corners.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
        let most = edges.map(|edge| (coupling(edge), edge)).max_by(|a, b| a.0.total_cmp(&b.0));
        let [a, b] = most.map_or([0, 0], |most| most.1);
        let between = &corners[a] * CUT + &corners[b] * (1.0 - CUT);
        [(a, b, CUT), (b, a, 1.0 - CUT)].map(|(moved, towards, kept)| {
            let mut half = self.clone();
            half.values.index_axis_mut(Axis(side), moved).assign(&between);
            half.cuts.push(Cut { side, moved, towards, kept });
            half
        })
    }

    /// The masses, up to a factor, that are the margins of these weights on the pairs of corners.
    fn margins(&self, weights: &[f64]) -> Vec<f64> {
        let (rows, columns, _) = self.values.dim();
        let joint = Matrix::from_shape_fn((rows, columns), |(i, j)| weights[i * columns + j].abs());
        let mut margins = [1, 0].map(|other| joint.sum_axis(Axis(other)).to_vec());
        for &Cut { side, moved, towards, kept } in self.cuts.iter().rev() {
            margins[side][towards] += (1.0 - kept) * margins[side][moved];
            margins[side][moved] *= kept;
        }
        margins.concat()
    }
}

/// The pieces that may still hold the target, from the largest to the smallest.
pub(super) struct Pieces<'a> {
    problem: &'a Problem,
    waiting: VecDeque<Piece>,
    inner: Inner,
}

impl<'a> Pieces<'a> {
    pub fn new(problem: &'a Problem, kernels: &[&Functional], target: &Vector) -> Self {
        let [rows, columns] = problem.sides.each_ref().map(|side| side.size());
        let mut values = Array3::zeros((rows, columns, kernels.len()));
        let (mut masses, mut gradient) = (problem.maximum.clone(), vec![0.0; rows + columns]);
        for i in 0..rows {
            masses[..rows].fill(0.0);
            masses[i] = 1.0;
            for (k, kernel) in kernels.iter().enumerate() {
                let excess = kernel.read(&masses, &mut gradient).value - target[k];
                values.slice_mut(s![i, .., k]).assign(&(&aview1(&gradient[rows..]) + excess));
            }
        }
        let waiting = VecDeque::from([Piece { values, cuts: Vec::new() }]);
        Self { problem, waiting, inner: Inner::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Deals with the largest piece, and gives masses in it if its hull holds the target.
    pub fn next_start(&mut self, control: &Control) -> Result<Option<Vec<f64>>> {
        let Some(piece) = self.waiting.pop_front() else { return Ok(None) };
        let (rows, columns, kernels) = piece.values.dim();
        let pairs = Matrix::from_shape_fn((rows * columns, kernels), |(pair, k)| {
            piece.values[[pair / columns, pair % columns, k]]
        });
        let (table, mut scores) = (Table::from_matrix(pairs.view()), vec![0.0; pairs.nrows()]);
        let g = point::Rows { g: &table, weights: None, total: pairs.nrows() as f64 };
        let criterion = Method::El.criterion()?;
        let solved =
            point::solve(g, &criterion, control, &mut self.inner, None, Some(&mut scores))?;
        let status = solved.map_or(Status::NotConverged, |solved| solved.status);
        if status != Status::Infeasible {
            self.waiting.extend(piece.halves());
        }
        Ok((status == Status::Converged).then(|| self.problem.normalised(piece.margins(&scores))))
    }
}
