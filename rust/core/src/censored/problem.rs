//! Two likelihoods at their maxima, with kernels on their supports.

use std::{borrow::Cow, ops::Range};

use super::{
    Sample,
    cells::Cells,
    functional::Functional,
    kernel::Table,
    likelihood::{Likelihood, normalise},
};
use crate::{
    Control, Status,
    control::ROUNDING_FLOOR,
    error::{Result, input},
    rows::threads,
};

/// Points in each sample above which a second thread repays the cost of waking it.
pub(super) const THREADED_SIZE: usize = 20_000;

/// The weight that a sample's spare points share, as if it were events. Their masses may be zero at
/// the optimum, so it is reached from the inside, through ever smaller weights. The last changes a
/// statistic by less than 1e-8.
const BARRIERS: [f64; 4] = [1e-1, 1e-4, 1e-7, 1e-10];

#[derive(Clone, Debug)]
pub(super) struct Problem {
    pub sides: [Likelihood; 2],
    pub functionals: Vec<Functional>,
    /// The unconstrained masses: the first sample's, and then the second's.
    pub maximum: Vec<f64>,
    pub status: Status,
    pub iterations: usize,
    pub residual: f64,
    /// The spare points, as positions among the masses.
    spare: Vec<usize>,
    /// With spare points, the problem with more weight on them, whose solutions start this one's.
    pub softer: Option<Box<Self>>,
}

impl Problem {
    /// The problem for these cells, which are the samples' own or a resample of them.
    pub fn new(
        samples: &[Sample; 2],
        cells: [&Cells; 2],
        tables: &[Table],
        control: &Control,
    ) -> Result<Self> {
        let any_spare = samples.iter().any(|sample| !sample.spare.is_empty());
        let mut problem = Self::weighted(samples, cells, tables, BARRIERS[0], control)?;
        for barrier in BARRIERS[1..].iter().filter(|_| any_spare) {
            let harder = Self::weighted(samples, cells, tables, *barrier, control)?;
            problem = Self { softer: Some(Box::new(problem)), ..harder };
        }
        Ok(problem)
    }

    fn weighted(
        samples: &[Sample; 2],
        cells: [&Cells; 2],
        tables: &[Table],
        barrier: f64,
        control: &Control,
    ) -> Result<Self> {
        let large = cells.iter().all(|own| own.iter().len() >= THREADED_SIZE);
        let [x, y] = threads::both(control, large, [0, 1], |s| {
            let side =
                Likelihood::new(&samples[s].with_spare(cells[s], barrier), samples[s].infinity());
            Ok((side.maximise(control)?, side))
        })?;
        let (first, second, sides) = (x.0, y.0, [x.1, y.1]);
        let mut spare = Vec::new();
        for (s, start) in [(0, 0), (1, sides[0].size())] {
            let position = |time| start + sides[s].points.partition_point(|point| point < time);
            spare.extend(samples[s].spare.iter().map(position));
        }
        let functional = |(index, table)| {
            let times = [&samples[0].times[..], &samples[1].times[..]];
            Functional::new(table, times, [&sides[0].points, &sides[1].points]).ok_or_else(|| {
                input!(
                    "kernel {index} is not finite at some event times; it must be at all of them"
                )
            })
        };
        let functionals = tables.iter().enumerate().map(functional).collect::<Result<_>>()?;
        let mut maximum = first.0;
        maximum.extend(second.0);
        let converged = [first.2, second.2].iter().all(|residual| *residual <= ROUNDING_FLOOR);
        Ok(Self {
            sides,
            functionals,
            maximum,
            status: if converged { Status::Converged } else { Status::NotConverged },
            iterations: first.1.max(second.1),
            residual: first.2.max(second.2),
            spare,
            softer: None,
        })
    }

    /// The unconstrained masses, with exactly none on the spare points.
    pub fn estimate(&self) -> Cow<'_, [f64]> {
        if self.spare.is_empty() {
            return Cow::Borrowed(&self.maximum);
        }
        let mut masses = self.maximum.clone();
        self.spare.iter().for_each(|point| masses[*point] = 0.0);
        Cow::Owned(self.normalised(masses))
    }

    /// Each likelihood with its part of a vector of masses.
    pub fn parts(&self) -> [(&Likelihood, Range<usize>); 2] {
        let split = self.sides[0].size();
        [(&self.sides[0], 0..split), (&self.sides[1], split..self.maximum.len())]
    }

    /// The weight of a sample, unless it has one point and so cannot move.
    pub fn free_weights(&self) -> impl Iterator<Item = f64> {
        self.sides.iter().filter(|side| side.size() > 1).map(|side| side.total)
    }

    pub fn deficit(&self, masses: &[f64]) -> f64 {
        self.parts()
            .map(|(side, at)| side.deficit(&masses[at.clone()], &self.maximum[at]))
            .iter()
            .sum()
    }

    pub fn log_likelihood(&self) -> f64 {
        self.parts().map(|(side, at)| side.value(&self.maximum[at])).iter().sum()
    }

    /// A kernel's mean, in the user's units.
    pub fn mean(&self, kernel: usize, masses: &[f64]) -> f64 {
        let kernel = &self.functionals[kernel];
        kernel.to_user(kernel.value(masses))
    }

    pub fn normalised(&self, mut masses: Vec<f64>) -> Vec<f64> {
        for (_, at) in self.parts() {
            normalise(&mut masses[at]);
        }
        masses
    }
}
