//! From a model's recipe to its estimate.

use std::sync::Arc;

use ndarray::Axis;

use super::{
    Fit, Flats, Recipe, Restriction, Setup,
    fitted::Origin,
    frame::{build, degenerate, is_local},
    referee::referee,
};
use crate::{
    Control, Options, Smooth, Status,
    calibrate::Rescale,
    distribution::chi2_isf,
    error::{Result, input, require},
    linalg::{Cholesky, Matrix, RowSpace, Vector, norm},
    model::{Basis, Rebased, Sample, Store, basis_of},
    observe::{Chosen, Weights, check_enough, choose_bandwidth},
    rows::Order,
    solve::{Aim, Constraint, Effort, Problem, Solution, Task, gmm, starts},
};

impl Setup {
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

    /// The bandwidth that the moments at a first estimate ask for.
    fn bandwidth(&self, smooth: Smooth, weights: &Weights, control: &Control) -> Result<Chosen> {
        let sample = weights.sample(self.model.clone());
        let start = if self.solved {
            self.start.clone()
        } else {
            self.gmm(&sample, f64::INFINITY, control)?.remove(0)
        };
        let found = gmm::minimize(&sample, start.clone(), &self.moments.backward, 1e-11, control)?;
        let g = self.model.at(&found.map_or(start, |found| found.0).to_vec())?.values()?;
        choose_bandwidth(smooth, g.view(), &self.moments.backward, &self.constant_moments)
    }

    /// GMM estimates, the best first. Further starts are tried only if the first fits badly.
    fn gmm(&self, sample: &Sample, inflation: f64, control: &Control) -> Result<Vec<Vector>> {
        let from =
            |start: Vector| gmm::efficient(sample, start, self.first_stage.as_ref(), control);
        require!(
            !self.general || sample.plain(&self.start, Order::Hessian, control)?.is_finite(),
            "the moments are not finite at the start; choose a start where the model is defined"
        );
        let mut found: Vec<_> = from(self.start.clone())?.into_iter().collect();
        let shape = sample.model.shape();
        let plausible =
            inflation * chi2_isf(0.01, shape.moments.saturating_sub(shape.params)) + 1e-6;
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
            if self.general && found.first().is_none_or(|best| best.1 > plausible) {
                found.extend(from(&self.start * factor + shift)?);
                // A later start must be clearly better to displace the user's.
                if found.last().is_some_and(|last| last.1 < 0.9 * found[0].1) {
                    let last = found.len() - 1;
                    found.swap(0, last);
                }
            }
        }
        require!(
            !found.is_empty(),
            "the moments have no finite derivatives near the start; choose another start, at which every parameter moves them"
        );
        Ok(found.into_iter().map(|(theta, _)| theta).collect())
    }
}

impl Fit {
    /// The same model and data, without any restriction, fitted under other options.
    pub fn refit(&self, options: &Options) -> Result<Self> {
        let recipe = &self.origin.recipe;
        match recipe.prepared(options).transpose()? {
            Some((recipe, options)) => estimate(recipe, &options),
            None => estimate(recipe.clone(), options),
        }
    }
}

