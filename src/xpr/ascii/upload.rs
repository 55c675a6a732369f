//! Sends files as plain text, paced so that the device can keep up.

use std::time::Duration;

use memchr::memchr2;

use super::Config;
use super::prompt::PromptSearch;
use crate::base::escape::{quoted, quoted_tail};
use crate::base::fault::{Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::settings::Settings;
use crate::xpr::buffered_host::BufferedHost;
use crate::xpr::{FileHandle, Open, Outcome, Update};

const READ_BYTES: usize = 1024;
/// An echo does not pause for this long in the middle of a line.
const ECHO_GAP: Duration = Duration::from_millis(500);
/// How much input is kept for the script. A full buffer would block a device that echoes.
const KEPT_INPUT: usize = INPUT_BYTES / 4;

pub(super) async fn send(io: &mut BufferedHost<'_>, config: &Config) -> Result<()> {
    let line = io.host.setserial(None).await?;
    let mut upload = Upload { io, config, line, current: Vec::new() };
    let mut next = upload.io.host.ffirst().await?;
    while let Some(outbound) = next {
        if let Some(opened) = upload.io.host.fopen(Open::Outbound(&outbound)).await? {
            let outcome = upload.file(opened.file).await?;
            upload.io.host.fclose(opened.file, outcome).await?;
        }
        next = upload.io.host.fnext().await?;
    }
    Ok(())
}

struct Upload<'a, 'h> {
    io: &'a mut BufferedHost<'h>,
    config: &'a Config,
    line: Settings,
    /// The line that is being sent, if a prompt will be awaited after it.
    current: Vec<u8>,
}

impl Upload<'_, '_> {
    async fn file(&mut self, file: FileHandle) -> Result<Outcome> {
        let mut newlines = self.config.newlines;
        let (mut buffer, mut unsent) = ([0; READ_BYTES], Vec::new());
        let (mut read, mut lines) = (0, 0_u64);
        loop {
            let count = self.io.host.fread(file, &mut buffer).await?.min(READ_BYTES);
            let ended = count < READ_BYTES;
            unsent.extend(newlines.convert(&buffer[..count]));
            // A CR at the end of a read may be half of a CRLF.
            let held = unsent.pop_if(|last| *last == b'\r' && !ended);
            let mut rest = &unsent[..];
            while !rest.is_empty() {
                let line_end = self.line_end(rest);
                let (piece, later) = rest.split_at(line_end.unwrap_or(rest.len()));
                self.remember(piece).await?;
                self.write(piece).await?;
                if line_end.is_some() {
                    lines += 1;
                    self.after_line(piece, lines).await?;
                }
                if self.io.take_skip() {
                    return Ok(Outcome::Skipped);
                }
                rest = later;
            }
            unsent = held.into_iter().collect();
            read += count as u64;
            self.io.host.update(Update { bytes: Some(read), ..Update::default() });
            if ended {
                self.write(&self.config.eof).await?;
                return Ok(Outcome::Complete);
            }
        }
    }

    /// Returns the length of the first line with its ending, if an option needs to know the lines.
    fn line_end(&self, bytes: &[u8]) -> Option<usize> {
        if self.config.line_pace.is_zero() && self.config.prompt.is_empty() {
            return None;
        }
        let at = memchr2(b'\r', b'\n', bytes)?;
        Some(at + if bytes[at..].starts_with(b"\r\n") { 2 } else { 1 })
    }

    /// Keeps `piece` so that its echo can be recognised.
    async fn remember(&mut self, piece: &[u8]) -> Result<()> {
        if self.config.prompt.is_empty() {
            return Ok(());
        }
        // A prompt that came before this line does not acknowledge it.
        if self.current.is_empty() {
            self.io.poll().await?;
            self.io.consume(self.io.buffered().len());
        }
        self.current.extend(piece.iter().take(KEPT_INPUT - self.current.len()));
        Ok(())
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let bits = self.line.format.data_bits;
        if let Some(byte) = bytes.iter().find(|&&byte| u32::from(byte) >> bits != 0) {
            let message = format!("the byte 0x{byte:02X} does not fit a line of {bits} data bits");
            return Err(Fault::Transfer.because(message));
        }
        let paced = !self.config.pace.is_zero();
        for piece in bytes.chunks(if paced { 1 } else { READ_BYTES }) {
            self.io.poll().await?;
            self.io.consume(self.io.buffered().len().saturating_sub(KEPT_INPUT));
            self.io.host.swrite(piece).await?;
            if paced {
                self.io.host.pause(self.time_on_line(1) + self.config.pace).await?;
            }
        }
        Ok(())
    }

    async fn after_line(&mut self, line: &[u8], number: u64) -> Result<()> {
        if !self.config.prompt.is_empty() {
            self.await_prompt().await.map_err(|failure| failure.about(format!("line {number}")))?;
        }
        if self.config.line_pace.is_zero() {
            return Ok(());
        }
        // A write returns before its bytes are transmitted, and the pause must start after that.
        let already_sent = !self.config.prompt.is_empty() || !self.config.pace.is_zero();
        let transmit_time = self.time_on_line(if already_sent { 0 } else { line.len() });
        self.io.host.pause(transmit_time + self.config.line_pace).await
    }

    async fn await_prompt(&mut self) -> Result<()> {
        let (line, deadline) =
            (std::mem::take(&mut self.current), self.io.deadline(self.config.timeout));
        let mut search = PromptSearch::new(&self.config.prompt, &line);
        loop {
            if let Some(end) = search.find(self.io.buffered()) {
                self.io.consume(end);
                return Ok(());
            }
            let is_doubtful = search.may_have_skipped_prompt(self.io.buffered());
            let until =
                if is_doubtful { deadline.min(self.io.deadline(ECHO_GAP)) } else { deadline };
            let excess =
                self.io.buffered().len().saturating_sub(self.config.prompt.len() + READ_BYTES);
            self.io.consume(excess);
            search.forget(excess);
            if !self.io.fill(until).await? {
                if is_doubtful {
                    return Ok(());
                }
                let (prompt, seen) = (quoted(&self.config.prompt), quoted_tail(self.io.buffered()));
                return Err(Fault::Transfer.because(format!("no prompt {prompt} after {seen}")));
            }
        }
    }

    fn time_on_line(&self, bytes: usize) -> Duration {
        Duration::from_secs(10) * bytes as u32 / self.line.baud.max(1)
    }
}
