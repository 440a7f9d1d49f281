//! A regression on the residuals from its effects, and what those cost its variance.

use std::sync::Arc;

use ndarray::{Array1, ArrayView1, Axis};

use super::{
    demean::{Demeaned, EXACT, Levels, Projection},
    effects::{Census, Effect, informative},
    layout::Layout,
    meat::Residuals,
    poisson::Poisson,
};
use crate::{
    Control, Family, Fit, Link, Options, Regression,
    error::{Result, input, require},
    estimators::regression::list,
    fit::{Prepared, Recipe, Setup, estimate},
    linalg::{Cholesky, Matrix, Vector, congruence, norm},
    model::{Design, Part, Response, Store},
    observe::{Scheme, Weights},
    rows::{Order, Source, Table},
    solve::Problem,
};

/// The effects explain a column if they leave this share of it, or this of its variation.
const ROUNDING: f64 = 1e-14;
const EXPLAINED: f64 = 1e-9;

/// A linear, instrumental or Poisson regression with effects to absorb.
///
/// Rows that [`informative_rows`](crate::informative_rows) leaves out get a count of 0. Tests and
/// covariances are rescaled for the effects that were estimated.
///
/// ```
/// use elrs::{Options, Regression};
/// let firm: Vec<usize> = (0..60).map(|i| i / 5).collect();
/// let x = elrs::ndarray::Array2::from_shape_fn((60, 1), |(i, _)| (i as f64).sin());
/// let y = elrs::ndarray::Array1::from_shape_fn(60, |i| 2.0 * x[[i, 0]] + firm[i] as f64 + ((i * i) as f64).cos());
/// let fit = Regression::new(y.view(), x.view())?.absorb(&[&firm])?.fit(&Options::default())?;
/// assert!((fit.params()[0] - 2.0).abs() < 0.5);
/// assert_eq!(fit.fixed_effects()?[0].len(), 12);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Debug)]
pub struct Absorbing {
    /// Its regressors and instruments may have lost some effects already.
    regression: Regression,
    effects: Arc<[Effect]>,
    /// What the regressors have lost.
    taken: Vec<Levels>,
}

impl Regression {
    /// Absorbs effects, each given as one label a row, numbered from 0. The regressors and
    /// instruments must not hold an intercept.
    pub fn absorb(self, effects: &[&[usize]]) -> Result<Absorbing> {
        let is_poisson = self.response.family == Family::Poisson;
        require!(
            self.response == Response::LINEAR || (is_poisson && self.response.link == Link::Log),
            "effects can be absorbed only in a linear model, or a Poisson one with the log link; other estimates are biased in short panels. \
             Use one of those, as the Poisson allows for any variance, or with many rows in each level add the effects as C() terms"
        );
        let effects: Arc<[Effect]> = Effect::all(effects, self.store.design()?.rows())?.into();
        let size = effects.iter().map(|effect| effect.count).sum();
        Ok(Absorbing {
            taken: vec![vec![0.0; size]; self.store.width(Part::Regressors)],
            regression: self,
            effects,
        })
    }
}

fn owned(table: Arc<Table>) -> Table {
    Arc::try_unwrap(table).unwrap_or_else(|shared| Table::from_source(&*shared))
}

fn one_column(values: &[f64]) -> Table {
    Table::from_matrix(ArrayView1::from(values).insert_axis(Axis(1)))
}

/// For each column, the size below which what the effects leave of it is nothing.
fn floors(table: &Table) -> Vec<f64> {
    let floor = |j| {
        let column = ArrayView1::from(table.column(j));
        let (size, mean) = (norm(column), column.sum() / (column.len() as f64).sqrt());
        size * (ROUNDING + EXPLAINED * (1.0 - (mean / size).powi(2)).max(0.0).sqrt())
    };
    (0..table.width()).map(floor).collect()
}

fn check_left(table: &Table, floors: &[f64], weights: &Weights, names: &[String]) -> Result<()> {
    let is_explained = |&j: &usize| {
        let least = floors[j] / (weights.rows as f64).sqrt();
        table
            .column(j)
            .iter()
            .enumerate()
            .all(|(row, x)| x.abs() <= 10.0 * least || weights.weight(row) == 0.0)
    };
    let explained: Vec<usize> = (0..table.width()).filter(is_explained).collect();
    require!(
        explained.is_empty(),
        "the absorbed effects explain {0} entirely, as they do whatever is constant within their levels; remove {0}, or absorb fewer effects",
        list(&explained, names)
    );
    Ok(())
}

