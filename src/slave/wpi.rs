//! [`Wpi`], the handle that a command receives, and groups II and III of the programmers'
//! interface.

use std::any::Any;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::inbox::Inbox;
use super::lines::Lines;
use super::output::SlaveOutput;
use super::vm::Vm;
use super::vm::variables::Variables;
use super::xpr_host::Transfers;
use super::{Deny, Label, Launch, Runtime, Script, Slave};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::lang::{
    Builtin, RawArgument, Snippet, Target, Text, Value, Variable, Vocabulary, bind,
    compile_template,
};
use crate::store::history::Event;

/// A running slave, as its commands see it: the WPL programmers' interface.
///
/// | group | for | methods |
/// |---|---|---|
/// | I | the line and files | those of [`xpr::Host`](crate::xpr::Host), which it implements |
/// | II | variables | [`getstring`](Self::getstring), [`getvar`](Self::getvar), [`setvar`](Self::setvar) and related methods |
/// | III | control | [`docmd`](Self::docmd), [`execscript`](Self::execscript), [`launch`](Self::launch), [`waitpubmsg`](Self::waitpubmsg) and related methods |
///
/// Always await its futures to completion. A future that is dropped leaves its scopes open.
pub struct Wpi {
    pub(super) runtime: Runtime,
    pub(super) slave: Slave,
    pub(super) began: Instant,
    pub(super) deny: Deny,
    pub(crate) vm: Vm,
    pub(super) inbox: Inbox,
    pub(crate) lines: Lines,
    pub(super) transfers: Transfers,
    pub(super) output: SlaveOutput,
    /// The state that libraries keep with [`Self::state`].
    states: Vec<Box<dyn Any + Send + Sync>>,
}

impl Wpi {
    pub(super) fn new(
        runtime: Runtime,
        slave: Slave,
        script: Arc<Script>,
        variables: Variables,
        mut launch: Launch,
    ) -> Self {
        let mut wpi = Self {
            lines: Lines::of(&mut launch),
            output: SlaveOutput::new(launch.output, launch.trace, runtime.redactor().clone()),
            runtime,
            slave,
            began: Instant::now(),
            deny: launch.deny,
            vm: Vm::new(script, variables, launch.stack),
            inbox: Inbox::default(),
            transfers: Transfers::default(),
            states: Vec::new(),
        };
        wpi.set_builtin(Builtin::Slave, wpi.slave.name().to_owned());
        wpi.vm.note_outcome(None);
        wpi.set_result(None);
        wpi.publish_port();
        wpi
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// Returns a library's own state in this slave. It is created on first use, and dropped when
    /// the slave ends.
    pub fn state<T: Any + Default + Send + Sync>(&mut self) -> &mut T {
        let index = self.states.iter().position(|state| state.is::<T>()).unwrap_or_else(|| {
            self.states.push(Box::<T>::default());
            self.states.len() - 1
        });
        self.states[index]
            .downcast_mut()
            .unwrap_or_else(|| unreachable!("it was found by its type"))
    }

    /// Resolves a path from a script. A relative path starts at the slaves' working folder.
    pub fn path(&self, path: &[u8]) -> PathBuf {
        self.runtime.folder().join(OsStr::from_bytes(path))
    }

    /// Reports a call or a file that has just ended to the history and the metrics.
    pub(crate) fn record(&self, event: Event, took: Duration, failure: Option<&Failure>) {
        self.event_sink().record(event, took, failure);
    }
}

/// Group II: variables.
impl Wpi {
    /// Substitutes the escapes and `$(...)` in `template`, as in a quoted parameter.
    ///
    /// The template is evaluated as script, so never pass text from a line as one.
    pub fn getstring(&mut self, template: &str) -> Result<Vec<u8>> {
        let expr = compile_template(template.as_bytes(), self.runtime.table())?;
        let Snippet { instructions, result } = Snippet::from(expr);
        self.run_snippet(&instructions, |wpi, _| Ok(wpi.take(&result)?.to_bytes().into_owned()))
    }

    /// Returns a variable's value, if it is set.
    pub fn getvar(&self, name: &str) -> Option<&Value> {
        self.vm.variables.get(self.runtime.table().symbols().find(name)?)
    }

    /// Assigns a variable, other than a built-in one.
    pub fn setvar(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.assign(self.runtime.table().symbols().assignable(name)?, value)
    }

