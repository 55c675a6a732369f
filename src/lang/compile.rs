//! Compiles a script: it pairs the blocks and resolves the jumps.

use std::ops::Range;
use std::sync::Arc;

use super::emit::{Emitter, Jumps, UNKNOWN};
use super::labels::{Labels, Reach};
use super::loop_variables::{self, Loop};
use super::parse::{Item, Parser, misplaced};
use super::statement::Parts;
use super::{
    Address, Argument, Diagnostic, Expr, Flow, Op, Place, Program, Report, Source, Span, Statement,
    Token, Variable, Vocabulary,
};
use crate::base::fault::{Fault, Result};
use crate::base::limits::{LOAD_ERRORS, NESTING};

/// Compiles a script. Returns `None` if `report` gained an error.
pub(crate) fn compile(
    source: Source,
    vocabulary: &dyn Vocabulary,
    report: &mut Report,
) -> Option<Program> {
    let source = Arc::new(source);
    let mut parser = Parser::new(source.text(), vocabulary);
    let mut compiler = Compiler::default();
    let mut errors = 0;
    let mut diagnostics = Vec::new();
    while errors <= LOAD_ERRORS
        && let Some(item) = parser.next()
    {
        let outcome = compiler.add(item, &source);
        for diagnostic in parser.diagnostics.drain(..).chain(outcome.err()) {
            errors += usize::from(diagnostic.is_error());
            if diagnostic.is_error() || diagnostics.len() <= LOAD_ERRORS {
                diagnostics.push(diagnostic);
            }
        }
    }
    compiler.code.line = source.line_at(source.text().len().saturating_sub(1));
    let loops = std::mem::take(&mut compiler.loops);
    let (program, late_errors) = compiler.finish(source.clone());
    // If parsing stopped early, the unread part may close the open blocks and define the labels.
    if errors <= LOAD_ERRORS {
        diagnostics.extend(late_errors);
    }
    if !diagnostics.iter().any(Diagnostic::is_error) {
        diagnostics.extend(loop_variables::check(&program, loops, vocabulary.symbols()));
    }
    diagnostics.sort_by_key(|diagnostic| diagnostic.span.start);
    let is_valid = !diagnostics.iter().any(Diagnostic::is_error);
    diagnostics.into_iter().for_each(|diagnostic| report.add(&source, diagnostic));
    is_valid.then_some(program)
}

/// Compiles one line of script that a client sends to a slave.
pub(crate) fn compile_line(line: &[u8], vocabulary: &dyn Vocabulary) -> Result<Statement> {
    let source = Arc::new(Source::new("the command line", line)?);
    let mut parser = Parser::new(source.text(), vocabulary);
    let items = [parser.next(), parser.next()];
    let mut report = Report::default();
    parser.diagnostics.into_iter().for_each(|diagnostic| report.add(&source, diagnostic));
    match items {
        _ if report.has_errors() => Err(report.into()),
        [Some(Item::Statement(statement)), None] => {
            report.log_warnings();
            let name = String::from_utf8_lossy(source.slice(statement.span));
            match vocabulary.command(&name).and_then(|(_, signature)| misplaced(signature, None)) {
                Some(message) => Err(Fault::Script.because(message)),
                None => Ok(statement),
            }
        }
        _ => Err(Fault::Script.because("the line must hold exactly one command, and no label")),
    }
}

/// Compiles text with escapes and substitutions.
pub(crate) fn compile_template(text: &[u8], vocabulary: &dyn Vocabulary) -> Result<Expr> {
    Parser::new(text, vocabulary)
        .lone_template()
        .map_err(|diagnostic| Fault::Script.because(diagnostic.message))
}

/// A block whose `End` has not been seen yet.
struct OpenBlock {
    flow: Flow,
    span: Span,
    /// Its index in `Compiler::blocks`.
    number: usize,
    /// The depth outside the block.
    depth: usize,
    /// The address at which a loop's next iteration starts.
    loop_start: Address,
    /// The variable that a loop counts in, as far as that can be told.
    counter: Option<Variable>,
    /// The instructions that skip this branch, or that end this loop.
    skips: Jumps,
    /// The instructions that jump past the block's end.
    exits: Jumps,
}

#[derive(Default)]
struct Compiler {
    code: Emitter,
    labels: Labels,
    open: Vec<OpenBlock>,
    /// The range of addresses of each block or branch.
    blocks: Vec<Range<Address>>,
    loops: Vec<Loop>,
    depth: usize,
}

