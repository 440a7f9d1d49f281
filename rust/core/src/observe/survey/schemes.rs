//! From a design or a reweighting to the rows' weights and their scheme.

use std::sync::Arc;

use super::{
    design::{Design, DesignSize},
    linearised::{Linearised, Scaled},
    pseudo::PseudoValues,
    replicates::Replicates,
    reweighting::Reweighting,
    stack::Conditions,
};
use crate::{
    Control,
    error::{Result, require},
    observe::{Degrees, Resampling, RowMap, Scheme, Weights},
};

/// The options that describe more rows than the model's own.
#[derive(Clone, Copy)]
pub(crate) struct Sampling<'a> {
    pub design: Option<&'a Design>,
    pub reweighting: Option<&'a Reweighting>,
    pub domain: Option<&'a [bool]>,
}

impl Sampling<'_> {
    /// The weights before any reweighting.
    fn base(&self) -> &[f64] {
        let reweighted = self.reweighting.map(|own| &own.solved.base[..]);
        reweighted.or(self.design.map(|design| &design.weights[..])).unwrap_or_default()
    }

    /// The places of the model's rows.
    pub fn rows(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.base().len()).filter(|row| self.domain.is_none_or(|domain| domain[*row]))
    }

    fn in_use(&self) -> impl Iterator<Item = usize> + Clone {
        let base = self.base();
        self.rows().filter(move |row| base[*row] > 0.0)
    }

    fn check(&self) -> Result<()> {
        let lengths = [self.design.map(|design| design.weights.len()), self.domain.map(<[_]>::len)];
        require!(
            lengths.into_iter().flatten().all(|length| length == self.base().len()),
            "the design, the reweighting and the domain must cover the same rows"
        );
        require!(self.in_use().next().is_some(), "no row in use has a weight above zero");
        Ok(())
    }

    /// Whether some row's weight is negative, and so is zero in [`Self::weights`].
    pub fn is_signed(&self) -> bool {
        self.reweighting.is_some_and(|own| own.solved.factors.iter().any(|factor| *factor < 0.0))
    }

    /// The weights under which the model's `count` rows give the estimate.
    pub fn weights(&self, count: usize) -> Result<ndarray::Array1<f64>> {
        self.check()?;
        let factor =
            |row: usize| self.reweighting.map_or(1.0, |own| own.solved.factors[row].max(0.0));
        let base = self.base();
        let mut weights = Vec::with_capacity(count);
        self.rows().for_each(|row| weights.push(base[row] * factor(row)));
        require!(
            weights.len() == count,
            "the design or reweighting has {} rows in use, but the data have {count}",
            weights.len()
        );
        Ok(weights.into())
    }

    /// The rows in use, and the factor that makes their weights sum to that.
    fn scale(&self) -> (f64, f64) {
        let base = self.base();
        let (count, sum) =
            self.in_use().fold((0.0, 0.0), |own, row| (own.0 + 1.0, own.1 + base[row]));
        (count, count / sum)
    }

    /// The design's pseudo-values: of all rows if they are reweighted, and else of the model's.
    fn pseudo_values(
        &self,
        design: &Design,
        unit: f64,
    ) -> Result<(Arc<dyn RowMap>, Vec<usize>, DesignSize)> {
        let whole = self.reweighting.is_some();
        let mapped = Self { domain: self.domain.filter(|_| !whole), ..*self };
        if let Some(replicates) = &design.replicates {
            let map = Replicates::new(
                &design.weights,
                replicates,
                &mapped.rows().collect::<Vec<_>>(),
                unit,
            );
            let (df, units) = (Replicates::degrees(&replicates.0, self.in_use()), map.rows());
            return Ok((Arc::new(map), vec![units], DesignSize { df, strata: 0, units }));
        }
        let map = PseudoValues::new(design, mapped.rows(), self.in_use(), unit, whole)?;
        let (sizes, size) = (map.sizes().collect(), map.size);
        Ok((Arc::new(map), sizes, size))
    }

    pub fn size(&self) -> Result<Option<DesignSize>> {
        self.check()?;
        self.design.map(|design| Ok(self.pseudo_values(design, 1.0)?.2)).transpose()
    }

    /// The scheme of the model's `rows` or, if they are reweighted, of all rows.
    pub fn scheme(&self, rows: Weights) -> Result<Scheme> {
        let (count, unit) = self.scale();
        let Some(design) = self.design else {
            let map = Scaled(self.base().iter().map(|weight| weight * unit).collect());
            return Ok(Scheme { counted: Some(count), ..Scheme::mapped(rows, Arc::new(map)) });
        };
        let (map, sizes, size) = self.pseudo_values(design, unit)?;
        Ok(Scheme {
            counted: Some(count),
            degrees: Degrees::Hotelling(size.df as f64),
            resampling: Resampling::Stratified(sizes.into()),
            ..Scheme::mapped(rows, map)
        })
    }

    /// From the scheme of all rows, that of the model's, to first order in the estimated weights.
    pub fn linearised(&self, all: Scheme, rows: Weights, control: &Control) -> Result<Scheme> {
        let Some(reweighting) = self.reweighting else { return Ok(all) };
        require!(
            !self.is_signed(),
            "some calibrated weights are negative, which this model cannot use; choose method 'el' or 'et'"
        );
        let conditions = Conditions::new(reweighting, false, control)?;
        let map = Linearised::new(conditions, self.base(), self.rows().collect(), all.map.clone());
        Ok(Scheme { rows, map: Some(Arc::new(map)), ..all })
    }
}
