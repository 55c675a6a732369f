//! Shared code for `run`, `test`, `term`, `send` and `receive`: one slave at a time, a port from the
//! command line, and Ctrl-C.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::BoolishValueParser;

use super::recording::{FurtherLines, Recording, with_recorded_newline};
use super::signals::Signals;
use super::terminal::{self, Results};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::settings::{Flow, Format};
use crate::base::time::Time;
use crate::config::Config;
use crate::daemon::{Daemon, LoadedConfig, Role, Secrets, table_for};
use crate::lang::Report;
use crate::line::{Levels, PortConfig};
use crate::slave::{Ending, Launch, Routing, Runtime, Slave, Table};
use crate::transcript::TranscriptConfig;
use crate::transport::{Device, ProgramDevice, Stdio};

#[derive(clap::Args)]
pub(super) struct PortOptions {
    /// A device, a port named in the configuration, exec:PROGRAM, or - for standard input and
    /// output
    #[arg(short, long)]
    pub port: Option<String>,
    /// The rate in bits per second [default: 115200]
    #[arg(short, long, value_name = "N", requires = "port", value_parser = clap::value_parser!(u32).range(1..))]
    baud: Option<u32>,
    /// Data bits, parity (N, E, O, M or S) and stop bits [default: 8N1]
    #[arg(long, value_name = "8N1", requires = "port")]
    format: Option<Format>,
    /// Flow control: none, rtscts or xonxoff [default: none]
    #[arg(long, requires = "port")]
    flow: Option<Flow>,
    /// The state of DTR once the port has opened [default: on]
    #[arg(long, value_name = "on|off", requires = "port", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    dtr: Option<bool>,
    /// The state of RTS once the port has opened [default: on]
    #[arg(long, value_name = "on|off", requires = "port", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    rts: Option<bool>,
    /// Wait this long for a port that is missing or busy
    #[arg(long, value_name = "TIME", default_value = "0")]
    pub port_wait: Time,
    /// Record both directions of the line in this file
    #[arg(long, value_name = "FILE", requires = "port")]
    pub transcript: Option<PathBuf>,
    /// Take ports, scripts, secrets and extensions from this configuration
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

impl PortOptions {
    pub fn without_port(config: Option<PathBuf>) -> Self {
        let (port, baud, format, flow, dtr, rts, transcript) = Default::default();
        Self { port, baud, format, flow, dtr, rts, port_wait: Time::seconds(0), transcript, config }
    }

    /// The options of `--port -`.
    pub fn stdio() -> Self {
        Self { port: Some("-".to_owned()), ..Self::without_port(None) }
    }

    /// Whether the port is standard input and output. With `--port /dev/stdin < TERMINAL`, it is
    /// that terminal alone.
    pub fn is_stdio(&self) -> bool {
        match self.port.as_deref() {
            Some("/dev/stdin") => !Stdio::is_input_a_separate_terminal(),
            other => other == Some("-"),
        }
    }

    pub fn results(&self) -> Results {
        if self.is_stdio() { Results::StandardError } else { Results::StandardOutput }
    }

    /// Says where to get the port from, if it was given by name without a configuration.
    fn with_advice(&self, failure: Failure) -> Failure {
        match (&self.port, &self.config) {
            (Some(port), None) if Name::checked(port).is_ok() => failure.with_detail(
                "a port's name needs --config, or `wpl launch` if the daemon has the port",
            ),
            _ => failure,
        }
    }

    /// Whether anything that is printed would go down the line, as it does in a login session.
    pub fn prints_to_line(&self) -> bool {
        self.is_stdio() && Stdio::includes_standard_error()
    }
}

/// Loads a configuration, or the defaults, with its scripts, secrets and extensions.
pub(super) fn load_config(
    path: Option<&Path>,
    secrets: Secrets,
    report: &mut Report,
) -> Result<(LoadedConfig, Table)> {
    let config =
        path.map_or_else(|| Ok(Config::default()), Config::load).unwrap_or_else(|problems| {
            report.merge(problems);
            Config::default()
        });
    let table = table_for(&config, report)?;
    Ok((LoadedConfig::load(config, &table, secrets, report), table))
}

/// A runtime that lasts as long as one slave.
pub(super) struct Foreground {
    pub daemon: Arc<Daemon>,
    pub signals: Signals,
    pub options: PortOptions,
    /// The port that the slave is launched on. By default it is the one that the options name.
    pub port: Option<PortConfig>,
}

impl Foreground {
    pub async fn new(options: PortOptions) -> Result<Self> {
        let mut report = Report::default();
        let (mut loaded, table) =
            load_config(options.config.as_deref(), Secrets::Optional, &mut report)?;
        terminal::accept(report)?;
        if let Some(service) = super::service_state::find(&loaded.config, None).await {
            loaded.config.daemon.state_dir = service.state_dir;
        }
        Ok(Self {
            daemon: super::daemon::new_daemon(loaded, table, Role::Foreground),
            signals: Signals::catch()?,
            options,
            port: None,
        })
    }

