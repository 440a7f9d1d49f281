//! The mean of a vector.

use std::sync::Arc;

use ndarray::ArrayView2;

use crate::{
    Control, Fit, Options,
    error::{Result, input, require},
    fit::{Recipe, Setup, estimate},
    linalg::{Matrix, Vector},
    model::{Basis, Design, MeanModel, Part, Store},
    observe::{Weights, check_enough},
    rows::{Order, Table},
};

/// The mean of each column of `x`. Columns that are constant or repeat others are allowed: their
/// means are then tied, and tests have fewer degrees of freedom.
pub fn mean(x: ArrayView2<f64>, options: &Options) -> Result<Fit> {
    let rows = Table::checked_on("x", x, x.nrows(), &options.control)?;
    estimate(Arc::new(Mean(Arc::new(Design::new(rows)))), options)
}

pub(crate) struct Mean(pub Arc<dyn Store>);

impl Recipe for Mean {
    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn store(&self) -> Option<&dyn Store> {
        Some(&*self.0)
    }

    fn exact_rows(&self, lhs: &Matrix, values: &Vector) -> Option<Matrix> {
        Some(self.0.design().ok()?.part(Part::Regressors).view().dot(&lhs.t()) - values)
    }

    fn range(&self, param: usize, weights: &Weights) -> Option<[f64; 2]> {
        let values = self.0.design().ok()?.part(Part::Regressors).column(param);
        let [mut low, mut high] = [f64::INFINITY, f64::NEG_INFINITY];
        for (row, &value) in values.iter().enumerate() {
            if (value < low || value > high) && weights.weight(row) > 0.0 {
                (low, high) = (low.min(value), high.max(value));
            }
        }
        Some([low, high])
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let width = self.0.width(Part::Regressors);
        require!(width > 0, "x has no columns");
        check_enough(weights, width, "means")?;
        let sums = |center: &[f64], mix: Option<&Matrix>, order| {
            self.0.column_sums(
                Part::Regressors,
                (Some(center), mix),
                order,
                weights.values.as_deref(),
                control,
            )
        };
        // The second round removes the first's rounding, which makes a constant column exactly zero.
        let mut center = Vector::zeros(width);
        for _ in 0..2 {
            center += &(&sums(&center.to_vec(), None, Order::Gradient)?.moment() / weights.total);
        }
        let origin = center.to_vec();
        let basis =
            Basis::find(width, |mix| Ok(sums(&origin, mix, Order::Hessian)?.gram().to_owned()))?;
        let moments =
            basis.ok_or_else(|| input!("x holds numbers too large to sum; rescale it"))?;
        let model =
            MeanModel { store: self.0.clone(), center: origin, mix: moments.mix().cloned() };
        let start = Vector::zeros(moments.forward.ncols());
        let basis = moments.backward.t().to_owned();
        Ok(Setup {
            solved: true,
            general: false,
            origin: center,
            basis,
            shown: width,
            moments,
            ..Setup::new(model, start)
        })
    }
}
