//! How a survey's rows were sampled.

use std::sync::{Arc, OnceLock};

use ndarray::{ArrayView1, ArrayView2};

use super::units::Units;
use crate::{
    error::{Result, input, require},
    rows::Table,
};

/// What to do with a stratum of one PSU, whose variance the sample cannot show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lonely {
    /// Refuse it by name.
    #[default]
    Raise,
    /// It adds no variance.
    Remove,
    /// It adds the average variance of the other strata.
    Average,
    /// Its PSU is compared with the mean of all PSUs.
    Adjust,
}

/// What a design's rows in use amount to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DesignSize {
    /// The degrees of freedom of a variance: the PSUs in use less the strata, or the rank of the
    /// replicate weights less one.
    pub df: usize,
    /// The strata that are not left out; 0 with replicate weights.
    pub strata: usize,
    /// Their PSUs, or the columns of replicate weights.
    pub units: usize,
}

/// A survey design, for [`Options::design`](crate::Options::design).
///
/// It turns the rows' moments into pseudo-values whose sum and covariance are the design-based
/// ones (Binder, 1983), and empirical likelihood runs on those. Calibrate by
/// [`Calibration::F`](crate::Calibration::F), which then has the design's degrees of freedom.
///
/// ```
/// use elrs::{CovarianceKind, Design, Options, ndarray::array};
///
/// let mut options = Options::default();
/// let design = Design::new(array![1.0, 1.0, 3.0, 3.0].view())?;
/// options.design = Some(design.strata(vec![0, 0, 1, 1], Vec::new())?);
/// let fit = elrs::mean(array![[0.0], [8.0], [2.0], [4.0]].view(), &options)?;
/// let error = fit.cov_params(CovarianceKind::Plain)?.standard_errors()[0];
/// assert!((fit.params()[0] - 3.25).abs() < 1e-12 && (error - 1.25).abs() < 1e-12);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Design {
    pub(crate) weights: Arc<[f64]>,
    strata: Option<Arc<(Vec<usize>, Vec<String>)>>,
    psu: Option<Arc<Vec<usize>>>,
    fpc: Option<Arc<[f64]>>,
    pub(super) lonely: Lonely,
    /// The columns of weights, and the factor on each one's squared deviation.
    pub(crate) replicates: Option<Arc<(Table, Vec<f64>)>>,
    units: Arc<OnceLock<Units>>,
}

fn checked(name: &str, values: ArrayView1<f64>) -> Result<Arc<[f64]>> {
    match values.iter().position(|value| !(0.0..f64::INFINITY).contains(value)) {
        Some(row) => Err(input!(
            "{name} must be finite and not negative, but is {} in row {row}; correct it, or leave the row out of the data",
            values[row]
        )),
        None => Ok(values.as_slice().map_or_else(|| values.to_vec().into(), Arc::from)),
    }
}

impl Design {
    /// Rows drawn one by one, each standing for this many in the population.
    pub fn new(weights: ArrayView1<f64>) -> Result<Self> {
        require!(
            u32::try_from(weights.len()).is_ok(),
            "a design can have at most {} rows",
            u32::MAX
        );
        let weights = checked("the design's weight", weights)?;
        require!(weights.iter().any(|weight| *weight > 0.0), "the design's weights are all zero");
        let (lonely, units) = (Lonely::default(), Arc::default());
        Ok(Self { weights, strata: None, psu: None, fpc: None, lonely, replicates: None, units })
    }

    /// This design, for a change that has `length` rows.
    fn changed(self, name: &str, length: usize) -> Result<Self> {
        let rows = self.weights.len();
        require!(length == rows, "{name} has {length} rows, but the design's weights {rows}");
        require!(self.replicates.is_none(), "{ONE_OR_THE_OTHER}");
        Ok(Self { units: Arc::default(), ..self })
    }

    /// Each row's stratum, as a position among the `names` that messages use, if there are any.
    pub fn strata(self, labels: Vec<usize>, names: Vec<String>) -> Result<Self> {
        let design = self.changed("strata", labels.len())?;
        Ok(Self { strata: Some(Arc::new((labels, names))), ..design })
    }

    /// Each row's primary sampling unit. Labels are read within their stratum.
    pub fn psu(self, labels: Vec<usize>) -> Result<Self> {
        let design = self.changed("psu", labels.len())?;
        Ok(Self { psu: Some(Arc::new(labels)), ..design })
    }

    /// For each row, its stratum's sampling fraction or, if any is above 1, its PSUs in all.
    pub fn fpc(self, values: ArrayView1<f64>) -> Result<Self> {
        Ok(Self { fpc: Some(checked("fpc", values)?), ..self.changed("fpc", values.len())? })
    }

    /// Chooses the rule for a stratum of one PSU.
    #[must_use]
    pub fn lonely(self, lonely: Lonely) -> Self {
        Self { lonely, ..self }
    }

    /// Columns of replicate weights, in place of strata and PSUs. A total's variance is the sum of
    /// its squared deviations under them, each times its `scale`: one for all, or one for each.
    pub fn replicates(self, columns: ArrayView2<f64>, scale: &[f64]) -> Result<Self> {
        let (design, count) = (self.changed("replicates", columns.nrows())?, columns.ncols());
        require!(
            design.strata.is_none() && design.psu.is_none() && design.fpc.is_none(),
            "{ONE_OR_THE_OTHER}"
        );
        require!(count > 1, "replicates needs at least two columns of weights, not {count}");
        require!(
            [1, count].contains(&scale.len())
                && scale.iter().all(|own| (0.0..f64::INFINITY).contains(own))
                && scale.iter().any(|own| *own > 0.0),
            "scale must be a positive number, or one for each of the {count} columns of replicates"
        );
        for (j, column) in columns.columns().into_iter().enumerate() {
            checked(&format!("replicate weight {j}"), column)?;
        }
        let scales = scale.iter().copied().cycle().take(count).collect();
        Ok(Self { replicates: Some(Arc::new((Table::from_matrix(columns), scales))), ..design })
    }

    pub(super) fn units(&self) -> Result<&Units> {
        if let Some(units) = self.units.get() {
            return Ok(units);
        }
        let strata = self.strata.as_deref().map(|(labels, names)| (&labels[..], &names[..]));
        let psu = self.psu.as_deref().map(Vec::as_slice);
        let units = Units::new(self.weights.len(), strata, psu, self.fpc.as_deref())?;
        Ok(self.units.get_or_init(|| units))
    }
}

const ONE_OR_THE_OTHER: &str =
    "replicate weights already hold the strata, PSUs and fpc; give either those or replicates";
