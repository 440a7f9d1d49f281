//! From Python's settings, calibrations and expressions to the crate's.

use std::sync::Arc;

use elrs::{
    Alternative, Calibration, Confidence, CovarianceKind, Draws, Expr, Function, Hypothesis,
    IntervalKind, Method, Options, Quantity, Smooth, SmoothKernel,
};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::{
    prelude::*,
    types::{PyInt, PyList},
};

use crate::{
    callbacks::{PyDelegate, PyDivergence},
    errors::InputError,
    run::attribute,
    sampling::{GivenBalance, GivenDesign},
};

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;

/// The choice with this name, or an error that lists the names.
pub fn choose<T: Clone>(argument: &str, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(name));
    found.map(|choice| choice.1.clone()).ok_or_else(|| {
        let names: Vec<String> = choices.iter().map(|choice| format!("'{}'", choice.0)).collect();
        InputError::new_err(format!("{argument} must be one of {}, not '{name}'", names.join(", ")))
    })
}

fn vector(given: &Bound<PyAny>) -> PyResult<Option<ndarray::Array1<f64>>> {
    let array: Option<PyReadonlyArray1<f64>> = given.extract()?;
    Ok(array.map(|array| array.as_array().to_owned()))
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
    /// Weights that are still to be found.
    balance: Option<GivenBalance<'py>>,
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
        let second: Option<PyReadonlyArray1<usize>> =
            attribute!(given, "second_clusters")?.extract()?;
        options.second_clusters = second.map(|clusters| clusters.as_array().to_vec());
        options.drop_moments = attribute!(given, "drop_moments")?.extract()?;
        let smooth = attribute!(given, "smooth")?;
        if !smooth.is_none() {
            let kernels =
                [("truncated", SmoothKernel::Truncated), ("bartlett", SmoothKernel::Bartlett)];
            let kernel = choose("kernel", smooth.getattr("kernel")?.extract()?, &kernels)?;
            let automatic = smooth.getattr("_automatic")?.extract()?;
            let mut chosen =
                if automatic { Smooth::automatic() } else { Smooth::new(kernel, None) };
            chosen.bandwidth = smooth.getattr("bandwidth")?.extract().ok();
            options.smooth = Some(chosen);
        }
        let design: Option<GivenDesign> = attribute!(given, "design")?.extract()?;
        options.design = design.map(GivenDesign::design).transpose()?;
        let domain: Option<PyReadonlyArray1<bool>> = attribute!(given, "domain")?.extract()?;
        options.domain = domain.map(|domain| domain.as_array().to_vec());
        Ok(Self {
            options,
            balance: attribute!(given, "reweighting")?.extract()?,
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
        let (mut options, request) =
            (self.options, self.balance.as_ref().map(GivenBalance::request));
        crate::run::run(py, self.control.as_ref(), |control| {
            options.control = control;
            request.map_or(Ok(()), |request| request.apply(&mut options))?;
            work(&options)
        })
    }
}

/// A Python `Drawing`.
#[derive(FromPyObject)]
pub struct Drawing<'py> {
    pub calibration: String,
    draws: usize,
    seed: u64,
    /// The object that shares the draws out.
    share: Option<Bound<'py, PyAny>>,
}

/// A Python `range` of draws.
#[derive(FromPyObject)]
struct Part {
    start: usize,
    stop: usize,
}

impl Drawing<'_> {
    pub fn draws(&self) -> PyResult<Draws> {
        let draws = Draws::new(self.draws, self.seed);
        let Some(share) = &self.share else { return Ok(draws) };
        let delegate = Arc::new(PyDelegate(share.clone().unbind()));
        Ok(match share.getattr("part")?.extract::<Option<Part>>()? {
            Some(Part { start, stop }) => draws.part(start..stop, delegate),
            None => draws.delegated(delegate),
        })
    }

    pub fn calibration(&self) -> PyResult<Calibration> {
        use Calibration::*;
        let draws = self.draws()?;
        let choices = [
            ("chi2", ChiSquare),
            ("small_sample", SmallSample),
            ("f", F),
            ("bartlett", Bartlett(draws.clone())),
            ("adjusted", Adjusted),
            ("bootstrap", Bootstrap(draws)),
        ];
        choose("calibration", &self.calibration, &choices)
    }

    pub fn confidence(&self, Level { alpha, kind, critical_value }: Level) -> PyResult<Confidence> {
        use IntervalKind::*;
        let mut confidence = Confidence::new(alpha);
        confidence.kind =
            choose("kind", &kind, &[("lr", Lr), ("lm", Lm), ("j", J), ("wald", Wald)])?;
        confidence.calibration = self.calibration()?;
        confidence.critical_value = critical_value;
        Ok(confidence)
    }
}

/// A Python `Level`: what an interval or region is to be.
#[derive(FromPyObject)]
pub struct Level {
    alpha: f64,
    kind: String,
    /// Overrides the calibration's.
    critical_value: Option<f64>,
}

pub fn alternative(name: &str) -> PyResult<Alternative> {
    choose("alternative", name, &[("less", Alternative::Less), ("greater", Alternative::Greater)])
}

pub fn covariance_kind(name: &str) -> PyResult<CovarianceKind> {
    use CovarianceKind::*;
    choose("kind", name, &[("plain", Plain), ("implied", Implied), ("robust", Robust)])
}

pub const FUNCTIONS: [(&str, Function); 17] = {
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
#[derive(FromPyObject)]
pub struct Equations<'py> {
    terms: Vec<Term<'py>>,
    values: Vec<f64>,
}

pub fn hypothesis(Equations { terms, values }: &Equations) -> PyResult<Hypothesis> {
    Ok(Hypothesis::new(quantities(terms)?.into_iter().zip(values.iter().copied())))
}
