//! The command table, which the loader, `tell`, `deny` and the reference all read.

pub(super) mod args;
pub(super) mod command;
pub(super) mod deny;
mod reserved;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

use super::{Command, Library};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::lang::{Argument, Signature, Statement, Symbols, Token, Value, Vocabulary};
use crate::transfer::Setup;
use crate::xpr::{self, Protocol};

/// Every command that scripts can use.
///
/// A new built-in command must not break an extension that already has a command of that name. So
/// an added library overrides a built-in command, unless its name is one of the
/// [`reserved`] ones that no library could ever use.
#[derive(Default)]
pub(crate) struct Table {
    libraries: Vec<LibraryRows>,
    /// The command that each name means in a user's script.
    tokens: HashMap<Name, Token>,
    /// The built-in commands, including any that have been overridden.
    built_in: HashMap<Name, Token>,
    symbols: Symbols,
    /// The protocols that `XprSetup` can name.
    pub protocols: Vec<Arc<dyn Protocol>>,
}

/// One library's commands.
struct LibraryRows {
    name: String,
    commands: Vec<Command>,
}

/// The table as bundled scripts see it, in which no built-in command is overridden.
pub(super) struct BuiltInsFirst<'a>(pub &'a Table);

impl Table {
    /// Creates a table of the built-in libraries.
    pub fn of_built_ins<'a>(libraries: impl IntoIterator<Item = &'a dyn Library>) -> Result<Self> {
        let mut table = Self { protocols: xpr::built_in(), ..Self::default() };
        libraries.into_iter().try_for_each(|library| table.add(library))?;
        table.built_in = table.tokens.clone();
        Ok(table)
    }

    /// Adds all of a library's commands, or none if one has an invalid or taken name.
    pub fn add(&mut self, library: &dyn Library) -> Result<()> {
        let rows = LibraryRows { name: library.name().to_owned(), commands: library.commands() };
        let too_many = || Fault::Script.because("there are too many libraries or commands");
        let number = u16::try_from(self.libraries.len() + 1).map_err(|_| too_many())? - 1;
        let mut tokens = HashMap::new();
        for (index, command) in rows.commands.iter().enumerate() {
            let token = Token::new(number, index.try_into().map_err(|_| too_many())?);
            let name = Name::checked(&command.signature.name)?;
            if let Some(owner) =
                self.owner(&name).or(tokens.contains_key(&name).then_some(&rows.name))
            {
                let message =
                    format!("the command {name} is already in the library {}", quoted(owner));
                return Err(Fault::Script.because(message));
            }
            tokens.insert(name, token);
        }
        self.tokens.extend(tokens);
        self.libraries.push(rows);
        Ok(())
    }

    /// Returns the library that keeps others from using `name`, if there is one.
    fn owner(&self, name: &Name) -> Option<&String> {
        let token = self.tokens.get(name)?;
        let yields = self.built_in.get(name) == Some(token) && !reserved::contains(name);
        (!yields).then(|| &self.libraries[token.library()].name)
    }

    /// Returns the commands that scripts can name, each with its library's name, in table order.
    pub fn commands(&self) -> impl Iterator<Item = (&str, &Command)> {
        let mut tokens: Vec<_> = self.tokens.values().copied().collect();
        tokens.sort();
        tokens.into_iter().map(|token| (&*self.libraries[token.library()].name, self.row(token)))
    }

    /// Returns a command. Tokens come only from this table, so each one is valid.
    pub fn row(&self, token: Token) -> &Command {
        &self.libraries[token.library()].commands[token.command()]
    }

    /// Returns the command that `name` means in a user's script or configuration.
    pub fn token(&self, name: &str) -> Result<Token> {
        find(&self.tokens, name)
    }

    /// Returns the built-in command `name`, even if a library has overridden it.
    pub fn built_in(&self, name: &str) -> Result<Token> {
        find(&self.built_in, name)
    }
}

fn find(tokens: &HashMap<Name, Token>, name: &str) -> Result<Token> {
    tokens.get(&Name::new(name)).copied().ok_or_else(|| {
        let hint = did_you_mean(name, tokens.keys());
        Fault::Script.because(format!("there is no command {}{hint}", quoted(name)))
    })
}

impl Vocabulary for Table {
    fn command(&self, name: &str) -> Option<(Token, &Signature)> {
        self.tokens.get(&Name::new(name)).map(|&token| (token, &self.row(token).signature))
    }

    fn command_names(&self) -> Vec<&str> {
        self.tokens.keys().map(Name::as_str).collect()
    }

    fn symbols(&self) -> &Symbols {
        &self.symbols
    }

    fn check_literals(&self, statement: &Statement) -> Result<()> {
        if self.built_in.get(&Name::new("XprSetup")) != Some(&statement.token) {
            return Ok(());
        }
        let literal = |argument: &Argument| match argument {
            Argument::Value(expr) => expr.constant().map(Value::to_string_lossy),
            _ => None,
        };
        let words: Option<Vec<_>> = statement.arguments.iter().map(literal).collect();
        let Some([protocol, letters @ ..]) = words.as_deref() else { return Ok(()) };
        let options = statement.options.iter().map(|(key, expr)| {
            (key.to_string(), expr.constant().map(|value| value.to_bytes().into_owned()))
        });
        Setup::check_known(&self.protocols, protocol, &letters.join(","), options.collect())
    }
}

impl Vocabulary for BuiltInsFirst<'_> {
    fn command(&self, name: &str) -> Option<(Token, &Signature)> {
        match self.0.built_in.get(&Name::new(name)) {
            Some(&token) => Some((token, &self.0.row(token).signature)),
            None => self.0.command(name),
        }
    }

    fn command_names(&self) -> Vec<&str> {
        self.0.command_names()
    }

    fn symbols(&self) -> &Symbols {
        self.0.symbols()
    }
}
