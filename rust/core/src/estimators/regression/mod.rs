//! Linear models, generalised linear models and instrumental variables.

mod recipe;

use std::sync::Arc;

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::{
    Control, Family, Fit, Link, Options,
    error::{Result, input, require},
    fit::estimate,
    linalg::{Vector, all_finite},
    model::{Design, Part, Response, Store},
    rows::Table,
};
pub(crate) use recipe::{check_independent, constant_columns, list};

/// The linear regression of `y` on the columns of `x`, which are used as given.
pub fn lm(y: ArrayView1<f64>, x: ArrayView2<f64>, options: &Options) -> Result<Fit> {
    Regression::copied(y, x, &options.control)?.fit(options)
}

/// A generalised linear model; with no link, the family's default.
pub fn glm(
    y: ArrayView1<f64>,
    x: ArrayView2<f64>,
    family: Family,
    link: Option<Link>,
    options: &Options,
) -> Result<Fit> {
    Regression::copied(y, x, &options.control)?.family(family, link)?.fit(options)
}

/// Linear instrumental variables. `z` holds all instruments, exogenous regressors among them.
pub fn iv(
    y: ArrayView1<f64>,
    x: ArrayView2<f64>,
    z: ArrayView2<f64>,
    options: &Options,
) -> Result<Fit> {
    Regression::copied(y, x, &options.control)?.instruments(z)?.fit(options)
}

/// A regression with an offset, starting values or named columns. Its moments are the regressors,
/// or the instruments, times `(y - mu) (dmu/deta) / V(mu)`.
#[derive(Clone)]
pub struct Regression {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) response: Response,
    pub(crate) instrumented: bool,
    pub(crate) start: Option<Vector>,
    /// Whether a negative binomial's shape is estimated.
    pub(crate) free_shape: bool,
    pub(crate) names: Vec<String>,
    pub(crate) instrument_names: Vec<String>,
}

impl std::fmt::Debug for Regression {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Regression")
            .field("family", &self.response.family)
            .field("link", &self.response.link)
            .finish_non_exhaustive()
    }
}

/// The offset that an exposure stands for. A value that is missing stays so.
pub fn log_exposure(exposure: ArrayView1<f64>, link: Link) -> Result<Vector> {
    require!(
        link == Link::Log,
        "exposure multiplies the mean, so it needs the log link; use that, or pass offset"
    );
    match exposure.iter().position(|value| *value <= 0.0) {
        Some(row) => Err(input!(
            "exposure must be positive, but is {} in row {row}; correct that row, or drop it",
            exposure[row]
        )),
        None => Ok(exposure.ln()),
    }
}

fn column(name: &str, values: ArrayView1<f64>, rows: usize) -> Result<Option<Arc<Table>>> {
    Ok(Some(Arc::new(Table::checked(name, values.insert_axis(Axis(1)), rows)?)))
}

impl Regression {
    /// A linear model of `y` on the columns of `x`. Both are copied.
    pub fn new(y: ArrayView1<f64>, x: ArrayView2<f64>) -> Result<Self> {
        Self::copied(y, x, &Control::default().parallel_if(false))
    }

    /// The same, copied on the threads that `control` allows.
    #[doc(hidden)]
    pub fn copied(y: ArrayView1<f64>, x: ArrayView2<f64>, control: &Control) -> Result<Self> {
        let design = Design {
            response: column("y", y, x.nrows())?,
            ..Design::new(Table::checked_on("X", x, x.nrows(), control)?)
        };
        Ok(Self::on(Arc::new(design), false))
    }

    pub(crate) fn on(store: Arc<dyn Store>, instrumented: bool) -> Self {
        Self {
            store,
            response: Response::LINEAR,
            instrumented,
            start: None,
            free_shape: false,
            names: Vec::new(),
            instrument_names: Vec::new(),
        }
    }

    fn changed(self, change: impl FnOnce(&mut Design, usize) -> Result<()>) -> Result<Self> {
        let mut design = self.store.design()?.clone();
        change(&mut design, self.store.rows())?;
        Ok(Self { instrumented: design.instruments.is_some(), store: Arc::new(design), ..self })
    }

