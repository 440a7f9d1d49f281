//! Weights that give columns certain means: what is asked, and what was found.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1};

use crate::{
    Control, Method,
    error::{Result, input, require},
    model::check_width,
    rows::{Source, Table, threads},
};

/// Values above which a second thread repays the cost of waking it.
const THREADED_SIZE: usize = 100_000;

/// Under a design, a test could buy any hypothesis by letting one row's weight grow far beyond this.
const MOST_GROWTH: f64 = 3.0;

/// The rows whose means the others are weighted to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimand {
    /// The treated.
    #[default]
    Att,
    /// The controls.
    Atc,
    /// All rows.
    Ate,
}

#[derive(Debug)]
pub(crate) enum Aim {
    Targets(Vec<f64>),
    Groups { treated: Vec<bool>, estimand: Estimand },
}

/// The form of the weights, in a linear function `v` of the columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Reciprocal,
    Exponential,
    Linear,
}

impl Link {
    pub fn method(self) -> Method {
        match self {
            Self::Reciprocal => Method::El,
            Self::Exponential => Method::Et,
            Self::Linear => Method::Eel,
        }
    }

    /// The weight that was `start` at zero, with its first two derivatives in `v`.
    #[inline]
    pub fn at(self, start: f64, v: f64) -> [f64; 3] {
        match self {
            Self::Exponential => [start * v.exp(); 3],
            Self::Linear => [start + v, 1.0, 0.0],
            Self::Reciprocal => {
                let weight = if start * v < 1.0 { start / (1.0 - start * v) } else { f64::NAN };
                [weight, weight * weight, 2.0 * weight.powi(3)]
            }
        }
    }

    /// The same until the weight has grown [`MOST_GROWTH`] times, and from there along its tangent.
    #[inline]
    pub fn tamed(self, start: f64, v: f64) -> [f64; 3] {
        let edge = match self {
            Self::Reciprocal if start * v > 1.0 - MOST_GROWTH.recip() => {
                (1.0 - MOST_GROWTH.recip()) / start
            }
            Self::Exponential if v > MOST_GROWTH.ln() => MOST_GROWTH.ln(),
            _ => return self.at(start, v),
        };
        let [weight, slope, _] = self.at(start, edge);
        [weight + slope * (v - edge), slope, 0.0]
    }
}

/// Columns, and the means that weights are to give them.
///
/// [`Self::solve`] finds balancing weights, and [`Self::known`] takes the means as knowledge of the
/// population. Either result goes in [`Options::reweighting`](crate::Options::reweighting), and a
/// model's tests then allow for it.
///
/// ```
/// use elrs::{Balance, Estimand, Options, ndarray::array};
///
/// let (age, treated) = (array![30.0, 40.0, 20.0, 50.0, 60.0], vec![true, true, false, false, false]);
/// let mut options = Options::default();
/// let found = Balance::groups(&[age.view()], treated, Estimand::Att, &options.control)?.solve(&options)?;
/// assert!((found.weights().dot(&age) - 140.0).abs() < 1e-7);
/// options.reweighting = Some(found);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Balance {
    pub(crate) x: Arc<Table>,
    pub(crate) aim: Arc<Aim>,
    pub(crate) link: Link,
    pub(crate) names: Vec<String>,
    pub(crate) included: Option<Arc<[bool]>>,
}

impl Balance {
    fn new(columns: &[ArrayView1<f64>], aim: Aim, control: &Control) -> Result<Self> {
        require!(!columns.is_empty(), "there is no column to balance");
        check_width(columns.len())?;
        control.validate()?;
        let (rows, half) = (columns[0].len(), columns.len().div_ceil(2));
        require!(columns.iter().all(|own| own.len() == rows), "the columns differ in length");
        let mut x = Table::zeros(rows, columns.len());
        let (first, second) = x.view_mut().split_at(ndarray::Axis(1), half);
        let parts = [(first, &columns[..half]), (second, &columns[half..])];
        threads::both(
            control,
            rows * columns.len() >= THREADED_SIZE,
            parts,
            |(mut out, given)| {
                out.columns_mut()
                    .into_iter()
                    .zip(given)
                    .for_each(|(mut out, given)| out.assign(given));
                Ok(())
            },
        )?;
        Ok(Self {
            x: x.into(),
            aim: aim.into(),
            link: Link::Exponential,
            names: Vec::new(),
            included: None,
        })
    }

    /// Weights that give the whole sample these means.
    pub fn targets(columns: &[ArrayView1<f64>], means: &[f64], control: &Control) -> Result<Self> {
        require!(
            means.len() == columns.len() && means.iter().all(|mean| mean.is_finite()),
            "there must be one finite mean for each of the {} columns",
            columns.len()
        );
        Self::new(columns, Aim::Targets(means.to_vec()), control)
    }

    /// Weights that give each group that is not the estimand's its total and its means.
    pub fn groups(
        columns: &[ArrayView1<f64>],
        treated: Vec<bool>,
        estimand: Estimand,
        control: &Control,
    ) -> Result<Self> {
        require!(
            columns.iter().all(|own| own.len() == treated.len()),
            "the treatment needs one value for each row"
        );
        Self::new(columns, Aim::Groups { treated, estimand }, control)
    }

