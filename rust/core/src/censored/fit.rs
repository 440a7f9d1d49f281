//! The estimate from censored samples, and its tests.

use std::sync::{Arc, OnceLock};

use ndarray::Array1;

use super::{
    Horizon, Kernel, Sample, cells::Cells, kernel::Table, problem::Problem, search::Search,
};
use crate::{
    Calibration, Control, Draws, Reference, Status,
    calibrate::Statistics,
    error::{Error, Result, input, require},
    infer::is_sound,
    simulate::stream,
};

/// Resamples in one task of the bootstrap.
const GRAIN: usize = 16;
const CALIBRATIONS: &str = "the calibration for censored samples must be 'chi2', 'small_sample', 'bootstrap' or 'bartlett'";

#[derive(Debug)]
struct Data {
    samples: [Sample; 2],
    paired: bool,
    horizon: Option<f64>,
    cuts: Vec<Option<f64>>,
    tables: Vec<Table>,
    problem: Problem,
    params: Array1<f64>,
    log_likelihood: OnceLock<f64>,
}

/// The estimates of `E g(X, Y)`, one for each kernel. Cloning it is cheap.
#[derive(Clone, Debug)]
pub struct Fit {
    data: Arc<Data>,
    pub(super) control: Control,
}

/// The estimated distribution of one sample.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Curve {
    /// The distinct event times, ascending. Under a [`Horizon`] they end with infinity if the last
    /// time is censored, and a sample with no event up to it has spare points, of no mass, just
    /// after 0 and after each censored time.
    pub support: Array1<f64>,
    /// The mass at each: Kaplan-Meier's under right censoring.
    pub jumps: Array1<f64>,
}

/// A likelihood-ratio test. The parts that may be `None` are so unless it converged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Test {
    /// Twice the drop in log likelihood: infinite if infeasible, and NaN if not converged.
    pub statistic: f64,
    /// Its distribution, with one degree of freedom for each kernel that repeats no others.
    pub reference: Reference,
    /// How the solve ended.
    pub status: Status,
    /// The stages and Newton steps of the path that gave the answer.
    pub iterations: usize,
    /// How far the optimality conditions are from holding, in scale-free terms.
    pub residual: f64,
    /// The log likelihood under the hypothesis.
    pub log_likelihood: f64,
    /// The log likelihood of each iterate that satisfies the hypothesis. It never falls by more
    /// than rounding.
    pub trace: Array1<f64>,
    /// The mean of every kernel under the hypothesis.
    pub params: Option<Array1<f64>>,
    /// One for each equation, such that `p = e / (W + lambda' H q)` for the weights `e` of the
    /// E step, their total `W`, and the kernels less their values `H`.
    pub multipliers: Option<Array1<f64>>,
    /// Each sample's masses under the hypothesis, on the support of its [`Curve`].
    pub jumps: Option<Vec<Array1<f64>>>,
}

impl Test {
    /// The p-value under the calibration.
    pub fn pvalue(&self) -> f64 {
        self.reference.pvalue(self.statistic)
    }
}

/// Estimates `E g(X, Y)` for each kernel, from two independent samples, up to [`Horizon::Auto`].
pub fn two_sample(x: Sample, y: Sample, kernels: &[Kernel], control: &Control) -> Result<Fit> {
    Fit::new(x, Some(y), kernels, Horizon::Auto, control)
}

/// Estimates `E g(X)` for each kernel, which must be separable or have one column, up to
/// [`Horizon::Auto`].
pub fn one_sample(x: Sample, kernels: &[Kernel], control: &Control) -> Result<Fit> {
    Fit::new(x, None, kernels, Horizon::Auto, control)
}

impl Fit {
    /// [`two_sample`], or without `y` [`one_sample`], with a choice of horizon.
    pub fn new(
        x: Sample,
        y: Option<Sample>,
        kernels: &[Kernel],
        horizon: Horizon,
        control: &Control,
    ) -> Result<Self> {
        control.validate()?;
        require!(!kernels.is_empty(), "at least one kernel is needed");
        let paired = y.is_some();
        let mut samples = [x, y.unwrap_or_else(Sample::certain)];
        let cut = horizon.apply(&mut samples[..1 + usize::from(paired)], kernels)?;
        let tables = cut
            .kernels
            .iter()
            .map(|kernel| kernel.table(&samples, paired))
            .collect::<Result<Vec<_>>>()?;
        let cells = [&samples[0].cells, &samples[1].cells];
        let problem = Problem::new(&samples, cells, &tables, control)?;
        for (index, functional) in problem.functionals.iter().enumerate() {
            let [low, high] = functional.range;
            require!(
                low < high,
                "kernel {index} is constant: it is {low} at all event times, so no other value can be tested; a rank kernel needs samples that overlap, and rmst or survival a time among the events"
            );
        }
        let known = |value: f64| if problem.status == Status::Converged { value } else { f64::NAN };
        let params =
            (0..tables.len()).map(|k| known(problem.mean(k, &problem.estimate()))).collect();
        let log_likelihood = OnceLock::new();
        let (horizon, cuts) = (cut.horizon, cut.times);
        let data = Data { samples, paired, horizon, cuts, tables, problem, params, log_likelihood };
        Ok(Self { data: Arc::new(data), control: control.clone() })
    }

