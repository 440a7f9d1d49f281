//! A quantile's estimate, tests and intervals.

use std::{
    collections::hash_map::Entry,
    sync::{Arc, OnceLock},
};

use ndarray::{ArcArray1, Array1, ArrayView1, Axis};

use crate::{
    Calibration, Confidence, Control, Hypothesis, Interval, IntervalKind, Lack, Method, Options,
    Quantity, Reference, SpecificationTest, Status, Test,
    distribution::chi2_isf,
    error::{Result, input, require},
    evaluate,
    fit::Chart,
    infer::Probabilities,
    linalg::{Matrix, all_finite},
    model::not_finite,
    observe::{Scheme, Weights, check_enough, choose_bandwidth},
    rows::Borrowed,
    solve::Row,
};

/// The most rows, over all values, that are visited on the way to one end of an interval.
const MOST_WALKED: usize = 5_000_000;

/// A fitted quantile: a value `t` with `P(X < t) <= q <= P(X <= t)`.
#[derive(Clone, Debug)]
pub struct Quantile {
    pub(crate) x: ArcArray1<f64>,
    pub(crate) q: f64,
    /// The distinct values that have weight, ascending.
    support: Arc<[f64]>,
    estimate: f64,
    /// Whether `estimate` was imposed rather than estimated.
    pub(crate) restricted: bool,
    pub(crate) scheme: Scheme,
    options: Options,
    /// The solve at `estimate`, once it has been asked for.
    solution: Arc<OnceLock<Test>>,
}

/// Estimates the `q` quantile of `x`. Where a whole interval qualifies, the estimate is its middle,
/// or under a design its start.
pub fn quantile(x: ArrayView1<f64>, q: f64, options: &Options) -> Result<Quantile> {
    require!(q > 0.0 && q < 1.0, "q must lie strictly between 0 and 1, not {q}");
    let weights = options.row_weights(x.len())?;
    check_enough(&weights, 1, "parameters")?;
    if !all_finite(x) {
        return Err(not_finite("x", x.insert_axis(Axis(1))));
    }
    let sorted = accumulate(x, &weights);
    let estimate = match options.design {
        Some(_) => {
            sorted[sorted.partition_point(|own| own.1 < q * weights.total * (1.0 - 1e-12))].0
        }
        None => estimate(&sorted, q, weights.total, (f64::INFINITY, 0.0)),
    };
    let mut support: Vec<f64> = sorted.iter().map(|pair| pair.0).collect();
    support.dedup();
    let mut fit = Quantile {
        x: x.to_shared(),
        q,
        support: support.into(),
        estimate,
        restricted: false,
        scheme: Scheme::of_rows(weights.clone()),
        options: options.clone(),
        solution: Arc::default(),
    };
    fit.scheme = options.scheme(weights, 1, |smooth| {
        let g = fit.moment(estimate).insert_axis(Axis(1));
        choose_bandwidth(smooth, g.view(), &Matrix::eye(1), &[])
    })?;
    fit.options.smooth.iter_mut().for_each(|smooth| smooth.bandwidth = fit.scheme.bandwidth);
    Ok(fit)
}

/// The values that have weight, ascending, each with the weight up to and including it.
pub(crate) fn accumulate(x: ArrayView1<f64>, weights: &Weights) -> Vec<(f64, f64)> {
    let mut sorted: Vec<(f64, f64)> = x
        .iter()
        .enumerate()
        .map(|(row, x)| (*x, weights.weight(row)))
        .filter(|pair| pair.1 > 0.0)
        .collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    (1..sorted.len()).for_each(|i| sorted[i].1 += sorted[i - 1].1);
    sorted
}

/// The quantile after some weight has been taken from one value.
fn estimate(sorted: &[(f64, f64)], q: f64, total: f64, (value, removed): (f64, f64)) -> f64 {
    let first_past = |share: f64| {
        let short = |&(x, below): &(f64, f64)| {
            below - if x >= value { removed } else { 0.0 } <= share * (total - removed)
        };
        sorted[sorted.partition_point(short).min(sorted.len() - 1)].0
    };
    f64::midpoint(first_past(q * (1.0 - 1e-12)), first_past(q * (1.0 + 1e-12)))
}

