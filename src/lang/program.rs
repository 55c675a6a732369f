//! A compiled script: instructions for a register machine, in which nothing is left to look up.
//!
//! The registers are the slave's variables, and *temporaries* that hold the intermediate values of
//! one statement. An instruction names its operands directly, so `Let n n + 1` is one instruction.

use std::collections::HashMap;
use std::sync::Arc;

use super::functions::Function;
use super::template::RegexTemplate;
use super::update::Assignment;
use super::{Explanation, Operator, Place, Source, Statement, Target, Token, Value, Variable};
use crate::base::fault::Result;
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
    /// Only the first instruction of a statement has its command's token. No temporary is in use
    /// there, so that is where a slave yields.
    pub token: Token,
    pub line: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bank {
    Variables,
    Temporaries,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Register {
    pub bank: Bank,
    pub index: u32,
}

impl From<Variable> for Register {
    #[inline]
    fn from(variable: Variable) -> Self {
        Self { bank: Bank::Variables, index: variable.slot() as u32 }
    }
}

/// Where an instruction finds a value. It empties a temporary that it reads, because a copy that
/// stayed there would keep a list from being changed in place.
#[derive(Clone, Debug)]
// Decoding a niche instead of an explicit tag would slow down every instruction.
#[repr(u8)]
pub(crate) enum Operand {
    Register(Register),
    Constant(Value),
    /// `$(1)`: counted from 1.
    Argument(usize),
}

/// An instruction's operation. It puts its result in `into`, and jumps to `to`.
///
/// A *depth* is the number of block entries on the context stack within one subroutine. A `Block`
/// or a loop has one, and a `Retry` has two.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Op {
    Move {
        into: Register,
        from: Operand,
    },
    /// Like `Move`, but a temporary keeps its value.
    Copy {
        into: Register,
        from: Operand,
    },
    Unary {
        into: Register,
        apply: fn(&Value) -> Result<Value>,
        operand: Operand,
    },
    Binary {
        operator: Operator,
        into: Register,
        left: Operand,
        right: Operand,
    },
    /// `number in first..last`
    InRange {
        into: Register,
        operands: Box<[Operand; 3]>,
    },
    /// With `is_optional`, a missing item leaves `into` unset instead of being an error.
    Item {
        is_optional: bool,
        into: Register,
        container: Operand,
        key: Operand,
    },
    /// A function that has no value leaves `into` unset, but for `global()` that needs `is_optional`.
    Function {
        is_optional: bool,
        into: Register,
        function: &'static Function,
        arguments: Box<[Operand]>,
    },
    Template {
        into: Register,
        parts: Box<[Operand]>,
    },
    Regex {
        into: Register,
        template: Box<RegexTemplate>,
    },
    List {
        into: Register,
        items: Box<[Operand]>,
    },
    Map {
        into: Register,
        entries: Box<[[Operand; 2]]>,
    },
    /// Computes the value of an `Assert`'s condition.
    Explain {
        into: Register,
        explanation: Box<Explanation>,
    },

    SetItem {
        variable: Variable,
        key: Operand,
        value: Operand,
    },
    /// `Let variable variable ~ tail`. With `as_text`, the variable is first converted to text.
    Extend {
        as_text: bool,
        variable: Variable,
        tail: Operand,
    },
    Append {
        variable: Variable,
        item: Operand,
    },
    /// Makes any other assignments, in place where it can.
    Update(Box<[Assignment]>),
    Local(Variable),

    Goto {
        to: Address,
    },
    /// Jumps if the truth of `condition` is `when`.
    Branch {
        when: bool,
        condition: Operand,
        to: Address,
    },
    /// A `Binary` and a `Branch` in one.
    Compare {
        operator: Operator,
        when: bool,
        left: Operand,
        right: Operand,
        to: Address,
    },
    IfUnset {
        operand: Operand,
        to: Address,
    },
    /// Ends the blocks that are deeper than `depth`, and jumps.
    Unwind {
        to: Address,
        depth: usize,
    },
    /// Opens a block.
    Enter,
    /// Ends an iteration of a `While`, but not its block, and jumps.
    Repeat {
        to: Address,
    },
    /// Opens the block of a `ForEach`.
    Each(Operand),
    EachInRange {
        first: Operand,
        last: Operand,
    },
    /// Ends an iteration of a `ForEach`, and starts the next one at `body`. After the last, it jumps.
    Next {
        variable: Variable,
        body: Address,
        to: Address,
    },
    Retry {
        count: Operand,
        pause: Operand,
    },
    Jump {
        when_ok_is: Option<bool>,
        target: Arc<Target>,
    },
    Call {
        target: Arc<Target>,
        arguments: Box<[Operand]>,
    },
    Return(Operand),
    /// Returns without a value.
    End,
    /// Starts a `Try`. An error that it catches jumps.
    Try {
        to: Address,
    },
    Capture(Variable),
    /// Ends the innermost `Try` or `Capture`, whose command has succeeded.
    Unwrap,
    /// Sets `ARGS`, which a call leaves for later.
    CollectArguments,
    /// Reads the line's signals before an expression that calls `signal()`.
    ReadSignals,
    Command(Box<Statement<Operand>>),
}

impl Op {
    /// Returns the address that the operation may jump to.
    pub(super) fn destination(&self) -> Option<Address> {
        match self {
            Self::Goto { to }
            | Self::Branch { to, .. }
            | Self::Compare { to, .. }
            | Self::IfUnset { to, .. }
            | Self::Unwind { to, .. }
            | Self::Repeat { to }
            | Self::Next { to, .. }
            | Self::Try { to } => Some(*to),
            Self::Jump { target, .. } | Self::Call { target, .. } => {
                target.place.get().map(|place| place.address)
            }
            _ => None,
        }
    }

    /// Whether the script never goes on to the instruction after this one.
    pub fn is_final(&self) -> bool {
        use super::Flow::{Exit, Fail};
        match self {
            Self::Return(_) | Self::End | Self::Jump { when_ok_is: None, .. } => true,
            Self::Command(statement) => matches!(statement.flow, Some(Fail | Exit)),
            _ => false,
        }
    }
}

/// The instructions for something that is not part of a script, and what they compute.
pub(crate) struct Snippet<T> {
    /// The last one is [`Op::End`].
    pub instructions: Vec<Instruction>,
    pub result: T,
}
