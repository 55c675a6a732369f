//! A file that is being received, and whether all of it has come.

use crate::base::fault::{Fault, Result};
use crate::xpr::text::LocalText;
use crate::xpr::{FileHandle, Host, Outcome};

pub(super) struct Inbound {
    /// Whether a damaged copy of the next block has arrived. If so, the file cannot end yet.
    pub block_missing: bool,
    /// Timeouts and unusable blocks since the last good block.
    pub failed_tries: u32,
    file: FileHandle,
    size: Option<u64>,
    blocks: u64,
    written: u64,
    /// The latest block, held back until it is known whether its end is padding.
    held: Vec<u8>,
    text: Option<LocalText>,
}

impl Inbound {
    pub fn new(file: FileHandle, size: Option<u64>, is_text: bool) -> Self {
        Self {
            block_missing: false,
            failed_tries: 0,
            file,
            size,
            blocks: 0,
            written: 0,
            held: Vec::new(),
            text: is_text.then(LocalText::default),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks == 0
    }

    pub fn last_number(&self) -> u8 {
        self.blocks as u8
    }

    pub fn received(&self) -> u64 {
        self.written + self.held.len() as u64
    }

    pub fn has_its_size(&self) -> bool {
        self.size == Some(self.received())
    }

    pub async fn add(&mut self, host: &mut dyn Host, mut data: Vec<u8>) -> Result<()> {
        self.write_held(host).await?;
        self.written = self.received();
        if let Some(size) = self.size {
            data.truncate(usize::try_from(size - self.written).unwrap_or(usize::MAX));
        }
        (self.held, self.block_missing, self.failed_tries) = (data, false, 0);
        self.blocks += 1;
        Ok(())
    }

    /// Closes the file as complete and trims any `padding` from its end. Fails if data is missing.
    pub async fn finish(mut self, host: &mut dyn Host, padding: Option<u8>) -> Result<()> {
        let at = self.received();
        let missing = match self.size {
            Some(size) if at < size => Some(format!("after {at} of its {size} bytes")),
            None if self.block_missing => Some(format!("without its block at byte {at}")),
            _ => None,
        };
        if let Some(missing) = missing {
            return Err(Fault::Transfer.because(format!("the file ended {missing}")));
        }
        while self.held.pop_if(|byte| Some(*byte) == padding).is_some() {}
        self.write_held(host).await?;
        if let Some(text) = &self.text {
            host.fwrite(self.file, text.rest()).await?;
        }
        host.fclose(self.file, Outcome::Complete).await
    }

    async fn write_held(&mut self, host: &mut dyn Host) -> Result<()> {
        match &mut self.text {
            Some(text) => host.fwrite(self.file, &text.convert(&self.held)).await,
            None => host.fwrite(self.file, &self.held).await,
        }
    }
}
