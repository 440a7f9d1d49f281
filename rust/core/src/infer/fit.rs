//! A fitted model, and the fits and tests that derive from it.

use std::{fmt, sync::Arc};

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::{
    Calibration, Hypothesis, Options, Quantity, Reference, Test,
    estimate::{Recipe, estimate},
    evaluate::one_sided,
    frame::Chart,
    hypothesis::Restriction,
    test::Probabilities,
};
use crate::{
    Control, Status,
    error::{Result, input, require},
    linalg::{Vector, all_finite},
    model::{Mapped, RowMap},
    rows::{Mixed, Order, Sums, Table, threads},
    simulate::Weights,
    solve::{Effort, Point, Problem, Solution, Task, search},
};

/// What all fits derived from one estimate share.
pub(crate) struct Origin {
    pub recipe: Arc<dyn Recipe>,
    pub options: Options,
    /// The weights of the data's rows, before any clustering or smoothing.
    pub row_weights: Weights,
    pub chart: Chart,
    pub bandwidth: Option<f64>,
    pub dispersion: Option<f64>,
}

/// An estimated model. It owns its data, never changes, and is cheap to clone.
#[derive(Clone)]
pub struct Fit {
    pub(crate) origin: Arc<Origin>,
    pub(crate) problem: Problem,
    pub(crate) weights: Weights,
    pub(crate) restriction: Arc<Restriction>,
    pub(crate) solution: Arc<Solution>,
}

impl fmt::Debug for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fit")
            .field("params", &self.params())
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}

impl Fit {
    /// The estimates; NaN where there are none.
    pub fn params(&self) -> Array1<f64> {
        let chart = &self.origin.chart;
        self.solution
            .a
            .as_ref()
            .map_or_else(|| Array1::from_elem(chart.shown, f64::NAN), |a| chart.params(a))
    }

    /// How the estimation ended.
    pub fn status(&self) -> Status {
        self.solution.status
    }

    /// The steps that it took from the starting estimate.
    pub fn iterations(&self) -> usize {
        self.solution.iterations
    }

    /// How far the optimality conditions are from holding, in scale-free terms.
    pub fn residual(&self) -> f64 {
        self.solution.residual
    }

    /// The number of observations: rows with their counts, clusters, or rows left by smoothing.
    pub fn nobs(&self) -> f64 {
        self.weights.total
    }

    /// The smoothing bandwidth in use.
    pub fn bandwidth(&self) -> Option<f64> {
        self.origin.bandwidth
    }

    /// The multipliers, if converged: `p_i` is proportional to `rho'(lambda' g_i)`.
    pub fn multipliers(&self) -> Option<Array1<f64>> {
        self.solution.lambda.as_ref().map(|lambda| self.problem.frame.moments.forward.dot(lambda))
    }

    /// Each observation's weight times `-rho'(lambda' g_i)`, over `n`, if converged.
    pub fn unnormalized_probabilities(&self) -> Result<Option<Array1<f64>>> {
        let (Some(a), Some(lambda)) = (&self.solution.a, &self.solution.lambda) else {
            return Ok(None);
        };
        let (problem, lambda) = (&self.problem, lambda.to_vec());
        self.check_rows()?;
        let mut scores = vec![0.0; self.weights.rows];
        let pass =
            problem.sample.pass(&lambda, &problem.criterion.rho, Order::Gradient, &problem.control);
        problem.moments(a)?.pass(&pass, &mut Sums::default(), Some(&mut scores))?;
        Ok(Some(Array1::from(scores) / self.weights.total))
    }

