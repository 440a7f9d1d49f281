//! Bartlett's factor for a test of a point, from the third and fourth moments.

use ndarray::Axis;

use super::Reference;
use crate::{
    Control,
    error::Result,
    linalg::Cholesky,
    model::{basis_of, plain_sums},
    observe::Weights,
    rows::{Mixed, Source, Table, cross_product},
};

impl Reference {
    /// The chi-square with Bartlett's factor, from centred rows of identity covariance.
    pub(crate) fn bartlett(z: &Table, weights: &Weights) -> Self {
        let (df, view) = (z.width(), z.view());
        let shares: Vec<f64> =
            (0..z.rows()).map(|row| weights.weight(row) / weights.total).collect();
        let squares = view.map_axis(Axis(1), |row| row.dot(&row));
        let fourth: f64 =
            squares.iter().zip(&shares).map(|(square, share)| share * square * square).sum();
        let third = |j| {
            let weighted: Vec<f64> =
                z.column(j).iter().zip(&shares).map(|(z, share)| z * share).collect();
            cross_product(z, &weighted, z).pow2().sum()
        };
        let a = (fourth / 2.0 - (0..df).map(third).sum::<f64>() / 3.0) / df.max(1) as f64;
        Self::chi_square(df).scaled(1.0 + a / weights.total)
    }
}

/// The rows centred and whitened, without the columns that are constant or repeat others.
pub(crate) fn standardised(g: &dyn Source, weights: &Weights, control: &Control) -> Result<Table> {
    let values = weights.values.as_deref();
    let mut center = vec![0.0; g.width()];
    // The second round removes the first's rounding, which makes a constant column exactly zero.
    for _ in 0..2 {
        let sums =
            plain_sums(&Mixed { center: Some(&center), ..Mixed::new(g, None) }, values, control)?;
        center
            .iter_mut()
            .zip(&sums.moment)
            .for_each(|(center, sum)| *center += sum / weights.total);
    }
    let centred = Mixed { center: Some(&center), ..Mixed::new(g, None) };
    let basis = basis_of(&centred, values, control)?;
    let rough = Mixed::new(&centred, basis.mix());
    let whitener = Cholesky::new(plain_sums(&rough, values, control)?.gram(), Cholesky::NOISE)
        .whitener()
        * weights.total.sqrt();
    Ok(Table::from_source(&Mixed::new(&rough, Some(&whitener))))
}
