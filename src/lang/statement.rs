//! One command with its parameters.

use std::sync::Arc;

use super::{Expr, Flow, Span, Target, Token, Variable};
use crate::base::name::Name;

/// A command whose values are expressions when it is parsed, and operands when it is compiled.
#[derive(Debug)]
pub(crate) struct Statement<V = Expr> {
    pub token: Token,
    pub flow: Option<Flow>,
    pub arguments: Vec<Argument<V>>,
    pub options: Vec<(Name, V)>,
    /// Whether an expression in it calls `signal()`.
    pub reads_signal: bool,
    /// The position of the command's name.
    pub span: Span,
}

#[derive(Debug)]
pub(crate) enum Argument<V = Expr> {
    Value(V),
    Variable(Variable),
    Label(Arc<Target>),
    Command(Box<Statement<V>>),
}

impl Statement {
    /// Creates a statement without parameters.
    pub fn bare(token: Token, flow: Option<Flow>, span: Span) -> Self {
        Self { token, flow, arguments: Vec::new(), options: Vec::new(), reads_signal: false, span }
    }
}

/// A statement's arguments, sorted by kind. A line that did not parse has none.
#[derive(Default)]
pub(super) struct Parts {
    pub variables: Vec<Variable>,
    pub values: Vec<Expr>,
    pub command: Option<Box<Statement>>,
    pub reads_signal: bool,
}

impl Parts {
    /// Takes the last value.
    pub fn value(&mut self) -> Expr {
        self.values.pop().unwrap_or(Expr::Constant(false.into()))
    }

    /// Returns the first variable.
    pub fn variable(&self) -> Variable {
        self.variables.first().copied().unwrap_or(Variable::at(0))
    }
}

impl From<Statement> for Parts {
    fn from(statement: Statement) -> Self {
        let mut parts = Self { reads_signal: statement.reads_signal, ..Self::default() };
        for argument in statement.arguments {
            match argument {
                Argument::Value(value) => parts.values.push(value),
                Argument::Variable(variable) => parts.variables.push(variable),
                Argument::Command(command) => parts.command = Some(command),
                Argument::Label(_) => {}
            }
        }
        parts
    }
}
