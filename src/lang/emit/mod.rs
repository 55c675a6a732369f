//! Turns expressions, and the statements that are not blocks, into instructions.

mod assertion;
mod assignment;
mod condition;
mod expression;

pub(crate) use assertion::Explanation;

use super::statement::Parts;
use super::{
    Address, Argument, Bank, Builtin, Expr, Flow, Instruction, Op, Operand, Register, Snippet,
    Statement, Token,
};

/// A placeholder for an address that is not known yet.
pub(super) const UNKNOWN: Address = Address::MAX;

/// Instructions that jump to one place, which has not been reached yet.
pub(super) type Jumps = Vec<Address>;

#[derive(Default)]
pub(super) struct Emitter {
    pub instructions: Vec<Instruction>,
    pub line: u32,
    /// The token for the next instruction, if that is the first of a statement.
    token: Option<Token>,
    /// The number of temporaries in use. They are allocated and freed as on a stack.
    temporaries: u32,
}

impl Emitter {
    /// Starts a statement.
    pub fn begin(&mut self, token: Token, reads_signal: bool) {
        if reads_signal {
            self.emit(Op::ReadSignals);
        }
        (self.token, self.temporaries) = (Some(token), 0);
    }

    pub fn here(&self) -> Address {
        self.instructions.len()
    }

    pub fn emit(&mut self, op: Op) -> Address {
        let token = self.token.take().unwrap_or(Token::NONE);
        self.instructions.push(Instruction { op, token, line: self.line });
        self.here() - 1
    }

    /// Makes these instructions jump to the next one that is emitted.
    pub fn patch(&mut self, jumps: impl IntoIterator<Item = Address>) {
        let here = self.here();
        for from in jumps {
            if let Op::Goto { to }
            | Op::Branch { to, .. }
            | Op::Compare { to, .. }
            | Op::IfUnset { to, .. }
            | Op::Unwind { to, .. }
            | Op::Next { to, .. }
            | Op::Try { to } = &mut self.instructions[from].op
            {
                *to = here;
            }
        }
    }

    fn temporary(&mut self) -> Register {
        self.temporaries += 1;
        Register { bank: Bank::Temporaries, index: self.temporaries - 1 }
    }

    /// Runs `emit`, and then frees the temporaries that it has allocated.
    fn with_temporaries<T>(&mut self, emit: impl FnOnce(&mut Self) -> T) -> T {
        let in_use = self.temporaries;
        let outcome = emit(self);
        self.temporaries = in_use;
        outcome
    }

    pub fn statement(&mut self, statement: Statement) {
        self.begin(statement.token, statement.reads_signal);
        let op = match (statement.flow, statement.arguments.first()) {
            (Some(Flow::Let), Some(_)) => return self.let_(statement.into()),
            (Some(Flow::Set), Some(_)) => return self.set(statement.into()),
            (Some(Flow::SetGlobal), Some(_)) => return self.set_global(statement.into()),
            (Some(Flow::Local), Some(_)) => {
                let variables = Parts::from(statement).variables;
                if variables.contains(&Builtin::Args.into()) {
                    self.emit(Op::CollectArguments);
                }
                return variables
                    .into_iter()
                    .for_each(|variable| _ = self.emit(Op::Local(variable)));
            }
            (Some(Flow::Append), Some(&Argument::Variable(variable))) => {
                Op::Append { variable, item: self.operand(Parts::from(statement).value()) }
            }
            (Some(Flow::Jump(when_ok_is)), Some(Argument::Label(target))) => {
                Op::Jump { when_ok_is, target: target.clone() }
            }
            (Some(Flow::SubJump), Some(Argument::Label(target))) => Op::Call {
                target: target.clone(),
                arguments: self.operands(Parts::from(statement).values),
            },
            (Some(Flow::Return), Some(_)) => {
                Op::Return(self.operand(Parts::from(statement).value()))
            }
            (Some(Flow::Return), None) => Op::End,
            _ => Op::Command(Box::new(self.command(statement))),
        };
        self.emit(op);
    }

    /// Evaluates a command's parameters, and those of any command within it.
    fn command(&mut self, statement: Statement) -> Statement<Operand> {
        let Statement { token, flow, arguments, options, reads_signal, span } = statement;
        let argument = |argument| match argument {
            Argument::Value(expr) => Argument::Value(self.operand(expr)),
            Argument::Variable(variable) => Argument::Variable(variable),
            Argument::Label(target) => Argument::Label(target),
            Argument::Command(inner) => Argument::Command(Box::new(self.command(*inner))),
        };
        let arguments = arguments.into_iter().map(argument).collect();
        let options = options.into_iter().map(|(key, expr)| (key, self.operand(expr))).collect();
        Statement { token, flow, arguments, options, reads_signal, span }
    }

    fn snippet<T>(emit: impl FnOnce(&mut Self) -> T) -> Snippet<T> {
        let mut emitter = Self::default();
        let result = emit(&mut emitter);
        emitter.emit(Op::End);
        Snippet { instructions: emitter.instructions, result }
    }
}

impl From<Statement> for Snippet<Statement<Operand>> {
    fn from(statement: Statement) -> Self {
        Emitter::snippet(|emitter| emitter.command(statement))
    }
}

impl From<Expr> for Snippet<Operand> {
    fn from(expr: Expr) -> Self {
        Emitter::snippet(|emitter| emitter.operand(expr))
    }
}
