//! Extensions: command libraries that are separate programs, in any language.
//!
//! At load time, one process of the program describes its commands. Each slave starts its own
//! process when it first uses one of them, and keeps it until the slave ends or the process
//! misbehaves.

mod definitions;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value as Json;

use super::process::{
    Channel, CommandLine, Incoming, Program, ProgramScope, RpcProcess, set_slave_environment,
};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::redact::Redactor;
use crate::base::time::Time;
use crate::config::ExtensionConfig;
use crate::control::Data;
use crate::control::programs::{Describe, Description, Run, VERSION};
use crate::lang::Value;
use crate::slave::{Command, Library, Table, Wpi};
use definitions::ExtensionCommand;

struct Extension {
    name: Name,
    line: CommandLine,
    folder: PathBuf,
    timeout: Time,
}

/// A slave's extension processes that are not running a command.
#[derive(Default)]
struct IdleProcesses(HashMap<Name, RpcProcess>);

struct ExtensionLibrary {
    title: String,
    extension: Arc<Extension>,
    definitions: Vec<Arc<ExtensionCommand>>,
}

/// Asks an extension for its commands, and adds them to `table`. This function blocks.
pub(crate) fn add_extension(
    table: &mut Table,
    config: &ExtensionConfig,
    folder: PathBuf,
) -> Result<()> {
    let words: Vec<Value> = config.command.iter().map(|word| word.as_str().into()).collect();
    let (name, line) = (config.name.clone(), CommandLine::of(&words)?);
    let extension = Arc::new(Extension { name, line, folder, timeout: config.timeout });
    let definitions =
        extension.describe_on_own_thread()?.commands.into_iter().map(ExtensionCommand::checked);
    let title = format!("Extension {}", extension.name);
    let subject = extension.subject();
    (definitions.map(|definition| definition.map(Arc::new)).collect::<Result<_>>())
        .and_then(|definitions| table.add(&ExtensionLibrary { title, extension, definitions }))
        .map_err(|failure| failure.about(subject))
}

impl Library for ExtensionLibrary {
    fn name(&self) -> &str {
        &self.title
    }

    fn commands(&self) -> Vec<Command> {
        let command = |definition: &Arc<ExtensionCommand>| {
            let shared = (self.extension.clone(), definition.clone());
            definition.describe(Command::waiting_closure(definition.name(), move |wpi, args| {
                let (extension, definition) = shared.clone();
                Box::pin(async move { extension.run(definition.request(wpi, &args)?, wpi).await })
            }))
        };
        self.definitions.iter().map(command).collect()
    }
}

impl Extension {
    fn subject(&self) -> String {
        format!("extension {}", self.name)
    }

    /// Uses a new thread, because the caller may be inside a tokio runtime and cannot enter
    /// another.
    fn describe_on_own_thread(&self) -> Result<Description> {
        let cannot = |reason: String| {
            Fault::Failed.because(format!("cannot ask it for its commands: {reason}"))
        };
        let send_request = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.map_err(|error| cannot(error.to_string()))?.block_on(self.describe())
        };
        std::thread::scope(|scope| scope.spawn(send_request).join())
            .unwrap_or_else(|_| Err(cannot("a thread panicked".into())))
    }

    async fn describe(&self) -> Result<Description> {
        let (Program { mut child, mut streams }, mut channel) =
            Program::start_with_channel(self.subject(), self.line.command_in(&self.folder))?;
        channel.send_request(&Describe { version: VERSION });
        let incoming = streams.ignore_until(channel.receive(&mut child, self.timeout)).await;
        // Reap the process now, so that no zombie remains after this thread's runtime has gone.
        let _ = child.process().kill().await;
        let description = incoming.and_then(|incoming| match incoming {
            Incoming::Reply(Ok(reply)) => description_in(reply),
            Incoming::Reply(Err(error)) => Err(error.into_foreign_failure(&Redactor::default())),
            Incoming::Callback { method, .. } => Err(Fault::Failed
                .because(format!("it called {} before it had answered", quoted(method)))),
        });
        description.map_err(|failure| streams.explain(failure, &Redactor::default()))
    }

    async fn run(&self, request: Run, wpi: &mut Wpi) -> Result<()> {
        ProgramScope::check_room(wpi)?;
        let mut process = self.process(wpi)?;
        let scope = ProgramScope::begin(wpi, &process.program);
        process.channel.send_request(&request);
        let reply = process.serve(wpi).await;
        let is_reusable = reply.is_ok();
        let outcome = reply.and_then(|reply| match reply {
            Ok(result) => Channel::reply_to::<Run>(result),
            Err(error) => Err(error.into_foreign_failure(wpi.runtime().redactor())),
        });
        let outcome = process.program.streams.finish_command(wpi, outcome);
        if is_reusable {
            wpi.state::<IdleProcesses>().0.insert(self.name.clone(), process);
        } else {
            drop(process);
        }
        let Data(result) = scope.end(wpi, outcome).await?;
        wpi.set_result(Some(result));
        Ok(())
    }

    /// Returns the slave's running process of this extension, or starts one.
    fn process(&self, wpi: &mut Wpi) -> Result<RpcProcess> {
        if let Some(mut idle) = wpi.state::<IdleProcesses>().0.remove(&self.name)
            && !idle.program.has_ended()
        {
            return Ok(idle);
        }
        let mut command = self.line.command_in(&self.folder);
        set_slave_environment(wpi, &mut command)?;
        let (program, channel) = Program::start_with_channel(self.subject(), command)?;
        Ok(RpcProcess { program, channel, timeout: self.timeout })
    }
}

/// Parses the reply to `describe`. The version is checked first, because another version's reply
/// may mean anything.
fn description_in(reply: Json) -> Result<Description> {
    match reply.get("version").and_then(Json::as_u64) {
        Some(version) if version != u64::from(VERSION) => Err(Fault::Failed.because(format!(
            "it speaks version {version} of the extension protocol, and this wpl speaks {VERSION}"
        ))),
        _ => Channel::reply_to::<Describe>(reply),
    }
}
