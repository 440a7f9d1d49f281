//! Settings of the solvers.

use std::{fmt, sync::Arc};

use ndarray::{Array1, ArrayView1, ArrayView2};

use crate::error::{Result, require};

/// A residual this small counts as converged once rounding stops further progress.
pub(crate) const ROUNDING_FLOOR: f64 = 3e-8;

/// Watches long work: shows its progress, and may stop it.
pub trait Monitor: Send + Sync {
    /// Called often, from any thread. An error ends the work and reaches the caller.
    fn poll(&self) -> Result<()>;

    /// Called on the caller's thread as the parts of a divided job finish.
    fn progress(&self, _done: usize, _total: usize) {}
}

/// A user's own solver for the multipliers. Its answer is checked, and refined if it falls short.
pub trait MultiplierSolver: Send + Sync {
    /// Maximises the sum of `rho(g_i' lambda)` from `start`; returns lambda and the objective.
    /// An objective that is not finite says that no maximum was found.
    fn solve(&self, g: ArrayView2<f64>, start: ArrayView1<f64>) -> Result<(Array1<f64>, f64)>;

    /// Called when the maximum turns out to lie far from its answer, and is used in its place.
    fn overruled(&self) -> Result<()> {
        Ok(())
    }
}

/// Carries requests to every partition of the rows.
pub trait Transport: Send + Sync {
    /// For each request, each partition's reply, always in the same order of partitions.
    fn exchange(&self, requests: Vec<Vec<f64>>) -> Result<Vec<Vec<Vec<f64>>>>;
}

/// Limits and tolerances. The defaults need no tuning, in any units.
#[derive(Clone)]
#[non_exhaustive]
pub struct Control {
    /// Most steps of one search over the parameters. Default 500.
    pub max_iterations: usize,
    /// Most Newton steps of one solve for the multipliers. Default 200.
    pub max_inner_iterations: usize,
    /// Bound on the scale-free projected gradient. Default 1e-9.
    pub tolerance: f64,
    /// Bound on the scale-free weighted moments. Default 1e-9.
    pub inner_tolerance: f64,
    /// Most threads to use; `None` takes [`config`](crate::config)'s count.
    pub threads: Option<usize>,
    /// Receives progress and may interrupt.
    pub monitor: Option<Arc<dyn Monitor>>,
    /// Replaces the first stage of each solve for the multipliers.
    pub multiplier_solver: Option<Arc<dyn MultiplierSolver>>,
    /// Where a solve for the multipliers starts when no neighbouring solution is at hand.
    pub multiplier_start: Option<Array1<f64>>,
    /// Set while the rows are in other processes.
    pub(crate) transport: Option<Arc<dyn Transport>>,
}

impl Default for Control {
    fn default() -> Self {
        Self {
            max_iterations: 500,
            max_inner_iterations: 200,
            tolerance: 1e-9,
            inner_tolerance: 1e-9,
            threads: None,
            monitor: None,
            multiplier_solver: None,
            multiplier_start: None,
            transport: None,
        }
    }
}

impl Control {
    /// Checks that every setting is in range.
    pub fn validate(&self) -> Result<()> {
        for (name, count) in [
            ("max_iterations", self.max_iterations),
            ("max_inner_iterations", self.max_inner_iterations),
            ("threads", self.threads.unwrap_or(1)),
        ] {
            require!(count >= 1, "{name} must be at least 1, not {count}");
        }
        for (name, value) in
            [("tolerance", self.tolerance), ("inner_tolerance", self.inner_tolerance)]
        {
            require!(value > 0.0 && value < 1.0, "{name} must lie between 0 and 1, not {value}");
        }
        require!(
            self.multiplier_start.iter().flatten().all(|x| x.is_finite()),
            "multiplier_start must be finite"
        );
        Ok(())
    }

    #[inline]
    pub(crate) fn poll(&self) -> Result<()> {
        self.monitor.as_ref().map_or(Ok(()), |monitor| monitor.poll())
    }

    /// These settings, confined to the calling thread unless `parallel`.
    pub(crate) fn parallel_if(&self, parallel: bool) -> Self {
        let parallel = parallel && self.multiplier_solver.is_none();
        Self { threads: if parallel { self.threads } else { Some(1) }, ..self.clone() }
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control")
            .field("max_iterations", &self.max_iterations)
            .field("max_inner_iterations", &self.max_inner_iterations)
            .field("tolerance", &self.tolerance)
            .field("inner_tolerance", &self.inner_tolerance)
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}
