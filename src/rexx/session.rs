//! One run of a REXX program: its commands, its output and its result.

use std::ffi::{CStr, CString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::client::ControlClient;
use super::functions::FUNCTIONS;
use super::regina::{Host, Pool, Regina};
use super::stems;
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Failure, Fault, Result};
use crate::control::{Bytes, Data, Outcome, Pull, Pulled, Tell};
use crate::lang::Value;

/// The environment name for the program's slave. The slave's own name could clash with one of
/// Regina's.
const ENVIRONMENT: &CStr = c"WPL";
/// Regina's own limit.
const MAX_ARGUMENTS: usize = 32;

const PROGRAM_INTERRUPTED: std::ffi::c_long = 4;
const INCORRECT_CALL: std::ffi::c_long = 40;

pub(super) struct Session<'a> {
    pub client: &'a mut ControlClient,
    pub slave: Option<String>,
    /// The slave whose `Rexx` command is running the program.
    caller: Option<String>,
    /// The error of the last command or function.
    failure: Option<Failure>,
    /// Regina's messages for the error that ends the program.
    error_lines: Vec<String>,
}

impl<'a> Session<'a> {
    pub fn new(client: &'a mut ControlClient, slave: Option<String>) -> Self {
        let caller = slave.clone().filter(|_| client.is_to_parent());
        Self { client, slave, caller, failure: None, error_lines: Vec::new() }
    }

    pub fn run(mut self, file: &Path, args: &[Bytes]) -> Result<Option<Bytes>> {
        let (regina, file) = (Regina::load()?, readable(file)?);
        if args.len() > MAX_ARGUMENTS {
            return Err(Fault::Script
                .because(format!("a REXX program takes at most {MAX_ARGUMENTS} arguments")));
        }
        let args: Vec<_> = args.iter().map(|Bytes(arg)| arg.as_slice()).collect();
        let functions = FUNCTIONS.iter().filter_map(|function| CString::new(function.name).ok());
        let error = match regina.run(&file, &args, ENVIRONMENT, functions, &mut self) {
            Ok(result) => return self.hand_over_stack(&regina).map(|()| result.map(Bytes)),
            Err(error) => error,
        };
        let message = match self.error_lines.is_empty() {
            true => format!("{}: REXX error {error}", quoted(file.as_bytes())),
            false => self.error_lines.join("; "),
        };
        Err(match (error, self.failure) {
            (INCORRECT_CALL, Some(failure)) if self.error_lines.len() == 1 => {
                failure.about(message)
            }
            (PROGRAM_INTERRUPTED, _) => Fault::Aborted.because(message),
            _ => Fault::Script.because(message),
        })
    }

    /// Moves the lines left on the program's stack to the front of the slave's mailbox, where
    /// `PULL` would have found them.
    fn hand_over_stack(&mut self, regina: &Regina) -> Result<()> {
        let Some(caller) = self.caller.clone() else { return Ok(()) };
        let lines: Vec<_> = std::iter::from_fn(|| regina.pull_line()).collect();
        self.slave = Some(caller.clone());
        lines.into_iter().rev().try_for_each(|line| {
            let request = self.verbatim("Push", vec![caller.as_str().into(), line.into()])?;
            self.client.call(&request).map(drop).map_err(|it| it.about("the REXX program's stack"))
        })
    }

    pub fn slave(&self) -> Result<String> {
        self.slave.clone().ok_or_else(|| {
            Fault::Script.because("no slave is chosen: use ADDRESS, WplSlave() or --slave")
        })
    }

    /// Builds a request that runs `command` in the program's slave, with parameters that are never
    /// parsed.
    pub fn verbatim(&self, command: &str, parameters: Vec<Value>) -> Result<Tell> {
        let parameters = parameters.into_iter().map(Data).collect();
        Ok(Tell { command: Some(command.into()), parameters, ..Tell::to(self.slave()?) })
    }

    pub fn pull(&mut self, keep: bool) -> Result<Pulled> {
        self.client.call(&Pull { name: self.slave()?, keep })
    }

    /// Runs a command, stores its outcome in the program's variables, and returns its `RC`.
    pub fn tell(&mut self, pool: &Pool, request: Result<Tell>) -> i64 {
        self.note(pool, None);
        pool.drop(b"RESULT");
        let outcome = request.and_then(|request| self.outcome_of(&request));
        if let Err(failure) = outcome.and_then(|outcome| publish(pool, &outcome)) {
            self.note(pool, Some(failure));
        }
        self.failure.as_ref().map_or(0, Failure::rc)
    }

