//! Every released name keeps its path. This file only grows.

/// Fails to compile if a path is gone.
macro_rules! pinned {
    ($($owner:path { $($member:ident)* })*) => {$({
        #[allow(unused_imports)]
        use $owner as Owner;
        $(let _ = Owner::$member;)*
    })*};
}

#[test]
fn released_paths_resolve() {
    pinned! {
        elrs { config correlation evaluate glm iv lm mean moments quantile screen sd }
        elrs { conf_int_one_sided informative_rows quantreg test_one_sided }
        elrs::Absorbing { fit }
        elrs::Alternative { Less Greater }
        elrs::Comparison { new per statistic contrast names fit }
        elrs::Counterfactual { default with }
        elrs::Effect { Mean Slope Difference Ratio }
        elrs::Family { NegativeBinomial Tweedie }
        elrs::Fit { conf_set fixed_effects margins predict_intervals shape without }
        elrs::GroupContrast { Difference Ratio Each }
        elrs::GroupStatistic { Mean Sd Quantile }
        elrs::Margin { new within }
        elrs::Margins { at_coefficients regression }
        elrs::QuantileRegression { of }
        elrs::Regression { absorb exposure power quantile shape }
        elrs::SetKind { AndersonRubin Lr }
        elrs::Adjustment { BenjaminiHochberg Holm None apply }
        elrs::Calibration { ChiSquare F Bartlett Adjusted Bootstrap }
        elrs::ColumnStatus { Tested Constant Empty }
        elrs::Confidence { new default }
        elrs::Config {}
        elrs::Control { default validate }
        elrs::Covariance { matrix standard_errors }
        elrs::CovarianceKind { Plain Implied Robust }
        elrs::Divergence {}
        elrs::Draws { new }
        elrs::Equations { new instruments names fit residuals }
        elrs::Error { Input Interrupted Callback }
        elrs::EstimatingFunction {}
        elrs::Expr { param column apply }
        elrs::Family { Gaussian Binomial Poisson QuasiPoisson Gamma links }
        elrs::FamilyCalibration { MonteCarlo Bootstrap }
        elrs::Fit {
            params status iterations residual nobs bandwidth multipliers probabilities
            unnormalized_probabilities shifted_probabilities moments with_control options refit
            value_of test tests profile test_many conf_int conf_region influence restrict at
            spec_test cov_params cov_multipliers predict fitted_values residuals dispersion
            first_stage
        }
        elrs::Function { Abs Log Sqrt }
        elrs::Hypothesis { param point linear }
        elrs::Interval { status }
        elrs::IntervalKind { Lr Lm J Wald }
        elrs::Jacobian { Mean Rows }
        elrs::Link { Identity Log Inverse Sqrt Logit Probit Cloglog mean predictor }
        elrs::Method { El Et Eel Reel Hd Etel Ethd CressieRead Custom }
        elrs::Monitor {}
        elrs::MultipleTest { pvalues }
        elrs::MultiplierSolver {}
        elrs::Options { default }
        elrs::Quantile {
            refit nobs affine stated at restrict solution spec_test influence estimate options
            with_control test standard_error conf_int conf_int_of value_of
        }
        elrs::Quantity { param }
        elrs::Reference { chi_square pvalue critical_value }
        elrs::Region {}
        elrs::Regression { new family offset instruments start eta_start mu_start names fit }
        elrs::Result {}
        elrs::Screen {}
        elrs::Smooth { new default }
        elrs::SmoothKernel { Truncated Bartlett }
        elrs::SpecificationTest {}
        elrs::Status { Converged Infeasible NotConverged as_str }
        elrs::Test { pvalue probabilities log_likelihood }
        elrs::ndarray {}

        elrs::bayes { diagnose etel retel }
        elrs::bayes::Diagnostics {}
        elrs::bayes::Penalty { default }
        elrs::bayes::TiltedLikelihood { multipliers gradient }

        elrs::censored { one_sample two_sample }
        elrs::censored::Censoring { Event Left Right }
        elrs::censored::Curve {}
        elrs::censored::Fit {
            with_control params standard_errors log_likelihood status iterations residual samples
            closed_ends curves test conf_int conf_region
        }
        elrs::censored::Kernel {
            MOST_PAIRS mann_whitney greater greater_equal difference rmst survival matrix tabulated
            tabulated_parts check_size
        }
        elrs::censored::Sample { new }
        elrs::censored::Test { pvalue }
    }
    #[cfg(feature = "posterior")]
    pinned! {
        elrs::Fit { posterior }
        elrs::Quantile { posterior }
        elrs::bayes::Callback {}
        elrs::bayes::Density {}
        elrs::bayes::Likelihood { El Etel Retel VaryingRetel }
        elrs::bayes::Marginal { new within }
        elrs::bayes::Posterior {}
        elrs::bayes::Prior { default }
        elrs::bayes::Sampling { default }
    }
}

/// Methods with generic arguments have no path to name, so they are called.
#[test]
fn released_generic_methods_take_their_arguments() {
    use elrs::{Expr, Hypothesis, Quantity, censored::Kernel};
    let square = Quantity::from(Expr::param(0).pow(2.0));
    let hypothesis = Hypothesis::new([(Quantity::linear(vec![1.0]), 2.0), (square, 4.0)]);
    assert_eq!(hypothesis.values, [2.0, 4.0]);
    let _: [Kernel; 2] = [Kernel::function(|x, y| x - y), Kernel::separable(|x| x, |y| y)];
}
