//! The sending half of a session. It does not wait for one file's confirmation before the next.

use std::collections::{HashSet, VecDeque};
use std::time::UNIX_EPOCH;

use super::channel::{Channel, EndedFile, OpenFile};
use super::frame::{Command, FileId, MAX_PAYLOAD_BYTES, with_offset};
use crate::base::fault::{Fault, Result};
use crate::xpr::{Open, Outcome, Update};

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
    file: OpenFile,
    state: State,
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
            file: OpenFile { id, handle: opened.file, resumed_at: 0, position: 0 },
            state: if uses_nr { State::AwaitingOffset } else { State::Due },
            requests: 0,
        });
        Ok(())
    }

    /// Handles `M_GET`, and returns whether it is about one of our files.
    pub fn restart(&mut self, id: &FileId, offset: u64) -> Result<bool> {
        let Some(asked) = self.unconfirmed.iter_mut().find(|it| it.file.id == *id) else {
            return Ok(false);
        };
        asked.requests += 1;
        if asked.requests > MAX_REQUESTS {
            return Err(Fault::Transfer
                .because(format!("the peer asked for one file more than {MAX_REQUESTS} times")));
        }
        asked.state = State::Due;
        asked.file.resume_at(offset);
        Ok(true)
    }

    /// Handles `M_GOT` or `M_SKIP`, and returns whether it is about one of our files. `M_GOT` may
    /// come early, from a peer that already has the file.
    pub fn end(&mut self, channel: &mut Channel<'_>, id: &FileId, outcome: Outcome) -> bool {
        let index = self.unconfirmed.iter().position(|it| it.file.id == *id);
        let answered = index.and_then(|index| self.unconfirmed.remove(index));
        channel.ended.extend(answered.map(|it| EndedFile {
            file: it.file,
            outcome,
            confirmation: None,
        }));
        index.is_some()
    }

    pub fn progress(&self) -> Option<Update<'_>> {
        self.unconfirmed.back().map(|it| it.file.progress())
    }
}

impl Unconfirmed {
    async fn add_frame(&mut self, channel: &mut Channel<'_>) -> Result<()> {
        let file = &mut self.file;
        if self.state == State::Due {
            channel.io.host.fseek(file.handle, std::io::SeekFrom::Start(file.position)).await?;
            channel.add_command(Command::File, with_offset(&file.id.encode(), file.position))?;
        }
        // Some mailers confirm a file only after a data frame, so even an empty one is sent.
        let length = file.remaining().min(MAX_PAYLOAD_BYTES as u64);
        channel.add_data(file.handle, length as usize).await?;
        file.position += length;
        self.state =
            if file.remaining() == 0 { State::AwaitingConfirmation } else { State::Sending };
        Ok(())
    }
}
