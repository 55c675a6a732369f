//! Runs test cases one after another on the same ports, and records or replays each.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use parking_lot::Mutex;

use super::outcome::CaseOutcome;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::cli::client::Remote;
use crate::cli::console::{Console, Options, View};
use crate::cli::daemon_port::DaemonPort;
use crate::cli::foreground::{Foreground, PortOptions};
use crate::cli::recording::Recording;
use crate::cli::reserve::user_name;
use crate::cli::run::{Collected, ScriptOptions};
use crate::control;
use crate::line::{PortConfig, ReservationId};
use crate::slave::{
    CaseBody, Ending, Launch, MAIN_LINE, Output, PortRouter, Printer, Routing, Script, ScriptSet,
    Slave, TestCase,
};
use crate::transport::Device;

/// The name of each case's slave.
const SLAVE: &str = "TEST";
/// The longest that one attempt waits for a daemon's port. In between, the slave can give way to
/// another process that wants the same ports.
const RESERVATION_ATTEMPT: Time = Time::seconds(10);

#[derive(clap::Args)]
pub(super) struct BenchOptions {
    #[command(flatten)]
    script: ScriptOptions,
    #[command(flatten)]
    port: PortOptions,
    /// Keep a transcript of each case and line in this folder, in place of any earlier one
    #[arg(long, value_name = "DIR", conflicts_with = "transcript")]
    record: Option<PathBuf>,
    /// Run the cases from the transcripts in this folder, without any device
    #[arg(long, value_name = "DIR", conflicts_with_all = ["record", "transcript"])]
    replay: Option<PathBuf>,
}

pub(super) struct Bench {
    pub foreground: Foreground,
    console: Arc<Console>,
    router: Arc<Router>,
    script: ScriptOptions,
    /// The folder of the transcripts.
    recordings: Option<Recording>,
    configured_scripts: ScriptSet,
}

pub(super) struct RunningCase {
    pub slave: Slave,
    case: Arc<TestCase>,
    output: (Printer, Collected),
    began: Instant,
}

impl Bench {
    pub async fn new(options: BenchOptions, remote: Remote) -> Result<Self> {
        let BenchOptions { script, port, record, replay } = options;
        if port.is_stdio() {
            return Err(Fault::Script.because("the port of a test cannot be standard input"));
        }
        if let Some(folder) = &record {
            std::fs::create_dir_all(folder).map_err(|error| about_file(folder, error))?;
        }
        if let Some(folder) = &replay {
            folder.read_dir().map_err(|error| about_file(folder, error))?;
        }
        let foreground = Foreground::new(port).await?;
        let runtime = foreground.runtime();
        let router = Arc::new(Router {
            remote,
            reservation: ReservationId::from_environment().unwrap_or_else(ReservationId::random),
            port_wait: foreground.options.port_wait,
            recording: Mutex::new(foreground.options.transcript.clone().map(Recording::Record)),
        });
        runtime.provide(Routing(router.clone()));
        runtime.ports().let_ports_linger();
        let options = Options { uses_standard_error: true, ..Options::default() };
        let console = Console::install(runtime, options, script.show.then(View::on_standard_error));
        let recordings = record.map(Recording::Record).or(replay.map(Recording::Replay));
        let configured_scripts = runtime.scripts();
        Ok(Self { foreground, console, router, script, recordings, configured_scripts })
    }

    /// Starts a case at `label`. Its transcripts are named after `name`, a relative path without
    /// dots.
    pub async fn begin(
        &mut self,
        name: &Path,
        (script, label): (&Arc<Script>, &str),
        body: CaseBody,
    ) -> Result<RunningCase> {
        // Each file finds the scripts in its own folder, whatever an earlier one has loaded.
        let mut scripts = self.configured_scripts.clone();
        scripts.shift_insert(0, script.name.clone(), script.clone());
        self.foreground.runtime().replace_scripts(scripts);
        self.choose_transcripts(name)?;
        self.foreground.port = self.main_port().await?;
        let (case, output) = (Arc::new(TestCase::new(body)), Collected::default());
        let printer = Printer::new(output.clone());
        let launch = Launch {
            output: Output::Stream(printer.clone()),
            reservation: Some(self.router.reservation.clone()),
            test_case: Some(case.clone()),
            ..self.script.launch(SLAVE, format!("{}!{label}", script.name))?
        };
        let slave = self.foreground.launch(launch).await?;
        Ok(RunningCase { slave, case, output: (printer, output), began: Instant::now() })
    }

