//! What a command is given, after substitution.

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, LazyLock};

use super::Script;
use super::order::Order;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{Target, Value, Variable};

static BLANK: LazyLock<Value> = LazyLock::new(|| "".into());

/// A command's parameters, counted from 0, and its options.
///
/// The loader has seen to it that every parameter that is not optional is there.
#[derive(Debug, Default)]
pub struct Args {
    pub(crate) items: Vec<Arg>,
    pub(super) options: Vec<(Name, Value)>,
}

#[derive(Debug)]
pub(crate) enum Arg {
    Value(Value),
    Variable(Variable),
    Label(Label),
    Order(Box<Order>),
}

/// A subroutine that a command has been given.
#[derive(Clone, Debug)]
pub struct Label {
    /// The script that named it.
    pub(super) origin: Option<Arc<Script>>,
    pub(super) target: Arc<Target>,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.target.fmt(f)
    }
}

impl Args {
    /// How many parameters there are.
    pub fn count(&self) -> usize {
        self.items.len()
    }

    /// A parameter that may have been left out.
    pub fn get(&self, index: usize) -> Option<&Value> {
        match self.items.get(index) {
            Some(Arg::Value(value)) => Some(value),
            _ => None,
        }
    }

    /// A parameter. One that was left out is empty text.
    pub fn value(&self, index: usize) -> &Value {
        self.get(index).unwrap_or(&BLANK)
    }

    /// A parameter as text.
    pub fn bytes(&self, index: usize) -> Cow<'_, [u8]> {
        self.value(index).to_bytes()
    }

    /// A parameter as a string, with U+FFFD for bytes that are not UTF-8.
    pub fn string(&self, index: usize) -> String {
        self.value(index).to_string_lossy()
    }

    /// A parameter as a whole number.
    pub fn int(&self, index: usize) -> Result<i64> {
        self.value(index).to_int()
    }

    /// A TIME, which is forever if it was left out.
    pub fn time(&self, index: usize) -> Result<Time> {
        self.time_or(index, Time::Forever)
    }

    /// A TIME with another default.
    pub fn time_or(&self, index: usize, default: Time) -> Result<Time> {
        self.get(index).map_or(Ok(default), Value::to_time)
    }

    /// The values from `index` on.
    pub fn rest(&self, index: usize) -> impl Iterator<Item = &Value> {
        (index..self.count()).filter_map(|index| self.get(index))
    }

    /// A parameter declared with [`Param::variable`](crate::Param::variable).
    pub fn variable(&self, index: usize) -> Result<Variable> {
        match self.items.get(index) {
            Some(Arg::Variable(variable)) => Ok(*variable),
            _ => Err(undeclared(index, "variable")),
        }
    }

    /// A parameter declared with [`Param::label`](crate::Param::label).
    pub fn label(&self, index: usize) -> Result<&Label> {
        match self.items.get(index) {
            Some(Arg::Label(label)) => Ok(label),
            _ => Err(undeclared(index, "label")),
        }
    }

    /// An option, if it was given.
    pub fn option(&self, key: &str) -> Option<&Value> {
        self.options().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value)
    }

    /// Every option that was given.
    pub fn options(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.options.iter().map(|(key, value)| (key.as_str(), value))
    }

    /// The command that the rest of the line holds.
    pub(crate) fn into_order(mut self) -> Result<Order> {
        match self.items.pop() {
            Some(Arg::Order(order)) => Ok(*order),
            _ => Err(undeclared(self.count(), "command")),
        }
    }
}

impl Arg {
    pub(super) fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Value(value) => value.weight(),
                Self::Order(order) => order.weight(),
                Self::Variable(_) | Self::Label(_) => 0,
            }
    }
}

fn undeclared(index: usize, kind: &str) -> Failure {
    Fault::Script.because(format!("the command's parameter {} is not a {kind}", index + 1))
}
