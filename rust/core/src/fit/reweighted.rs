//! A model's setup under estimated weights, known means or a design.

use std::sync::Arc;

use ndarray::{Axis, concatenate};

use super::Setup;
use crate::{
    Control, Options, Reweighting,
    error::{Result, require},
    linalg::{Matrix, Vector, block_diagonal},
    observe::{Conditions, Degrees, Scheme, Stacked, Tethered},
    rows::Order,
};

impl Setup {
    /// Adds the conditions to the moments, and the parameters of the weights as nuisance ones.
    /// Returns the number of those.
    pub(super) fn stack(
        &mut self,
        reweighting: &Reweighting,
        scheme: &Scheme,
        options: &Options,
    ) -> Result<usize> {
        let conditions =
            Conditions::new(reweighting, reweighting.appended, &options.control)?.varying(scheme);
        let free = if reweighting.appended { 0 } else { conditions.z.shape().1 };
        for vector in [&mut self.start, &mut self.origin, &mut self.anchor] {
            *vector = concatenate![Axis(0), *vector, Vector::zeros(free)];
        }
        self.basis = block_diagonal(&self.basis, &Matrix::eye(free));
        let dependent = self.moments.dependent.clone();
        self.moments = self.moments.beside(&conditions.basis);
        self.moments.dependent = dependent;
        self.first_stage = None;
        self.solved &= !reweighting.appended && !options.sampling().is_signed();
        let rows = options.sampling().rows().collect();
        let tamed = options.design.is_some();
        self.model = Arc::new(Stacked { base: self.model.clone(), rows, conditions, free, tamed });
        Ok(free)
    }

    /// Under a design, keeps the last `free` parameters, which set the weights, near their estimate.
    pub(super) fn tether(&mut self, scheme: &Scheme, free: usize, control: &Control) -> Result<()> {
        if scheme.is_surveyed() && free > 0 {
            let sums = scheme.weights.sample(self.model.clone()).plain(
                &self.start,
                Order::Full,
                control,
            )?;
            if sums.is_finite() {
                self.model = Arc::new(Tethered::new(self.model.clone(), &sums, free));
            }
        }
        Ok(())
    }

    /// The degrees of freedom of a design, if there are more moments than that.
    pub(super) fn outruns(&self, scheme: &Scheme) -> Result<Option<usize>> {
        let (moments, Degrees::Hotelling(degrees)) = (self.model.shape().moments, scheme.degrees)
        else {
            return Ok(None);
        };
        let outruns = scheme.is_surveyed() && moments as f64 > degrees;
        require!(
            !outruns || moments <= self.start.len() && !self.general,
            "the design has {degrees} degrees of freedom, too few for this model's {moments} moments; use fewer instruments, equations or known means"
        );
        Ok(outruns.then_some(degrees as usize))
    }
}
