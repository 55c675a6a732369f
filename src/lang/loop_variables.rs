//! Warns of a subroutine that overwrites the loop variable of its caller.
//!
//! Variables belong to the slave, so this is allowed, but it is nearly always a missing `Local`.

use std::collections::HashSet;
use std::ops::Range;

use super::{
    Address, Argument, Assignee, Diagnostic, Instruction, Op, Operand, Program, Symbols, Token,
    Value, Variable,
};

/// The check ends after this many steps, so that a huge script still loads in linear time.
const MAX_STEPS: usize = 1_000_000;

pub(super) struct Loop {
    pub variable: Variable,
    pub body: Range<Address>,
    /// A `While` may well leave the counting to a subroutine, so there only a reset is suspect.
    pub is_while: bool,
}

pub(super) fn check(program: &Program, mut loops: Vec<Loop>, symbols: &Symbols) -> Vec<Diagnostic> {
    let mut checker = Checker { program, steps: 0..MAX_STEPS };
    let mut reported = HashSet::new();
    let mut warnings = Vec::new();
    loops.sort_by_key(|found| found.body.start);
    for found in loops {
        if !checker.is_counting(&found) {
            continue;
        }
        let Some(overwrite) = checker.overwrite_during(&found).filter(|at| reported.insert(*at))
        else {
            continue;
        };
        let (name, line) =
            (symbols.name(found.variable), program.instructions[found.body.start - 1].line);
        let span = program.source.line_span(program.instructions[overwrite].line);
        let message = format!(
            "this overwrites `{name}`, which the loop on line {line} is using when it calls this \
             subroutine"
        );
        warnings.push(
            Diagnostic::warning(span, message)
                .help(format!("write `Local {name}` at the start of the subroutine")),
        );
    }
    warnings
}

struct Checker<'a> {
    program: &'a Program,
    steps: Range<usize>,
}

impl<'a> Checker<'a> {
    /// Returns the operation at `address`, unless the check has run out of steps.
    fn op(&mut self, address: Address) -> Option<&'a Op> {
        self.steps.next()?;
        Some(&self.program.instructions.get(address)?.op)
    }

    fn is_counting(&mut self, found: &Loop) -> bool {
        let mut body = found.body.clone().map_while(|at| self.op(at));
        !found.is_while || body.any(|op| assigns(op, found.variable))
    }

    /// Follows the calls in a loop's body, and returns the first assignment to its variable.
    fn overwrite_during(&mut self, found: &Loop) -> Option<Address> {
        let mut pending = Vec::new();
        for address in found.body.clone() {
            match self.op(address)? {
                op if declares_local(op, found.variable) => break,
                Op::Call { target, .. } => {
                    pending.extend(target.place.get().map(|place| place.address))
                }
                _ => {}
            }
        }
        let mut seen = HashSet::new();
        while let Some(address) = pending.pop() {
            let op = self.op(address)?;
            if !seen.insert(address) || declares_local(op, found.variable) {
                continue;
            }
            if assigns(op, found.variable)
                && (!found.is_while || resets(&self.program.instructions[address..]))
            {
                return Some(address);
            }
            pending.extend(successors(op, address));
        }
        None
    }
}

/// Returns the addresses that can run after `op`, within this subroutine or one that it calls.
fn successors(op: &Op, address: Address) -> impl Iterator<Item = Address> {
    let always_jumps = matches!(op, Op::Goto { .. } | Op::Unwind { .. } | Op::Repeat { .. });
    op.destination().into_iter().chain((!always_jumps && !op.is_final()).then_some(address + 1))
}

fn declares_local(op: &Op, variable: Variable) -> bool {
    matches!(op, Op::Local(local) if *local == variable)
}

fn assigns(op: &Op, variable: Variable) -> bool {
    match op {
        Op::Move { into, .. }
        | Op::Unary { into, .. }
        | Op::Binary { into, .. }
        | Op::InRange { into, .. }
        | Op::Item { into, .. }
        | Op::Function { into, .. }
        | Op::Template { into, .. }
        | Op::Regex { into, .. }
        | Op::List { into, .. }
        | Op::Map { into, .. } => *into == variable.into(),
        Op::Next { variable: assigned, .. }
        | Op::Extend { variable: assigned, .. }
        | Op::Append { variable: assigned, .. }
        | Op::Capture(assigned) => *assigned == variable,
        Op::Update(assignments) => assignments.iter().any(|assignment| {
            matches!(&assignment.assignee, Assignee::Variable(it, keys) if *it == variable && keys.is_empty())
        }),
        Op::Command(statement) => (statement.arguments.iter())
            .any(|argument| matches!(argument, Argument::Variable(named) if *named == variable)),
        _ => false,
    }
}

/// Whether the assignment at the start of `code` starts a count of its own.
fn resets(code: &[Instruction]) -> bool {
    match code {
        [Instruction { op: Op::Next { .. }, .. }, ..] => true,
        [
            Instruction {
                op: Op::Move { from: Operand::Constant(Value::Int(_)), .. },
                token,
                line,
            },
            next,
            ..,
        ] => *token != Token::NONE && (next.line != *line || matches!(next.op, Op::End)),
        _ => false,
    }
}
