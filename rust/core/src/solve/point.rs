//! The solve for a given matrix of moments, in whatever scale and condition it comes.

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::{Dual, Failure, Inner, Rules, tilted};
use crate::{
    Control, Status,
    divergence::{Criterion, Rho},
    error::{Result, require},
    linalg::{Matrix, all_finite},
    model::{Basis, find_basis},
    rows::{Mixed, Order, Pass, Scratch, Source, Span, Sums, Table, matrix_pass},
};

/// A user's solver is overruled if its answer misses this share of the statistic.
const OVERRULED: f64 = 0.05;

/// A matrix of moments with its weights.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub g: &'a dyn Source,
    pub weights: Option<&'a [f64]>,
    pub total: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Solved {
    pub status: Status,
    /// The criterion, if converged.
    pub value: f64,
    /// The multipliers if converged, and otherwise the last iterate.
    pub lambda: Vec<f64>,
    /// The number of moments that do not depend on others.
    pub rank: usize,
    /// The sum of the scores.
    pub mass: f64,
    pub iterations: usize,
    pub residual: f64,
}

struct MatrixDual<'a> {
    rows: Rows<'a>,
    mix: Option<&'a Matrix>,
    rho: &'a Rho,
    control: &'a Control,
    scores: Option<&'a mut [f64]>,
    /// The multipliers at which `scores` was last filled.
    scored: Vec<f64>,
}

impl<'a> MatrixDual<'a> {
    fn new(
        rows: Rows<'a>,
        criterion: &'a Criterion,
        control: &'a Control,
        scores: Option<&'a mut [f64]>,
    ) -> (Self, Rules<'static>) {
        let rho = &criterion.rho;
        let rules = Rules::new(rho, rows.total, control);
        (Self { rows, mix: None, rho, control, scores, scored: Vec::new() }, rules)
    }

    /// Makes sure that the scores are those of the solve's last iterate.
    fn score(&mut self, inner: &mut Inner) -> Result<()> {
        if self.scores.is_some() && self.scored != inner.lambda {
            self.sums(&inner.lambda, Order::Gradient, &mut inner.sums)?;
        }
        Ok(())
    }

    fn pass(&mut self, lambda: &[f64], rho: &Rho, order: Order, out: &mut Sums) -> Result<()> {
        let pass = Pass::new(lambda, rho, order, self.rows.weights, self.control);
        // Scores are written only by passes expected to be the last, unless they are few.
        let wanted = order == Order::Gradient || self.rows.g.rows() <= 1_000 || lambda.is_empty();
        let scores = self.scores.as_deref_mut().filter(|_| wanted);
        if scores.is_some() {
            lambda.clone_into(&mut self.scored);
        }
        match self.mix {
            None => matrix_pass(self.rows.g, None, &pass, out, scores),
            Some(_) => matrix_pass(&Mixed::new(self.rows.g, self.mix), None, &pass, out, scores),
        }
    }

    fn original(&self, lambda: Vec<f64>) -> Vec<f64> {
        match self.mix {
            Some(mix) => mix.dot(&ArrayView1::from(&lambda)).to_vec(),
            None => lambda,
        }
    }
}

impl Dual for MatrixDual<'_> {
    fn sums(&mut self, lambda: &[f64], order: Order, out: &mut Sums) -> Result<()> {
        self.pass(lambda, self.rho, order, out)
    }

    fn guarded(&mut self, margin: f64, lambda: &[f64], out: &mut Sums) -> Result<bool> {
        let pass = Pass::new(lambda, self.rho, Order::Hessian, self.rows.weights, self.control);
        let pass = Pass { margin: Some(margin), ..pass };
        matrix_pass(&Mixed::new(self.rows.g, self.mix), None, &pass, out, None).map(|()| true)
    }

    /// Each row may cross the direction by no more than the rounding of its own product. Parts of
    /// the direction that have all but died out are tried as exact zeros too.
    fn confirms(&self, direction: &[f64]) -> bool {
        let direction = self.original(direction.to_vec());
        let mut sizes = vec![0.0_f64; direction.len()];
        self.each_row(|j, g| sizes[j] = sizes[j].max((g * direction[j]).abs()), || ());
        let largest = crate::linalg::max_abs(&sizes);
        [0.0, 1e-7].into_iter().any(|negligible| {
            let row = std::cell::Cell::new((0.0, 0.0));
            let mut separates = true;
            let add = |j: usize, g: f64| {
                let term = if sizes[j] > negligible * largest { g * direction[j] } else { 0.0 };
                row.set((row.get().0 + term, row.get().1 + term.abs()));
            };
            self.each_row(add, || {
                let (v, size) = row.replace((0.0, 0.0));
                separates &= v <= 1e-11 * size;
            });
            separates
        })
    }
}

