//! From a regression's columns to well-conditioned moments and their root.

use std::sync::Arc;

use super::Regression;
use crate::{
    Control, Family, Options,
    divergence::Rho,
    error::{Result, input, require},
    fit::{Prepared, Recipe, Setup, two_stage_root},
    linalg::{Cholesky, Matrix, Vector},
    model::{Basis, Coordinates, Guess, IndexModel, Part, Query, Response, Store},
    observe::{Weights, check_enough},
    rows::{BLOCK, Order, Pass, Source, Sums, Table},
    solve::quasi::{Ending, Quasi},
};

impl Regression {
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
