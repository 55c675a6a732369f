//! `wpl run`: runs one slave without a daemon.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;
use tracing::level_filters::LevelFilter;

use super::console::{Console, Options, View};
use super::foreground::{Foreground, PortOptions};
use super::terminal::{self, Results};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Place, Result};
use crate::base::name::Name;
use crate::control::{Bytes, Data};
use crate::daemon::log_in_foreground;
use crate::lang::{Report, Value, check_size};
use crate::slave::{Ending, Launch, Output, Printer, Runtime, Script};

/// Run a script until it ends
#[derive(clap::Args)]
pub(super) struct Run {
    /// A script file or the name of a bundled script, with an optional !label
    #[arg(value_name = "FILE[!label]")]
    start: OsString,
    /// The script's arguments: $(1), $(2)...
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    args: Vec<OsString>,
    #[command(flatten)]
    script: ScriptOptions,
    #[command(flatten)]
    port: PortOptions,
    /// Print one JSON object with the output, the result and any error
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(super) struct ScriptOptions {
    /// Set the initial value of a variable
    #[arg(short, long, value_name = "NAME=VALUE")]
    set: Vec<OsString>,
    /// Show each command, and what it matched, on standard error
    #[arg(long)]
    trace: bool,
    /// Copy the device's output to standard error as it comes
    #[arg(long)]
    pub show: bool,
}

impl ScriptOptions {
    pub fn launch(&self, name: &str, start: String) -> Result<Launch> {
        let vars = self.set.iter().map(|assignment| variable(assignment)).collect::<Result<_>>()?;
        Ok(Launch { vars, trace: self.trace, ..Launch::new(name, start) })
    }
}

/// What `--json` prints.
#[derive(Default, Serialize)]
struct Summary {
    status: u8,
    result: Option<Data>,
    output: Bytes,
    fault: Option<Fault>,
    error: Option<String>,
    trace: Vec<Place>,
}

impl Run {
    pub async fn run(self) -> Result<u8> {
        log_in_foreground(LevelFilter::INFO);
        let results = self.port.results();
        if !self.json {
            let printer = match results {
                Results::StandardOutput => Printer::new(io::stdout()),
                Results::StandardError => Printer::new(io::stderr()),
            };
            return match self.run_to_end(printer).await? {
                Ending::Exited(status) => Ok(status),
                ending => ending.into_result().map(|_| 0),
            };
        }
        let output = Collected::default();
        let ending =
            self.run_to_end(Printer::new(output.clone())).await.unwrap_or_else(Ending::Failed);
        let mut summary =
            Summary { status: ending.status(), output: Bytes(output.take()), ..Summary::default() };
        match ending.into_result() {
            Ok(result) => summary.result = result.map(Data),
            Err(failure) => {
                (summary.fault, summary.trace) = (Some(failure.fault()), failure.trace().to_vec());
                summary.error = Some(failure.to_string());
            }
        }
        results.print_json(&summary).map(|_| summary.status)
    }

    async fn run_to_end(self, printer: Printer) -> Result<Ending> {
        let mut foreground = Foreground::new(self.port).await?;
        let (file, label) = split_label(&self.start);
        let name = load_first(foreground.runtime(), file)?;
        foreground.record_further_lines(&name);
        let mirror = self.script.show.then(View::on_standard_error);
        let options = Options { uses_standard_error: self.json, ..Options::default() };
        let console = Console::install(foreground.runtime(), options, mirror);
        let launch = Launch {
            args: self.args.iter().map(|arg| arg.as_bytes().into()).collect(),
            output: Output::Stream(printer.clone()),
            ..self.script.launch(name.as_str(), format!("{name}!{label}"))?
        };
        let slave = foreground.launch(launch).await?;
        let ending = foreground.run_to_end(&slave).await;
        console.close();
        Ok(match (foreground.signals.unless_interrupted(printer.flush()).await, ending) {
            (Err(failure), ending) if ending.status() == 0 => Ending::Failed(failure),
            (_, Ending::Returned(value)) => {
                Ending::Returned(value.map(|value| foreground.daemon.masked_value(&value).0))
            }
            (_, ending) => ending,
        })
    }
}

/// Splits `FILE!label`, unless the whole text names a file.
pub(super) fn split_label(start: &OsStr) -> (&Path, String) {
    let bytes = start.as_bytes();
    match bytes.iter().rposition(|byte| *byte == b'!').filter(|_| !Path::new(start).is_file()) {
        Some(mark) => (
            OsStr::from_bytes(&bytes[..mark]).as_ref(),
            String::from_utf8_lossy(&bytes[mark + 1..]).into(),
        ),
        None => (start.as_ref(), String::new()),
    }
}

/// Loads the script in the first position, and returns its name.
fn load_first(runtime: &Runtime, file: &Path) -> Result<Name> {
    let (mut scripts, mut report) = (runtime.scripts(), Report::default());
    let script = find_script(file, &scripts, runtime.table(), &mut report);
    terminal::accept(report)?;
    let script = script.ok_or_else(|| Fault::Script.because("the script did not load"))?;
    let name = script.name.clone();
    scripts.shift_insert(0, name.clone(), script);
    runtime.replace_scripts(scripts);
    Ok(name)
}

/// Loads the script in `file`, or else returns the configured or bundled script of that name.
pub(super) fn find_script(
    file: &Path,
    configured: &crate::slave::ScriptSet,
    table: &crate::slave::Table,
    report: &mut Report,
) -> Option<Arc<Script>> {
    let name =
        Name::checked(&file.to_string_lossy()).ok().filter(|_| !file.exists() || file.is_dir());
    let by_name = name.and_then(|name| {
        configured.get(&name).cloned().or_else(|| Script::find(&name, [], table, report))
    });
    by_name.or_else(|| Script::read(Script::name_of(file), file, table, report))
}

fn variable(assignment: &OsStr) -> Result<(String, Value)> {
    let bytes = assignment.as_bytes();
    let equals = bytes.iter().position(|byte| *byte == b'=');
    let malformed = || -> Failure {
        Fault::Script.because(format!("--set {}: write NAME=VALUE", quoted(bytes)))
    };
    let (name, value) = bytes.split_at(equals.ok_or_else(malformed)?);
    Ok((String::from_utf8_lossy(name).into(), value[1..].into()))
}

/// Output that is collected for a report, up to the size limit of a value.
#[derive(Clone, Default)]
pub(super) struct Collected(Arc<Mutex<Vec<u8>>>);

impl Collected {
    pub fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock())
    }
}

impl Write for Collected {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut collected = self.0.lock();
        check_size(collected.len() + bytes.len()).map_err(io::Error::other)?;
        collected.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
