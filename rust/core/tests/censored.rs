//! Censored samples through the public Rust interface.

use elrs::{
    Calibration, Confidence, Control, Draws, Error, Result, Status,
    censored::{Censoring::*, Fit, Kernel, Sample, one_sample, two_sample},
    ndarray::{Array1, array},
};
use proptest::{prelude::*, test_runner::RngSeed};

fn fit(kernel: Kernel) -> Result<Fit> {
    let status = [Event, Right, Left, Event, Event, Right];
    let x = Sample::new(array![1.0, 3.0, 4.0, 4.0, 7.0, 9.0].view(), Some(&status), None)?;
    let counts = array![1.0, 2.0, 1.0, 3.0];
    let y = Sample::new(array![2.0, 4.0, 5.0, 8.0].view(), None, Some(&counts))?;
    two_sample(x, y, &[kernel], &Control::default())
}

fn statistic(fit: &Fit, value: f64) -> Result<f64> {
    Ok(fit.test(&[(0, value)], &Calibration::ChiSquare)?.statistic)
}

#[test]
fn a_survival_probability_without_censoring_is_a_binomial_test() -> Result<()> {
    let x = Sample::new(array![1.0, 2.0, 3.0, 4.0].view(), None, None)?;
    let fit = one_sample(x, &[Kernel::survival(3.0)], &Control::default())?;
    let expected = 2.0 * (0.5_f64.ln() + 3.0 * 1.5_f64.ln());
    assert!((statistic(&fit, 0.5)? - expected).abs() < 1e-10);
    Ok(())
}

#[test]
fn fast_kernels_equal_their_functions() -> Result<()> {
    let pairs = [
        (Kernel::greater(), Kernel::function(|x, y| f64::from(x > y))),
        (Kernel::difference(), Kernel::function(|x, y| x - y)),
    ];
    for (fast, dense) in pairs {
        assert!((statistic(&fit(fast)?, 0.7)? - statistic(&fit(dense)?, 0.7)?).abs() < 1e-9);
    }
    Ok(())
}

#[test]
fn interval_ends_give_the_critical_value() -> Result<()> {
    let fit = fit(Kernel::mann_whitney())?;
    let interval = fit.conf_int(&[0], &Confidence::new(0.1))?.remove(0);
    for end in [interval.lower, interval.upper] {
        assert!((statistic(&fit, end)? - interval.critical_value).abs() < 1e-7);
    }
    Ok(())
}

#[test]
fn the_edge_is_infeasible_and_bad_input_is_an_error() -> Result<()> {
    let fit = fit(Kernel::mann_whitney())?;
    let test = fit.test(&[(0, 1.0)], &Calibration::Bootstrap(Draws::new(50, 1)))?;
    assert_eq!((test.status, test.reference.draws), (Status::Infeasible, 50));
    assert!(matches!(fit.test(&[(1, 0.5)], &Calibration::ChiSquare), Err(Error::Input(_))));
    assert!(Sample::new(array![1.0, 2.0].view(), Some(&[Right, Right]), None).is_err());
    Ok(())
}

/// The share of the range at which a hypothesis lies, and whether one kernel can reach it.
const PLACES: [(f64, bool); 5] =
    [(0.0, false), (1e-12, true), (0.4, true), (1.0 - 1e-12, true), (1.0, false)];

/// A kernel, and the same written out.
type Written = (Kernel, Box<dyn Fn(f64, f64) -> f64>);

fn written(choice: usize, scale: f64) -> Written {
    let distance = move |x: f64, y: f64| (x - y - scale).abs();
    match choice {
        0 => (Kernel::difference(), Box::new(|x, y| x - y)),
        1 => (Kernel::rmst(scale), Box::new(move |x, y| x.min(scale) - y.min(scale))),
        2 => (Kernel::survival(0.0), Box::new(|x, y| f64::from(x > 0.0) - f64::from(y > 0.0))),
        3 => (Kernel::separable(f64::abs, |y| 2.0 * y), Box::new(|x, y| x.abs() - 2.0 * y)),
        4 => (Kernel::mann_whitney(), Box::new(|x, y| f64::from(x > y) + f64::from(x == y) / 2.0)),
        5 => (Kernel::greater(), Box::new(|x, y| f64::from(x > y))),
        6 => (Kernel::greater_equal(), Box::new(|x, y| f64::from(x >= y))),
        _ => (Kernel::function(distance), Box::new(distance)),
    }
}

fn sample(rows: &[(i32, usize)], scale: f64) -> Result<Sample> {
    let times: Array1<f64> = rows.iter().map(|row| f64::from(row.0) * scale).collect();
    let status: Vec<_> = rows.iter().map(|row| [Event, Event, Right, Left][row.1]).collect();
    Sample::new(times.view(), Some(&status), None)
}

/// Tests from one end of the first kernel's range to the other, its interval, and a region.
fn exercise(fit: &Fit, g: &dyn Fn(f64, f64) -> f64) -> Result<()> {
    let (curves, alone) = (fit.curves(), array![0.0]);
    let (xs, ys) = (&curves[0].support, curves.get(1).map_or(&alone, |curve| &curve.support));
    let values: Vec<f64> = xs.iter().flat_map(|x| ys.iter().map(|y| g(*x, *y))).collect();
    let [low, high] = [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick));
    for (share, feasible) in PLACES {
        let value = low * (1.0 - share) + high * share;
        let test = fit.test(&[(0, value)], &Calibration::ChiSquare)?;
        assert_eq!(test.status, if feasible { Status::Converged } else { Status::Infeasible });
        let Some(mut jumps) = test.jumps else { continue };
        jumps.push(array![1.0]);
        let masses = jumps[0].iter().flat_map(|p| jumps[1].iter().map(move |q| p * q));
        let terms: Array1<f64> = masses.zip(&values).map(|(mass, g)| mass * (g - value)).collect();
        assert!(terms.sum().abs() <= 1e-8 * terms.abs().sum() && test.residual <= 3e-8);
        assert!(jumps.iter().all(|own| (own.sum() - 1.0).abs() < 1e-12));
    }
    let interval = fit.conf_int(&[0], &Confidence::default())?.remove(0);
    for end in [interval.lower, interval.upper] {
        assert!((statistic(fit, end)? - interval.critical_value).abs() < 1e-6);
    }
    let region = fit.conf_region([0, 1], 3, &Confidence::new(0.99))?;
    assert!(region.boundary.column(0).iter().all(|value| (low..=high).contains(value)));
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn awkward_samples_end_in_a_checked_answer_or_an_input_error(
        x in prop::collection::vec((-2..4, 0..4_usize), 0..9),
        y in prop::collection::vec((-2..4, 0..4_usize), 0..9),
        choice in 0..8_usize,
        scale in prop::sample::select(vec![1e-150, 1.0, 1e150]),
    ) {
        let ((kernel, g), control) = (written(choice, scale), Control::default());
        let kernels = [kernel, Kernel::separable(move |x| (x / scale).powi(3), |_| 0.0)];
        let fits = [
            sample(&x, scale).and_then(|x| one_sample(x, &kernels, &control)),
            sample(&x, scale).and_then(|x| two_sample(x, sample(&y, scale)?, &kernels, &control)),
        ];
        for fit in fits {
            prop_assert!(matches!(fit.and_then(|fit| exercise(&fit, &g)), Ok(()) | Err(Error::Input(_))));
        }
    }
}
