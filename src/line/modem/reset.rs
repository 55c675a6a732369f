//! Bringing a modem back to a known state: hanging up, and initialising.

use std::time::Duration;

use super::reply::Said;
use super::{Modem, Notes};
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;
use crate::line::Call;
use crate::line::port::{InputSignal, OutputSignal};
use crate::line::record::CallEvent;

const INIT_TRIES: u32 = 3;
/// How long a modem may take over a command that makes no call.
const REPLY_TIME: Time = Time::seconds(3);
/// The same where silence only means that a slower way is needed.
const PROBE_TIME: Time = Time::seconds(1);
const DTR_LOW: Time = Time::For(Duration::from_millis(500));
/// A little over the second of silence that a modem wants on either side of `+++`.
const GUARD: Duration = Duration::from_millis(1200);

impl Modem<'_> {
    /// Ends any call, forgets earlier rings, and sends the port's init strings.
    pub async fn init(self) -> Result<()> {
        let modem = self.unwatched();
        modem.clear().await?;
        if self.line.calls().is_some() {
            return Ok(());
        }
        if modem.has_dcd() {
            // A crash may have left it on-line, where the far end would get the init strings.
            modem.drop_dtr().await?;
        }
        modem.forget();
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
                    // Noise in the modem's buffer spoils one command.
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

    /// Gets a silent modem off the line, in case that is why it is silent.
    async fn recover(self) -> Result<()> {
        self.drop_dtr().await?;
        if self.escape().await? {
            self.obeys_hang_up(REPLY_TIME).await?;
        }
        Ok(())
    }

    /// Hangs up if there is a call, or the remains of one.
    pub async fn clear(self) -> Result<()> {
        match self.line.call() {
            Call::None => Ok(()),
            Call::Up | Call::Dropped => self.hang_up().await,
        }
    }

    /// Ends the call once pending output has left, and drops what the far end sent.
    pub async fn hang_up(self) -> Result<()> {
        let outcome = self.disconnect().await;
        self.line.record_call(CallEvent::HungUp);
        outcome
    }

    pub(super) async fn disconnect(self) -> Result<()> {
        let (modem, call) = (self.unwatched(), self.line.call());
        if call == Call::Dropped || self.line.drain().await.is_err() {
            self.line.discard_unsent();
        }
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
            // The next caller may be ringing already.
            (Call::Dropped, None) => {}
            _ => modem.forget(),
        }
        outcome
    }

    async fn go_on_hook(self, call: Call) -> Result<()> {
        if self.line.replays_silent_hang_up() {
            return Ok(());
        }
        let had_dcd = self.has_dcd();
        self.forget();
        // A caller can type NO CARRIER too, so the modem is made to confirm it.
        if (call == Call::Dropped || self.has_said_no_carrier())
            && self.obeys_hang_up(PROBE_TIME).await?
        {
            return Ok(());
        }
        if self.drop_dtr().await? {
            let seems_idle = self.has_said_no_carrier() || (call == Call::None && !had_dcd);
            if (had_dcd && !self.has_dcd())
                || (seems_idle && self.obeys_hang_up(PROBE_TIME).await?)
            {
                return Ok(());
            }
        }
        self.escape().await?;
        if self.obeys_hang_up(REPLY_TIME).await? {
            return Ok(());
        }
        let failure = self.line.timed_out(REPLY_TIME, "the modem to hang up");
        Err(failure.about(&self.line.config().name))
    }

    /// Whether the port has a DTR to drop.
    async fn drop_dtr(self) -> Result<bool> {
        let pulsed = async {
            self.line.set_signal(OutputSignal::Dtr, true).await?;
            self.line.pulse(OutputSignal::Dtr, DTR_LOW).await
        };
        match pulsed.await {
            Err(failure) if matches!(failure.fault(), Fault::Failed | Fault::Timeout) => Ok(false),
            pulsed => pulsed.map(|()| true),
        }
    }

    /// Whether `+++` has brought the modem from a call to its command mode.
    async fn escape(self) -> Result<bool> {
        tokio::time::sleep(GUARD).await;
        self.line.discard_input();
        let Some(sent) = REPLY_TIME.deadline().bound(self.line.send(b"+++")).await else {
            return Ok(false);
        };
        sent?;
        // The far end can say OK too, so the second silence is kept whatever comes.
        tokio::time::sleep(GUARD).await;
        let mut listener = self.listen(Time::For(GUARD / 4).deadline());
        while let Some(said) = listener.next().await? {
            if said == Said::Ok {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn obeys_hang_up(self, time: Time) -> Result<bool> {
        let mut listener = self.listen(time.deadline());
        listener.deadline.bound(self.issue(b"ATH")).await.transpose()?;
        while let Some(said) = listener.next().await? {
            // Cellular modems with no call to end say ERROR, which shows command mode as well.
            if matches!(said, Said::Ok | Said::Error(_)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_dcd(self) -> bool {
        self.line.signal(InputSignal::Cd).unwrap_or(false)
    }

    fn has_said_no_carrier(self) -> bool {
        self.line.recent().trim_ascii_end().ends_with(b"\nNO CARRIER")
    }

    fn forget(self) {
        self.line.discard_input();
        *self.line.modem_notes() = Notes::default();
    }

    /// Cleaning up is not cut short by what the last caller left.
    fn unwatched(self) -> Self {
        Self { abort_on: &[], ..self }
    }
}
