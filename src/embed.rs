//! The API for embedding: building a runtime in another program, and controlling its slaves.

use std::path::PathBuf;
use std::sync::Arc;

use futures_util::FutureExt;

use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::commands::{self, RexxInterpreter};
use crate::lang::{Map, RawArgument, Value, bind};
use crate::line::PortConfig;
use crate::slave::{Library, Request, Requester, Runtime, Setup, Slave};
use crate::transport::{CustomDevice, Device, Port};
use crate::xpr::Protocol;

/// Builds a [`Runtime`] with the built-in commands and protocols, plus any that you add.
#[derive(Default)]
#[must_use]
pub struct Builder {
    libraries: Vec<Box<dyn Library>>,
    protocols: Vec<Arc<dyn Protocol>>,
    devices: Vec<CustomDevice>,
    folder: PathBuf,
    rexx_interpreter: Option<PathBuf>,
}

/// The outcome of [`Runtime::docmd`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reply {
    /// What the command printed.
    pub output: Vec<u8>,
    /// The built-in variables that the command set, such as `RESULT` and `MATCH`. The slave's
    /// script does not see them.
    pub variables: Map,
}

impl Runtime {
    /// Starts building a runtime. Its slaves run as tasks of the tokio runtime that launches them.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Runs a command in a slave, as `wpl tell` does. Each parameter is data, and is never parsed.
    ///
    /// A command that waits or uses the line runs only when the slave is idle, as it is in `Sleep
    /// forever`. Dropping the future withdraws the command, or aborts it if it has started.
    pub async fn docmd(
        &self,
        slave: &Slave,
        command: &str,
        parameters: &[Value],
        options: &[(&str, Value)],
    ) -> Result<Reply> {
        let statement = bind(command, &RawArgument::all(parameters, options), self.table())?;
        let response =
            self.tell(slave, Request::Statement(statement), Requester::default()).await?;
        response.failure.map_or(Ok(()), Err)?;
        let variables =
            response.builtins.into_iter().map(|(builtin, value)| (builtin.name(), value));
        Ok(Reply { output: response.output, variables: Map::of(variables)? })
    }

    /// Returns a running slave's variable, if it is set. The slave does not have to be idle.
    pub async fn getvar(&self, slave: &Slave, name: &str) -> Result<Option<Value>> {
        let (name, mut variables) = (Name::new(name), self.variables_of(slave, None).await?);
        Ok(variables.drain(..).find(|(known, _)| *known == name).map(|(_, value)| value))
    }
}

impl Builder {
    /// Adds a library of commands.
    pub fn library(mut self, library: impl Library + 'static) -> Self {
        self.libraries.push(Box::new(library));
        self
    }

    /// Adds a protocol for `XprSetup`.
    pub fn protocol(mut self, protocol: impl Protocol + 'static) -> Self {
        self.protocols.push(Arc::new(protocol));
        self
    }

    /// Adds a custom port, for [`Launch::port`](crate::Launch::port) and `Open`.
    ///
    /// `open` is called whenever a slave needs the port and it is not open. If that fails with
    /// [`Fault::NoPort`], a slave that waits for its port retries every second.
    pub fn port<Custom, Opening>(
        mut self,
        name: &str,
        open: impl Fn() -> Opening + Send + Sync + 'static,
    ) -> Self
    where
        Custom: Port,
        Opening: Future<Output = Result<Custom>> + Send + 'static,
    {
        let share = |opened: Result<Custom>| opened.map(|port| Arc::new(port) as Arc<dyn Port>);
        let open = Arc::new(move || open().map(share).boxed());
        self.devices.push(CustomDevice { name: Name::new(name), open, owner: None });
        self
    }

    /// Sets the slaves' working folder. The default is the process's working folder.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = folder.into();
        self
    }

    /// Sets the path of the `wpl` program, which `Rexx` uses to run REXX programs. By default it is
    /// looked for on the `PATH`.
    pub fn rexx_interpreter(mut self, wpl: impl Into<PathBuf>) -> Self {
        self.rexx_interpreter = Some(wpl.into());
        self
    }

    /// Builds the runtime. Fails if two commands or two ports have the same name, or if a name is
    /// not valid in scripts.
    pub fn build(self) -> Result<Runtime> {
        let mut table = commands::table()?;
        self.libraries.iter().try_for_each(|library| table.add(library.as_ref()))?;
        let ports = ports_for(self.devices)?;
        table.protocols.splice(..0, self.protocols);
        let folder = std::env::current_dir().unwrap_or_default().join(self.folder);
        let runtime = Runtime::new(Setup {
            table,
            inbound: folder.clone(),
            applies_modes: false,
            state_dir: folder.join("state"),
            folder,
        });
        runtime.ports().configure(ports);
        runtime.provide(RexxInterpreter(self.rexx_interpreter.unwrap_or_else(|| "wpl".into())));
        Ok(runtime)
    }
}

fn ports_for(devices: Vec<CustomDevice>) -> Result<Vec<PortConfig>> {
    let mut ports: Vec<PortConfig> = Vec::new();
    for device in devices {
        let name = Name::checked(device.name.as_str())?;
        if ports.iter().any(|port| port.name == name) {
            return Err(Fault::Script.because(format!("two ports are called {name}")));
        }
        ports.push(PortConfig::bare(Device::Custom(device)));
    }
    Ok(ports)
}
