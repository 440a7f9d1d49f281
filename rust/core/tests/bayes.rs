//! ETEL, RETEL and the posterior through the public API.

use elrs::{
    Error, Options, Status,
    bayes::{Penalty, TiltedLikelihood, etel, retel},
    ndarray::{Array1, Array2, array},
};
use proptest::{prelude::*, test_runner::RngSeed};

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

#[cfg(feature = "posterior")]
#[test]
fn a_standard_deviation_stays_positive_whatever_the_prior() {
    use elrs::bayes::{Density, Likelihood, Marginal, Prior, Sampling};
    let (mut prior, mut sampling) = (Prior::default(), Sampling::default());
    prior.marginals = vec![Some(Marginal::new(Density::Normal, -1.0, 0.01).unwrap())];
    (sampling.draws, sampling.tune, sampling.chains) = (20, 20, 1);
    let fit = elrs::sd(rows().column(0), Some(0.0), &Options::default()).unwrap();
    let found = fit.posterior(&prior, &Likelihood::default(), &sampling).unwrap();
    assert_eq!(found.limits, [(0.0, f64::INFINITY)]);
    assert!(found.draws.iter().all(|sd| *sd > 0.0));
}

/// A converged tilt has mass one and, with the pseudo-data at `pseudo_mean`, mean zero.
fn check(
    found: &TiltedLikelihood,
    g: &Array2<f64>,
    pseudo_mean: impl Fn(&Array1<f64>) -> Array1<f64>,
) {
    match found.status {
        Status::Converged => {
            let (p, share) = (found.probabilities.as_ref(), found.penalty_probability.unwrap());
            let mean = p.unwrap().dot(g) + pseudo_mean(found.multipliers().unwrap()) * share;
            assert!((p.unwrap().sum() + share - 1.0).abs() < 1e-12 && found.residual <= 3e-8);
            assert!(mean.iter().all(|mean| mean.abs() < 1e-7) && found.log_ratio.is_finite());
        }
        Status::Infeasible => assert_eq!(found.log_ratio, f64::NEG_INFINITY),
        _ => assert!(found.log_ratio.is_nan() && found.gradient().is_none()),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn awkward_rows_end_in_a_checked_answer_a_status_or_an_input_error(
        rows in prop::collection::vec([-1..4, -2..3], 0..9),
        scale in prop::sample::select(vec![1e-150, 1.0, 1e150]),
        width in prop::sample::select(vec![1e-10, 1e-3, 1.0, 1e4]),
    ) {
        let g = Array2::from_shape_fn((rows.len(), 2), |(i, j)| f64::from(rows[i][j]));
        let (scaled, options, mut penalty) = (&g * scale, Options::default(), Penalty::default());
        let mu = array![2.0, -1.0];
        penalty.mu = Some(&mu * scale);
        penalty.sigma = Some(Array2::eye(2) * (width * scale) * scale);
        match (etel(scaled.view(), &options), retel(scaled.view(), &penalty, &options)) {
            (Ok(plain), Ok(regularised)) => {
                check(&plain, &g, |lambda| lambda * 0.0);
                check(&regularised, &g, |lambda| lambda * scale * width + &mu);
                prop_assert_ne!(regularised.status, Status::Infeasible);
            }
            (_, refused) => prop_assert!(rows.len() < 2 && matches!(refused, Err(Error::Input(_)))),
        }
    }
}

#[cfg(feature = "posterior")]
proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn draws_of_a_mean_stay_where_its_likelihood_is_positive(
        x in prop::collection::vec(-2..3, 0..7),
        scale in prop::sample::select(vec![1e-150, 1.0, 1e150]),
        choice in 0..3_usize,
    ) {
        use elrs::bayes::{Likelihood, Prior, Sampling};
        let likelihood = &[Likelihood::El, Likelihood::Etel, Likelihood::default()][choice];
        let mut sampling = Sampling::default();
        (sampling.draws, sampling.tune, sampling.chains) = (5, 5, 1);
        let table = Array2::from_shape_fn((x.len(), 1), |(i, _)| f64::from(x[i]) * scale);
        let fit = elrs::mean(table.view(), &Options::default());
        match fit.and_then(|fit| fit.posterior(&Prior::default(), likelihood, &sampling)) {
            Ok(found) => {
                for draw in found.draws {
                    let inside = table.iter().any(|x| *x < draw) && table.iter().any(|x| *x > draw);
                    prop_assert!(draw.is_finite() && (inside || choice == 2));
                }
            }
            Err(error) => {
                prop_assert!(matches!(error, Error::Input(_)) && x.iter().all(|each| *each == x[0]));
            }
        }
    }
}
