//! A kernel's mean as a function of the masses on two supports.
//!
//! Vectors hold the first sample's points and then the second's. Kernels are centred and scaled
//! here, so that the solver never sees the user's units.

use std::borrow::Cow;

use super::kernel::Table;
use crate::linalg::{Matrix, all_finite, dot};

/// Bits of a step in the merge of two supports; a tie has both.
const FIRST: u8 = 1;
const SECOND: u8 = 2;
/// A value is measured from an end of the range if that is this much nearer than the centre.
const NEARER: f64 = 1e-3;

#[derive(Clone, Debug)]
enum Shape {
    /// The credit for a tie, and the merge of the supports until either ends or both pass the
    /// horizon. The points that are left all tie.
    Rank(f64, Vec<u8>),
    /// `a`, and then `-b`.
    Separable(Vec<f64>),
    Dense(Matrix),
}

#[derive(Clone, Debug)]
pub(super) struct Functional {
    table: Table,
    shape: Shape,
    split: usize,
    offset: f64,
    /// The user's units in one of the solver's.
    pub scale: f64,
    /// The least and greatest value on the supports, in the user's units.
    pub range: [f64; 2],
    /// Whether `offset` is an end of the range, so that all terms have one sign.
    pub from_end: bool,
}

/// A mean, and the size of the terms behind it, which says how much of it is rounding.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub value: f64,
    pub size: f64,
}

fn extremes<'a>(values: impl IntoIterator<Item = &'a f64>) -> [f64; 2] {
    let widen = |[low, high]: [f64; 2], value: &f64| [low.min(*value), high.max(*value)];
    values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], widen)
}

/// A power of two near the width of a range, so that dividing by it is exact.
fn unit([low, high]: [f64; 2]) -> f64 {
    if high > low { (high - low).log2().floor().clamp(-1022.0, 1023.0).exp2() } else { 1.0 }
}

/// The steps that merge two ascending supports, and the kernel's range on them.
fn merged(
    credit: f64,
    horizon: f64,
    times: [&[f64]; 2],
    points: [&[u32]; 2],
) -> (Vec<u8>, [f64; 2]) {
    let [rows, columns] = points.map(<[u32]>::len);
    let raw = |side: usize, i: usize| times[side][points[side][i] as usize];
    let time =
        |side: usize, i: usize| if raw(side, i) <= horizon { raw(side, i) } else { f64::INFINITY };
    let (mut merge, mut i, mut j) = (Vec::with_capacity(rows + columns), 0, 0);
    let last = horizon.min(f64::MAX);
    while i < rows && j < columns {
        let (x, y) = (raw(0, i), raw(1, j));
        if (x > last) & (y > last) {
            break;
        }
        merge.push(u8::from(x <= y) * FIRST + u8::from(x >= y) * SECOND);
        (i, j) = (i + usize::from(x <= y), j + usize::from(x >= y));
    }
    let g = |x: f64, y: f64| if x == y { credit } else { f64::from(x > y) };
    (merge, [g(time(0, 0), time(1, columns - 1)), g(time(0, rows - 1), time(1, 0))])
}

impl Functional {
    /// `None` if the kernel is not finite on the supports, which are `points` of `times`.
    pub fn new(table: &Table, times: [&[f64]; 2], points: [&[u32]; 2]) -> Option<Self> {
        Self::centred(table, times, points, None)
    }

    /// The kernel less its value at the middle points, or at this `end` of its range. Only a rank
    /// kernel reads `times`.
    fn centred(
        table: &Table,
        times: [&[f64]; 2],
        points: [&[u32]; 2],
        end: Option<usize>,
    ) -> Option<Self> {
        let (split, columns) = (points[0].len(), points[1].len());
        let (shape, offset, range) = match table {
            Table::Rank { credit, horizon } => {
                let (merge, range) = merged(*credit, *horizon, times, points);
                (Shape::Rank(*credit, merge), 0.0, range)
            }
            Table::Separable(parts) => {
                let a = points[0].iter().map(|i| parts[0][*i as usize]);
                let b = points[1].iter().map(|j| -parts[1][*j as usize]);
                let mut values: Vec<f64> = a.chain(b).collect();
                all_finite(&values).then_some(())?;
                let (a, b) = values.split_at_mut(split);
                let (first, second) = (extremes(&*a), extremes(&*b));
                let range = [first[0] + second[0], first[1] + second[1]];
                let (scale, mut offset) = (unit(range), 0.0);
                for (part, ends) in [(a, first), (b, second)] {
                    let center = end.map_or(part[part.len() / 2], |end| ends[end]);
                    part.iter_mut().for_each(|value| *value = (*value - center) / scale);
                    offset += center;
                }
                (Shape::Separable(values), offset, range)
            }
            Table::Dense(all) => {
                let entry =
                    |(i, j): (usize, usize)| all[[points[0][i] as usize, points[1][j] as usize]];
                let mut values = Matrix::from_shape_fn((split, columns), entry);
                all_finite(&values).then_some(())?;
                let range = extremes(&values);
                let center = end.map_or(values[[split / 2, columns / 2]], |end| range[end]);
                let scale = unit(range);
                values.mapv_inplace(|value| (value - center) / scale);
                (Shape::Dense(values), center, range)
            }
        };
        let scale = if matches!(shape, Shape::Rank(..)) { 1.0 } else { unit(range) };
        let (table, from_end) = (table.clone(), end.is_some());
        let functional = Self { table, shape, split, offset, scale, range, from_end };
        (range[1] - range[0]).is_finite().then_some(functional)
    }

