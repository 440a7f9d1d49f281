//! A model with a weight for each of its rows.

use std::sync::{Arc, OnceLock};

use super::{Model, Moments};
use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::{Matrix, Vector},
    rows::{Order, Pass, Sums, Table, Weighting},
};

#[derive(Clone)]
pub(crate) struct Sample {
    pub model: Arc<dyn Model>,
    pub weights: Option<Arc<[f64]>>,
    /// The sum of the weights: the `n` of the formulas.
    pub total: f64,
    /// Some parameters and the full plain sums there, which nearly every verb asks for again.
    known: Option<Arc<(Vector, Sums)>>,
    prominent: Arc<OnceLock<Arc<[usize]>>>,
}

impl Sample {
    pub fn new(model: Arc<dyn Model>, weights: Option<Arc<[f64]>>, total: f64) -> Self {
        Self { model, weights, total, known: None, prominent: Arc::default() }
    }

    pub fn reweighted(&self, weights: Vec<f64>) -> Self {
        let total = weights.iter().sum();
        Self::new(self.model.clone(), Some(weights.into()), total)
    }

    /// This sample, which answers a pass at `theta` and zero multipliers with these sums.
    pub fn knowing(self, theta: Vector, sums: Sums) -> Self {
        Self { known: Some(Arc::new((theta, sums))), ..self }
    }

    /// The rows that stand out, which `find` is asked for only once.
    pub fn prominent(&self, find: impl FnOnce() -> Result<Vec<usize>>) -> Result<Arc<[usize]>> {
        match self.prominent.get() {
            Some(rows) => Ok(rows.clone()),
            None => find().map(|rows| self.prominent.get_or_init(|| rows.into()).clone()),
        }
    }

    fn known_at(&self, theta: &Vector) -> Option<&Sums> {
        self.known.as_deref().filter(|known| known.0 == theta).map(|known| &known.1)
    }

    pub fn at(&self, theta: &Vector) -> Result<Box<dyn Moments + '_>> {
        let base = self.model.at(&theta.to_vec())?;
        Ok(match self.known_at(theta) {
            Some(sums) => Box::new(Known { base, sums, weights: self.weights.as_deref() }),
            None => base,
        })
    }

    pub fn pass<'a>(
        &'a self,
        lambda: &'a [f64],
        rho: &'a Rho,
        order: Order,
        control: &'a Control,
    ) -> Pass<'a> {
        Pass::new(lambda, rho, order, self.weights.as_deref(), control)
    }

    /// The pass at zero multipliers: `moment`, `gram` and `cross` sum `g`, `g g'` and `G`.
    pub fn plain(&self, theta: &Vector, order: Order, control: &Control) -> Result<Sums> {
        if let Some(sums) = self.known_at(theta) {
            return Ok(sums.clone());
        }
        control.poll()?;
        let (zeros, mut sums) = (vec![0.0; self.model.shape().moments], Sums::default());
        let pass = self.pass(&zeros, &Rho::Quadratic, order, control);
        self.model.at(&theta.to_vec())?.pass(&pass, &mut sums, None).map(|()| sums)
    }
}

/// Rows whose plain sums are known.
struct Known<'a> {
    base: Box<dyn Moments + 'a>,
    sums: &'a Sums,
    weights: Option<&'a [f64]>,
}

impl Moments for Known<'_> {
    fn values(&self) -> Result<Arc<Table>> {
        self.base.values()
    }

    fn slopes(&self, lambda: &[f64]) -> Result<Table> {
        self.base.slopes(lambda)
    }

    fn derivatives(&self, lambda: &[f64], scores: &[f64]) -> Result<(Matrix, Matrix)> {
        self.base.derivatives(lambda, scores)
    }

    fn pass(&self, pass: &Pass, sums: &mut Sums, scores: Option<&mut [f64]>) -> Result<()> {
        // At zero, every method's own rho has the same value and two derivatives.
        let plain = pass.order == Order::Full
            && pass.weighting == Weighting::Criterion
            && !matches!(pass.rho, Rho::Linear | Rho::HalfExp)
            && pass.lambda.iter().all(|lambda| *lambda == 0.0)
            && pass.weights.map(<[f64]>::as_ptr) == self.weights.map(<[f64]>::as_ptr);
        if plain && scores.is_none() {
            sums.clone_from(self.sums);
            return Ok(());
        }
        self.base.pass(pass, sums, scores)
    }
}