    /// The same fit, whose tests and intervals use other settings.
    pub fn with_control(&self, control: &Control) -> Result<Self> {
        control.validate()?;
        Ok(Self { data: self.data.clone(), control: control.clone() })
    }

    pub(super) fn problem(&self) -> &Problem {
        &self.data.problem
    }

    /// One estimate for each kernel.
    pub fn params(&self) -> &Array1<f64> {
        &self.data.params
    }

    /// The horizon in use: Mann-Whitney's if that is among the kernels. It is infinite if every
    /// sample ends in an event, and `None` if last times count as events.
    pub fn horizon(&self) -> Option<f64> {
        self.data.horizon
    }

    /// For each kernel, the time at which the horizon cut it: Mann-Whitney ties the later times,
    /// and a mean is restricted to it.
    pub fn cuts(&self) -> &[Option<f64>] {
        &self.data.cuts
    }

    /// The standard error of each estimate from the observed information: under right censoring,
    /// Greenwood's.
    pub fn standard_errors(&self) -> Array1<f64> {
        let error = |(k, estimate): (usize, &f64)| {
            if estimate.is_nan() {
                f64::NAN
            } else if self.is_at_an_end(k) {
                0.0
            } else {
                Search::new(self.problem(), &[k]).standard_error()
            }
        };
        self.params().iter().enumerate().map(error).collect()
    }

    /// Whether an estimate is at an end of its range, as only one with spare points can be.
    fn is_at_an_end(&self, kernel: usize) -> bool {
        let problem = self.problem();
        problem.softer.is_some()
            && problem.functionals[kernel].range.contains(&self.params()[kernel])
    }

    /// The values to solve for: these, but for an estimate at an end of its range, which the
    /// solver holds a little inside it.
    fn targets(&self, hypothesis: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let inside = |k: usize| self.problem().mean(k, &self.problem().maximum);
        let at_end = |k: usize, value: f64| value == self.params()[k] && self.is_at_an_end(k);
        hypothesis.map(|(k, value)| if at_end(k, value) { inside(k) } else { value }).collect()
    }

    /// The log likelihood at its unconstrained maximum.
    pub fn log_likelihood(&self) -> f64 {
        if self.status() != Status::Converged {
            return f64::NAN;
        }
        *self.data.log_likelihood.get_or_init(|| self.problem().log_likelihood())
    }

    /// How the estimation ended.
    pub fn status(&self) -> Status {
        self.problem().status
    }

    /// The steps taken; 0 unless a sample is censored on both sides.
    pub fn iterations(&self) -> usize {
        self.problem().iterations
    }

    /// How far the self-consistency equations are from holding, in scale-free terms.
    pub fn residual(&self) -> f64 {
        self.problem().residual
    }

    /// The one or two samples.
    pub fn samples(&self) -> &[Sample] {
        &self.data.samples[..1 + usize::from(self.data.paired)]
    }

    /// For each sample, its smallest and its largest time if they were censored and so are counted
    /// as events.
    pub fn closed_ends(&self) -> Vec<[Option<f64>; 2]> {
        let sides = self.samples().iter().zip(&self.problem().sides);
        sides
            .map(|(sample, side)| {
                let ends = [side.points.first(), side.points.last()];
                [0, 1].map(|end| {
                    Some(sample.times[*ends[end].filter(|_| side.closed[end])? as usize])
                })
            })
            .collect()
    }

    /// The distribution of each sample, with no hypothesis.
    pub fn curves(&self) -> Vec<Curve> {
        let unknown = if self.status() == Status::Converged { 0.0 } else { f64::NAN };
        let (sides, masses) =
            (self.samples().iter().zip(self.problem().parts()), self.problem().estimate());
        sides
            .map(|(sample, (side, at))| Curve {
                support: side.points.iter().map(|point| sample.times[*point as usize]).collect(),
                jumps: masses[at].iter().map(|mass| mass + unknown).collect(),
            })
            .collect()
    }

