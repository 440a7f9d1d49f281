//! From Python's settings, calibrations and expressions to the crate's.

use std::sync::Arc;

use elrs::{
    Calibration, Confidence, Control, CovarianceKind, Draws, Expr, Function, Hypothesis,
    IntervalKind, Method, Options, Quantity, Smooth, SmoothKernel,
};
use numpy::PyReadonlyArray1;
use pyo3::{
    prelude::*,
    types::{PyInt, PyList},
};

use crate::{
    callbacks::{PyDelegate, PyDivergence, PySolver},
    run::{InputError, exception},
};

/// The choice with this name, or an error that lists the names.
pub fn choose<T: Clone>(argument: &str, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(name));
    found.map(|choice| choice.1.clone()).ok_or_else(|| {
        let names: Vec<String> = choices.iter().map(|choice| format!("'{}'", choice.0)).collect();
        InputError::new_err(format!("{argument} must be one of {}, not '{name}'", names.join(", ")))
    })
}

/// An attribute, by a name that is made into a Python string only once.
macro_rules! attribute {
    ($owner:expr, $name:literal) => {
        $owner.getattr(pyo3::intern!($owner.py(), $name))
    };
}

fn vector(given: &Bound<PyAny>) -> PyResult<Option<ndarray::Array1<f64>>> {
    let array: Option<PyReadonlyArray1<f64>> = given.extract()?;
    Ok(array.map(|array| array.as_array().to_owned()))
}

pub fn control(given: Option<&Bound<PyAny>>) -> PyResult<Control> {
    let mut control = Control::default();
    if let Some(given) = given {
        control.max_iterations = attribute!(given, "max_iterations")?.extract()?;
        control.max_inner_iterations = attribute!(given, "max_inner_iterations")?.extract()?;
        control.tolerance = attribute!(given, "tolerance")?.extract()?;
        control.inner_tolerance = attribute!(given, "inner_tolerance")?.extract()?;
        control.threads = attribute!(given, "threads")?.extract()?;
        control.multiplier_start =
            attribute!(given, "multiplier_start")?.extract::<Option<Vec<f64>>>()?.map(Into::into);
        if !attribute!(given, "multiplier_solver")?.is_none() {
            control.multiplier_solver = Some(Arc::new(PySolver(given.clone().unbind())));
        }
    }
    Ok(control)
}

pub fn method(given: &Bound<PyAny>) -> PyResult<Method> {
    use Method::*;
    if let Ok(name) = given.extract::<&str>() {
        choose(
            "method",
            name,
            &[
                ("el", El),
                ("et", Et),
                ("eel", Eel),
                ("reel", Reel),
                ("hd", Hd),
                ("etel", Etel),
                ("ethd", Ethd),
            ],
        )
    } else if let Ok(gamma) = attribute!(given, "gamma") {
        Ok(CressieRead(gamma.extract()?))
    } else {
        Ok(Custom(Arc::new(PyDivergence(given.clone().unbind()))))
    }
}

/// A Python `Settings`: the options, and the `Control` object that [`crate::run::run`] takes.
pub struct Settings<'py> {
    options: Options,
    pub control: Option<Bound<'py, PyAny>>,
}

impl<'py> FromPyObject<'_, 'py> for Settings<'py> {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let mut options = Options::default();
        options.method = method(&attribute!(given, "method")?)?;
        options.weights = vector(&attribute!(given, "weights")?)?;
        options.freq_weights = vector(&attribute!(given, "freq_weights")?)?;
        let clusters: Option<PyReadonlyArray1<usize>> = attribute!(given, "clusters")?.extract()?;
        options.clusters = clusters.map(|clusters| clusters.as_array().to_vec());
        options.drop_moments = attribute!(given, "drop_moments")?.extract()?;
        let smooth = attribute!(given, "smooth")?;
        if !smooth.is_none() {
            let kernels =
                [("truncated", SmoothKernel::Truncated), ("bartlett", SmoothKernel::Bartlett)];
            let kernel = choose("kernel", smooth.getattr("kernel")?.extract()?, &kernels)?;
            options.smooth = Some(Smooth::new(kernel, smooth.getattr("bandwidth")?.extract().ok()));
        }
        Ok(Self {
            options,
            control: Some(attribute!(given, "control")?).filter(|control| !control.is_none()),
        })
    }
}

impl Settings<'_> {
    /// Runs `work` under these options, with the GIL released.
    pub fn run<T: Send>(
        self,
        py: Python,
        work: impl FnOnce(&Options) -> elrs::Result<T> + Send,
    ) -> PyResult<T> {
        let mut options = self.options;
        crate::run::run(py, self.control.as_ref(), |control| {
            options.control = control;
            work(&options)
        })
    }
}

/// A calibration's name, number of draws and seed, and the object that shares the draws out.
#[derive(FromPyObject)]
pub struct Drawing<'py>(pub String, usize, u64, Option<Bound<'py, PyAny>>);

