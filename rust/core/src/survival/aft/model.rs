//! The model and its data.

use std::sync::Arc;

use ndarray::{Array1, ArrayView2};

use super::{dual::Dual, events::Events};
use crate::{
    Control, Fit, Options,
    error::{Result, input, require},
    fit::estimate,
    observe::Weights,
    survival::{
        covariates::Covariates,
        times::{Kind, Times, observed},
    },
};

/// `log time = x' beta + error`, for censoring that does not depend on the covariates.
///
/// The estimate is Stute's least squares under Kaplan-Meier weights. Tests maximise the censored
/// likelihood, with one mass for each event, under the normal equations (Zhou, Kim and Bathke,
/// 2012). In samples of hundreds they need [`Calibration::SmallSample`](crate::Calibration).
///
/// ```
/// use elrs::survival::{Aft, Times};
/// use elrs::{Options, ndarray::array};
///
/// let times = Times::new(array![1.0, 4.0, 2.0, 8.0, 1.5].view(), &[true; 5])?;
/// let x = array![[1.0, 0.0], [1.0, 0.0], [1.0, 1.0], [1.0, 1.0], [1.0, 2.0]];
/// let fit = Aft::new(times, x.view())?.fit(&Options::default())?;
/// assert_eq!(fit.horizon(), 8.0);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Debug)]
pub struct Aft {
    times: Times,
    x: Covariates,
    horizon: f64,
}

/// The model under one set of weights.
#[derive(Clone)]
pub(super) struct Solved {
    pub events: Arc<Events>,
    pub horizon: f64,
    /// The fit of the events' dual, whose own calibrations do not apply.
    pub dual: Fit,
}

impl Aft {
    /// The model on these covariates, which are used as given: an intercept must be among them.
    pub fn new(times: Times, x: ArrayView2<f64>) -> Result<Self> {
        require!(!times.has_entries(), "aft does not allow for late entry; use cox, which does");
        let mut first = times.marks.iter().take_while(|mark| times.time(mark) == 0.0);
        if let Some(mark) = first.find(|mark| mark.kind == Kind::Event) {
            return Err(input!(
                "row {} has an event at time 0, which has no logarithm; give such events a small positive time, or use cox",
                mark.row
            ));
        }
        Ok(Self { x: Covariates::new(x, times.rows())?, times, horizon: f64::INFINITY })
    }

    /// Counts the times at or past this as events at it. By default it is the largest time.
    pub fn horizon(self, time: f64) -> Result<Self> {
        require!(time > 0.0, "the horizon must be a positive time, not {time}");
        let Times { rounding, distinct, marks, .. } = &self.times;
        let (horizon, end) =
            (observed(*rounding, distinct, "the horizon", time)?, distinct.len() - 1);
        let mut last = marks.iter().rev().take_while(|mark| mark.time as usize == end);
        require!(
            horizon <= distinct[end] || last.all(|mark| mark.kind == Kind::Event),
            "the horizon is {time}, beyond the follow-up, whose last time is censored at {0}; use at most {0}",
            distinct[end]
        );
        Ok(Self { horizon, ..self })
    }

    /// Names the columns in messages.
    #[must_use]
    pub fn names(mut self, names: Vec<String>) -> Self {
        self.x.names = names;
        self
    }

    pub(super) fn rows(&self) -> usize {
        self.times.rows()
    }

    pub(super) fn solve(&self, weights: &Weights, control: &Control) -> Result<Solved> {
        self.times.check_events(|row| weights.weight(row))?;
        let last = self.times.marks.iter().rfind(|mark| weights.weight(mark.row as usize) > 0.0);
        let horizon = last.map_or(self.horizon, |mark| self.times.time(mark).min(self.horizon));
        let events = Events::new(&self.times, &self.x, horizon, weights, control)?;
        let counts: Array1<f64> = events.masses.iter().map(|mass| mass * weights.total).collect();
        let options =
            Options { freq_weights: Some(counts), control: control.clone(), ..Options::default() };
        let dual = estimate(Arc::new(Dual(events.clone(), self.x.names.clone())), &options)?;
        Ok(Solved { events, horizon, dual })
    }
}