    pub(super) fn search(&self, of: &[usize]) -> Result<Search<'_>> {
        let count = self.params().len();
        require!(!of.is_empty(), "at least one kernel must be named");
        match of.iter().find(|index| **index >= count) {
            Some(index) => Err(input!("there is no kernel {index}; the fit has {count}")),
            None => Ok(Search::new(self.problem(), of)),
        }
    }

    /// Tests that the kernels at these positions have these means. Any others are left free.
    pub fn test(&self, hypothesis: &[(usize, f64)], calibration: &Calibration) -> Result<Test> {
        let (of, values): (Vec<usize>, Vec<f64>) = hypothesis.iter().copied().unzip();
        require!(
            values.iter().all(|value| value.is_finite()),
            "value must be finite, not {values:?}"
        );
        let search = self.search(&of)?;
        let reference = self.references(&[(&of, search.rank())], calibration)?.remove(0);
        let solution =
            search.solve(&self.targets(hypothesis.iter().copied()), None, &self.control)?;
        let (statistic, converged) = (solution.statistic(), solution.status == Status::Converged);
        let parts = self.problem().parts().into_iter().take(self.samples().len());
        let masses = &solution.masses;
        let mean = |k: usize| match hypothesis.iter().find(|held| held.0 == k) {
            Some(held) => held.1,
            None => self.problem().mean(k, masses),
        };
        Ok(Test {
            statistic,
            reference,
            status: solution.status,
            iterations: solution.iterations,
            residual: solution.residual,
            log_likelihood: self.log_likelihood() - 0.5 * statistic,
            trace: solution.deficits.iter().map(|drop| self.log_likelihood() - drop).collect(),
            params: converged.then(|| (0..self.params().len()).map(mean).collect()),
            jumps: converged.then(|| parts.map(|(_, at)| masses[at].to_vec().into()).collect()),
            multipliers: converged.then(|| solution.multipliers.into()),
        })
    }

    /// A kernel's small-sample distribution, if under it the chi-square test at level `alpha`
    /// rejects a true hypothesis over 1.5 times too often.
    pub fn doubt(&self, kernel: usize, alpha: f64) -> Result<Option<Reference>> {
        let found = self.references(&[(&[kernel], 1)], &Calibration::SmallSample)?.remove(0);
        Ok((!is_sound(&found, alpha)).then_some(found))
    }

    /// The distribution of the statistic for each set of kernels, given with its rank.
    pub(super) fn references(
        &self,
        sets: &[(&[usize], usize)],
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        require!(!calibration.adds_row(), "{CALIBRATIONS}");
        let dfs: Vec<usize> = sets.iter().map(|set| set.1).collect();
        calibration.references(&Kernels { fit: self, sets, dfs: &dfs })
    }
}

/// The statistics of a fit for some sets of kernels.
struct Kernels<'a> {
    fit: &'a Fit,
    sets: &'a [(&'a [usize], usize)],
    dfs: &'a [usize],
}

impl Statistics for Kernels<'_> {
    fn dfs(&self) -> &[usize] {
        self.dfs
    }

    fn small_sample(&self) -> Result<Vec<Reference>> {
        self.sets.iter().map(|set| Ok(self.fit.search(set.0)?.small_sample())).collect()
    }

    fn f(&self) -> Result<Vec<Reference>> {
        Err(input!("{CALIBRATIONS}"))
    }

    /// Resamples each sample by itself, and tests the original estimates.
    fn bootstrap(&self, draws: &Draws) -> Result<Vec<Reference>> {
        let Self { fit, sets, dfs } = *self;
        let (Data { samples, tables, params, .. }, control) = (&*fit.data, &fit.control);
        // Times that were tied for their rounding are now merged, as if they had been equal.
        let cells: [Cells; 2] = samples.each_ref().map(|sample| sample.cells.iter().collect());
        let weights = [cells[0].weights()?, cells[1].weights()?];
        let statistics = draws.run(control, GRAIN, |range| {
            let mut found = Vec::with_capacity(range.len() * sets.len());
            for index in range {
                control.poll()?;
                let mut rng = stream(draws.seed, index);
                let [x, y] = [0, 1].map(|s| cells[s].reweighted(&weights[s].resample(&mut rng)));
                let problem = match Problem::new(samples, [&x, &y], tables, control) {
                    // A kernel need not be finite at a censored time, which may now be an event.
                    Err(Error::Input(_)) => None,
                    other => Some(other?).filter(|_| fit.status() == Status::Converged),
                };
                for (of, _) in sets {
                    let values = fit.targets(of.iter().map(|k| (*k, params[*k])));
                    found.push(match &problem {
                        Some(problem) => {
                            Search::new(problem, of).solve(&values, None, control)?.statistic()
                        }
                        None => f64::NAN,
                    });
                }
            }
            Ok(found)
        })?;
        Ok(Reference::each_drawn(dfs, &statistics))
    }
}
