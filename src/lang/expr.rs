//! Expressions as they are parsed, with every name already resolved.

use super::functions::Function;
use super::{Operand, Value, Variable};

#[derive(Debug)]
pub(crate) enum Expr {
    Constant(Value),
    Variable(Variable),
    /// `$(1)`: counted from 1.
    Argument(usize),
    Chain(Chain),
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
    Template(Vec<Part>),
    /// `re"..."` with substitutions.
    Regex(Vec<Part>),
    /// A value in a path pattern, whose wildcard characters must be escaped.
    WithoutWildcards(Box<Expr>),
    /// The condition of an `Assert`, and its text in the script.
    Assertion(Box<Expr>, Value),
    /// A value whose instructions have already been emitted.
    Compiled(Operand),
}

/// Operators applied from left to right, each binding no tighter than the one before. The list is
/// flat, so a long sum is not a deep tree.
#[derive(Debug)]
pub(crate) struct Chain {
    pub first: Box<Expr>,
    /// This is never empty.
    pub rest: Vec<(Operator, Expr)>,
}

impl Chain {
    pub fn last_operator(&self) -> Option<Operator> {
        self.rest.last().map(|(operator, _)| *operator)
    }

    pub fn is_logical(&self) -> bool {
        self.last_operator().is_some_and(Operator::is_logical)
    }

    /// Returns the last operator with its two operands.
    pub fn split_last(mut self) -> (Expr, Operator, Expr) {
        let (operator, right) = self.rest.remove(self.rest.len() - 1);
        (Expr::chain(*self.first, self.rest), operator, right)
    }

    /// Returns the operands of `and` and `or`, each with the operator that follows it.
    pub fn terms(mut self) -> Vec<(Expr, Option<Operator>)> {
        let logical = self.rest.split_off(self.rest.partition_point(|(it, _)| !it.is_logical()));
        let (operators, later): (Vec<_>, Vec<_>) = logical.into_iter().unzip();
        let terms = [Expr::chain(*self.first, self.rest)].into_iter().chain(later);
        terms.zip(operators.into_iter().map(Some).chain([None])).collect()
    }
}

/// A part of a word or string.
#[derive(Debug)]
pub(crate) enum Part<V = Expr> {
    Written(Vec<u8>),
    Substituted(V),
}

impl From<Part> for Expr {
    fn from(part: Part) -> Self {
        match part {
            Part::Written(bytes) => Self::Constant(bytes.into()),
            Part::Substituted(expr) => expr,
        }
    }
}

impl Expr {
    /// Builds the expression for a word or string. A lone substitution keeps its type.
    pub(super) fn from_parts(parts: Vec<Part>) -> Self {
        match <[Part; 1]>::try_from(parts) {
            Ok([only]) => only.into(),
            Err(parts) if parts.is_empty() => Self::Constant("".into()),
            Err(parts) => Self::Template(parts),
        }
    }

    pub(super) fn chain(first: Self, rest: Vec<(Operator, Self)>) -> Self {
        if rest.is_empty() { first } else { Self::Chain(Chain { first: Box::new(first), rest }) }
    }

    /// Returns the ends of `a..b`, so that a range can be used without building a list.
    pub(super) fn into_bounds(self) -> Result<[Self; 2], Self> {
        match self {
            Self::Chain(chain) if chain.last_operator() == Some(Operator::Range) => {
                let (first, _, last) = chain.split_last();
                Ok([first, last])
            }
            other => Err(other),
        }
    }

    /// Returns the variable that an expression such as `n < 10` starts with.
    pub(super) fn leading_variable(&self) -> Option<Variable> {
        let Self::Chain(Chain { first, .. }) = self else { return None };
        if let Self::Variable(variable) = **first { Some(variable) } else { None }
    }

    pub(super) fn without_wildcards(self) -> Self {
        Self::WithoutWildcards(Box::new(self))
    }

    /// Makes this the condition of an `Assert`, which was written as `source`.
    pub(super) fn asserted(self, source: &[u8]) -> Self {
        Self::Assertion(Box::new(self), source.trim_ascii().into())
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
    fn is_logical(self) -> bool {
        matches!(self, Self::And | Self::Or)
    }

    pub(super) fn is_comparison(self) -> bool {
        self.compares_numbers() || matches!(self, Self::Same | Self::Different | Self::In)
    }

    pub(super) fn compares_numbers(self) -> bool {
        use Operator::*;
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual)
    }
}
