//! What a pass returns.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::Crowd;

/// Which of the [`Sums`] a pass fills.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Order {
    /// The value and its gradient in the multipliers.
    Gradient,
    /// Also the Hessian in the multipliers.
    Hessian,
    /// Also all derivatives in the parameters.
    Full,
}

/// Sums over the rows, with `v = lambda' g`, `s = -w rho'(v)`, `c = -w rho''(v)`, `G = dg/dtheta`
/// and `u = G' lambda`. The arrays are the derivatives of `-value`; matrices are row-major.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sums {
    /// Sum of `w rho(v)`; not finite when some `v` is outside the domain of `rho`.
    pub value: f64,
    /// Sum of `s`, which normalises the probabilities.
    pub mass: f64,
    /// The least of 0 and all `v`.
    pub lowest: f64,
    /// The greatest of 0 and all `v`.
    pub highest: f64,
    /// Sum of `s g`.
    pub moment: Vec<f64>,
    /// Sum of `c g g'`, from [`Order::Hessian`] up.
    pub gram: Vec<f64>,
    /// Sum of `s u`, at [`Order::Full`].
    pub slope: Vec<f64>,
    /// Sum of `c g u' + s G`, at [`Order::Full`].
    pub cross: Vec<f64>,
    /// Sum of `c u u' + s du/dtheta`, at [`Order::Full`].
    pub bend: Vec<f64>,
    /// The rows within the margin, if the pass had one.
    pub crowd: Crowd,
}

fn mirror(matrix: &mut [f64], size: usize) {
    if !matrix.is_empty() {
        for i in 1..size {
            for j in 0..i {
                matrix[j * size + i] = matrix[i * size + j];
            }
        }
    }
}

fn shaped(data: &[f64], rows: usize, columns: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((rows, columns), data)
        .expect("the pass was of the order that fills this matrix")
}

impl Sums {
    /// Zeroes the sums that a pass of this order fills, and empties the others.
    #[inline]
    pub fn reset(&mut self, moments: usize, params: usize, order: Order) {
        (self.value, self.mass, self.lowest, self.highest) = (0.0, 0.0, 0.0, 0.0);
        self.crowd = Crowd::default();
        let square = if order >= Order::Hessian { moments * moments } else { 0 };
        let params = if order == Order::Full { params } else { 0 };
        let lengths = [moments, square, params, moments * params, params * params];
        for (part, length) in self.parts_mut().into_iter().zip(lengths) {
            part.clear();
            part.resize(length, 0.0);
        }
    }

    #[inline]
    pub fn parts(&self) -> [&Vec<f64>; 5] {
        [&self.moment, &self.gram, &self.slope, &self.cross, &self.bend]
    }

    #[inline]
    pub fn parts_mut(&mut self) -> [&mut Vec<f64>; 5] {
        [&mut self.moment, &mut self.gram, &mut self.slope, &mut self.cross, &mut self.bend]
    }

    /// Adds the terms of `cross` and `bend` that hold `s`.
    pub fn add_derivatives(&mut self, (jacobian, curvature): (Array2<f64>, Array2<f64>)) {
        self.cross.iter_mut().zip(&jacobian).for_each(|(sum, term)| *sum += term);
        self.bend.iter_mut().zip(&curvature).for_each(|(sum, term)| *sum += term);
    }

    /// Adds the sums of other rows.
    pub fn add(&mut self, other: &Self) {
        self.value += other.value;
        self.mass += other.mass;
        self.widen(other.lowest, other.highest);
        self.crowd.add(&other.crowd);
        for (part, more) in self.parts_mut().into_iter().zip(other.parts()) {
            part.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
        }
    }

    #[inline]
    pub fn widen(&mut self, lowest: f64, highest: f64) {
        self.lowest = self.lowest.min(lowest);
        self.highest = self.highest.max(highest);
    }

    /// Copies the lower triangles, which are all that the kernels fill, to the upper ones.
    #[inline]
    pub fn mirror(&mut self, cross_too: bool) {
        mirror(&mut self.gram, self.moment.len());
        mirror(&mut self.bend, self.slope.len());
        if cross_too {
            mirror(&mut self.cross, self.slope.len());
        }
    }

    #[inline]
    pub fn is_finite(&self) -> bool {
        let parts: f64 = self.parts().into_iter().map(|part| ArrayView1::from(part).sum()).sum();
        (self.value + self.mass + parts).is_finite()
    }

    pub fn moment(&self) -> ArrayView1<'_, f64> {
        ArrayView1::from(&self.moment)
    }

    pub fn slope(&self) -> ArrayView1<'_, f64> {
        ArrayView1::from(&self.slope)
    }

    pub fn gram(&self) -> ArrayView2<'_, f64> {
        shaped(&self.gram, self.moment.len(), self.moment.len())
    }

    pub fn cross(&self) -> ArrayView2<'_, f64> {
        shaped(&self.cross, self.moment.len(), self.slope.len())
    }

    pub fn bend(&self) -> ArrayView2<'_, f64> {
        shaped(&self.bend, self.slope.len(), self.slope.len())
    }
}
