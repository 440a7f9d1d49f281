//! Margins behind the verbs of every fit.

use std::{cell::Cell, sync::Arc};

use ndarray::{Array1, ArrayView2, Axis, s};

use super::{
    Effect, Margin,
    joint::{Goal, Joint},
    linear::Linear,
    margin::Shortcut,
    stack::{Added, Base, Stack},
};
use crate::{
    Calibration, Confidence, Control, Covariance, CovarianceKind, Draws, Error, FamilyCalibration,
    Fit, Hypothesis, Interval, IntervalKind, Lack, Link, MultipleTest, Options, Outcome,
    ProbabilityKind, Quantity, Reference, Region, SpecificationTest, Status, Test, Verbs,
    error::{Result, input, require},
    fit::{Chart, Recipe, Restriction, Setup, estimate},
    infer::{End, Probabilities, check_points, ellipse_point},
    linalg::{Matrix, RowSpace, Vector, max_abs, norm},
    model::Model,
    observe::Weights,
    rows::{Order, Sums, threads},
    solve::{Effort, Problem, Row, search},
};

/// Beyond this statistic, on up to this many rows, other minima are looked for too.
const FAR: f64 = 25.0;
const FEW_ROWS: usize = 20_000;
/// A path that ends this many standard errors out, still below the level, has no end.
const UNBOUNDED: f64 = 1e3;

/// Margins of a regression, as the parameters of a fit with the coefficients profiled out.
///
/// ```
/// use elrs::{Confidence, Counterfactual, Effect, Family, Margin, Options, Quantity, Verbs, glm};
/// let x = ndarray::Array2::from_shape_fn((200, 2), |(i, j)| (i as f64).sin().powi(j as i32));
/// let y = ndarray::Array1::from_shape_fn(200, |i| f64::from(x[[i, 1]] > ((i * i) as f64).cos()));
/// let fit = glm(y.view(), x.view(), Family::Binomial, None, &Options::default())?;
/// let derivative = Counterfactual::default().with(1, ndarray::array![1.0].view());
/// let slope = fit.margins(&[Margin::new(Effect::Slope(Counterfactual::default(), derivative))])?;
/// assert!(slope.conf_int(&[Quantity::param(0)], &Confidence::default())?[0].lower > 0.0);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone)]
pub struct Margins {
    fit: Fit,
    /// Every margin, as it stands.
    plain: Stack,
    estimates: Vector,
    errors: Vector,
    linear: Arc<Linear>,
    shortcuts: Arc<[Option<Shortcut>]>,
}

impl std::fmt::Debug for Margins {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Margins").field("estimates", &self.estimates).finish_non_exhaustive()
    }
}

/// The stack as a model of its own, for the solvers that profile the multipliers out.
struct Nested(Stack);

impl Recipe for Nested {
    fn rows(&self) -> usize {
        self.0.shape().rows
    }

    fn setup(&self, _: &Weights, _: &Control) -> Result<Setup> {
        let shape = self.0.shape();
        Ok(Setup {
            solved: shape.moments == shape.params,
            ..Setup::new(self.0.clone(), Vector::zeros(shape.params))
        })
    }
}

/// The margins that some quantities name, stacked, with the way from its parameters to them all.
struct Question {
    stack: Stack,
    problem: Problem,
    chart: Chart,
    /// Its sums at the estimate, if the multipliers are zero there.
    sums: Option<Sums>,
}

