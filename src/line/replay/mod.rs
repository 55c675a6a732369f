//! A port on which a transcript plays the device, and holds the script to what it did then.

#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod playback;
mod recording;

use std::future::pending;
use std::io::Read;
use std::path::Path;
use std::task::{Context, Poll};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::ReadBuf;

use self::playback::Playback;
use self::recording::{Deed, Dialled, Recording};
use super::port::{Calls, OutputSignal, Port, no_modem_lines};
use super::{blocking, record};
use crate::base::fault::{Fault, Result};
use crate::base::limits::MIB;
use crate::base::redact::Redactor;

/// The largest transcript that is replayed.
const FILE_BYTES: usize = 64 * MIB;

pub(super) struct Replay {
    playback: Mutex<Playback>,
    has_calls: bool,
}

impl Replay {
    /// Loads the session that comes after `skipped` others.
    pub async fn open(path: &Path, skipped: usize, redactor: Redactor) -> Result<Self> {
        let file = path.to_owned();
        let recording = blocking::on_disk(move || load(&file, skipped)).await?;
        let has_calls = recording.has_calls();
        Ok(Self { playback: Playback::new(path.to_owned(), recording, redactor).into(), has_calls })
    }

    /// Where the replay stands, for a message.
    pub fn position(&self) -> String {
        self.playback.lock().position()
    }

    pub fn begin_transfer(&self) -> Result<()> {
        let mut playback = self.playback.lock();
        playback.in_transfer = matches!(playback.next_deed(), Some(Deed::Transfer { .. }));
        if playback.in_transfer { Ok(()) } else { Err(playback.differ("started a transfer")) }
    }

    /// How the transfer that has begun came out when it was recorded.
    pub fn transfer_outcome(&self) -> Result<()> {
        let playback = self.playback.lock();
        match playback.next_deed() {
            Some(Deed::Transfer { succeeds: true }) => Ok(()),
            _ => Err(Fault::Transfer.because(format!("{} that failed", playback.position()))),
        }
    }

    pub fn end_transfer(&self) {
        let mut playback = self.playback.lock();
        playback.in_transfer = false;
        playback.finish_deed();
    }

    /// Whether the recorded script hung up here without sending anything more, as by DTR.
    pub fn is_hang_up_due(&self) -> bool {
        self.playback.lock().next_deed() == Some(&Deed::HangUp)
    }

    /// Goes on to what came after the call. A hang-up out of turn shows in what follows it.
    pub fn end_call(&self) {
        let mut playback = self.playback.lock();
        if playback.next_deed() == Some(&Deed::HangUp) {
            playback.skip_cues();
            playback.finish_deed();
        }
    }

    fn begin_dialling(&self) -> Result<Dialled> {
        let mut playback = self.playback.lock();
        let Some(Deed::Dial(dialled)) = playback.next_deed().cloned() else {
            return Err(playback.differ("dialled"));
        };
        playback.finish_deed();
        Ok(dialled)
    }
}

fn load(path: &Path, skipped: usize) -> Result<Recording> {
    let mut text = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(FILE_BYTES as u64 + 1).read_to_end(&mut text));
    if read.map_err(|error| Fault::NoPort.because(error.to_string()))? > FILE_BYTES {
        let limit = FILE_BYTES / MIB;
        return Err(Fault::Script.because(format!("a replay is limited to {limit} MiB")));
    }
    let entries = record::parse(&text)
        .map_err(|bad| Fault::Script.because(format!("line {}: {}", bad.line, bad.why)))?;
    Ok(Recording::of_session(&entries, skipped))
}

#[async_trait]
impl Port for Replay {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.playback.lock().poll_cue(cx, buffer)
    }

    fn poll_write(&self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let mut playback = self.playback.lock();
        if playback.in_transfer {
            let why = "a transcript has only the summary of a transfer, so no protocol can run";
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

    async fn close(&self) -> Result<()> {
        self.playback.lock().conclude()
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
        let (deed, since) = {
            let playback = self.playback.lock();
            (playback.next_deed().cloned(), playback.progressed_at)
        };
        // The recorded script may have waited in vain here too.
        let Some(Deed::TakeRing { caller, delay }) = deed else { return pending().await };
        tokio::time::sleep_until(since + delay).await;
        self.playback.lock().finish_deed();
        Ok(caller)
    }

    async fn answer(&self) -> Result<()> {
        let mut playback = self.playback.lock();
        if playback.next_deed() != Some(&Deed::Answer) {
            return Err(playback.differ("answered"));
        }
        playback.finish_deed();
        Ok(())
    }

    /// [`Replay::end_call`] does it, once the line has forgotten the call's input.
    async fn hang_up(&self) {}
}
