//! Every value of a coefficient that a test accepts, however weak its instruments are.
//!
//! The values are scanned as `center + unit tan(angle)`, so that both infinities are included.

use std::{f64::consts::FRAC_PI_2, sync::Arc};

use ndarray::{ArrayView1, Axis};

use super::{Regression, scalar};
use crate::{
    Calibration, CovarianceKind, Error, Fit, Hypothesis, Options, Quantity, Reference,
    distribution::check_alpha,
    error::{Result, require},
    evaluate,
    fit::two_stage_root,
    linalg::{Matrix, Vector, norm},
    model::{Design, Part, Response, basis_of},
    rows::{Borrowed, Table, threads},
};

/// Points on the scale of the data, and on that of the estimate's standard error.
const WIDE: usize = 48;
const NEAR: usize = 24;
/// A model that has no limit of its own is taken at this many standard errors for infinity.
const DISTANT: f64 = 1e6;
/// A peak or a trough between points is searched if its root is this near the level's.
const CLOSE: f64 = 1.0;

/// The test that a confidence set inverts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SetKind {
    /// The criterion itself, minimised over the other coefficients, on as many degrees of freedom
    /// as that leaves moments. Its level holds however weak this coefficient's instruments are,
    /// provided that the others are well identified (Guggenberger and Smith, 2005).
    #[default]
    AndersonRubin,
    /// The rise of the criterion, as in [`Fit::conf_int`].
    Lr,
}

/// A linear model with one regressor moved to the response's side.
struct Moved<'a> {
    regression: &'a Regression,
    design: Design,
    response: Vector,
    moved: Vector,
    options: Options,
}

impl<'a> Moved<'a> {
    fn new(fit: &'a Fit, index: usize) -> Option<Self> {
        let regression = fit.regression().ok().filter(|own| own.response == Response::LINEAR)?;
        let design = regression.store.design().ok().filter(|_| fit.restriction.rows.is_empty())?;
        let x = design.regressors.view();
        let others: Vec<usize> = (0..x.ncols()).filter(|j| *j != index).collect();
        let mut response = ArrayView1::from(design.part(Part::Response).column(0)).to_owned();
        design.offset.iter().for_each(|offset| response -= &offset.view().column(0));
        let instruments =
            Some(design.instruments.clone().unwrap_or_else(|| design.regressors.clone()));
        let design = Design {
            instruments,
            ..Design::new(Table::from_matrix(x.select(Axis(1), &others).view()))
        };
        let mut options = Options { control: fit.problem.control.clone(), ..fit.options() };
        // The criterion is wanted as it is, before two-way clusters rescale it.
        if options.second_clusters.take().is_some() {
            options.clusters = fit.origin.scheme.groups().map(<[usize]>::to_vec);
        }
        Some(Self { regression, design, response, moved: x.column(index).to_owned(), options })
    }

    /// The center and unit on which the statistic of errors of constant variance is a sinusoid.
    fn scale(&self) -> Result<(f64, f64)> {
        let x = self.design.regressors.view();
        let [y, d] = [&self.response, &self.moved].map(Clone::clone);
        let mut both = ndarray::stack![Axis(1), y, d];
        if x.ncols() > 0 {
            let x = x.dot(&basis_of(&Borrowed(x), None, &self.options.control)?.forward);
            let x: Matrix = x.dot(&two_stage_root(x.t().dot(&x).view()));
            both -= &x.dot(&x.t().dot(&both));
        }
        let (y, d) = (both.column(0), &both.column(1) / norm(both.column(1)));
        let along = y.dot(&d);
        Ok((along / norm(both.column(1)), norm(&(&y - &(d * along))) / norm(both.column(1))))
    }

    /// The least criterion where the coefficient is `center + unit tan(angle)`.
    fn criterion(&self, (center, unit): (f64, f64), angle: f64) -> Result<f64> {
        let (sin, cos) = angle.sin_cos();
        let y = ((&self.response - &(&self.moved * center)) * cos - &self.moved * (unit * sin))
            .insert_axis(Axis(1));
        if self.design.regressors.shape().1 == 0 {
            let g = &self.design.part(Part::Instruments).view() * &y;
            return Ok(evaluate(g.view(), &Calibration::ChiSquare, &self.options)?.statistic);
        }
        let store = Arc::new(Design {
            response: Some(Arc::new(Table::from_matrix(y.view()))),
            ..self.design.clone()
        });
        let model =
            Regression { store, instrumented: true, start: None, ..self.regression.clone() };
        match model.fit(&self.options) {
            Err(Error::Input(_)) => Ok(f64::NAN),
            fit => Ok(fit?.solution.value),
        }
    }
}

