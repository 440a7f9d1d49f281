//! The exact minimum of the check loss.
//!
//! A vertex passes through as many rows as there are coefficients. Each step frees one of them and
//! goes as far as the loss falls (Barrodale and Roberts, 1974). Ties are broken by a second,
//! infinitely smaller response. With many rows, only those near a first estimate take part, and the
//! signs of the others are checked afterwards (Portnoy and Koenker, 1997).

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::{
    Control,
    error::{Result, input},
    linalg::{Matrix, Vector, norm, solve},
};

/// Up to this many rows for each coefficient, all take part.
const FEW: usize = 150;
/// The rows within about this many standard errors of a first estimate take part.
const BAND: f64 = 2.5;

/// Rows with conditioned regressors. Those of no weight take no part.
pub(super) struct Rows<'a> {
    pub x: ArrayView2<'a, f64>,
    pub y: ArrayView1<'a, f64>,
    pub weights: Vector,
    pub q: f64,
    pub control: &'a Control,
}

/// Some of the rows, and the gradient of the others' loss.
struct Part {
    x: Matrix,
    /// The response, and the one that breaks its ties.
    y: [Vector; 2],
    weights: Vector,
    sizes: Vector,
    outside: Vector,
}

/// A row's second response: any fixed number with no pattern.
fn tie_break(row: usize) -> f64 {
    let mut bits = (row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    for factor in [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb] {
        bits = (bits ^ (bits >> 29)).wrapping_mul(factor);
    }
    (bits >> 11) as f64 / (1_u64 << 53) as f64 - 0.5
}

/// `x` times a vector, column by column.
fn product(x: ArrayView2<f64>, beta: &Vector) -> Vector {
    let mut out = Vector::zeros(x.nrows());
    x.columns().into_iter().zip(beta).for_each(|(column, beta)| out.scaled_add(*beta, &column));
    out
}

fn totals(x: ArrayView2<f64>, weights: &Vector) -> Vector {
    x.columns().into_iter().map(|column| column.dot(weights)).collect()
}

fn row_norms(x: ArrayView2<f64>) -> Vector {
    let mut squares = Vector::zeros(x.nrows());
    x.columns()
        .into_iter()
        .for_each(|column| squares.zip_mut_with(&column, |sum, x| *sum += x * x));
    squares.mapv_into(f64::sqrt)
}

/// A plane: the rows that it passes through, and its coefficients for both responses.
#[derive(Clone)]
pub(super) struct Vertex {
    pub rows: Vec<usize>,
    beta: [Vector; 2],
    /// A residual within this times its row's size, and the rounding of its response, is 0.
    slack: f64,
}

impl Vertex {
    /// Each residual for both responses, with the first exactly 0 where it is only rounding.
    fn residuals(
        &self,
        x: ArrayView2<f64>,
        y: [ArrayView1<f64>; 2],
        sizes: &Vector,
    ) -> [Vector; 2] {
        let [mut first, second] = [0, 1].map(|j| &y[j] - &product(x, &self.beta[j]));
        ndarray::Zip::from(&mut first).and(&y[0]).and(sizes).for_each(|r, y, size| {
            *r = if r.abs() <= self.slack * size + 4.0 * f64::EPSILON * y.abs() { 0.0 } else { *r };
        });
        [first, second]
    }
}

fn is_below([first, second]: &[Vector; 2], row: usize) -> bool {
    if first[row] == 0.0 { second[row] < 0.0 } else { first[row] < 0.0 }
}

/// Where a row's residual changes sign along an edge, and what that adds to the loss's slope.
#[derive(Clone, Copy)]
struct Kink {
    at: [f64; 2],
    rise: f64,
    row: usize,
}

/// The first kink at which the rises add up to `needed`.
fn turning_point(mut kinks: &mut [Kink], mut needed: f64) -> Option<usize> {
    let order = |a: &Kink, b: &Kink| a.at[0].total_cmp(&b.at[0]).then(a.at[1].total_cmp(&b.at[1]));
    while !kinks.is_empty() {
        // Near the minimum only the first few are passed, so the split leans that way.
        let (before, middle, after) = kinks.select_nth_unstable_by(kinks.len() / 8, order);
        let passed: f64 = before.iter().map(|kink| kink.rise).sum();
        if passed >= needed {
            kinks = before;
        } else if passed + middle.rise >= needed {
            return Some(middle.row);
        } else {
            (needed, kinks) = (needed - passed - middle.rise, after);
        }
    }
    None
}

impl Part {
    /// Independent rows, as near as may be to the plane of `beta`; `None` if there are too few.
    fn nearest(&self, beta: &Vector) -> Option<Vec<usize>> {
        let distances = (&self.y[0] - &product(self.x.view(), beta)).abs() / &self.sizes;
        let mut order: Vec<usize> = (0..distances.len()).collect();
        order.sort_unstable_by(|a, b| distances[*a].total_cmp(&distances[*b]));
        let (mut rows, mut axes) = (Vec::new(), Vec::<Vector>::new());
        for (least, row) in
            [1e-2, 1e-9].into_iter().flat_map(|least| order.iter().map(move |row| (least, *row)))
        {
            let mut new = self.x.row(row).to_owned();
            for axis in axes.iter().chain(&axes) {
                let along = axis.dot(&new);
                new.scaled_add(-along, axis);
            }
            if norm(&new) > least * self.sizes[row] {
                rows.push(row);
                axes.push(&new / norm(&new));
            }
            if rows.len() == beta.len() {
                return Some(rows);
            }
        }
        None
    }

    /// The minimum, from a start; `None` if these rows do not bound the loss.
    fn minimize(&self, start: &Vector, q: f64, control: &Control) -> Result<Option<Vertex>> {
        let (x, size) = (self.x.view(), start.len());
        let Some(mut rows) = self.nearest(start) else { return Ok(None) };
        let (mut kinks, round) = (Vec::new(), 200 + 50 * size);
        for step in 0..12 * round {
            control.poll()?;
            let Some(inverse) = solve(x.select(Axis(0), &rows).view(), Matrix::eye(size).view())
            else {
                return Ok(None);
            };
            let beta = [0, 1].map(|j| inverse.dot(&self.y[j].select(Axis(0), &rows)));
            // Rounding that hides a tie can send the steps in circles, so the slack grows with them.
            let carried = inverse.abs().dot(&(self.sizes.select(Axis(0), &rows) * norm(&beta[0])));
            let slack = 8.0
                * f64::EPSILON
                * norm(&carried).min(1e3 * norm(&beta[0]))
                * 10.0_f64.powi((step / round) as i32);
            let vertex = Vertex { rows, beta, slack };
            let residuals = vertex.residuals(x, [self.y[0].view(), self.y[1].view()], &self.sizes);
            let mut scores = Vector::from_shape_fn(x.nrows(), |row| {
                self.weights[row] * (q - f64::from(is_below(&residuals, row)))
            });
            vertex.rows.iter().for_each(|row| scores[*row] = 0.0);
            let pulls = (totals(x, &scores) + &self.outside).dot(&inverse);
            // The loss's slope along each edge, which lifts or lowers the plane at one of its rows.
            let edge = |j: usize| {
                let (side, weight) = (pulls[j].signum(), self.weights[vertex.rows[j]]);
                let slope = weight * if side > 0.0 { 1.0 - q } else { q } - pulls[j].abs();
                (slope < -1e-9 * weight).then(|| (slope / norm(inverse.column(j)), slope, j, side))
            };
            let Some((_, slope, leaving, side)) =
                (0..size).filter_map(edge).min_by(|a, b| a.0.total_cmp(&b.0))
            else {
                return Ok(Some(vertex));
            };
            let direction = &inverse.column(leaving) * side;
            let (mut moves, least) = (product(x, &direction), 1e-11 * norm(&direction));
            vertex.rows.iter().for_each(|row| moves[*row] = 0.0);
            kinks.clear();
            for (row, &moved) in moves.iter().enumerate() {
                if moved.abs() > least * self.sizes[row]
                    && is_below(&residuals, row) == (moved < 0.0)
                {
                    let at = [(residuals[0][row] / moved).abs(), residuals[1][row] / moved];
                    kinks.push(Kink { at, rise: self.weights[row] * moved.abs(), row });
                }
            }
            let Some(entering) = turning_point(&mut kinks, -slope * (1.0 - 1e-12)) else {
                return Ok(None);
            };
            rows = vertex.rows;
            rows[leaving] = entering;
        }
        Err(input!(
            "the check loss could not be minimised, as the regressors are too nearly collinear; centre them, or remove one"
        ))
    }
}

impl Rows<'_> {
    fn part(&self, rows: &[usize], sizes: &Vector, outside: Vector) -> Part {
        let x = Matrix::from_shape_fn((self.x.ncols(), rows.len()), |(j, i)| self.x[[rows[i], j]])
            .reversed_axes();
        let some = |all: ArrayView1<f64>| rows.iter().map(|row| all[*row]).collect::<Vector>();
        let y = [some(self.y), rows.iter().map(|row| tie_break(*row)).collect()];
        Part { x, y, weights: some(self.weights.view()), sizes: some(sizes.view()), outside }
    }

    /// The minimum over some rows, with the vertex's own counted among all.
    fn over(
        &self,
        rows: &[usize],
        sizes: &Vector,
        outside: Vector,
        start: &Vector,
    ) -> Result<Option<Vertex>> {
        let found = self.part(rows, sizes, outside).minimize(start, self.q, self.control)?;
        Ok(found
            .map(|found| Vertex { rows: found.rows.iter().map(|at| rows[*at]).collect(), ..found }))
    }

    /// The rows through which a plane of least loss passes. `start` is any rough estimate.
    pub fn minimize(&self, start: &Vector) -> Result<Vertex> {
        let (sizes, size) = (row_norms(self.x), start.len());
        let all: Vec<usize> =
            (0..sizes.len()).filter(|row| self.weights[*row] > 0.0 && sizes[*row] > 0.0).collect();
        let zeros = || Vector::zeros(size);
        let whole = || {
            self.over(&all, &sizes, zeros(), start)?
                .ok_or_else(|| input!("the regressors are collinear; remove one"))
        };
        if all.len() <= FEW * size {
            return whole();
        }
        // Rows that alone carry a coefficient, as a rare category's do, are always sampled.
        let (drawn, typical) = (
            ((size * all.len()) as f64).powf(2.0 / 3.0) / 2.0,
            norm(&sizes) / (all.len() as f64).sqrt(),
        );
        let chance = |row: usize| {
            (drawn / all.len() as f64 * (sizes[row] / typical).powi(2).max(1.0)).min(1.0)
        };
        let sample: Vec<usize> = all
            .iter()
            .copied()
            .filter(|row| tie_break(usize::MAX / 2 - row) + 0.5 < chance(*row))
            .collect();
        let mut part = self.part(&sample, &sizes, zeros());
        part.weights.iter_mut().zip(&sample).for_each(|(weight, row)| *weight /= chance(*row));
        let Some(mut vertex) = part.minimize(start, self.q, self.control)? else { return whole() };
        let second = Vector::from_shape_fn(sizes.len(), tie_break);
        let residuals_at =
            |vertex: &Vertex| vertex.residuals(self.x, [self.y, second.view()], &sizes);
        let mut band =
            BAND * 2.0 * (self.q * (1.0 - self.q) * size as f64 / drawn).sqrt() * all.len() as f64;
        band = band.max(10.0 * size as f64);
        let mut inside = vec![false; sizes.len()];
        while 2 * (band as usize) < all.len() {
            let residuals = residuals_at(&vertex);
            let distance =
                |row: &usize| [0, 1].map(|j| (residuals[j][*row].abs() / sizes[*row]).to_bits());
            let mut distances: Vec<[u64; 2]> = all.iter().map(distance).collect();
            let reach = *distances.select_nth_unstable(band as usize).1;
            all.iter().for_each(|row| inside[*row] |= distance(row) <= reach);
            for _ in 0..3 {
                let score = |row: usize| {
                    f64::from(!inside[row])
                        * self.weights[row]
                        * (self.q - f64::from(is_below(&residuals, row)))
                };
                let outside = totals(self.x, &Vector::from_shape_fn(sizes.len(), score));
                let rows: Vec<usize> = all.iter().copied().filter(|row| inside[*row]).collect();
                let Some(found) = self.over(&rows, &sizes, outside, &vertex.beta[0])? else {
                    break;
                };
                let now = residuals_at(&found);
                let has_crossed = |row: &&usize| {
                    !inside[**row] && is_below(&now, **row) != is_below(&residuals, **row)
                };
                let crossed: Vec<usize> = all.iter().filter(has_crossed).copied().collect();
                if crossed.is_empty() {
                    return Ok(found);
                }
                if crossed.len() > band as usize {
                    break;
                }
                crossed.iter().for_each(|row| inside[*row] = true);
                vertex = found;
            }
            band *= 2.0;
        }
        whole()
    }
}
