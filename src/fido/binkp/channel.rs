//! Reads frames from the line. It collects the frames to send and the files to close, so that many
//! of them take one write and one wait for the disk.

use std::time::Instant;

use super::frame::{self, Command, FileId, Frame, HEADER_BYTES};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{BufferedHost, FileHandle, Host, Outcome, Update};

pub(super) struct Channel<'h> {
    pub io: BufferedHost<'h>,
    unsent: Vec<u8>,
    pub ended: Vec<EndedFile>,
}

/// A file that has been transferred or skipped, and is not closed yet.
pub(super) struct EndedFile {
    pub file: OpenFile,
    pub outcome: Outcome,
    /// The text of the `M_GOT` to send once the file is safe on disk.
    pub confirmation: Option<Vec<u8>>,
}

/// A file that is being sent or received.
pub(super) struct OpenFile {
    pub id: FileId,
    pub handle: FileHandle,
    pub resumed_at: u64,
    pub position: u64,
}

impl OpenFile {
    /// Describes the file in full, because the host's one meter also serves the other open files.
    pub fn progress(&self) -> Update<'_> {
        Update {
            file: Some(&self.id.name),
            size: Some(self.id.size),
            resumed_at: Some(self.resumed_at),
            bytes: Some(self.position),
            ..Update::default()
        }
    }

    pub fn remaining(&self) -> u64 {
        self.id.size - self.position
    }

    pub fn resume_at(&mut self, offset: u64) {
        (self.resumed_at, self.position) = (offset, offset);
    }
}

impl<'h> Channel<'h> {
    pub fn new(host: &'h mut dyn Host) -> Self {
        Self { io: BufferedHost::new(host), unsent: Vec::new(), ended: Vec::new() }
    }

    pub fn add_command(&mut self, command: Command, text: impl AsRef<[u8]>) -> Result<()> {
        self.unsent.extend(frame::command(command, text.as_ref())?);
        Ok(())
    }

    /// Adds a data frame with the next `length` bytes of `file`.
    pub async fn add_data(&mut self, file: FileHandle, length: usize) -> Result<()> {
        let start = self.unsent.len();
        self.unsent.extend(frame::data_header(length));
        self.unsent.resize(start + HEADER_BYTES + length, 0);
        let read = self.io.host.fread(file, &mut self.unsent[start + HEADER_BYTES..]).await;
        if read != Ok(length) {
            self.unsent.truncate(start);
            read?;
            return Err(Fault::Transfer.because("the file is shorter than its size says"));
        }
        Ok(())
    }

    /// Closes the files that have ended, and then confirms the received ones.
    pub async fn close_ended_files(&mut self) -> Result<()> {
        let ended = std::mem::take(&mut self.ended);
        let files: Vec<_> =
            ended.iter().map(|it| (it.file.handle, it.outcome, it.file.progress())).collect();
        if !files.is_empty() {
            self.io.host.fclose_all(&files).await?;
        }
        let mut confirmations = ended.iter().filter_map(|it| it.confirmation.as_ref());
        confirmations.try_for_each(|text| self.add_command(Command::Got, text))
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent.len()
    }

    pub async fn flush(&mut self) -> Result<()> {
        if self.unsent.is_empty() {
            return Ok(());
        }
        let written = self.io.host.swrite(&self.unsent).await;
        self.unsent.clear();
        written
    }

    /// Takes the next frame from the input that has been read. It fails if the peer has ended the
    /// session with that frame.
    pub fn take_frame(&mut self) -> Result<Option<Frame>> {
        let Some((frame, length)) = Frame::decode(self.io.buffered()) else { return Ok(None) };
        self.io.consume(length);
        match frame {
            Frame::Command(Command::Err, text) => Err(peer_said("reports an error", &text)),
            Frame::Command(Command::Bsy, text) => Err(peer_said("is busy", &text)),
            frame => Ok(Some(frame)),
        }
    }

    /// Waits for the next command of the handshake, in which no data may come.
    pub async fn next_command(
        &mut self,
        deadline: Instant,
        awaited: &str,
    ) -> Result<(Command, Vec<u8>)> {
        loop {
            // This does not wait for the whole frame, because text looks like the start of one.
            if let input @ [first, second, ..] = self.io.buffered()
                && frame::starts_data(*first)
                && (*first, *second) != (0, 0)
            {
                return Err(peer_said("does not speak binkp, and sent", input));
            }
            // So does a telnet server's negotiation.
            if let [0xff, 0xfb..=0xfe, ..] = self.io.buffered() {
                return Err(Fault::Transfer.because("the peer speaks telnet, and not binkp"));
            }
            match self.take_frame()? {
                Some(Frame::Command(command, text)) => return Ok((command, text)),
                Some(_) => {}
                None if self.io.fill(deadline).await? => {}
                None => return Err(Fault::Timeout.because(format!("the peer sent no {awaited}"))),
            }
        }
    }
}

fn peer_said(what: &str, text: &[u8]) -> Failure {
    Fault::Transfer.because(format!("the peer {what}: {}", quoted(text)))
}

pub(super) fn out_of_turn(command: Command) -> Failure {
    Fault::Transfer.because(format!("the peer sent {} out of turn", command.name()))
}
