//! Warns of a subroutine that overwrites the loop variable of its caller.
//!
//! Variables belong to the slave, so this is allowed, but it is nearly always a missing `Local`.

use std::collections::HashSet;
use std::ops::Range;

use super::{
    Address, Argument, Assignee, Diagnostic, Expr, Flow, Op, Program, Symbols, Value, Variable,
};

/// The check ends after this many steps, so that a huge script still loads in linear time.
const MAX_STEPS: usize = 1_000_000;

struct Loop {
    variable: Variable,
    start: Address,
    body: Range<Address>,
    /// A `While` may well leave the counting to a subroutine, so there only a reset is suspect.
    is_while: bool,
}

pub(super) fn check(program: &Program, symbols: &Symbols) -> Vec<Diagnostic> {
    let mut checker = Checker { program, steps: 0..MAX_STEPS };
    let mut reported = HashSet::new();
    let mut warnings = Vec::new();
    for address in 0..program.instructions.len() {
        let Some(found) = checker.loop_at(address) else { continue };
        let Some(overwrite) = checker.overwrite_during(&found).filter(|at| reported.insert(*at))
        else {
            continue;
        };
        let (name, line) = (symbols.name(found.variable), program.instructions[found.start].line);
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

    fn loop_at(&mut self, start: Address) -> Option<Loop> {
        match self.op(start)? {
            Op::Next { variable, done } => {
                Some(Loop { variable: *variable, start, body: start + 1..*done, is_while: false })
            }
            Op::Branch { condition: Expr::Chain(first, _), otherwise } => {
                let (Expr::Variable(variable), Op::Goto { to, .. }) =
                    (&**first, self.op(otherwise - 1)?)
                else {
                    return None;
                };
                let body = start + 1..*otherwise;
                let counts = *to == start
                    && body.clone().map_while(|at| self.op(at)).any(|op| assigns(op, *variable));
                counts.then_some(Loop { variable: *variable, start, body, is_while: true })
            }
            _ => None,
        }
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
            if assigns(op, found.variable) && (!found.is_while || resets(op)) {
                return Some(address);
            }
            pending.extend(successors(op, address).into_iter().flatten());
        }
        None
    }
}

/// Returns the addresses that can run after `op`, within this subroutine or one that it calls.
fn successors(op: &Op, address: Address) -> [Option<Address>; 2] {
    let next = Some(address + 1);
    match op {
        Op::Return(_) => [None, None],
        Op::Command(statement) if matches!(statement.flow, Some(Flow::Fail | Flow::Exit)) => {
            [None, None]
        }
        Op::Goto { to, .. } => [Some(*to), None],
        Op::Branch { otherwise: to, .. } | Op::Next { done: to, .. } | Op::Try { resume: to } => {
            [Some(*to), next]
        }
        Op::Jump { when_ok_is, target } => {
            [target.place.get().map(|place| place.address), when_ok_is.and(next)]
        }
        Op::Call { target, .. } => [target.place.get().map(|place| place.address), next],
        _ => [None, next],
    }
}

fn names(arguments: &[Argument], variable: Variable) -> bool {
    arguments
        .iter()
        .any(|argument| matches!(argument, Argument::Variable(named) if *named == variable))
}

fn declares_local(op: &Op, variable: Variable) -> bool {
    let Op::Command(statement) = op else { return false };
    statement.flow == Some(Flow::Local) && names(&statement.arguments, variable)
}

fn assigns(op: &Op, variable: Variable) -> bool {
    match op {
        Op::Assign(assigned, _) | Op::Next { variable: assigned, .. } | Op::Capture(assigned) => {
            *assigned == variable
        }
        Op::Update(pairs) => pairs.iter().any(|(assignee, _)| {
            let Assignee::Variable(assigned, keys) = assignee else { return false };
            *assigned == variable && keys.is_empty()
        }),
        Op::Command(statement) => names(&statement.arguments, variable),
        _ => false,
    }
}

/// Whether an assignment starts a count of its own.
fn resets(op: &Op) -> bool {
    match op {
        Op::Next { .. } | Op::Assign(_, Expr::Constant(_)) => true,
        Op::Command(statement) => {
            statement.flow == Some(Flow::Set)
                && matches!(
                    statement.arguments[..],
                    [_, Argument::Value(Expr::Constant(Value::Int(_)))]
                )
        }
        _ => false,
    }
}
