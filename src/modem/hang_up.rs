//! Ends a call: by DTR, by the escape sequence, or for a voice call by a command.

use std::time::Duration;

use super::reply::Reply;
use super::{Modem, Request};
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::line::{Call, ModemState, ends_with_no_carrier};
use crate::transcript::CallEvent;
use crate::transport::OutputSignal;

/// How long a modem may take to answer a command that makes no call.
pub(super) const REPLY_TIME: Time = Time::seconds(3);
/// A shorter timeout for probes, where silence only means that a slower method is needed.
pub(super) const PROBE_TIME: Time = Time::seconds(1);
const CALL_END: &[u8] = b"\r\nNO CARRIER\r\n";
const DTR_LOW: Time = Time::For(Duration::from_millis(500));
/// The guard time. A modem needs one second of silence on either side of `+++`.
const GUARD: Duration = Duration::from_millis(1200);

impl Modem<'_> {
    /// Hangs up if a call is up or has just dropped.
    pub async fn clear(self) -> Result<()> {
        let is_voice = self.line.modem_state().is_voice;
        match self.line.call() {
            Call::None if !is_voice => Ok(()),
            _ => self.hang_up().await,
        }
    }

    /// Hangs up once pending output has been sent, and discards the far end's unread input.
    pub async fn hang_up(self) -> Result<()> {
        let outcome = self.disconnect().await;
        self.line.record_call(CallEvent::HungUp);
        outcome
    }

    pub(super) async fn disconnect(self) -> Result<()> {
        if self.line.modem_state().is_voice {
            return self.without_abort_patterns().end_voice_call().await;
        }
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

    async fn end_voice_call(self) -> Result<()> {
        // Cellular modules may ignore ATH during a voice call, and other modems lack AT+CHUP.
        let cellular = self.command(Request::of(b"AT+CHUP"), REPLY_TIME).await?.outcome;
        if cellular.is_err() {
            self.command(Request::of(b"ATH"), REPLY_TIME).await?.outcome?;
        }
        self.line.end_call();
        *self.line.modem_state() = ModemState::default();
        Ok(())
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
    pub(super) async fn drop_dtr(self) -> Result<bool> {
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
    pub(super) async fn escape(self) -> Result<bool> {
        tokio::time::sleep(GUARD).await;
        self.line.discard_input();
        let Some(sent) = REPLY_TIME.deadline().timeout(self.line.send_to_modem(b"+++")).await
        else {
            return Ok(false);
        };
        sent?;
        // The far end can send OK too, so wait out the second guard time regardless.
        tokio::time::sleep(GUARD).await;
        let mut frames = self.frames_until(Time::For(GUARD / 4).deadline());
        while let Some(frame) = frames.next().await? {
            if frame.reply == Reply::Ok {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) async fn acknowledges_hang_up(self, time: Time) -> Result<bool> {
        let mut frames = self.frames_until(time.deadline());
        frames.deadline.timeout(self.issue(Request::of(b"ATH"))).await.transpose()?;
        while let Some(frame) = frames.next().await? {
            // A cellular modem with no call answers ERROR, which also shows that it is in command
            // mode.
            if matches!(frame.reply, Reply::Ok | Reply::Error) {
                self.line.modem_state().unanswered = None;
                return Ok(true);
            }
            self.note_unsolicited(frame);
        }
        Ok(false)
    }

    fn has_said_no_carrier(self) -> bool {
        ends_with_no_carrier(&self.line.recent())
    }

    fn reset_state(self) {
        self.line.withdraw_reports();
        let input = self.line.discard_input();
        // What follows the end of the call is the modem's own.
        if let Some(at) = memchr::memmem::rfind(&input, CALL_END) {
            self.line.unread(&input[at + CALL_END.len()..]);
        }
        *self.line.modem_state() = ModemState::default();
    }
}
