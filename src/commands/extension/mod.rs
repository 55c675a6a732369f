//! Extension libraries that are programs, in any language.
//!
//! One process of the program describes its commands at load. Each slave starts another when it
//! first uses one of them, and keeps that until the slave ends or the process misbehaves.

mod rows;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value as Json;

use super::process::{Channel, CommandLine, Heard, Partner, Program, Stay, introduce};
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
use rows::Row;

struct Extension {
    name: Name,
    line: CommandLine,
    folder: PathBuf,
    patience: Time,
}

/// A slave's extension processes, between its commands.
#[derive(Default)]
struct Resting(HashMap<Name, Partner>);

struct Described {
    title: String,
    extension: Arc<Extension>,
    rows: Vec<Arc<Row>>,
}

/// Asks an extension for its commands, and adds them to `table`. It blocks.
pub(crate) fn add_extension(
    table: &mut Table,
    config: &ExtensionConfig,
    folder: PathBuf,
) -> Result<()> {
    let words: Vec<Value> = config.command.iter().map(|word| word.as_str().into()).collect();
    let (name, line) = (config.name.clone(), CommandLine::of(&words)?);
    let extension = Arc::new(Extension { name, line, folder, patience: config.timeout });
    let rows = extension.describe_on_own_thread()?.commands.into_iter().map(Row::checked);
    let title = format!("Extension {}", extension.name);
    let subject = extension.subject();
    (rows.map(|row| row.map(Arc::new)).collect::<Result<_>>())
        .and_then(|rows| table.add(&Described { title, extension, rows }))
        .map_err(|failure| failure.about(subject))
}

impl Library for Described {
    fn name(&self) -> &str {
        &self.title
    }

    fn commands(&self) -> Vec<Command> {
        let command = |row: &Arc<Row>| {
            let shared = (self.extension.clone(), row.clone());
            row.describe(Command::waiting_closure(row.name(), move |wpi, args| {
                let (extension, row) = shared.clone();
                Box::pin(async move { extension.run(row.request(wpi, &args)?, wpi).await })
            }))
        };
        self.rows.iter().map(command).collect()
    }
}

impl Extension {
    fn subject(&self) -> String {
        format!("extension {}", self.name)
    }

    /// The caller may be within a tokio runtime, where it cannot enter another.
    fn describe_on_own_thread(&self) -> Result<Description> {
        let cannot = |reason: String| Fault::Failed.because(format!("cannot ask it: {reason}"));
        let ask = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.map_err(|error| cannot(error.to_string()))?.block_on(self.describe())
        };
        std::thread::scope(|scope| scope.spawn(ask).join())
            .unwrap_or_else(|_| Err(cannot("a thread panicked".into())))
    }

    async fn describe(&self) -> Result<Description> {
        let (Program { mut child, mut streams }, mut channel) =
            Program::start_talking(self.subject(), self.line.command_in(&self.folder))?;
        channel.ask(&Describe { version: VERSION });
        let heard = streams.ignore_until(channel.hear(&mut child, self.patience)).await;
        // Waiting here leaves no zombie behind when this thread's runtime has gone.
        let _ = child.process().kill().await;
        let description = heard.and_then(|heard| match heard {
            Heard::Reply(Ok(reply)) => description_in(reply),
            Heard::Reply(Err(error)) => Err(error.into_foreign_failure(&Redactor::default())),
            Heard::Callback { method, .. } => Err(Fault::Failed
                .because(format!("it called {} before it had answered", quoted(method)))),
        });
        description.map_err(|failure| streams.explain(failure, &Redactor::default()))
    }

    async fn run(&self, request: Run, wpi: &mut Wpi) -> Result<()> {
        Stay::check_room(wpi)?;
        let mut partner = self.partner(wpi)?;
        let stay = Stay::begin(wpi, &partner.program);
        partner.channel.ask(&request);
        let reply = partner.serve(wpi).await;
        let is_in_step = reply.is_ok();
        let outcome = reply.and_then(|reply| match reply {
            Ok(result) => Channel::reply_to::<Run>(result),
            Err(error) => Err(error.into_foreign_failure(wpi.runtime().redactor())),
        });
        let outcome = partner.program.streams.conclude(wpi, outcome);
        if is_in_step {
            wpi.state::<Resting>().0.insert(self.name.clone(), partner);
        } else {
            drop(partner);
        }
        let Data(result) = stay.end(wpi, outcome).await?;
        wpi.set_result(Some(result));
        Ok(())
    }

    /// The slave's process of this extension, or else a new one.
    fn partner(&self, wpi: &mut Wpi) -> Result<Partner> {
        if let Some(mut resting) = wpi.state::<Resting>().0.remove(&self.name)
            && !resting.program.has_ended()
        {
            return Ok(resting);
        }
        let mut command = self.line.command_in(&self.folder);
        introduce(wpi, &mut command)?;
        let (program, channel) = Program::start_talking(self.subject(), command)?;
        Ok(Partner { program, channel, patience: self.patience })
    }
}

/// The version comes first, since the rest of another version's reply may mean anything.
fn description_in(reply: Json) -> Result<Description> {
    match reply.get("version").and_then(Json::as_u64) {
        Some(version) if version != u64::from(VERSION) => Err(Fault::Failed.because(format!(
            "it speaks version {version} of the extension protocol, and this wpl speaks {VERSION}"
        ))),
        _ => Channel::reply_to::<Describe>(reply),
    }
}
