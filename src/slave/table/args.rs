//! The parameters and options that a command receives, after substitution.

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, LazyLock};

use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{Target, Value, Variable};
use crate::slave::Script;
use crate::slave::vm::invocation::Invocation;

static BLANK: LazyLock<Value> = LazyLock::new(|| "".into());

/// A command's parameters, counted from 0, and its options.
///
/// The loader has already checked that every required parameter is present.
#[derive(Debug, Default)]
pub struct Args {
    pub(crate) items: Vec<Arg>,
    pub(in crate::slave) options: Vec<(Name, Value)>,
}

#[derive(Debug)]
pub(crate) enum Arg {
    Value(Value),
    Variable(Variable),
    Label(Label),
    Invocation(Box<Invocation>),
}

/// A subroutine that was passed to a command as a parameter.
#[derive(Clone, Debug)]
pub struct Label {
    /// The script in which the label was written.
    pub(in crate::slave) origin: Option<Arc<Script>>,
    pub(in crate::slave) target: Arc<Target>,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.target.fmt(f)
    }
}

impl Args {
    /// Returns the number of parameters.
    pub fn count(&self) -> usize {
        self.items.len()
    }

    /// Returns a parameter, or `None` if it was omitted.
    pub fn get(&self, index: usize) -> Option<&Value> {
        match self.items.get(index) {
            Some(Arg::Value(value)) => Some(value),
            _ => None,
        }
    }

    /// Returns a parameter, or empty text if it was omitted.
    pub fn value(&self, index: usize) -> &Value {
        self.get(index).unwrap_or(&BLANK)
    }

    /// Returns a parameter as bytes.
    pub fn bytes(&self, index: usize) -> Cow<'_, [u8]> {
        self.value(index).to_bytes()
    }

    /// Returns a parameter as a string, with U+FFFD in place of bytes that are not UTF-8.
    pub fn string(&self, index: usize) -> String {
        self.value(index).to_string_lossy()
    }

    /// Returns a parameter as an integer.
    pub fn int(&self, index: usize) -> Result<i64> {
        self.value(index).to_int()
    }

    /// Returns a TIME parameter, or [`Time::Forever`] if it was omitted.
    pub fn time(&self, index: usize) -> Result<Time> {
        self.time_or(index, Time::Forever)
    }

    /// Returns a TIME parameter, or `default` if it was omitted.
    pub fn time_or(&self, index: usize, default: Time) -> Result<Time> {
        self.get(index).map_or(Ok(default), Value::to_time)
    }

    /// Returns the parameters from `index` onwards.
    pub fn rest(&self, index: usize) -> impl Iterator<Item = &Value> {
        (index..self.count()).filter_map(|index| self.get(index))
    }

    /// Like [`Self::rest`], with each list replaced by its items.
    pub(crate) fn flattened(&self, index: usize) -> impl Iterator<Item = &Value> {
        self.rest(index).flat_map(Value::as_items)
    }

    /// Returns the items of an option that is a list or a single value, if it was given.
    pub(crate) fn items(&self, key: &str) -> Option<&[Value]> {
        self.option(key).map(Value::as_items)
    }

    /// Returns the entries of an option that is a map, as text. It has none if it was omitted.
    pub(crate) fn entries(&self, key: &str) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        match self.option(key) {
            Some(Value::Map(map)) => {
                Ok(map.iter().map(|(key, value)| (key.to_vec(), value.to_bytes().into())).collect())
            }
            Some(other) => Err(other.is_not("a map").about(key)),
            None => Ok(Vec::new()),
        }
    }

    /// Returns a parameter that was declared with [`Param::variable`](crate::Param::variable).
    pub fn variable(&self, index: usize) -> Result<Variable> {
        match self.items.get(index) {
            Some(Arg::Variable(variable)) => Ok(*variable),
            _ => Err(undeclared(index, "variable")),
        }
    }

    /// Returns a parameter that was declared with [`Param::label`](crate::Param::label).
    pub fn label(&self, index: usize) -> Result<&Label> {
        match self.items.get(index) {
            Some(Arg::Label(label)) => Ok(label),
            _ => Err(undeclared(index, "label")),
        }
    }

    /// Returns an option, if it was given.
    pub fn option(&self, key: &str) -> Option<&Value> {
        self.options().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value)
    }

    /// Returns every option that was given.
    pub fn options(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.options.iter().map(|(key, value)| (key.as_str(), value))
    }

    /// Returns the nested command in the last parameter, as `Defer` and `Tell` take it.
    pub(crate) fn into_invocation(mut self) -> Result<Invocation> {
        match self.items.pop() {
            Some(Arg::Invocation(invocation)) => Ok(*invocation),
            _ => Err(undeclared(self.count(), "command")),
        }
    }
}

impl Arg {
    pub(in crate::slave) fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Value(value) => value.weight(),
                Self::Invocation(invocation) => invocation.weight(),
                Self::Variable(_) | Self::Label(_) => 0,
            }
    }
}

fn undeclared(index: usize, kind: &str) -> Failure {
    Fault::Script.because(format!("the command's parameter {} is not a {kind}", index + 1))
}