    fn outcome_of(&mut self, request: &Tell) -> Result<Outcome> {
        let outcome = self.client.exchange(request)?;
        let Bytes(output) = match &outcome {
            Ok(outcome) => outcome.output.clone(),
            Err(error) => error.member("output").unwrap_or_default(),
        };
        print(&output).map_err(|error| Fault::Failed.because(format!("cannot print: {error}")))?;
        Ok(outcome?)
    }

    fn note(&mut self, pool: &Pool, failure: Option<Failure>) {
        let (fault, error) =
            failure.as_ref().map_or(("", ""), |it| (it.fault().name(), it.message()));
        pool.set(b"WPL_FAULT", fault.as_bytes());
        pool.set(b"WPL_ERROR", error.as_bytes());
        self.failure = failure;
    }
}

impl Host for Session<'_> {
    fn command(&mut self, pool: &Pool, environment: &[u8], line: &[u8]) -> i64 {
        // A function that is called without CALL leaves its empty result as a command.
        if line.trim_ascii().is_empty() {
            return 0;
        }
        let slave = match environment.eq_ignore_ascii_case(ENVIRONMENT.to_bytes()) {
            true => self.slave(),
            false => Ok(String::from_utf8_lossy(environment).into_owned()),
        };
        self.tell(
            pool,
            slave.map(|slave| Tell { line: Some(Bytes(line.into())), ..Tell::to(slave) }),
        )
    }

    fn call(&mut self, pool: &Pool, name: &[u8], args: &[Option<&[u8]>]) -> Option<Vec<u8>> {
        let function = FUNCTIONS.iter().find(|it| it.name.as_bytes().eq_ignore_ascii_case(name))?;
        function.call(self, pool, args).map_err(|failure| self.note(pool, Some(failure))).ok()
    }

    fn say(&mut self, line: &[u8]) -> bool {
        print(&[line, b"\n"].concat()).is_ok()
    }

    fn trace(&mut self, line: &[u8]) {
        let line = match &self.failure {
            _ if line.starts_with(b"Error ") => {
                return self.error_lines.push(Escaped(line).to_string());
            }
            // Regina would show the number of the condition instead of `RC`.
            Some(failure) if line.trim_ascii_start().starts_with(b"+++ RC=") => {
                format!("       +++ RC={} {}: {failure}", failure.rc(), failure.fault())
                    .into_bytes()
            }
            _ => line.to_vec(),
        };
        // If standard error has gone, there is nowhere to report that.
        let _ = io::stderr().write_all(&[&line[..], b"\n"].concat());
    }

    fn read_line(&mut self) -> Option<Vec<u8>> {
        let pulled = self.client.call(&Pull { name: self.caller.clone()?, keep: false });
        let message =
            pulled.inspect_err(|failure| self.trace(format!("PULL: {failure}").as_bytes()));
        Some(
            message
                .ok()?
                .message
                .map(|Data(value)| stems::to_rexx_string(&value))
                .unwrap_or_default(),
        )
    }
}

/// Sets the program's `RESULT`, and the other built-in variables that a command has set.
fn publish(pool: &Pool, outcome: &Outcome) -> Result<()> {
    if let Some(Data(result)) = &outcome.result {
        pool.set(b"RESULT", &stems::to_rexx_string(result));
    }
    for (name, Data(value)) in &outcome.variables {
        let symbol = format!("WPL_{name}");
        pool.set(symbol.as_bytes(), &stems::to_rexx_string(value));
        if let Value::List(_) | Value::Map(_) = value {
            stems::fill(pool, symbol.as_bytes(), value)?;
        }
    }
    Ok(())
}

/// Returns the file's absolute path. Regina searches for a relative one, and reports nothing if it
/// finds none.
fn readable(file: &Path) -> Result<CString> {
    let check = || {
        let path = std::path::absolute(file)?;
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        rustix::fs::access(&path, rustix::fs::Access::READ_OK)?;
        io::Result::Ok(CString::new(path.as_os_str().as_bytes())?)
    };
    check().map_err(|error| {
        Fault::Failed.because(format!("{}: {error}", Escaped(file.as_os_str().as_bytes())))
    })
}

fn print(bytes: &[u8]) -> io::Result<()> {
    let mut output = io::stdout().lock();
    output.write_all(bytes).and_then(|()| output.flush())
}
