//! Covariances of the estimates and multipliers, and the tests of the model itself.

use std::sync::OnceLock;

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, concatenate, s};

use super::{Fit, frame::IDENTIFIED};
use crate::{
    Reference, Status,
    calibrate::Covariances,
    error::{Result, input, require},
    linalg::{self, Cholesky, Matrix, RowSpace, Vector, congruence, norm},
    rows::{Order, Pass, Sums, Weighting},
    solve::Problem,
};

/// Which estimate of a covariance to use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CovarianceKind {
    /// `(G' S^-1 G)^-1 / n` from plain means: for a regression, the HC0 sandwich.
    #[default]
    Plain,
    /// The same from means under the implied probabilities.
    Implied,
    /// The sandwich of the parameters and multipliers jointly, valid if the model is wrong.
    Robust,
}

/// A covariance matrix, held as a root so that standard errors survive extreme units.
#[derive(Clone, Debug)]
pub struct Covariance {
    root: Matrix,
    /// The matrix and the standard errors, where they are not those of the root.
    stated: Option<(Matrix, Vector)>,
}

/// A root of a symmetric matrix, without any directions in which that is negative.
fn square_root(matrix: &Matrix) -> Matrix {
    match linalg::eigen(matrix) {
        Some((values, vectors)) => vectors * values.mapv(|value| value.max(0.0).sqrt()),
        None => Matrix::from_elem((matrix.nrows(), 1), f64::NAN),
    }
}

impl Covariance {
    /// The covariance `root root'`.
    pub(crate) fn from_root(root: Matrix) -> Self {
        Self { root, stated: None }
    }

    /// The covariance matrix.
    pub fn matrix(&self) -> Array2<f64> {
        self.stated.as_ref().map_or_else(|| self.root.dot(&self.root.t()), |own| own.0.clone())
    }

    /// The square roots of its diagonal. Under two-way clusters they are the largest of those and
    /// the two one-way ones.
    pub fn standard_errors(&self) -> Array1<f64> {
        self.stated.as_ref().map_or_else(|| self.root.map_axis(Axis(1), norm), |own| own.1.clone())
    }
}

/// The three tests that all moments hold together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpecificationTest {
    /// The minimum of the criterion.
    pub lr: f64,
    /// The sum of `(lambda' g_i)^2`.
    pub lm: f64,
    /// `n gbar' S^-1 gbar`.
    pub j: f64,
    /// Their chi-square distribution: moments in use less free parameters.
    pub reference: Reference,
}

fn factor(problem: &Problem, sums: &Sums) -> Cholesky {
    let mut factor = Cholesky::default();
    factor.factor(&sums.gram, sums.moment.len(), &problem.frame.ignored, Cholesky::NOISE);
    factor
}

/// The LM and J statistics at a point.
pub(crate) fn lm_and_j(
    problem: &Problem,
    a: &Vector,
    lambda: Option<&Vector>,
) -> Result<(f64, f64)> {
    let sums = problem.sample.plain(&problem.theta(a), Order::Hessian, &problem.control)?;
    let lm = lambda.map_or(f64::INFINITY, |lambda| lambda.dot(&sums.gram().dot(lambda)));
    let j = norm(&sums.moment().dot(&factor(problem, &sums).whitener())).powi(2);
    Ok((lm / problem.inflation, if sums.is_finite() { j / problem.inflation } else { f64::NAN }))
}

/// The matrix of a pass's second derivatives, over free directions and whitened multipliers.
fn joint(sums: &Sums, axes: &Matrix, whitener: &Matrix) -> Matrix {
    let cross = whitener.t().dot(&sums.cross()).dot(axes);
    let top = concatenate![Axis(1), congruence(sums.bend(), axes), cross.t()];
    concatenate![Axis(0), top, concatenate![Axis(1), cross, congruence(sums.gram(), whitener)]]
}

impl Fit {
    /// The LR, LM and J tests of the model, with any restriction on it.
    pub fn spec_test(&self) -> Result<SpecificationTest> {
        self.check_criterion("spec_test")?;
        let solution = &self.solution;
        let df = self.problem.rank + self.restriction.impossible - self.freedom();
        if let Some(([lr, lm, j], reference)) = self.known_means_test()?.filter(|_| df == 0) {
            return Ok(SpecificationTest { lr, lm, j, reference });
        }
        let (lm, j) = match &solution.a {
            Some(_) if df == 0 => (0.0, 0.0),
            Some(a) if solution.status != Status::NotConverged => {
                lm_and_j(&self.problem, a, solution.lambda.as_ref())?
            }
            _ => (f64::NAN, f64::NAN),
        };
        Ok(SpecificationTest {
            lr: solution.value,
            lm,
            j,
            reference: Reference::own(df, &self.origin.scheme),
        })
    }

