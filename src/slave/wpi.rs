//! The handle that a command gets, with groups II and III of the programmers' interface.

use std::any::Any;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::context::Entry;
use super::interpreter::BUDGET;
use super::script::Running;
use super::transfer::Transfers;
use super::unwind::Exit;
use super::variables::Variables;
use super::waiting::Bounds;
use super::{Deny, Guest, Label, Launch, Output, Runtime, Script, Slave};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::lang::{
    Address, Builtin, Given, Target, Token, Value, Variable, Vocabulary, bind, compile_template,
};
use crate::line::{Line, PortConfig};
use crate::store::history::Event;

/// A running slave, as its commands see it: the WPL programmers' interface.
///
/// | group | for | methods |
/// |---|---|---|
/// | I | the line and files | those of [`xpr::Host`](crate::xpr::Host), which it implements |
/// | II | variables | [`getstring`](Self::getstring), [`getvar`](Self::getvar), [`setvar`](Self::setvar) and their kin |
/// | III | control | [`docmd`](Self::docmd), [`execscript`](Self::execscript), [`launch`](Self::launch), [`waitpubmsg`](Self::waitpubmsg) and their kin |
///
/// Await its futures to their end. One that is dropped leaves its scopes open.
pub struct Wpi {
    pub(super) runtime: Runtime,
    pub(super) slave: Slave,
    pub(super) began: Instant,
    pub(super) variables: Variables,
    states: Vec<Box<dyn Any + Send + Sync>>,

    pub(super) script: Running,
    /// The instruction in progress.
    pub(super) address: Address,
    pub(super) context: Vec<Entry>,
    /// The marks on the context stack since the last call.
    pub(super) depth: usize,
    pub(super) calls: usize,
    pub(super) most_calls: usize,
    /// Instruction loops in progress: the script's, and one for each hook or the like within it.
    pub(super) runs: usize,
    pub(super) budget: usize,
    /// The waiting command in progress.
    pub(super) command: Option<Token>,

    pub(super) bounds: Bounds,
    pub(super) exit: Option<Exit>,
    pub(super) guest: Option<Guest>,
    /// Counts the told commands that have run at once.
    pub(super) served_at_once: u64,
    pub(super) deny: Deny,

    pub(super) output: Output,
    pub(super) captures: Vec<Vec<u8>>,
    /// The start of a line for the log.
    pub(super) unlogged: Vec<u8>,
    pub(super) trace: bool,

    pub(super) line: Option<Line>,
    pub(super) ports: Vec<PortConfig>,
    /// The script has closed its port, and not used it since.
    pub(super) is_port_closed: bool,
    pub(super) port_wait: Time,
    pub(super) priority: i64,
    pub(super) transfers: Transfers,
}

impl Wpi {
    pub(super) fn new(
        runtime: Runtime,
        slave: Slave,
        script: Arc<Script>,
        variables: Variables,
        launch: Launch,
    ) -> Self {
        let mut wpi = Self {
            runtime,
            slave,
            began: Instant::now(),
            variables,
            states: Vec::new(),
            script: Running::new(script),
            address: 0,
            context: Vec::new(),
            depth: 0,
            calls: 0,
            most_calls: launch.stack,
            runs: 0,
            budget: BUDGET,
            command: None,
            bounds: Bounds::default(),
            exit: None,
            guest: None,
            served_at_once: 0,
            deny: launch.deny,
            output: launch.output,
            captures: Vec::new(),
            unlogged: Vec::new(),
            trace: launch.trace,
            line: launch.line,
            ports: Vec::new(),
            is_port_closed: false,
            port_wait: launch.port_wait,
            priority: launch.priority,
            transfers: Transfers::default(),
        };
        wpi.set_builtin(Builtin::Slave, wpi.slave.name().to_owned());
        wpi.note_outcome(None);
        wpi.set_result(None);
        wpi.name_port(launch.ports.first().filter(|_| launch.ports.len() == 1));
        wpi.ports = launch.ports;
        wpi
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// A library's own state in this slave, made on first use and dropped when the slave ends.
    pub fn state<T: Any + Default + Send + Sync>(&mut self) -> &mut T {
        let index = self.states.iter().position(|state| state.is::<T>()).unwrap_or_else(|| {
            self.states.push(Box::<T>::default());
            self.states.len() - 1
        });
        self.states[index]
            .downcast_mut()
            .unwrap_or_else(|| unreachable!("it was found by its type"))
    }

    /// Where a path that a script spells leads: from the slaves' working folder, if it is relative.
    pub fn path(&self, spelling: &[u8]) -> PathBuf {
        self.runtime.folder().join(OsStr::from_bytes(spelling))
    }

    /// Tells history and metrics of a call or a file that has just ended.
    pub(crate) fn record(&self, event: Event, took: Duration, failure: Option<&Failure>) {
        self.recorder().record(event, took, failure);
    }
}

/// Group II: variables.
impl Wpi {
    /// `template` with its escapes and `$(...)` substituted, as in a quoted parameter.
    ///
    /// The template is script, so never pass text from a line as one.
    pub fn getstring(&mut self, template: &str) -> Result<Vec<u8>> {
        let expr = compile_template(template.as_bytes(), self.runtime.table())?;
        Ok(expr.evaluate(self)?.to_bytes().into_owned())
    }

    /// A variable's value, if it is set.
    pub fn getvar(&self, name: &str) -> Option<&Value> {
        self.variables.get(self.runtime.table().symbols().find(name)?)
    }

