//! A model under estimated weights, stacked with the conditions that set them.
//!
//! With `w` a function of `gamma' z`, a row's moments are `w g` and `w z - c`. The parameters
//! `gamma` follow the model's, and are zero at the weights that were found.

use std::sync::Arc;

use ndarray::{Axis, aview1, concatenate, s};

use super::{Aim, Link, Reweighting, Solved};
use crate::{
    Control,
    error::Result,
    linalg::{Cholesky, Matrix, Vector, block_diagonal, eigen},
    model::{Basis, Model, Moments, Shape, basis_of},
    observe::{Degrees, Scheme},
    rows::{Mixed, Source, Table, cross_product},
};

/// A condition is fixed if its variance is below this share of that in a simple random sample.
const FIXED: f64 = 1e-12;

/// The conditions over all the rows that have weights.
#[derive(Debug)]
pub(crate) struct Conditions {
    /// For each group that is moved, whitened columns that are zero outside it.
    pub z: Table,
    /// The same columns in the focal rows, unless the targets are given.
    pub c: Option<Table>,
    /// From the user's columns, after a constant for each group, to those.
    pub basis: Basis,
    pub factors: Vec<f64>,
    pub link: Link,
}

impl Conditions {
    /// `unweighted` ones hold the means as they stand, with no weights to set.
    pub fn new(reweighting: &Reweighting, unweighted: bool, control: &Control) -> Result<Self> {
        let (balance, Solved { base, factors, center }) =
            (&reweighting.balance, &*reweighting.solved);
        let (aim, rows) = (&*balance.aim, base.len());
        let constant = usize::from(matches!(aim, Aim::Groups { .. }));
        let mut columns = Table::zeros(rows, constant + center.len());
        columns.view_mut().fill(1.0);
        let centred = &balance.x.view() - &aview1(center);
        columns.view_mut().slice_mut(s![.., constant..]).assign(&centred);

        let present: Vec<f64> = base.iter().map(|weight| f64::from(*weight > 0.0)).collect();
        let factors = if unweighted { present.clone() } else { factors.clone() };
        let active: Vec<f64> =
            present.iter().zip(&factors).map(|(a, b)| a * f64::from(*b != 0.0)).collect();
        let (mut z, mut c, mut basis) =
            (Matrix::zeros((rows, 0)), Matrix::zeros((rows, 0)), Basis::identity(0));
        for group in aim.moved() {
            let marks = aim.within(group, &active);
            let own = basis_of(&columns, Some(&marks), control)?;
            let whitened = Table::from_source(&Mixed::new(&columns, own.mix()));
            let marked = |marks: &[f64]| &whitened.view() * &aview1(marks).insert_axis(Axis(1));
            z = concatenate![Axis(1), z, marked(&marks)];
            if constant > 0 {
                c = concatenate![Axis(1), c, marked(&aim.within(aim.focal(), &present))];
            }
            basis = basis.beside(&own);
        }
        let (z, c) =
            (Table::from_matrix(z.view()), (constant > 0).then(|| Table::from_matrix(c.view())));
        Ok(Self { z, c, basis, factors, link: balance.link })
    }

    /// Leaves out the combinations that a design holds without error, such as the share of
    /// a stratum whose weights are equal. The parameters that remain keep those as they are.
    pub fn varying(mut self, scheme: &Scheme) -> Self {
        let (Some(map), Degrees::Hotelling(degrees), true) =
            (&scheme.map, scheme.degrees, scheme.is_surveyed())
        else {
            return self;
        };
        let (rows, width) = self.z.shape();
        let mut values = Table::zeros(rows, width);
        self.fill(&self.factors, &mut values, 0);
        let (pseudo, weights) = (map.table(&values), map.pull_back(&vec![1.0; map.rows()]));
        let slope = |(factor, weight): (&f64, f64)| weight * self.link.at(*factor, 0.0)[1];
        let slopes: Vec<f64> = self.factors.iter().zip(weights).map(slope).collect();
        let gram = cross_product(&self.z, &slopes, &self.z);
        let whitener = Cholesky::new(gram.view(), Cholesky::NOISE).whitener();
        let pseudo = pseudo.view().dot(&whitener);
        let deviations = &pseudo - pseudo.sum_axis(Axis(0)) / map.rows() as f64;
        let Some((variances, vectors)) = eigen(&deviations.t().dot(&deviations)) else {
            return self;
        };
        let kept: Vec<usize> = (0..variances.len()).filter(|j| variances[*j] > FIXED).collect();
        // With too few degrees of freedom, some combinations have no variance only by chance.
        if kept.len() == width || kept.len() as f64 >= degrees {
            return self;
        }
        let mix = whitener.dot(&vectors.select(Axis(1), &kept));
        let mixed = |table: &Table| Table::from_source(&Mixed::new(table, Some(&mix)));
        (self.z, self.c) = (mixed(&self.z), self.c.as_ref().map(mixed));
        self.basis.backward = mix.t().dot(&gram).dot(&self.basis.backward);
        (self.basis.forward, self.basis.unchanged) = (self.basis.forward.dot(&mix), false);
        self
    }

