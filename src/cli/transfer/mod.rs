//! `wpl send` and `wpl receive`: one transfer, without writing a script.

mod bar;
pub(super) mod lrzsz;

use std::ffi::OsString;
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use tracing::level_filters::LevelFilter;

pub(super) use self::bar::show_progress_during;
use super::foreground::{Foreground, PortOptions};
use super::terminal::{self, Results};
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::daemon::log_in_foreground;
use crate::lang::{List, Map, Report, Value};
use crate::slave::{Launch, Runtime, Script};

/// Send files, by ZMODEM or another protocol
#[derive(clap::Args)]
pub(super) struct Send {
    /// The files, in the order in which they are sent
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    transfer: Transfer,
}

/// Receive files, by ZMODEM or another protocol
#[derive(clap::Args)]
pub(super) struct Receive {
    /// The name to store the first file under; XMODEM and ASCII require it
    name: Option<PathBuf>,
    /// The folder for received files; it is created if it is missing [default: the working folder]
    #[arg(short, long)]
    dir: Option<PathBuf>,
    #[command(flatten)]
    transfer: Transfer,
}

#[derive(clap::Args)]
#[command(mut_arg("port", |port| port.required(true)))]
struct Transfer {
    #[command(flatten)]
    port: PortOptions,
    /// zmodem, zedzap, ymodem, ymodem-g, xmodem, xmodem-1k, kermit or ascii
    #[arg(short = 'P', long, default_value = "zmodem")]
    protocol: String,
    /// An option of the protocol, such as exists=resume or timeout=30s
    #[arg(short, long = "option", value_name = "KEY=VALUE")]
    options: Vec<OsString>,
    /// List the files as JSON
    #[arg(long)]
    json: bool,
    #[arg(skip)]
    verbosity: Verbosity,
}

/// How much a transfer prints.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Verbosity {
    /// Only the files that were not transferred.
    Quiet,
    /// Every file, and progress on a terminal.
    #[default]
    Normal,
    /// Progress even if standard error is not a terminal, for a program that displays it.
    Verbose,
}

impl Send {
    pub async fn run(self) -> Result<u8> {
        let files = List::of(self.files.iter().map(|file| file.as_os_str().as_bytes()))?;
        self.transfer.run("sent", "XprSend $(1)", files.into()).await
    }
}

impl Receive {
    pub async fn run(mut self) -> Result<u8> {
        // Unlike a name in a script, this one comes from the user, so it may point anywhere.
        let folder =
            self.name.as_ref().and_then(|name| name.parent()).filter(|folder| *folder != "");
        let dir: PathBuf = self.dir.as_deref().into_iter().chain(folder).collect();
        if dir != *"" {
            self.transfer.options.push(["dir=".as_ref(), dir.as_os_str()].into_iter().collect());
        }
        let name = self.name.as_ref().map(|name| name.file_name().unwrap_or(name.as_os_str()));
        let command = if name.is_some() { "XprReceive $(1)" } else { "XprReceive" };
        self.transfer.run("received", command, name.unwrap_or_default().as_bytes().into()).await
    }
}

impl Transfer {
    async fn run(self, done: &str, command: &str, argument: Value) -> Result<u8> {
        let (results, prints_to_line) = (self.port.results(), self.port.prints_to_line());
        log_in_foreground(if prints_to_line { LevelFilter::WARN } else { LevelFilter::INFO });
        let options = self.options.iter().map(key_and_value).collect::<Result<Vec<_>>>()?;
        let mut foreground = Foreground::new(self.port).await?;
        let launch = prepare(foreground.runtime(), &self.protocol, options, command)?;
        let slave = foreground.launch(launch.arg(argument)).await?;
        let progress = if prints_to_line { Verbosity::Quiet } else { self.verbosity };
        let ending = show_progress_during(&slave, progress, foreground.run_to_end(&slave)).await;

        let files = foreground.runtime().global(b"files").unwrap_or_else(|| List::new().into());
        let files = foreground.daemon.masked_value(&files);
        let text = foreground
            .runtime()
            .global(b"listing")
            .map(|text| printable(&text.to_bytes()))
            .unwrap_or_default();
        if self.json {
            Results::StandardError.print(text)?;
            results.print_json(&files)?;
        } else {
            results.print(text + &listing(&files.0, done, self.verbosity))?;
        }
        // The user wrote no script, so a stack trace would only confuse.
        ending
            .into_result()
            .map(|_| 0)
            .map_err(|failure| failure.fault().because(failure.message()))
    }
}

fn key_and_value(option: &OsString) -> Result<(String, Vec<u8>)> {
    let mut parts = option.as_bytes().splitn(2, |byte| *byte == b'=');
    match (parts.next(), parts.next()) {
        (Some(key), Some(value)) => {
            Ok((String::from_utf8_lossy(key).to_ascii_lowercase(), value.to_vec()))
        }
        _ => {
            Err(Fault::Script.because(format!("-o {}: write KEY=VALUE", quoted(option.as_bytes()))))
        }
    }
}

/// Loads a script that runs `command`, and stores `FILES` in a global however the command ends.
fn prepare(
    runtime: &Runtime,
    protocol: &str,
    options: Vec<(String, Vec<u8>)>,
    command: &str,
) -> Result<Launch> {
    // After this check every key is a known option. The values never become script text.
    let bad_usage = |failure: Failure| Fault::Script.because(failure.message());
    runtime.transfer_setup(protocol, "", options.clone()).map_err(bad_usage)?;
    let options = Map::of(options.into_iter().map(|(key, value)| (key, value.into())))?;
    let keys = options.iter().map(|(key, _)| format!(" {0}=$(options['{0}'])", Escaped(key)));
    let text = format!(
        "XprSetup $(protocol){}\nDefer SubJump list\n{command}\nReturn\nlist: SetGlobal files \
         $(FILES ?? [])\nSetGlobal listing $(wpl.listing ?? '')",
        keys.collect::<String>()
    );
    let (name, mut report) = (Name::new("transfer"), Report::default());
    let script = Script::from_text(
        name.clone(),
        None,
        "transfer",
        text.as_bytes(),
        runtime.table(),
        &mut report,
    );
    terminal::accept(report)?;
    runtime.replace_scripts(script.map(|script| (name, script)).into_iter().collect());
    Ok(Launch::new("transfer", "transfer!")
        .output(std::io::sink())
        .var("protocol", protocol)
        .var("options", options))
}

/// Escapes the control characters in a peer's text, other than its line ends.
fn printable(text: &[u8]) -> String {
    let lines = text.split_inclusive(|byte| *byte == b'\n');
    lines.map(|line| format!("{}\n", Escaped(line.trim_ascii_end()))).collect()
}

pub(super) fn listing(files: &Value, done: &str, verbosity: Verbosity) -> String {
    let (Value::List(files), mut lines) = (files, String::new()) else { return String::new() };
    for file in files.iter() {
        let Value::Map(file) = file else { continue };
        let field = |key| {
            file.get(key).map(|value| Escaped(&value.to_bytes()).to_string()).unwrap_or_default()
        };
        let (name, bytes) = (field("name"), field("bytes"));
        let _ = match field("status").as_str() {
            "ok" if verbosity == Verbosity::Quiet => Ok(()),
            "ok" => writeln!(lines, "{done} {name} ({bytes} bytes)"),
            "failed" => writeln!(lines, "failed {name} (after {bytes} bytes)"),
            status => writeln!(lines, "{status} {name}"),
        };
    }
    lines
}
