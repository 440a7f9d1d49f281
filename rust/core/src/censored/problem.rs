//! Two likelihoods at their maxima, with kernels on their supports.

use std::ops::Range;

use super::{
    Sample,
    functional::Functional,
    kernel::Table,
    likelihood::{Likelihood, normalise},
    sample::Cell,
};
use crate::{
    Control, Status,
    control::ROUNDING_FLOOR,
    error::{Result, input},
};

#[derive(Clone, Debug)]
pub(super) struct Problem {
    pub sides: [Likelihood; 2],
    pub functionals: Vec<Functional>,
    /// The unconstrained masses: the first sample's, and then the second's.
    pub maximum: Vec<f64>,
    pub status: Status,
    pub iterations: usize,
    pub residual: f64,
}

impl Problem {
    /// The problem for these cells, which are the samples' own or a resample of them.
    pub fn new(
        samples: &[Sample; 2],
        cells: [&[Cell]; 2],
        tables: &[Table],
        control: &Control,
    ) -> Result<Self> {
        let sides = cells.map(Likelihood::new);
        let functional = |(index, table)| {
            let times = [&samples[0].times[..], &samples[1].times[..]];
            Functional::new(table, times, [&sides[0].points, &sides[1].points]).ok_or_else(|| {
                input!(
                    "kernel {index} is not finite at some event times; it must be at all of them"
                )
            })
        };
        let functionals = tables.iter().enumerate().map(functional).collect::<Result<_>>()?;
        let (first, second) = (sides[0].maximise(control)?, sides[1].maximise(control)?);
        let converged = [first.2, second.2].iter().all(|residual| *residual <= ROUNDING_FLOOR);
        Ok(Self {
            sides,
            functionals,
            maximum: [first.0, second.0].concat(),
            status: if converged { Status::Converged } else { Status::NotConverged },
            iterations: first.1.max(second.1),
            residual: first.2.max(second.2),
        })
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

    /// Every kernel's mean, in the user's units.
    pub fn means(&self, masses: &[f64]) -> Vec<f64> {
        let mut scratch = vec![0.0; masses.len()];
        let mean = |each: &Functional| each.to_user(each.read(masses, &mut scratch).value);
        self.functionals.iter().map(mean).collect()
    }

    pub fn normalised(&self, mut masses: Vec<f64>) -> Vec<f64> {
        for (_, at) in self.parts() {
            normalise(&mut masses[at]);
        }
        masses
    }
}
