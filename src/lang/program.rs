//! A loaded script: instructions in which nothing is left to parse or look up.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Expr, Flow, Place, Source, Span, Target, Token, Variable};
use crate::base::name::Name;

/// An index into a program's instructions.
pub(crate) type Address = usize;

#[derive(Debug)]
pub(crate) struct Program {
    pub source: Arc<Source>,
    /// Never empty: the last is the closing `Return`.
    pub instructions: Vec<Instruction>,
    pub labels: HashMap<Name, Place>,
    /// For each label that was dropped, the one that followed it.
    pub dropped_labels: HashMap<Name, Name>,
    /// The targets in other scripts, in the order of their `link` numbers.
    pub links: Vec<Arc<Target>>,
}

#[derive(Debug)]
pub(crate) struct Instruction {
    pub op: Op,
    pub token: Token,
    pub line: u32,
}

/// A *depth* counts the blocks' marks on the context stack within one subroutine: one for a scope,
/// and one more under the scope of a `ForEach` or `Retry`.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Op {
    Assign(Variable, Expr),
    /// `Let x x ~ a ~ b`, which grows `x` in place.
    Extend(Variable, Box<[Expr]>),
    Branch {
        condition: Expr,
        otherwise: Address,
    },
    /// Unwinds to `depth`, and goes on at `to`.
    Goto {
        to: Address,
        depth: usize,
    },
    /// Opens a scope.
    Enter,
    /// Starts a `ForEach`.
    Each(Expr),
    /// Opens the scope of its next turn, if there is one.
    Next {
        variable: Variable,
        done: Address,
    },
    Retry {
        count: Expr,
        pause: Option<Box<Expr>>,
    },
    Jump {
        when_ok_is: Option<bool>,
        target: Arc<Target>,
    },
    Call {
        target: Arc<Target>,
        arguments: Box<[Expr]>,
    },
    Return(Option<Expr>),
    Try {
        resume: Address,
    },
    Capture(Variable),
    /// Ends the latest `Try` or `Capture`, whose command has succeeded.
    Unwrap,
    /// Comes before an expression that calls `signal()`, since an expression cannot wait.
    OpenLine,
    Command(Box<Statement>),
}

/// One command with its parameters.
#[derive(Debug)]
pub(crate) struct Statement {
    pub token: Token,
    pub flow: Option<Flow>,
    pub arguments: Vec<Argument>,
    pub options: Vec<(Name, Expr)>,
    /// An expression in it calls `signal()`.
    pub reads_signal: bool,
    /// The command's name.
    pub span: Span,
}

impl Statement {
    /// The command, with no parameters yet.
    pub fn bare(token: Token, flow: Option<Flow>, span: Span) -> Self {
        Self { token, flow, arguments: Vec::new(), options: Vec::new(), reads_signal: false, span }
    }
}

#[derive(Debug)]
pub(crate) enum Argument {
    Value(Expr),
    Variable(Variable),
    Label(Arc<Target>),
    Command(Box<Statement>),
}
