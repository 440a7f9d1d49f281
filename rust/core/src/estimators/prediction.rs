//! What a fitted regression says about its rows: means, residuals and dispersion.

use std::{any::Any, collections::HashMap};

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::{QuantileRegression, Regression, absorbed::Absorbed, quantreg::Smoothed};
use crate::{
    Confidence, Family, Fit, Interval, Quantity, Reference,
    error::{Result, input, require},
    linalg::all_finite,
    model::Part,
};

impl Fit {
    fn recipe_as<R: Any>(&self) -> Option<&R> {
        (&*self.origin.recipe as &dyn Any).downcast_ref()
    }

    pub(super) fn absorbed(&self) -> Option<&Absorbed> {
        self.recipe_as()
    }

    pub(super) fn smoothing(&self) -> Option<&Smoothed> {
        self.recipe_as()
    }

    /// The regression whose moments are this fit's.
    pub(super) fn regression(&self) -> Result<&Regression> {
        let within = self.absorbed().map(|absorbed| &absorbed.within);
        let found =
            self.recipe_as().or(within).or(self.smoothing().map(|smoothed| &smoothed.logit));
        found.ok_or_else(|| input!("this model has no response to predict"))
    }

    /// The regression whose mean is this fit's prediction.
    pub(super) fn predictor(&self) -> Result<&Regression> {
        self.smoothing().map_or_else(|| self.regression(), |smoothed| Ok(&smoothed.given))
    }

    /// A negative binomial model's shape; infinite if the counts are not overdispersed.
    pub fn shape(&self) -> Option<f64> {
        let response = self.regression().ok()?.response;
        (response.family == Family::NegativeBinomial).then(|| response.extra.recip())
    }

    /// The levels of each absorbed effect. The first level is 0 in all effects but the first, and
    /// one that has no weight is NaN.
    pub fn fixed_effects(&self) -> Result<Vec<Array1<f64>>> {
        let absorbed =
            self.absorbed().ok_or_else(|| input!("this model has no absorbed effects"))?;
        Ok(absorbed.levels(&self.params(), &self.origin.scheme.rows))
    }

    /// For new rows of regressors, the interval of each one's mean; NaN for a row that is not finite.
    pub fn predict_intervals(
        &self,
        x: ArrayView2<f64>,
        offset: Option<ArrayView1<f64>>,
        confidence: &Confidence,
    ) -> Result<Vec<Interval>> {
        require!(
            self.absorbed().is_none(),
            "a prediction's interval would need the error of the absorbed effects, which few rows each cannot give; leave alpha out, or add the effects as C() terms"
        );
        let (link, means) = (self.predictor()?.response.link, self.predict(x, offset)?);
        let (mut places, mut of) = (HashMap::new(), Vec::new());
        let mut place = |(row, mean): (ArrayView1<f64>, &f64)| {
            (!mean.is_nan() && all_finite(row)).then(|| {
                *places.entry(row.mapv(f64::to_bits)).or_insert_with(|| {
                    of.push(Quantity::linear(row.to_owned()));
                    of.len() - 1
                })
            })
        };
        let places: Vec<Option<usize>> = x.rows().into_iter().zip(&means).map(&mut place).collect();
        let found = self.conf_int(&of, confidence)?;
        let interval = |(row, place): (usize, Option<usize>)| {
            let Some(own) = place.map(|place| &found[place]) else {
                let reference = Reference::chi_square(1);
                return Interval {
                    lower: f64::NAN,
                    upper: f64::NAN,
                    critical_value: f64::NAN,
                    reference,
                };
            };
            let ends = [own.lower, own.upper].map(|end| end + offset.map_or(0.0, |all| all[row]));
            let [lower, upper] = link.image(ends, means[row]);
            Interval { lower, upper, ..own.clone() }
        };
        Ok(places.into_iter().enumerate().map(interval).collect())
    }

    /// A regression's means for new rows of regressors. Any absorbed effects belong in `offset`.
    pub fn predict(
        &self,
        x: ArrayView2<f64>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array1<f64>> {
        let params = QuantileRegression::of(self).map_or_else(|| self.params(), |own| own.params);
        let link = self.predictor()?.response.link;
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
        let design = self.predictor()?.store.design()?;
        let offset = design.offset.as_ref().map(|offset| offset.column(0).into());
        let within = self.predict(design.regressors.view(), offset)?;
        // What the effects took from the response, they fit exactly.
        Ok(match self.absorbed() {
            Some(own) => {
                &own.response.view().column(0) - &design.part(Part::Response).view().column(0)
                    + within
            }
            None => within,
        })
    }

    /// A regression's responses less its fitted values.
    pub fn residuals(&self) -> Result<Array1<f64>> {
        let design = self.predictor()?.store.design()?;
        let offset = design.offset.as_ref().map(|offset| offset.column(0).into());
        Ok(&design.part(Part::Response).view().column(0)
            - &self.predict(design.regressors.view(), offset)?)
    }

    /// A regression's mean squared Pearson residual, which divides by `n`; 1 for the binomial and
    /// Poisson families. It is a free parameter with a moment of its own, so profiling it out
    /// changes no statistic.
    pub fn dispersion(&self) -> Result<f64> {
        require!(self.smoothing().is_none(), "a quantile regression has no dispersion");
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
