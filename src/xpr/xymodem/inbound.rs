//! A file that is being received, and whether all of it has come.

use super::Config;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::xpr::text::LocalText;
use crate::xpr::{FileHandle, Host, Offer, Outcome};

pub(super) struct Inbound<'a> {
    /// Whether a damaged copy of the next block has arrived. If so, the file cannot end yet.
    pub block_missing: bool,
    /// Whether an EOT has arrived, and nothing since has shown it to be noise.
    pub has_seen_end: bool,
    /// Timeouts and unusable blocks since the last good block.
    pub failed_tries: u32,
    offer: &'a Offer,
    config: &'a Config,
    file: FileHandle,
    blocks: u64,
    received: u64,
    /// The end of the latest block, held back until it is known whether it is padding.
    held: Vec<u8>,
    /// Whether anything other than padding has followed the announced size.
    has_excess: bool,
    text: Option<LocalText>,
}

impl<'a> Inbound<'a> {
    pub fn new(file: FileHandle, offer: &'a Offer, config: &'a Config) -> Self {
        Self {
            block_missing: false,
            has_seen_end: false,
            failed_tries: 0,
            offer,
            config,
            file,
            blocks: 0,
            received: 0,
            held: Vec::new(),
            has_excess: false,
            text: config.text.then(LocalText::default),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks == 0
    }

    pub fn last_number(&self) -> u8 {
        self.blocks as u8
    }

    pub fn received(&self) -> u64 {
        self.received
    }

    /// A sender that reads from a pipe announces a size of 0, so that limits nothing.
    fn size(&self) -> Option<u64> {
        self.offer.size.filter(|size| *size > 0)
    }

    pub fn has_its_size(&self) -> bool {
        self.offer.size == Some(self.received)
    }

    /// Whether the file is complete even if nothing more is heard from the sender.
    pub fn is_whole(&self) -> bool {
        !self.is_empty() && (self.has_its_size() || self.has_seen_end)
    }

    /// Stores a block, so that it can be acknowledged.
    pub async fn add(&mut self, host: &mut dyn Host, mut data: Vec<u8>) -> Result<()> {
        let is_padding = |data: &[u8]| data.iter().all(|byte| matches!(byte, 0 | 0x1a | 0xff));
        if let Some(size) = self.size() {
            self.has_excess |= self.received == size && !is_padding(&data);
            data.truncate(usize::try_from(size - self.received).unwrap_or(usize::MAX));
        }
        // Some senders send an empty file as one block of padding.
        let doubtful = match self.offer.size == Some(0) && self.is_empty() && is_padding(&data) {
            true => data.len(),
            false if self.config.trim => {
                data.iter().rev().take_while(|byte| **byte == self.config.pad).count()
            }
            false => 0,
        };
        self.received += data.len() as u64;
        let held = data.split_off(data.len() - doubtful);
        self.held.append(&mut data);
        self.write_held(host).await?;
        (self.held, self.block_missing, self.failed_tries) = (held, false, 0);
        self.blocks += 1;
        Ok(())
    }

    /// Closes the file as complete, without its padding. Fails if data is missing.
    pub async fn finish(&mut self, host: &mut dyn Host) -> Result<()> {
        let (at, name) = (self.received, quoted(&self.offer.name));
        let missing = match self.size() {
            Some(size) if at < size => Some(format!("after {at} of its {size} bytes")),
            None if self.block_missing => Some(format!("without its block at byte {at}")),
            _ => None,
        };
        if let Some(missing) = missing {
            return Err(Fault::Transfer.because(format!("the file ended {missing}")));
        }
        if self.has_excess {
            tracing::warn!(
                "{name}: dropped the data after the {at} bytes that the sender announced"
            );
        }
        self.held.clear();
        if let Some(text) = &self.text {
            host.fwrite(self.file, text.rest()).await?;
        }
        host.fclose(self.file, Outcome::Complete).await
    }

    /// Writes what has been held back, so that a partial file has every acknowledged byte.
    pub async fn write_held(&mut self, host: &mut dyn Host) -> Result<()> {
        let held = std::mem::take(&mut self.held);
        if held.is_empty() {
            return Ok(());
        }
        match &mut self.text {
            Some(text) => host.fwrite(self.file, &text.convert(&held)).await?,
            None => host.fwrite(self.file, &held).await?,
        }
        host.fflush(self.file).await
    }
}