    /// The form in which to solve for `value`. Next to an end of the range the answer depends on
    /// the distance to that end, whose digits survive only if the kernel is measured from it.
    pub fn near(&self, value: f64, points: [&[u32]; 2]) -> Cow<'_, Self> {
        let ranked = matches!(self.shape, Shape::Rank(..));
        let end = usize::from(self.range[1] - value < value - self.range[0]);
        let terms = if ranked { 1.0 } else { (value - self.offset).abs() };
        if (value - self.range[end]).abs() >= NEARER * terms {
            Cow::Borrowed(self)
        } else if ranked {
            Cow::Owned(Self { offset: self.range[end], from_end: true, ..self.clone() })
        } else {
            let moved = Self::centred(&self.table, [&[], &[]], points, Some(end));
            moved.map_or(Cow::Borrowed(self), Cow::Owned)
        }
    }

    /// Whether the mean is linear in the masses of both samples together.
    pub fn is_linear(&self) -> bool {
        matches!(self.shape, Shape::Separable(_))
    }

    pub fn is_dense(&self) -> bool {
        matches!(self.shape, Shape::Dense(_))
    }

    pub fn to_solver(&self, value: f64) -> f64 {
        (value - self.offset) / self.scale
    }

    pub fn to_user(&self, value: f64) -> f64 {
        (self.offset + value * self.scale).max(self.range[0]).min(self.range[1])
    }

    /// Writes `H q` and `H' p`, the second up to a constant. Unless the kernel is linear this is a
    /// linear map, which is also the Hessian of the mean.
    pub fn apply(&self, masses: &[f64], out: &mut [f64]) {
        let ((p, q), (by_x, by_y)) = (masses.split_at(self.split), out.split_at_mut(self.split));
        match &self.shape {
            Shape::Separable(values) => out.copy_from_slice(values),
            Shape::Rank(credit, merge) => {
                // One sweep serves if pairs with the other sample's later points count for
                // nothing, as they do when `H' p` is that of the kernel less 1.
                let shift = if self.from_end { self.offset } else { 1.0 };
                let (win, tie_x) = (1.0 - self.offset, credit - self.offset);
                let (loss, tie_y) = (-shift, credit - shift);
                // Both entries are written at every step, and the last writing stands: branches
                // on the order of the merge could not be predicted.
                let (mut i, mut j, mut below_x, mut below_y) = (0, 0, 0.0, 0.0);
                for step in merge {
                    let (first, second) = (step & FIRST, step / SECOND);
                    let (own, other) = (f64::from(first) * p[i], f64::from(second) * q[j]);
                    by_x[i] = win * below_y + tie_x * other;
                    by_y[j] = loss * below_x + tie_y * own;
                    (below_x, below_y) = (below_x + own, below_y + other);
                    (i, j) = (i + usize::from(first), j + usize::from(second));
                }
                let mut above: [f64; 2] = [p[i..].iter().sum(), q[j..].iter().sum()];
                by_x[i..].fill(win * below_y + tie_x * above[1]);
                by_y[j..].fill(loss * below_x + tie_y * above[0]);
                if self.from_end {
                    for step in merge.iter().rev() {
                        let [above_x, above_y] = above;
                        if step & FIRST > 0 {
                            i -= 1;
                            by_x[i] += loss * above_y;
                            above[0] += p[i];
                        }
                        if step & SECOND > 0 {
                            j -= 1;
                            by_y[j] += win * above_x;
                            above[1] += q[j];
                        }
                    }
                }
            }
            Shape::Dense(values) => {
                by_y.fill(0.0);
                let (q, mut by_y) = (ndarray::aview1(q), ndarray::aview_mut1(by_y));
                for ((row, mass), by_x) in values.rows().into_iter().zip(p).zip(by_x) {
                    *by_x = row.dot(&q);
                    by_y.scaled_add(*mass, &row);
                }
            }
        }
    }

    /// The size of the terms that may have cancelled within a gradient's entries.
    fn hidden(&self, masses: &[f64]) -> f64 {
        let (p, q) = masses.split_at(self.split);
        match &self.shape {
            _ if self.from_end => 0.0,
            Shape::Separable(_) => 0.0,
            Shape::Rank(..) => 1.0,
            // The heaviest row stands for all.
            Shape::Dense(values) => {
                let row = (0..p.len()).max_by(|a, b| p[*a].total_cmp(&p[*b])).unwrap_or(0);
                values.row(row).iter().zip(q).map(|(value, mass)| value.abs() * mass).sum()
            }
        }
    }

    /// The mean alone.
    pub fn value(&self, masses: &[f64]) -> f64 {
        let mut gradient = vec![0.0; masses.len()];
        self.apply(masses, &mut gradient);
        let ((p, q), (by_x, by_y)) = (masses.split_at(self.split), gradient.split_at(self.split));
        dot(p, by_x) + if self.is_linear() { dot(q, by_y) } else { 0.0 }
    }

    /// The mean, with its gradient centred within each sample.
    pub fn read(&self, masses: &[f64], gradient: &mut [f64]) -> Reading {
        self.apply(masses, gradient);
        let mut size = self.hidden(masses);
        let mut center = |masses: &[f64], gradient: &mut [f64]| {
            let mean = dot(masses, gradient);
            for (entry, mass) in gradient.iter_mut().zip(masses) {
                size += mass * entry.abs();
                *entry -= mean;
            }
            mean
        };
        let first = center(&masses[..self.split], &mut gradient[..self.split]);
        let second = center(&masses[self.split..], &mut gradient[self.split..]);
        Reading { value: if self.is_linear() { first + second } else { first }, size }
    }
}

