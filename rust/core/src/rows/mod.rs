//! The row pass: the only code whose cost grows with the number of rows.
//!
//! Rows are taken in blocks that stay in cache, held column by column and padded with zeros to a
//! whole number of SIMD vectors. Blocks form chunks that depend on the row count alone, and chunk
//! totals are added in order, so the number of threads never changes a bit of the answer.

mod config;
mod crowd;
pub(crate) mod isa;
pub(crate) mod kernels;
pub(crate) mod likelihood;
pub(crate) mod lockstep;
mod pass;
mod source;
mod sums;
mod table;
pub(crate) mod threads;
#[cfg(test)]
mod twins;

pub use config::{Config, config};
pub(crate) use crowd::{Crowd, Member};
pub(crate) use pass::{Pass, Weighting, cross_product, matrix_pass, sweep};
pub(crate) use source::{Borrowed, Mixed, Source};
pub(crate) use sums::{Order, Sums};
pub(crate) use table::{BLOCK, Columns, STRIDE, Scratch, Span, Table};
