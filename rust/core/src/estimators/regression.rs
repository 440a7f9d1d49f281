//! Linear models, generalised linear models and instrumental variables.

use std::sync::Arc;

use ndarray::{ArrayView1, ArrayView2, Axis};

use crate::{
    Control, Family, Fit, Link, Options,
    divergence::Rho,
    error::{Result, input, require},
    fit::{Prepared, Recipe, Setup, estimate, two_stage_root},
    linalg::{Cholesky, Matrix, Vector, all_finite},
    model::{Basis, Coordinates, Design, Guess, IndexModel, Part, Query, Response, Store},
    observe::{Weights, check_enough},
    rows::{BLOCK, Order, Pass, Source, Sums, Table},
    solve::quasi::{Ending, Quasi},
};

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

    /// Well-conditioned coordinates for some columns, and the sums in them, which `sums` gives
    /// after any mix.
    fn basis(
        &self,
        part: Part,
        sums: impl Fn(Option<&Matrix>) -> Result<Sums>,
    ) -> Result<(Basis, Sums)> {
        let (names, what) = if part == Part::Regressors {
            (&self.names, "regressors")
        } else {
            (&self.instrument_names, "instruments")
        };
        let mut last = Sums::default();
        let basis = Basis::find(self.store.width(part), |mix| {
            last = sums(mix)?;
            Ok(last.gram().to_owned())
        })?;
        let basis = basis.ok_or_else(|| input!("the {what} are not finite"))?;
        check_independent(&basis, names, what)?;
        let sums = if basis.unchanged { last } else { sums(basis.mix())? };
        Ok((basis, sums))
    }

    /// The sums of the normal equations at the anchor.
    fn normal_equations(&self, coordinates: &Coordinates, pass: &Pass) -> Result<Sums> {
        let mix = coordinates.regressor_mix.as_ref();
        let zeros = vec![0.0; mix.map_or(self.store.width(Part::Regressors), Matrix::ncols)];
        let anchor = coordinates.anchor.clone().or_else(|| Some(zeros.clone()));
        let coordinates = &Coordinates { anchor, ..coordinates.clone() };
        let (guess, mut sums) = (Guess::Params { theta: &zeros, expected: false }, Sums::default());
        self.store.answer(Query::Quasi { coordinates, guess }, pass, &mut sums, None).map(|()| sums)
    }

    /// Least squares from the normal equations at zero, moved into the anchor. The working estimate
    /// is then only its rounding error.
    fn anchor(
        &self,
        coordinates: &mut Coordinates,
        at_zero: &Sums,
        pass: &Pass,
    ) -> Result<(Vector, f64)> {
        let factor = Cholesky::definite(at_zero.gram())
            .ok_or_else(|| input!("the response or offset is too large; rescale it"))?;
        let gain = coordinates.gain;
        coordinates.anchor = Some((factor.solve(&at_zero.moment().to_owned()) / gain).to_vec());
        let rest = self.normal_equations(coordinates, &Pass { order: Order::Gradient, ..*pass })?;
        Ok((factor.solve(&rest.moment().to_owned()), rest.mass / gain / gain))
    }

    fn explain(&self, ending: Ending, basis: &Basis) -> Result<(Vector, f64)> {
        Err(match ending {
            // The estimate is checked, and is not converged unless it is a root.
            Ending::Found(theta, squares) | Ending::Cut(theta, squares) => {
                return Ok((theta, squares));
            }
            Ending::Separated(direction) => input!(
                "perfect separation: {} predict some responses exactly, so the estimates are infinite; \
                 remove or merge those regressors, or drop those rows",
                list(&basis.involved(&basis.forward.dot(&direction), 1e-3), &self.names)
            ),
            Ending::OutOfRange => input!(
                "the estimate would put some fitted means outside the family's range; use the family's default link"
            ),
            Ending::NoStart => input!(
                "no starting values give means inside the family's range; pass start, or use another link"
            ),
            Ending::NotConverged => input!(
                "the estimates could not be found from these starting values; pass start, or use another link"
            ),
        })
    }
}

pub(crate) fn list(columns: &[usize], names: &[String]) -> String {
    let name =
        |&j: &usize| names.get(j).map_or_else(|| format!("column {j}"), |name| format!("'{name}'"));
    columns.iter().map(name).collect::<Vec<_>>().join(", ")
}

/// Refuses collinear columns, naming the first that repeats others and those that it repeats.
pub(crate) fn check_independent(basis: &Basis, names: &[String], what: &str) -> Result<()> {
    let Some((column, combination)) = basis.dependent.first() else { return Ok(()) };
    let mut others = basis.involved(combination, 1e-7);
    others.retain(|other| other != column);
    let relation = if others.is_empty() {
        "is zero in every row".into()
    } else {
        format!("is a linear combination of {}", list(&others, names))
    };
    let all: Vec<usize> = basis.dependent.iter().map(|entry| entry.0).collect();
    Err(input!(
        "the {what} are collinear: {} {relation}; remove {}",
        list(&[*column], names),
        list(&all, names)
    ))
}

