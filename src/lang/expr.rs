//! Expressions, with every name already resolved.

use parking_lot::Mutex;

use super::functions::Function;
use super::{Value, Variable};
use crate::pattern::Regex;

/// It has a tag of its own, since decoding one from a niche costs every step of an evaluation.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Expr {
    Constant(Value),
    Variable(Variable),
    /// `$(1)`: counted from 1.
    Argument(usize),
    /// Operators applied from left to right. Flat, so that a long sum is not a deep tree.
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
    Template(Box<[Piece]>),
    /// `re"..."` with substitutions, and what it last compiled to.
    Regex(Box<[Piece]>, Box<Mutex<Option<Regex>>>),
    /// A value on its way into a path pattern, where its wildcards must not count.
    WithoutWildcards(Box<Expr>),
}

/// A part of a word or string.
#[derive(Debug)]
pub(crate) enum Piece {
    Written(Vec<u8>),
    Substituted(Expr),
}

impl Expr {
    /// The value of a word or string. One substitution alone keeps its type.
    pub(super) fn of_pieces(pieces: Vec<Piece>) -> Self {
        match <[Piece; 1]>::try_from(pieces) {
            Ok([Piece::Written(bytes)]) => Self::Constant(bytes.into()),
            Ok([Piece::Substituted(expr)]) => expr,
            Err(pieces) if pieces.is_empty() => Self::Constant("".into()),
            Err(pieces) => Self::Template(pieces.into()),
        }
    }

    pub(super) fn without_wildcards(self) -> Self {
        Self::WithoutWildcards(Box::new(self))
    }

    pub(super) fn constant(&self) -> Option<&Value> {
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
    pub(super) fn compares_numbers(self) -> bool {
        use Operator::*;
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual)
    }
}
