//! The protocols' shared view of a host: it reads ahead, checks for aborts and restores the line's
//! settings.

use std::time::{Duration, Instant};

use super::{Abort, Host};
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;

/// The maximum size of one read from the host.
const READ_BYTES: usize = 32 * 1024;

/// A [`Host`] with a read-ahead buffer. Dropping it gives the unconsumed input back.
pub(crate) struct BufferedHost<'h> {
    pub host: &'h mut dyn Host,
    buffer: Vec<u8>,
    /// The unconsumed input is `buffer[start..end]`.
    start: usize,
    end: usize,
    original: Option<Settings>,
    skip_asked: bool,
}

impl<'h> BufferedHost<'h> {
    /// Wraps `host` without changing the line's settings.
    pub fn new(host: &'h mut dyn Host) -> Self {
        Self { host, buffer: Vec::new(), start: 0, end: 0, original: None, skip_asked: false }
    }

    /// Wraps `host`, and changes the line's settings with `adapt` until [`Self::close`].
    pub async fn adapted(host: &'h mut dyn Host, adapt: fn(Settings) -> Settings) -> Result<Self> {
        let original = host.setserial(None).await?;
        let mut io = Self::new(host);
        if original != adapt(original) {
            io.original = Some(io.host.setserial(Some(adapt(original))).await?);
        }
        Ok(io)
    }

    /// Restores the line's settings. An error in `outcome` takes precedence over an error here.
    pub async fn close(mut self, outcome: Result<()>) -> Result<()> {
        match self.original.take() {
            Some(original) => outcome.and(self.host.setserial(Some(original)).await.map(drop)),
            None => outcome,
        }
    }

    /// The moment that is `timeout` from now.
    pub fn deadline(&self, timeout: Duration) -> Instant {
        self.host.now() + timeout
    }

    /// The input that has been read ahead.
    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Drops the first `count` bytes of [`Self::buffered`].
    pub fn consume(&mut self, count: usize) {
        self.start = (self.start + count).min(self.end);
    }

    /// Puts consumed bytes back at the front of [`Self::buffered`].
    pub fn unread(&mut self, bytes: &[u8]) {
        self.buffer.splice(self.start..self.start, bytes.iter().copied());
        self.end += bytes.len();
    }

    /// Fails if the operator has aborted the transfer, and records a request to skip the file.
    pub fn check_abort(&mut self) -> Result<()> {
        match self.host.chkabort() {
            Some(Abort::All) => return Err(Fault::Aborted.because("the transfer was aborted")),
            Some(Abort::File) => self.skip_asked = true,
            None => {}
        }
        Ok(())
    }

    /// Whether the operator has asked, since the last call, to skip the file.
    pub fn take_skip(&mut self) -> bool {
        std::mem::take(&mut self.skip_asked)
    }

    /// Yields to the host and reads the input that has arrived. Returns whether there was any.
    pub async fn poll(&mut self) -> Result<bool> {
        self.host.chkmisc().await?;
        self.check_abort()?;
        self.read(READ_BYTES, Duration::ZERO).await
    }

    /// Waits for more input. Returns false once `deadline` has passed, even if input keeps
    /// arriving.
    pub async fn fill(&mut self, deadline: Instant) -> Result<bool> {
        loop {
            let left = deadline.saturating_duration_since(self.host.now());
            if left.is_zero() {
                self.check_abort()?;
                return Ok(false);
            }
            if self.poll().await? {
                return Ok(true);
            }
            if self.read(1, left).await? {
                // An error is ignored here, because the byte just read may end the transfer. A lost
                // line will fail the next read too.
                self.read(READ_BYTES, Duration::ZERO).await.ok();
                return Ok(true);
            }
        }
    }

    /// Returns the next `count` bytes without consuming them, or `None` if they have not arrived by
    /// `deadline`.
    pub async fn peek(&mut self, count: usize, deadline: Instant) -> Result<Option<&[u8]>> {
        while self.buffered().len() < count {
            if !self.fill(deadline).await? {
                return Ok(None);
            }
        }
        Ok(self.buffered().get(..count))
    }

    /// Consumes the next byte, or returns `None` if it has not arrived by `deadline`.
    pub async fn byte(&mut self, deadline: Instant) -> Result<Option<u8>> {
        let byte = self.peek(1, deadline).await?.and_then(|bytes| bytes.first().copied());
        self.consume(1);
        Ok(byte)
    }

    /// Drops input until the line has been silent for `gap`, or until `deadline`.
    pub async fn purge(&mut self, gap: Duration, deadline: Instant) -> Result<()> {
        loop {
            self.start = self.end;
            if !self.fill(self.deadline(gap).min(deadline)).await? {
                return Ok(());
            }
        }
    }

    async fn read(&mut self, max: usize, timeout: Duration) -> Result<bool> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.buffer.len() < self.end + max {
            self.buffer.resize(self.end + max, 0);
        }
        let count = self.host.sread(&mut self.buffer[self.end..self.end + max], timeout).await?;
        self.end += count.min(max);
        Ok(count > 0)
    }
}

impl Drop for BufferedHost<'_> {
    fn drop(&mut self) {
        self.host.sunread(&self.buffer[self.start..self.end]);
    }
}
