//! Compiles statements to instructions: it pairs the blocks and resolves the jumps.

use std::ops::Range;
use std::sync::Arc;

use super::labels::{Labels, Reach};
use super::parse::{Item, Parser, misplaced};
use super::program::Instruction;
use super::{
    Address, Argument, Assignee, Diagnostic, Expr, Flow, Op, Place, Program, Report, Source, Span,
    Statement, Token, Value, Variable, Vocabulary,
};
use crate::base::fault::{Fault, Result};
use crate::base::limits::{LOAD_ERRORS, NESTING};

/// A placeholder for an address that is known only when its block ends.
const UNKNOWN: Address = Address::MAX;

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
    compiler.line = source.line_at(source.text().len().saturating_sub(1));
    let (program, late_errors) = compiler.finish(source.clone());
    // If parsing stopped early, the unread part may close the open blocks and define the labels.
    if errors <= LOAD_ERRORS {
        diagnostics.extend(late_errors);
    }
    if !diagnostics.iter().any(Diagnostic::is_error) {
        diagnostics.extend(super::loop_variables::check(&program, vocabulary.symbols()));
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
    /// The instruction that skips this block or branch.
    skip: Option<Address>,
    /// The instructions that jump to the block's end.
    exits: Vec<Address>,
}

#[derive(Default)]
struct Compiler {
    instructions: Vec<Instruction>,
    labels: Labels,
    open: Vec<OpenBlock>,
    /// The range of addresses of each block or branch.
    blocks: Vec<Range<Address>>,
    depth: usize,
    line: u32,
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
                self.line = source.line_at(statement.span.start);
                self.attach_label();
                self.statement(statement)
            }
        }
    }

    fn finish(mut self, source: Arc<Source>) -> (Program, Vec<Diagnostic>) {
        self.attach_label();
        self.emit(Token::NONE, Op::Return(None));
        let resolved = self.labels.resolve(&self.blocks);
        let unclosed =
            self.open.iter().map(|open| Diagnostic::error(open.span, "this block has no End"));
        let errors = unclosed.chain(resolved.errors).collect();
        self.instructions.shrink_to_fit();
        let (labels, dropped_labels, links) = (resolved.places, resolved.dropped, resolved.links);
        (Program { source, instructions: self.instructions, labels, dropped_labels, links }, errors)
    }

    fn here(&self) -> Address {
        self.instructions.len()
    }

    fn attach_label(&mut self) {
        let block = self.open.last().map(|open| open.number);
        self.labels.attach(Place { address: self.here(), depth: self.depth, block });
    }

    fn emit(&mut self, token: Token, op: Op) -> Address {
        self.instructions.push(Instruction { op, token, line: self.line });
        self.here() - 1
    }

    /// Patches the instruction at `from` to jump to the next instruction that is emitted.
    fn patch_jump(&mut self, from: Address) {
        let here = self.here();
        if let Op::Branch { otherwise: to, .. }
        | Op::Goto { to, .. }
        | Op::Next { done: to, .. }
        | Op::Try { resume: to } = &mut self.instructions[from].op
        {
            *to = here;
        }
    }

    fn statement(&mut self, statement: Statement) -> Result<(), Diagnostic> {
        let Statement { token, span, .. } = statement;
        let op = match statement.flow {
            Some(flow) if flow.is_structural() => {
                return self.structure(flow, token, span, statement.into());
            }
            Some(Flow::Try | Flow::Capture) => return self.wrapper(token, statement.into()),
            _ => {
                self.prepare(statement.reads_signal);
                self.simple(statement)
            }
        };
        self.emit(token, op);
        Ok(())
    }

    fn prepare(&mut self, reads_signal: bool) {
        if reads_signal {
            self.emit(Token::NONE, Op::ReadSignals);
        }
    }

    fn simple(&mut self, statement: Statement) -> Op {
        let reach = match statement.flow {
            Some(Flow::Jump(_)) => Reach::JumpFrom(self.here()),
            _ => Reach::Call,
        };
        self.mention_labels(&statement, reach);
        match (statement.flow, &statement.arguments[..]) {
            (Some(Flow::Let), &[Argument::Variable(variable), ..]) => {
                let mut parts = Parts::from(statement);
                match parts.value() {
                    value if parts.values.is_empty() && !value.is_edit() => {
                        Op::Assign(variable, value)
                    }
                    value => Op::Update(
                        [(Assignee::Variable(variable, parts.values.into()), value)].into(),
                    ),
                }
            }
            (Some(Flow::Set | Flow::SetGlobal), arguments)
                if arguments.iter().any(
                    |argument| matches!(argument, Argument::Value(value) if value.is_edit()),
                ) =>
            {
                update(statement)
            }
            (Some(Flow::Jump(when_ok_is)), [Argument::Label(target)]) => {
                Op::Jump { when_ok_is, target: target.clone() }
            }
            (Some(Flow::SubJump), [Argument::Label(target), ..]) => {
                Op::Call { target: target.clone(), arguments: Parts::from(statement).values.into() }
            }
            (Some(Flow::Return), _) => Op::Return(Parts::from(statement).values.pop()),
            _ => Op::Command(Box::new(statement)),
        }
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
        let start =
            self.emit(token, parts.variable.map_or(Op::Try { resume: UNKNOWN }, Op::Capture));
        parts.command.map_or(Ok(()), |inner| self.statement(*inner))?;
        self.emit(Token::NONE, Op::Unwrap);
        self.patch_jump(start);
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

    fn branch(&mut self, token: Token, mut parts: Parts) -> Address {
        self.prepare(parts.reads_signal);
        self.emit(token, Op::Branch { condition: parts.value(), otherwise: UNKNOWN })
    }

    fn begin(
        &mut self,
        flow: Flow,
        token: Token,
        span: Span,
        mut parts: Parts,
    ) -> Result<(), Diagnostic> {
        let depth = self.depth;
        let mut loop_start = self.here();
        let mut skip = None;
        match flow {
            Flow::If | Flow::While => skip = Some(self.branch(token, parts)),
            Flow::ForEach => {
                self.prepare(parts.reads_signal);
                self.emit(token, Op::Each(parts.value()));
                let variable = parts.variable.unwrap_or(Variable::at(0));
                loop_start = self.emit(Token::NONE, Op::Next { variable, done: UNKNOWN });
                skip = Some(loop_start);
                self.depth += 2;
            }
            Flow::Retry => {
                self.prepare(parts.reads_signal);
                let pause = (parts.values.len() > 1).then(|| Box::new(parts.value()));
                self.emit(token, Op::Retry { count: parts.value(), pause });
                self.depth += 1;
            }
            _ => {}
        }
        if matches!(flow, Flow::While | Flow::Block | Flow::Retry) {
            self.emit(if flow == Flow::Block { token } else { Token::NONE }, Op::Enter);
            self.depth += 1;
        }
        let number = self.number_block();
        self.open.push(OpenBlock {
            flow,
            span,
            number,
            depth,
            loop_start,
            skip,
            exits: Vec::new(),
        });
        if self.open.len() > NESTING {
            return Err(Diagnostic::error(span, format!("blocks may nest at most {NESTING} deep")));
        }
        Ok(())
    }

    fn number_block(&mut self) -> usize {
        self.blocks.push(self.here()..UNKNOWN);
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
        open.exits.push(self.emit(Token::NONE, Op::Goto { to: UNKNOWN, depth: self.depth }));
        self.blocks[open.number].end = self.here();
        open.skip.into_iter().for_each(|skip| self.patch_jump(skip));
        let skip = (flow == Flow::ElseIf).then(|| self.branch(token, parts));
        let number = self.number_block();
        self.open.push(OpenBlock { flow, skip, number, ..open });
        Ok(())
    }

    fn break_or_continue(
        &mut self,
        flow: Flow,
        token: Token,
        span: Span,
    ) -> Result<(), Diagnostic> {
        let here = self.here();
        let open = (self.open.iter_mut())
            .rfind(|open| matches!(open.flow, Flow::While | Flow::ForEach))
            .ok_or_else(|| Diagnostic::error(span, "this is not inside a While or a ForEach"))?;
        let op = if flow == Flow::Break {
            open.exits.push(here);
            Op::Goto { to: UNKNOWN, depth: open.depth }
        } else {
            open.next_iteration()
        };
        self.emit(token, op);
        Ok(())
    }

    fn end(&mut self, token: Token, span: Span) -> Result<(), Diagnostic> {
        let open = self
            .open
            .pop()
            .ok_or_else(|| Diagnostic::error(span, "this End has no block to end"))?;
        if matches!(open.flow, Flow::While | Flow::ForEach) {
            self.emit(token, open.next_iteration());
        }
        open.skip.into_iter().for_each(|skip| self.patch_jump(skip));
        if matches!(open.flow, Flow::ForEach | Flow::Block | Flow::Retry) {
            self.emit(token, Op::Goto { to: self.here() + 1, depth: open.depth });
        }
        open.exits.into_iter().for_each(|exit| self.patch_jump(exit));
        self.blocks[open.number].end = self.here();
        self.depth = open.depth;
        Ok(())
    }
}