/// For each point of the first support, the greatest value of a combination of kernels and the
/// point of the second that gives it. It takes linear time unless a kernel is dense.
pub(super) fn row_maxima(
    terms: &[(f64, &Functional)],
    rows: usize,
    columns: usize,
) -> Vec<(f64, usize)> {
    let (mut parts, mut dense) = (vec![0.0; rows + columns], Vec::new());
    let (mut win, mut tie, mut order) = (0.0, 0.0, &[][..]);
    for (weight, functional) in terms {
        match &functional.shape {
            Shape::Rank(credit, merge) => {
                (win, tie, order) = (win + weight, tie + weight * credit, &merge[..]);
                parts[..rows].iter_mut().for_each(|part| *part -= weight * functional.offset);
            }
            Shape::Separable(values) => {
                parts.iter_mut().zip(values).for_each(|(part, value)| *part += weight * value);
            }
            Shape::Dense(values) => dense.push((weight, values)),
        }
    }
    // For each row, the columns below it and those not above it.
    let (mut cuts, mut passed) = (Vec::with_capacity(rows), 0);
    for step in order {
        let next = passed + usize::from(step / SECOND);
        if step & FIRST > 0 {
            cuts.push((passed, next));
        }
        passed = next;
    }
    cuts.resize(rows, (passed, columns));

    let (a, b) = parts.split_at(rows);
    let higher =
        |best: (f64, usize), other: (f64, usize)| if other.0 > best.0 { other } else { best };
    let none = (f64::NEG_INFINITY, 0);
    let mut onward = vec![none; columns + 1];
    (0..columns).rev().for_each(|j| onward[j] = higher(onward[j + 1], (b[j], j)));
    let (mut before, mut seen, mut last) = (none, 0, None);
    let row = |(i, (below, through)): (usize, (usize, usize))| {
        let rank = |j: usize| if j < below { win } else { tie * f64::from(j < through) };
        let entry = |j: usize| {
            let general: f64 = dense.iter().map(|(weight, values)| *weight * values[[i, j]]).sum();
            (b[j] + rank(j) + general, j)
        };
        let best = match last {
            _ if !dense.is_empty() => (0..columns).map(entry).fold(none, higher),
            Some((cut, best)) if cut == (below, through) => best,
            _ => {
                before = (seen..below).map(entry).fold(before, higher);
                seen = below;
                (below..through).map(entry).fold(higher(before, onward[through]), higher)
            }
        };
        last = Some(((below, through), best));
        (a[i] + best.0, best.1)
    };
    cuts.into_iter().enumerate().map(row).collect()
}
