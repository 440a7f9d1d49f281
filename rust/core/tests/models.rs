//! The crate through its public API alone.

use std::sync::Arc;

use elrs::{ndarray::*, *};
use proptest::{prelude::*, test_runner::RngSeed};

/// A response, regressors with an intercept, and one more instrument than regressors.
fn data() -> (Array1<f64>, Array2<f64>, Array2<f64>) {
    let noise = |i: usize, j: usize| ((i * i * (2 * j + 3) + j) as f64).sin();
    let z = Array2::from_shape_fn((120, 3), |(i, j)| if j == 0 { 1.0 } else { noise(i, j) });
    let x = Array2::from_shape_fn((120, 2), |(i, j)| {
        if j == 0 { 1.0 } else { z[[i, 1]] + z[[i, 2]] + noise(i, 4) }
    });
    (Array1::from_shape_fn(120, |i| 1.0 + 0.5 * x[[i, 1]] + noise(i, 5)), x, z)
}

struct Instrumented(Array1<f64>, Array2<f64>, Array2<f64>);

impl EstimatingFunction for Instrumented {
    fn shape(&self) -> (usize, usize) {
        self.2.dim()
    }

    fn evaluate(&self, params: &[f64], mut out: ArrayViewMut2<f64>) -> Result<()> {
        out.assign(&(&self.2 * &(&self.0 - &self.1.dot(&aview1(params))).insert_axis(Axis(1))));
        Ok(())
    }
}

#[test]
fn two_values_give_the_binomial_likelihood_ratio() -> Result<()> {
    let x = Array2::from_shape_fn((10, 1), |(i, _)| f64::from(i < 3));
    let test = mean(x.view(), &Options::default())?
        .test(&Hypothesis::point(&[0.5]), &Calibration::ChiSquare)?;
    let exact = 2.0 * (3.0 * 0.6_f64.ln() + 7.0 * 1.4_f64.ln());
    assert!((test.statistic - exact).abs() < 1e-12);
    assert!((test.probabilities()?.unwrap()[0] - 0.5 / 3.0).abs() < 1e-12);
    Ok(())
}

#[test]
fn three_statements_of_one_model_agree_under_every_method() -> Result<()> {
    let (y, x, z) = data();
    let residual = Expr::column(0) - Expr::param(0) - Expr::param(1) * Expr::column(1);
    let equations = Equations::new(&[residual], stack![Axis(1), y, x.column(1)].view(), &[0.0; 2])?
        .instruments(z.view())?;
    let function = Arc::new(Instrumented(y.clone(), x.clone(), z.clone()));
    for method in [
        Method::El,
        Method::Et,
        Method::Eel,
        Method::Reel,
        Method::Hd,
        Method::Etel,
        Method::Ethd,
        Method::CressieRead(-2.0),
    ] {
        let mut options = Options::default();
        options.method = method;
        let reference = iv(y.view(), x.view(), z.view(), &options)?;
        let upper = reference.conf_int(&[Quantity::param(1)], &Confidence::default())?[0].upper;
        for fit in
            [reference, equations.fit(&options)?, moments(function.clone(), &[0.0; 2], &options)?]
        {
            let test = fit.test(&Hypothesis::param(1, upper), &Calibration::ChiSquare)?;
            assert!((test.pvalue() - 0.05).abs() < 1e-8, "{:?}", options.method);
        }
    }
    Ok(())
}

#[test]
fn a_monitor_can_stop_the_work() -> Result<()> {
    struct Stop;
    impl Monitor for Stop {
        fn poll(&self) -> Result<()> {
            Err(Error::Interrupted)
        }
    }
    let (y, x, _) = data();
    let mut control = Control::default();
    control.monitor = Some(Arc::new(Stop));
    let fit = lm(y.view(), x.view(), &Options::default())?.with_control(&control)?;
    assert!(matches!(fit.influence(), Err(Error::Interrupted)));
    Ok(())
}

