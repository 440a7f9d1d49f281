//! What a fitted regression says about its rows: means, residuals and dispersion.

use std::any::Any;

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::Regression;
use crate::{
    Family, Fit,
    error::{Result, input, require},
    model::Part,
};

impl Fit {
    pub(super) fn regression(&self) -> Result<&Regression> {
        let recipe: &dyn Any = &*self.origin.recipe;
        recipe.downcast_ref().ok_or_else(|| input!("this model has no response to predict"))
    }

    /// A regression's means for new rows of regressors.
    pub fn predict(
        &self,
        x: ArrayView2<f64>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array1<f64>> {
        let (link, params) = (self.regression()?.response.link, self.params());
        require!(
            x.ncols() == params.len(),
            "X has {} columns, but the model has {} coefficients",
            x.ncols(),
            params.len()
        );
        let mut eta = x.dot(&params);
        if let Some(offset) = offset {
            require!(
                offset.len() == eta.len(),
                "offset has {} values, but X has {} rows",
                offset.len(),
                eta.len()
            );
            eta += &offset;
        }
        Ok(eta.mapv_into(|eta| link.mean(eta)))
    }

    /// A regression's means for its own rows.
    pub fn fitted_values(&self) -> Result<Array1<f64>> {
        let design = self.regression()?.store.design()?;
        self.predict(
            design.regressors.view(),
            design.offset.as_ref().map(|offset| offset.column(0).into()),
        )
    }

    /// A regression's responses less its fitted values.
    pub fn residuals(&self) -> Result<Array1<f64>> {
        Ok(&ArrayView1::from(self.regression()?.store.design()?.part(Part::Response).column(0))
            - &self.fitted_values()?)
    }

    /// A regression's mean squared Pearson residual, which divides by `n`; 1 for the binomial and
    /// Poisson families. It is a free parameter with a moment of its own, so profiling it out
    /// changes no statistic.
    pub fn dispersion(&self) -> Result<f64> {
        let regression = self.regression()?;
        let fixed = matches!(regression.response.family, Family::Binomial | Family::Poisson);
        if let Some(dispersion) = self
            .origin
            .dispersion
            .filter(|_| fixed || (self.restriction.rows.is_empty() && self.bandwidth().is_none()))
        {
            return Ok(dispersion);
        }
        let pearson = self.residuals()?.pow2()
            / self.fitted_values()?.mapv(|mu| regression.response.variance(mu));
        let weights = &self.origin.scheme.rows;
        // Under a restriction the implied probabilities are the ones that the parameter answers to.
        let implied = self.probabilities()?.filter(|p| {
            p.len() == weights.rows && self.origin.scheme.keeps_rows() && !regression.instrumented
        });
        Ok(pearson.dot(&implied.unwrap_or_else(|| {
            Array1::from_shape_fn(weights.rows, |row| weights.weight(row) / weights.total)
        })))
    }
}
