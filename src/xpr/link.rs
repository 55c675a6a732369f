//! A protocol's hold on the line: input read ahead in bulk, aborts, and settings put back.

use std::time::{Duration, Instant};

use super::{Abort, Host};
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;

/// The most that one read takes from the host.
const READ_BYTES: usize = 32 * 1024;

/// A [`Host`] with a read-ahead buffer. Dropping it gives the unconsumed input back.
pub(super) struct Link<'h> {
    pub host: &'h mut dyn Host,
    buffer: Vec<u8>,
    /// The unconsumed input is `buffer[start..end]`.
    start: usize,
    end: usize,
    found: Option<Settings>,
    skip_asked: bool,
}

impl<'h> Link<'h> {
    /// Takes the line as it is set.
    pub fn new(host: &'h mut dyn Host) -> Self {
        Self { host, buffer: Vec::new(), start: 0, end: 0, found: None, skip_asked: false }
    }

    /// Takes the line and makes it 8-bit clean until [`Self::close`].
    pub async fn transparent(host: &'h mut dyn Host) -> Result<Self> {
        let found = host.setserial(None).await?;
        let mut link = Self::new(host);
        if found != found.transparent() {
            link.found = Some(link.host.setserial(Some(found.transparent())).await?);
        }
        Ok(link)
    }

    /// Puts the line's settings back. A failure of that never hides one in `outcome`.
    pub async fn close(mut self, outcome: Result<()>) -> Result<()> {
        match self.found.take() {
            Some(found) => outcome.and(self.host.setserial(Some(found)).await.map(drop)),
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

    /// Fails if the transfer is to be given up, and notes if the file is.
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

    /// Gives the host its turn, adds the input that has arrived, and says if there was any.
    pub async fn poll(&mut self) -> Result<bool> {
        self.host.chkmisc().await?;
        self.check_abort()?;
        self.read(READ_BYTES, Duration::ZERO).await
    }

    /// Waits for more input. False once `deadline` has passed, however much the line chatters.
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
                // The byte in hand may end the transfer. A lost line will fail the next read too.
                self.read(READ_BYTES, Duration::ZERO).await.ok();
                return Ok(true);
            }
        }
    }

    /// The next `count` bytes, left unconsumed, or `None` if they do not come by `deadline`.
    pub async fn peek(&mut self, count: usize, deadline: Instant) -> Result<Option<&[u8]>> {
        while self.buffered().len() < count {
            if !self.fill(deadline).await? {
                return Ok(None);
            }
        }
        Ok(self.buffered().get(..count))
    }

    /// Consumes the next byte, or gives `None` if it does not come by `deadline`.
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

    async fn read(&mut self, most: usize, timeout: Duration) -> Result<bool> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.buffer.len() < self.end + most {
            self.buffer.resize(self.end + most, 0);
        }
        let count = self.host.sread(&mut self.buffer[self.end..self.end + most], timeout).await?;
        self.end += count.min(most);
        Ok(count > 0)
    }
}

impl Drop for Link<'_> {
    fn drop(&mut self) {
        self.host.sunread(&self.buffer[self.start..self.end]);
    }
}