    /// The covariance of the estimates.
    pub fn cov_params(&self, kind: CovarianceKind) -> Result<Covariance> {
        if kind == CovarianceKind::Plain
            && let Some(root) = self.replicated_root()?
        {
            return Ok(Covariance::from_root(root));
        }
        let chart = &self.origin.chart;
        let map = chart.map.slice(s![..chart.shown, ..]);
        let rescaled =
            if kind == CovarianceKind::Plain { self.rescaled()? } else { self.rescaled_of(kind)? };
        if let Some(found) = rescaled {
            // Each row is scaled to its plain standard error, so that extreme units survive.
            let units = map.map_axis(Axis(1), norm).mapv(|size| size.max(f64::MIN_POSITIVE));
            let mut own = found.of(&(&map.t() / &units));
            let variances = own.rescaled.iter().fold(Vector::zeros(units.len()), |most, each| {
                Zip::from(&most)
                    .and(each.diag())
                    .map_collect(|most, own| if *own > 1e-20 { own.max(*most) } else { *most })
            });
            let last = own.rescaled.pop().unwrap_or_default();
            let root = square_root(&last) * units.view().insert_axis(Axis(1));
            let matrix = last * &units * units.view().insert_axis(Axis(1));
            return Ok(Covariance { root, stated: Some((matrix, variances.sqrt() * units)) });
        }
        let mut root = map.dot(&self.roots(kind)?.0);
        // A parameter that a restriction fixes has no variance, not one of rounding error.
        for (mut row, whole) in root.rows_mut().into_iter().zip(chart.map.rows()) {
            if !self.restriction.rows.is_empty() && norm(row.view()) <= 1e-12 * norm(whole) {
                row.fill(0.0);
            }
        }
        Ok(Covariance::from_root(root))
    }

    /// The covariance of the multipliers.
    pub fn cov_multipliers(&self, kind: CovarianceKind) -> Result<Covariance> {
        Ok(Covariance::from_root(self.problem.frame.moments.forward.dot(&self.roots(kind)?.1)))
    }

    /// The covariances of the frame's coordinates, if the fit is rescaled.
    fn rescaled_of(&self, kind: CovarianceKind) -> Result<Option<Covariances>> {
        let (Some(rescale), Some(_)) = (&self.origin.rescale, &self.solution.a) else {
            return Ok(None);
        };
        let root = self.roots(kind)?.0;
        // The estimate moves by the sum of the moments times this matrix.
        let influence = self.split_moments(&root)?.0.dot(&root.t());
        let rescaled =
            rescale.meats.iter().map(|meat| congruence(meat.view(), &influence)).collect();
        Ok(Some(Covariances { plain: root.dot(&root.t()), rescaled }))
    }

    /// The same for the plain covariance, which every statistic of such a fit needs.
    pub(crate) fn rescaled(&self) -> Result<Option<Covariances>> {
        let is_own = self.restriction.rows.is_empty()
            && self.weights.rows == self.origin.scheme.weights.rows;
        let known = self.origin.rescale.as_ref().filter(|_| is_own).map(|rescale| &rescale.known);
        if let Some(found) = known.and_then(OnceLock::get) {
            return Ok(Some(found.clone()));
        }
        let found = self.rescaled_of(CovarianceKind::Plain)?;
        Ok(found
            .map(|found| known.map_or(found.clone(), |known| known.get_or_init(|| found).clone())))
    }

    /// A root of the covariance of the frame's coordinates that the fit stands by.
    pub(crate) fn reported_root(&self) -> Result<Matrix> {
        match self.rescaled()?.as_ref().and_then(|found| found.rescaled.last()) {
            Some(covariance) => Ok(square_root(covariance)),
            None => Ok(self.roots(CovarianceKind::Plain)?.0),
        }
    }

    /// Refuses a verb that needs the criterion itself to be chi-square, where only its rises are
    /// rescaled to be.
    pub(crate) fn check_criterion(&self, verb: &str) -> Result<()> {
        let scheme = &self.origin.scheme;
        require!(
            scheme.crossed.is_empty(),
            "{verb} is not available with two-way clusters, whose statistics are rescaled one hypothesis at a time; cluster one way"
        );
        require!(
            !self.origin.recipe.absorbs() || !scheme.keeps_rows(),
            "{verb} is not available with absorbed effects and no clusters, as the residuals of one level are dependent; cluster by that effect"
        );
        Ok(())
    }