pub(crate) fn constant_columns(table: &Table) -> Vec<usize> {
    (0..table.width())
        .filter(|&j| {
            let column = table.column(j);
            column
                .chunks(BLOCK)
                .all(|run| run.iter().fold(true, |same, x| same & (*x == column[0])))
        })
        .collect()
}

impl Recipe for Regression {
    fn rows(&self) -> usize {
        self.store.rows()
    }

    fn store(&self) -> Option<&dyn Store> {
        Some(&*self.store)
    }

    fn prepared(&self, options: &Options) -> Option<Result<Prepared>> {
        self.free_shape
            .then(|| Ok((Arc::new(self.with_likeliest_shape(options)?) as _, options.clone())))
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let (params, moments) =
            (self.store.width(Part::Regressors), self.store.width(Part::Instruments));
        let (values, linear) = (weights.values.as_deref(), self.response == Response::LINEAR);
        require!(params > 0, "the model has no regressors");
        require!(
            linear || !self.instrumented,
            "instruments need a linear model; write other models as equations"
        );
        require!(
            moments >= params,
            "there are {moments} instruments for {params} parameters; a model needs at least as many moments as parameters, so list the exogenous regressors among the instruments too"
        );
        check_enough(
            weights,
            moments,
            if self.instrumented { "instruments" } else { "parameters" },
        )?;
        let mut range = Sums::default();
        let query = Query::Columns { part: Part::Response, center: None, mix: None, shift: None };
        self.store.answer(
            query,
            &Pass::new(&[1.0], &Rho::Linear, Order::Gradient, values, control),
            &mut range,
            None,
        )?;
        let largest = range.highest.max(-range.lowest);
        let mut coordinates = Coordinates {
            response: self.response,
            regressor_mix: None,
            instrument_mix: None,
            anchor: None,
            gain: if linear && largest.is_normal() {
                (-largest.log2().round()).exp2()
            } else {
                1.0
            },
        };
        let pass = Pass::new(&[], &Rho::Linear, Order::Hessian, values, control);
        let gram = |part, mix: Option<&Matrix>| {
            self.store.column_sums(part, (None, mix), Order::Hessian, values, control)
        };
        let (regressors, sums) = self.basis(Part::Regressors, |mix| {
            let mixed = Coordinates { regressor_mix: mix.cloned(), ..coordinates.clone() };
            if linear { self.normal_equations(&mixed, &pass) } else { gram(Part::Regressors, mix) }
        })?;
        let instruments = self
            .instrumented
            .then(|| self.basis(Part::Instruments, |mix| gram(Part::Instruments, mix)))
            .transpose()?;
        coordinates.regressor_mix = regressors.mix().cloned();
        coordinates.instrument_mix =
            instruments.as_ref().and_then(|(basis, _)| basis.mix().cloned());
        let (start, squares) = if linear {
            self.anchor(&mut coordinates, &sums, &pass)?
        } else {
            let (store, metric) = (&*self.store, &sums.gram() / weights.total);
            let quasi = Quasi {
                store,
                coordinates: &coordinates,
                weights: values,
                metric: &metric,
                control,
            };
            let given = self.start.as_ref().map(|start| regressors.backward.dot(start));
            let mean = range.moment[0] / weights.total;
            require!(
                self.response.admits(self.response.link.predictor(mean))
                    || given.is_some()
                    || self.response.family == Family::Gaussian,
                "the response is {mean} in every row, which is perfect separation: the estimates are infinite"
            );
            self.explain(quasi.maximize(given, mean)?, &regressors)?
        };
        let gain = coordinates.gain;
        let anchor = coordinates.anchor.clone().map_or_else(|| Vector::zeros(params), Vector::from);
        let mut moments = instruments.as_ref().map_or(&regressors, |(basis, _)| basis).clone();
        (moments.forward, moments.backward) = (moments.forward * gain, moments.backward / gain);
        let fixed = matches!(self.response.family, Family::Binomial | Family::Poisson);
        Ok(Setup {
            solved: !self.instrumented,
            general: false,
            first_stage: instruments.map(|(_, sums)| two_stage_root(sums.gram())),
            origin: regressors.forward.dot(&anchor),
            basis: &regressors.forward / gain,
            anchor: anchor * gain,
            moments,
            constant_moments: self
                .store
                .design()
                .ok()
                .map_or_else(Vec::new, |design| constant_columns(design.part(Part::Instruments))),
            names: self.names.clone(),
            dispersion: (!self.instrumented).then_some(if fixed {
                1.0
            } else {
                squares / weights.total
            }),
            ..Setup::new(
                IndexModel {
                    store: self.store.clone(),
                    coordinates,
                    instrumented: self.instrumented,
                },
                start,
            )
        })
    }
}
