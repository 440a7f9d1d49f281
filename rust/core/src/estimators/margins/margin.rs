//! What is averaged, and over which rows.

use std::sync::Arc;

use ndarray::{ArcArray1, ArrayView1};

use crate::{
    Link,
    error::{Result, require},
    linalg::{Vector, all_finite, max_abs},
    rows::{Source, Table},
};

/// Rows of a design are the same, or in proportion, if they differ by this share; a design that
/// was differenced is no more exact.
const SAME: f64 = 1e-8;

/// The fit's design with some columns replaced. Offsets stay as observed.
#[derive(Clone, Debug, Default)]
pub struct Counterfactual(pub(super) Vec<(usize, ArcArray1<f64>)>);

impl Counterfactual {
    /// Replaces a column by one value for each row, or by one for all.
    #[must_use]
    pub fn with(mut self, column: usize, values: ArrayView1<f64>) -> Self {
        self.0.retain(|(other, _)| *other != column);
        self.0.push((column, values.as_standard_layout().to_shared()));
        self
    }

    /// A column's values, if they are replaced.
    fn column(&self, j: usize) -> Option<&[f64]> {
        self.0.iter().find(|(column, _)| *column == j)?.1.as_slice()
    }
}

/// What a margin averages, in terms of the mean response `mu`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Effect {
    /// `mu`.
    Mean(Counterfactual),
    /// The derivative of `mu` at the first design. The second holds the design's own derivative,
    /// which is 0 in the columns that it leaves out.
    Slope(Counterfactual, Counterfactual),
    /// `mu` at the first design less `mu` at the second.
    Difference(Counterfactual, Counterfactual),
    /// The mean of `mu` at the first design over its mean at the second.
    Ratio(Counterfactual, Counterfactual),
}

/// An effect, averaged over all rows or over some.
#[derive(Clone, Debug)]
pub struct Margin {
    pub(super) effect: Effect,
    pub(super) rows: Option<Arc<[bool]>>,
}

/// What a margin's value says of the coefficients alone.
#[derive(Clone, Debug)]
pub(super) enum Shortcut {
    /// It is `link.mean(row' beta + offset)`.
    Function { row: Vector, offset: f64, link: Link },
    /// It has this value just when `row' beta` is 0.
    Null { row: Vector, value: f64 },
}

fn entry(values: &[f64], row: usize) -> f64 {
    values[if values.len() == 1 { 0 } else { row }]
}

impl Margin {
    /// The effect's average over all rows.
    pub fn new(effect: Effect) -> Self {
        Self { effect, rows: None }
    }

    /// Averages over the rows that are marked.
    #[must_use]
    pub fn within(self, rows: &[bool]) -> Self {
        Self { rows: Some(rows.into()), ..self }
    }

    pub(super) fn covers(&self, row: usize) -> bool {
        self.rows.as_ref().is_none_or(|rows| rows[row])
    }

    pub(super) fn designs(&self) -> (&Counterfactual, Option<&Counterfactual>) {
        match &self.effect {
            Effect::Mean(only) => (only, None),
            Effect::Slope(a, b) | Effect::Difference(a, b) | Effect::Ratio(a, b) => (a, Some(b)),
        }
    }

    pub(super) fn check(&self, (rows, width): (usize, usize)) -> Result<()> {
        require!(
            self.rows.as_ref().is_none_or(|own| own.len() == rows),
            "a margin must mark each of the {rows} rows"
        );
        let (first, second) = self.designs();
        for (column, values) in first.0.iter().chain(second.iter().flat_map(|second| &second.0)) {
            require!(
                *column < width && [1, rows].contains(&values.len()),
                "a margin replaces column {column} by {} values, but the design has {rows} rows and {width} columns",
                values.len()
            );
            require!(
                all_finite(values),
                "a term of the formula is undefined at the values that a margin gives its variables; choose others"
            );
        }
        Ok(())
    }

    /// `x` is the fit's design, and `counted` the rows that have weight.
    pub(super) fn shortcut(
        &self,
        x: &Table,
        offset: Option<&[f64]>,
        link: Link,
        counted: impl Iterator<Item = usize>,
    ) -> Option<Shortcut> {
        let (first, second) = self.designs();
        let is_slope = matches!(self.effect, Effect::Slope(..));
        // The row whose product with the coefficients decides the effect, as one column less another.
        let sides = |j: usize| match second.map(|second| second.column(j)) {
            None => Some((first.column(j).unwrap_or(x.column(j)), &[0.0][..])),
            Some(own) if is_slope => Some((own?, &[0.0][..])),
            Some(own) => first
                .column(j)
                .or(own)
                .map(|_| (first.column(j).unwrap_or(x.column(j)), own.unwrap_or(x.column(j)))),
        };
        let columns: Vec<_> = (0..x.width()).filter_map(|j| Some((j, sides(j)?))).collect();
        let at = |row: usize| columns.iter().map(move |(_, (a, b))| entry(a, row) - entry(b, row));
        let mut rows = counted.filter(|row| self.covers(*row));
        let varies = columns.iter().any(|(_, (a, b))| a.len() > 1 || b.len() > 1)
            || (second.is_none() && offset.is_some());
        let (mut lead, mut is_constant) = (rows.next()?, true);
        let mut leading: Vec<f64> = at(lead).collect();
        let own_offset =
            |row: usize| offset.filter(|_| second.is_none()).map_or(0.0, |all| all[row]);
        for row in rows.take_while(|_| varies) {
            let is_multiple = |factor: f64| {
                at(row)
                    .zip(&leading)
                    .all(|(own, lead)| (own - factor * lead).abs() <= SAME * own.abs())
            };
            if is_multiple(1.0) && own_offset(row) == own_offset(lead) {
                continue;
            }
            is_constant = false;
            second?;
            match leading
                .iter()
                .zip(at(row))
                .find(|(lead, _)| **lead != 0.0)
                .map(|(lead, own)| own / lead)
            {
                None => (lead, leading) = (row, at(row).collect()),
                Some(factor) if factor >= 0.0 && is_multiple(factor) => {}
                Some(_) => return None,
            }
        }
        let mut row = Vector::zeros(x.width());
        columns.iter().zip(&leading).for_each(|((j, _), value)| row[*j] = *value);
        let is_ratio = matches!(self.effect, Effect::Ratio(..));
        let is_function =
            second.is_none() || link == if is_ratio { Link::Log } else { Link::Identity };
        (max_abs(&row) > 0.0).then(|| match is_constant && is_function {
            true => Shortcut::Function { row, offset: own_offset(lead), link },
            false => Shortcut::Null { row, value: f64::from(is_ratio) },
        })
    }

    /// The values that it can have, whatever the coefficients.
    pub(super) fn range(&self, link: Link) -> (f64, f64) {
        let highest = match link {
            Link::Identity | Link::Inverse => return (f64::NEG_INFINITY, f64::INFINITY),
            Link::Log | Link::Sqrt => f64::INFINITY,
            Link::Logit | Link::Probit | Link::Cloglog => 1.0,
        };
        match self.effect {
            Effect::Mean(_) => (0.0, highest),
            Effect::Slope(..) => (f64::NEG_INFINITY, f64::INFINITY),
            Effect::Difference(..) => (-highest, highest),
            Effect::Ratio(..) => (0.0, f64::INFINITY),
        }
    }
}