impl Fit {
    /// Averages of this regression's mean response, or of what its variables do to that.
    pub fn margins(&self, margins: &[Margin]) -> Result<Margins> {
        let (given, scheme) = (self.predictor()?, &self.origin.scheme);
        let (design, link) = (given.store.design()?, given.response.link);
        require!(!margins.is_empty(), "there are no margins to estimate");
        require!(
            self.status() == Status::Converged && self.restriction.rows.is_empty(),
            "margins are those of a converged fit with no restriction; take them from that fit, and test them"
        );
        require!(
            self.problem.criterion.tilt.is_none(),
            "margins are not available for ETEL and ETHD; refit with method='el' or 'et'"
        );
        let mut options = self.options();
        if let Some(own) = options.reweighting.as_mut().filter(|own| !own.first_order) {
            // The stack of the margins has no place for the conditions on the weights.
            own.first_order = true;
            return self.refit(&options)?.margins(margins);
        }
        let counted = || (0..scheme.rows.rows).filter(|row| scheme.rows.weight(*row) > 0.0);
        for margin in margins {
            margin.check(design.regressors.shape())?;
            require!(
                counted().any(|row| margin.covers(row)),
                "a margin is averaged over no row that has weight"
            );
            require!(
                !self.origin.recipe.absorbs()
                    || (link == Link::Identity
                        && matches!(margin.effect, Effect::Slope(..) | Effect::Difference(..))),
                "with absorbed effects, only slopes and differences under the identity link have margins, as others depend on the effects themselves; \
                 test the coefficients, or add the effects as C() terms"
            );
        }
        let base = Arc::new(Base::new(self)?);
        let plain = Stack::plain(&base, margins);
        let probabilities = self.probabilities()?.unwrap_or_default().to_vec();
        let estimates =
            plain.averages(&Vector::zeros(base.shape().params), &of_rows(self, probabilities));
        require!(
            estimates.iter().all(|value| value.is_finite()),
            "a margin is not finite at the estimate; choose other values for its variables"
        );
        let mut centred = plain.clone();
        centred
            .added
            .iter_mut()
            .zip(&estimates)
            .for_each(|(added, estimate)| added.estimate = *estimate);
        let linear = Linear::new(self, &centred)?;
        let root = linear.mean.origin.chart.map.dot(&linear.mean.roots(CovarianceKind::Plain)?.0);
        let offset = design.offset.as_ref().map(|offset| offset.column(0));
        let shortcut =
            |margin: &Margin| margin.shortcut(&design.regressors, offset, link, counted());
        Ok(Margins {
            fit: self.clone(),
            plain,
            estimates,
            errors: root.map_axis(Axis(1), norm),
            linear: Arc::new(linear),
            shortcuts: margins.iter().map(shortcut).collect(),
        })
    }
}

/// The weight that each row has through these weights of the observations.
fn of_rows(fit: &Fit, observations: Vec<f64>) -> Vec<f64> {
    fit.origin.scheme.map.as_ref().map_or(observations.clone(), |map| map.pull_back(&observations))
}

impl Margins {
    /// The margins at other coefficients, such as the exact ones of a quantile regression.
    pub fn at_coefficients(&self, beta: &Array1<f64>) -> Result<Array1<f64>> {
        require!(
            beta.len() == self.plain.base.beta.len(),
            "there must be one value for each coefficient"
        );
        let weights = of_rows(&self.fit, self.fit.probabilities()?.unwrap_or_default().to_vec());
        Ok(self.plain.averages(&self.coordinates(beta), &weights))
    }

    /// The regression that they are margins of.
    pub fn regression(&self) -> &Fit {
        &self.fit
    }

    fn coordinates(&self, beta: &Vector) -> Vector {
        let Base { map, beta: estimate, .. } = &*self.plain.base;
        let space = RowSpace::new(map.view(), 1e-11);
        space.inverse.dot(&(beta - estimate).select(Axis(0), &space.independent))
    }

    fn chart(&self) -> Chart {
        Chart { origin: self.estimates.clone(), ..Chart::identity(self.estimates.len()) }
    }

    fn question(&self, of: &[Quantity]) -> Question {
        let is_named =
            |j: &usize| of.iter().any(|quantity| quantity.involves(*j)) && self.errors[*j] > 0.0;
        let named: Vec<usize> = (0..self.estimates.len()).filter(is_named).collect();
        let added = |&j: &usize| {
            let (estimate, unit) = (self.estimates[j], self.errors[j]);
            Added {
                estimate,
                unit,
                scale: (unit * self.linear.totals[j]).recip(),
                ..self.plain.added[j].clone()
            }
        };
        let stack =
            Stack { base: self.plain.base.clone(), added: named.iter().map(added).collect() };
        let first = stack.base.shape().params;
        let mut map = Matrix::zeros((self.estimates.len(), first + named.len()));
        named.iter().enumerate().for_each(|(at, &j)| map[[j, first + at]] = self.errors[j]);
        let sample = self.fit.weights.sample(self.fit.origin.scheme.model(Arc::new(stack.clone())));
        Question {
            sums: self.linear.sums(&stack, &named),
            stack,
            problem: Problem { sample, ..self.fit.problem.clone() },
            chart: Chart { map, ..self.chart() },
        }
    }

