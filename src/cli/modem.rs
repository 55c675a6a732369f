//! `wpl modem`: simulated Hayes modems on pseudo-terminals.

use std::path::PathBuf;
use std::str::FromStr;

use serde::Serialize;
use tracing::level_filters::LevelFilter;

use super::signals::Signals;
use super::simulator::{WireOptions, new_terminal};
use super::terminal::{self, columns};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::pty::DeviceLink;

use crate::sim::hayes::{Exchange, Habit, Profile, Register};

/// Simulate Hayes modems that can call each other, until Ctrl-C
#[derive(clap::Args)]
pub(super) struct Modems {
    /// Each modem's telephone number, and optionally a path for a symbolic link to its device
    #[arg(value_name = "NUMBER[=LINK]", default_values = ["5551000", "5552000"])]
    modems: Vec<ModemSpec>,
    #[command(flatten)]
    wire: WireOptions,
    /// Give the modems habits that real ones have
    #[arg(long = "profile", value_name = "HABIT,...", value_delimiter = ',')]
    habits: Vec<Habit>,
    /// List the modems as JSON, on one line
    #[arg(long)]
    json: bool,
}

#[derive(Clone)]
struct ModemSpec {
    number: String,
    link: Option<PathBuf>,
}

/// A running modem.
#[derive(Serialize)]
struct RunningModem {
    number: String,
    device: PathBuf,
    link: Option<PathBuf>,
    #[serde(skip)]
    _link: Option<DeviceLink>,
}

impl Modems {
    pub async fn run(self) -> Result<u8> {
        let mut signals = Signals::catch()?;
        crate::daemon::log_in_foreground(LevelFilter::INFO);
        let (exchange, profile) = (Exchange::default(), self.profile());
        let plug = |spec: &ModemSpec| spec.plug(&exchange, profile.clone());
        let modems = self.modems.iter().map(plug).collect::<Result<Vec<_>>>()?;
        if self.json {
            terminal::print(serde_json::to_string(&modems).unwrap_or_default() + "\n")?;
        } else {
            terminal::print(columns(
                ["NUMBER", "DEVICE", "LINK"],
                modems.iter().map(RunningModem::row),
            ))?;
            terminal::note("The modems are on. Ctrl-C switches them off.");
        }
        signals.next().await;
        Ok(0)
    }

    fn profile(&self) -> Profile {
        let mut profile = Profile::default();
        profile.set(Register::Baud, self.wire.baud.unwrap_or(0));
        profile.set(Register::Delay, self.wire.delay);
        profile.set(Register::Noise, self.wire.noise);
        profile.set(Register::Seed, self.wire.seed);
        profile.habits.clone_from(&self.habits);
        profile
    }
}

impl ModemSpec {
    fn plug(&self, exchange: &Exchange, profile: Profile) -> Result<RunningModem> {
        let pty = new_terminal()?;
        let device = pty.path().to_owned();
        exchange.plug(&self.number, profile, pty)?;
        let _link = self.link.as_ref().map(|link| DeviceLink::new(link, &device)).transpose()?;
        Ok(RunningModem { number: self.number.clone(), device, link: self.link.clone(), _link })
    }
}

impl RunningModem {
    fn row(&self) -> [String; 3] {
        let link = self.link.as_ref().map(|link| link.display().to_string());
        [self.number.clone(), self.device.display().to_string(), link.unwrap_or_default()]
    }
}

impl FromStr for ModemSpec {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let (number, link) = match text.split_once('=') {
            Some((number, link)) => (number, Some(link.into())),
            None => (text, None),
        };
        if number.is_empty() || !number.bytes().all(|byte| byte.is_ascii_digit()) {
            let message = format!("{} is not a telephone number: write digits", quoted(number));
            return Err(Fault::Script.because(message));
        }
        Ok(Self { number: number.to_owned(), link })
    }
}