impl MatrixDual<'_> {
    /// Visits the entries of each row that has weight, and then calls `end`.
    fn each_row(&self, mut entry: impl FnMut(usize, f64), mut end: impl FnMut()) {
        let mut scratch = Scratch::columns(self.rows.g.scratch());
        for span in Span::cover(0..self.rows.g.rows()) {
            let block = self.rows.g.block(span, &mut scratch);
            for i in (0..span.len)
                .filter(|i| self.rows.weights.is_none_or(|weights| weights[span.start + i] > 0.0))
            {
                (0..block.count).for_each(|j| entry(j, block.column(j)[i]));
                end();
            }
        }
    }
}

/// The start that the user's settings give for a solve on the moments `g()`, if they give one.
pub(crate) fn chosen_start(
    control: &Control,
    moments: usize,
    g: impl FnOnce() -> Result<Table>,
) -> Result<Option<Array1<f64>>> {
    let start = control.multiplier_start.clone();
    let length = start.as_ref().map_or(moments, Array1::len);
    require!(length == moments, "multiplier_start has {length} values for {moments} moments");
    let Some(solver) = &control.multiplier_solver else { return Ok(start) };
    let from = start.clone().unwrap_or_else(|| Array1::zeros(moments));
    let (lambda, objective) = solver.solve(g()?.view(), from.view())?;
    require!(
        lambda.len() == moments,
        "multiplier_solver returned {} multipliers for {moments} moments",
        lambda.len()
    );
    Ok(if objective.is_finite() && all_finite(&lambda) { Some(lambda) } else { start })
}

/// Tells a user's solver if the maximum was far from its answer. `gram` is the sum of `g g'`.
pub(crate) fn report_overruled(
    control: &Control,
    given: &[f64],
    found: &[f64],
    gram: ArrayView2<f64>,
) -> Result<()> {
    let square = |lambda: Array1<f64>| lambda.dot(&gram.dot(&lambda));
    let (given, found) = (Array1::from(given.to_vec()), Array1::from(found.to_vec()));
    let far = square(&found - &given) > OVERRULED * (OVERRULED + square(found));
    control.multiplier_solver.iter().filter(|_| far).try_for_each(|solver| solver.overruled())
}

