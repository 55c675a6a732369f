//! The sending half of a session. It does not wait for one file's confirmation before the next.

use std::collections::{HashSet, VecDeque};
use std::time::UNIX_EPOCH;

use super::channel::Channel;
use super::frame::{Command, FileId, MAX_PAYLOAD_BYTES, with_offset};
use crate::base::fault::{Fault, Result};
use crate::xpr::{FileHandle, Host, Open, Outcome, Update};

/// The most files that may be unconfirmed at once. Each of them stays open.
const WINDOW_FILES: usize = 128;
/// How much is written before the input is read again.
const BURST_BYTES: usize = 2 * MAX_PAYLOAD_BYTES;
/// How often the peer may ask for one file.
const MAX_REQUESTS: u32 = 10;

#[derive(Default)]
pub(super) struct Sender {
    unconfirmed: VecDeque<Unconfirmed>,
    /// Every file of the session so far.
    announced: HashSet<FileId>,
    /// The host has no more files for this batch.
    is_exhausted: bool,
}

struct Unconfirmed {
    id: FileId,
    handle: FileHandle,
    state: State,
    resumed_at: u64,
    position: u64,
    requests: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// In non-reliable mode, the peer is to say where it wants the data to start.
    AwaitingOffset,
    /// Its `M_FILE` has to be sent.
    Due,
    Sending,
    AwaitingConfirmation,
}

impl Sender {
    /// Whether the peer has answered every file that was announced.
    pub fn is_idle(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    pub fn has_finished_batch(&self) -> bool {
        self.is_idle() && self.is_exhausted
    }

    pub fn start_batch(&mut self) {
        self.is_exhausted = false;
    }

    /// Adds a burst of frames to the channel, and returns whether there were any to add.
    pub async fn add_frames(&mut self, channel: &mut Channel<'_>, uses_nr: bool) -> Result<bool> {
        let before = channel.unsent_bytes();
        while channel.unsent_bytes() - before < BURST_BYTES {
            let find = |state| self.unconfirmed.iter().position(|file| file.state == state);
            if let Some(index) = find(State::Sending).or_else(|| find(State::Due)) {
                self.unconfirmed[index].add_frame(channel).await?;
            } else if self.is_exhausted
                || self.unconfirmed.len() >= WINDOW_FILES
                || find(State::AwaitingOffset).is_some()
            {
                break;
            } else {
                self.open_next(channel, uses_nr).await?;
            }
        }
        Ok(channel.unsent_bytes() > before)
    }

    async fn open_next(&mut self, channel: &mut Channel<'_>, uses_nr: bool) -> Result<()> {
        let Some(outbound) = channel.io.host.fnext().await? else {
            self.is_exhausted = true;
            return Ok(());
        };
        let Some(opened) = channel.io.host.fopen(Open::Outbound(&outbound)).await? else {
            return Ok(());
        };
        let age = outbound.info.modified.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let time = age.and_then(|age| u32::try_from(age.as_secs()).ok()).unwrap_or(0).into();
        let mut id = FileId { name: outbound.name, size: opened.length, time };
        // The peer would take a second file with the same identity for one that it already has.
        while !self.announced.insert(id.clone()) {
            id.time += 1;
        }
        if uses_nr {
            channel.add_command(Command::File, with_offset(&id.encode(), -1))?;
        }
        self.unconfirmed.push_back(Unconfirmed {
            id,
            handle: opened.file,
            state: if uses_nr { State::AwaitingOffset } else { State::Due },
            resumed_at: 0,
            position: 0,
            requests: 0,
        });
        Ok(())
    }

    /// Handles `M_GET`, and returns whether it is about one of our files.
    pub fn restart(&mut self, id: &FileId, offset: u64) -> Result<bool> {
        let Some(file) = self.unconfirmed.iter_mut().find(|file| file.id == *id) else {
            return Ok(false);
        };
        file.requests += 1;
        if file.requests > MAX_REQUESTS {
            return Err(Fault::Transfer
                .because(format!("the peer asked for one file more than {MAX_REQUESTS} times")));
        }
        (file.state, file.resumed_at, file.position) = (State::Due, offset, offset);
        Ok(true)
    }

    /// Handles `M_GOT` or `M_SKIP`, and returns whether it is about one of our files. `M_GOT` may
    /// come early, from a peer that already has the file.
    pub async fn close(
        &mut self,
        host: &mut dyn Host,
        id: &FileId,
        outcome: Outcome,
    ) -> Result<bool> {
        let index = self.unconfirmed.iter().position(|file| file.id == *id);
        let Some(file) = index.and_then(|index| self.unconfirmed.remove(index)) else {
            return Ok(false);
        };
        host.update(file.progress());
        host.fclose(file.handle, outcome).await.map(|()| true)
    }

    pub fn progress(&self) -> Option<Update<'_>> {
        self.unconfirmed.back().map(Unconfirmed::progress)
    }
}

impl Unconfirmed {
    async fn add_frame(&mut self, channel: &mut Channel<'_>) -> Result<()> {
        if self.state == State::Due {
            channel.io.host.fseek(self.handle, std::io::SeekFrom::Start(self.position)).await?;
            channel.add_command(Command::File, with_offset(&self.id.encode(), self.position))?;
        }
        // binkd confirms a file only after a data frame, so even an empty one is sent.
        let length = (self.id.size - self.position).min(MAX_PAYLOAD_BYTES as u64);
        channel.add_data(self.handle, length as usize).await?;
        self.position += length;
        let is_sent = self.position == self.id.size;
        self.state = if is_sent { State::AwaitingConfirmation } else { State::Sending };
        Ok(())
    }

    fn progress(&self) -> Update<'_> {
        self.id.progress(self.resumed_at, self.position)
    }
}