impl OpenBlock {
    fn next_iteration(&self) -> Op {
        Op::Goto {
            to: self.loop_start,
            depth: self.depth + usize::from(self.flow == Flow::ForEach),
        }
    }
}

/// Compiles a `Set` or a `SetGlobal`, whose parameters are pairs of a name and a value.
fn update(statement: Statement) -> Op {
    let mut arguments = statement.arguments.into_iter();
    let next_pair = || match (arguments.next()?, arguments.next()?) {
        (Argument::Variable(variable), Argument::Value(value)) => {
            Some((Assignee::Variable(variable, [].into()), value))
        }
        (Argument::Value(name), Argument::Value(value)) => Some((Assignee::Global(name), value)),
        _ => None,
    };
    Op::Update(std::iter::from_fn(next_pair).collect())
}

/// A statement's arguments, sorted by kind. A line that did not parse has none.
#[derive(Default)]
struct Parts {
    variable: Option<Variable>,
    values: Vec<Expr>,
    command: Option<Box<Statement>>,
    reads_signal: bool,
}

impl Parts {
    /// Takes the last value.
    fn value(&mut self) -> Expr {
        self.values.pop().unwrap_or(Expr::Constant(Value::Bool(false)))
    }
}

impl From<Statement> for Parts {
    fn from(statement: Statement) -> Self {
        let mut parts = Self { reads_signal: statement.reads_signal, ..Self::default() };
        for argument in statement.arguments {
            match argument {
                Argument::Value(value) => parts.values.push(value),
                Argument::Variable(variable) => parts.variable = Some(variable),
                Argument::Command(command) => parts.command = Some(command),
                Argument::Label(_) => {}
            }
        }
        parts
    }
}
