//! Returns a modem to a known state, by hanging up and by initialising it.

use std::time::Duration;

use super::Modem;
use super::reply::Reply;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::line::{Call, ModemState};
use crate::transcript::CallEvent;
use crate::transport::OutputSignal;

const INIT_TRIES: u32 = 3;
/// How long a modem may take to answer a command that makes no call.
const REPLY_TIME: Time = Time::seconds(3);
/// A shorter timeout for probes, where silence only means that a slower method is needed.
const PROBE_TIME: Time = Time::seconds(1);
const DTR_LOW: Time = Time::For(Duration::from_millis(500));
/// The guard time. A modem needs one second of silence on either side of `+++`.
const GUARD: Duration = Duration::from_millis(1200);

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
        modem.reset_state();
        let mut tries = 1;
        loop {
            match modem.send_init_strings().await {
                Err(failure) if tries == INIT_TRIES && failure.fault() == Fault::Timeout => {
                    let port = &self.line.config().name;
                    let advice = "no modem answers (is it on, and is the rate right?)";
                    return Err(failure.about(format_args!("{port}: {advice}")));
                }
                Err(failure) if tries < INIT_TRIES => match failure.fault() {
                    Fault::Timeout => modem.recover().await?,
                    // Noise in the modem's buffer can corrupt one command.
                    Fault::Failed => {}
                    _ => return Err(failure),
                },
                outcome => return outcome,
            }
            tries += 1;
        }
    }

    async fn send_init_strings(self) -> Result<()> {
        for command in &self.line.config().modem.init {
            self.command(command.as_bytes(), REPLY_TIME).await?.outcome?;
        }
        Ok(())
    }

    /// Hangs up a silent modem, in case it is silent because it is still in a call.
    async fn recover(self) -> Result<()> {
        self.drop_dtr().await?;
        if self.escape().await? {
            self.acknowledges_hang_up(REPLY_TIME).await?;
        }
        Ok(())
    }

    /// Hangs up if a call is up or has just dropped.
    pub async fn clear(self) -> Result<()> {
        match self.line.call() {
            Call::None => Ok(()),
            Call::Up | Call::Dropped => self.hang_up().await,
        }
    }

    /// Hangs up once pending output has been sent, and discards the far end's unread input.
    pub async fn hang_up(self) -> Result<()> {
        let outcome = self.disconnect().await;
        self.line.record_call(CallEvent::HungUp);
        outcome
    }

    pub(super) async fn disconnect(self) -> Result<()> {
        self.line.drain_before_hang_up().await;
        let (modem, call) = (self.without_abort_patterns(), self.line.call());
        let outcome = match self.line.calls() {
            Some(calls) => {
                calls.hang_up().await;
                self.line.end_call();
                Ok(())
            }
            None => {
                self.line.end_call();
                modem.go_on_hook(call).await
            }
        };
        match (call, self.line.calls()) {
            // Keep the input, because the next caller may already be ringing.
            (Call::Dropped, None) => {}
            _ => modem.reset_state(),
        }
        outcome
    }

    async fn go_on_hook(self, call: Call) -> Result<()> {
        if self.line.replays_silent_hang_up() {
            return Ok(());
        }
        let had_dcd = self.line.dcd().await == Some(true);
        self.reset_state();
        // A caller can type NO CARRIER too, so ask the modem to confirm it.
        if (call == Call::Dropped || self.has_said_no_carrier())
            && self.acknowledges_hang_up(PROBE_TIME).await?
        {
            return Ok(());
        }
        if self.drop_dtr().await? {
            let seems_idle = self.has_said_no_carrier() || (call == Call::None && !had_dcd);
            if (had_dcd && self.line.dcd().await == Some(false))
                || (seems_idle && self.acknowledges_hang_up(PROBE_TIME).await?)
            {
                return Ok(());
            }
        }
        self.escape().await?;
        if self.acknowledges_hang_up(REPLY_TIME).await? {
            return Ok(());
        }
        let failure = self.line.timed_out(REPLY_TIME, "the modem to hang up");
        Err(failure.about(&self.line.config().name))
    }

    /// Pulses DTR low, and returns whether the port has a DTR signal.
    async fn drop_dtr(self) -> Result<bool> {
        let pulsed = async {
            self.line.set_signal(OutputSignal::Dtr, true).await?;
            self.line.pulse_now(OutputSignal::Dtr, DTR_LOW).await
        };
        match pulsed.await {
            Err(failure) if matches!(failure.fault(), Fault::Failed | Fault::Timeout) => Ok(false),
            pulsed => pulsed.map(|()| true),
        }
    }

    /// Sends `+++`, and returns whether the modem entered command mode.
    async fn escape(self) -> Result<bool> {
        tokio::time::sleep(GUARD).await;
        self.line.discard_input();
        let Some(sent) = REPLY_TIME.deadline().timeout(self.line.send(b"+++")).await else {
            return Ok(false);
        };
        sent?;
        // The far end can send OK too, so wait out the second guard time regardless.
        tokio::time::sleep(GUARD).await;
        let mut replies = self.replies_until(Time::For(GUARD / 4).deadline());
        while let Some(reply) = replies.next().await? {
            if reply == Reply::Ok {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn acknowledges_hang_up(self, time: Time) -> Result<bool> {
        let mut replies = self.replies_until(time.deadline());
        replies.deadline.timeout(self.issue(b"ATH")).await.transpose()?;
        while let Some(reply) = replies.next().await? {
            // A cellular modem with no call answers ERROR, which also shows that it is in command
            // mode.
            if matches!(reply, Reply::Ok | Reply::Error(_)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_said_no_carrier(self) -> bool {
        self.line.recent().trim_ascii_end().ends_with(b"\nNO CARRIER")
    }

    fn reset_state(self) {
        self.line.discard_input();
        *self.line.modem_state() = ModemState::default();
    }

    /// Ignores `AbortOn`, so that the last caller's leftover input cannot interrupt a clean-up.
    fn without_abort_patterns(self) -> Self {
        Self { abort_on: &[], ..self }
    }
}
