//! A comparison whose statistic is a sum over groups, behind the verbs of every fit.

use std::sync::Arc;

use ndarray::{Array1, ArrayView2, Axis};

use super::{
    Comparison, GroupContrast,
    groups::williams,
    sum::{Curves, Fraction},
};
use crate::{
    Calibration, Confidence, Control, Covariance, CovarianceKind, Draws, Error, FamilyCalibration,
    Hypothesis, Interval, IntervalKind, MultipleTest, Options, Outcome, Quantity, Reference,
    SpecificationTest, Status, Test, Verbs,
    calibrate::Statistics,
    distribution::chi2_isf,
    error::{Result, input, require},
    fit::Chart,
    linalg::{Matrix, RowSpace, Vector, norm},
    rows::threads,
    simulate::largest_chi_square,
    solve::Row,
};

#[derive(Clone)]
pub(super) struct Separate {
    comparison: Comparison,
    curves: Arc<Curves>,
    /// Each group's number of independent observations.
    sizes: Vector,
    /// For proportions, each group's failures and successes.
    counts: Option<Vec<[f64; 2]>>,
    control: Control,
}

/// Statistics, each with the groups that it involves.
struct Sets<'a> {
    fit: &'a Separate,
    groups: Vec<Vec<usize>>,
    dfs: Vec<usize>,
}

impl Statistics for Sets<'_> {
    fn dfs(&self) -> &[usize] {
        &self.dfs
    }

    /// The smallest group sets the degrees of freedom, which is the least that Welch's can be.
    fn f(&self) -> Result<Vec<Reference>> {
        let reference = |(groups, &df): (&Vec<usize>, &usize)| {
            let least = groups.iter().map(|j| self.fit.sizes[*j]).fold(f64::INFINITY, f64::min);
            Reference::hotelling(df, least.min(self.fit.nobs()) + df as f64 - 2.0)
        };
        Ok(self.groups.iter().zip(&self.dfs).map(reference).collect())
    }

    fn small_sample(&self) -> Result<Vec<Reference>> {
        let Some(counts) = &self.fit.counts else { return self.f() };
        let factor =
            |groups: &Vec<usize>| williams(&groups.iter().map(|j| counts[*j]).collect::<Vec<_>>());
        Ok(self
            .chi_square()
            .into_iter()
            .zip(&self.groups)
            .map(|(law, groups)| law.scaled(factor(groups)))
            .collect())
    }

    fn bootstrap(&self, _: &Draws) -> Result<Vec<Reference>> {
        Err(self.fit.refusal("resampling"))
    }
}

impl Separate {
    pub fn new(
        comparison: Comparison,
        curves: Curves,
        (sizes, counts): (Vector, Option<Vec<[f64; 2]>>),
        control: &Control,
    ) -> Self {
        Self { comparison, curves: Arc::new(curves), sizes, counts, control: control.clone() }
    }

    /// A quantity in terms of the groups' own values.
    fn fraction(&self, quantity: &Quantity) -> Result<Fraction> {
        let (count, contrast) = (self.comparison.count, self.comparison.contrast);
        let first = usize::from(contrast != GroupContrast::Each);
        let (mut weights, mut base) =
            (Vector::zeros(count), (contrast == GroupContrast::Ratio).then_some(0));
        let constant = match (quantity.row(&Chart::identity(count - first))?.0, quantity.as_ratio())
        {
            (Row::Linear { at_center, slope }, _) => {
                if contrast == GroupContrast::Difference {
                    weights[0] = -slope.sum();
                }
                weights.slice_mut(ndarray::s![first..]).assign(&slope);
                at_center
            }
            (_, Some([above, below]))
                if contrast != GroupContrast::Difference && above != below =>
            {
                (weights[above + first], base) = (1.0, Some(below + first));
                0.0
            }
            _ => return Err(self.refusal("a nonlinear function of the contrasts")),
        };
        Ok(Fraction { constant, weights, base })
    }

    fn equations(&self, hypothesis: &Hypothesis) -> Result<Vec<(Vector, f64)>> {
        hypothesis.check()?;
        let equation =
            |(quantity, value): (&Quantity, &f64)| Ok(self.fraction(quantity)?.equation(*value));
        hypothesis.quantities.iter().zip(&hypothesis.values).map(equation).collect()
    }

