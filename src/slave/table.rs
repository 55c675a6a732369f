//! The one command table, which the loader, `tell`, `deny` and the reference all read.

use std::collections::HashMap;

use super::{Command, Library};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::{Name, did_you_mean};
use crate::lang::{Signature, Symbols, Token, Vocabulary};

#[derive(Default)]
pub(crate) struct Table {
    shelves: Vec<Shelf>,
    tokens: HashMap<Name, Token>,
    symbols: Symbols,
}

/// One library's commands.
pub(crate) struct Shelf {
    pub name: String,
    pub commands: Vec<Command>,
}

impl Table {
    /// Adds all of a library's commands, or none if one has a bad or taken name.
    pub fn add(&mut self, library: &dyn Library) -> Result<()> {
        let shelf = Shelf { name: library.name().to_owned(), commands: library.commands() };
        let too_many = || Fault::Script.because("there are too many libraries or commands");
        let number = u16::try_from(self.shelves.len() + 1).map_err(|_| too_many())? - 1;
        let mut tokens = HashMap::new();
        for (index, command) in shelf.commands.iter().enumerate() {
            let token = Token::new(number, index.try_into().map_err(|_| too_many())?);
            let name = Name::checked(&command.signature.name)?;
            let taken = self.tokens.get(&name).map(|token| &self.shelves[token.library()].name);
            if let Some(owner) = taken.or(tokens.contains_key(&name).then_some(&shelf.name)) {
                let message =
                    format!("the command {name} is already in the library {}", quoted(owner));
                return Err(Fault::Script.because(message));
            }
            tokens.insert(name, token);
        }
        self.tokens.extend(tokens);
        self.shelves.push(shelf);
        Ok(())
    }

    pub fn shelves(&self) -> &[Shelf] {
        &self.shelves
    }

    /// Tokens come only from this table, so each has its row.
    pub fn row(&self, token: Token) -> &Command {
        &self.shelves[token.library()].commands[token.command()]
    }

    pub fn token(&self, name: &str) -> Result<Token> {
        self.tokens.get(&Name::new(name)).copied().ok_or_else(|| {
            let hint = did_you_mean(name, self.tokens.keys());
            Fault::Script.because(format!("there is no command {}{hint}", quoted(name)))
        })
    }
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
}
