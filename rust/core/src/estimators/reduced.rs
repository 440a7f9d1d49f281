//! A regression without some of its regressors, as an analysis of variance needs.

use std::sync::Arc;

use ndarray::Axis;

use super::Regression;
use crate::{
    Fit, Options,
    error::{Result, require},
    model::Design,
    rows::{Source, Table},
};

fn columns(table: &Table, kept: &[usize]) -> Arc<Table> {
    Arc::new(Table::from_matrix(table.view().select(Axis(1), kept).view()))
}

fn names(all: &[String], kept: &[usize]) -> Vec<String> {
    kept.iter().filter_map(|j| all.get(*j).cloned()).collect()
}

impl Fit {
    /// The regression fitted again without the regressors at these positions, which leave the
    /// instruments too. The rows, the options, a negative binomial's shape and any bandwidth stay.
    /// Testing a term in the fit without the terms that contain it is the type 2 test.
    pub fn without(&self, regressors: &[usize]) -> Result<Self> {
        let given = self.predictor()?;
        let design = given.store.design()?;
        let x = &design.regressors;
        require!(
            regressors.iter().all(|j| *j < x.width()),
            "the model has only {} regressors",
            x.width()
        );
        require!(
            self.restriction.rows.is_empty(),
            "a restricted fit cannot lose regressors; use the fit with no restriction"
        );
        let kept: Vec<usize> = (0..x.width()).filter(|j| !regressors.contains(j)).collect();
        let moments: Vec<usize> = design.instruments.as_ref().map_or(kept.clone(), |z| {
            (0..z.width())
                .filter(|m| regressors.iter().all(|j| x.column(*j) != z.column(*m)))
                .collect()
        });
        let store = Arc::new(Design {
            regressors: columns(x, &kept),
            instruments: design.instruments.as_ref().map(|z| columns(z, &moments)),
            ..design.clone()
        });
        let (names, instrument_names) =
            (names(&given.names, &kept), names(&given.instrument_names, &moments));
        let model = Regression {
            store,
            names,
            instrument_names,
            start: None,
            free_shape: false,
            ..given.clone()
        };
        let mut options = Options { control: self.problem.control.clone(), ..self.options() };
        options.drop_moments =
            (0..moments.len()).filter(|at| options.drop_moments.contains(&moments[*at])).collect();
        match (self.absorbed(), self.smoothing()) {
            (Some(absorbed), _) => absorbed.again(&model, &kept)?.fit(&options),
            (_, Some(smoothed)) => {
                Ok(model.quantile(smoothed.q, Some(smoothed.bandwidth), &options)?.smoothed)
            }
            _ => model.fit(&options),
        }
    }
}