    /// The probability of each observation, if converged. They include the weights.
    pub fn probabilities(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.unnormalized_probabilities()?.map(|scores| {
            let mass = scores.sum();
            scores / mass
        }))
    }

    /// The probabilities mixed with just enough of the empirical ones that none is negative
    /// (Antoine, Bonnal and Renault, 2007). Only Euclidean likelihood needs it.
    pub fn shifted_probabilities(&self) -> Result<Option<Array1<f64>>> {
        Ok(self.probabilities()?.map(|probabilities| {
            let empirical = Array1::from_shape_fn(self.weights.rows, |row| {
                self.weights.weight(row) / self.weights.total
            });
            let shift =
                (&probabilities / &empirical).fold(0.0, |shift: f64, ratio| shift.max(-ratio));
            ((probabilities + empirical * shift) / (1.0 + shift)).mapv(|p| p.max(0.0))
        }))
    }

    /// The moments `g_i` at the estimates, one row for each observation.
    pub fn moments(&self) -> Result<Option<Array2<f64>>> {
        let Some(a) = &self.solution.a else { return Ok(None) };
        let values = self.problem.moments(a)?.values()?;
        Ok(Some(
            Table::from_source(&Mixed::new(&*values, Some(&self.problem.frame.moments.backward)))
                .view()
                .to_owned(),
        ))
    }

    /// The same fit, whose later solves use other settings.
    pub fn with_control(&self, control: &Control) -> Result<Self> {
        control.validate()?;
        let mut fit = self.clone();
        fit.problem.control = control.parallel_if(
            self.problem.criterion.is_parallel() && self.problem.sample.model.is_parallel(),
        );
        fit.problem.control.transport.clone_from(&self.problem.control.transport);
        Ok(fit)
    }

    /// The options that the model was fitted with, holding the bandwidth that was chosen.
    pub fn options(&self) -> Options {
        let mut options = self.origin.options.clone();
        options.smooth.iter_mut().for_each(|smooth| smooth.bandwidth = self.origin.bandwidth);
        options
    }

    /// The same model and data, without any restriction, fitted under other options.
    pub fn refit(&self, options: &Options) -> Result<Self> {
        estimate(self.origin.recipe.clone(), options)
    }

    pub(crate) fn dimension(&self) -> usize {
        self.problem.frame.axes.ncols()
    }

    /// The number of parameters left free.
    pub(crate) fn freedom(&self) -> usize {
        self.dimension() - self.restriction.rows.len()
    }

    /// The estimate in the frame's coordinates; its center if there is none.
    pub(crate) fn position(&self) -> Vector {
        self.solution.a.clone().unwrap_or_else(|| Vector::zeros(self.dimension()))
    }

    /// Refuses work that needs the rows themselves, if they are in other processes.
    pub(crate) fn check_rows(&self) -> Result<()> {
        self.origin.recipe.store().map_or(Ok(()), |store| store.design().map(drop))
    }

    pub(crate) fn check_feasible(&self) -> Result<()> {
        require!(
            self.status() != Status::Infeasible,
            "this fit is infeasible, so there is no minimum for a statistic to rise from"
        );
        Ok(())
    }

    /// The profile at the estimate, if it converged with some freedom.
    pub(crate) fn point(&self) -> Option<&Point> {
        self.solution.point.as_ref().filter(|_| self.status() == Status::Converged)
    }

    /// The fit under a hypothesis. Its own tests measure the rise above its constrained minimum.
    pub fn restrict(&self, hypothesis: &Hypothesis) -> Result<Self> {
        self.check_feasible()?;
        let restriction =
            self.restriction.with(hypothesis, &self.origin.chart, &self.position())?;
        let solution = if restriction.impossible > 0 {
            Arc::new(Solution::failed(Status::Infeasible, 0))
        } else if restriction.rows.len() == self.restriction.rows.len() {
            self.solution.clone()
        } else if let Some(origin) = self.point() {
            let (constraint, goal) = restriction.constraint(self.dimension());
            Arc::new(search::search(&self.problem, &constraint, origin, &goal, Effort::Adaptive)?)
        } else {
            Arc::new(Solution::failed(Status::NotConverged, 0))
        };
        Ok(Self { restriction: Arc::new(restriction), solution, ..self.clone() })
    }

    /// The model at given parameters, with nothing estimated but nuisance parameters. With
    /// `multipliers` nothing is solved at all, and the residual says how far they are from optimal.
    pub fn at(&self, params: &[f64], multipliers: Option<ArrayView1<f64>>) -> Result<Self> {
        let chart = &self.origin.chart;
        require!(
            params.len() == chart.shown,
            "params has {} values, but the model has {} parameters",
            params.len(),
            chart.shown
        );
        let center = Vector::zeros(self.dimension());
        let restriction =
            Restriction::default().with(&Hypothesis::point(params), chart, &center)?;
        let (constraint, goal) = restriction.constraint(self.dimension());
        let a = constraint.retract(center, &goal).filter(|_| restriction.impossible == 0);
        let solution = match (a, multipliers) {
            (None, _) => Solution::failed(Status::Infeasible, 0),
            (Some(a), Some(multipliers)) => self.given(a, multipliers, restriction.rows.len())?,
            (Some(a), None) if restriction.rows.len() == self.dimension() => {
                search::at_point(&self.problem, a, &self.problem.zeros())?
            }
            (Some(a), None) => {
                let task = Task::new(&self.problem, &constraint);
                Solution::new(&task, search::from_starts(&task, &goal, vec![a], Effort::Adaptive)?)
            }
        };
        Ok(Self {
            restriction: Arc::new(restriction),
            solution: Arc::new(solution),
            ..self.clone()
        })
    }

    fn given(&self, a: Vector, multipliers: ArrayView1<f64>, fixed: usize) -> Result<Solution> {
        let problem = &self.problem;
        let backward = &problem.frame.moments.backward;
        require!(
            fixed == a.len(),
            "multipliers cannot be given for a model with nuisance parameters"
        );
        require!(
            multipliers.len() == backward.ncols() && all_finite(multipliers),
            "multipliers must be {} finite numbers, one for each moment",
            backward.ncols()
        );
        let (lambda, moments) = (backward.dot(&multipliers), problem.moments(&a)?);
        let sums =
            problem.sums(&*moments, &lambda.to_vec(), &problem.criterion.rho, Order::Hessian)?;
        if !sums.is_finite() {
            return Err(input!(
                "these multipliers give some row a value outside the domain of rho; make them smaller"
            ));
        }
        let white = sums.moment().dot(&crate::linalg::Cholesky::new(sums.gram(), 1e-13).whitener());
        Ok(Solution {
            value: problem.value(&*moments, &lambda.to_vec(), sums.value)?,
            residual: (white.dot(&white) / sums.mass.abs()).sqrt(),
            a: Some(a),
            lambda: Some(lambda),
            ..Solution::failed(Status::Converged, 0)
        })
    }

    /// The fit on which a calibration's statistics are computed: with the extra row if adjusted.
    pub(crate) fn calibrated(&self, calibration: &Calibration) -> Result<Self> {
        self.check_feasible()?;
        let (Calibration::Adjusted, Some(_)) = (calibration, self.point()) else {
            return Ok(self.clone());
        };
        self.check_rows()?;
        let map = RowMap::adjustment(
            self.weights.rows,
            self.weights.values.as_deref(),
            self.weights.total,
        );
        let weights = self.weights.with_extra_row();
        let sample =
            weights.sample(Arc::new(Mapped { base: self.problem.sample.model.clone(), map }));
        let problem = Problem { sample, ..self.problem.clone() };
        let solution = self.minimum_of(&problem, &self.restriction)?;
        Ok(Self { problem, weights, solution: Arc::new(solution), ..self.clone() })
    }

    /// The minimum of a nearby problem under a restriction, searched from this estimate.
    pub(crate) fn minimum_of(
        &self,
        problem: &Problem,
        restriction: &Restriction,
    ) -> Result<Solution> {
        let (constraint, goal) = restriction.constraint(self.dimension());
        let task = Task::new(problem, &constraint);
        Ok(Solution::new(
            &task,
            search::from_starts(&task, &goal, vec![self.position()], Effort::Local)?,
        ))
    }

    /// The test of a hypothesis against the chi-square distribution.
    pub(crate) fn plain_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        let fit = self.restrict(hypothesis)?;
        let status = fit.status();
        let df =
            fit.restriction.rows.len() + fit.restriction.impossible - self.restriction.rows.len();
        let at_a_point = status == Status::Infeasible && fit.solution.a.is_some();
        let moments = at_a_point.then(|| fit.moments().ok().flatten()).flatten();
        Ok(Test {
            statistic: status.report(fit.solution.value - self.solution.value),
            reference: Reference::chi_square(df),
            status,
            iterations: fit.iterations(),
            residual: fit.residual(),
            params: fit.solution.a.is_some().then(|| fit.params()),
            multipliers: fit.multipliers(),
            one_sided_moment: moments.and_then(|g| one_sided(g.view())),
            probabilities: Probabilities::Of(Box::new(fit)),
        })
    }

    /// The likelihood-ratio test of a hypothesis: the rise of the criterion above this fit's
    /// minimum. Equations that follow from others lower the degrees of freedom.
    pub fn test(&self, hypothesis: &Hypothesis, calibration: &Calibration) -> Result<Test> {
        let mut test = self.calibrated(calibration)?.plain_test(hypothesis)?;
        test.reference = self
            .references(&[&hypothesis.quantities], &[test.reference.df], calibration)?
            .remove(0);
        Ok(test)
    }

    /// Chi-square tests of several hypotheses, run in parallel, with no adjustment for their number.
    pub fn tests(&self, hypotheses: &[Hypothesis]) -> Result<Vec<Test>> {
        threads::map(&self.problem.control, hypotheses.len(), |index| {
            self.plain_test(&hypotheses[index])
        })
    }

    /// The statistic for each row of `points`, which holds values of the quantities `of`.
    /// It is infinite where infeasible, and NaN where the solve did not converge.
    pub fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        self.joint(of)?;
        let statistic = |index| {
            let fit = self.restrict(&Hypothesis {
                quantities: of.to_vec(),
                values: points.row(index).to_vec(),
            })?;
            Ok(fit.status().report(fit.solution.value - self.solution.value))
        };
        Ok(threads::map(&self.problem.control, points.nrows(), statistic)?.into())
    }

    /// The value of a quantity at the estimates.
    pub fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        let row = quantity.row(&self.origin.chart)?.0;
        Ok(self.solution.a.as_ref().map_or(f64::NAN, |a| row.value(a)))
    }

    /// The restriction that also holds quantities at their estimates, leaving out any that are fixed.
    pub(crate) fn holding(&self, of: &[Quantity]) -> Result<Restriction> {
        let (mut held, a) = ((*self.restriction).clone(), self.position());
        for quantity in of {
            let row = quantity.row(&self.origin.chart)?.0;
            require!(
                row.value(&a).is_finite() && all_finite(&row.gradient(&a)),
                "an expression is not defined at the estimate"
            );
            if held.is_free(&row, &a) {
                held.target.push(row.value(&a));
                held.rows.push(row);
            }
        }
        Ok(held)
    }

    /// As [`Self::holding`], for quantities that must all be free to vary.
    pub(crate) fn joint(&self, of: &[Quantity]) -> Result<Restriction> {
        let held = self.holding(of)?;
        require!(
            held.rows.len() == self.restriction.rows.len() + of.len(),
            "the expressions must be free to vary independently, but one is fixed or is a function of another"
        );
        Ok(held)
    }
}