/// Solves for the multipliers, and leaves each row's unnormalised probability in `scores`.
/// `None` means that the moments are not finite.
pub(crate) fn solve(
    rows: Rows,
    criterion: &Criterion,
    control: &Control,
    inner: &mut Inner,
    start: Option<ArrayView1<f64>>,
    scores: Option<&mut [f64]>,
) -> Result<Option<Solved>> {
    let width = rows.g.width();
    let (mut dual, rules) = MatrixDual::new(rows, criterion, control, scores);
    let rules = Rules { last: Order::Gradient, ..rules };
    inner.lambda.clear();
    inner.lambda.resize(width, 0.0);
    let began = inner.begin(&mut dual, &rules)?.is_ok();
    let diagonal = inner.sums.gram.iter().step_by(width + 1).copied();
    if began && Basis::is_sound(diagonal, &inner.factor) {
        let outcome = match start {
            None => inner.iterate(&mut dual, &rules)?,
            Some(start) => {
                let gram = inner.sums.gram().to_owned();
                inner.lambda = start.to_vec();
                let outcome = inner.solve(&mut dual, &Rules { rank: Some(width), ..rules })?;
                if outcome.is_ok() {
                    report_overruled(control, &start.to_vec(), &inner.solution(), gram.view())?;
                }
                outcome
            }
        };
        if outcome != Err(Failure::Stalled) {
            return finish(&mut dual, inner, outcome, criterion).map(Some);
        }
    }
    // Whiten the moments: first as they are, then, each time that rounding stops the solve, under
    // the weights reached. Near the hull's edge those differ by many orders of magnitude.
    let mut basis = Basis::identity(width);
    let (mut lambda, mut iterations) = (Array1::zeros(width), 0);
    let mut weights = rows.weights.map(<[f64]>::to_vec);
    for round in 0.. {
        let current = Mixed::new(rows.g, basis.mix());
        let Some(next) = find_basis(&current, weights.as_deref(), control)? else {
            return Ok(None);
        };
        let rank = (round > 0).then_some(current.width());
        inner.lambda = next.backward.dot(&lambda).to_vec();
        basis = basis.then(&next);
        let mut dual = MatrixDual {
            mix: basis.mix(),
            scores: dual.scores.as_deref_mut(),
            scored: Vec::new(),
            ..dual
        };
        let outcome = inner.solve(&mut dual, &Rules { rank, ..rules })?;
        inner.iterations += iterations;
        if outcome != Err(Failure::Stalled)
            || round == 8
            || rank.is_some_and(|rank| rank > inner.lambda.len())
        {
            return finish(&mut dual, inner, outcome, criterion).map(Some);
        }
        (lambda, iterations) = (inner.lambda.clone().into(), inner.iterations);
        let mut scores = vec![0.0; rows.g.rows()];
        MatrixDual { scores: Some(&mut scores), scored: Vec::new(), ..dual }.sums(
            &inner.lambda,
            Order::Gradient,
            &mut inner.sums,
        )?;
        // The curvature is the score squared for EL, and for a rho with no pole about the score.
        let power = if rules.limit.is_finite() { 2 } else { 1 };
        weights = Some(scores.iter().map(|score| score.abs().powi(power)).collect());
    }
    Ok(None)
}

/// The solve for well-conditioned moments, from the multipliers in `inner` and only as far as a
/// decrement of `enough`. It gives each row's unnormalised probability.
#[cfg(feature = "posterior")]
pub(crate) fn solve_warm(
    rows: Rows,
    criterion: &Criterion,
    control: &Control,
    enough: f64,
    inner: &mut Inner,
) -> super::Attempt<Vec<f64>> {
    let mut scores = vec![0.0; rows.g.rows()];
    let (mut dual, rules) = MatrixDual::new(rows, criterion, control, Some(&mut scores));
    let rules = Rules { enough, rank: Some(rows.g.width()), ..rules };
    let mut outcome = inner.solve(&mut dual, &rules)?;
    if matches!(outcome, Err(Failure::Stalled | Failure::Exhausted)) {
        inner.lambda.fill(0.0);
        outcome = inner.solve(&mut dual, &rules)?;
    }
    if outcome.is_ok() {
        dual.score(inner)?;
    }
    Ok(outcome.map(|()| scores))
}

fn finish(
    dual: &mut MatrixDual,
    inner: &mut Inner,
    outcome: std::result::Result<(), Failure>,
    criterion: &Criterion,
) -> Result<Solved> {
    let mut value = 2.0 * inner.value();
    if outcome.is_ok() {
        dual.score(inner)?;
        if let Some(tilt) = criterion.tilt {
            let mut other = Sums::default();
            let pass = &mut MatrixDual { scores: None, scored: Vec::new(), ..*dual };
            pass.pass(&inner.solution(), &tilt.companion(), Order::Gradient, &mut other)?;
            value = tilted::Score::new(tilt, dual.rows.total, inner.value(), other.value).value;
        }
    }
    let status = outcome.map_or_else(Failure::status, |()| Status::Converged);
    Ok(Solved {
        status,
        value: status.report(value),
        rank: inner.lambda.len(),
        lambda: dual.original(if outcome.is_ok() {
            inner.solution()
        } else {
            inner.lambda.clone()
        }),
        mass: inner.sums.mass,
        iterations: inner.iterations,
        residual: inner.residual,
    })
}
