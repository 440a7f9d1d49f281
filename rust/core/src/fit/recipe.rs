//! What a kind of model provides so that it can be fitted.

use std::{any::Any, sync::Arc};

use crate::{
    Control, Options,
    error::Result,
    linalg::{Matrix, Vector},
    model::{Basis, Model, Store},
    observe::{Scheme, Weights},
    solve::{Guide, Problem},
};

/// A model with its data, which can be fitted under any options.
pub(crate) trait Recipe: Any + Send + Sync {
    fn rows(&self) -> usize;

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup>;

    /// The columns of a mean or a regression.
    fn store(&self) -> Option<&dyn Store> {
        None
    }

    /// If the parameters are means: the rows whose mean is zero when `lhs` times them is `values`.
    /// Straight from the data, they keep digits that the working coordinates lose near the hull's edge.
    fn exact_rows(&self, _lhs: &Matrix, _values: &Vector) -> Option<Matrix> {
        None
    }

    /// The least and the greatest value that the rows with weight allow a parameter, if it is a mean.
    fn range(&self, _param: usize, _weights: &Weights) -> Option<[f64; 2]> {
        None
    }

    /// What the sum of `g g'` at the estimate should be, in the working moments, if the model
    /// knows better than that sum does. Statistics and covariances are then rescaled to it.
    /// The estimate is given in the frame's coordinates, and as the user's parameters.
    fn rescale(
        &self,
        _problem: &Problem,
        _scheme: &Scheme,
        _a: &Vector,
        _params: &Vector,
    ) -> Result<Option<Matrix>> {
        Ok(None)
    }

    /// Whether effects were taken out of the rows, which leaves those of one level dependent.
    fn absorbs(&self) -> bool {
        false
    }

    /// The factor by which sums of `g g'` over these clusters fall short.
    fn cluster_factor(&self, _scheme: &Scheme) -> f64 {
        1.0
    }

    /// The factor on the chi-square that is this model's own small-sample calibration, if it has
    /// one, for the quantities with these gradients in the parameters.
    fn small_sample(&self, _params: &Vector, _gradients: &[Vector]) -> Option<f64> {
        None
    }

    /// Whether so few rows move the moments that the profile has many shallow minima.
    fn is_bumpy(&self) -> bool {
        false
    }

    /// An easier statement of the criterion, if this model shows one parameter and the data need it.
    fn guide(&self, _weights: &Weights, _options: &Options) -> Option<Arc<dyn Guide>> {
        None
    }

    /// A regression of the same parameters whose leverages are to correct this fit's statistics for
    /// small samples, if its own would mislead.
    fn stand_in(&self, _params: &Vector) -> Result<Option<Arc<dyn Recipe>>> {
        Ok(None)
    }

    /// The recipe for other options, if this one was prepared for its own.
    fn prepared(&self, _options: &Options) -> Option<Result<Prepared>> {
        None
    }

    /// The intervals outside which the first parameters have no meaning.
    #[cfg(feature = "posterior")]
    fn limits(&self) -> &[(f64, f64)] {
        &[]
    }
}

/// A recipe, and the options that it is to be fitted under.
pub(crate) type Prepared = (Arc<dyn Recipe>, Options);

/// A model in its working coordinates, ready to be estimated.
pub(crate) struct Setup {
    pub model: Arc<dyn Model>,
    pub start: Vector,
    /// Whether `start` is already the root of as many moments as parameters.
    pub solved: bool,
    /// Whether the moments are arbitrary functions, of any scale and with any number of minima.
    pub general: bool,
    /// The root of the weight matrix for the first stage of GMM, if the model has a natural one.
    pub first_stage: Option<Matrix>,
    /// The user's parameters are `origin + basis theta`, with nuisance ones after the `shown`.
    pub origin: Vector,
    pub basis: Matrix,
    pub shown: usize,
    /// What was taken out of the working parameters; it sets their rounding error.
    pub anchor: Vector,
    /// From the user's moments to the model's.
    pub moments: Basis,
    /// The user's moments that come from a constant instrument.
    pub constant_moments: Vec<usize>,
    pub names: Vec<String>,
    pub dispersion: Option<f64>,
}

impl Setup {
    /// A general model whose parameters and moments are the user's.
    pub fn new(model: impl Model + 'static, start: Vector) -> Self {
        let (params, moments) = (start.len(), model.shape().moments);
        Self {
            model: Arc::new(model),
            start,
            solved: false,
            general: true,
            first_stage: None,
            origin: Vector::zeros(params),
            basis: Matrix::eye(params),
            shown: params,
            anchor: Vector::zeros(params),
            moments: Basis::identity(moments),
            constant_moments: Vec::new(),
            names: Vec::new(),
            dispersion: None,
        }
    }

    pub fn name(&self, param: usize) -> String {
        self.names
            .get(param)
            .map_or_else(|| format!("parameter {param}"), |name| format!("'{name}'"))
    }
}
