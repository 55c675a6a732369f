//! The commands that a slave may not run.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::base::fault::{Fault, Result};
use crate::lang::Token;
use crate::slave::{Table, Wpi};

/// A deny list. It also applies to the slaves that a slave launches and the requests that it sends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Deny(Arc<BTreeSet<Token>>);

impl Deny {
    pub(in crate::slave) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        if other.is_empty() { self.clone() } else { self.0.union(&other.0).copied().collect() }
    }

    pub(in crate::slave) fn names(&self, table: &Table) -> Vec<String> {
        self.0.iter().map(|token| table.row(*token).signature.name.clone()).collect()
    }

    pub(in crate::slave) fn check(&self, token: Token, table: &Table) -> Result<()> {
        if !self.0.contains(&token) {
            return Ok(());
        }
        let name = &table.row(token).signature.name;
        Err(Fault::Failed
            .because(format!("{name} is disabled by a `deny` list in the configuration")))
    }
}

impl Wpi {
    /// Fails if the built-in `command` is denied. Call it before doing that command's work in
    /// another way.
    pub(crate) fn check_allowed(&self, command: &str) -> Result<()> {
        let table = self.runtime.table();
        self.deny.check(table.built_in(command)?, table)
    }
}

impl FromIterator<Token> for Deny {
    fn from_iter<Tokens: IntoIterator<Item = Token>>(tokens: Tokens) -> Self {
        Self(Arc::new(tokens.into_iter().collect()))
    }
}