    /// The hypothesis as one about the coefficients alone, if it is that; with no equations, if no
    /// coefficients can meet it.
    fn on_coefficients(&self, hypothesis: &Hypothesis) -> Result<Option<Hypothesis>> {
        let (base, mut equations, mut whole) = (&self.plain.base, Vec::new(), true);
        for (quantity, &value) in hypothesis.quantities.iter().zip(&hypothesis.values) {
            let Row::Linear { at_center, slope } =
                quantity.row(&Chart::identity(self.estimates.len()))?.0
            else {
                return Ok(None);
            };
            let terms: Vec<usize> = (0..slope.len()).filter(|j| slope[*j] != 0.0).collect();
            let affine = |&j: &usize| match &self.shortcuts[j] {
                Some(Shortcut::Function { row, offset, link: Link::Identity }) => {
                    Some((row * slope[j], offset * slope[j]))
                }
                _ => None,
            };
            let sum = |(row, value): (Vector, f64), term: Option<(Vector, f64)>| {
                term.map(|term| (row + term.0, value - term.1))
            };
            let mut found = terms
                .iter()
                .map(affine)
                .try_fold((Vector::zeros(base.beta.len()), value - at_center), sum);
            if let (None, &[j]) = (&found, &terms[..]) {
                let (value, (low, high)) =
                    ((value - at_center) / slope[j], self.plain.added[j].margin.range(base.link));
                if value <= low || value >= high {
                    return Ok(Some(Hypothesis::new([])));
                }
                found = match &self.shortcuts[j] {
                    Some(Shortcut::Function { row, offset, link }) => {
                        Some((row.clone(), link.predictor(value) - offset))
                    }
                    Some(Shortcut::Null { row, value: null }) if value == *null => {
                        Some((row.clone(), 0.0))
                    }
                    _ => None,
                };
            }
            let found = found.filter(|(row, value)| max_abs(row) > 0.0 && value.is_finite());
            whole &= found.is_some();
            equations.extend(found.map(|(row, value)| (Quantity::linear(row), value)));
        }
        Ok(whole.then(|| Hypothesis::new(equations)))
    }

    /// The question as a fit for the solvers of every other model, unless a moment vanishes at the
    /// estimate; and the way from that fit's coordinates to the margins.
    fn nested(&self, question: &Question) -> Result<Option<(Fit, Chart)>> {
        let control = self.fit.problem.control.clone();
        let options = Options { drop_moments: Vec::new(), control, ..self.fit.options() };
        let fit = match estimate(Arc::new(Nested(question.stack.clone())), &options) {
            Err(Error::Input(_)) => return Ok(None),
            found => found?,
        };
        let (own, Chart { origin, map, .. }) = (&fit.origin.chart, &question.chart);
        let chart = Chart {
            origin: origin + &map.dot(&own.origin),
            map: map.dot(&own.map),
            ..self.chart()
        };
        Ok(fit.point().is_some().then_some((fit, chart)))
    }

    /// The rise of the criterion under a hypothesis that joint Newton steps can reach.
    fn solved(&self, hypothesis: &Hypothesis, df: usize) -> Result<Test> {
        let (question, least) = (self.question(&hypothesis.quantities), self.fit.solution.value);
        let center = Vector::zeros(question.chart.map.ncols());
        let restriction = Restriction::default().with(hypothesis, &question.chart, &center)?;
        let (constraint, target) = restriction.constraint(center.len());
        let start = constraint.values(&center);
        let joint = Joint {
            problem: &question.problem,
            constraint: &constraint,
            direction: target - &start,
            start,
            steps: Cell::new(0),
            first: Cell::new(question.sums.clone()),
        };
        let errors =
            constraint.rows.iter().map(|row| norm(&row.gradient(&center))).collect::<Vector>();
        let stride = (2.0 + 0.03 * self.fit.nobs().sqrt()) / max_abs(&(&joint.direction / &errors));
        let (state, arrived) = joint.follow(
            joint.origin(&self.plain.base.lambda, least),
            stride.min(1.0),
            Goal::Distance,
        )?;
        let mut test = Test::bare(f64::NAN, Reference::chi_square(df));
        let mut scores = vec![0.0; self.fit.weights.rows];
        if arrived {
            let mass = joint.sums(&state, Order::Gradient, Some(&mut scores))?.mass;
            let a = joint.params(&state).slice_move(s![..self.plain.base.shape().params]);
            test = Test {
                params: Some(self.plain.averages(&a, &of_rows(&self.fit, scores.clone()))),
                probabilities: Probabilities::Stored(
                    Arc::new(scores.into()),
                    mass.recip(),
                    self.fit.weights.clone(),
                ),
                residual: state.residual,
                ..Test::bare((state.value - least).max(0.0), test.reference)
            };
        }
        let is_doubtful =
            !arrived || (test.statistic > FAR && self.fit.origin.recipe.rows() <= FEW_ROWS);
        if let Some((fit, chart)) =
            is_doubtful.then(|| self.nested(&question)).transpose()?.flatten()
            && let Some(origin) = fit.point()
        {
            let (constraint, goal) = Restriction::default()
                .with(hypothesis, &chart, &fit.position())?
                .constraint(fit.dimension());
            let found = search::search(&fit.problem, &constraint, origin, &goal, Effort::Adaptive)?;
            let statistic = found.status.report(found.value - least);
            if !arrived || statistic < test.statistic * (1.0 - 1e-6) {
                let params = found.a.as_ref().map(|a| chart.params(a));
                test = Test {
                    params,
                    residual: found.residual,
                    ..Test::bare(statistic, test.reference)
                };
            }
        }
        Ok(Test { iterations: joint.steps.get(), ..test })
    }