impl Absorbing {
    /// The options with a count of 0 for each row that tells nothing.
    fn informative(&self, design: &Design, options: &Options) -> Result<Options> {
        require!(
            options.smooth.is_none(),
            "smooth is for one time series, and cannot be combined with absorbed effects; cluster by unit instead"
        );
        require!(
            options.design.is_none() && options.reweighting.is_none(),
            "effects cannot be absorbed under a design or estimated weights, as the correction for them needs independent rows or clusters; add them as C() terms"
        );
        let weights = options.row_weights(design.rows())?;
        let counts = (self.regression.response != Response::LINEAR)
            .then(|| design.part(Part::Response).column(0));
        let (kept, mut options) = (informative(&self.effects, counts, &weights), options.clone());
        if kept.contains(&false) {
            let counts =
                Array1::from_shape_fn(kept.len(), |row| f64::from(kept[row]) * weights.count(row));
            require!(
                counts.sum() > 0.0,
                "no rows are left once the levels that the effects fit exactly are dropped; absorb coarser effects"
            );
            options.freq_weights = Some(counts);
        }
        Ok(options)
    }

    /// Estimates the coefficients. The columns are demeaned in place, so no second copy is made.
    pub fn fit(self, options: &Options) -> Result<Fit> {
        let (recipe, options) = self.prepare(options)?;
        estimate(recipe, &options)
    }

    fn prepare(self, options: &Options) -> Result<Prepared> {
        let design = self.regression.store.design()?.clone();
        let (options, control) = (self.informative(&design, options)?, &options.control);
        let weights = options.row_weights(design.rows())?;
        let Self { regression, effects, taken } = self;
        let mut within = Regression {
            store: Arc::new(Design::new(Table::zeros(0, 0))),
            start: None,
            ..regression
        };
        drop(regression.store);
        let Design { regressors, response, instruments, offset, .. } = design;
        let response = response.ok_or_else(|| input!("the model has no response"))?;
        let census = Census::new(&effects, &weights);
        require!(
            regressors.width() > 0,
            "the model has no regressors beside its absorbed effects; add one, or use compare"
        );
        require!(
            weights.total > (census.rank + regressors.width()) as f64,
            "too few rows: {} for {} effects and {} coefficients; absorb coarser effects",
            weights.total,
            census.rank,
            regressors.width()
        );
        let layout = Layout::new(&effects, &census);
        let fresh =
            |table: Table| Demeaned { taken: vec![vec![0.0; layout.size]; table.width()], table };
        let (mut x, mut z) =
            (Demeaned { table: owned(regressors), taken }, instruments.map(owned).map(fresh));
        let (x_floors, z_floors) = (floors(&x.table), z.as_ref().map(|z| floors(&z.table)));
        let check = |x: &Table| check_left(x, &x_floors, &weights, &within.names);
        let (y, known) = (response.column(0), offset.as_ref().map(|offset| offset.column(0)));
        let (working, working_offset, base, information);
        if within.response == Response::LINEAR {
            let mut left = fresh(one_column(y));
            left.table
                .column_mut(0)
                .iter_mut()
                .zip(known.unwrap_or_default())
                .for_each(|(y, offset)| *y -= offset);
            let columns =
                x.parts().chain(left.parts()).chain(z.iter_mut().flat_map(Demeaned::parts));
            Projection::new(&layout, weights.values.as_deref())
                .demean_all(columns, EXACT, control)?;
            check(&x.table)?;
            if let Some((z, floors)) = z.as_ref().zip(z_floors) {
                check_left(&z.table, &floors, &weights, &within.instrument_names)?;
            }
            (working, working_offset, base, information) =
                (Arc::new(left.table), None, left.taken.remove(0), None);
        } else {
            require!(
                z.is_none(),
                "instruments need a linear model; write other models as equations"
            );
            let model = Poisson {
                layout: &layout,
                y,
                offset: known,
                weights: &weights,
                names: &within.names,
                control,
            };
            let found = model.maximize(&mut x, check)?;
            within.start = Some(found.coefficients);
            (working, working_offset) =
                (response.clone(), Some(Arc::new(one_column(&found.offset))));
            (base, information) = (found.effects, Some(found.information));
        }
        drop(layout);
        within.store = Arc::new(Design {
            response: Some(working),
            instruments: z.map(|z| Arc::new(z.table)),
            offset: working_offset,
            ..Design::new(x.table)
        });
        let recipe = Absorbed {
            within,
            effects,
            census,
            taken: x.taken,
            base,
            response,
            offset,
            information,
        };
        Ok((Arc::new(recipe), options))
    }
}

/// The recipe of a regression whose columns are demeaned under one set of weights.
pub(crate) struct Absorbed {
    pub within: Regression,
    effects: Arc<[Effect]>,
    census: Census,
    taken: Vec<Levels>,
    /// The effects, were the coefficients 0.
    base: Levels,
    /// The response and offset as they were given.
    pub response: Arc<Table>,
    offset: Option<Arc<Table>>,
    information: Option<Vec<f64>>,
}

