//! A runtime within a program of one's own: how to build it, and how to steer its slaves.

use std::path::PathBuf;
use std::sync::Arc;

use futures_util::FutureExt;

use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::commands::RexxInterpreter;
use crate::lang::{Given, Map, Value, bind};
use crate::line::port::Port;
use crate::line::{Device, OwnDevice, PortConfig};
use crate::slave::{Errand, Library, Runtime, Setup, Slave, Teller};
use crate::xpr::Protocol;
use crate::{commands, xpr};

/// Makes a [`Runtime`] with the built-in commands and protocols, and any others.
#[derive(Default)]
#[must_use]
pub struct Builder {
    libraries: Vec<Box<dyn Library>>,
    protocols: Vec<Arc<dyn Protocol>>,
    devices: Vec<OwnDevice>,
    folder: PathBuf,
    rexx_interpreter: Option<PathBuf>,
}

/// What came of a command that a slave was told by [`Runtime::docmd`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reply {
    /// What it printed.
    pub output: Vec<u8>,
    /// The built-in variables that it set, such as `RESULT` and `MATCH`. The slave's script does not
    /// see them.
    pub variables: Map,
}

impl Runtime {
    /// Starts to build a runtime. Its slaves are tasks of the tokio runtime that launches them.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Tells a slave a command, as `wpl tell` does. Each parameter is data, and is never parsed.
    ///
    /// A command that waits, or uses the line, runs when the slave is idle, as it is in `Sleep forever`.
    /// Dropping the future withdraws the command, or aborts it if it has begun.
    pub async fn docmd(
        &self,
        slave: &Slave,
        command: &str,
        parameters: &[Value],
        options: &[(&str, Value)],
    ) -> Result<Reply> {
        let statement = bind(command, &Given::all(parameters, options), self.table())?;
        let answer = self.tell(slave, Errand::Statement(statement), Teller::default()).await?;
        answer.failure.map_or(Ok(()), Err)?;
        let variables = answer.builtins.into_iter().map(|(builtin, value)| (builtin.name(), value));
        Ok(Reply { output: answer.output, variables: Map::of(variables)? })
    }

    /// The value of a running slave's variable, if it is set. The slave need not be idle.
    pub async fn getvar(&self, slave: &Slave, name: &str) -> Result<Option<Value>> {
        let (name, mut variables) = (Name::new(name), self.variables_of(slave, None).await?);
        Ok(variables.drain(..).find(|(known, _)| *known == name).map(|(_, value)| value))
    }
}

impl Builder {
    /// Adds commands.
    pub fn library(mut self, library: impl Library + 'static) -> Self {
        self.libraries.push(Box::new(library));
        self
    }

    /// Adds a protocol for `XprSetup`.
    pub fn protocol(mut self, protocol: impl Protocol + 'static) -> Self {
        self.protocols.push(Arc::new(protocol));
        self
    }

    /// Adds a port of one's own, for [`Launch::port`](crate::Launch::port) and `Open`.
    ///
    /// `open` is called whenever a slave needs the port and it is not open. If that fails with
    /// [`Fault::NoPort`], a slave that may wait for its port tries again every second.
    pub fn port<Own, Opening>(
        mut self,
        name: &str,
        open: impl Fn() -> Opening + Send + Sync + 'static,
    ) -> Self
    where
        Own: Port,
        Opening: Future<Output = Result<Own>> + Send + 'static,
    {
        let share = |opened: Result<Own>| opened.map(|port| Arc::new(port) as Arc<dyn Port>);
        let open = Arc::new(move || open().map(share).boxed());
        self.devices.push(OwnDevice { name: Name::new(name), open });
        self
    }

    /// Sets the slaves' working folder, which is by default the process's.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = folder.into();
        self
    }

    /// Says where the `wpl` program is, in which `Rexx` runs its programs. By default it is looked for
    /// on the `PATH`.
    pub fn rexx_interpreter(mut self, wpl: impl Into<PathBuf>) -> Self {
        self.rexx_interpreter = Some(wpl.into());
        self
    }

    /// Fails if two commands or two ports have the same name, or one has a name that scripts cannot use.
    pub fn build(self) -> Result<Runtime> {
        let mut table = commands::table()?;
        self.libraries.iter().try_for_each(|library| table.add(library.as_ref()))?;
        let ports = ports_for(self.devices)?;
        let protocols = [self.protocols, xpr::built_in()].concat();
        let folder = std::env::current_dir().unwrap_or_default().join(self.folder);
        let runtime = Runtime::new(Setup { table, protocols, inbound: folder.clone(), folder });
        runtime.ports().configure(ports);
        runtime.provide(RexxInterpreter(self.rexx_interpreter.unwrap_or_else(|| "wpl".into())));
        Ok(runtime)
    }
}

fn ports_for(devices: Vec<OwnDevice>) -> Result<Vec<PortConfig>> {
    let mut ports: Vec<PortConfig> = Vec::new();
    for device in devices {
        let name = Name::checked(device.name.as_str())?;
        if ports.iter().any(|port| port.name == name) {
            return Err(Fault::Script.because(format!("two ports are called {name}")));
        }
        ports.push(PortConfig::bare(Device::Own(device)));
    }
    Ok(ports)
}
