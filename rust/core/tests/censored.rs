//! Censored samples through the public Rust interface.

use elrs::{
    Calibration, Confidence, Control, Draws, Error, Result, Status,
    censored::{Censoring::*, Fit, Kernel, Sample, one_sample, two_sample},
    ndarray::array,
};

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
