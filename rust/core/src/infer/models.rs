//! Means, standard deviations, correlations, and users' own equations.

use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s, stack};

use super::{
    Fit, Options,
    calibration::{basis_of, plain_sums},
    estimate::{Recipe, Setup, estimate, two_stage_root},
    options::check_enough,
    regression::{check_independent, constant_columns},
};
use crate::{
    Control, EstimatingFunction, Expr, Function,
    error::{Result, input, require},
    linalg::{Matrix, Vector, all_finite, max_abs},
    model::{
        Basis, Derivatives, Design, EquationModel, FunctionModel, MeanModel, Part, Store,
        check_width,
    },
    rows::{Mixed, Order, Source, Table},
    simulate::Weights,
};

/// The mean of each column of `x`. Columns that are constant or repeat others are allowed: their
/// means are then tied, and tests have fewer degrees of freedom.
pub fn mean(x: ArrayView2<f64>, options: &Options) -> Result<Fit> {
    estimate(Arc::new(Mean(Arc::new(Design::new(Table::checked("x", x, x.nrows())?)))), options)
}

pub(crate) struct Mean(pub Arc<dyn Store>);

impl Recipe for Mean {
    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn store(&self) -> Option<&dyn Store> {
        Some(&*self.0)
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let width = self.0.width(Part::Regressors);
        require!(width > 0, "x has no columns");
        check_enough(weights, width, "means")?;
        let sums = |center: &[f64], mix: Option<&Matrix>, order| {
            self.0.column_sums(
                Part::Regressors,
                (Some(center), mix),
                order,
                weights.values.as_deref(),
                control,
            )
        };
        // The second round removes the first's rounding, which makes a constant column exactly zero.
        let mut center = Vector::zeros(width);
        for _ in 0..2 {
            center += &(&sums(&center.to_vec(), None, Order::Gradient)?.moment() / weights.total);
        }
        let origin = center.to_vec();
        let basis =
            Basis::find(width, |mix| Ok(sums(&origin, mix, Order::Hessian)?.gram().to_owned()))?;
        let moments =
            basis.ok_or_else(|| input!("x holds numbers too large to sum; rescale it"))?;
        let model =
            MeanModel { store: self.0.clone(), center: origin, mix: moments.mix().cloned() };
        let start = Vector::zeros(moments.forward.ncols());
        let basis = moments.backward.t().to_owned();
        Ok(Setup {
            solved: true,
            general: false,
            origin: center,
            basis,
            shown: width,
            moments,
            ..Setup::new(model, start)
        })
    }
}

/// Equations in parameters and data columns, whose residuals have mean zero.
///
/// ```
/// use elrs::{Equations, Expr, Options};
/// let data = ndarray::array![[1.0], [2.0], [4.0], [8.0], [9.0]];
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
                "{} is in no equation; remove it from start, or use it",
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
        Ok(Setup::new(
            FunctionModel::new(self.function.clone(), &self.start)?,
            self.start.clone().into(),
        ))
    }
}

/// The standard deviation of `x`, about a known mean or else with the mean profiled out.
/// The estimate divides by `n`.
pub fn sd(x: ArrayView1<f64>, mean: Option<f64>, options: &Options) -> Result<Fit> {
    require!(mean.is_none_or(f64::is_finite), "mean must be finite");
    let data = Table::checked("x", x.insert_axis(Axis(1)), x.len())?;
    estimate(Arc::new(Spread { data, mean }), options)
}

/// Pearson's correlation of `x` and `y`, with their means and standard deviations profiled out.
pub fn correlation(x: ArrayView1<f64>, y: ArrayView1<f64>, options: &Options) -> Result<Fit> {
    require!(x.len() == y.len(), "x has {} values but y has {}", x.len(), y.len());
    let data = Table::checked("x and y", stack![Axis(1), x, y].view(), x.len())?;
    estimate(Arc::new(Spread { data, mean: None }), options)
}

/// Second moments: the standard deviation of one column, or the correlation of two.
struct Spread {
    data: Table,
    mean: Option<f64>,
}

