//! The commands that a slave may not run.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Table, Wpi};
use crate::base::fault::{Fault, Result};
use crate::lang::Token;

/// It goes with everything that the slave sets going: slaves that it launches, commands that it tells.
#[derive(Clone, Debug, Default)]
pub(crate) struct Deny(Arc<BTreeSet<Token>>);

impl Deny {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        if other.is_empty() { self.clone() } else { self.0.union(&other.0).copied().collect() }
    }

    pub(super) fn names(&self, table: &Table) -> Vec<String> {
        self.0.iter().map(|token| table.row(*token).signature.name.clone()).collect()
    }

    pub(super) fn check(&self, token: Token, table: &Table) -> Result<()> {
        if !self.0.contains(&token) {
            return Ok(());
        }
        let name = &table.row(token).signature.name;
        Err(Fault::Failed
            .because(format!("{name} is turned off by a `deny` list in the configuration")))
    }
}

impl Wpi {
    /// Fails if `command` is denied, for one who is about to do its work by other means.
    pub(crate) fn check_allowed(&self, command: &str) -> Result<()> {
        let table = self.runtime.table();
        self.deny.check(table.token(command)?, table)
    }
}

impl FromIterator<Token> for Deny {
    fn from_iter<Tokens: IntoIterator<Item = Token>>(tokens: Tokens) -> Self {
        Self(Arc::new(tokens.into_iter().collect()))
    }
}
