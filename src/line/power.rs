//! Switches a device's power with the programs in its port's configuration.

use std::io::{Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::PortConfig;
use crate::base::child::{self, Attach, Child};
use crate::base::escape::{quoted, quoted_tail};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::redact::Redactor;
use crate::base::time::Time;

/// How long a power program may run.
const PROGRAM_TIME: Time = Time::seconds(60);
/// How much of a failed program's output is read, to mask its secrets and quote its end.
const OUTPUT_BYTES: u64 = 128 * 1024;

/// A port's `power`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PowerConfig {
    /// A program and its arguments. Like `off`, it is never empty.
    pub on: Vec<String>,
    pub off: Vec<String>,
    /// How long the power stays off in a cycle.
    pub pause: Duration,
    /// The programs' working folder.
    pub folder: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub(crate) enum PowerAction {
    On,
    Off,
    Cycle,
}

impl std::str::FromStr for PowerAction {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "on" => Ok(Self::On),
            "off" => Ok(Self::Off),
            "cycle" => Ok(Self::Cycle),
            _ => Err(Fault::Script.because(format!("{} is not on, off or cycle", quoted(text)))),
        }
    }
}

impl PortConfig {
    /// Carries out `action` without regard to the line. `announce` is called before each change.
    pub async fn apply_power(
        &self,
        action: PowerAction,
        redactor: &Redactor,
        announce: impl Fn(bool),
    ) -> Result<()> {
        let pause = self.power_pause()?;
        if action != PowerAction::On {
            announce(false);
            self.switch_power(false, redactor).await?;
        }
        if action == PowerAction::Cycle {
            tokio::time::sleep(pause).await;
        }
        if action != PowerAction::Off {
            announce(true);
            self.switch_power(true, redactor).await?;
        }
        Ok(())
    }

    /// Returns how long the power stays off in a cycle, or fails if it cannot be switched.
    pub fn power_pause(&self) -> Result<Duration> {
        let pause = match self.device.owner() {
            Some(owner) => owner.power_pause(),
            None => self.power.as_ref().map(|power| power.pause),
        };
        pause.ok_or_else(|| self.has_no_power())
    }

    /// Switches the power, and returns when the program has ended.
    pub async fn switch_power(&self, on: bool, redactor: &Redactor) -> Result<()> {
        if let Some(owner) = self.device.owner() {
            return owner.switch_power(on).await;
        }
        let power = self.power.as_ref().ok_or_else(|| self.has_no_power())?;
        let (words, state) = if on { (&power.on, "on") } else { (&power.off, "off") };
        let outcome = power.run(words, redactor).await;
        outcome.map_err(|failure| failure.about(format_args!("{}: power {state}", self.name)))
    }

    fn has_no_power(&self) -> Failure {
        Fault::Script.because(format!(
            "{}: the port has no `power` in the configuration, so it cannot be switched",
            self.name
        ))
    }
}

impl PowerConfig {
    async fn run(&self, words: &[String], redactor: &Redactor) -> Result<()> {
        let no_file = |error| Fault::Failed.because(format!("cannot keep its output: {error}"));
        // Unlike a pipe, a file does not make us wait for a server that the program has started.
        let mut output = tempfile::tempfile().map_err(no_file)?;
        let mut command = child::command_in(&self.folder, words[0].as_ref());
        command.args(&words[1..]).stdin(Stdio::null());
        command.stdout(output.try_clone().map_err(no_file)?);
        command.stderr(output.try_clone().map_err(no_file)?);
        let mut program = Child::spawn(command, Attach::Detached)?;
        let Err(how) = PROGRAM_TIME.deadline().timeout(program.wait()).await.map_or_else(
            || Err(Fault::Timeout.because(format!("did not end within {PROGRAM_TIME}"))),
            |status| child::check(status?),
        ) else {
            return Ok(());
        };
        let mut said = Vec::new();
        let start = output.metadata().map_err(no_file)?.len().saturating_sub(OUTPUT_BYTES);
        output.seek(SeekFrom::Start(start)).map_err(no_file)?;
        output.take(OUTPUT_BYTES).read_to_end(&mut said).map_err(no_file)?;
        let failure = how.fault().because(format!("{} {how}", quoted(&words[0]))).with_rc(how.rc());
        Err(match redactor.mask(&said).trim_ascii() {
            [] => failure,
            said => failure.with_detail(format!("it said {}", quoted_tail(said))),
        })
    }
}
