//! Reads frames from the line, and collects frames so that many of them take one write.

use std::time::Instant;

use super::frame::{self, Command, Frame, HEADER_BYTES};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{BufferedHost, FileHandle, Host};

/// The most of a peer's text that a message quotes.
const QUOTED_BYTES: usize = 200;

pub(super) struct Channel<'h> {
    pub io: BufferedHost<'h>,
    unsent: Vec<u8>,
}

impl<'h> Channel<'h> {
    pub fn new(host: &'h mut dyn Host) -> Self {
        Self { io: BufferedHost::new(host), unsent: Vec::new() }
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
    let text = quoted(&text[..text.len().min(QUOTED_BYTES)]);
    Fault::Transfer.because(format!("the peer {what}: {text}"))
}

pub(super) fn out_of_turn(command: Command) -> Failure {
    Fault::Transfer.because(format!("the peer sent {} out of turn", command.name()))
}
