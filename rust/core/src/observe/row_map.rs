//! Models whose rows are fixed combinations of another's.

use std::{fmt::Debug, sync::Arc};

use crate::{
    error::Result,
    linalg::Matrix,
    model::{Blocks, Groups, Model, Moments, Shape, summed},
    rows::{Source, Table},
};

/// With more moments than this, mapping every gradient costs more than storing them saves.
const FEW_MOMENTS: usize = 12;

/// A linear map from a column over the old rows to one over the new.
pub(crate) trait RowMap: Debug + Send + Sync {
    /// The number of new rows.
    fn rows(&self) -> usize;

    /// Fills `new`, which holds zeros.
    fn apply(&self, old: &[f64], new: &mut [f64]);

    /// The transposed map.
    fn pull_back(&self, new: &[f64]) -> Vec<f64>;

    /// The new row of each old one, if every new row is the weighted sum of its own old ones.
    fn groups(&self) -> Option<&[usize]> {
        None
    }

    /// This map as totals over groups of rows and then, unless those are the new rows, a map of them.
    fn stages(&self) -> Option<(Groups<'_>, Option<Arc<dyn RowMap>>)> {
        None
    }

    fn table(&self, old: &Table) -> Table {
        let mut new = Table::zeros(self.rows(), old.width());
        (0..old.width()).for_each(|j| self.apply(old.column(j), new.column_mut(j)));
        new
    }
}

pub(crate) struct Mapped {
    pub base: Arc<dyn Model>,
    pub map: Arc<dyn RowMap>,
}

impl Mapped {
    /// The same model in the form that is cheapest to evaluate.
    pub fn condensed(self) -> Result<Arc<dyn Model>> {
        let Shape { rows, moments, .. } = self.base.shape();
        let stages = self.map.stages();
        let totals = stages.and_then(|(groups, then)| Some((summed(&self.base, groups)?, then)));
        let few = moments <= FEW_MOMENTS && self.map.rows() * moments.max(2) <= rows;
        Ok(match totals {
            Some((base, Some(map))) => Arc::new(Self { base, map }),
            Some((base, None)) => base,
            None if few && self.is_linear() => Arc::new(Blocks::of(&self)?),
            None => Arc::new(self),
        })
    }
}

impl Model for Mapped {
    fn shape(&self) -> Shape {
        Shape { rows: self.map.rows(), ..self.base.shape() }
    }

    fn at<'a>(&'a self, theta: &[f64]) -> Result<Box<dyn Moments + 'a>> {
        let base = self.base.at(theta)?;
        let values = Arc::new(self.map.table(&*base.values()?));
        Ok(Box::new(MappedRows { base, map: &*self.map, values }))
    }

    fn is_linear(&self) -> bool {
        self.base.is_linear()
    }

    fn hidden_rows(&self) -> usize {
        let rows = self.base.shape().rows;
        self.base.hidden_rows().max(if rows >= 2 * self.map.rows() { rows } else { 0 })
    }

    fn is_parallel(&self) -> bool {
        self.base.is_parallel()
    }
}

struct MappedRows<'a> {
    base: Box<dyn Moments + 'a>,
    map: &'a dyn RowMap,
    values: Arc<Table>,
}

impl Moments for MappedRows<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        Ok(self.values.clone())
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        Ok(self.map.table(&self.base.slopes(lambda)?))
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        self.base.derivatives(lambda, &self.map.pull_back(scores))
    }
}