    fn choose_transcripts(&self, name: &Path) -> Result<()> {
        let Some(recordings) = &self.recordings else { return Ok(()) };
        let file = recordings.main_file().join(name).with_added_extension("log");
        let recording = match recordings {
            Recording::Record(_) => Recording::Record(file),
            Recording::Replay(_) => Recording::Replay(file),
        };
        if let Recording::Record(_) = recording {
            for file in recording.existing_files() {
                crate::transcript::TranscriptConfig::at(file.clone()).check_file()?;
                std::fs::remove_file(&file).map_err(|error| about_file(&file, error))?;
            }
        }
        *self.router.recording.lock() = Some(recording);
        Ok(())
    }

    async fn main_port(&self) -> Result<Option<PortConfig>> {
        // A case that has no recording at all fails on the name of its missing file.
        let is_replayed = self.replay().is_some_and(|replay| {
            replay.main_file().exists() || replay.existing_files().is_empty()
        });
        let text = self.foreground.options.port.as_deref();
        let Some(text) = text.or(is_replayed.then_some(MAIN_LINE)) else { return Ok(None) };
        let named = self.foreground.required_port();
        self.router.route(&Name::new(SLAVE), &Name::new(MAIN_LINE), text, named).await.map(Some)
    }

    fn replay(&self) -> Option<Recording> {
        self.router.recording.lock().clone().filter(|it| matches!(it, Recording::Replay(_)))
    }

    /// Waits for a case's end, and then stops the slaves that it has launched.
    pub async fn finish(&self, running: &RunningCase) -> CaseOutcome {
        let (runtime, mut ending) = (self.foreground.runtime(), running.slave.ended().await);
        for helper in runtime.slaves() {
            helper.stop();
            helper.ended().await;
        }
        let (printer, output) = &running.output;
        let problem = printer.flush().await.and(self.check_all_replayed().await).err();
        if let Some(failure) = problem.filter(|_| ending.status() == 0) {
            ending = Ending::Failed(failure);
        }
        let findings = std::mem::take(&mut *running.case.findings.lock());
        let output = runtime.redactor().mask(&output.take()).into_owned();
        CaseOutcome::of(ending, findings, &output, running.began.elapsed())
    }

    /// Fails if the case has not opened a line on which it did something when it was recorded.
    async fn check_all_replayed(&self) -> Result<()> {
        for file in self.replay().iter().flat_map(Recording::existing_files) {
            let port = PortConfig::bare(Device::Replay(file));
            self.foreground.runtime().ports().check_used(&port).await?;
        }
        Ok(())
    }

    pub async fn close(mut self) -> Result<()> {
        let closed = self.foreground.signals.unless_interrupted(self.foreground.daemon.finish());
        closed.await.inspect(|()| self.console.close())
    }
}

pub(super) fn about_file(path: &Path, error: impl std::fmt::Display) -> Failure {
    Fault::Script.because(format!("{}: {error}", path.display()))
}

/// Leads every line of a case to its transcript, to the daemon that has its port, or to its device.
struct Router {
    remote: Remote,
    /// The id with which the run reserves the daemon's ports.
    reservation: ReservationId,
    port_wait: Time,
    /// The transcripts of the current case.
    recording: Mutex<Option<Recording>>,
}

impl Router {
    async fn through_daemon(&self, text: &str, local: Result<PortConfig>) -> Result<PortConfig> {
        let Some(mut port) = DaemonPort::find(&self.remote, text, local.as_ref()).await? else {
            return local;
        };
        port.reservation = Some(self.reservation.clone());
        let reserve = control::Reserve {
            port: port.name.clone(),
            duration: None,
            holder: Some(format!("a test run of {} (process {})", user_name(), std::process::id())),
            reservation: port.reservation.clone(),
            timeout: Some(self.port_wait.min(RESERVATION_ATTEMPT).into()),
        };
        let modem = local.map(|local| local.modem).unwrap_or_default();
        Ok(PortConfig { modem, ..port.as_local_port(Some(reserve)).await? })
    }
}

#[async_trait]
impl PortRouter for Router {
    async fn route(
        &self,
        slave: &Name,
        line: &Name,
        text: &str,
        resolved: Result<PortConfig>,
    ) -> Result<PortConfig> {
        let recording = self.recording.lock().clone();
        let port = match recording {
            Some(Recording::Replay(_)) => resolved,
            _ => self.through_daemon(text, resolved).await,
        };
        let other_slave = Some(slave).filter(|slave| **slave != Name::new(SLAVE));
        match recording {
            Some(recording) => recording.port_for(other_slave, line, text, port).await,
            None => port,
        }
    }
}
