//! `wpl chat`: runs a chat(8) script on standard input and output.

use std::convert::Infallible;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::signals::{Received, Signals};
use crate::base::fault::Result;
use crate::chat::{self, Log, Settings, Stop, Substitutions};

/// Run a chat(8) script on standard input and output, as pppd's connect program
#[derive(clap::Args)]
#[command(
    args_override_self = true,
    after_help = "Exit status: 0 success, 1 a bad script or \
    option, 2 an error or a signal, 3 a timeout, and from 4 up the ABORT string that arrived."
)]
pub(super) struct Chat {
    /// Read the script from this file
    #[arg(short = 'f', value_name = "FILE", conflicts_with = "script")]
    file: Option<PathBuf>,
    /// Wait this long for each expected string
    #[arg(short = 't', value_name = "SECONDS", default_value_t = chat::DEFAULT_TIMEOUT)]
    #[arg(value_parser = |text: &str| Ok::<_, Infallible>(chat::seconds(text.as_bytes())))]
    timeout: u32,
    /// Append REPORT strings to this file instead of standard error
    #[arg(short = 'r', value_name = "FILE")]
    report: Option<PathBuf>,
    /// The text for \T, which is usually a telephone number
    #[arg(short = 'T', value_name = "TEXT", allow_hyphen_values = true)]
    first_number: Option<OsString>,
    /// The text for \U
    #[arg(short = 'U', value_name = "TEXT", allow_hyphen_values = true)]
    second_number: Option<OsString>,
    /// Start with ECHO ON
    #[arg(short = 'e')]
    echo: bool,
    /// Replace $NAME with that environment variable
    #[arg(short = 'E')]
    environment: bool,
    /// Log each step
    #[arg(short = 'v')]
    verbose: bool,
    /// Copy the modem's output to standard error
    #[arg(short = 'V')]
    show: bool,
    /// Log to standard error too
    #[arg(short = 's')]
    to_stderr: bool,
    /// Do not log to syslog
    #[arg(short = 'S')]
    no_syslog: bool,
    /// Pairs of a string to expect and a string to send
    #[arg(trailing_var_arg = true)]
    script: Vec<OsString>,
}

impl Chat {
    pub async fn run(self) -> Result<u8> {
        let log =
            Log { is_verbose: self.verbose, to_stderr: self.to_stderr, to_syslog: !self.no_syslog };
        let outcome = self.converse(log).await;
        Ok(outcome.map_or_else(|stop| log.report(&stop), |()| 0))
    }

    async fn converse(self, log: Log) -> Result<(), Stop> {
        let substitutions = Substitutions {
            numbers: [self.first_number, self.second_number]
                .map(|text| text.map(OsString::into_vec)),
            uses_environment: self.environment,
        };
        let steps = match &self.file {
            Some(path) => chat::load(path, &substitutions)?,
            None => {
                chat::parse_words(self.script.into_iter().map(OsString::into_vec), &substitutions)?
            }
        };
        let ignores_hang_up = Arc::new(AtomicBool::new(false));
        let settings = Settings {
            timeout: self.timeout,
            echoes: self.echo || self.show,
            always_echoes: self.show,
            report_file: self.report,
            substitutions,
            ignores_hang_up: ignores_hang_up.clone(),
            log,
        };
        let mut signals = Signals::catch().map_err(Stop::error)?;
        let _raw = chat::RawMode::enter()?;
        let mut dialogue = tokio::task::spawn_blocking(move || chat::run(&steps, settings));
        loop {
            tokio::select! {
                outcome = &mut dialogue => return outcome.map_err(Stop::error)?,
                signal = signals.next() => match signal {
                    Received::HangUp if ignores_hang_up.load(Ordering::Relaxed) => {}
                    Received::HangUp => return Err(Stop::error("the line has hung up")),
                    Received::End => return Err(Stop::error("ended by a signal")),
                },
            }
        }
    }
}