fn check_status(test: &Test) -> Result<()> {
    match test.status {
        Status::Converged => {
            assert!(test.statistic >= 0.0 && test.statistic.is_finite());
            assert!((test.probabilities()?.unwrap().sum() - 1.0).abs() < 1e-9);
        }
        Status::Infeasible => {
            assert_eq!(test.statistic, f64::INFINITY);
            match test.reference.lack() {
                // Constant data have no variance to judge a hypothesis by.
                Some(_) => assert!(test.pvalue().is_nan()),
                // Under the bootstrap, resamples that are infeasible too keep the p-value above 0.
                None => assert!(test.pvalue() == 0.0 || test.reference.draws > 0),
            }
        }
        _ => assert!(test.statistic.is_nan()),
    }
    Ok(())
}

fn check_interval(interval: &Interval) {
    if interval.reference.lack().is_some() {
        assert!(interval.lower.is_nan() && interval.upper.is_nan());
    } else {
        assert!(interval.status() == Status::NotConverged || interval.lower <= interval.upper);
    }
}

/// What each of a fit's methods came to. Those that answer keep to what their statuses promise.
fn exercise(fit: &Fit, value: f64) -> Vec<Result<()>> {
    let (hypothesis, of) = (Hypothesis::param(0, value), [0, 1].map(Quantity::param));
    let (confidence, draws) = (Confidence::default(), Draws::new(19, 0));
    let family = FamilyCalibration::MonteCarlo(draws.clone());
    vec![
        fit.test(&hypothesis, &Calibration::Bootstrap(draws)).and_then(|test| check_status(&test)),
        fit.test_many(std::slice::from_ref(&hypothesis), &family)
            .and_then(|family| check_status(&family.tests[0])),
        fit.conf_int(&of[..1], &confidence).map(|found| check_interval(&found[0])),
        fit.conf_region(&of, 3, &confidence).map(|found| assert_eq!(found.boundary.nrows(), 3)),
        fit.restrict(&hypothesis).and_then(|held| held.spec_test()).map(drop),
        fit.at(&fit.params().to_vec(), None).and_then(|again| again.moments()).map(drop),
        fit.influence().map(|found| assert!(!found.iter().any(|each| *each < 0.0))),
        fit.cov_params(CovarianceKind::Robust).map(drop),
        fit.cov_multipliers(CovarianceKind::Implied).map(drop),
        fit.residuals().and_then(|_| fit.first_stage()).map(drop),
    ]
}

fn exercise_quantile(fit: &Quantile, value: f64) -> Result<()> {
    check_status(&fit.test(value, &Calibration::ChiSquare)?)?;
    check_status(&fit.at(value)?.solution()?)?;
    check_interval(&fit.conf_int(&Confidence::default())?);
    fit.influence().map(drop)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn awkward_data_end_in_an_answer_a_status_or_an_input_error(
        rows in prop::collection::vec([-2..3, -2..3, -2..3], 0..9),
        scale in prop::sample::select(vec![1e-150, 1.0, 1e150]),
    ) {
        let table = Array2::from_shape_fn((rows.len(), 3), |(i, j)| f64::from(rows[i][j]) * scale);
        let (y, x, options) = (table.column(0), table.slice(s![.., 1..]), Options::default());
        let fits = [
            mean(x, &options),
            sd(y, None, &options),
            correlation(y, x.column(0), &options),
            lm(y, x, &options),
            glm(y.abs().view(), x, Family::Poisson, None, &options),
            iv(y, x.slice(s![.., ..1]), x, &options),
            Equations::new(&[Expr::column(0) - Expr::param(0) * Expr::column(1)], table.view(), &[1.0])
                .and_then(|equations| equations.instruments(x)?.fit(&options)),
            moments(Arc::new(Instrumented(y.to_owned(), x.to_owned(), x.to_owned())), &[0.0; 2], &options),
        ];
        let mut outcomes = vec![
            evaluate(x, &Calibration::F, &options).and_then(|test| check_status(&test)),
            screen(x, aview1(&[0.0, scale]), &Calibration::F, &Method::El, &Control::default()).map(drop),
            quantile(y, 0.4, &options).and_then(|fit| exercise_quantile(&fit, scale)),
        ];
        for fit in fits {
            outcomes.extend(fit.map_or_else(|error| vec![Err(error)], |fit| exercise(&fit, scale)));
        }
        for outcome in outcomes {
            prop_assert!(matches!(outcome, Ok(()) | Err(Error::Input(_))));
        }
    }
}
