//! Cox's proportional hazards model, tested by the empirical likelihood of its score residuals.

mod gradient;
mod partial;
mod residuals;
mod risk_sets;

use std::{any::Any, sync::Arc};

use ndarray::{Array1, Array2, ArrayView2};
pub use risk_sets::Ties;

use self::{
    partial::{Partial, Unbounded},
    risk_sets::RiskSets,
};
use super::{
    covariates::{Covariates, column_sums, whitened_setup},
    times::{Kind, Times, observed},
};
use crate::{
    Control, Error, Fit, Options,
    error::{Result, input, require},
    estimators::list,
    fit::{Recipe, Setup, estimate},
    linalg::{Vector, max_abs},
    model::Basis,
    observe::Weights,
    rows::Source,
};

/// A column is named as a cause if it has this share of the largest part in the direction at fault.
const INVOLVED: f64 = 0.05;

/// Cox's model. The estimate maximises the partial likelihood, and the moments are each row's score
/// residual (Qin and Jing, 2001). So the covariance is the robust one, and tests hold when hazards
/// are not proportional. Several rows of one subject need [`Options::clusters`].
///
/// ```
/// use elrs::survival::{Cox, Times};
/// use elrs::{Options, ndarray::array};
///
/// let times = Times::new(array![1.0, 2.0, 3.0, 4.0].view(), &[true; 4])?;
/// let fit = Cox::new(times, array![[1.0], [0.0], [1.0], [0.0]].view())?.fit(&Options::default())?;
/// assert!((fit.params()[0].exp() - 0.5 * (1.0 + 17_f64.sqrt())).abs() < 1e-9);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Debug)]
pub struct Cox {
    times: Times,
    x: Covariates,
    strata: Option<Vec<usize>>,
    ties: Ties,
}

impl Cox {
    /// The model on these covariates, which have no intercept.
    pub fn new(times: Times, x: ArrayView2<f64>) -> Result<Self> {
        Ok(Self {
            x: Covariates::new(x, times.rows())?,
            times,
            strata: None,
            ties: Ties::default(),
        })
    }

    /// Gives each stratum a baseline hazard of its own. Strata are numbered from zero.
    pub fn strata(self, labels: Vec<usize>) -> Result<Self> {
        let rows = self.times.rows();
        require!(
            labels.len() == rows && labels.iter().all(|label| *label < rows),
            "strata needs one label for each of the {rows} rows, numbered from 0"
        );
        Ok(Self { strata: Some(labels), ..self })
    }

    /// Chooses the rule for tied events.
    #[must_use]
    pub fn ties(self, ties: Ties) -> Self {
        Self { ties, ..self }
    }

    /// Names the columns in messages.
    #[must_use]
    pub fn names(mut self, names: Vec<String>) -> Self {
        self.x.names = names;
        self
    }

    /// Estimates the model.
    pub fn fit(self, options: &Options) -> Result<Fit> {
        require!(
            options.smooth.is_none(),
            "smooth does not apply to Cox's model; use clusters for dependent rows"
        );
        estimate(Arc::new(self), options)
    }

    fn of<'a>(fit: &'a Fit, wanted: &str) -> Result<&'a Self> {
        let recipe: &dyn Any = &*fit.origin.recipe;
        recipe.downcast_ref().ok_or_else(|| input!("only Cox's model has {wanted}"))
    }

    /// The sorted rows with their covariates less the means, and those means.
    fn centred(&self, ties: Ties, weights: &Weights) -> (Partial, Vec<f64>) {
        let sets = RiskSets::new(&self.times, self.strata.as_deref(), ties, weights);
        let shares: Vec<f64> =
            (0..weights.rows).map(|row| weights.weight(row) / weights.total).collect();
        let center = column_sums(&self.x.table, &shares).to_vec();
        (Partial { x: self.x.select(&sets.order, &center), sets }, center)
    }

    fn check_varied(&self, weights: &Weights) -> Result<()> {
        for j in 0..self.x.table.width() {
            let column = self.x.table.column(j).iter().enumerate();
            let mut values = column.filter(|(row, _)| weights.weight(*row) > 0.0).map(|own| own.1);
            let first = values.next();
            require!(
                values.any(|value| Some(value) != first),
                "{} is constant, and Cox's model has no intercept; remove it",
                list(&[j], &self.x.names)
            );
        }
        Ok(())
    }

    fn refusal(&self, cause: &Unbounded, basis: &Basis) -> Error {
        let (Unbounded::Flat(direction) | Unbounded::Monotone(direction)) = cause;
        let parts = basis.forward.dot(direction) * &basis.norms;
        let involved = |j: &usize| parts[*j].abs() >= INVOLVED * max_abs(&parts);
        let columns = list(&(0..parts.len()).filter(involved).collect::<Vec<_>>(), &self.x.names);
        match cause {
            Unbounded::Flat(_) => input!(
                "{columns} cannot be estimated: it does not vary among those at risk at any event, as when it is constant within each stratum; remove it"
            ),
            Unbounded::Monotone(_) => input!(
                "the partial likelihood is monotone in {columns}, which separates the events from those at risk, as a level without events does, so the hazard ratio is 0 or infinite; remove it, merge levels, make it a stratum, or compare the curves with survival"
            ),
        }
    }
}

