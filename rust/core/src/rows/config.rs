//! What the row pass runs on in this process.

use super::{isa::Isa, threads::default_threads};

/// What this process computes with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// `avx512`, `avx2`, `neon` or `scalar`. The variable `ELRS_SIMD` can name a lower one.
    pub instruction_set: &'static str,
    /// The number of threads: that of the cores, or `ELRS_THREADS` if it is lower.
    pub threads: usize,
}

/// The instruction set and threads in use. The environment is read once, on first use.
pub fn config() -> Config {
    Config { instruction_set: Isa::chosen().0, threads: default_threads() }
}
