//! `wpl demo`: a real daemon in a temporary folder, and one scheduled call on simulated modems.

mod screen;
#[cfg(feature = "web")]
mod web;

use std::fmt::Write as _;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tracing::level_filters::LevelFilter;

use super::foreground::load_config;
use super::signals::Signals;
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::daemon::{Daemon, Role, Secrets, log_in_foreground};
use crate::lang::Report;
use crate::slave::{Runtime, RuntimeEvent};
use crate::store::history::{Event, Record};
use crate::transcript::Kind;
use screen::Screen;

const CONFIG: &str = include_str!("../../../scripts/demo/wpl.toml");
const SCRIPT: &str = include_str!("../../../scripts/demo/demo.wpl");
const OFFERED: &str = "board/files/readings.csv";
const FETCHED: &str = "fetched/readings.csv";
/// The name of the slave that is shown, and of its port.
const POLL: &str = "NIGHTLY";
const REDRAW: Duration = Duration::from_millis(50);

const INTRODUCTION: &str = "
  BOARD    answers 5551000 with the bundled bulletin board
  VISITOR  calls it first, and keeps its only line busy
  NIGHTLY  runs on a schedule: it dials, logs in and fetches the new files

This is NIGHTLY's line: > is what it sends, and < what it receives.
";

const NEXT_STEPS: &str = "
  wpl demo --web  shows a busy daemon in the browser
  wpl init DIR    writes a configuration and a script to start from
  wpl ports       lists this machine's serial ports
  wpl doc         prints the language reference
";

/// Watch a daemon make a call and fetch a file; needs no hardware
#[derive(clap::Args)]
pub(super) struct Demo {
    /// Keep several lines busy, and print a link to the web console
    #[cfg(feature = "web")]
    #[arg(long)]
    web: bool,
}

impl Demo {
    pub async fn run(self) -> Result<u8> {
        #[cfg(feature = "web")]
        if self.web {
            return web::run().await;
        }
        log_in_foreground(LevelFilter::WARN);
        let mut signals = Signals::catch()?;
        let password: String = std::iter::repeat_with(fastrand::alphanumeric).take(16).collect();
        let folder = demo_folder(&[
            ("wpl.toml", CONFIG),
            ("demo.wpl", SCRIPT),
            ("demo.pass", &password),
            (OFFERED, &readings()),
        ])?;
        let daemon = demo_daemon(folder.path())?;
        let endings = endings(daemon.runtime());
        daemon.start(folder.path().join("wpl.sock")).await?;

        let mut screen = Screen::new();
        screen.paragraph("A wpl daemon, with three slaves on simulated modems", INTRODUCTION)?;
        let shown = tokio::select! {
            shown = show_call(daemon.runtime(), endings, &mut screen) => shown,
            _ = signals.next() => Err(Fault::Aborted.because("the demo was interrupted")),
        };
        signals.unless_interrupted(daemon.finish()).await?;
        shown?;
        screen.verdict(&check_file(folder.path())?)?;
        screen.paragraph("Next", NEXT_STEPS)?;
        Ok(0)
    }
}

/// Returns a temporary folder with these files in it.
fn demo_folder(files: &[(&str, &str)]) -> Result<tempfile::TempDir> {
    let made = tempfile::Builder::new().prefix("wpl-demo-").tempdir().and_then(|folder| {
        for (name, text) in files {
            let path = folder.path().join(name);
            path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            std::fs::write(path, text)?;
        }
        Ok(folder)
    });
    made.map_err(|error| {
        let place = std::env::temp_dir();
        Fault::Failed.because(format!("cannot make a folder in {}: {error}", place.display()))
    })
}

fn demo_daemon(folder: &Path) -> Result<Arc<Daemon>> {
    let (mut report, config) = (Report::default(), folder.join("wpl.toml"));
    let (loaded, table) = load_config(Some(&config), Secrets::Required, &mut report)?;
    terminal::accept(report)?;
    Ok(super::daemon::new_daemon(loaded, table, Role::Service))
}

/// Returns a day of made-up measurements, which take about two seconds to transfer.
fn readings() -> String {
    (0..24 * 60).fold("time,level_mm\n".to_owned(), |mut text, minute| {
        let _ = writeln!(
            text,
            "{:02}:{:02}:00,{}",
            minute / 60,
            minute % 60,
            fastrand::u16(1000..2000)
        );
        text
    })
}

/// Returns a channel of the runs that end.
fn endings(runtime: &Runtime) -> mpsc::Receiver<Record> {
    let (sender, endings) = mpsc::channel(16);
    runtime.listen(move |event| {
        if let RuntimeEvent::Finished(record @ Record { event: Event::Run { .. }, .. }) = event {
            sender.try_send((*record).clone()).ok();
        }
    });
    endings
}

/// Shows the poll's line until its first run ends. The demo also ends if any slave fails.
async fn show_call(
    runtime: &Runtime,
    mut endings: mpsc::Receiver<Record>,
    screen: &mut Screen,
) -> Result<()> {
    let mut line = runtime.ports().follow(POLL)?;
    let (mut is_closed, mut was_busy) = (false, false);
    loop {
        tokio::select! {
            biased;
            seen = line.next(), if !is_closed => {
                is_closed = seen.kind == Kind::Closed;
                if screen.show(&seen)?.iter().any(|text| text == "BUSY") && !was_busy {
                    was_busy = true;
                    screen.remark("VISITOR has the line, and now leaves. NIGHTLY tries again.")?;
                    runtime.slave("VISITOR")?.post("leave")?;
                }
            }
            Some(run) = endings.recv() => match run.fault {
                Some(fault) => return Err(fault.because(run.error.unwrap_or_default()).about(run.slave)),
                None if run.slave == POLL => return Ok(()),
                None => {}
            },
            () = tokio::time::sleep(REDRAW) => {
                screen.progress(runtime.slave(POLL).ok().and_then(|poll| poll.activity().transfer));
            }
        }
    }
}

fn check_file(folder: &Path) -> Result<String> {
    let read = |name| {
        std::fs::read(folder.join(name))
            .map_err(|error| Fault::Transfer.because(format!("{name}: {error}")))
    };
    let (offered, fetched) = (read(OFFERED)?, read(FETCHED)?);
    if offered != fetched {
        return Err(Fault::Transfer.because(format!("{FETCHED} differs from {OFFERED}")));
    }
    let (bytes, crc) = (fetched.len(), crc32fast::hash(&fetched));
    Ok(format!("readings.csv is the same at both ends: {bytes} bytes, CRC-32 {crc:08x}"))
}
