//! Survey designs, known means and balancing weights, from the dicts in Python's settings.

use elrs::{Balance, Design, Estimand, Lonely, Method, Options};
use ndarray::{Array1, ArrayView1};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::errors::{InputError, exception};

type Vector<'py> = PyReadonlyArray1<'py, f64>;
type Labels<'py> = Option<PyReadonlyArray1<'py, usize>>;
type Marks<'py> = Option<PyReadonlyArray1<'py, bool>>;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenDesign<'py> {
    weights: Vector<'py>,
    strata: Labels<'py>,
    names: Vec<String>,
    psu: Labels<'py>,
    fpc: Option<Vector<'py>>,
    lonely: String,
    replicates: Option<PyReadonlyArray2<'py, f64>>,
    scale: Vec<f64>,
}

impl GivenDesign<'_> {
    pub fn design(self) -> PyResult<Design> {
        let lonely = match self.lonely.as_str() {
            "raise" => Lonely::Raise,
            "remove" => Lonely::Remove,
            "average" => Lonely::Average,
            "adjust" => Lonely::Adjust,
            other => return Err(InputError::new_err(format!("unknown rule lonely='{other}'"))),
        };
        let build = || {
            let mut design = Design::new(self.weights.as_array())?.lonely(lonely);
            if let Some(labels) = self.strata {
                design = design.strata(labels.as_array().to_vec(), self.names)?;
            }
            if let Some(labels) = self.psu {
                design = design.psu(labels.as_array().to_vec())?;
            }
            if let Some(values) = self.fpc {
                design = design.fpc(values.as_array())?;
            }
            match self.replicates {
                Some(columns) => design.replicates(columns.as_array(), &self.scale),
                None => Ok(design),
            }
        };
        build().map_err(exception)
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct GivenBalance<'py> {
    columns: Vec<Vector<'py>>,
    names: Vec<String>,
    /// Without them, the groups are balanced.
    targets: Vec<f64>,
    treated: Marks<'py>,
    estimand: String,
    method: String,
    /// Whether the targets are known means.
    known: bool,
    weights: Option<Vector<'py>>,
    included: Marks<'py>,
}

/// A [`GivenBalance`] that needs no GIL.
pub struct Request<'a> {
    columns: Vec<ArrayView1<'a, f64>>,
    names: &'a [String],
    targets: &'a [f64],
    groups: Option<(Vec<bool>, Estimand)>,
    method: Method,
    known: bool,
    weights: Option<Array1<f64>>,
    included: Option<Vec<bool>>,
}

impl GivenBalance<'_> {
    pub fn request(&self) -> Request<'_> {
        let marks = |given: &Marks| given.as_ref().map(|own| own.as_array().to_vec());
        // Python has checked both names.
        let estimand = match self.estimand.as_str() {
            "atc" => Estimand::Atc,
            "ate" => Estimand::Ate,
            _ => Estimand::Att,
        };
        let method = match self.method.as_str() {
            "el" => Method::El,
            "eel" => Method::Eel,
            _ => Method::Et,
        };
        Request {
            columns: self.columns.iter().map(|own| own.as_array()).collect(),
            names: &self.names,
            targets: &self.targets,
            groups: marks(&self.treated).map(|treated| (treated, estimand)),
            method,
            known: self.known,
            weights: self.weights.as_ref().map(|own| own.as_array().to_owned()),
            included: marks(&self.included),
        }
    }
}

impl Request<'_> {
    /// Finds the weights, and puts them in the options.
    pub fn apply(self, options: &mut Options) -> elrs::Result<()> {
        let mut balance = match self.groups {
            Some((treated, estimand)) => {
                Balance::groups(&self.columns, treated, estimand, &options.control)
            }
            None => Balance::targets(&self.columns, self.targets, &options.control),
        }?;
        balance = balance.method(&self.method)?.names(self.names.to_vec());
        if let Some(included) = &self.included {
            balance = balance.including(included)?;
        }
        let mut before = options.clone();
        before.weights = self.weights.or(before.weights);
        let found = if self.known { balance.known(&before) } else { balance.solve(&before) };
        options.reweighting = Some(found?);
        Ok(())
    }
}
