//! A compiled script: instructions in which nothing is left to parse or look up.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Expr, Flow, Place, Source, Span, Target, Token, Variable};
use crate::base::name::Name;

/// An index into a program's instructions.
pub(crate) type Address = usize;

#[derive(Debug)]
pub(crate) struct Program {
    pub source: Arc<Source>,
    /// This is never empty, because the last instruction is a `Return`.
    pub instructions: Vec<Instruction>,
    pub labels: HashMap<Name, Place>,
    /// For each label that was dropped, the label that followed it.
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

/// An instruction's operation.
///
/// A *depth* is the number of block entries on the context stack within one subroutine. A scope has
/// one, and a `ForEach` or `Retry` has one more under its scope.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Op {
    Assign(Variable, Expr),
    /// Evaluates every expression, and then assigns each, in place if it can.
    Update(Box<[(Assignee, Expr)]>),
    Branch {
        condition: Expr,
        otherwise: Address,
    },
    /// Unwinds to `depth`, and continues at `to`.
    Goto {
        to: Address,
        depth: usize,
    },
    /// Opens a scope.
    Enter,
    /// Starts a `ForEach`.
    Each(Expr),
    /// Opens the scope of the `ForEach`'s next iteration, if there is one.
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
    /// Ends the innermost `Try` or `Capture`, whose command has succeeded.
    Unwrap,
    /// Reads the line's signals before an expression that calls `signal()`, because an expression
    /// cannot wait.
    ReadSignals,
    Command(Box<Statement>),
}

/// What an [`Op::Update`] assigns to.
#[derive(Debug)]
pub(crate) enum Assignee {
    /// A variable, or its item at these keys.
    Variable(Variable, Box<[Expr]>),
    /// The global of this name.
    Global(Expr),
}

/// One command with its parameters.
#[derive(Debug)]
pub(crate) struct Statement {
    pub token: Token,
    pub flow: Option<Flow>,
    pub arguments: Vec<Argument>,
    pub options: Vec<(Name, Expr)>,
    /// Whether an expression in it calls `signal()`.
    pub reads_signal: bool,
    /// The position of the command's name.
    pub span: Span,
}

impl Statement {
    /// Creates a statement without parameters.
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