    /// Unsets a variable, other than a built-in one.
    pub fn unsetvar(&mut self, name: &str) -> Result<()> {
        self.unassign(self.runtime.table().symbols().assignable(name)?);
        Ok(())
    }

    /// Returns a variable's value as an integer. Text is parsed.
    pub fn getvarnum(&self, name: &str) -> Result<i64> {
        let unset = || Fault::Script.because(format!("the variable {} is not set", quoted(name)));
        self.getvar(name).ok_or_else(unset)?.to_int()
    }

    /// Assigns an integer.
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
        self.vm.variables.set(variable, value.into())
    }

    /// Sets `RESULT`. `None` sets it to empty text.
    #[inline]
    pub fn set_result(&mut self, value: Option<Value>) {
        self.set_builtin(Builtin::Result, value.unwrap_or_else(|| Text::default().into()));
    }

    /// Sets `OK`.
    pub fn set_ok(&mut self, ok: bool) {
        self.set_builtin(Builtin::Ok, ok);
        self.vm.variables.test_result = Some(ok);
    }

    pub(crate) fn is_ok(&self) -> bool {
        self.builtin(Builtin::Ok).is_some_and(Value::is_true)
    }

    pub(crate) fn builtin(&self, builtin: Builtin) -> Option<&Value> {
        self.vm.variables.get(Variable::from(builtin))
    }

    pub(crate) fn set_builtin(&mut self, builtin: Builtin, value: impl Into<Value>) {
        self.vm.variables.set_builtin(builtin, value.into());
    }

    pub(crate) fn unassign(&mut self, variable: Variable) {
        self.vm.variables.replace(variable, None);
    }

    /// Returns every variable that is set, sorted by name.
    pub(crate) fn all_variables(&self) -> Vec<(Name, Value)> {
        let symbols = self.runtime.table().symbols();
        let mut all: Vec<_> = self
            .vm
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
    /// Runs a command in the current scope. Each parameter is data, and is never parsed.
    pub async fn docmd(
        &mut self,
        command: &str,
        parameters: &[Value],
        options: &[(&str, Value)],
    ) -> Result<()> {
        let statement =
            bind(command, &RawArgument::all(parameters, options), self.runtime.table())?;
        self.execute_statement(statement).await
    }

    /// Calls `label` or `script!label` as a subroutine, and returns its result.
    pub async fn execscript(&mut self, start: &str, arguments: &[Value]) -> Result<Option<Value>> {
        let label = Label { origin: None, target: Arc::new(Target::parse(start)?) };
        self.call(&label, arguments.to_vec()).await
    }

    /// Returns the running slave of this name.
    pub fn findslave(&self, name: &str) -> Result<Slave> {
        self.runtime.slave(name)
    }

    /// Starts a slave, which inherits this slave's deny list, memory limit and reservation.
    pub async fn launch(&mut self, mut launch: Launch) -> Result<Slave> {
        launch.launcher = Some(self.vm.script.shared());
        launch.deny = self.deny.clone();
        launch.reservation = self.lines.reservation.clone();
        launch.max_memory = self.vm.variables.limit();
        self.runtime.launch(launch).await
    }

    /// Returns launch options with this slave's output, tracing and port timeout.
    pub(crate) fn inherited_launch(&self, name: String, start: String) -> Launch {
        let (output, trace) = (self.output.destination.clone(), self.output.trace);
        let port_wait = self.lines.port_wait;
        Launch { output, trace, port_wait, ..Launch::new(name, start) }
    }

    /// Loads or replaces a script, or unloads it if `file` is `None`.
    pub async fn loadscript(&mut self, name: &str, file: Option<&Path>) -> Result<()> {
        let runtime = self.runtime.clone();
        match file {
            Some(file) => self.wait(runtime.load_script(name, file)).await?,
            None => runtime.unload_script(name),
        }
    }

    /// Returns the reservation whose ports this slave may use.
    pub(crate) fn reservation(&self) -> Option<&crate::line::ReservationId> {
        self.lines.reservation.as_ref()
    }

    /// Returns this slave's own public port.
    pub fn publicport(&self) -> &Slave {
        &self.slave
    }

    /// Waits for `work`, and serves the public port meanwhile.
    ///
    /// A stop, an abort or a `Deadline` drops `work` and is returned as the error.
    pub async fn waitpubmsg<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        self.wait(work).await
    }

    /// Takes the first message from this slave's mailbox.
    pub(crate) fn pull(&mut self) -> Option<Value> {
        self.slave.mailbox().pull()
    }
}
