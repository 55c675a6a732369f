//! Unlocks a SIM, and never repeats a PIN that it has refused, because three tries block the card.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use memchr::memmem;
use sha2::{Digest, Sha256};

use super::{Modem, Request, Response};
use crate::base::blocking;
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::pattern::Pattern;

/// How long a modem or its SIM may be busy after power-up.
pub(super) const START_UP_TIME: Time = Time::seconds(30);
pub(super) const BUSY_PAUSE: Duration = Duration::from_secs(1);
const STATUS_TIME: Time = Time::seconds(10);
const PIN_TIME: Time = Time::seconds(20);
/// How often a plain `ERROR` is taken to mean that the SIM is busy.
const VAGUE_ERRORS: u32 = 5;

/// What a slave knows about its modem's SIM.
#[derive(Default)]
pub(crate) struct SimCard {
    pub pin: Vec<u8>,
    /// Whether initialising the modem includes waiting for the SIM.
    pub must_be_ready: bool,
    /// The folder that has a file for each refused PIN.
    pub refusals: PathBuf,
}

/// The record of one PIN for one device.
#[derive(Clone)]
struct PinRecord {
    /// This exists from before the PIN is sent until the SIM is known to have taken or refused it.
    unconfirmed: PathBuf,
    refused: PathBuf,
}

/// Returns what a command enters with `+CPIN=`.
pub(super) fn pin_in(command: &[u8]) -> Option<Vec<u8>> {
    let command: Vec<_> =
        command.to_ascii_uppercase().into_iter().filter(|byte| !b" \"".contains(byte)).collect();
    let rest = &command[memmem::find(&command, b"+CPIN=")? + 6..];
    rest.split(|byte| *byte == b';').next().filter(|pin| *pin != b"?").map(<[u8]>::to_vec)
}

/// Whether a result code says that the modem or the SIM is not ready yet.
pub(super) fn is_busy(result: &[u8]) -> bool {
    let result = String::from_utf8_lossy(result).to_ascii_lowercase().replace(": ", ":");
    ["+cme error:14", "+cms error:314", "+cme error:515", "+cms error:515"].contains(&&*result)
        || ["busy", "please wait", "not ready"].iter().any(|words| result.contains(words))
}