impl Compiler {
    fn add(&mut self, item: Item, source: &Source) -> Result<(), Diagnostic> {
        match item {
            Item::Label(name, span) => self.labels.define(name, span).map_or(Ok(()), Err),
            Item::Broken(flow, span) => {
                self.attach_label();
                flow.filter(|flow| flow.is_structural()).map_or(Ok(()), |flow| {
                    self.structure(flow, Token::NONE, span, Parts::default())
                })
            }
            Item::Statement(statement) => {
                self.code.line = source.line_at(statement.span.start);
                self.attach_label();
                self.statement(statement)
            }
        }
    }

    fn finish(mut self, source: Arc<Source>) -> (Program, Vec<Diagnostic>) {
        self.attach_label();
        self.code.emit(Op::End);
        let resolved = self.labels.resolve(&self.blocks);
        let unclosed =
            self.open.iter().map(|open| Diagnostic::error(open.span, "this block has no End"));
        let errors = unclosed.chain(resolved.errors).collect();
        let mut instructions = self.code.instructions;
        instructions.shrink_to_fit();
        let (labels, dropped_labels, links) = (resolved.places, resolved.dropped, resolved.links);
        (Program { source, instructions, labels, dropped_labels, links }, errors)
    }

    fn attach_label(&mut self) {
        let block = self.open.last().map(|open| open.number);
        self.labels.attach(Place { address: self.code.here(), depth: self.depth, block });
    }

    fn statement(&mut self, statement: Statement) -> Result<(), Diagnostic> {
        let Statement { token, span, .. } = statement;
        let reach = match statement.flow {
            Some(flow) if flow.is_structural() => {
                return self.structure(flow, token, span, statement.into());
            }
            Some(Flow::Try | Flow::Capture) => return self.wrapper(token, statement.into()),
            Some(Flow::Jump(_)) => Reach::JumpFrom(self.code.here()),
            _ => Reach::Call,
        };
        self.mention_labels(&statement, reach);
        self.code.statement(statement);
        Ok(())
    }

    fn mention_labels(&mut self, statement: &Statement, reach: Reach) {
        let inner_reach = if statement.flow == Some(Flow::Tell) { Reach::Tell } else { reach };
        for argument in &statement.arguments {
            match argument {
                Argument::Label(target) => self.labels.mention(target, reach),
                Argument::Command(inner) => self.mention_labels(inner, inner_reach),
                Argument::Value(_) | Argument::Variable(_) => {}
            }
        }
    }

    /// Compiles `Try COMMAND` or `Capture name COMMAND`.
    fn wrapper(&mut self, token: Token, parts: Parts) -> Result<(), Diagnostic> {
        self.code.begin(token, false);
        let start = self
            .code
            .emit(parts.variables.first().map_or(Op::Try { to: UNKNOWN }, |it| Op::Capture(*it)));
        parts.command.map_or(Ok(()), |inner| self.statement(*inner))?;
        self.code.emit(Op::Unwrap);
        self.code.patch([start]);
        Ok(())
    }

    fn structure(
        &mut self,
        flow: Flow,
        token: Token,
        span: Span,
        parts: Parts,
    ) -> Result<(), Diagnostic> {
        match flow {
            Flow::ElseIf | Flow::Else => self.next_branch(flow, token, span, parts),
            Flow::Break | Flow::Continue => self.break_or_continue(flow, token, span),
            Flow::End => self.end(token, span),
            _ => self.begin(flow, token, span, parts),
        }
    }

    /// Compiles a condition, and returns the jumps that are taken if it is false.
    fn condition(&mut self, token: Token, mut parts: Parts) -> Jumps {
        self.code.begin(token, parts.reads_signal);
        self.code.branch(parts.value(), false)
    }

