//! `wpl modem`: simulated Hayes modems on pseudo-terminals.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::Serialize;
use tracing::level_filters::LevelFilter;

use super::signals::Signals;
use super::terminal::{self, columns};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::pty::Pty;
use crate::base::time::Time;
use crate::sim::hayes::{Exchange, Habit, Profile, Register};

const MAX_DELAY: Time = Time::seconds(60);

/// Simulate Hayes modems that can call each other, until Ctrl-C
#[derive(clap::Args)]
pub(super) struct Modems {
    /// Each modem's telephone number, and optionally a path for a symbolic link to its device
    #[arg(value_name = "NUMBER[=LINK]", default_values = ["5551000", "5552000"])]
    modems: Vec<ModemSpec>,
    /// The wire's rate in bits per second [default: no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    baud: Option<u32>,
    /// How long a byte takes from end to end
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = milliseconds)]
    delay: u32,
    /// How many bits per million are flipped
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=500_000))]
    noise: u32,
    /// The seed that chooses the flipped bits
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u32,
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
        profile.set(Register::Baud, self.baud.unwrap_or(0));
        profile.set(Register::Delay, self.delay);
        profile.set(Register::Noise, self.noise);
        profile.set(Register::Seed, self.seed);
        profile.habits.clone_from(&self.habits);
        profile
    }
}

impl ModemSpec {
    fn plug(&self, exchange: &Exchange, profile: Profile) -> Result<RunningModem> {
        let pty = Pty::raw().map_err(|error| {
            Fault::NoPort.because(format!("cannot make a pseudo-terminal: {error}"))
        })?;
        let device = pty.path().to_owned();
        exchange.plug(&self.number, profile, pty)?;
        self.link.iter().try_for_each(|link| make_link(link, &device))?;
        Ok(RunningModem { number: self.number.clone(), device, link: self.link.clone() })
    }
}

/// Creates the link. It replaces an existing link only if a killed `wpl modem` left that behind.
fn make_link(link: &Path, device: &Path) -> Result<()> {
    let is_stale = |target: PathBuf| {
        target.parent() == device.parent() && (target == device || !target.exists())
    };
    if link.read_link().is_ok_and(is_stale) {
        std::fs::remove_file(link).ok();
    }
    std::os::unix::fs::symlink(device, link).map_err(|error| {
        Fault::Failed.because(format!("cannot make the link {}: {error}", link.display()))
    })
}

impl RunningModem {
    fn row(&self) -> [String; 3] {
        let link = self.link.as_ref().map(|link| link.display().to_string());
        [self.number.clone(), self.device.display().to_string(), link.unwrap_or_default()]
    }
}

impl Drop for RunningModem {
    fn drop(&mut self) {
        let is_ours = |link: &&PathBuf| link.read_link().is_ok_and(|target| target == self.device);
        if let Some(link) = self.link.as_ref().filter(is_ours) {
            std::fs::remove_file(link).ok();
        }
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

fn milliseconds(text: &str) -> Result<u32> {
    let delay = Some(text.parse::<Time>()?).filter(|delay| *delay <= MAX_DELAY);
    let delay = delay.and_then(Time::duration).and_then(|delay| delay.as_millis().try_into().ok());
    delay.ok_or_else(|| Fault::Script.because(format!("the delay may be at most {MAX_DELAY}")))
}
