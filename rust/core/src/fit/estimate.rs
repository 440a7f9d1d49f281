//! From a model's recipe to its estimate.

use std::sync::Arc;

use ndarray::Axis;

use super::{
    Fit, Restriction,
    fitted::Origin,
    frame::{build, degenerate, is_local},
};
use crate::{
    Control, Options, Regression, Status,
    distribution::chi2_isf,
    error::{Result, input, require},
    linalg::{Cholesky, Matrix, RowSpace, Vector, norm},
    model::{Basis, Model, Rebased, Sample, Store, basis_of},
    observe::{Mapped, Weights, andrews, check_enough},
    rows::Order,
    solve::{Aim, Constraint, Effort, Problem, Solution, Task, gmm, starts},
};

/// A model with its data, which can be fitted under any options.
pub(crate) trait Recipe: Send + Sync {
    fn rows(&self) -> usize;

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup>;

    /// The columns of a mean or a regression.
    fn store(&self) -> Option<&dyn Store> {
        None
    }

    fn regression(&self) -> Option<&Regression> {
        None
    }

    /// The intervals outside which the first parameters have no meaning.
    #[cfg(feature = "posterior")]
    fn limits(&self) -> &[(f64, f64)] {
        &[]
    }
}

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

    /// Keeps only some of the user's moments.
    fn keep(&mut self, kept: &[usize], weights: &Weights, control: &Control) -> Result<()> {
        let selection = Matrix::eye(self.moments.backward.ncols()).select(Axis(1), kept);
        let mix = self.moments.backward.dot(&selection);
        self.model = Arc::new(Rebased { base: self.model.clone(), mix });
        self.moments = Basis {
            backward: selection.t().to_owned(),
            forward: selection,
            unchanged: false,
            ..self.moments.clone()
        };
        self.constant_moments
            .extend((0..self.moments.forward.nrows()).filter(|j| !kept.contains(j)));
        (self.solved, self.first_stage) = (false, None);
        let start = self.start.clone();
        self.whiten(&start, weights, control)
    }

    /// Replaces the moments by well-conditioned combinations of them, dropping any that repeat.
    fn whiten(&mut self, theta: &Vector, weights: &Weights, control: &Control) -> Result<()> {
        let basis = basis_of(
            &*self.model.at(&theta.to_vec())?.values()?,
            weights.values.as_deref(),
            control,
        )?;
        if !basis.dependent.is_empty() {
            let sums = weights.sample(self.model.clone()).plain(theta, Order::Full, control)?;
            if basis.dependent.iter().any(|(_, combination)| is_local(combination, &sums)) {
                return Err(degenerate());
            }
        }
        if let Some(mix) = basis.mix() {
            self.model = Arc::new(Rebased { base: self.model.clone(), mix: mix.clone() });
            self.moments = self.moments.then(&basis);
        }
        Ok(())
    }

    /// GMM estimates, the best first. Further starts are tried only if the first fits badly.
    fn gmm(&self, sample: &Sample, inflation: f64, control: &Control) -> Result<Vec<Vector>> {
        let from =
            |start: Vector| gmm::efficient(sample, start, self.first_stage.as_ref(), control);
        let first = from(self.start.clone())?.ok_or_else(|| {
            input!("the moments or their derivatives are not finite at the start; choose a start where the model is defined")
        })?;
        let shape = sample.model.shape();
        let plausible =
            inflation * chi2_isf(0.01, shape.moments.saturating_sub(shape.params)) + 1e-6;
        let mut found = vec![first];
        for (factor, shift) in [
            (0.1, 0.0),
            (0.0, 0.0),
            (0.5, 0.0),
            (2.0, 0.0),
            (1.0, 0.1),
            (-1.0, 0.0),
            (1.0, -0.1),
            (10.0, 0.0),
        ] {
            if self.general && found[0].1 > plausible {
                found.extend(from(&self.start * factor + shift)?);
                // A later start must be clearly better to displace the user's.
                let last = found.len() - 1;
                if found[last].1 < 0.9 * found[0].1 {
                    found.swap(0, last);
                }
            }
        }
        Ok(found.into_iter().map(|(theta, _)| theta).collect())
    }
}