impl Quantile {
    /// The same data, without any restriction, fitted under other options.
    pub fn refit(&self, options: &Options) -> Result<Self> {
        quantile(self.x.view(), self.q, options)
    }

    /// The number of observations: rows with their counts, clusters, or rows left by smoothing.
    pub fn nobs(&self) -> f64 {
        self.scheme.nobs()
    }

    /// The constant and slope of a linear function of the quantile.
    pub fn affine(&self, quantity: &Quantity) -> Result<(f64, f64)> {
        match quantity.row(&Chart::identity(1))?.0 {
            Row::Linear { at_center, slope } if slope[0] != 0.0 => Ok((at_center, slope[0])),
            _ => Err(input!(
                "a quantile's likelihood is a step function, so only linear functions of it can be searched; transform its interval instead"
            )),
        }
    }

    /// The one value of the quantile that a hypothesis states.
    pub fn stated(&self, hypothesis: &Hypothesis) -> Result<f64> {
        hypothesis.check()?;
        let solve = |(quantity, value): (&Quantity, &f64)| {
            self.affine(quantity).map(|(constant, slope)| (value - constant) / slope)
        };
        let equations = hypothesis.quantities.iter().zip(&hypothesis.values);
        let stated = equations.map(solve).collect::<Result<Vec<_>>>()?;
        require!(
            stated.iter().all(|value| *value == stated[0]),
            "the hypothesis is contradictory: it must give the quantile one value"
        );
        Ok(stated[0])
    }

    /// The fit with the quantile held at `value`, in place of any earlier restriction.
    pub fn at(&self, value: f64) -> Result<Self> {
        require!(value.is_finite(), "the values in a hypothesis must be finite");
        Ok(Self { estimate: value, restricted: true, solution: Arc::default(), ..self.clone() })
    }

    /// The fit under a hypothesis, which leaves nothing free.
    pub fn restrict(&self, hypothesis: &Hypothesis) -> Result<Self> {
        let value = self.stated(hypothesis)?;
        require!(
            !self.restricted || value == self.estimate,
            "the hypothesis is contradictory: this fit already holds the quantile at {}",
            self.estimate
        );
        self.at(value)
    }

    /// The test that the moment has mean zero at this fit's value. It carries the fit's status,
    /// multipliers and probabilities.
    pub fn solution(&self) -> Result<Test> {
        if let Some(test) = self.solution.get() {
            return Ok(test.clone());
        }
        let mut test = self.evaluate(self.estimate, &Calibration::ChiSquare)?;
        // Where the moment holds exactly, what the solve finds is rounding error.
        if test.statistic <= 1e-12 {
            test.multipliers.iter_mut().for_each(|multipliers| multipliers.fill(0.0));
        }
        Ok(self.solution.get_or_init(|| test).clone())
    }

    /// The LR, LM and J tests of a restriction; with none, they are 0 on no degrees of freedom.
    pub fn spec_test(&self) -> Result<SpecificationTest> {
        let reference = Reference::chi_square(self.restricted.into());
        if !self.restricted {
            return Ok(SpecificationTest { lr: 0.0, lm: 0.0, j: 0.0, reference });
        }
        // J is the Euclidean criterion, and both it and LM are the variance times a squared multiplier.
        let options = Options { method: Method::Eel, ..self.options.clone() };
        let (own, euclidean) = (
            self.solution()?,
            Self { options, solution: Arc::default(), ..self.clone() }.solution()?,
        );
        let j = euclidean.statistic;
        let lm = match (own.multipliers, euclidean.multipliers) {
            (Some(own), Some(other)) if other[0] != 0.0 => j * (own[0] / other[0]).powi(2),
            _ => own.statistic,
        };
        Ok(SpecificationTest { lr: own.statistic, lm, j, reference })
    }

