//! The small-sample correction of a regression, from its working rows.

use ndarray::Axis;

use super::{
    Correction,
    clustered::{Sorted, cluster_tallies},
};
use crate::{
    Control,
    error::Result,
    linalg::{Cholesky, Matrix, RowSpace, Vector, congruence, max_abs},
    model::{Contrast, IndexModel, Lever, Model, tallies},
    observe::Scheme,
    rows::{Mixed, Sums},
};

/// Where no observation has this much leverage, pairs of them move the degrees of freedom by less
/// than this share, and their sum is bounded instead.
const DIFFUSE: f64 = 1e-4;
/// Pairs are always summed for this many restrictions, and for more within this many operations.
const FEW_RESTRICTIONS: usize = 12;
const AFFORDABLE: f64 = 2e9;

/// A regression at its estimate, with its working rows made orthonormal.
pub(crate) struct WorkingRows<'a> {
    model: &'a IndexModel,
    scheme: &'a Scheme,
    control: &'a Control,
    theta: Vec<f64>,
    mix: Matrix,
    surplus: Matrix,
    /// From a gradient along the free directions to a column of a [`Contrast`].
    whitener: Matrix,
    /// The greatest leverage of an observation.
    pub leverage: f64,
}

impl<'a> WorkingRows<'a> {
    /// The columns of `free` are the directions in which the parameters may move, and those of
    /// `surplus` the whitened moments that the estimate does not set to zero.
    pub fn new(
        model: &'a IndexModel,
        scheme: &'a Scheme,
        theta: &Vector,
        (free, surplus): (&Matrix, Matrix),
        control: &'a Control,
    ) -> Result<Self> {
        let theta = theta.to_vec();
        let (gram, projection) =
            model.information(&theta, scheme.rows.values.as_deref(), control)?;
        let mix = projection.dot(free);
        let whitener =
            Cholesky::new(congruence(gram.view(), &mix).view(), Cholesky::NOISE).whitener();
        let mix = mix.dot(&whitener);
        let mut rows =
            Self { model, scheme, control, theta, mix, surplus, whitener, leverage: 0.0 };
        rows.leverage = match scheme.groups() {
            None => rows.ask(&[], None)?.highest,
            Some(labels) => {
                let (mut each, mut sums) =
                    (vec![0.0; labels.len()], vec![0.0; scheme.weights.rows]);
                rows.ask(&[], Some(&mut each))?;
                labels.iter().zip(each).for_each(|(label, leverage)| sums[*label] += leverage);
                max_abs(&sums)
            }
        };
        Ok(rows)
    }

    fn lever<'s>(&'s self, contrasts: &'s [Contrast]) -> Lever<'s> {
        // Within a cluster, repeated rows add up as one weighted row does.
        let counts = self.scheme.rows.counts.as_deref().filter(|_| self.scheme.keeps_rows());
        Lever { theta: &self.theta, mix: &self.mix, surplus: &self.surplus, contrasts, counts }
    }

    fn ask(&self, contrasts: &[Contrast], leverages: Option<&mut [f64]>) -> Result<Sums> {
        let weights = self.scheme.rows.values.as_deref();
        self.model.leverage(self.lever(contrasts), weights, self.control, leverages)
    }

    /// Each cluster's leverage in the surplus moments; none if there are none.
    fn surplus_leverages(&self) -> Result<Vec<f64>> {
        if self.surplus.is_empty() {
            return Ok(Vec::new());
        }
        let g = self.model.at(&self.theta)?.values()?;
        let sums = self.scheme.table(&Mixed::new(&*g, Some(&self.surplus)));
        Ok(sums.map_or_else(Vec::new, |sums| sums.view().pow2().sum_axis(Axis(1)).to_vec()))
    }

    /// The correction for each matrix, whose rows are gradients along the free directions.
    pub fn corrections(&self, gradients: &[Matrix]) -> Result<Vec<Correction>> {
        let contrast = |gradients: &Matrix| {
            let columns = RowSpace::new(gradients.dot(&self.whitener).view(), 1e-11).span;
            let work = self.scheme.weights.rows as f64 * (0.5 * columns.len() as f64).powi(2);
            let affordable = columns.ncols() <= FEW_RESTRICTIONS || work <= AFFORDABLE;
            Contrast { paired: affordable && self.leverage > DIFFUSE, columns }
        };
        let contrasts: Vec<Contrast> = gradients.iter().map(contrast).collect();
        let found = match self.scheme.groups() {
            None => tallies(&contrasts, &self.ask(&contrasts, None)?),
            Some(labels) => {
                let (places, bounds) = sorted_places(labels, self.scheme.weights.rows);
                let weights = self.scheme.rows.values.as_deref();
                let rows = self.model.working_rows(self.lever(&[]), weights, &places)?;
                let clusters = Sorted {
                    rows,
                    size: self.mix.ncols(),
                    bounds,
                    others: self.surplus_leverages()?,
                };
                cluster_tallies(&clusters, &contrasts, self.control)?
            }
        };
        Ok(found.iter().map(Correction::from_tally).collect())
    }
}

/// Each row's place once they are sorted by label, and the place where each label starts.
fn sorted_places(labels: &[usize], count: usize) -> (Vec<usize>, Vec<usize>) {
    let mut bounds = vec![0; count + 1];
    labels.iter().for_each(|label| bounds[label + 1] += 1);
    (0..count).for_each(|label| bounds[label + 1] += bounds[label]);
    let mut next = bounds.clone();
    let place = |&label: &usize| {
        next[label] += 1;
        next[label] - 1
    };
    (labels.iter().map(place).collect(), bounds)
}
