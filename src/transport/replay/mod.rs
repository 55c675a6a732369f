//! The `replay:` transport. A transcript plays the device, and the script must do what it did when
//! the transcript was recorded.

#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod playback;
mod recording;

use std::future::pending;

use std::path::Path;
use std::task::{Context, Poll};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::ReadBuf;

use self::playback::Playback;
use self::recording::{Action, Dialled, Recording};
use super::{Calls, OutputSignal, Port, Prerecorded, no_modem_lines};
use crate::base::blocking;
use crate::base::fault::{Fault, Result};

use crate::base::redact::Redactor;
use crate::transcript;

pub(super) struct Replay {
    playback: Mutex<Playback>,
    has_calls: bool,
}

impl Replay {
    /// Loads the session that follows `skipped` others in the transcript.
    pub async fn open(path: &Path, skipped: usize, redactor: Redactor) -> Result<Self> {
        let file = path.to_owned();
        let recording = blocking::TRANSCRIPTS.run(move || load(&file, skipped)).await?;
        let has_calls = recording.has_calls();
        Ok(Self { playback: Playback::new(path.to_owned(), recording, redactor).into(), has_calls })
    }

    fn begin_dialling(&self) -> Result<Dialled> {
        let mut playback = self.playback.lock();
        let Some(Action::Dial(dialled)) = playback.next_action().cloned() else {
            return Err(playback.mismatch("dialled"));
        };
        playback.finish_action();
        Ok(dialled)
    }
}

fn load(path: &Path, skipped: usize) -> Result<Recording> {
    Ok(Recording::of_session(&transcript::load(path)?, skipped))
}

#[async_trait]
impl Port for Replay {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.playback.lock().poll_event(cx, buffer)
    }

    fn poll_write(&self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let mut playback = self.playback.lock();
        if playback.in_transfer {
            let why = "the transcript has only a summary of this transfer: record it again with --transcript";
            return Poll::Ready(Err(Fault::Transfer.because(why)));
        }
        Poll::Ready(playback.send(bytes).map(|()| bytes.len()))
    }

    async fn set_signal(&self, _: OutputSignal, _: bool) -> Result<()> {
        self.playback.lock().recording.has_modem_lines.then_some(()).ok_or_else(no_modem_lines)
    }

    async fn set_break(&self, _: bool) -> Result<()> {
        Ok(())
    }

    fn calls(&self) -> Option<&dyn Calls> {
        self.has_calls.then_some(self)
    }

    fn prerecorded(&self) -> Option<&dyn Prerecorded> {
        Some(self)
    }

    async fn close(&self) -> Result<()> {
        self.check_complete()
    }
}

#[async_trait]
impl Calls for Replay {
    async fn dial(&self) -> Result<()> {
        match self.begin_dialling()? {
            Dialled::Connected => Ok(()),
            Dialled::Refused { why } => Err(Fault::NoConnect.because(why)),
            Dialled::Abandoned => pending().await,
        }
    }

    async fn wait_ring(&self) -> Result<String> {
        let (action, since) = {
            let playback = self.playback.lock();
            (playback.next_action().cloned(), playback.progressed_at)
        };
        // The recorded script may also have waited here without getting a call.
        let Some(Action::TakeRing { caller, delay }) = action else { return pending().await };
        tokio::time::sleep_until(since + delay).await;
        self.playback.lock().finish_action();
        Ok(caller)
    }

    async fn answer(&self) -> Result<()> {
        let mut playback = self.playback.lock();
        if playback.next_action() != Some(&Action::Answer) {
            return Err(playback.mismatch("answered"));
        }
        playback.finish_action();
        Ok(())
    }

    /// [`Prerecorded::end_call`] does the work, once the line has discarded the call's input.
    async fn hang_up(&self) {}
}

impl Prerecorded for Replay {
    fn position(&self) -> String {
        self.playback.lock().position()
    }

    fn check_complete(&self) -> Result<()> {
        self.playback.lock().check_complete()
    }

    fn sends_next(&self, bytes: &[u8]) -> bool {
        self.playback.lock().sends_next(bytes)
    }

    fn is_transfer_due(&self) -> bool {
        matches!(self.playback.lock().next_action(), Some(Action::Transfer { .. }))
    }

    fn begin_transfer(&self) -> Result<()> {
        let mut playback = self.playback.lock();
        playback.in_transfer = matches!(playback.next_action(), Some(Action::Transfer { .. }));
        if playback.in_transfer { Ok(()) } else { Err(playback.mismatch("started a transfer")) }
    }

    fn transfer_outcome(&self) -> Result<()> {
        let playback = self.playback.lock();
        match playback.next_action() {
            Some(Action::Transfer { succeeds: true }) => Ok(()),
            _ => Err(Fault::Transfer.because(format!("{} that failed", playback.position()))),
        }
    }

    fn end_transfer(&self) {
        let mut playback = self.playback.lock();
        playback.in_transfer = false;
        playback.finish_action();
    }

    fn is_hang_up_due(&self) -> bool {
        self.playback.lock().next_action() == Some(&Action::HangUp)
    }

    fn switch_power(&self, on: bool) -> Result<()> {
        let mut playback = self.playback.lock();
        if playback.next_action() != Some(&Action::Power { on }) {
            let state = if on { "on" } else { "off" };
            return Err(playback.mismatch(&format!("switched the power {state}")));
        }
        playback.finish_action();
        Ok(())
    }

    fn skip_output(&self) {
        self.playback.lock().skip_due_output();
    }

    fn has_device_gone(&self) -> bool {
        self.playback.lock().has_device_gone()
    }

    fn end_call(&self) {
        let mut playback = self.playback.lock();
        if playback.next_action() == Some(&Action::HangUp) {
            playback.skip_due_events();
            playback.finish_action();
        }
    }
}
