//! Far roots at which a model's scores merely fade.
//!
//! Under a Gaussian log link the score `(y - mu) mu` vanishes as the mean goes to zero, so the
//! moments balance at parameters that describe nothing. They are no evidence for a hypothesis.

use std::sync::Arc;

use ndarray::Axis;

use crate::{
    Control,
    error::Result,
    linalg::{Vector, norm},
    model::{FunctionModel, IndexModel, Model},
    observe::{RowMap, Scheme},
    solve::Referee,
};

/// Most rows have faded if both their moments and their slopes are below this share of what they were.
const FADED: f64 = 0.05;

/// For a quasi-likelihood that is not concave. A root under some probabilities is their parameter
/// only if it fits them better than the estimate does.
struct Quasi {
    model: Arc<dyn Model>,
    map: Option<Arc<dyn RowMap>>,
    estimate: Vector,
}

impl Referee for Quasi {
    fn admits(&self, theta: &Vector, scores: Option<&[f64]>, control: &Control) -> Result<bool> {
        let (Some(model), Some(scores)) = (self.model.as_kind::<IndexModel>(), scores) else {
            return Ok(false);
        };
        let rows = match &self.map {
            Some(map) => map.pull_back(&scores[..map.rows()]),
            None => scores[..model.shape().rows].to_vec(),
        };
        let [there, here] =
            [theta, &self.estimate].map(|theta| model.quasi_likelihood(theta, &rows, control));
        let (there, here) = (there?, here?);
        Ok(there >= here - 1e-9 * here.abs())
    }
}

/// For a user's moments, which have no likelihood to ask.
struct Sizes {
    model: Arc<dyn Model>,
    estimate: Vector,
}

impl Sizes {
    /// The median size of a row's moments, and of their slopes.
    fn typical(&self, theta: &Vector) -> Result<[f64; 2]> {
        let moments = self.model.at(&theta.to_vec())?;
        let tables =
            [moments.values()?, Arc::new(moments.slopes(&vec![1.0; self.model.shape().moments])?)];
        Ok(tables.map(|table| {
            let mut sizes = table.view().map_axis(Axis(1), norm).to_vec();
            let middle = sizes.len() / 2;
            *sizes.select_nth_unstable_by(middle, f64::total_cmp).1
        }))
    }
}

impl Referee for Sizes {
    fn admits(&self, theta: &Vector, _: Option<&[f64]>, _: &Control) -> Result<bool> {
        let (there, here) = (self.typical(theta)?, self.typical(&self.estimate)?);
        Ok(there.iter().zip(here).any(|(there, here)| *there >= FADED * here))
    }
}

/// The referee of a model whose scores can fade. With an `adjusted` row, which balances any one
/// that swamps the rest, those of every curved regression can.
pub(crate) fn referee(
    model: &Arc<dyn Model>,
    scheme: &Scheme,
    estimate: Vector,
    adjusted: bool,
) -> Option<Arc<dyn Referee>> {
    let model = model.clone();
    if model.as_kind::<FunctionModel>().is_some() {
        return Some(Arc::new(Sizes { model, estimate }));
    }
    let concave = model.as_kind::<IndexModel>()?.coordinates.response.is_concave();
    let fades = !concave || (adjusted && !model.is_linear());
    fades.then(|| Arc::new(Quasi { model, map: scheme.map.clone(), estimate }) as _)
}