impl Spread {
    /// The columns with mean zero and mean square one, and the scale of the last.
    fn standardised(&self, weights: &Weights) -> Result<(Matrix, f64)> {
        let shares = Vector::from_shape_fn(weights.rows, |row| weights.weight(row) / weights.total);
        let (mut columns, mut scale) = (self.data.view().to_owned(), 1.0);
        for mut column in columns.columns_mut() {
            let mut distinct = Vec::new();
            for (value, _) in column.iter().zip(&shares).filter(|(_, share)| **share > 0.0) {
                let value = self.mean.map_or(*value, |mean| (value - mean).abs());
                if distinct.len() < 3 && !distinct.contains(&value) {
                    distinct.push(value);
                }
            }
            require!(
                distinct.len() >= if self.mean.is_some() || self.data.width() == 2 { 2 } else { 3 },
                "a variable has too few distinct values: its spread is constant, or fixed by its mean"
            );
            column -= self.mean.unwrap_or_else(|| column.dot(&shares));
            let largest = max_abs(&column);
            column /= largest;
            let size = column.pow2().dot(&shares).sqrt();
            column /= size;
            scale = largest * size;
        }
        Ok((columns, scale))
    }
}

impl Recipe for Spread {
    fn rows(&self) -> usize {
        self.data.rows()
    }

    fn setup(&self, weights: &Weights, control: &Control) -> Result<Setup> {
        let (data, scale) = self.standardised(weights)?;
        let (param, column) = (Expr::param, Expr::column);
        // s |s| in place of s^2 makes a negative standard deviation infeasible.
        let square = |s: Expr| s.clone() * s.apply(Function::Abs);
        let (residuals, start, units) = if data.ncols() == 2 {
            let (mut residuals, mut start, mut standard) = (Vec::new(), vec![0.0], Vec::new());
            for j in 0..2 {
                let (center, low, high) = (
                    start.len(),
                    data.column(j).fold(0.0, |low: f64, x| low.min(*x)),
                    data.column(j).fold(0.0, |high: f64, x| high.max(*x)),
                );
                let deviation = column(j) - param(center);
                residuals.push(deviation.clone());
                start.push(0.0);
                // With two values the variance follows from the mean, and has no moment of its own.
                let spread = if data.column(j).iter().all(|x| *x == low || *x == high) {
                    ((param(center) - low) * (Expr::from(high) - param(center)))
                        .apply(Function::Sqrt)
                } else {
                    residuals.push(deviation.clone().pow(2.0) - square(param(center + 1)));
                    start.push(1.0);
                    param(center + 1)
                };
                standard.push((deviation, spread));
            }
            start[0] = (0..weights.rows)
                .map(|row| weights.weight(row) * data[[row, 0]] * data[[row, 1]])
                .sum::<f64>()
                / weights.total;
            require!(
                start[0].abs() < 1.0 - 1e-12,
                "x and y lie exactly on a line, so the correlation has no sampling variation"
            );
            let [(dx, sx), (dy, sy)] = [standard[0].clone(), standard[1].clone()];
            residuals.insert(0, dx * dy - param(0) * sx * sy);
            let units = vec![1.0; start.len()];
            (residuals, start, units)
        } else if self.mean.is_some() {
            (vec![column(0).pow(2.0) - square(param(0))], vec![1.0], vec![scale * scale])
        } else {
            let deviation = column(0) - param(1);
            (
                vec![deviation.clone().pow(2.0) - square(param(0)), deviation],
                vec![1.0, 0.0],
                vec![scale * scale, scale],
            )
        };
        let mut setup = Equations::new(&residuals, data.view(), &start)?.setup(weights, control)?;
        let units = Vector::from(units);
        setup.moments.forward /= &units;
        setup.moments.backward *= &units;
        if data.ncols() == 1 {
            setup.basis.slice_mut(s![0, ..]).mapv_inplace(|entry| entry * scale);
        }
        Ok(Setup { solved: true, shown: 1, ..setup })
    }
}
