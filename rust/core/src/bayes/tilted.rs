//! ETEL and RETEL for a given matrix of moments, in whatever scale and condition it comes.

use ndarray::{Array1, Array2, ArrayView2};

use super::{
    Penalty,
    centred::Centred,
    gradient::{RowGradient, products, totals},
    penalty::SINGULAR,
    regularised,
};
use crate::{
    Control, Method, Options, Status,
    error::{Result, require},
    linalg::{Cholesky, Matrix, all_finite, congruence},
    model::{Basis, check_width, not_finite},
    observe::Weights,
    rows::{Borrowed, Mixed, Order, Source, Table},
    solve::{Inner, point},
};

/// The ETEL or RETEL likelihood of a matrix of moments.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TiltedLikelihood {
    /// The log likelihood ratio: `-inf` if infeasible, and NaN if not converged.
    pub log_ratio: f64,
    /// How the solve ended. RETEL is never infeasible.
    pub status: Status,
    /// The Newton steps taken.
    pub iterations: usize,
    /// The size of the weighted moments in standard deviations.
    pub residual: f64,
    /// The probability of each row, weights included, if converged.
    pub probabilities: Option<Array1<f64>>,
    /// The probability `p_c` that the rows leave to the penalty, if converged; 0 for ETEL.
    pub penalty_probability: Option<f64>,
    gradient: Option<RowGradient>,
}

impl TiltedLikelihood {
    fn unsolved(status: Status, iterations: usize, residual: f64) -> Self {
        Self {
            log_ratio: -status.report(f64::NAN),
            status,
            iterations,
            residual,
            probabilities: None,
            penalty_probability: None,
            gradient: None,
        }
    }

    /// The multipliers, if converged: `p_i` is proportional to `exp(lambda' g_i)`.
    pub fn multipliers(&self) -> Option<&Array1<f64>> {
        self.gradient.as_ref().map(|gradient| &gradient.lambda)
    }

    /// The derivative of the log ratio in each entry of `g`, if converged. It follows the default
    /// `mu` and `sigma` as they move with `g`, and holds given ones fixed.
    pub fn gradient(&self) -> Option<Array2<f64>> {
        self.gradient.as_ref().map(RowGradient::matrix)
    }
}

fn weights_of(g: ArrayView2<f64>, options: &Options) -> Result<Weights> {
    check_width(g.ncols())?;
    require!(g.ncols() > 0, "g has no columns; it needs one for each moment");
    require!(
        options.clusters.is_none() && options.smooth.is_none() && options.drop_moments.is_empty(),
        "etel and retel take g as it is; sum its clusters, smooth it or drop its columns first"
    );
    options.row_weights(g.nrows())
}

/// The exponentially tilted empirical likelihood ratio (Schennach, 2005): `sum ln(n p_i)`, where
/// `p_i` is proportional to `exp(lambda' g_i)` and `lambda` minimises the sum of those terms.
/// Of the options, it uses the weights and the control.
pub fn etel(g: ArrayView2<f64>, options: &Options) -> Result<TiltedLikelihood> {
    let (weights, control) = (weights_of(g, options)?, &options.control);
    let table = Table::from_matrix(g);
    let rows = point::Rows { g: &table, weights: weights.values.as_deref(), total: weights.total };
    let (criterion, mut scores) = (Method::Etel.criterion()?, vec![0.0; g.nrows()]);
    let solved =
        point::solve(rows, &criterion, control, &mut Inner::default(), None, Some(&mut scores))?
            .ok_or_else(|| not_finite("g", g))?;
    let unsolved = TiltedLikelihood::unsolved(solved.status, solved.iterations, solved.residual);
    if solved.status != Status::Converged {
        return Ok(unsolved);
    }
    let scale = solved.mass.recip();
    scores.iter_mut().for_each(|score| *score *= scale);
    let (mix, factor) = curvature(&table, &scores, control)?.ok_or_else(|| not_finite("g", g))?;
    let mixed = Mixed::new(&table, mix.as_ref());
    let slope = totals(&mixed, rows.weights, Order::Gradient, control)?.moment;
    let eta = -factor.solve(&slope.into());
    let turns = products(&mixed, &[&eta]);
    let vectors = [solved.lambda.into(), mix.as_ref().map_or(eta.clone(), |mix| mix.dot(&eta))];
    Ok(TiltedLikelihood {
        log_ratio: 0.0 - 0.5 * solved.value,
        gradient: Some(RowGradient::new(vectors, &scores, turns.column(0), &weights, rows.total)),
        probabilities: Some(scores.into()),
        penalty_probability: Some(0.0),
        ..unsolved
    })
}