    /// For each row, the statistic on all the data at the estimate made without it.
    pub fn influence(&self) -> Result<Array1<f64>> {
        require!(self.scheme.keeps_rows(), "a quantile's influence needs independent rows");
        if self.restricted {
            return Ok(Array1::zeros(self.x.len()));
        }
        let sorted = accumulate(self.x.view(), &self.scheme.rows);
        let mut known = std::collections::HashMap::new();
        let displacement = |(row, &x): (usize, &f64)| {
            let without = estimate(
                &sorted,
                self.q,
                self.scheme.rows.total,
                (x, self.scheme.rows.weight(row) / self.scheme.rows.count(row).max(1.0)),
            );
            Ok(match known.entry(without.to_bits()) {
                Entry::Occupied(entry) => *entry.get(),
                Entry::Vacant(entry) => {
                    *entry.insert(self.evaluate(without, &Calibration::ChiSquare)?.statistic)
                }
            })
        };
        self.x.iter().enumerate().map(displacement).collect()
    }

    /// The estimate.
    pub fn estimate(&self) -> f64 {
        self.estimate
    }

    /// The options in use, holding the bandwidth that was chosen.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The same fit, whose later solves use other settings.
    #[must_use]
    pub fn with_control(mut self, control: &Control) -> Self {
        self.options.control = control.clone();
        self
    }

    /// `[x < value] - q`, with the rows that tie with `value` counted in whatever part fits best.
    pub(super) fn moment(&self, value: f64) -> Array1<f64> {
        let mass = |counted: fn(&f64, &f64) -> bool| -> f64 {
            self.x
                .iter()
                .enumerate()
                .filter(|(_, x)| counted(x, &value))
                .map(|(row, _)| self.scheme.rows.weight(row))
                .sum()
        };
        let part = ((self.q * self.scheme.rows.total - mass(f64::lt))
            / mass(f64::eq).max(f64::MIN_POSITIVE))
        .clamp(0.0, 1.0);
        let tie = if (part - self.q).abs() < 1e-14 { 0.0 } else { part - self.q };
        self.x.view().mapv(|x| if x == value { tie } else { f64::from(x < value) - self.q })
    }

    /// The multiplier's standard error. With nothing imposed it is 0 whatever the data.
    pub(super) fn multiplier_error(&self) -> f64 {
        if !self.restricted {
            return 0.0;
        }
        let (g, weights) = (self.moment(self.estimate).insert_axis(Axis(1)), &self.scheme.weights);
        let g = self.scheme.table(&Borrowed(g.view())).map_or(g, |table| table.view().to_owned());
        let squares: f64 = g.iter().enumerate().map(|(row, g)| weights.weight(row) * g * g).sum();
        (self.scheme.inflation / squares).sqrt()
    }

    fn evaluate(&self, value: f64, calibration: &Calibration) -> Result<Test> {
        evaluate(self.moment(value).insert_axis(Axis(1)).view(), calibration, &self.options)
    }

    fn statistic(&self, value: f64, calibration: &Calibration) -> Result<Test> {
        self.evaluate(
            value,
            if calibration.adds_row() { calibration } else { &Calibration::ChiSquare },
        )
    }

    fn reference(&self, calibration: &Calibration) -> Result<Reference> {
        let calibration = if self.restricted { &Calibration::ChiSquare } else { calibration };
        if self.support.len() == 1 {
            return Ok(Reference::lacking(1, Lack::Variance));
        }
        let reference = self.evaluate(self.estimate, calibration)?.reference;
        Ok(if reference.df == 1 { reference } else { Reference::chi_square(1) })
    }

    /// The test that the quantile equals `value`.
    pub fn test(&self, value: f64, calibration: &Calibration) -> Result<Test> {
        require!(value.is_finite(), "the values in a hypothesis must be finite");
        if self.restricted {
            return self.test_held(value);
        }
        let test = self.statistic(value, calibration)?;
        Ok(Test {
            reference: self.reference(calibration)?,
            params: Some(ndarray::array![value]),
            ..test
        })
    }

