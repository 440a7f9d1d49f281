//! What the Python bindings and the benchmarks need beyond the public API. It is not covered by
//! the promise of compatibility.

use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{Array1, ArrayView1, ArrayView2, ArrayViewMut1, Axis};

use crate::{
    Control, Fit, Options, Regression, Test,
    divergence::Rho,
    error::{Result, require},
    estimators::Mean,
    fit::estimate,
    linalg::all_finite,
    model::{Design, Store, check_width, remote},
    rows::{Borrowed, Order, Pass, Sums, Table, matrix_pass},
};
pub use crate::{
    control::Transport,
    estimators::log_exposure,
    fit::wald_table,
    infer::{Outcome, ProbabilityKind, Verbs},
    model::remote::Remote,
    rows::threads::both,
    simulate::Delegate,
};

/// A linear model on separate columns, which saves the caller a copy of them side by side.
pub fn regression_on_columns(y: ArrayView1<f64>, x: &[ArrayView1<f64>]) -> Result<Regression> {
    check_width(x.len())?;
    let mut table = Table::zeros(y.len(), x.len());
    for (out, column) in table.columns_mut().zip(x) {
        require!(
            column.len() == y.len() && all_finite(column),
            "every regressor must have one finite value for each of the {} rows",
            y.len()
        );
        ArrayViewMut1::from(out).assign(column);
    }
    let response = Some(Arc::new(Table::checked("y", y.insert_axis(Axis(1)), y.len())?));
    Ok(Regression::on(Arc::new(Design { response, ..Design::new(table) }), false))
}

/// The stored regressors, response, instruments and offset of a mean or a regression, and the
/// linear predictor that it started from.
pub fn stored_columns(fit: &Fit) -> Result<[Option<ArrayView2<'_, f64>>; 5]> {
    Ok(fit.origin.recipe.store().map(Store::design).transpose()?.map_or([None; 5], columns))
}

/// The first regressor that is the same in every row.
pub fn constant_regressor(fit: &Fit) -> Result<Option<usize>> {
    let design = fit.origin.recipe.store().map(Store::design).transpose()?;
    Ok(design.and_then(|design| {
        crate::estimators::constant_columns(&design.regressors).first().copied()
    }))
}

fn columns(design: &Design) -> [Option<ArrayView2<'_, f64>>; 5] {
    let parts = [&design.response, &design.instruments, &design.offset, &design.predictor_start];
    let [response, instruments, offset, start] =
        parts.map(|part| part.as_ref().map(|table| table.view()));
    [Some(design.regressors.view()), response, instruments, offset, start]
}

/// One EL row pass with its Hessian; returns the value.
pub fn row_pass(g: ArrayView2<f64>, lambda: &[f64], control: &Control) -> Result<f64> {
    let (pass, mut sums) =
        (Pass::new(lambda, &Rho::Log, Order::Hessian, None, control), Sums::default());
    matrix_pass(&Borrowed(g), None, &pass, &mut sums, None)?;
    Ok(sums.value)
}

/// Some of a distributed model's rows, on the worker that holds them.
pub struct Partition {
    design: Design,
    weights: Option<Vec<f64>>,
    counts: Option<Vec<f64>>,
}

impl Partition {
    /// Rows of a mean.
    pub fn of_mean(x: ArrayView2<f64>, weights: Option<Vec<f64>>) -> Result<Self> {
        Ok(Self { design: Design::new(Table::checked("x", x, x.nrows())?), weights, counts: None })
    }

    /// Rows of a regression.
    pub fn of_regression(regression: &Regression, weights: Option<Vec<f64>>) -> Result<Self> {
        Ok(Self { design: regression.store.design()?.clone(), weights, counts: None })
    }

    /// The same rows, each of which stands for this many observations. The weights include them.
    #[must_use]
    pub fn with_counts(self, counts: Option<Vec<f64>>) -> Self {
        Self { counts, ..self }
    }

    fn weighing(&self) -> [Option<&[f64]>; 2] {
        [self.weights.as_deref(), self.counts.as_deref()]
    }

    /// Its columns, as in [`stored_columns`], and its weights.
    pub fn stored(&self) -> ([Option<ArrayView2<'_, f64>>; 5], Option<&[f64]>) {
        (columns(&self.design), self.weights.as_deref())
    }

    /// Its sums for a request.
    pub fn reply(&self, request: &[f64]) -> Result<Vec<f64>> {
        remote::reply(&self.design, self.weighing(), request, None)
    }

    /// Its rows' probabilities, from what [`probability_request`] gives.
    pub fn probabilities(&self, request: &[f64], factor: f64) -> Result<Array1<f64>> {
        let mut scores = vec![0.0; self.design.rows()];
        remote::reply(&self.design, self.weighing(), request, Some(&mut scores))?;
        Ok(Array1::from(scores) * factor)
    }
}

impl Remote {
    /// Fits the mean of these rows.
    pub fn mean(self, options: &Options) -> Result<Fit> {
        estimate(Arc::new(Mean(Arc::new(self))), options)
    }

    /// The regression on these rows.
    pub fn regression(self) -> Regression {
        let instrumented = self.widths.1.is_some();
        Regression::on(Arc::new(self), instrumented)
    }
}

/// Passes requests on, and keeps the last.
struct Tap(Arc<dyn Transport>, Mutex<Vec<f64>>);

impl Transport for Tap {
    fn exchange(&self, requests: Vec<Vec<f64>>) -> Result<Vec<Vec<Vec<f64>>>> {
        *self.1.lock().unwrap_or_else(PoisonError::into_inner) = requests.concat();
        self.0.exchange(requests)
    }
}

/// For a converged fit on distributed rows, what each partition needs to give its probabilities.
pub fn probability_request(fit: &Fit) -> Result<Option<(Vec<f64>, f64)>> {
    let remote = fit.origin.recipe.store().and_then(Store::partitions);
    let (Some(remote), Some(a), Some(lambda)) = (remote, &fit.solution.a, &fit.solution.lambda)
    else {
        return Ok(None);
    };
    let tap = Arc::new(Tap(remote.transport.clone(), Mutex::default()));
    let mut problem = fit.problem.clone();
    problem.control.transport = Some(tap.clone());
    let sums = problem.sums(
        &*problem.moments(a)?,
        &lambda.to_vec(),
        &problem.criterion.rho,
        Order::Gradient,
    )?;
    let request = tap.1.lock().unwrap_or_else(PoisonError::into_inner).clone();
    Ok(Some((request, remote.scale / sums.mass)))
}

/// The fit under a test's hypothesis, if the test came from a fit.
pub fn constrained(test: &Test) -> Option<&Fit> {
    test.constrained()
}