impl Recipe for Cox {
    fn rows(&self) -> usize {
        self.times.rows()
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        self.times.check_events(|row| weights.weight(row))?;
        self.check_varied(weights)?;
        let Partial { sets, x } = self.centred(self.ties, weights).0;
        let (x, basis) = self.x.whitened(&x, &sets.weights, "centred covariates", control)?;
        let partial = Partial { sets, x };
        let root = partial.maximise(control)?.map_err(|cause| self.refusal(&cause, &basis))?;
        Ok(whitened_setup(partial, root, basis, &self.x.names))
    }
}

/// For each row of a fit of [`Cox`], its event less the number that the model expects of it.
pub fn martingale_residuals(fit: &Fit) -> Result<Array1<f64>> {
    let cox = Cox::of(fit, "martingale residuals")?;
    let partial = cox.centred(cox.ties, &fit.origin.scheme.rows).0;
    let (sets, hazards) = (&partial.sets, partial.hazards(&fit.params().to_vec()));
    let mut residuals = Array1::zeros(sets.order.len());
    for (i, row) in sets.order.iter().enumerate() {
        residuals[*row as usize] = sets.events[i] - hazards.risks[i] * hazards.exposure[i];
    }
    Ok(residuals)
}

/// Breslow's survival curves from a fit of [`Cox`]: one row for each row of `x`, in its stratum,
/// and one column for each time. They are NaN beyond a stratum's last time if that is censored.
pub fn breslow(
    fit: &Fit,
    x: ArrayView2<f64>,
    strata: Option<&[usize]>,
    times: &[f64],
) -> Result<Array2<f64>> {
    let cox = Cox::of(fit, "such curves")?;
    let (params, own) = (fit.params(), &cox.times);
    require!(
        x.ncols() == params.len(),
        "X has {} columns, but the model has {}",
        x.ncols(),
        params.len()
    );
    let (partial, center) = cox.centred(Ties::Breslow, &fit.origin.scheme.rows);
    let sets = &partial.sets;
    require!(
        strata.map_or(cox.strata.is_none(), |labels| labels.len() == x.nrows()
            && labels
                .iter()
                .all(|label| sets.strata.get(*label).is_some_and(|run| !run.rows.is_empty()))),
        "each row needs one of the strata that the model was fitted with"
    );
    let times =
        times.iter().map(|time| observed(own.rounding, &own.distinct, "each of times", *time));
    let times = times.collect::<Result<Vec<_>>>()?;
    let mut ends = vec![f64::INFINITY; sets.strata.len()];
    for mark in own.marks.iter().filter(|mark| mark.kind != Kind::Entry) {
        let (end, time) = (
            &mut ends[cox.strata.as_ref().map_or(0, |all| all[mark.row as usize])],
            own.time(mark),
        );
        *end = if mark.kind == Kind::Censored || *end == time { time } else { f64::INFINITY };
    }

    // The baseline hazards are those of each stratum's riskiest row.
    let (mut cumulative, logs) =
        (partial.hazards(&params.to_vec()).baseline, partial.x.view().dot(&params));
    let mut riskiest = Vec::new();
    for run in &sets.strata {
        run.terms.clone().rev().skip(1).for_each(|term| cumulative[term] += cumulative[term + 1]);
        riskiest.push(run.rows.clone().map(|row| logs[row]).fold(f64::NEG_INFINITY, f64::max));
    }
    let logs = (&x - &Vector::from(center)).dot(&params);
    Ok(Array2::from_shape_fn((x.nrows(), times.len()), |(row, at)| {
        let stratum = strata.map_or(0, |labels| labels[row]);
        let terms = sets.strata[stratum].terms.clone();
        let term = terms.start + sets.times[terms].partition_point(|time| *time > times[at]);
        let hazard = (cumulative[term].ln() + logs[row] - riskiest[stratum]).exp();
        if times[at] > ends[stratum] { f64::NAN } else { (-hazard).exp() }
    }))
}
