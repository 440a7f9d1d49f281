//! A model whose moments are combinations of another's: to whiten them, or to keep only some.

use std::sync::Arc;

use ndarray::ArrayView1;

use super::{Model, Moments, Shape};
use crate::{
    error::Result,
    linalg::Matrix,
    rows::{Mixed, Table},
};

pub(crate) struct Rebased {
    pub base: Arc<dyn Model>,
    pub mix: Matrix,
}

impl Model for Rebased {
    fn shape(&self) -> Shape {
        Shape { moments: self.mix.ncols(), ..self.base.shape() }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let base = self.base.at(theta)?;
        let values = Arc::new(Table::from_source(&Mixed::new(&*base.values()?, Some(&self.mix))));
        Ok(Box::new(Combined { base, mix: &self.mix, values }))
    }

    fn hidden_rows(&self) -> usize {
        self.base.hidden_rows()
    }

    fn is_parallel(&self) -> bool {
        self.base.is_parallel()
    }
}

struct Combined<'a> {
    base: Box<dyn Moments + 'a>,
    mix: &'a Matrix,
    values: Arc<Table>,
}

impl Combined<'_> {
    fn base_multipliers(&self, lambda: &[f64]) -> Vec<f64> {
        self.mix.dot(&ArrayView1::from(lambda)).to_vec()
    }
}

impl Moments for Combined<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        self.base.slopes(&self.base_multipliers(lambda))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        let (jacobian, curvature) =
            self.base.derivatives(&self.base_multipliers(lambda), scores)?;
        Ok((self.mix.t().dot(&jacobian), curvature))
    }
}