impl Fit {
    /// All values of the parameter at `index` that a test at level `alpha` accepts, as sorted
    /// pieces whose ends may be infinite. None means that the model is rejected at every value.
    /// An end that was not found is NaN.
    pub fn conf_set(
        &self,
        index: usize,
        alpha: f64,
        kind: SetKind,
        calibration: &Calibration,
    ) -> Result<Vec<(f64, f64)>> {
        check_alpha(alpha)?;
        self.check_feasible()?;
        let of = [Quantity::param(index)];
        let (held, estimate) = (self.joint(&of)?, self.value_of(&of[0])?);
        let (df, least) = match kind {
            SetKind::AndersonRubin => (self.problem.rank - self.freedom() + 1, 0.0),
            SetKind::Lr => (1, self.solution.value),
        };
        require!(
            !calibration.adds_row() && (kind == SetKind::Lr || calibration.suits_any_statistic()),
            "this calibration does not describe the statistic of a confidence set; use the chi-square, F or small-sample one"
        );
        let reference: Reference = self.references(&[&of], &[df], calibration)?.remove(0);
        let level =
            (reference.critical_value(alpha)? / self.rescaling(&held, &[1.0])? + least).sqrt();
        let error = self.cov_params(CovarianceKind::Plain)?.standard_errors()[index];
        let moved = Moved::new(self, index);
        let scale @ (center, unit) =
            moved.as_ref().map_or(Ok((estimate, 4.0 * error)), Moved::scale)?;
        if !(level + center + unit).is_finite() {
            return Ok(vec![(f64::NAN, f64::NAN)]);
        }
        let restricted = |angle: f64| {
            let value = center + unit * angle.tan().clamp(-DISTANT, DISTANT);
            Result::Ok(self.restrict(&Hypothesis::param(index, value))?.solution.value)
        };
        let excess = |angle: f64| {
            let direct =
                moved.as_ref().map_or(Ok(f64::NAN), |moved| moved.criterion(scale, angle))?;
            Ok(if direct.is_nan() { restricted(angle)? } else { direct }.sqrt() - level)
        };
        let spread = |count: usize| {
            (0..=count).map(move |step| FRAC_PI_2 * (2.0 * step as f64 / count as f64 - 1.0))
        };
        let near = spread(NEAR)
            .skip(1)
            .take(NEAR - 1)
            .map(|angle| ((estimate - center + 3.0 * error * angle.tan()) / unit).atan());
        let mut angles: Vec<f64> =
            spread(WIDE).chain(near.filter(|angle| angle.is_finite())).collect();
        angles.sort_by(f64::total_cmp);
        angles.dedup_by(|next, last| *next - *last < 1e-14);
        let values = threads::map(&self.problem.control, angles.len(), |at| excess(angles[at]))?;
        let probes = with_extremes(angles.into_iter().zip(values).collect(), &excess)?;
        let (mut pieces, mut start) =
            (Vec::new(), (probes[0].1 <= 0.0).then_some(f64::NEG_INFINITY));
        for pair in probes.windows(2).filter(|pair| (pair[0].1 <= 0.0) != (pair[1].1 <= 0.0)) {
            let (inside, outside) =
                if start.is_some() { (pair[0], pair[1]) } else { (pair[1], pair[0]) };
            let end = center + unit * scalar::crossing(&excess, inside, outside, 1e-9)?.tan();
            match start.take() {
                Some(start) => pieces.push((start, end)),
                None => start = Some(end),
            }
        }
        pieces.extend(start.map(|start| (start, f64::INFINITY)));
        Ok(pieces)
    }
}

/// The probes, with the top of each peak below zero and the bottom of each trough above it.
fn with_extremes(
    mut probes: Vec<scalar::Probe>,
    excess: &impl Fn(f64) -> Result<f64>,
) -> Result<Vec<scalar::Probe>> {
    let mut found = Vec::new();
    for three in probes.windows(3) {
        let side = three[1].1.signum();
        let [before, middle, after] = [0, 1, 2].map(|at| side * three[at].1);
        if middle < CLOSE && middle <= before.min(after) {
            let (angle, least) =
                scalar::minimum(|angle| Ok(side * excess(angle)?), (three[0].0, three[2].0), 14)?;
            found.push((angle, side * least));
        }
    }
    probes.extend(found);
    probes.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(probes)
}
