//! Variable names, which are resolved at load to slots that all scripts of a runtime share.

use indexmap::IndexSet;
use parking_lot::RwLock;

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;

/// Names are never freed, so their number and length are limited.
const MAX_NAMES: usize = 1_000_000;
const MAX_NAME: usize = 255;

const KEYWORDS: [&str; 8] = ["and", "or", "not", "in", "eq", "ne", "true", "false"];

/// A variable's name, resolved at load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variable(u32);

impl Variable {
    #[inline]
    pub(crate) fn slot(self) -> usize {
        self.0 as usize
    }

    pub(crate) fn at(slot: usize) -> Self {
        Self(slot as u32)
    }
}

macro_rules! builtins {
    ($($variant:ident $name:literal),* $(,)?) => {
        /// The variables that commands set and scripts can only read. They take the first slots.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Builtin { $($variant),* }

        impl Builtin {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }
    };
}

builtins! {
    Ok "OK", Rc "RC", Fault "FAULT", Error "ERROR", Result "RESULT", Args "ARGS",
    Which "WHICH", Match "MATCH", Before "BEFORE", Groups "GROUPS",
    Event "EVENT", Timer "TIMER", Response "RESPONSE", Caller "CALLER", Files "FILES",
    Slave "SLAVE", Port "PORT", Baud "BAUD", XprSetup "XprSetup", CallerName "wpl.caller_name",
    Listing "wpl.listing",
}

impl From<Builtin> for Variable {
    #[inline]
    fn from(builtin: Builtin) -> Self {
        Self(builtin as u32)
    }
}

/// Every variable name that a runtime has seen.
#[derive(Debug)]
pub(crate) struct Symbols(RwLock<IndexSet<Name>>);

impl Default for Symbols {
    fn default() -> Self {
        Self(RwLock::new(Builtin::ALL.iter().map(|builtin| Name::new(builtin.name())).collect()))
    }
}

impl Symbols {
    /// Returns the variable of this name, if any script or command has used the name.
    pub fn find(&self, name: &str) -> Option<Variable> {
        self.0.read().get_index_of(&Name::new(name)).map(Variable::at)
    }

    /// Returns the variable of this name for reading, and registers the name if it is new.
    pub fn readable(&self, name: &str) -> Result<Variable> {
        if let Some(known) = self.find(name) {
            return Ok(known);
        }
        check_syntax(name)?;
        let mut names = self.0.write();
        if names.len() >= MAX_NAMES {
            return Err(Fault::Script
                .because(format!("all scripts together may name at most {MAX_NAMES} variables")));
        }
        Ok(Variable::at(names.insert_full(Name::new(name)).0))
    }

    /// Returns the variable of this name for assigning. Built-in variables are refused.
    pub fn assignable(&self, name: &str) -> Result<Variable> {
        Self::check_assignable(name)?;
        self.readable(name)
    }

    /// Like [`assignable`](Self::assignable), for `Local`, which may also save a built-in variable.
    pub fn local(&self, name: &str) -> Result<Variable> {
        if Self::is_builtin(name) { self.readable(name) } else { self.assignable(name) }
    }

    fn is_builtin(name: &str) -> bool {
        Builtin::ALL.iter().any(|known| known.name().eq_ignore_ascii_case(name))
    }

    pub fn check_assignable(name: &str) -> Result<()> {
        let reserved = name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("wpl."));
        if reserved || Self::is_builtin(name) {
            return Err(Fault::Script.because(format!(
                "{} is a built-in variable and cannot be assigned: choose another name",
                quoted(name)
            )));
        }
        check_syntax(name)
    }

    pub fn name(&self, variable: Variable) -> Name {
        self.0.read().get_index(variable.slot()).cloned().unwrap_or_else(|| Name::new("?"))
    }
}

pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

fn check_syntax(name: &str) -> Result<()> {
    let problem = if name.len() > MAX_NAME {
        format!("a name has at most {MAX_NAME} characters")
    } else if KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(name)) {
        "it is a keyword".into()
    } else if name.starts_with(|first: char| first.is_ascii_digit())
        || !name.split('.').all(|part| !part.is_empty() && part.bytes().all(is_name_byte))
    {
        "use letters, digits, `_` and single dots, and do not start with a digit".into()
    } else {
        return Ok(());
    };
    Err(Fault::Script.because(format!("{} cannot name a variable: {problem}", quoted(name))))
}