impl Modem<'_> {
    /// Waits until the SIM is ready, and enters its PIN if it asks for that.
    pub(super) async fn unlock(self) -> Result<()> {
        let status = self.sim_status().await?;
        self.unlock_from(&status).await
    }

    pub(super) async fn unlock_from(self, status: &[u8]) -> Result<()> {
        let pin = &self.sim_card.pin;
        let locked = |advice| {
            Fault::Failed.because(format!("the SIM is locked: +CPIN: {}{advice}", Escaped(status)))
        };
        match status {
            // A modem that states no status is given the benefit of the doubt.
            b"OK" => Ok(()),
            // The second PIN protects only some of the SIM's settings.
            b"READY" | b"SIM PIN2" | b"SIM PUK2" if pin.is_empty() => Ok(()),
            b"READY" | b"SIM PIN2" | b"SIM PUK2" => {
                self.record_of(pin).change(PinRecord::confirm).await
            }
            b"SIM PIN" if pin.is_empty() => Err(locked(" (set the port's modem.pin_secret)")),
            b"SIM PIN" if !(4..=8).contains(&pin.len()) || !pin.iter().all(u8::is_ascii_digit) => {
                Err(locked(" (a PIN has 4 to 8 digits, and the given one does not)"))
            }
            b"SIM PIN" => {
                let command = [b"AT+CPIN=\"", pin.as_slice(), b"\""].concat();
                self.enter_pin(pin.clone(), Request::of(&command), PIN_TIME).await?.outcome
            }
            _ => Err(locked("")),
        }
    }

    /// Returns the answer to `AT+CPIN?`, once the SIM is no longer busy.
    async fn sim_status(self) -> Result<Vec<u8>> {
        let (limit, mut vague_errors) = (START_UP_TIME.deadline(), 0..VAGUE_ERRORS);
        loop {
            let Response { result, outcome, .. } = self.ask_sim().await?;
            let is_vague = result == b"ERROR" && vague_errors.next().is_some();
            if !(is_busy(&result) || is_vague) || limit.has_passed() {
                return outcome.map(|()| status_in(&result).to_vec());
            }
            tokio::time::sleep(BUSY_PAUSE).await;
        }
    }

    pub(super) async fn ask_sim(self) -> Result<Response> {
        // Some modems send no OK after the status.
        let ok = [Pattern::literal("+CPIN:"), Pattern::literal("OK")];
        self.exchange(Request { ok: &ok, ..Request::of(b"AT+CPIN?") }, STATUS_TIME).await
    }

    /// Runs a command that enters a PIN, unless the SIM has refused that PIN before.
    pub(super) async fn enter_pin(
        self,
        pin: Vec<u8>,
        request: Request<'_>,
        time: Time,
    ) -> Result<Response> {
        if self.line.is_replay() {
            return self.exchange(request, time).await;
        }
        let record = self.record_of(&pin);
        record.change(PinRecord::begin).await?;
        let response = self.exchange(request, time).await?;
        let result = String::from_utf8_lossy(&response.result).to_ascii_lowercase();
        let is_wrong = result.ends_with(" 16") || result.contains("password");
        // A SIM that is already unlocked refuses any PIN, and does not count that as a try.
        let was_not_counted = response.outcome.is_ok()
            || !is_wrong
                && (is_busy(&response.result)
                    || status_in(&self.ask_sim().await?.result) == b"READY");
        record.change(if was_not_counted { PinRecord::confirm } else { PinRecord::refuse }).await?;
        Ok(response)
    }

    fn record_of(self, pin: &[u8]) -> PinRecord {
        let digest = Sha256::new()
            .chain_update(format!("{}\n", self.line.config().device))
            .chain_update(pin)
            .finalize();
        let refused = self.sim_card.refusals.join(hex::encode(&digest[..8]));
        PinRecord { unconfirmed: refused.with_extension("unconfirmed"), refused }
    }
}

pub(super) fn status_in(result: &[u8]) -> &[u8] {
    let status = result.strip_prefix(b"+CPIN:").unwrap_or(result).trim_ascii();
    super::reply::unquoted(status).unwrap_or(status)
}

impl PinRecord {
    async fn change(&self, change: fn(&Self) -> Result<()>) -> Result<()> {
        let record = self.clone();
        blocking::FILES.run(move || change(&record)).await
    }

    /// Messages name only this, because the PIN could be worked out from a file's name.
    fn folder(&self) -> &Path {
        self.refused.parent().unwrap_or(&self.refused)
    }

    fn begin(&self) -> Result<()> {
        let folder = self.folder();
        for (file, verb) in [(&self.refused, "has"), (&self.unconfirmed, "may have")] {
            if file.exists() {
                return Err(Fault::Failed.because(format!(
                    "the SIM {verb} refused this PIN before, so it is not sent again (if it is \
                     right, empty {})",
                    folder.display()
                )));
            }
        }

        let create = || {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            File::create_new(&self.unconfirmed)?.sync_all()?;
            File::open(folder)?.sync_all()
        };
        create()
            .map_err(about(folder, "the PIN is not sent, because a refusal could not be recorded"))
    }

    fn confirm(&self) -> Result<()> {
        match fs::remove_file(&self.unconfirmed) {
            Err(error) if self.unconfirmed.exists() => {
                Err(about(self.folder(), "cannot remove the record of a PIN")(error))
            }
            _ => Ok(()),
        }
    }

    fn refuse(&self) -> Result<()> {
        fs::rename(&self.unconfirmed, &self.refused)
            .map_err(about(self.folder(), "cannot record the refused PIN"))
    }
}

fn about(path: &Path, problem: &str) -> impl FnOnce(io::Error) -> crate::Failure {
    let subject = format!("{}: {problem}", path.display());
    move |error| Fault::Failed.because(format!("{subject}: {error}"))
}
