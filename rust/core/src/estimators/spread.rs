//! Standard deviations and correlations, stated as equations on standardised columns.

use std::sync::Arc;

use ndarray::{ArrayView1, Axis, s, stack};

use super::{
    Equations,
    raw_moments::{RawMoments, two_values},
};
use crate::{
    Control, Expr, Fit, Function, Options,
    error::{Result, require},
    fit::{Recipe, Setup, estimate},
    linalg::{Matrix, Vector, max_abs},
    observe::Weights,
    rows::{Source, Table},
    solve::Guide,
};

/// The standard deviation of `x`, about a known mean or else with the mean profiled out.
/// The estimate divides by `n`.
pub fn sd(x: ArrayView1<f64>, mean: Option<f64>, options: &Options) -> Result<Fit> {
    require!(mean.is_none_or(f64::is_finite), "mean must be finite");
    let data = Table::checked("x", x.insert_axis(Axis(1)), x.len())?;
    estimate(Arc::new(Spread { data, mean }), options)
}

/// Pearson's correlation of `x` and `y`, with their means and standard deviations profiled out.
pub fn correlation(x: ArrayView1<f64>, y: ArrayView1<f64>, options: &Options) -> Result<Fit> {
    require!(x.len() == y.len(), "x has {} values but y has {}", x.len(), y.len());
    let data = Table::checked("x and y", stack![Axis(1), x, y].view(), x.len())?;
    estimate(Arc::new(Spread { data, mean: None }), options)
}

/// Second moments: the standard deviation of one column, or the correlation of two.
struct Spread {
    data: Table,
    mean: Option<f64>,
}

fn shares(weights: &Weights) -> Vector {
    Vector::from_shape_fn(weights.rows, |row| weights.weight(row) / weights.total)
}

impl Spread {
    /// The columns with mean zero and mean square one, and the scale of the last.
    fn standardised(&self, weights: &Weights) -> Result<(Matrix, f64)> {
        let shares = shares(weights);
        let (mut columns, mut scale) = (self.data.view().to_owned(), 1.0);
        for mut column in columns.columns_mut() {
            let mut distinct = Vec::new();
            for (value, _) in column.iter().zip(&shares).filter(|(_, share)| **share > 0.0) {
                let value = self.mean.map_or(*value, |mean| (value - mean).abs());
                if distinct.len() < 3 && !distinct.contains(&value) {
                    distinct.push(value);
                }
            }
            require!(
                distinct.len() >= if self.mean.is_some() || self.data.width() == 2 { 2 } else { 3 },
                "a variable has too few distinct values: its spread is constant, or fixed by its mean"
            );
            // A row of no weight takes the value of one that has some, and so changes nothing.
            let stand_in =
                shares.iter().position(|share| *share > 0.0).map_or(0.0, |row| column[row]);
            column.zip_mut_with(&shares, |x, share| *x = if *share > 0.0 { *x } else { stand_in });
            column -= self.mean.unwrap_or_else(|| column.dot(&shares));
            let largest = max_abs(&column);
            column /= largest;
            let size = column.pow2().dot(&shares).sqrt();
            column /= size;
            scale = largest * size;
        }
        Ok((columns, scale))
    }
}

impl Recipe for Spread {
    fn rows(&self) -> usize {
        self.data.rows()
    }

    #[cfg(feature = "posterior")]
    fn limits(&self) -> &[(f64, f64)] {
        if self.data.width() == 2 { &[(-1.0, 1.0)] } else { &[(0.0, f64::INFINITY)] }
    }

    fn guide(&self, weights: &Weights, options: &Options) -> Option<Arc<dyn Guide>> {
        let (standard, _) = (self.data.width() == 2).then(|| self.standardised(weights))?.ok()?;
        Some(Arc::new(RawMoments::new(&standard, &shares(weights), options)?))
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let (data, scale) = self.standardised(weights)?;
        let (param, column) = (Expr::param, Expr::column);
        // s |s| in place of s^2 makes a negative standard deviation infeasible.
        let square = |s: Expr| s.clone() * s.apply(Function::Abs);
        let (residuals, start, units) = if data.ncols() == 2 {
            let (mut residuals, mut start, mut standard) = (Vec::new(), vec![0.0], Vec::new());
            for j in 0..2 {
                let center = start.len();
                let deviation = column(j) - param(center);
                residuals.push(deviation.clone());
                start.push(0.0);
                // With two values the variance follows from the mean, and has no moment of its own.
                let spread = if let Some((low, high)) = two_values(data.column(j)) {
                    ((param(center) - low) * (Expr::from(high) - param(center)))
                        .apply(Function::Sqrt)
                } else {
                    // An outlier bends the profile less in the variance than in its root.
                    residuals.push(deviation.clone().pow(2.0) - param(center + 1));
                    start.push(1.0);
                    // A design's pseudo-values can imply a variance below zero, far from the estimate.
                    param(center + 1).apply(Function::Abs).apply(Function::Sqrt)
                };
                standard.push((deviation, spread));
            }
            start[0] = (0..weights.rows)
                .map(|row| weights.weight(row) * data[[row, 0]] * data[[row, 1]])
                .sum::<f64>()
                / weights.total;
            require!(
                start[0].abs() < 1.0 - 1e-12,
                "x and y lie exactly on a line, so the correlation has no sampling variation"
            );
            let [(dx, sx), (dy, sy)] = [standard[0].clone(), standard[1].clone()];
            residuals.insert(0, dx * dy - param(0) * sx * sy);
            let units = vec![1.0; start.len()];
            (residuals, start, units)
        } else if self.mean.is_some() {
            (vec![column(0).pow(2.0) - square(param(0))], vec![1.0], vec![scale * scale])
        } else {
            let deviation = column(0) - param(1);
            (
                vec![deviation.clone().pow(2.0) - square(param(0)), deviation],
                vec![1.0, 0.0],
                vec![scale * scale, scale],
            )
        };
        let mut setup = Equations::new(&residuals, data.view(), &start)?.setup(weights, control)?;
        let units = Vector::from(units);
        setup.moments.forward /= &units;
        setup.moments.backward *= &units;
        if data.ncols() == 1 {
            setup.basis.slice_mut(s![0, ..]).mapv_inplace(|entry| entry * scale);
        }
        Ok(Setup { solved: true, shown: 1, ..setup })
    }
}