pub(crate) fn estimate(recipe: Arc<dyn Recipe>, options: &Options) -> Result<Fit> {
    let mut weights = options.row_weights(recipe.rows())?;
    let remote = recipe.store().and_then(Store::remote);
    if let Some(remote) = remote {
        require!(
            weights.values.is_none() && options.clusters.is_none() && options.smooth.is_none(),
            "distributed rows keep the weights that they were loaded with, and cannot be clustered or smoothed"
        );
        weights.total = remote.total;
    }
    let criterion = options.method.criterion()?;
    let mut setup = recipe.setup(&weights, &options.control)?;
    let stated = setup.model.clone();
    let mut control =
        options.control.parallel_if(criterion.is_parallel() && setup.model.is_parallel());
    control.transport = remote.map(|remote| remote.transport.clone());
    let kept = options.kept_moments(setup.moments.forward.nrows())?;
    require!(
        kept.len() >= setup.origin.len(),
        "there are {} moments for {} parameters; a model needs at least as many moments as parameters, \
         so add instruments or equations",
        kept.len(),
        setup.origin.len()
    );
    check_enough(&weights, kept.len(), "moments")?;
    if !options.drop_moments.is_empty() {
        setup.keep(&kept, &weights, &control)?;
    }
    let row_weights = weights.clone();
    let dependence = options.dependence(&weights, kept.len(), |smooth| {
        let sample = weights.sample(setup.model.clone());
        let start = if setup.solved {
            setup.start.clone()
        } else {
            setup.gmm(&sample, f64::INFINITY, &control)?.remove(0)
        };
        let found =
            gmm::minimize(&sample, start.clone(), &setup.moments.backward, 1e-11, &control)?;
        let g = setup.model.at(&found.map_or(start, |found| found.0).to_vec())?.values()?;
        andrews(smooth.kernel, g.view(), &setup.moments.backward, &setup.constant_moments)
    })?;
    let (mut inflation, mut bandwidth) = (1.0, None);
    if let Some(dependence) = dependence {
        setup.model = Arc::new(Mapped { base: setup.model, map: dependence.map });
        setup.solved &= dependence.bandwidth.is_none();
        (weights, inflation, bandwidth) =
            (dependence.weights, dependence.inflation, dependence.bandwidth);
    }
    let candidates = if setup.solved {
        vec![setup.start.clone()]
    } else {
        setup.gmm(&weights.sample(setup.model.clone()), inflation, &control)?
    };
    if let Some(param) = stated.jumps_in(&candidates[0].to_vec())? {
        return Err(input!(
            "the moments jump as {} moves, but must be smooth in it; replace an indicator by a smooth step, or use quantile",
            setup.name(param)
        ));
    }
    if setup.general {
        setup.whiten(&candidates[0], &weights, &control)?;
    }
    let sample = weights.sample(setup.model.clone());
    let sums = sample.plain(&candidates[0], Order::Full, &control)?;
    require!(sums.is_finite(), "the moments overflow at the estimate; rescale the data");
    let (frame, chart, rank) =
        build(&setup, candidates[0].clone(), &sums, setup.moments.clone(), inflation)?;
    let problem = Problem {
        sample,
        criterion,
        control,
        frame: Arc::new(frame),
        inflation,
        rank,
        resampled: false,
    };
    let solution = optimum(&problem, &candidates[1..], setup.solved)?;
    let origin = Origin {
        recipe,
        options: options.clone(),
        row_weights,
        chart,
        bandwidth,
        dispersion: setup.dispersion,
    };
    Ok(Fit {
        origin: Arc::new(origin),
        problem,
        weights,
        restriction: Arc::new(Restriction::default()),
        solution: Arc::new(solution),
    })
}

/// The unconstrained minimum, from the frame's center and from other values of the parameters.
fn optimum(problem: &Problem, others: &[Vector], solved: bool) -> Result<Solution> {
    let frame = &problem.frame;
    let dimension = frame.axes.ncols();
    let (center, exact) = (Vector::zeros(dimension), problem.rank == dimension);
    if solved {
        let Ok(mut point) = problem.point(center.clone(), &problem.zeros(), Aim::EXACT)? else {
            return Ok(Solution::failed(Status::NotConverged, 0));
        };
        if point.value <= 1e-9 {
            point.value = 0.0;
            let (lambda, residual) = (Some(problem.zeros()), point.residual);
            return Ok(Solution {
                a: Some(center),
                lambda,
                residual,
                point: Some(point),
                ..Solution::failed(Status::Converged, 0)
            });
        }
    }
    let mut starts = vec![center];
    let coordinates = RowSpace::new(frame.axes.view(), 0.0);
    for other in others {
        let a = coordinates
            .inverse
            .dot(&(other - &frame.center).select(Axis(0), &coordinates.independent));
        if !exact && starts.iter().all(|start| norm(&(start - &a)) > 1.0) {
            starts.push(a);
        }
    }
    let free = Constraint::new(Vec::new(), dimension);
    let task = Task::new(problem, &free);
    let outcome = starts::from_starts(
        &task,
        &Vector::zeros(0),
        starts,
        if exact { Effort::Local } else { Effort::Adaptive },
    )?;
    let mut solution = Solution::new(&task, outcome);
    if exact && solution.status == Status::Converged {
        // With as many moments as parameters, only a root is an estimate.
        if solution.value > 1e-9 {
            return Ok(Solution::failed(Status::NotConverged, solution.iterations));
        }
        (solution.value, solution.lambda) = (0.0, Some(problem.zeros()));
    }
    Ok(solution)
}

/// The root of two-stage least squares' weight matrix, from the instruments' Gram matrix.
pub(crate) fn two_stage_root(gram: ndarray::ArrayView2<f64>) -> Matrix {
    Cholesky::new(gram, Cholesky::NOISE).whitener()
}