    pub fn runtime(&self) -> &Runtime {
        self.daemon.runtime()
    }

    pub fn do_not_wait_for_port(&mut self) {
        self.options.port_wait = Time::seconds(0);
    }

    /// Returns the port that the options name, without their settings.
    pub fn named_port(&self) -> Result<Option<PortConfig>> {
        let (Some(name), runtime) = (&self.options.port, self.runtime()) else { return Ok(None) };
        Ok(Some(match name.strip_prefix("exec:") {
            _ if self.options.is_stdio() => {
                PortConfig { settings: Stdio::settings(), ..PortConfig::bare(Device::Stdio) }
            }
            Some(program) => PortConfig::bare(Device::Program(ProgramDevice::parse(
                program,
                runtime.folder().to_owned(),
            )?)),
            None => runtime.ports().resolve(name, runtime.folder())?,
        }))
    }

    /// Like [`Self::named_port`], for a command that cannot work without a port.
    pub fn required_port(&self) -> Result<PortConfig> {
        self.named_port()?.ok_or_else(|| Fault::NoPort.because("there is no --port"))
    }

    /// Records or replays the further lines of `slave`, if its main line is.
    pub fn record_further_lines(&self, slave: &Name) {
        let recording = match (self.named_port(), &self.options.transcript) {
            (Ok(Some(PortConfig { device: Device::Replay(file), .. })), _) => {
                Recording::Replay(file)
            }
            (_, Some(file)) => Recording::Record(self.runtime().folder().join(file)),
            _ => return,
        };
        self.runtime().provide(Routing(Arc::new(FurtherLines { slave: slave.clone(), recording })));
    }

    /// Launches the slave on the port that the options describe.
    pub async fn launch(&mut self, mut launch: Launch) -> Result<Slave> {
        let port = match self.port.take() {
            Some(port) => Some(port),
            None => self.named_port().map_err(|failure| self.options.with_advice(failure))?,
        };
        let (options, runtime) = (&self.options, self.daemon.runtime());
        if let Some(port) = port {
            let mut port = with_recorded_newline(port).await;
            port.levels = Levels { dtr: options.dtr, rts: options.rts }.or(port.levels);
            port.settings.baud = options.baud.unwrap_or(port.settings.baud);
            port.settings.format = options.format.unwrap_or(port.settings.format);
            port.settings.flow = options.flow.unwrap_or(port.settings.flow);
            if let Some(file) = &options.transcript {
                let transcript = TranscriptConfig::for_replay(runtime.folder().join(file));
                transcript.check_file()?;
                port.transcript = Some(transcript);
            }
            launch.ports = [port.clone()].into();
            self.port = Some(port);
        }
        launch.vars.splice(..0, self.daemon.loaded().config.shared_variables());
        runtime
            .launch(Launch {
                port_wait: options.port_wait,
                is_reported_by_launcher: true,
                ..launch
            })
            .await
    }

    /// Waits until `slave` ends or a signal stops it, and then stops all other slaves.
    pub async fn run_to_end(&mut self, slave: &Slave) -> Ending {
        tokio::select! {
            _ = slave.ended() => {}
            _ = self.signals.next() => {}
            () = self.daemon.shutdown_requested() => {}
        }
        match (self.signals.unless_interrupted(self.daemon.finish()).await, slave.ending()) {
            (Ok(()), Some(ending)) if ending.status() == 0 => {
                self.check_used().await.map_or_else(Ending::Failed, |()| ending.clone())
            }
            (Ok(()), Some(ending)) => ending.clone(),
            (Err(failure), Some(ending)) => {
                tracing::warn!("{failure}");
                ending.clone()
            }
            (Err(failure), None) => Ending::Failed(Fault::Aborted.because(failure.message())),
            (Ok(()), None) => Ending::Stopped,
        }
    }

    async fn check_used(&self) -> Result<()> {
        let Some(port) = &self.port else { return Ok(()) };
        self.runtime().ports().check_used(port).await
    }
}
