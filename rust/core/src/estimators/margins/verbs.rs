//! Margins behind the verbs of every fit.

use std::sync::Arc;

use ndarray::{Array1, ArrayView2};

use super::{Margin, fitted::Margins, linear::Linear, margin::Shortcut};
use crate::{
    Calibration, Confidence, Control, Covariance, CovarianceKind, Draws, Error, FamilyCalibration,
    Hypothesis, Interval, Lack, MultipleTest, Options, Outcome, ProbabilityKind, Quantity,
    Reference, Region, SpecificationTest, Test, Verbs,
    error::{Result, input, require},
    infer::{check_points, ellipse_point},
    linalg::{RowSpace, Vector, norm},
    rows::threads,
};

impl Margins {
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
