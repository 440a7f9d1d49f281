//! ETEL, RETEL and the posterior through the public API.

use elrs::{
    Options, Status,
    bayes::{Penalty, etel, retel},
    ndarray::{Array2, array},
};

fn rows() -> Array2<f64> {
    Array2::from_shape_fn((30, 2), |(i, j)| ((i * (j + 2)) as f64).sin() + 0.2)
}

#[test]
fn etel_of_two_rows_has_a_closed_form() {
    // Only probabilities of 3/4 and 1/4 give these rows a mean of zero.
    let found = etel(array![[-1.0], [3.0]].view(), &Options::default()).unwrap();
    assert_eq!(found.status, Status::Converged);
    assert!((found.log_ratio - 0.75_f64.ln()).abs() < 1e-9);
}

#[test]
fn retel_gradient_matches_finite_differences() {
    let at = |g: &Array2<f64>| retel(g.view(), &Penalty::default(), &Options::default()).unwrap();
    for (index, slope) in at(&rows()).gradient().unwrap().indexed_iter() {
        let (mut up, mut down) = (rows(), rows());
        up[index] += 1e-5;
        down[index] -= 1e-5;
        assert!((slope - (at(&up).log_ratio - at(&down).log_ratio) / 2e-5).abs() < 1e-6);
    }
}

#[cfg(feature = "posterior")]
#[test]
fn a_narrow_prior_decides_the_posterior() {
    use elrs::{
        bayes::{Density, Likelihood, Marginal, Prior, Sampling, diagnose},
        ndarray::Axis,
    };
    let mut prior = Prior::default();
    prior.marginals = vec![Some(Marginal::new(Density::Normal, 0.3, 1e-4).unwrap())];
    let fit = elrs::mean(rows().view(), &Options::default()).unwrap();
    let found = fit.posterior(&prior, &Likelihood::default(), &Sampling::default()).unwrap();
    let first = diagnose(found.draws.index_axis(Axis(2), 0), 0.05).unwrap();
    assert!((first.mean - 0.3).abs() < 5.0 * first.mcse);
    assert!((first.sd / 1e-4 - 1.0).abs() < 0.1);
    assert!(first.r_hat < 1.02);
}
