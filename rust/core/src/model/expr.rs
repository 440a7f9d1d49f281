//! Arithmetic on parameters and columns, for equations and for hypotheses.

use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::distribution::{normal_cdf, normal_pdf};

/// A function of one argument that an [`Expr`] can apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Function {
    /// `e^x`.
    Exp,
    /// `e^x - 1`.
    Expm1,
    /// The natural logarithm.
    Log,
    /// `ln(1 + x)`.
    Log1p,
    /// The square root.
    Sqrt,
    /// The absolute value.
    Abs,
    /// -1, 0 or 1.
    Sign,
    /// The sine.
    Sin,
    /// The cosine.
    Cos,
    /// The tangent.
    Tan,
    /// The inverse tangent.
    Atan,
    /// The hyperbolic sine.
    Sinh,
    /// The hyperbolic cosine.
    Cosh,
    /// The hyperbolic tangent.
    Tanh,
    /// `1 / (1 + e^-x)`.
    Expit,
    /// The standard normal distribution function.
    NormalCdf,
    /// The standard normal density.
    NormalPdf,
}

impl Function {
    pub(super) fn of(self, x: f64) -> f64 {
        match self {
            Self::Exp => x.exp(),
            Self::Expm1 => x.exp_m1(),
            Self::Log => x.ln(),
            Self::Log1p => x.ln_1p(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Sign if x == 0.0 => 0.0,
            Self::Sign => x.signum(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Expit => 1.0 / (1.0 + (-x).exp()),
            Self::NormalCdf => normal_cdf(x),
            Self::NormalPdf => normal_pdf(x),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operator {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    /// `a ln(b)`, and 0 where `a` is 0: it arises in the derivative of a power.
    MulLog,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token {
    Constant(f64),
    Param(usize),
    Column(usize),
    Apply(Function),
    Operate(Operator),
}

/// An expression, built with the usual operators and differentiated exactly.
///
/// ```
/// use elrs::{Expr, Function};
/// let (y, x) = (Expr::column(0), Expr::column(1));
/// let residual = y - (Expr::param(0) + Expr::param(1) * x).apply(Function::Exp);
/// let ratio = Expr::param(0) / Expr::param(1) - 2.0;
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    /// Postfix order, so that nothing that walks it needs recursion.
    pub(super) tokens: Vec<Token>,
}

impl Expr {
    /// The parameter at this position.
    pub fn param(index: usize) -> Self {
        Self { tokens: vec![Token::Param(index)] }
    }

    /// The position of the parameter, if the expression is just that.
    pub(crate) fn as_param(&self) -> Option<usize> {
        if let [Token::Param(index)] = self.tokens[..] { Some(index) } else { None }
    }

    /// The positions of two parameters, if the expression is just one over the other.
    pub(crate) fn as_ratio(&self) -> Option<[usize; 2]> {
        let [Token::Param(above), Token::Param(below), Token::Operate(Operator::Div)] =
            self.tokens[..]
        else {
            return None;
        };
        Some([above, below])
    }

    pub(crate) fn involves(&self, param: usize) -> bool {
        self.tokens.contains(&Token::Param(param))
    }

    /// The data column at this position.
    pub fn column(index: usize) -> Self {
        Self { tokens: vec![Token::Column(index)] }
    }

    /// A function of this expression.
    #[must_use]
    pub fn apply(mut self, function: Function) -> Self {
        self.tokens.push(Token::Apply(function));
        self
    }

    /// This expression to a power.
    #[must_use]
    pub fn pow(self, exponent: impl Into<Self>) -> Self {
        self.operate(Operator::Pow, exponent.into())
    }

    fn operate(mut self, operator: Operator, other: Self) -> Self {
        self.tokens.extend(other.tokens);
        self.tokens.push(Token::Operate(operator));
        self
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        Self { tokens: vec![Token::Constant(value)] }
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),+) => {$(
        impl<T: Into<Expr>> $name<T> for Expr {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.operate(Operator::$name, other.into())
            }
        }
    )+};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Expr {
    type Output = Self;

    fn neg(self) -> Self {
        self * -1.0
    }
}