    /// The form of the weights: [`Method::Et`], which is entropy balancing or raking and the default;
    /// [`Method::El`]; or [`Method::Eel`], whose linear weights can be negative.
    pub fn method(self, method: &Method) -> Result<Self> {
        let link = match method {
            Method::El => Link::Reciprocal,
            Method::Et => Link::Exponential,
            Method::Eel => Link::Linear,
            _ => {
                return Err(input!(
                    "calibrated and balancing weights need method 'el', 'et' or 'eel'"
                ));
            }
        };
        Ok(Self { link, ..self })
    }

    /// Names the columns in messages.
    #[must_use]
    pub fn names(self, names: Vec<String>) -> Self {
        Self { names, ..self }
    }

    /// Leaves out the rows that are not marked, which keep their place in a design. Their values
    /// must still be finite.
    pub fn including(self, rows: &[bool]) -> Result<Self> {
        require!(rows.len() == self.x.rows(), "there must be one mark for each row");
        Ok(Self { included: Some(rows.into()), ..self })
    }
}

impl Aim {
    /// The groups that get weights: all rows, or those with one value of the treatment.
    pub fn moved(&self) -> Vec<Option<bool>> {
        match self {
            Self::Targets(_) => vec![None],
            Self::Groups { estimand: Estimand::Att, .. } => vec![Some(false)],
            Self::Groups { estimand: Estimand::Atc, .. } => vec![Some(true)],
            Self::Groups { estimand: Estimand::Ate, .. } => vec![Some(false), Some(true)],
        }
    }

    /// The group whose means are the targets.
    pub fn focal(&self) -> Option<bool> {
        match self.moved()[..] {
            [only] => only.map(|treated| !treated),
            _ => None,
        }
    }

    /// These values in a group's rows, and zero in the others.
    pub fn within(&self, group: Option<bool>, values: &[f64]) -> Vec<f64> {
        match (self, group) {
            (Self::Groups { treated, .. }, Some(group)) => values
                .iter()
                .zip(treated)
                .map(|(value, own)| value * f64::from(*own == group))
                .collect(),
            _ => values.to_vec(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Solved {
    /// The weights before, with zero in rows that are left out.
    pub base: Vec<f64>,
    /// What they are multiplied by.
    pub factors: Vec<f64>,
    /// The means that were reached.
    pub center: Vec<f64>,
}

/// The weights that a [`Balance`] asked for. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Reweighting {
    pub(crate) balance: Balance,
    pub(crate) solved: Arc<Solved>,
    /// Whether the means are further moments, in place of conditions that set the weights.
    pub(crate) appended: bool,
    /// Whether a model allows for the weights to first order only, and so keeps its own moments.
    pub(crate) first_order: bool,
}

/// A column's weighted mean and variance; of zeros and ones, that is `p (1 - p)`.
fn moments(column: &[f64], weights: &[f64]) -> [f64; 2] {
    let sum = |term: &dyn Fn(f64, f64) -> f64| {
        column.iter().zip(weights).map(|(x, w)| term(*x, *w)).sum::<f64>()
    };
    let total = sum(&|_, w| w);
    let mean = sum(&|x, w| w * x) / total;
    let binary = column.iter().all(|x| *x == 0.0 || *x == 1.0);
    let lost = if binary { 0.0 } else { sum(&|_, w| w * w) / total };
    [mean, sum(&|x, w| w * (x - mean).powi(2)) / (total - lost)]
}

impl Reweighting {
    /// Each row's weight. A group that was moved has the total of the rows that it was moved to.
    pub fn weights(&self) -> Array1<f64> {
        self.solved.base.iter().zip(&self.solved.factors).map(|(a, b)| a * b).collect()
    }

    fn groups(&self) -> Vec<Option<bool>> {
        match *self.balance.aim {
            Aim::Targets(_) => vec![None],
            Aim::Groups { .. } => vec![Some(false), Some(true)],
        }
    }

    /// Kish's effective sizes: of the controls and the treated, or of the whole sample.
    pub fn effective_sizes(&self) -> Vec<f64> {
        let weights = self.weights().to_vec();
        let size = |group| {
            let own = Array1::from(self.balance.aim.within(group, &weights));
            own.sum().powi(2) / own.dot(&own)
        };
        self.groups().into_iter().map(size).collect()
    }

    /// For each column, the standardised difference before and after: the treated less the
    /// controls, or the sample less its target, over the focal group's standard deviation.
    pub fn differences(&self) -> Array2<f64> {
        let (Balance { x, aim, .. }, Solved { base, center, .. }) = (&self.balance, &*self.solved);
        let by_group = |weights: &[f64]| -> Vec<Vec<f64>> {
            self.groups().into_iter().map(|group| aim.within(group, weights)).collect()
        };
        let weights = [by_group(base), by_group(&self.weights().to_vec())];
        let row = |j: usize| {
            let [before, after] = weights.each_ref().map(|groups| {
                groups.iter().map(|own| moments(x.column(j), own)).collect::<Vec<_>>()
            });
            let pooled = before.iter().map(|own| own[1]).sum::<f64>() / before.len() as f64;
            let own = aim.focal().map(|treated| before[usize::from(treated)][1]);
            // A column that is constant in the focal group is measured by both.
            let spread = own.filter(|own| *own > 1e-20 * pooled).unwrap_or(pooled).sqrt();
            [before, after].map(|groups| match groups[..] {
                _ if spread == 0.0 => 0.0,
                [control, treated] => (treated[0] - control[0]) / spread,
                _ => (groups[0][0] - center[j]) / spread,
            })
        };
        (0..x.width()).map(row).collect::<Vec<_>>().into()
    }
}
