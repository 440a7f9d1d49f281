//! Several hypotheses at once, with single-step control of the family-wise error rate.

use ndarray::{Array1, Axis};

use super::Test;
use crate::{
    Calibration, Draws, Fit, Hypothesis, Reference,
    distribution::{chi2_isf, chi2_sf},
    error::{Result, require},
    linalg::{Matrix, RowSpace},
    simulate::largest_chi_square,
    solve::Constraint,
};

/// Where the distribution of the largest statistic comes from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum FamilyCalibration {
    /// Draws from the multivariate chi-square under the sandwich covariance.
    MonteCarlo(Draws),
    /// Resampled observations, with every hypothesis moved to the original estimate.
    Bootstrap(Draws),
    /// As Monte Carlo, with each statistic first turned into the chi-square that has the same
    /// small-sample p-value.
    SmallSample(Draws),
}

/// A family of tests. For simultaneous intervals, pass each of
/// [`Self::critical_values`] to [`Fit::conf_int`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MultipleTest {
    /// Each test by itself, against its own distribution.
    pub tests: Vec<Test>,
    /// The distribution of the largest statistic, as a chi-square, when all hypotheses hold.
    pub largest: Reference,
}

impl MultipleTest {
    /// The p-values adjusted for the whole family.
    pub fn pvalues(&self) -> Array1<f64> {
        let as_chi_square = |test: &Test| match test.pvalue() {
            _ if test.reference.is_chi_square() => test.statistic,
            0.0 => f64::INFINITY,
            pvalue if pvalue.is_nan() => f64::NAN,
            pvalue => chi2_isf(pvalue, test.reference.df),
        };
        self.tests.iter().map(|test| self.largest.pvalue(as_chi_square(test))).collect()
    }

    /// For each statistic, the value above which its adjusted p-value is at most `alpha`.
    pub fn critical_values(&self, alpha: f64) -> Result<Array1<f64>> {
        let common = self.largest.critical_value(alpha)?;
        let own = |Test { reference, .. }: &Test| match chi2_sf(common, reference.df) {
            tail if tail > 0.0 && tail < 1.0 && !reference.is_chi_square() => {
                reference.critical_value(tail)
            }
            _ => Ok(common),
        };
        self.tests.iter().map(own).collect()
    }
}

impl FamilyCalibration {
    /// The calibration of each test by itself, for a fit whose own is `own`.
    pub(crate) fn alone(&self, own: Calibration) -> Calibration {
        match self {
            Self::MonteCarlo(_) => own,
            Self::Bootstrap(_) => Calibration::ChiSquare,
            Self::SmallSample(_) => Calibration::SmallSample,
        }
    }
}

/// Orthonormal columns that span the rows, each pointing the way of the row that brought it. The
/// draws of a seed then do not depend on the coordinates, nor so on the order of the data.
fn span(rows: &Matrix) -> Matrix {
    let RowSpace { mut span, independent, .. } = RowSpace::new(rows.view(), 1e-9);
    for (mut column, row) in span.columns_mut().into_iter().zip(independent) {
        column *= column.dot(&rows.row(row)).signum();
    }
    span
}

impl Fit {
    /// Tests every hypothesis, and simulates the largest of their statistics.
    pub fn test_many(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        require!(!hypotheses.is_empty(), "there are no hypotheses to test");
        self.check_feasible()?;
        require!(
            self.freedom() > 0,
            "every parameter of this fit is fixed, so there is nothing to test"
        );
        // A hypothesis with no estimable variance gets no p-value, and so is none of the family.
        let held = |Hypothesis { quantities, .. }: &Hypothesis| {
            let lacking = self.lacks_variance(quantities, 0)?;
            self.holding(if lacking { &[] } else { quantities })
        };
        let held = hypotheses.iter().map(held).collect::<Result<Vec<_>>>()?;
        let statistics = match calibration {
            FamilyCalibration::MonteCarlo(draws)
            | FamilyCalibration::Bootstrap(draws)
            | FamilyCalibration::SmallSample(draws)
                if self.point().is_none() =>
            {
                vec![f64::NAN; draws.count.min(1_000_000)]
            }
            FamilyCalibration::Bootstrap(draws) => {
                // One failed statistic fails the replicate, unless another is infinite anyway.
                let larger = |a: f64, b: f64| {
                    if (a + b).is_nan() && a.max(b) != f64::INFINITY { f64::NAN } else { a.max(b) }
                };
                self.replicates(&held, draws, |statistics| {
                    vec![statistics.into_iter().fold(0.0, larger)]
                })?
            }
            FamilyCalibration::MonteCarlo(draws) | FamilyCalibration::SmallSample(draws) => {
                let (root, a) = (self.reported_root()?, self.position());
                let fixed = self.restriction.rows.len();
                let spans: Vec<Matrix> = held
                    .iter()
                    .map(|held| span(&Constraint::jacobian(&held.rows[fixed..], &a).dot(&root)))
                    .collect();
                // Only the directions that some hypothesis looks at need to be drawn.
                let all = ndarray::concatenate(
                    Axis(1),
                    &spans.iter().map(|span| span.view()).collect::<Vec<_>>(),
                );
                let joint = span(&all.expect("the spans have equal heights").reversed_axes());
                let projections: Vec<Matrix> =
                    spans.iter().map(|span| joint.t().dot(span)).collect();
                largest_chi_square(&projections, &self.problem.control, draws)?
            }
        };
        let tests = self.calibrated_tests(hypotheses, &calibration.alone(self.calibration()))?;
        let df = tests.iter().map(|test| test.reference.df).max().unwrap_or(0);
        Ok(MultipleTest { tests, largest: Reference::drawn(df, statistics) })
    }
}
