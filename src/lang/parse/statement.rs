//! Parses a command and its parameters, as its signature directs.

use std::sync::Arc;

use super::expression::is_operator;
use super::{Parsed, Parser, is_blank};
use crate::base::escape::{quoted, shortened};
use crate::base::limits::NESTING;
use crate::base::name::Name;
use crate::lang::signature::Kind;
use crate::lang::symbols::is_name_byte;
use crate::lang::{
    Argument, Diagnostic, Expr, Flow, Param, Signature, Span, Statement, Symbols, Target, Value,
};

/// How many of `Try`, `Defer`, `Capture` and `Tell` may precede one command.
pub(in crate::lang) const MAX_WRAPPERS: usize = 8;

/// Returns why `inner` cannot be the command that `outer` runs. `outer` is `None` for a request.
pub(in crate::lang) fn misplaced(inner: &Signature, outer: Option<&Signature>) -> Option<String> {
    let flow = inner.flow?;
    let deferred = outer.is_some_and(|outer| outer.flow == Some(Flow::Defer));
    if flow.is_structural() {
        Some(format!("{} must be on a line of its own in a script", inner.name))
    } else if deferred && matches!(flow, Flow::Jump(_) | Flow::Return) {
        Some(format!("{} cannot be deferred: use Defer SubJump", inner.name))
    } else {
        None
    }
}

