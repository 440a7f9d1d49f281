//! The statistic of a hypothesis about margins, and how far it stays below a level.

use std::{cell::Cell, sync::Arc};

use ndarray::s;

use super::{
    fitted::{Margins, of_rows},
    joint::{Goal, Joint},
    margin::Shortcut,
    stack::{Added, Stack},
};
use crate::{
    Control, Error, Fit, Hypothesis, IntervalKind, Link, Options, Quantity, Reference, Test, Verbs,
    error::Result,
    fit::{Chart, Recipe, Restriction, Setup, estimate},
    infer::{End, Probabilities},
    linalg::{Matrix, Vector, max_abs, norm},
    model::Model,
    observe::Weights,
    rows::{Order, Sums},
    solve::{Effort, Problem, Row, search},
};

/// Beyond this statistic, on up to this many rows, other minima are looked for too.
const FAR: f64 = 25.0;
const FEW_ROWS: usize = 20_000;
/// A path that ends this many standard errors out, still below the level, has no end.
const UNBOUNDED: f64 = 1e3;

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

impl Margins {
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
            problem: self.fit.problem.with_sample(sample),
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

    pub(super) fn plain_test(&self, hypothesis: &Hypothesis) -> Result<Test> {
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

    /// How far along `direction`, which moves the quantities by one standard error, the statistic
    /// reaches `level`.
    pub(super) fn reach(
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
}
