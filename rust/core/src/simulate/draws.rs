//! Seeds, streams, and the sharing of draws among threads and processes.

use std::{ops::Range, sync::Arc};

use rand::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use crate::{
    Control,
    error::{Result, require},
    rows::threads,
};

/// The most draws of one simulation: 800 MB of results.
const MOST_DRAWS: usize = 100_000_000;

/// How many random draws to make, and from which seed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Draws {
    /// The number of draws.
    pub count: usize,
    /// One seed gives one answer, on any number of threads.
    pub seed: u64,
    pub(crate) share: Share,
}

/// The part that this process plays when draws are spread over several.
#[derive(Clone, Debug)]
pub(crate) enum Share {
    All,
    /// Other processes make the draws.
    Delegated(Arc<dyn Delegate>),
    /// This process makes these draws for another, and hands them over.
    Part(Range<usize>, Arc<dyn Delegate>),
}

/// Spreads a simulation's draws over processes. Each repeats the call that needs the draws, with
/// [`Draws::part`] in place of the original.
pub trait Delegate: Send + Sync + std::fmt::Debug {
    /// On the coordinator: has all draws made, and returns their numbers in order. Parts should
    /// start at multiples of `grain`.
    fn gather(&self, count: usize, grain: usize) -> Result<Vec<f64>>;

    /// On a worker: takes the numbers of its part, and gives the error that ends the call.
    fn deliver(&self, numbers: Vec<f64>) -> crate::Error;
}

impl Draws {
    /// This many draws from this seed.
    pub fn new(count: usize, seed: u64) -> Self {
        Self { count, seed, share: Share::All }
    }

    /// The same draws, made by other processes.
    #[doc(hidden)]
    pub fn delegated(self, delegate: Arc<dyn Delegate>) -> Self {
        Self { share: Share::Delegated(delegate), ..self }
    }

    /// Some of the draws, made for another process.
    #[doc(hidden)]
    pub fn part(self, range: Range<usize>, delegate: Arc<dyn Delegate>) -> Self {
        Self { share: Share::Part(range, delegate), ..self }
    }

    /// The numbers that `block` gives for each run of `grain` draws, joined in order.
    pub(crate) fn run(
        &self,
        control: &Control,
        grain: usize,
        block: impl Fn(Range<usize>) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        require!(
            (1..=MOST_DRAWS).contains(&self.count),
            "draws must lie between 1 and {MOST_DRAWS}, not {}",
            self.count
        );
        let make = |Range { start, end }: Range<usize>| {
            let run = |index| block(start + index * grain..end.min(start + (index + 1) * grain));
            Ok(threads::map(control, end.saturating_sub(start).div_ceil(grain), run)?.concat())
        };
        match &self.share {
            Share::All => make(0..self.count),
            Share::Delegated(delegate) => delegate.gather(self.count, grain),
            Share::Part(range, delegate) => Err(delegate.deliver(make(range.clone())?)),
        }
    }
}

/// The random stream with this index.
pub(crate) fn stream(seed: u64, index: usize) -> Xoshiro256PlusPlus {
    let scramble = |word: u64| SplitMix64::seed_from_u64(word).next_u64();
    Xoshiro256PlusPlus::seed_from_u64(scramble(scramble(seed).wrapping_add(index as u64)))
}
