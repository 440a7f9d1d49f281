//! Models that users state themselves: as equations, or as a function.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::regression::{check_independent, constant_columns};
use crate::{
    Control, EstimatingFunction, Expr, Fit, Options,
    error::{Result, input, require},
    fit::{Recipe, Setup, estimate, two_stage_root},
    linalg::{Matrix, Vector, all_finite},
    model::{Basis, Derivatives, EquationModel, FunctionModel, basis_of, check_width, plain_sums},
    observe::{Weights, check_enough},
    rows::{Mixed, Source, Table},
};

/// Equations in parameters and data columns, whose residuals have mean zero.
///
/// ```
/// use elrs::{Equations, Expr, Options};
/// let data = elrs::ndarray::array![[1.0], [2.0], [4.0], [8.0], [9.0]];
/// let residual = Expr::column(0).apply(elrs::Function::Log) - Expr::param(0);
/// let fit = Equations::new(&[residual], data.view(), &[0.0])?.fit(&Options::default())?;
/// assert!((fit.params()[0] - 576_f64.ln() / 5.0).abs() < 1e-9);
/// # Ok::<(), elrs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Equations {
    residuals: Derivatives,
    data: Arc<Table>,
    start: Vector,
    instruments: Option<Arc<Table>>,
    names: Vec<String>,
    instrument_names: Vec<String>,
}

impl Equations {
    /// Compiles the residuals, whose columns are those of `data` and whose parameters start at `start`.
    pub fn new(residuals: &[Expr], data: ArrayView2<f64>, start: &[f64]) -> Result<Self> {
        require!(!residuals.is_empty(), "there are no equations");
        check_start(start)?;
        let data = Arc::new(Table::checked("data", data, data.nrows())?);
        let residuals = Derivatives::new(residuals, start.len(), data.width())?;
        Ok(Self {
            residuals,
            data,
            start: start.to_vec().into(),
            instruments: None,
            names: Vec::new(),
            instrument_names: Vec::new(),
        })
    }

    /// Makes the moments each residual times each instrument, with the instruments varying fastest.
    pub fn instruments(self, z: ArrayView2<f64>) -> Result<Self> {
        check_width(z.ncols().saturating_mul(self.residuals.count))?;
        Ok(Self {
            instruments: Some(Arc::new(Table::checked("instruments", z, self.data.rows())?)),
            ..self
        })
    }

    /// Names the parameters and instruments in error messages.
    #[must_use]
    pub fn names(self, params: Vec<String>, instruments: Vec<String>) -> Self {
        Self { names: params, instrument_names: instruments, ..self }
    }

    /// Estimates the parameters.
    pub fn fit(&self, options: &Options) -> Result<Fit> {
        estimate(Arc::new(self.clone()), options)
    }

    /// Each equation's residual in each row, at these parameters.
    pub fn residuals(&self, params: &[f64]) -> Result<Array2<f64>> {
        require!(
            params.len() == self.start.len(),
            "params has {} values for {} parameters",
            params.len(),
            self.start.len()
        );
        Ok(self.residuals.values.run(params, &self.data).view().to_owned())
    }
}

fn check_start(start: &[f64]) -> Result<()> {
    require!(
        !start.is_empty() && all_finite(start),
        "start must hold a finite value for each parameter"
    );
    check_width(start.len())
}

impl Recipe for Equations {
    fn rows(&self) -> usize {
        self.data.rows()
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let (count, values) = (self.residuals.count, weights.values.as_deref());
        let ones = Arc::new(Table::from_matrix(Matrix::ones((self.rows(), 1)).view()));
        let given = self.instruments.as_ref().unwrap_or(&ones);
        check_enough(weights, count * given.width(), "moments")?;
        let basis = basis_of(&**given, values, control)?;
        check_independent(&basis, &self.instrument_names, "instruments")?;
        let instruments = Table::from_source(&Mixed::new(&**given, basis.mix()));
        let single = count == 1 && self.instruments.is_some();
        let first_stage = single
            .then(|| plain_sums(&instruments, values, control))
            .transpose()?
            .map(|sums| two_stage_root(sums.gram()));
        let width = given.width();
        let repeated = |block: &Matrix| ndarray::linalg::kron(&Matrix::eye(count), block);
        let moments = Basis {
            forward: repeated(&basis.forward),
            backward: repeated(&basis.backward),
            ..basis
        };
        let constant = self.instruments.as_ref().map_or_else(Vec::new, |z| constant_columns(z));
        let model = EquationModel {
            residuals: self.residuals.clone(),
            params: self.start.len(),
            data: self.data.clone(),
            instruments,
        };
        let setup = Setup {
            first_stage,
            moments,
            constant_moments: (0..count * width)
                .filter(|j| constant.contains(&(j % width)))
                .collect(),
            names: self.names.clone(),
            ..Setup::new(model, self.start.clone())
        };
        if let Some(unused) = (0..self.start.len())
            .find(|j| self.residuals.first_index.iter().all(|entry| entry.1 != *j))
        {
            return Err(input!(
                "{} is in no equation, or only inside sign(), which has no derivative; remove it from start, or use it smoothly",
                setup.name(unused)
            ));
        }
        Ok(setup)
    }
}

/// Estimates the parameters of a user's own estimating function.
pub fn moments(
    function: Arc<dyn EstimatingFunction>,
    start: &[f64],
    options: &Options,
) -> Result<Fit> {
    check_start(start)?;
    estimate(Arc::new(Moments { function, start: start.to_vec() }), options)
}

struct Moments {
    function: Arc<dyn EstimatingFunction>,
    start: Vec<f64>,
}

impl Recipe for Moments {
    fn rows(&self) -> usize {
        self.function.shape().0
    }

    fn setup(&self, _: &Weights, _: &Control) -> Result<Setup> {
        let model = FunctionModel::new(self.function.clone(), &self.start)?;
        Ok(Setup {
            names: self.function.param_names(),
            ..Setup::new(model, self.start.clone().into())
        })
    }
}
