//! Weights that give columns certain means: what is asked.

use std::sync::Arc;

use ndarray::ArrayView1;

use super::Link;
use crate::{
    Control, Method,
    error::{Result, input, require},
    model::check_width,
    rows::{Source, Table, threads},
};

/// Values above which a second thread repays the cost of waking it.
const THREADED_SIZE: usize = 100_000;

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
