//! The functions that give a REXX program access to its slave's variables, commands and mailbox.

use std::fmt::Write;

use super::regina::Pool;
use super::session::Session;
use super::stems;
use crate::base::fault::{Fault, Result};
use crate::control::{Data, Tell, Vars};
use crate::lang::Value;

pub(super) struct Function {
    pub name: &'static str,
    usage: &'static str,
    max_arguments: usize,
    run: fn(&mut Call) -> Result<Vec<u8>>,
}

const fn function(
    name: &'static str,
    usage: &'static str,
    max_arguments: usize,
    run: fn(&mut Call) -> Result<Vec<u8>>,
) -> Function {
    Function { name, usage, max_arguments, run }
}

pub(super) const FUNCTIONS: &[Function] = &[
    function("WplCall", "command [, parameter]... [, , key, value...]", usize::MAX, call_command),
    function("WplQuote", "text", 1, |call| call.text(0).map(quote)),
    function("WplSlave", "[name]", 1, choose_slave),
    function("WplGet", "name [, default]", 2, get),
    function("WplGetStem", "name, stem", 2, get_stem),
    function("WplSet", "name, value", 2, |call| call.run("Set", [call.value(0)?, call.value(1)?])),
    function("WplSetStem", "name, stem", 2, |call| {
        call.run("Set", [call.value(0)?, stems::read(call.pool, call.text(1)?)?])
    }),
    function("WplDrop", "name", 1, |call| call.run("Unset", [call.value(0)?])),
    function("WplVars", "", 0, list_variables),
    function("WplQueue", "text", 1, |call| deliver(call, "Post")),
    function("WplPush", "text", 1, |call| deliver(call, "Push")),
    function("WplPull", "[default]", 1, |call| first_message(call, false)),
    function("WplPeek", "[default]", 1, |call| first_message(call, true)),
    function("WplQueued", "", 0, |call| Ok(call.session.pull(true)?.queued.to_string().into())),
];

struct Call<'a, 'link> {
    function: &'a Function,
    session: &'a mut Session<'link>,
    pool: &'a Pool<'a>,
    /// An omitted argument is `None`.
    args: &'a [Option<&'a [u8]>],
}

impl Function {
    pub fn call(
        &self,
        session: &mut Session,
        pool: &Pool,
        args: &[Option<&[u8]>],
    ) -> Result<Vec<u8>> {
        if args.len() > self.max_arguments {
            return Err(self.usage_error());
        }
        (self.run)(&mut Call { function: self, session, pool, args })
    }

    fn usage_error(&self) -> crate::Failure {
        Fault::Script.because(format!("write {}({})", self.name, self.usage))
    }
}

impl<'a> Call<'a, '_> {
    fn optional(&self, index: usize) -> Option<&'a [u8]> {
        *self.args.get(index)?
    }

    fn text(&self, index: usize) -> Result<&'a [u8]> {
        self.optional(index).ok_or_else(|| self.function.usage_error())
    }

    fn value(&self, index: usize) -> Result<Value> {
        self.text(index).map(Value::from)
    }

    fn name(&self, index: usize) -> Result<String> {
        Ok(String::from_utf8_lossy(self.text(index)?).into_owned())
    }

    /// Runs a command that has no result, without changing the program's variables.
    fn run(&mut self, command: &str, parameters: impl Into<Vec<Value>>) -> Result<Vec<u8>> {
        let request = self.session.verbatim(command, parameters.into())?;
        self.session.client.call(&request).map(|_| Vec::new())
    }

    /// Returns the slave's variable that the first argument names.
    fn variable(&mut self) -> Result<Value> {
        let request = Vars { name: self.session.slave()?, variable: Some(self.name(0)?) };
        let found = self.session.client.call(&request)?.into_values().next();
        Ok(found.map_or_else(|| "".into(), |Data(value)| value))
    }
}

/// Implements `WplCall`. Options follow an omitted argument, which cannot be confused with data.
fn call_command(call: &mut Call) -> Result<Vec<u8>> {
    let gap = call.args.iter().position(Option::is_none).unwrap_or(call.args.len());
    let parameters = (1..gap).map(|index| call.value(index)).collect::<Result<_>>()?;
    let options = (gap + 1..call.args.len())
        .step_by(2)
        .map(|index| Ok((call.name(index)?, Data(call.value(index + 1)?))))
        .collect::<Result<_>>()?;
    let request = call.session.verbatim(&call.name(0)?, parameters);
    let rc = call.session.tell(call.pool, request.map(|request| Tell { options, ..request }));
    call.pool.set(b"RC", rc.to_string().as_bytes());
    Ok(rc.to_string().into())
}

/// Quotes `text` as one parameter of a script line, whatever it contains.
fn quote(text: &[u8]) -> Vec<u8> {
    let mut quoted = String::from('"');
    for &byte in text {
        let _ = match byte {
            b' '..=b'~' if !b"\"\\$".contains(&byte) => quoted.write_char(byte.into()),
            _ => write!(quoted, "\\x{byte:02x}"),
        };
    }
    (quoted + "\"").into()
}

fn choose_slave(call: &mut Call) -> Result<Vec<u8>> {
    let before = call.session.slave.clone().unwrap_or_default();
    if call.optional(0).is_some() {
        call.session.slave = Some(call.name(0)?).filter(|name| !name.is_empty());
    }
    Ok(before.into())
}

fn get(call: &mut Call) -> Result<Vec<u8>> {
    match (call.variable(), call.optional(1)) {
        // The default replaces a missing variable, but must not hide a missing slave.
        (Err(failure), Some(default)) if failure.fault() == Fault::Failed => {
            call.session.pull(true).map(|_| default.into())
        }
        (value, _) => Ok(stems::to_rexx_string(&value?)),
    }
}

fn get_stem(call: &mut Call) -> Result<Vec<u8>> {
    let value = call.variable()?;
    let count = match &value {
        Value::List(items) => items.len(),
        Value::Map(map) => map.len(),
        other => return Err(other.is_not("a list or a map: use WplGet")),
    };
    stems::fill(call.pool, call.text(1)?, &value).map(|()| count.to_string().into())
}

fn list_variables(call: &mut Call) -> Result<Vec<u8>> {
    let request = Vars { name: call.session.slave()?, variable: None };
    let names: Vec<_> = call.session.client.call(&request)?.into_keys().collect();
    Ok(names.join(" ").into())
}

fn deliver(call: &mut Call, command: &str) -> Result<Vec<u8>> {
    call.run(command, [call.session.slave()?.into(), call.value(0)?])
}

fn first_message(call: &mut Call, keep: bool) -> Result<Vec<u8>> {
    let message = call.session.pull(keep)?.message.map(|Data(value)| stems::to_rexx_string(&value));
    Ok(message.unwrap_or_else(|| call.optional(0).unwrap_or_default().into()))
}
