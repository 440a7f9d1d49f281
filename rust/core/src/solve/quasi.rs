//! The estimate of a generalised linear model, by Newton steps on its quasi-likelihood.

use crate::{
    Control,
    divergence::Rho,
    error::Result,
    linalg::{Cholesky, Matrix, Vector},
    model::{Coordinates, Guess, Query, Store},
    rows::{Order, Pass, Sums},
};

/// A search that this many steps do not end has gone wrong.
const AMPLE: usize = 100;

/// A regression's quasi-likelihood.
pub(crate) struct Quasi<'a> {
    pub store: &'a dyn Store,
    pub coordinates: &'a Coordinates,
    pub weights: Option<&'a [f64]>,
    /// The mean of `x x'`, which measures a step by its effect on the linear predictor.
    pub metric: &'a Matrix,
    pub control: &'a Control,
}

pub(crate) enum Ending {
    /// The estimate, and the sum of squared Pearson residuals.
    Found(Vector, f64),
    /// The same for the last iterate, where the user's limit on the steps cut the search short.
    Cut(Vector, f64),
    /// The likelihood keeps rising along this direction.
    Separated(Vector),
    /// The maximum lies where some fitted mean leaves the family's range.
    OutOfRange,
    NoStart,
    NotConverged,
}

impl Quasi<'_> {
    pub fn sums(&self, guess: Guess) -> Result<Sums> {
        self.control.poll()?;
        let (pass, mut sums) = (
            Pass::new(&[], &Rho::Linear, Order::Hessian, self.weights, self.control),
            Sums::default(),
        );
        self.store.answer(
            Query::Quasi { coordinates: self.coordinates, guess },
            &pass,
            &mut sums,
            None,
        )?;
        Ok(sums)
    }

    pub fn at(&self, theta: &Vector, expected: bool) -> Result<Sums> {
        self.sums(Guess::Params { theta: &theta.to_vec(), expected })
    }

    pub fn newton(sums: &Sums) -> Option<Vector> {
        Some(Cholesky::definite(sums.gram())?.solve(&sums.moment().to_owned()))
    }

    /// The user's start, or else a scoring step from means near the responses or, failing that,
    /// their overall mean.
    fn start(&self, given: Option<Vector>, mean: f64) -> Result<Option<(Vector, Sums)>> {
        let guessed = |share| Ok(Self::newton(&self.sums(Guess::Means { mean, share })?));
        for candidate in given
            .map(|given| Ok(Some(given)))
            .into_iter()
            .chain([0.5, 0.0].into_iter().map(guessed))
        {
            let candidate: Result<Option<Vector>> = candidate;
            if let Some(theta) = candidate? {
                let sums = self.at(&theta, false)?;
                if sums.value.is_finite() && Self::is_usable(&sums) {
                    return Ok(Some((theta, sums)));
                }
            }
        }
        Ok(None)
    }

    fn is_usable(sums: &Sums) -> bool {
        crate::linalg::all_finite(sums.moment.iter().chain(&sums.gram))
    }

    pub fn maximize(&self, given: Option<Vector>, mean: f64) -> Result<Ending> {
        let Some((mut theta, mut sums)) = self.start(given, mean)? else {
            return Ok(Ending::NoStart);
        };
        let unit = f64::from(self.coordinates.response.link.is_unitless());
        let (mut last_step, mut last_size) = (theta.clone(), f64::INFINITY);
        let (mut gains, mut idle) = (0.0, 0);
        let verdict =
            |sums: &Sums, ending| if sums.slope[0] > 0.0 { Ending::OutOfRange } else { ending };
        for _ in 0..self.control.max_iterations {
            let step = match Self::newton(&sums) {
                Some(step) => step,
                None => match Self::newton(&self.at(&theta, true)?) {
                    Some(step) => step,
                    None => return Ok(verdict(&sums, Ending::Separated(last_step))),
                },
            };
            let decrement = step.dot(&sums.moment());
            let size =
                step.dot(&self.metric.dot(&step)).sqrt() / (unit + sums.highest.max(-sums.lowest));
            if size <= 1e-11 || (size <= 1e-7 && size > 0.5 * last_size) {
                return Ok(verdict(&sums, Ending::Found(theta + step, sums.mass)));
            }
            // Under separation the steps stay long while there is ever less to gain by them.
            gains += decrement;
            idle = if decrement <= 1e-13 * gains && size > 0.5 * last_size { idle + 1 } else { 0 };
            if idle == 3 {
                return Ok(verdict(&sums, Ending::Separated(step)));
            }
            let mut length = 1.0;
            (theta, sums) = loop {
                let trial = &theta + &(&step * length);
                let next = self.at(&trial, false)?;
                let noise = 1e-12 * sums.value.abs();
                if Self::is_usable(&next)
                    && (next.value >= sums.value + 1e-4 * length * decrement - noise || size < 1e-6)
                {
                    break (trial, next);
                }
                length *= 0.5;
                if length < 1e-15 {
                    return Ok(verdict(&sums, Ending::NotConverged));
                }
            };
            (last_step, last_size) = (step, size);
        }
        let ample = self.control.max_iterations >= AMPLE;
        Ok(if ample { verdict(&sums, Ending::NotConverged) } else { Ending::Cut(theta, sums.mass) })
    }
}
