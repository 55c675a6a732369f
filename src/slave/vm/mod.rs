//! The virtual machine that runs a compiled script.
//!
//! [`Vm`] holds the state, and has the operations that never wait. Anything that reads an
//! operand or runs a command needs the whole slave, and is a method of `Wpi`.

mod arguments;
mod assignment;
pub(super) mod blocks;
pub(super) mod budget;
mod calls;
mod cleanup;
pub(super) mod context;
mod evaluation;
mod file_calls;
mod host_functions;
mod interpreter;
pub(super) mod interrupts;
pub(super) mod invocation;
mod operands;
pub(super) mod unwind;
pub(super) mod variables;

use std::sync::Arc;

use budget::Budget;
use cleanup::ActiveCleanups;
use context::Entry;
use interrupts::Interrupts;
use unwind::Exit;
use variables::Variables;

use super::Script;
use super::scripts::script::RunningScript;
use crate::lang::{Address, Token, Variable};

/// The state of one slave's script.
pub(crate) struct Vm {
    pub(super) variables: Variables,
    pub(super) script: RunningScript,
    /// The address of the current instruction.
    pub(super) address: Address,
    pub(super) context: Vec<Entry>,
    /// The number of blocks that have been entered since the last call.
    depth: usize,
    /// The number of subroutine calls in progress.
    calls: usize,
    max_calls: usize,
    /// The number of instruction loops in progress: one for the script, and one for each hook or
    /// request that has re-entered it.
    pub(super) runs: usize,
    pub(super) budget: Budget,
    /// The waiting command that is in progress.
    pub(super) command: Option<Token>,
    pub(super) interrupts: Interrupts,
    pub(super) exit: Option<Exit>,
    cleanups: ActiveCleanups,
    text_buffer: Vec<u8>,
    /// The output of each open `Capture` or request, innermost last.
    pub(super) captures: Vec<Vec<u8>>,
}

impl Vm {
    pub(super) fn new(script: Arc<Script>, variables: Variables, max_calls: usize) -> Self {
        Self {
            variables,
            script: RunningScript::new(script),
            address: 0,
            context: Vec::new(),
            depth: 0,
            calls: 0,
            max_calls,
            runs: 0,
            budget: Budget::new(),
            command: None,
            interrupts: Interrupts::default(),
            exit: None,
            cleanups: ActiveCleanups::default(),
            text_buffer: Vec::new(),
            captures: Vec::new(),
        }
    }

    pub(super) fn begin_capture(&mut self) {
        self.captures.push(Vec::new());
    }

    pub(super) fn end_capture(&mut self) -> Vec<u8> {
        let captured = self.captures.pop().unwrap_or_default();
        self.variables.refund(captured.len());
        captured
    }

    pub(super) fn capture_into(&mut self, variable: Variable) {
        let captured = self.end_capture();
        self.variables.replace(variable, Some(captured.into()));
    }
}