    fn begin(
        &mut self,
        flow: Flow,
        token: Token,
        span: Span,
        mut parts: Parts,
    ) -> Result<(), Diagnostic> {
        let (mut loop_start, mut counter, mut skips) = (UNKNOWN, None, Jumps::new());
        match flow {
            Flow::If => skips = self.condition(token, parts),
            Flow::While => {
                loop_start = self.code.emit(Op::Enter) + 1;
                counter = parts.values.first().and_then(Expr::leading_variable);
                skips = self.condition(token, parts);
            }
            Flow::ForEach => {
                self.code.begin(token, parts.reads_signal);
                let each = match parts.value().into_bounds() {
                    Ok([first, last]) => Op::EachInRange {
                        first: self.code.operand(first),
                        last: self.code.operand(last),
                    },
                    Err(items) => Op::Each(self.code.operand(items)),
                };
                (loop_start, counter) = (self.code.emit(each) + 2, Some(parts.variable()));
                skips.push(self.code.emit(Op::Next {
                    variable: parts.variable(),
                    body: loop_start,
                    to: UNKNOWN,
                }));
            }
            Flow::Retry => {
                self.code.begin(token, parts.reads_signal);
                let pause =
                    if parts.values.len() > 1 { parts.value() } else { Expr::Constant(0.into()) };
                let (count, pause) = (self.code.operand(parts.value()), self.code.operand(pause));
                self.code.emit(Op::Retry { count, pause });
                self.code.emit(Op::Enter);
            }
            _ => {
                self.code.begin(token, false);
                self.code.emit(Op::Enter);
            }
        }
        let (number, depth, exits) = (self.number_block(), self.depth, Jumps::new());
        self.depth += usize::from(flow != Flow::If) + usize::from(flow == Flow::Retry);
        self.open.push(OpenBlock { flow, span, number, depth, loop_start, counter, skips, exits });
        if self.open.len() > NESTING {
            return Err(Diagnostic::error(span, format!("blocks may nest at most {NESTING} deep")));
        }
        Ok(())
    }

    fn number_block(&mut self) -> usize {
        self.blocks.push(self.code.here()..UNKNOWN);
        self.blocks.len() - 1
    }

    fn next_branch(
        &mut self,
        flow: Flow,
        token: Token,
        span: Span,
        parts: Parts,
    ) -> Result<(), Diagnostic> {
        let Some(mut open) = self.open.pop_if(|open| matches!(open.flow, Flow::If | Flow::ElseIf))
        else {
            return Err(Diagnostic::error(span, "this does not follow an If or an ElseIf"));
        };
        open.exits.push(self.code.emit(Op::Goto { to: UNKNOWN }));
        self.blocks[open.number].end = self.code.here();
        self.code.patch(open.skips);
        let skips = if flow == Flow::ElseIf { self.condition(token, parts) } else { Jumps::new() };
        let number = self.number_block();
        self.open.push(OpenBlock { flow, skips, number, ..open });
        Ok(())
    }

    fn break_or_continue(
        &mut self,
        flow: Flow,
        token: Token,
        span: Span,
    ) -> Result<(), Diagnostic> {
        let open = (self.open.iter_mut())
            .rfind(|open| matches!(open.flow, Flow::While | Flow::ForEach))
            .ok_or_else(|| Diagnostic::error(span, "this is not inside a While or a ForEach"))?;
        self.code.begin(token, false);
        if flow == Flow::Break {
            open.exits.push(self.code.emit(Op::Unwind { to: UNKNOWN, depth: open.depth }));
            return Ok(());
        }
        if self.depth > open.depth + 1 {
            self.code.emit(Op::Unwind { to: self.code.here() + 1, depth: open.depth + 1 });
        }
        open.next_iteration(&mut self.code);
        Ok(())
    }

    fn end(&mut self, token: Token, span: Span) -> Result<(), Diagnostic> {
        let mut open = self
            .open
            .pop()
            .ok_or_else(|| Diagnostic::error(span, "this End has no block to end"))?;
        if self.depth > open.depth {
            self.code.begin(token, false);
        }
        if matches!(open.flow, Flow::While | Flow::ForEach) {
            open.next_iteration(&mut self.code);
            let (body, is_while) =
                (self.blocks[open.number].start..self.code.here(), open.flow == Flow::While);
            self.loops.extend(open.counter.map(|variable| Loop { variable, body, is_while }));
        }
        self.code.patch(open.skips);
        if self.depth > open.depth {
            self.code.emit(Op::Unwind { to: self.code.here() + 1, depth: open.depth });
        }
        self.code.patch(open.exits);
        self.blocks[open.number].end = self.code.here();
        self.depth = open.depth;
        Ok(())
    }
}

impl OpenBlock {
    fn next_iteration(&mut self, code: &mut Emitter) {
        match (self.flow, self.counter) {
            (Flow::ForEach, Some(variable)) => {
                self.skips.push(code.emit(Op::Next {
                    variable,
                    body: self.loop_start,
                    to: UNKNOWN,
                }));
            }
            _ => _ = code.emit(Op::Repeat { to: self.loop_start }),
        }
    }
}