/// The factor of the sum of `p g g'`, after the mix of the columns that it needs, if any.
fn curvature(
    g: &dyn Source,
    probabilities: &[f64],
    control: &Control,
) -> Result<Option<(Option<Matrix>, Cholesky)>> {
    let gram = |mix: Option<&Matrix>| -> Result<Matrix> {
        let sums = totals(&Mixed::new(g, mix), Some(probabilities), Order::Hessian, control)?;
        Ok(sums.gram().to_owned())
    };
    let plain = gram(None)?;
    let factor = Cholesky::new(plain.view(), Cholesky::NOISE);
    if Basis::is_sound(plain.diag().iter().copied(), &factor) {
        return Ok(Some((None, factor)));
    }
    let Some(basis) = Basis::find(g.width(), gram)? else { return Ok(None) };
    let factor = Cholesky::new(gram(basis.mix())?.view(), Cholesky::NOISE);
    Ok(Some((basis.mix().cloned(), factor)))
}

/// The regularised ETEL ratio (Kim, MacEachern and Peruggia, 2023), which is finite everywhere.
///
/// `lambda` minimises `C = sum exp(lambda' g_i) + P`, where `P` is the [`Penalty`]. With
/// `p_i = exp(lambda' g_i) / C` and `p_c = P / C`, the reduced log ratio is
/// `sum ln((n + tau) p_i)`, and the full one adds `ln((n + tau) p_c / tau)`.
/// Of the options, it uses the weights and the control.
pub fn retel(g: ArrayView2<f64>, penalty: &Penalty, options: &Options) -> Result<TiltedLikelihood> {
    let (weights, control) = (weights_of(g, options)?, &options.control);
    penalty.validate(g.ncols(), weights.total)?;
    let source = Borrowed(g);
    let rows = Centred::new(&source, &weights, control)?;
    if !all_finite(&rows.mean) {
        return Err(not_finite("g", g));
    }
    // The coordinates must suit the rows and the penalty together, since either may be degenerate.
    let gram = |mix: Option<&Matrix>| {
        let own = match mix {
            Some(mix) => rows.mixed(mix, &weights, control)?.gram,
            None => rows.gram.clone(),
        };
        Ok(match (&penalty.sigma, mix) {
            (Some(sigma), Some(mix)) => own + congruence(sigma.view(), mix),
            (Some(sigma), None) => own + sigma,
            (None, _) => own,
        })
    };
    let basis = Basis::find(g.ncols(), gram)?.ok_or_else(|| not_finite("g", g))?;
    if !basis.dependent.is_empty() {
        require!(penalty.sigma.is_some(), "{SINGULAR}");
        return Ok(TiltedLikelihood::unsolved(Status::NotConverged, 0, f64::NAN));
    }
    let mut inner = Inner::starting_at(vec![0.0; g.ncols()]);
    let found = match basis.mix() {
        Some(mix) => {
            let (g, rows) = (Mixed::new(&source, Some(mix)), rows.mixed(mix, &weights, control)?);
            regularised::solve(
                (&g, &rows),
                &weights,
                &penalty.mixed(mix),
                control,
                0.0,
                &mut inner,
            )?
        }
        None => regularised::solve((&source, &rows), &weights, penalty, control, 0.0, &mut inner)?,
    };
    let Inner { iterations, residual, .. } = inner;
    Ok(match found {
        Ok(found) if found.log_ratio.is_finite() => TiltedLikelihood {
            log_ratio: found.log_ratio,
            status: Status::Converged,
            iterations,
            residual,
            probabilities: Some(found.probabilities.into()),
            penalty_probability: Some(found.share),
            gradient: Some(found.gradient.unmixed(basis.mix())),
        },
        _ => TiltedLikelihood::unsolved(Status::NotConverged, iterations, residual),
    })
}