    fn references(
        &self,
        groups: Vec<Vec<usize>>,
        dfs: Vec<usize>,
        calibration: &Calibration,
    ) -> Result<Vec<Reference>> {
        if calibration.adds_row() {
            return Err(self.refusal("the adjusted calibration"));
        }
        calibration.references(&Sets { fit: self, groups, dfs })
    }

    /// Each group's standard error. Where the rows give none, it is the one that the width of its
    /// 95% interval implies.
    fn errors(&self) -> Result<Vector> {
        let (count, level) = (self.comparison.count, chi2_isf(0.05, 1));
        let error = |group: usize| match &*self.curves {
            Curves::Smooth(all) if all[group].standard_error() > 0.0 => {
                Ok(all[group].standard_error())
            }
            _ => {
                let weights = Vector::from_shape_fn(count, |j| f64::from(j == group));
                let own = Fraction { constant: 0.0, weights, base: None };
                let width =
                    self.curves.end(&own, 1.0, level)? - self.curves.end(&own, -1.0, level)?;
                Ok(width / (2.0 * level.sqrt()))
            }
        };
        (0..count).map(error).collect()
    }

    /// A quantity's gradient in the groups' values, each in its standard errors.
    fn root(&self, of: &Fraction, errors: &Vector) -> Vector {
        let estimates = self.curves.estimates();
        of.equation(of.value(&estimates)).0 * errors / of.base.map_or(1.0, |base| estimates[base])
    }
}

impl Verbs for Separate {
    fn refusal(&self, verb: &str) -> Error {
        let reason = match *self.curves {
            Curves::Steps(_) => "of quantiles, whose likelihood is a step function",
            Curves::Smooth(_) => {
                "in which a group has no spread or the reference is 0, where the likelihood has a corner"
            }
        };
        input!(
            "{verb} is not available for a comparison {reason}; use test, test_many, conf_int or profile on linear contrasts"
        )
    }

    fn with_control(&self, control: &Control) -> Result<Box<dyn Verbs>> {
        control.validate()?;
        Ok(Box::new(Self { control: control.clone(), ..self.clone() }))
    }

    fn params(&self) -> Array1<f64> {
        self.comparison.contrasts(&self.curves.estimates())
    }

    fn outcome(&self) -> Result<Outcome> {
        Ok(Outcome { status: Status::Converged, iterations: 0, residual: 0.0 })
    }

    fn nobs(&self) -> f64 {
        self.sizes.sum()
    }

    fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        Ok(self.fraction(quantity)?.value(&self.curves.estimates()))
    }

    fn cov_params(&self, _: CovarianceKind) -> Result<Covariance> {
        let (errors, count) = (self.errors()?, self.params().len());
        let mut root = Matrix::zeros((count, errors.len()));
        for (j, mut row) in root.rows_mut().into_iter().enumerate() {
            row.assign(&self.root(&self.fraction(&Quantity::param(j))?, &errors));
        }
        Ok(Covariance::from_root(root))
    }

    fn spec_test(&self) -> Result<SpecificationTest> {
        Ok(SpecificationTest { lr: 0.0, lm: 0.0, j: 0.0, reference: Reference::chi_square(0) })
    }

    /// A step function's chi-square test rejects too seldom, not too often.
    fn doubts(&self, hypotheses: &[Hypothesis], alpha: f64) -> Result<Vec<Option<Reference>>> {
        if matches!(*self.curves, Curves::Steps(_)) {
            return Ok(vec![None; hypotheses.len()]);
        }
        let doubt =
            |test: Test| Some(test.reference).filter(|found| !crate::infer::is_sound(found, alpha));
        Ok(self.tests(hypotheses, &Calibration::SmallSample)?.into_iter().map(doubt).collect())
    }

    fn tests(&self, hypotheses: &[Hypothesis], calibration: &Calibration) -> Result<Vec<Test>> {
        let stated =
            hypotheses.iter().map(|each| self.equations(each)).collect::<Result<Vec<_>>>()?;
        let found =
            threads::map(&self.control, stated.len(), |index| self.curves.minimum(&stated[index]))?;
        let involved = |equations: &Vec<(Vector, f64)>| {
            (0..self.comparison.count)
                .filter(|j| equations.iter().any(|(row, _)| row[*j] != 0.0))
                .collect()
        };
        let dfs = found.iter().map(|minimum| minimum.df).collect();
        let references =
            self.references(stated.iter().map(involved).collect(), dfs, calibration)?;
        let tests = found.into_iter().zip(references).map(|(minimum, reference)| {
            let params =
                minimum.statistic.is_finite().then(|| self.comparison.contrasts(&minimum.values));
            Test { params, ..Test::bare(minimum.statistic, reference) }
        });
        Ok(tests.collect())
    }

    fn test_many(
        &self,
        hypotheses: &[Hypothesis],
        calibration: &FamilyCalibration,
    ) -> Result<MultipleTest> {
        require!(!hypotheses.is_empty(), "there are no hypotheses to test");
        let (FamilyCalibration::MonteCarlo(draws) | FamilyCalibration::SmallSample(draws)) =
            calibration
        else {
            return Err(self.refusal("resampling"));
        };
        let tests = self.tests(hypotheses, &calibration.alone(Calibration::ChiSquare))?;
        // Ties can make a quantile's interval a point, and its group must still have a direction.
        let errors = self.errors()?;
        let least = 1e-6 * norm(&errors);
        let errors = errors.mapv(|error| if least.is_normal() { error.max(least) } else { 1.0 });
        let span = |hypothesis| {
            let rows: Vec<Vector> =
                self.equations(hypothesis)?.into_iter().map(|(row, _)| row * &errors).collect();
            let rows = Matrix::from_shape_fn((rows.len(), errors.len()), |(i, j)| rows[i][j]);
            Ok(RowSpace::new(rows.view(), 1e-9).span)
        };
        let spans = hypotheses.iter().map(span).collect::<Result<Vec<_>>>()?;
        let df = tests.iter().map(|test| test.reference.df).max().unwrap_or(0);
        Ok(MultipleTest {
            tests,
            largest: Reference::drawn(df, largest_chi_square(&spans, &self.control, draws)?),
        })
    }

    fn conf_int(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        let fractions = of.iter().map(|each| self.fraction(each)).collect::<Result<Vec<_>>>()?;
        let levels = confidence.levels(of.len(), 1, || {
            let involved =
                |of: &Fraction| (0..self.comparison.count).filter(|j| of.involves(*j)).collect();
            self.references(
                fractions.iter().map(involved).collect(),
                vec![1; of.len()],
                &confidence.calibration,
            )
        })?;
        let errors = match confidence.kind {
            IntervalKind::Lr => None,
            IntervalKind::Wald => Some(self.errors()?),
            IntervalKind::Lm | IntervalKind::J => return Err(self.refusal("an LM or J interval")),
        };
        let ends = threads::map(&self.control, 2 * of.len(), |index| {
            let (of, side, level) =
                (&fractions[index / 2], [-1.0, 1.0][index % 2], levels[index / 2].0);
            match &errors {
                _ if level.is_nan() => Ok(f64::NAN),
                None => self.curves.end(of, side, level),
                Some(errors) => Ok(of.value(&self.curves.estimates())
                    + side * level.sqrt() * norm(&self.root(of, errors))),
            }
        })?;
        Ok(Interval::from_ends(&ends, levels))
    }

    fn profile(&self, of: &[Quantity], points: ArrayView2<f64>) -> Result<Array1<f64>> {
        let stated = |values: ndarray::ArrayView1<f64>| {
            Hypothesis::new(of.iter().cloned().zip(values.to_vec()))
        };
        let hypotheses: Vec<Hypothesis> = points.axis_iter(Axis(0)).map(stated).collect();
        Ok(self
            .tests(&hypotheses, &Calibration::ChiSquare)?
            .iter()
            .map(|test| test.statistic)
            .collect())
    }

    fn refit(&self, _: &Options) -> Result<Box<dyn Verbs>> {
        Err(input!(
            "other options may change which groups have no spread; fit the comparison again"
        ))
    }
}