    /// Writes `w z - c` to the columns of `out` from `first` on.
    pub fn fill(&self, weights: &[f64], out: &mut Table, first: usize) {
        for j in 0..self.z.width() {
            let (out, z) = (out.column_mut(first + j), self.z.column(j));
            out.iter_mut().zip(z).zip(weights).for_each(|((out, z), weight)| *out = weight * z);
            if let Some(c) = &self.c {
                out.iter_mut().zip(c.column(j)).for_each(|(out, c)| *out -= c);
            }
        }
    }
}

pub(crate) struct Stacked {
    pub base: Arc<dyn Model>,
    /// The place of each of the model's rows among all.
    pub rows: Vec<usize>,
    pub conditions: Conditions,
    /// The number of `gamma`: none if the conditions are unweighted.
    pub free: usize,
    /// Whether the weights are those of [`Link::tamed`].
    pub tamed: bool,
}

impl Stacked {
    /// The model's rows among all, each times its factor, with `more` columns of zeros.
    fn spread(&self, own: &Table, factors: &[f64], more: usize) -> Table {
        let mut all = Table::zeros(factors.len(), own.width() + more);
        for j in 0..own.width() {
            let (out, values) = (all.column_mut(j), self.rows.iter().zip(own.column(j)));
            // A row of no weight need not be defined.
            values
                .filter(|own| factors[*own.0] != 0.0)
                .for_each(|(row, value)| out[*row] = factors[*row] * value);
        }
        all
    }
}

impl Model for Stacked {
    fn shape(&self) -> Shape {
        let (own, z) = (self.base.shape(), &self.conditions.z);
        Shape { rows: z.rows(), moments: own.moments + z.width(), params: own.params + self.free }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let Conditions { z, factors, link, .. } = &self.conditions;
        let (theta, gamma) = theta.split_at(theta.len() - self.free);
        let mut weights = [factors.clone(), vec![0.0; z.rows()], vec![0.0; z.rows()]];
        if self.free > 0 {
            for (row, v) in z.times(gamma).into_iter().enumerate() {
                let own =
                    if self.tamed { link.tamed(factors[row], v) } else { link.at(factors[row], v) };
                (0..3).for_each(|order| weights[order][row] = own[order]);
            }
        }
        let base = self.base.at(theta)?;
        let g = base.values()?;
        let mut values = self.spread(&g, &weights[0], z.width());
        self.conditions.fill(&weights[0], &mut values, g.width());
        Ok(Box::new(Rows { model: self, base, g, weights, values: values.into() }))
    }

    fn jumps_in(&self, theta: &[f64]) -> Result<Option<usize>> {
        self.base.jumps_in(&theta[..theta.len() - self.free])
    }

    fn is_parallel(&self) -> bool {
        self.base.is_parallel()
    }
}

struct Rows<'a> {
    model: &'a Stacked,
    base: Box<dyn Moments + 'a>,
    g: Arc<Table>,
    /// Each row's weight, and its first and second derivatives.
    weights: [Vec<f64>; 3],
    values: Arc<Table>,
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

impl Rows<'_> {
    /// In each row, `lambda` times `g` and `z`.
    fn projected(&self, lambda: &[f64]) -> Vec<f64> {
        let (own, other) = lambda.split_at(self.g.width());
        let mut all = self.model.conditions.z.times(other);
        let values = self.model.rows.iter().zip(self.g.times(own));
        values
            .filter(|own| self.weights[0][*own.0] != 0.0)
            .for_each(|(row, value)| all[*row] += value);
        all
    }
}

impl Moments for Rows<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        let (model, own) = (self.model, self.base.slopes(&lambda[..self.g.width()])?);
        let mut slopes = model.spread(&own, &self.weights[0], model.free);
        let factors = product(&self.weights[1], &self.projected(lambda));
        for j in 0..model.free {
            let out = slopes.column_mut(own.width() + j).iter_mut();
            out.zip(model.conditions.z.column(j))
                .zip(&factors)
                .for_each(|((out, z), own)| *out = z * own);
        }
        Ok(slopes)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (model, z, own) = (self.model, &self.model.conditions.z, &lambda[..self.g.width()]);
        let weighted: Vec<f64> =
            model.rows.iter().map(|row| scores[*row] * self.weights[0][*row]).collect();
        let (jacobian, curvature) = self.base.derivatives(own, &weighted)?;
        let (moments, params) = jacobian.dim();
        if model.free == 0 {
            return Ok((block_diagonal(&jacobian, &Matrix::zeros((z.width(), 0))), curvature));
        }
        let first = product(scores, &self.weights[1]);
        let second = product(&product(scores, &self.weights[2]), &self.projected(lambda));
        let mut jacobian = block_diagonal(&jacobian, &cross_product(z, &first, z));
        let mut curvature = block_diagonal(&curvature, &cross_product(z, &second, z));
        let marks =
            Vector::from(self.weights[0].clone()).mapv(|own| f64::from(own != 0.0)).to_vec();
        let across = |table: &Table| cross_product(&model.spread(table, &marks, 0), &first, z);
        jacobian.slice_mut(s![..moments, params..]).assign(&across(&self.g));
        let mixed = across(&self.base.slopes(own)?);
        curvature.slice_mut(s![..params, params..]).assign(&mixed);
        curvature.slice_mut(s![params.., ..params]).assign(&mixed.t());
        Ok((jacobian, curvature))
    }
}