impl Absorbed {
    /// The number of effects that were estimated.
    pub fn rank(&self) -> usize {
        self.census.rank
    }

    /// The model ready to be fitted again, as `within` with the regressors at these positions.
    pub fn again(&self, within: &Regression, kept: &[usize]) -> Result<Absorbing> {
        let (response, offset) = (Some(self.response.clone()), self.offset.clone());
        let store = Arc::new(Design { response, offset, ..within.store.design()?.clone() });
        let taken = kept.iter().map(|j| self.taken[*j].clone()).collect();
        Ok(Absorbing {
            regression: Regression { store, ..within.clone() },
            effects: self.effects.clone(),
            taken,
        })
    }

    /// Each effect's levels at these coefficients.
    pub fn levels(&self, params: &Vector, weights: &Weights) -> Vec<Vector> {
        let mut all = Vector::from(self.base.clone());
        self.taken
            .iter()
            .zip(params)
            .for_each(|(taken, beta)| all.scaled_add(-beta, &ArrayView1::from(taken)));
        let mut all = all.into_iter();
        let own = |effect: &Effect| {
            let totals = effect.totals(|row| weights.weight(row));
            totals
                .iter()
                .zip(&mut all)
                .map(|(total, level)| if *total > 0.0 { level } else { f64::NAN })
                .collect()
        };
        let mut found: Vec<Vector> = self.effects.iter().map(own).collect();
        for j in 1..found.len() {
            let first = found[j].iter().copied().find(|level| !level.is_nan()).unwrap_or(0.0);
            found[j] -= first;
            found[0] += first;
        }
        found
    }
}

impl Recipe for Absorbed {
    fn rows(&self) -> usize {
        self.within.rows()
    }

    fn store(&self) -> Option<&dyn Store> {
        self.within.store()
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        self.within.setup(weights, control)
    }

    fn prepared(&self, options: &Options) -> Option<Result<Prepared>> {
        let all: Vec<usize> = (0..self.taken.len()).collect();
        Some(self.again(&self.within, &all).and_then(|model| model.prepare(options)))
    }

    fn absorbs(&self) -> bool {
        true
    }

    /// Levels that lie within one cluster cost its sum nothing.
    fn cluster_factor(&self, scheme: &Scheme) -> f64 {
        let dimensions = scheme
            .groups()
            .into_iter()
            .chain(scheme.crossed.first().and_then(|other| other.groups()));
        let nested = |effect: &Effect| {
            let each: Vec<_> = dimensions
                .clone()
                .map(|labels| effect.within(&scheme.rows, |row| labels[row]))
                .collect();
            (0..effect.count)
                .filter(|level| each.iter().any(|within| within[*level] == Some(true)))
                .count()
        };
        let free = self.effects.iter().map(nested).sum::<usize>().min(self.census.rank);
        (scheme.rows.total - free as f64) / (scheme.rows.total - self.census.rank as f64)
    }

    fn rescale(
        &self,
        problem: &Problem,
        scheme: &Scheme,
        a: &Vector,
        params: &Vector,
    ) -> Result<Option<Matrix>> {
        let sums = problem.sample.plain(&problem.theta(a), Order::Full, &problem.control)?;
        if !scheme.keeps_rows() {
            return Ok(Some(&sums.gram() * self.cluster_factor(scheme)));
        }
        let (design, forward) = (self.within.store.design()?, &problem.frame.moments.forward);
        let mut residuals = design.regressors.view().dot(params).to_vec();
        let (y, offset) = (design.part(Part::Response).column(0), design.offset.as_ref());
        for (row, eta) in residuals.iter_mut().enumerate() {
            *eta = y[row]
                - self
                    .within
                    .response
                    .link
                    .mean(*eta + offset.map_or(0.0, |all| all.column(0)[row]));
        }
        let parts = Residuals {
            effect: &self.effects[self.census.active[0]],
            instruments: design.part(Part::Instruments),
            mix: forward,
            residuals: &residuals,
            weights: &scheme.rows,
            information: self.information.as_deref(),
        };
        let whitener = Cholesky::new(sums.gram(), Cholesky::NOISE).whitener();
        let influence = whitener.dot(&whitener.t().dot(&sums.cross()).dot(&problem.frame.axes));
        let is_definite = |meat: &Matrix| {
            Cholesky::definite(congruence(meat.view(), &influence).view()).is_some()
        };
        let meat = Some(parts.meat(true)).filter(is_definite).unwrap_or_else(|| parts.meat(false));
        let Census { most, rank, .. } = self.census;
        Ok(Some(meat * ((scheme.rows.total - most as f64) / (scheme.rows.total - rank as f64))))
    }
}