    fn plain_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
        hypothesis.check()?;
        let mean = &self.linear.mean;
        let held = Restriction::default().with(hypothesis, &mean.origin.chart, &mean.position());
        match self.on_coefficients(hypothesis)? {
            Some(stated) if stated.values.is_empty() => {
                Ok(Test::bare(f64::INFINITY, Reference::chi_square(hypothesis.values.len())))
            }
            Some(stated) => {
                let test = self.fit.plain_test(&stated)?;
                let params =
                    test.params.as_ref().zip(test.probabilities()?).map(|(beta, probabilities)| {
                        self.plain.averages(
                            &self.coordinates(beta),
                            &of_rows(&self.fit, probabilities.to_vec()),
                        )
                    });
                Ok(Test { params, multipliers: None, one_sided_moment: None, ..test })
            }
            None => {
                let held = held?;
                let df = held.rows.len() + held.impossible;
                if held.impossible > 0 || df == 0 {
                    return Ok(Test::bare(
                        if df == 0 { 0.0 } else { f64::INFINITY },
                        Reference::chi_square(df),
                    ));
                }
                let gap: Vec<f64> = held
                    .rows
                    .iter()
                    .zip(&held.target)
                    .map(|(row, target)| row.excess(&mean.position(), *target))
                    .collect();
                let test = self.solved(hypothesis, df)?;
                Ok(Test { statistic: test.statistic * mean.rescaling(&held, &gap)?, ..test })
            }
        }
    }

    /// To first order, the part of each quantity that the coefficients carry.
    fn through_coefficients(&self, set: &[Quantity]) -> Result<Vec<Quantity>> {
        let map = &self.plain.base.map;
        let space = RowSpace::new(map.view(), 1e-11);
        let linear = |quantity: &Quantity| {
            let gradient =
                quantity.gradient(&self.chart(), &Vector::zeros(self.estimates.len()))?;
            let (own, mut row) = (
                gradient.dot(&self.linear.gradients).dot(&space.inverse),
                Vector::zeros(map.nrows()),
            );
            space.independent.iter().zip(own).for_each(|(j, value)| row[*j] = value);
            Ok(Quantity::linear(row))
        };
        set.iter().map(linear).collect()
    }

    /// Whether a quantity rests on a group of rows that has no spread. An average over all rows
    /// moves a little with any group, so its row must be one that the margin sets or picks out.
    fn lacks_variance(&self, set: &[Quantity]) -> bool {
        let rests = |(j, shortcut): (usize, &Option<Shortcut>)| match shortcut {
            Some(Shortcut::Function { row, .. } | Shortcut::Null { row, .. }) => {
                self.fit.origin.chart.flats.carry(row) && set.iter().any(|each| each.involves(j))
            }
            None => false,
        };
        self.shortcuts.iter().enumerate().any(rests)
    }

    fn references(
        &self,
        sets: &[&[Quantity]],
        dfs: &[usize],
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        if calibration.adds_row() {
            return Err(self.refusal("the adjusted calibration"));
        }
        let mut found = if matches!(calibration, Calibration::SmallSample) {
            let linear = sets
                .iter()
                .map(|set| self.through_coefficients(set))
                .collect::<Result<Vec<_>>>()?;
            self.fit.references(
                &linear.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                dfs,
                calibration,
            )?
        } else {
            self.linear.mean.references(sets, dfs, calibration)?
        };
        for (reference, set) in found.iter_mut().zip(sets) {
            if self.lacks_variance(set) {
                *reference = Reference::lacking(reference.df, Lack::Variance);
            }
        }
        Ok(found)
    }

    /// How far along `direction`, which moves the quantities by one standard error, the statistic
    /// reaches `level`.
    fn reach(
        &self,
        of: &[Quantity],
        direction: &[f64],
        kind: IntervalKind,
        level: f64,
    ) -> Result<f64> {
        let level = level / self.linear.mean.rescaling(&self.linear.mean.joint(of)?, direction)?;
        match kind {
            IntervalKind::Lm | IntervalKind::J => return Err(self.refusal("an LM or J interval")),
            IntervalKind::Lr if level.is_finite() => {}
            _ => return Ok(level.sqrt()),
        }
        let (question, least) = (self.question(of), self.fit.solution.value);
        let held = |chart: &Chart, a: &Vector| {
            let rows =
                of.iter().map(|each| Ok(each.row(chart)?.0)).collect::<Result<Vec<Row>>>()?;
            Result::Ok(Restriction {
                target: rows.iter().map(|row| row.value(a)).collect(),
                rows,
                impossible: 0,
            })
        };
        let center = Vector::zeros(question.chart.map.ncols());
        let (constraint, start) = held(&question.chart, &center)?.constraint(center.len());
        let joint = Joint {
            problem: &question.problem,
            constraint: &constraint,
            start,
            direction: direction.to_vec().into(),
            steps: Cell::new(0),
            first: Cell::new(question.sums.clone()),
        };
        let origin = joint.origin(&self.plain.base.lambda, least);
        let (state, arrived) =
            joint.follow(origin, 1.0, |share| Goal::Level(least + level * share * share))?;
        if arrived || state.distance > UNBOUNDED {
            return Ok(if arrived { state.distance } else { f64::INFINITY });
        }
        let Some((fit, chart)) = self.nested(&question)? else { return Ok(f64::NAN) };
        let held = held(&chart, &fit.position())?;
        let level = level * fit.rescaling(&held, direction)?;
        Ok(fit.reaches(&[End { held: &held, direction: direction.to_vec(), level }], kind)?[0])
    }

    /// A quantity's gradient in coordinates whose plain covariance is the identity.
    fn root(&self, quantity: &Quantity) -> Result<Vector> {
        let mean = &self.linear.mean;
        Ok(quantity.row(&mean.origin.chart)?.0.gradient(&mean.position()))
    }
}