    /// Sets the family and its link; with no link, the family's default.
    pub fn family(self, family: Family, link: Option<Link>) -> Result<Self> {
        let response = Response::new(family, link)?;
        if let Ok(design) = self.store.design() {
            response.check(design.part(Part::Response).column(0))?;
        }
        Ok(Self { response, free_shape: family == Family::NegativeBinomial, ..self })
    }

    /// Fixes a negative binomial's shape, which is otherwise estimated. Set the family first.
    pub fn shape(mut self, shape: f64) -> Result<Self> {
        require!(
            self.response.family == Family::NegativeBinomial,
            "shape belongs to the negative binomial family"
        );
        require!(shape > 0.0 && shape.recip().is_finite(), "shape must be positive, not {shape}");
        (self.response.extra, self.free_shape) = (shape.recip(), false);
        Ok(self)
    }

    /// Sets the power of the mean that is a Tweedie variance. Set the family first.
    pub fn power(mut self, power: f64) -> Result<Self> {
        require!(self.response.family == Family::Tweedie, "power belongs to the Tweedie family");
        require!(
            (0.0..=10.0).contains(&power),
            "power must lie between 0 and 10, not {power}; counts have 1, and gamma responses 2"
        );
        self.response.extra = power;
        Ok(self)
    }

    /// Adds the logarithm of each row's exposure to the offset. Set the family and offset first.
    pub fn exposure(self, exposure: ArrayView1<f64>) -> Result<Self> {
        let mut sum = log_exposure(exposure, self.response.link)?;
        require!(
            sum.len() == self.store.rows(),
            "exposure has {} values, but the data have {} rows",
            sum.len(),
            self.store.rows()
        );
        self.store.design()?.offset.iter().for_each(|offset| sum += &offset.view().column(0));
        self.offset(sum.view())
    }

    /// Adds a known term to the linear predictor.
    pub fn offset(self, offset: ArrayView1<f64>) -> Result<Self> {
        self.changed(|design, rows| {
            column("offset", offset, rows).map(|offset| design.offset = offset)
        })
    }

    /// Sets the instruments of a linear model.
    pub fn instruments(self, z: ArrayView2<f64>) -> Result<Self> {
        self.changed(|design, rows| {
            Table::checked("instruments", z, rows).map(|z| design.instruments = Some(Arc::new(z)))
        })
    }

    /// Starts the estimation from these coefficients.
    pub fn start(self, params: ArrayView1<f64>) -> Result<Self> {
        let count = self.store.width(Part::Regressors);
        require!(
            params.len() == count && all_finite(params),
            "start must hold {count} finite values, one for each coefficient"
        );
        Ok(Self { start: Some(params.to_owned()), ..self })
    }

    /// Starts the estimation from this linear predictor.
    pub fn eta_start(self, eta: ArrayView1<f64>) -> Result<Self> {
        self.changed(|design, rows| {
            column("eta_start", eta, rows).map(|eta| design.predictor_start = eta)
        })
    }

    /// Starts the estimation from these means. Set the family first.
    pub fn mu_start(self, mu: ArrayView1<f64>) -> Result<Self> {
        let eta = mu.mapv(|mu| self.response.link.predictor(mu));
        if let Some(row) = eta.iter().position(|eta| !self.response.admits(*eta)) {
            return Err(input!(
                "mu_start is {} in row {row}, outside the range of the family's mean",
                mu[row]
            ));
        }
        self.changed(|design, rows| {
            column("mu_start", eta.view(), rows).map(|eta| design.predictor_start = eta)
        })
    }

    /// Names the regressors and instruments in error messages.
    #[must_use]
    pub fn names(self, regressors: Vec<String>, instruments: Vec<String>) -> Self {
        Self { names: regressors, instrument_names: instruments, ..self }
    }

    /// Estimates the coefficients.
    pub fn fit(&self, options: &Options) -> Result<Fit> {
        let model =
            if self.free_shape { self.with_likeliest_shape(options)? } else { self.clone() };
        estimate(Arc::new(model), options)
    }
}