impl Drawing<'_> {
    pub fn draws(&self) -> PyResult<Draws> {
        let draws = Draws::new(self.1, self.2);
        let Some(share) = &self.3 else { return Ok(draws) };
        let delegate = Arc::new(PyDelegate(share.clone().unbind()));
        Ok(match share.getattr("part")?.extract::<Option<(usize, usize)>>()? {
            Some((start, end)) => draws.part(start..end, delegate),
            None => draws.delegated(delegate),
        })
    }

    pub fn calibration(&self) -> PyResult<Calibration> {
        use Calibration::*;
        let draws = self.draws()?;
        let choices = [
            ("chi2", ChiSquare),
            ("f", F),
            ("bartlett", Bartlett(draws.clone())),
            ("adjusted", Adjusted),
            ("bootstrap", Bootstrap(draws)),
        ];
        choose("calibration", &self.0, &choices)
    }

    pub fn confidence(&self, (alpha, kind, critical_value): Level) -> PyResult<Confidence> {
        use IntervalKind::*;
        let mut confidence = Confidence::new(alpha);
        confidence.kind =
            choose("kind", &kind, &[("lr", Lr), ("lm", Lm), ("j", J), ("wald", Wald)])?;
        confidence.calibration = self.calibration()?;
        confidence.critical_value = critical_value;
        Ok(confidence)
    }
}

/// Alpha, the kind of interval, and any critical value that overrides the calibration.
pub type Level = (f64, String, Option<f64>);

pub fn covariance_kind(name: &str) -> PyResult<CovarianceKind> {
    use CovarianceKind::*;
    choose("kind", name, &[("plain", Plain), ("implied", Implied), ("robust", Robust)])
}

const FUNCTIONS: [(&str, Function); 17] = {
    use Function::*;
    [
        ("exp", Exp),
        ("expm1", Expm1),
        ("log", Log),
        ("log1p", Log1p),
        ("sqrt", Sqrt),
        ("abs", Abs),
        ("sign", Sign),
        ("sin", Sin),
        ("cos", Cos),
        ("tan", Tan),
        ("atan", Atan),
        ("sinh", Sinh),
        ("cosh", Cosh),
        ("tanh", Tanh),
        ("expit", Expit),
        ("pnorm", NormalCdf),
        ("dnorm", NormalPdf),
    ]
};

/// An expression in postfix order: operators and functions by name, leaves with a number.
pub type Tokens = Vec<(String, f64)>;

pub fn expr(tokens: &Tokens) -> PyResult<Expr> {
    let mut stack: Vec<Expr> = Vec::new();
    let malformed = || InputError::new_err("an expression is malformed");
    for (name, number) in tokens {
        let mut pop = || stack.pop().ok_or_else(malformed);
        let expr = match name.as_str() {
            "constant" => Expr::from(*number),
            "param" => Expr::param(*number as usize),
            "column" => Expr::column(*number as usize),
            "neg" => -pop()?,
            operator @ ("+" | "-" | "*" | "/" | "**") => {
                let (right, left) = (pop()?, pop()?);
                match operator {
                    "+" => left + right,
                    "-" => left - right,
                    "*" => left * right,
                    "/" => left / right,
                    _ => left.pow(right),
                }
            }
            function => pop()?.apply(choose("a function", function, &FUNCTIONS)?),
        };
        stack.push(expr);
    }
    stack.pop().ok_or_else(malformed)
}

/// A parameter's position, linear coefficients, or an expression.
pub enum Term<'py> {
    Linear(PyReadonlyArray1<'py, f64>),
    Param(usize),
    Expr(Tokens),
}

impl<'py> FromPyObject<'_, 'py> for Term<'py> {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(if given.is_instance_of::<PyInt>() {
            Self::Param(given.extract()?)
        } else if given.is_instance_of::<PyList>() {
            Self::Expr(given.extract()?)
        } else {
            Self::Linear(given.extract()?)
        })
    }
}

pub fn quantities(terms: &[Term]) -> PyResult<Vec<Quantity>> {
    let quantity = |term: &Term| {
        Ok(match term {
            Term::Param(index) => Quantity::param(*index),
            Term::Linear(coefficients) => Quantity::linear(coefficients.as_array().to_owned()),
            Term::Expr(tokens) => expr(tokens)?.into(),
        })
    };
    terms.iter().map(quantity).collect()
}

/// Terms and their values.
pub type Equations<'py> = (Vec<Term<'py>>, Vec<f64>);

pub fn hypothesis((terms, values): &Equations) -> PyResult<Hypothesis> {
    Ok(Hypothesis::new(quantities(terms)?.into_iter().zip(values.iter().copied())))
}

/// The default limits and tolerances.
#[pyfunction]
fn defaults() -> (usize, usize, f64, f64) {
    let control = Control::default();
    (
        control.max_iterations,
        control.max_inner_iterations,
        control.tolerance,
        control.inner_tolerance,
    )
}

#[pyfunction]
fn validate(given: &Bound<PyAny>) -> PyResult<()> {
    control(Some(given))?.validate().map_err(exception)
}

#[pyfunction]
fn config() -> (&'static str, usize) {
    let config = elrs::config();
    (config.instruction_set, config.threads)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("FUNCTIONS", FUNCTIONS.map(|function| function.0))?;
    module.add_function(wrap_pyfunction!(defaults, module)?)?;
    module.add_function(wrap_pyfunction!(validate, module)?)?;
    module.add_function(wrap_pyfunction!(config, module)?)
}
