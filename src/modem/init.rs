//! Brings a modem into a known state, whatever state it was left in.

use memchr::memmem;

use super::exchange::ESC;
use super::hang_up::{PROBE_TIME, REPLY_TIME};
use super::sim_card::{BUSY_PAUSE, START_UP_TIME, is_busy, status_in};
use super::{Modem, Request, Response};
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::line::IncomingCall;

const INIT_TRIES: u32 = 3;
/// How often a command is repeated for a modem that takes none while it resets.
const DEAF_TRIES: u32 = 4;

impl Modem<'_> {
    /// Hangs up any call, forgets earlier rings, and sends the port's init strings.
    pub async fn init(self) -> Result<()> {
        let modem = self.without_abort_patterns();
        modem.clear().await?;
        if self.line.calls().is_some() {
            return Ok(());
        }
        if self.line.dcd().await == Some(true) {
            // A crash may have left the modem in a call, and the far end would get the init
            // strings.
            modem.drop_dtr().await?;
        }
        modem.read_until(Time::seconds(0).deadline()).await?;
        {
            let call = &mut self.line.modem_state().incoming;
            // A call that a script has chosen not to answer must not be announced again.
            if call.announced_at_ring == 0 {
                *call = IncomingCall::default();
            }
        }
        modem.send_init_strings_with_retries().await?;
        if self.sim_card.must_be_ready { modem.unlock().await } else { Ok(()) }
    }

    async fn send_init_strings_with_retries(self) -> Result<()> {
        let mut tries = 1;
        loop {
            match self.send_init_strings().await {
                Err(failure) if tries == INIT_TRIES && failure.fault() == Fault::Timeout => {
                    let port = &self.line.config().name;
                    let advice = "no modem answers (is it on, and is the rate right?)";
                    return Err(failure.about(format_args!("{port}: {advice}")));
                }
                Err(failure) if tries < INIT_TRIES => match failure.fault() {
                    Fault::Timeout => self.recover_from_silence().await?,
                    // Noise in the modem's buffer can corrupt one command.
                    Fault::Failed if tries == 1 => {}
                    Fault::Failed => self.recover_from_refusal().await?,
                    _ => return Err(failure),
                },
                outcome => return outcome,
            }
            tries += 1;
        }
    }

    async fn send_init_strings(self) -> Result<()> {
        let mut follows_reset = false;
        for command in &self.line.config().modem.init {
            self.send_init_string(command.as_bytes(), follows_reset).await?;
            follows_reset = resets(command.as_bytes());
        }
        if follows_reset && !self.line.replay_lacks(b"AT\r") {
            self.send_init_string(b"AT", true).await?;
        }
        Ok(())
    }

    async fn send_init_string(self, command: &[u8], follows_reset: bool) -> Result<()> {
        let (limit, mut deaf_tries) =
            (START_UP_TIME.deadline(), 0..if follows_reset { DEAF_TRIES } else { 0 });
        let can_repeat = || !self.line.replay_lacks(&[command, b"\r"].concat());
        loop {
            let may_be_deaf = deaf_tries.next().is_some() && !self.line.is_replay();
            match self.insist(command, if may_be_deaf { PROBE_TIME } else { REPLY_TIME }).await {
                Err(failure) if failure.fault() == Fault::Timeout && may_be_deaf => {}
                Err(failure)
                    if failure.fault() == Fault::Timeout
                        && follows_reset
                        && self.line.is_replay()
                        && can_repeat() => {}
                Ok(response)
                    if is_busy(&response.result) && !limit.has_passed() && can_repeat() =>
                {
                    tokio::time::sleep(BUSY_PAUSE).await;
                }
                response => return response?.outcome,
            }
        }
    }

    /// Sends a command even if the last one is unanswered, and then skips any extra result code.
    async fn insist(self, command: &[u8], time: Time) -> Result<Response> {
        let was_unanswered = self.line.modem_state().unanswered.take().is_some();
        let response = self.command(Request::of(command), time).await?;
        if was_unanswered {
            self.skip_further_results(time.deadline()).await?;
        }
        Ok(response)
    }

    /// Deals with a modem that may be waiting for a message's text, or may still be in a call.
    async fn recover_from_silence(self) -> Result<()> {
        if !self.line.replay_lacks(&[ESC]) {
            REPLY_TIME.deadline().timeout(self.line.send_to_modem(&[ESC])).await.transpose()?;
            if self.read_until(super::SETTLE_TIME.deadline()).await? {
                return Ok(());
            }
        }
        self.drop_dtr().await?;
        if self.escape().await? {
            self.acknowledges_hang_up(REPLY_TIME).await?;
        }
        Ok(())
    }

    /// Deals with a modem that refuses commands while it starts up, or until its SIM is unlocked.
    async fn recover_from_refusal(self) -> Result<()> {
        if self.line.replay_lacks(b"AT\r") {
            return Ok(());
        }
        let limit = START_UP_TIME.deadline();
        while self.insist(b"AT", REPLY_TIME).await?.outcome.is_err() && !limit.has_passed() {
            tokio::time::sleep(BUSY_PAUSE).await;
        }
        match self.ask_sim().await? {
            Response { result, .. } if is_busy(&result) => self.unlock().await,
            Response { result, .. } if result.starts_with(b"+CPIN:") => {
                self.unlock_from(status_in(&result)).await
            }
            _ => Ok(()),
        }
    }
}

/// Whether a command resets the modem.
fn resets(command: &[u8]) -> bool {
    let command = command.to_ascii_uppercase();
    command.starts_with(b"ATZ")
        || ["&F", "+CFUN="].iter().any(|part| memmem::find(&command, part.as_bytes()).is_some())
}