impl Parser<'_> {
    pub(super) fn statement(&mut self, wrappers: usize) -> Parsed<Statement> {
        let (name, span) = self.command_name()?;
        let vocabulary = self.vocabulary;
        let (token, signature) = vocabulary.command(&name).ok_or_else(|| {
            Diagnostic::error(span, format!("there is no command {}", quoted(&name)))
                .suggest(&name, vocabulary.command_names())
        })?;
        let mut statement = Statement::bare(token, signature.flow, span);
        let mut count = 0;
        let mut extra: Option<Span> = None;
        let mut last_parameter = self.at;
        while !self.at_line_end() {
            let start = self.at;
            if let Some(key) = self.option_key(signature, count) {
                self.option(key, start, signature, &mut statement)?;
            } else if let Some(param) = signature.param(count) {
                last_parameter = start;
                let argument = self.argument(param, signature, wrappers)?;
                statement.arguments.push(argument);
                self.item_keys(signature, &mut statement)?;
                count += 1;
            } else {
                self.word()?;
                extra = Some(self.since(extra.map_or(start, |extra| extra.start)));
            }
        }
        if let Some(message) = signature.too_few(count) {
            return Err(Diagnostic::error(span, message).help(format!("write {signature}")));
        }
        if let Some(span) = extra {
            let diagnostic = too_many(signature, span);
            self.diagnostics.push(
                match self.meant_expression(last_parameter, span).filter(|_| count > 0) {
                    Some(expression) => {
                        diagnostic.help(format!("to compute a value, write $({expression})"))
                    }
                    None => diagnostic,
                },
            );
        }
        statement.reads_signal = self.reads_signal;
        Ok(statement)
    }

    /// Parses a command's name. `Else If` is another spelling of `ElseIf`.
    pub(super) fn command_name(&mut self) -> Parsed<(String, Span)> {
        let (name, span) = self.plain_word()?;
        if name.eq_ignore_ascii_case("else") && self.symbol("if") {
            return Ok(("ElseIf".to_owned(), self.since(span.start)));
        }
        Ok((name, span))
    }

    /// Returns the text from `start`, if the `extra` parameters after it start with an operator.
    fn meant_expression(&self, start: usize, extra: Span) -> Option<String> {
        let first = self.text[extra.start..extra.end].split(|byte| is_blank(*byte)).next()?;
        is_operator(first).then(|| shortened(&self.text[start..extra.end], 120))
    }

    /// Parses a word that is a name, and so has no quotes, escapes or substitutions.
    fn plain_word(&mut self) -> Parsed<(String, Span)> {
        let start = self.at;
        while !self.at_word_end() {
            self.lookalike().map_or(Ok(()), Err)?;
            self.at += 1;
        }
        Ok((String::from_utf8_lossy(&self.text[start..self.at]).into_owned(), self.since(start)))
    }

    fn option_key(&mut self, signature: &Signature, count: usize) -> Option<Name> {
        let start = self.at;
        if signature.takes_options() && self.peek()?.is_ascii_alphabetic() {
            let key = self.take_while(is_name_byte);
            let key = String::from_utf8_lossy(key);
            // Text for the line may look like an option, as `ATS0=1` does.
            let may_be_text = signature.writes_line && signature.too_few(count).is_some();
            if (!may_be_text || signature.option(&key).is_some()) && self.eat(b"=") {
                return Some(Name::new(&key));
            }
        }
        self.at = start;
        None
    }

    fn option(
        &mut self,
        key: Name,
        start: usize,
        signature: &Signature,
        statement: &mut Statement,
    ) -> Parsed<()> {
        let span = self.since(start);
        let shown = quoted(key.as_str());
        let value = match signature.option(key.as_str()) {
            Some(param) => self.value(param)?,
            None if signature.any_option => self.word()?.into_expr(),
            None => {
                return Err(Diagnostic::error(
                    span,
                    format!("{} has no option {shown}", signature.name),
                )
                .help("if this is a parameter, put it in quotes")
                .suggest(key.as_str(), signature.options.iter().map(|option| &option.name)));
            }
        };
        if statement.options.iter().any(|(known, _)| *known == key) {
            return Err(Diagnostic::error(span, format!("the option {shown} is given twice")));
        }
        if statement.options.len() >= NESTING {
            return Err(Diagnostic::error(
                span,
                format!("a command takes at most {NESTING} options"),
            ));
        }
        statement.options.push((key, value));
        Ok(())
    }

    fn argument(
        &mut self,
        param: &Param,
        signature: &Signature,
        wrappers: usize,
    ) -> Parsed<Argument> {
        let start = self.at;
        Ok(match param.kind {
            Kind::Expression => Argument::Value(self.expression_to_line_end()?),
            Kind::Condition => Argument::Value(self.condition()?),
            Kind::Command => {
                Argument::Command(Box::new(self.inner_statement(signature, wrappers)?))
            }
            Kind::Variable | Kind::Label if self.rest().starts_with(b"$(") => {
                let (_, span) = self.plain_word()?;
                return Err(Diagnostic::error(
                    span,
                    format!("{} takes a name here, not a value", signature.name),
                )
                .help("write the name itself, without `$( )`"));
            }
            Kind::Variable => {
                let mut name = self.dotted_name();
                if signature.flow != Some(Flow::Let) || self.peek() != Some(b'[') {
                    name += &self.plain_word()?.0;
                }
                let symbols = self.vocabulary.symbols();
                let variable = match signature.flow {
                    Some(Flow::Local) => symbols.local(&name),
                    _ => symbols.assignable(&name),
                };
                Argument::Variable(variable.map_err(self.error_since(start))?)
            }
            Kind::Label => {
                let (text, span) = self.plain_word()?;
                let target = Target::parse(&text).map_err(self.error_since(start))?;
                Argument::Label(Arc::new(Target { span, ..target }))
            }
            _ => Argument::Value(self.value(param)?),
        })
    }

    /// Parses the `[key]`s of `Let name[key] EXPR`, which come between the name and the value.
    fn item_keys(&mut self, signature: &Signature, statement: &mut Statement) -> Parsed<()> {
        while signature.flow == Some(Flow::Let) && self.eat(b"[") {
            if statement.arguments.len() > NESTING {
                let message = format!("values may nest at most {NESTING} deep");
                return Err(Diagnostic::error(self.since(self.at - 1), message));
            }
            statement.arguments.push(Argument::Value(self.enclosed("]")?));
        }
        Ok(())
    }

    fn inner_statement(&mut self, outer: &Signature, wrappers: usize) -> Parsed<Statement> {
        let start = self.at;
        let (name, span) = self.plain_word()?;
        let problem = match self.vocabulary.command(&name) {
            _ if wrappers >= MAX_WRAPPERS => {
                Some(format!("commands may nest at most {MAX_WRAPPERS} deep"))
            }
            Some((_, inner)) => misplaced(inner, Some(outer)),
            None => None,
        };
        if let Some(message) = problem {
            return Err(Diagnostic::error(span, message));
        }
        self.at = start;
        self.statement(wrappers + 1)
    }

    fn value(&mut self, param: &Param) -> Parsed<Expr> {
        let start = self.at;
        let word = self.word()?;
        let expr = if param.kind == Kind::Paths { word.into_paths() } else { word.into_expr() };
        match expr.constant() {
            Some(Value::Regex(regex)) if param.kind == Kind::Pattern => {
                regex.group_names().try_for_each(Symbols::check_assignable)
            }
            Some(value) => param.check(value),
            None => Ok(()),
        }
        .map_err(self.error_since(start))?;
        Ok(expr)
    }
}

/// Reports extra parameters. They are an error for a command that writes to the line, which would
/// otherwise send only part of what was meant.
fn too_many(signature: &Signature, span: Span) -> Diagnostic {
    let name = &signature.name;
    let is_assertion = signature.params.first().is_some_and(|param| param.kind == Kind::Condition);
    let diagnostic = match signature.writes_line {
        _ if is_assertion => {
            Diagnostic::error(span, "these words are neither part of the condition nor its text")
        }
        true => {
            Diagnostic::error(span, format!("{name} has extra parameters, which would not be sent"))
        }
        false => Diagnostic::warning(span, format!("{name} ignores these extra parameters")),
    };
    diagnostic.help(match signature.params.is_empty() {
        true => format!("write {signature}; a comment starts with `;`"),
        false => format!("write {signature}, with quotes around text that has spaces"),
    })
}
