//! Python bindings: they convert arrays, settings and errors, and compute nothing.

mod bayes;
mod callbacks;
mod censored;
mod datasets;
mod errors;
mod estimators;
mod fit;
#[cfg(target_os = "linux")]
mod memory;
mod results;
mod run;
mod sampling;
mod settings;
mod survival;

#[pyo3::pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::bayes::{
        posterior::{diagnose, posterior},
        tilted::{Tilted, tilted, tilted_plain},
    };
    #[pymodule_export]
    use crate::censored::{Censored, CensoredTest};
    #[pymodule_export]
    use crate::estimators::{
        applied::{
            absorbed, compare, exact_quantile, fixed_effects, informative_rows, log_exposure,
            margins, negative_binomial_shape, quantreg,
        },
        evaluate::{adjust, evaluate, evaluate_plain, screen},
        models::{
            correlation, expression_values, link_name, mean, mean_plain, moments, nonlinear,
            quantile, regression, sd,
        },
        remote::{Partition, probability_request, remote_mean, remote_regression},
        survey::{Reweighted, design_size},
    };
    #[pymodule_export]
    use crate::survival::{
        curves::Curves,
        models::{aft, aft_horizon, breslow, cox, martingale_residuals},
    };
    #[pymodule_export]
    use crate::{
        fit::Fit,
        results::{Reference, Test, chi_square, wald_table},
        run::{all_finite, config, defaults, validate},
    };

    #[pymodule_init]
    fn constants(module: &Bound<PyModule>) -> PyResult<()> {
        module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
        module.add("TABLES", crate::datasets::TABLES)?;
        module.add("FUNCTIONS", crate::settings::FUNCTIONS.map(|function| function.0))?;
        module.add("SCREEN_STATUSES", crate::estimators::evaluate::SCREEN_STATUSES)
    }
}