    /// Assigns a variable, other than a built-in one.
    pub fn setvar(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.assign(self.runtime.table().symbols().assignable(name)?, value)
    }

    /// Drops a variable, other than a built-in one.
    pub fn unsetvar(&mut self, name: &str) -> Result<()> {
        self.unassign(self.runtime.table().symbols().assignable(name)?);
        Ok(())
    }

    /// The whole number that a variable is or spells.
    pub fn getvarnum(&self, name: &str) -> Result<i64> {
        let unset = || Fault::Script.because(format!("the variable {} is not set", quoted(name)));
        self.getvar(name).ok_or_else(unset)?.to_int()
    }

    /// Assigns a whole number.
    pub fn setvarnum(&mut self, name: &str, number: i64) -> Result<()> {
        self.setvar(name, number)
    }

    /// Whether a variable is set and true.
    pub fn getvarbool(&self, name: &str) -> bool {
        self.getvar(name).is_some_and(Value::is_true)
    }

    /// Assigns `TRUE` or `FALSE`.
    pub fn setvarbool(&mut self, name: &str, truth: bool) -> Result<()> {
        self.setvar(name, truth)
    }

    /// Assigns the variable that a parameter names.
    pub fn assign(&mut self, variable: Variable, value: impl Into<Value>) -> Result<()> {
        self.variables.set(variable, value.into())
    }

    /// Sets `RESULT`, to empty text if there is no value.
    pub fn set_result(&mut self, value: Option<Value>) {
        self.set_builtin(Builtin::Result, value.unwrap_or_else(|| "".into()));
    }

    /// Sets `OK`.
    pub fn set_ok(&mut self, ok: bool) {
        self.set_builtin(Builtin::Ok, ok);
    }

    pub(crate) fn is_ok(&self) -> bool {
        self.builtin(Builtin::Ok).is_some_and(Value::is_true)
    }

    pub(crate) fn builtin(&self, builtin: Builtin) -> Option<&Value> {
        self.variables.get(builtin.into())
    }

    pub(crate) fn set_builtin(&mut self, builtin: Builtin, value: impl Into<Value>) {
        self.variables.set_builtin(builtin, value.into());
    }

    pub(crate) fn unassign(&mut self, variable: Variable) {
        self.variables.replace(variable, None);
    }

    /// Changes a value in place, by about `growth` bytes.
    pub(crate) fn modify(
        &mut self,
        variable: Variable,
        growth: usize,
        change: impl FnOnce(&mut Option<Value>) -> Result<()>,
    ) -> Result<()> {
        self.variables.update(variable, growth, change)
    }

    /// Every variable that is set, by name.
    pub(crate) fn all_variables(&self) -> Vec<(Name, Value)> {
        let symbols = self.runtime.table().symbols();
        let mut all: Vec<_> = self
            .variables
            .iter()
            .map(|(known, value)| (symbols.name(known), value.clone()))
            .collect();
        all.sort_by(|(left, _), (right, _)| left.cmp(right));
        all
    }
}

/// Group III: control.
impl Wpi {
    /// Runs a command in the present scope. Each parameter is data, and is never parsed.
    pub async fn docmd(
        &mut self,
        command: &str,
        parameters: &[Value],
        options: &[(&str, Value)],
    ) -> Result<()> {
        let statement = bind(command, &Given::all(parameters, options), self.runtime.table())?;
        self.execute_statement(&statement).await
    }

    /// Calls `label` or `script!label` as a subroutine, and gives what it returns.
    pub async fn execscript(&mut self, start: &str, arguments: &[Value]) -> Result<Option<Value>> {
        let label = Label { origin: None, target: Arc::new(Target::parse(start)?) };
        self.call(&label, arguments.to_vec()).await
    }

    /// The running slave of this name.
    pub fn findslave(&self, name: &str) -> Result<Slave> {
        self.runtime.slave(name)
    }

    /// Starts a slave. It is denied what this one is denied, and has no more memory.
    pub async fn launch(&mut self, mut launch: Launch) -> Result<Slave> {
        launch.launcher = Some(self.script.shared());
        launch.deny = self.deny.clone();
        launch.max_memory = self.variables.limit();
        self.runtime.launch(launch).await
    }

    /// A launch that prints, traces and waits for ports as this slave does.
    pub(crate) fn launch_alike(&self, name: String, start: String) -> Launch {
        let (output, trace, port_wait) = (self.output.clone(), self.trace, self.port_wait);
        Launch { output, trace, port_wait, ..Launch::new(name, start) }
    }

    /// Loads or replaces a script, or without a file flushes it.
    pub async fn loadscript(&mut self, name: &str, file: Option<&Path>) -> Result<()> {
        let runtime = self.runtime.clone();
        match file {
            Some(file) => self.wait(runtime.load_script(name, file)).await?,
            None => runtime.unload_script(name),
        }
    }

    /// This slave's own public port.
    pub fn publicport(&self) -> &Slave {
        &self.slave
    }

    /// Waits for `work`, and serves the public port meanwhile.
    ///
    /// A stop, an abort or a `Deadline` drops `work`, and is the failure.
    pub async fn waitpubmsg<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        self.wait(work).await
    }

    /// Takes the first message from this slave's queue.
    pub(crate) fn pull(&mut self) -> Option<Value> {
        self.slave.mailbox().pull()
    }
}