impl Verbs for Margins {
    fn refusal(&self, verb: &str) -> Error {
        input!(
            "{verb} is not available for margins; use it on the fit that they come from, or use test, conf_int or profile"
        )
    }

    fn with_control(&self, control: &Control) -> Result<Box<dyn Verbs>> {
        let mean = self.linear.mean.with_control(control)?;
        let linear = Linear { mean, ..(*self.linear).clone() };
        Ok(Box::new(Self {
            fit: self.fit.with_control(control)?,
            linear: Arc::new(linear),
            ..self.clone()
        }))
    }

    fn params(&self) -> Array1<f64> {
        self.estimates.clone()
    }

    fn outcome(&self) -> Result<Outcome> {
        self.fit.outcome()
    }

    fn nobs(&self) -> f64 {
        self.fit.nobs()
    }

    fn bandwidth(&self) -> Option<f64> {
        self.fit.bandwidth()
    }

    fn calibration(&self) -> Calibration {
        self.fit.calibration()
    }

    fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        Ok(quantity.row(&self.chart())?.0.value(&Vector::zeros(self.estimates.len())))
    }

    fn probabilities(&self, kind: ProbabilityKind) -> Result<Option<Array1<f64>>> {
        Verbs::probabilities(&self.fit, kind)
    }

    fn cov_params(&self, kind: CovarianceKind) -> Result<Covariance> {
        require!(
            kind == CovarianceKind::Plain || self.fit.problem.rank == self.fit.freedom(),
            "the margins of a model with surplus moments have the plain covariance only"
        );
        self.linear.mean.cov_params(CovarianceKind::Plain)
    }

    fn spec_test(&self) -> Result<SpecificationTest> {
        self.fit.spec_test()
    }

    fn doubts(&self, hypotheses: &[Hypothesis], alpha: f64) -> Result<Vec<Option<Reference>>> {
        let linear = |each: &Hypothesis| {
            Ok(Hypothesis {
                quantities: self.through_coefficients(&each.quantities)?,
                ..each.clone()
            })
        };
        self.fit.doubts(&hypotheses.iter().map(linear).collect::<Result<Vec<_>>>()?, alpha)
    }

    fn signed_draws(&self, quantity: &Quantity, draws: &Draws) -> Result<Vec<f64>> {
        self.linear.mean.signed_draws(quantity, draws)
    }

    fn tests(&self, hypotheses: &[Hypothesis], calibration: &Calibration) -> Result<Vec<Test>> {
        let tests = threads::map(&self.fit.problem.control, hypotheses.len(), |index| {
            self.plain_test(&hypotheses[index])
        })?;
        let sets: Vec<&[Quantity]> = hypotheses.iter().map(|each| &each.quantities[..]).collect();
        let dfs: Vec<usize> = tests.iter().map(|test| test.reference.df).collect();
        let references = self.references(&sets, &dfs, calibration)?;
        Ok(tests
            .into_iter()
            .zip(references)
            .map(|(test, reference)| Test { reference, ..test })
            .collect())
    }

    fn test_many(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        let held = |each: &Hypothesis| {
            let values = each.quantities.iter().map(|quantity| self.linear.mean.value_of(quantity));
            Ok(Hypothesis { values: values.collect::<Result<_>>()?, ..each.clone() })
        };
        let largest = self
            .linear
            .mean
            .test_many(&hypotheses.iter().map(held).collect::<Result<Vec<_>>>()?, calibration)?
            .largest;
        Ok(MultipleTest {
            tests: self.tests(hypotheses, &calibration.alone(self.calibration()))?,
            largest,
        })
    }

    fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        let sets: Vec<&[Quantity]> = of.chunks(1).collect();
        let levels = confidence.levels(of.len(), 1, || {
            self.references(&sets, &vec![1; of.len()], &confidence.calibration)
        })?;
        let ends = threads::map(&self.fit.problem.control, 2 * of.len(), |index| {
            let (quantity, level) = (&of[index / 2], levels[index / 2].0);
            let (estimate, step) =
                (self.value_of(quantity)?, norm(&self.root(quantity)?) * [-1.0, 1.0][index % 2]);
            if level.is_nan() || step == 0.0 {
                return Ok(estimate + level * 0.0);
            }
            Ok(estimate + step * self.reach(sets[index / 2], &[step], confidence.kind, level)?)
        })?;
        Ok(Interval::from_ends(&ends, levels))
    }

    fn conf_region(
        &self,
        of: &[Quantity; 2],
        points: usize,
        confidence: &Confidence,
    ) -> Result<Region> {
        check_points(points)?;
        let (critical_value, reference) = confidence
            .levels(1, 2, || self.references(&[of], &[2], &confidence.calibration))?
            .remove(0);
        let (first, second) = (self.root(&of[0])?, self.root(&of[1])?);
        let along = second.dot(&first) / norm(&first);
        let shape = [norm(&first), along, norm(&(&second - &(&first * (along / norm(&first)))))];
        let center = [self.value_of(&of[0])?, self.value_of(&of[1])?];
        let boundary = threads::map(&self.fit.problem.control, points, |index| {
            let direction = ellipse_point(index, points, shape);
            let distance = self.reach(of, &direction, confidence.kind, critical_value)?;
            Ok([0, 1].map(|j| {
                center[j] + if direction[j] == 0.0 { 0.0 } else { distance * direction[j] }
            }))
        })?;
        Ok(Region { boundary: boundary.into(), center, critical_value, reference })
    }

    fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        let stated = |index| Hypothesis::new(of.iter().cloned().zip(points.row(index).to_vec()));
        Ok(threads::map(&self.fit.problem.control, points.nrows(), |index| {
            Ok(self.plain_test(&stated(index))?.statistic)
        })?
        .into())
    }

    fn refit(&self, options: &Options) -> Result<Box<dyn Verbs>> {
        let margins: Vec<Margin> =
            self.plain.added.iter().map(|added| added.margin.clone()).collect();
        Ok(Box::new(self.fit.refit(options)?.margins(&margins)?))
    }
}