    /// The combinations of the moments that the estimate sets to zero, scaled so that their sum is
    /// its error in the coordinates of `root`; and the other combinations, whitened.
    pub(crate) fn split_moments(&self, root: &Matrix) -> Result<(Matrix, Matrix)> {
        let problem = &self.problem;
        let sums = problem.sample.plain(
            &problem.theta(&self.position()),
            Order::Full,
            &problem.control,
        )?;
        let whitener = factor(problem, &sums).whitener();
        let slopes = whitener.t().dot(&sums.cross()).dot(&problem.frame.axes).dot(root);
        let surplus = RowSpace::new(slopes.t(), IDENTIFIED).null;
        Ok((whitener.dot(&slopes) / problem.inflation, whitener.dot(&surplus)))
    }

    /// Roots of the covariances of the frame's coordinates and of the model's multipliers.
    pub(crate) fn roots(&self, kind: CovarianceKind) -> Result<(Matrix, Matrix)> {
        let problem = &self.problem;
        require!(
            kind != CovarianceKind::Robust
                || (problem.criterion.tilt.is_none() && self.origin.scheme.is_independent()),
            "the robust covariance does not apply to ETEL and ETHD, whose estimates do not zero the scores of rho, \
             nor to smoothed moments or two-way clusters, whose scores are correlated; use the plain or implied one"
        );
        let unknown = || {
            (
                Matrix::from_elem((self.dimension(), 1), f64::NAN),
                Matrix::from_elem((problem.zeros().len(), 1), f64::NAN),
            )
        };
        let (Some(a), Some(lambda)) = (&self.solution.a, &self.solution.lambda) else {
            return Ok(unknown());
        };
        let Some(space) = self.restriction.constraint(a.len()).0.geometry(a) else {
            return Ok(unknown());
        };
        let (axes, moments, lambda) =
            (problem.frame.axes.dot(&space.null), problem.moments(a)?, lambda.to_vec());
        let weighted = |weighting, order| {
            let (pass, mut sums) = (
                problem.sample.pass(&lambda, &problem.criterion.rho, order, &problem.control),
                Sums::default(),
            );
            moments.pass(&Pass { weighting, ..pass }, &mut sums, None).map(|()| sums)
        };
        let efficient = |gram: &Sums, jacobian: ArrayView2<f64>, share: f64| {
            let whitener = factor(problem, gram).whitener();
            let found = RowSpace::new(jacobian.dot(&axes).t().dot(&whitener).view(), IDENTIFIED);
            let scale = (problem.inflation * share).sqrt();
            let identified =
                whitener.ncols() >= problem.rank && found.independent.len() == axes.ncols();
            identified.then(|| {
                (found.inverse.t().dot(&found.span) * scale, whitener.dot(&found.null) * scale)
            })
        };
        let roots = match kind {
            CovarianceKind::Plain => {
                let sums =
                    problem.sample.plain(&problem.theta(a), Order::Full, &problem.control)?;
                efficient(&sums, sums.cross(), 1.0)
            }
            CovarianceKind::Implied => {
                let gram = weighted(Weighting::ImpliedGram, Order::Hessian)?;
                efficient(
                    &gram,
                    weighted(Weighting::ImpliedJacobian, Order::Full)?.cross(),
                    gram.mass / problem.sample.total,
                )
            }
            CovarianceKind::Robust => {
                let bread = weighted(Weighting::Criterion, Order::Full)?;
                let whitener = factor(problem, &bread).whitener();
                let meat =
                    joint(&weighted(Weighting::ScoreProducts, Order::Full)?, &axes, &whitener);
                linalg::eigen(&meat).and_then(|(values, vectors)| {
                    let half = vectors * values.mapv(|value| value.max(0.0).sqrt());
                    let root = linalg::solve(joint(&bread, &axes, &whitener).view(), half.view())?;
                    let (params, multipliers) = root.view().split_at(Axis(0), axes.ncols());
                    Some((params.to_owned(), whitener.dot(&multipliers)))
                })
            }
        };
        let (params, multipliers) = roots.ok_or_else(|| {
            input!("this covariance is singular at the estimate: the parameters are not identified there, or negative probabilities outweigh the rest")
        })?;
        Ok((space.null.dot(&params), multipliers))
    }
}

/// For each estimate and its standard error, a row of the Wald statistic for its being 0, the
/// p-value, and the ends of the interval.
pub fn wald_table(estimates: &[f64], errors: &[f64], alpha: f64) -> Result<Array2<f64>> {
    let reference = Reference::chi_square(1);
    let reach = reference.critical_value(alpha)?.sqrt();
    let row = |(estimate, error): (&f64, &f64)| {
        let statistic = (estimate / error).powi(2);
        [statistic, reference.pvalue(statistic), estimate - reach * error, estimate + reach * error]
    };
    Ok(estimates.iter().zip(errors).map(row).collect::<Vec<_>>().into())
}
