//! Builds a statement from arguments that are already separate, so that none is parsed as script.

use std::sync::Arc;

use super::parse::{MAX_WRAPPERS, Parser, misplaced};
use super::signature::Kind;
use super::{Argument, Expr, Param, Signature, Span, Statement, Target, Value, Vocabulary};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};

/// One parameter or option, as a client or a program supplies it.
#[derive(Clone, Debug)]
pub(crate) enum RawArgument {
    /// Data. It is never an option, and its wildcards are not expanded.
    Value(Value),
    /// Data whose wildcards are expanded, because those that must not be are already escaped.
    Substituted(Value),
    /// An argument that a person typed. It is an option if it starts with one of the command's own
    /// keys and `=`, and otherwise like a single-quoted string.
    Typed(Vec<u8>),
    Option(Name, Value),
}

/// Returns the statement that runs `command` with the `given` arguments.
pub(crate) fn bind(
    command: &str,
    given: &[RawArgument],
    vocabulary: &dyn Vocabulary,
) -> Result<Statement> {
    Binder { vocabulary, wrappers: Vec::new() }.statement(command, given)
}

struct Binder<'a> {
    vocabulary: &'a dyn Vocabulary,
    wrappers: Vec<&'a Signature>,
}

impl<'a> Binder<'a> {
    fn statement(&mut self, command: &str, given: &[RawArgument]) -> Result<Statement> {
        let refuse = |message| Err(Fault::Script.because(message));
        let Some((token, signature)) = self.vocabulary.command(command) else {
            let hint = did_you_mean(command, self.vocabulary.command_names());
            return refuse(format!("there is no command {}{hint}", quoted(command)));
        };
        if let Some(message) = misplaced(signature, self.wrappers.last().copied()) {
            return refuse(message);
        }
        if self.wrappers.len() > MAX_WRAPPERS {
            return refuse(format!("commands may nest at most {MAX_WRAPPERS} deep"));
        }
        let mut statement = Statement::bare(token, signature.flow, Span::default());
        self.fill(&mut statement, signature, given)?;
        match signature.too_few(statement.arguments.len()) {
            Some(message) => refuse(format!("{message}: write {signature}")),
            None => Ok(statement),
        }
    }

    fn fill(
        &mut self,
        statement: &mut Statement,
        signature: &'a Signature,
        given: &[RawArgument],
    ) -> Result<()> {
        for (index, one) in given.iter().enumerate() {
            if let Some(option) = as_option(one, signature)? {
                statement.options.push(option);
                continue;
            }
            let Some(param) = signature.param(statement.arguments.len()) else {
                if signature.writes_line {
                    let name = &signature.name;
                    return Err(Fault::Script.because(format!(
                        "{name} has extra parameters, which would not be sent: write {signature}"
                    )));
                }
                tracing::warn!("{} ignores an extra parameter: write {signature}", signature.name);
                continue;
            };
            let is_typed = matches!(one, RawArgument::Typed(_));
            let argument = match param.kind {
                Kind::Command => {
                    self.wrappers.push(signature);
                    let inner = self.statement(&one.text(), &given[index + 1..])?;
                    statement.reads_signal = inner.reads_signal;
                    Argument::Command(Box::new(inner))
                }
                Kind::Expression | Kind::Condition if is_typed => {
                    let text =
                        given[index..].iter().map(RawArgument::text).collect::<Vec<_>>().join(" ");
                    let (expr, reads_signal) = Parser::new(text.as_bytes(), self.vocabulary)
                        .lone_expression()
                        .map_err(|diagnostic| Fault::Script.because(diagnostic.message))?;
                    statement.reads_signal = reads_signal;
                    let is_condition = param.kind == Kind::Condition;
                    Argument::Value(if is_condition {
                        expr.asserted(text.as_bytes())
                    } else {
                        expr
                    })
                }
                Kind::Condition => Argument::Value(Expr::Constant(one.value()).asserted(b"value")),
                _ => self.argument(param, one)?,
            };
            statement.arguments.push(argument);
            if matches!(param.kind, Kind::Command | Kind::Expression)
                || param.kind == Kind::Condition && is_typed
            {
                break;
            }
        }
        Ok(())
    }

    fn argument(&self, param: &Param, given: &RawArgument) -> Result<Argument> {
        let constant = Expr::Constant(given.value());
        Ok(match (param.kind, given) {
            (Kind::Variable, _) => {
                Argument::Variable(self.vocabulary.symbols().assignable(&given.text())?)
            }
            (Kind::Label, _) => Argument::Label(Arc::new(Target::parse(&given.text())?)),
            (Kind::Paths, RawArgument::Value(_)) => Argument::Value(constant.without_wildcards()),
            _ => Argument::Value(constant),
        })
    }
}

impl RawArgument {
    /// Converts a Rust caller's parameters and options.
    pub fn all(parameters: &[Value], options: &[(&str, Value)]) -> Vec<Self> {
        let options =
            options.iter().map(|(key, value)| Self::Option(Name::new(key), value.clone()));
        options.chain(parameters.iter().cloned().map(Self::Value)).collect()
    }

    fn value(&self) -> Value {
        match self {
            Self::Value(value) | Self::Substituted(value) | Self::Option(_, value) => value.clone(),
            Self::Typed(bytes) => bytes.as_slice().into(),
        }
    }

    fn text(&self) -> String {
        self.value().to_string_lossy()
    }
}

fn as_option(given: &RawArgument, signature: &Signature) -> Result<Option<(Name, Expr)>> {
    let known = |key: &str| {
        signature.option(key).is_some() || signature.any_option && Name::checked(key).is_ok()
    };
    Ok(match given {
        RawArgument::Value(_) | RawArgument::Substituted(_) => None,
        RawArgument::Typed(word) => word.iter().position(|byte| *byte == b'=').and_then(|equals| {
            let key = std::str::from_utf8(&word[..equals]).ok().filter(|key| known(key))?;
            Some((Name::new(key), Expr::Constant(word[equals + 1..].into())))
        }),
        RawArgument::Option(key, value) if known(key.as_str()) => {
            Some((key.clone(), Expr::Constant(value.clone())))
        }
        RawArgument::Option(key, _) => {
            let message = format!("{} has no option {}", signature.name, quoted(key.as_str()));
            return Err(Fault::Script.because(message));
        }
    })
}
