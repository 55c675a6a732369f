//! Expressions, with every name already resolved.

use parking_lot::Mutex;

use super::assertion::Assertion;
use super::functions::Function;
use super::{Value, Variable};
use crate::pattern::Regex;

/// An expression. It has an explicit tag, because decoding a niche would slow every evaluation
/// step.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Expr {
    Constant(Value),
    Variable(Variable),
    /// `$(1)`: counted from 1.
    Argument(usize),
    /// Operators applied from left to right. The list is flat, so a long sum is not a deep tree.
    Chain(Box<Expr>, Box<[(Operator, Expr)]>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    /// `a ?? b`
    Default(Box<Expr>, Box<Expr>),
    /// `x[i][j]`
    Item(Box<Expr>, Box<[Expr]>),
    Call(&'static Function, Box<[Expr]>),
    List(Box<[Expr]>),
    Map(Box<[(Expr, Expr)]>),
    /// Text with substitutions.
    Template(Box<[Part]>),
    /// `re"..."` with substitutions, and a cache of its last compiled form.
    Regex(Box<[Part]>, Box<Mutex<Option<Regex>>>),
    /// A value in a path pattern, whose wildcard characters must be escaped.
    WithoutWildcards(Box<Expr>),
    Assertion(Box<Assertion>),
}

/// A part of a word or string.
#[derive(Debug)]
pub(crate) enum Part {
    Written(Vec<u8>),
    Substituted(Expr),
}

impl Expr {
    /// Builds the expression for a word or string. A lone substitution keeps its type.
    pub(super) fn from_parts(parts: Vec<Part>) -> Self {
        match <[Part; 1]>::try_from(parts) {
            Ok([Part::Written(bytes)]) => Self::Constant(bytes.into()),
            Ok([Part::Substituted(expr)]) => expr,
            Err(parts) if parts.is_empty() => Self::Constant("".into()),
            Err(parts) => Self::Template(parts.into()),
        }
    }

    pub(super) fn without_wildcards(self) -> Self {
        Self::WithoutWildcards(Box::new(self))
    }

    /// Makes this the condition of an `Assert`, which was written as `source`.
    pub(super) fn asserted(self, source: &[u8]) -> Self {
        Self::Assertion(Box::new(Assertion { condition: self, source: source.trim_ascii().into() }))
    }

    pub(crate) fn constant(&self) -> Option<&Value> {
        match self {
            Self::Constant(value) => Some(value),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Same,
    Different,
    In,
    Range,
    Join,
    BitOr,
    BitXor,
    BitAnd,
    ShiftLeft,
    ShiftRight,
    Add,
    Subtract,
    Multiply,
    Divide,
    FloorDivide,
    Remainder,
    Power,
}

impl Operator {
    pub(super) fn is_comparison(self) -> bool {
        self.compares_numbers() || matches!(self, Self::Same | Self::Different | Self::In)
    }

    pub(super) fn compares_numbers(self) -> bool {
        use Operator::*;
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual)
    }
}