pub(crate) fn estimate(recipe: Arc<dyn Recipe>, options: &Options) -> Result<Fit> {
    let mut weights = options.row_weights(recipe.rows())?;
    let remote = recipe.store().and_then(Store::partitions);
    if let Some(remote) = &remote {
        require!(
            weights.values.is_none() && options.clusters.is_none() && options.smooth.is_none(),
            "distributed rows keep the weights that they were loaded with, and cannot be clustered, smoothed or surveyed"
        );
        weights.total = remote.total;
    }
    let criterion = options.method.criterion()?;
    let mut setup = recipe.setup(&weights, &options.control)?;
    let (mut stated, stated_moments) = (setup.model.clone(), setup.moments.backward.clone());
    let mut control =
        options.control.parallel_if(criterion.is_parallel() && setup.model.is_parallel());
    control.transport = remote.map(|remote| remote.transport);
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
    let choose = |smooth| setup.bandwidth(smooth, &weights, &control);
    let mut scheme = options.stacked_scheme(weights.clone(), kept.len(), choose)?;
    let mut nuisance = 0;
    if options.reweighting.as_ref().is_some_and(|own| own.first_order) {
        scheme = options.linearised(&scheme)?;
    } else if let Some(reweighting) = &options.reweighting {
        nuisance = setup.stack(reweighting, &scheme, options)?;
        stated = setup.model.clone();
    }
    let saturated = setup.outruns(&scheme)?;
    setup.model = scheme.condensed(setup.model)?;
    setup.tether(&scheme, nuisance, &control)?;
    setup.solved &= scheme.bandwidth.is_none();
    let (weights, inflation) = (scheme.weights.clone(), scheme.inflation);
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
    // Sums of rows can cancel, as those of demeaned data do within their clusters.
    let summed = scheme.groups().is_some() || scheme.is_surveyed() && options.reweighting.is_none();
    let parts = if summed && !setup.general && options.drop_moments.is_empty() {
        scheme.rows.sample(stated.clone()).plain(&candidates[0], Order::Hessian, &control)?
    } else {
        sums.clone()
    };
    let (frame, mut chart, rank) =
        build(&setup, candidates[0].clone(), &sums, parts.gram().diag(), &scheme)?;
    if saturated.is_some_and(|degrees| rank >= degrees) {
        // Any such design has combinations with no variance, and no group is to blame for them.
        chart.flats = Flats::default();
    }
    let mut problem = Problem {
        sample: sample.knowing(candidates[0].clone(), sums),
        criterion,
        control,
        frame: Arc::new(frame),
        inflation,
        rank,
        resampled: false,
        bumpy: recipe.is_bumpy(),
        referee: None,
        guide: recipe.guide(&scheme.rows, options),
    };
    let solution = optimum(&problem, &candidates[1..], setup.solved)?;
    problem.referee =
        solution.a.as_ref().and_then(|a| referee(&stated, &scheme, problem.theta(a), false));
    let rescale = match &solution.a {
        Some(a) if !scheme.crossed.is_empty() => {
            let g = stated.at(&problem.theta(a).to_vec())?.values()?;
            let mix = stated_moments.dot(&problem.frame.moments.forward)
                * recipe.cluster_factor(&scheme).sqrt();
            Some(Rescale::new(scheme.two_way_meats(&g, Some(&mix))))
        }
        Some(a) => recipe
            .rescale(&problem, &scheme, a, &chart.params(a))?
            .map(|meat| Rescale::new(vec![meat])),
        None => None,
    };
    let (options, dispersion) = (options.clone(), setup.dispersion);
    Ok(Fit {
        origin: Arc::new(Origin { recipe, stated, options, scheme, chart, rescale, dispersion }),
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

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::{
        Calibration, Confidence, CovarianceKind, Hypothesis, Quantity, linalg::Matrix, mean,
        observe::Scheme,
    };

    /// A recipe whose moments vary four times as much as they seem to.
    struct Quadrupled(Arc<dyn Recipe>);

    impl Recipe for Quadrupled {
        fn rows(&self) -> usize {
            self.0.rows()
        }

        fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
            self.0.setup(weights, control)
        }

        fn rescale(
            &self,
            problem: &Problem,
            _: &Scheme,
            _: &Vector,
            _: &Vector,
        ) -> Result<Option<Matrix>> {
            Ok(Some(&problem.frame.gram * 4.0))
        }
    }

    #[test]
    fn a_rescaling_reaches_tests_covariances_and_intervals() -> Result<()> {
        let x = Array2::from_shape_fn((60, 2), |(i, j)| ((i * i + 7 * j) as f64).sin().exp());
        let plain = mean(x.view(), &Options::default())?;
        let rescaled =
            estimate(Arc::new(Quadrupled(plain.origin.recipe.clone())), &Options::default())?;
        let statistic = |fit: &Fit, hypothesis| {
            Result::Ok(fit.test(&hypothesis, &Calibration::ChiSquare)?.statistic)
        };
        let point = || Hypothesis::point(&[1.0, 1.5]);
        assert!((statistic(&plain, point())? / statistic(&rescaled, point())? - 4.0).abs() < 1e-9);
        let error =
            |fit: &Fit| Result::Ok(fit.cov_params(CovarianceKind::Plain)?.standard_errors()[1]);
        assert!((error(&rescaled)? / error(&plain)? - 2.0).abs() < 1e-9);
        let interval = rescaled.conf_int(&[Quantity::param(1)], &Confidence::default())?.remove(0);
        let at_end = statistic(&rescaled, Hypothesis::param(1, interval.upper))?;
        assert!((at_end - interval.critical_value).abs() < 1e-6);
        Ok(())
    }
}
