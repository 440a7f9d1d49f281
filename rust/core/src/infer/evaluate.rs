//! The test that a given matrix of moments has mean zero.

use std::{cell::RefCell, sync::Arc};

use ndarray::{ArrayView2, Axis};

use super::{Probabilities, Test};
use crate::{
    Calibration, Control, Options, Reference, Status,
    calibrate::standardised,
    divergence::Criterion,
    error::{Result, input, require},
    linalg::all_finite,
    model::{basis_of, check_width, not_finite},
    observe::{RowMap, Weights, andrews, check_enough},
    rows::{Borrowed, Mixed, Source, Table},
    simulate::point_bootstrap,
    solve::{Inner, point},
};

thread_local! {
    /// Kept between calls, since simulations make millions of small ones.
    static WORKSPACE: RefCell<Inner> = RefCell::default();
}

/// Tests that the rows of `g` have mean zero. The array is read in place, in any layout.
///
/// ```
/// use elrs::{Calibration, Options, evaluate};
/// let g = ndarray::array![[-1.0], [-0.5], [0.2], [1.1], [2.0]];
/// let test = evaluate(g.view(), &Calibration::ChiSquare, &Options::default())?;
/// assert!(test.pvalue() > 0.05);
/// # Ok::<(), elrs::Error>(())
/// ```
pub fn evaluate(g: ArrayView2<f64>, calibration: &Calibration, options: &Options) -> Result<Test> {
    check_width(g.ncols())?;
    if !options.drop_moments.is_empty() {
        let kept = g.select(Axis(1), &options.kept_moments(g.ncols())?);
        return evaluate(
            kept.view(),
            calibration,
            &Options { drop_moments: Vec::new(), ..options.clone() },
        );
    }
    let weights = options.row_weights(g.nrows())?;
    require!(g.ncols() > 0, "g has no columns; it needs one for each moment");
    check_enough(&weights, g.ncols(), "moments")?;
    let criterion = options.method.criterion()?;
    let serial = (!criterion.is_parallel()).then(|| options.control.parallel_if(false));
    let control = serial.as_ref().unwrap_or(&options.control);
    let dependence = options.dependence(&weights, g.ncols(), |smooth| {
        if !all_finite(g) {
            return Err(not_finite("g", g));
        }
        let basis = basis_of(&Borrowed(g), None, control)?;
        andrews(
            smooth.kernel,
            Table::from_source(&Mixed::new(&Borrowed(g), basis.mix())).view(),
            &basis.backward,
            &[],
        )
    })?;
    let test = match dependence {
        None => Observations {
            g: &Borrowed(g),
            weights,
            inflation: 1.0,
            criterion: &criterion,
            control,
        }
        .test(calibration),
        Some(dependence) => {
            let mapped = dependence.map.table(&Table::from_matrix(g));
            let (weights, inflation) = (dependence.weights, dependence.inflation);
            Observations { g: &mapped, weights, inflation, criterion: &criterion, control }
                .test(calibration)
        }
    };
    let mut test = test?.ok_or_else(|| not_finite("g", g))?;
    if test.status == Status::Infeasible {
        test.one_sided_moment = one_sided(g);
    }
    Ok(test)
}

/// The first column that is not zero throughout and never changes sign.
pub(crate) fn one_sided(g: ArrayView2<f64>) -> Option<usize> {
    g.columns()
        .into_iter()
        .position(|column| column.iter().any(|x| *x > 0.0) != column.iter().any(|x| *x < 0.0))
}

/// Refuses to resample smoothed rows.
pub(crate) fn check_resampling(inflation: f64) -> Result<()> {
    require!(
        inflation == 1.0,
        "smoothed rows depend on their neighbours, so the bootstrap and the Bartlett factor do not apply; \
         use another calibration, or pass blocks of consecutive rows as clusters"
    );
    Ok(())
}

/// Rows of moments that can be treated as independent.
pub(crate) struct Observations<'a> {
    pub g: &'a dyn Source,
    pub weights: Weights,
    pub inflation: f64,
    pub criterion: &'a Criterion,
    pub control: &'a Control,
}

impl Observations<'_> {
    /// `None` if the moments are not finite.
    pub fn solve(&self, scores: Option<&mut [f64]>) -> Result<Option<point::Solved>> {
        let start =
            point::chosen_start(self.control, self.g.width(), || Ok(Table::from_source(self.g)))?;
        let rows = point::Rows {
            g: self.g,
            weights: self.weights.values.as_deref(),
            total: self.weights.total,
        };
        let mut inner = WORKSPACE.take();
        let solved = point::solve(
            rows,
            self.criterion,
            self.control,
            &mut inner,
            start.as_ref().map(|start| start.view()),
            scores,
        );
        WORKSPACE.set(inner);
        solved
    }

    /// Runs `then` on these rows with adjusted EL's extra one.
    pub fn adjusted<T>(&self, then: impl FnOnce(&Observations) -> Result<T>) -> Result<T> {
        let map =
            RowMap::adjustment(self.g.rows(), self.weights.values.as_deref(), self.weights.total);
        then(&Observations {
            g: &map.table(&Table::from_source(self.g)),
            weights: self.weights.with_extra_row(),
            ..*self
        })
    }

    pub fn reference(&self, df: usize, calibration: &Calibration) -> Result<Reference> {
        let draws = match calibration {
            Calibration::ChiSquare | Calibration::Adjusted => return Ok(Reference::chi_square(df)),
            Calibration::F => return Reference::f(df, self.weights.total / self.inflation, df),
            Calibration::Bartlett(draws) | Calibration::Bootstrap(draws) => draws,
        };
        check_resampling(self.inflation)?;
        let z = standardised(self.g, &self.weights, self.control)?;
        let bartlett = matches!(calibration, Calibration::Bartlett(_));
        let mut reference = if bartlett && self.criterion.is_likelihood() {
            Reference::bartlett(&z, &self.weights)
        } else {
            let drawn = Reference::drawn(
                df,
                point_bootstrap(&z, &self.weights, self.criterion, self.control, draws)?,
            );
            if bartlett { drawn.matching_mean() } else { drawn }
        };
        reference.df = df;
        Ok(reference)
    }

    fn test(&self, calibration: &Calibration) -> Result<Option<Test>> {
        if let Calibration::Adjusted = calibration {
            return self.adjusted(|adjusted| adjusted.test(&Calibration::ChiSquare));
        }
        let mut scores = vec![0.0; self.g.rows()];
        let Some(solved) = self.solve(Some(&mut scores))? else { return Ok(None) };
        let converged = solved.status == Status::Converged;
        let probabilities = if converged {
            if solved.mass.abs() <= 1e-12 * self.weights.total {
                return Err(input!(
                    "a combination of the moments is a constant other than zero, so no probabilities fit"
                ));
            }
            Probabilities::Stored(
                Arc::new(scores.into()),
                solved.mass.recip(),
                self.weights.clone(),
            )
        } else {
            Probabilities::Absent
        };
        Ok(Some(Test {
            statistic: solved.value / self.inflation,
            reference: self.reference(solved.rank, calibration)?,
            status: solved.status,
            iterations: solved.iterations,
            residual: solved.residual,
            params: None,
            multipliers: converged.then(|| solved.lambda.into()),
            one_sided_moment: None,
            probabilities,
        }))
    }
}