    /// A restricted fit's own value costs nothing more, and any other is impossible.
    fn test_held(&self, value: f64) -> Result<Test> {
        let own = Test { params: Some(ndarray::array![value]), ..self.solution()? };
        require!(
            own.status != Status::Infeasible,
            "this fit is infeasible, so there is no minimum for a statistic to rise from"
        );
        Ok(if value == self.estimate {
            Test { statistic: own.status.report(0.0), reference: Reference::chi_square(0), ..own }
        } else {
            Test {
                statistic: f64::INFINITY,
                reference: Reference::chi_square(1),
                status: Status::Infeasible,
                multipliers: None,
                probabilities: Probabilities::Absent,
                ..own
            }
        })
    }

    /// The standard error implied by the width of the 95% interval, which needs no density estimate.
    pub fn standard_error(&self) -> Result<f64> {
        let interval = self.conf_int(&Confidence::default())?;
        Ok((interval.upper - interval.lower) / (2.0 * chi2_isf(0.05, 1).sqrt()))
    }

    /// The values that a test does not reject. The ends are observed values and belong to it.
    pub fn conf_int(&self, confidence: &Confidence) -> Result<Interval> {
        require!(
            matches!(confidence.kind, IntervalKind::Lr | IntervalKind::Wald),
            "a quantile has likelihood-ratio and Wald intervals only: its LM and J statistics are not defined at tied values"
        );
        let (critical_value, reference) = confidence
            .levels(1, 1, || Ok(vec![self.reference(&confidence.calibration)?]))?
            .remove(0);
        let end = |outward: &mut dyn Iterator<Item = &f64>, beyond: f64| -> Result<f64> {
            if self.restricted {
                return Ok(self.estimate);
            }
            if confidence.kind == IntervalKind::Wald {
                return Ok(self.estimate
                    + (critical_value.sqrt() * self.standard_error()?).copysign(beyond));
            }
            let candidates: Vec<f64> =
                std::iter::once(self.estimate).chain(outward.copied()).chain([beyond]).collect();
            let (mut accepted, mut rejected) = (0, candidates.len());
            while rejected - accepted > 1 {
                let middle = usize::midpoint(accepted, rejected);
                match self.statistic(candidates[middle], &confidence.calibration)?.statistic {
                    statistic if (statistic + critical_value).is_nan() => return Ok(f64::NAN),
                    statistic if statistic <= critical_value => accepted = middle,
                    _ => rejected = middle,
                }
            }
            if self.scheme.is_surveyed() {
                // The ends are observed values. The variance moves with the value, so the statistic
                // may fall again, and where that is affordable every value on the way is tried.
                accepted = accepted.min(candidates.len() - 2);
                for at in (1..accepted).take_while(|_| accepted * self.x.len() <= MOST_WALKED) {
                    if self.statistic(candidates[at], &confidence.calibration)?.statistic
                        > critical_value
                    {
                        return Ok(candidates[at - 1]);
                    }
                }
            }
            Ok(candidates[accepted])
        };
        let lower =
            end(&mut self.support.iter().rev().filter(|x| **x < self.estimate), f64::NEG_INFINITY)?;
        let upper = end(&mut self.support.iter().filter(|x| **x > self.estimate), f64::INFINITY)?;
        Ok(Interval { lower, upper, critical_value, reference })
    }

    /// The interval of each linear function of the quantile.
    pub fn conf_int_of(&self, of: &[Quantity], confidence: &Confidence) -> Result<Vec<Interval>> {
        let interval = self.conf_int(confidence)?;
        let mapped = |quantity| {
            let (constant, slope) = self.affine(quantity)?;
            let [a, b] = [interval.lower, interval.upper].map(|end| constant + slope * end);
            let (lower, upper) = if slope > 0.0 { (a, b) } else { (b, a) };
            Ok(Interval { lower, upper, ..interval.clone() })
        };
        of.iter().map(mapped).collect()
    }

    /// The value of a linear function of the quantile at the estimate.
    pub fn value_of(&self, quantity: &Quantity) -> Result<f64> {
        self.affine(quantity).map(|(constant, slope)| constant + slope * self.estimate)
    }
}
