//! A file that is being received, from its name to its end.

use super::attributes::Attributes;
use super::parameters::Parameters;
use crate::base::fault::{Fault, Result};
use crate::base::limits::PEER_TEXT_BYTES;
use crate::xpr::{FileHandle, Host, Offer, Open, Outcome};

pub(super) struct Inbound {
    pub attributes: Attributes,
    pub received: u64,
    name: Vec<u8>,
    state: State,
    /// Whether text so far ends in a CR, which is dropped if LF follows.
    held_return: bool,
}

enum State {
    /// This is not a file, but text for the user.
    Text(Vec<u8>),
    Named,
    Open(FileHandle),
    Declined,
}

impl Inbound {
    pub fn named(mut name: Vec<u8>, sender: &Parameters, text: bool) -> Self {
        if sender.converts_names && !name.iter().any(u8::is_ascii_lowercase) {
            name.make_ascii_lowercase();
        }
        let attributes = Attributes { text, ..Attributes::default() };
        Self { attributes, received: 0, name, state: State::Named, held_return: false }
    }

    pub fn text() -> Self {
        let (attributes, name, state) =
            (Attributes::default(), Vec::new(), State::Text(Vec::new()));
        Self { attributes, received: 0, name, state, held_return: false }
    }

    pub fn is_declined(&self) -> bool {
        matches!(self.state, State::Declined)
    }

    /// Opens the file when it is first needed, so that its attributes can arrive before that.
    pub async fn open(&mut self, host: &mut dyn Host) -> Result<Option<FileHandle>> {
        if let State::Named = self.state {
            let Attributes { size, modified, .. } = self.attributes;
            let offer = Offer {
                name: self.name.clone(),
                size,
                modified,
                mode: self.attributes.mode(),
                ..Offer::default()
            };
            let opened = host.fopen(Open::Inbound(&offer)).await?;
            self.state = opened.map_or(State::Declined, |opened| State::Open(opened.file));
        }
        Ok(if let State::Open(file) = self.state { Some(file) } else { None })
    }

    pub async fn write(&mut self, host: &mut dyn Host, bytes: Vec<u8>) -> Result<()> {
        if let State::Text(text) = &mut self.state {
            text.extend(bytes.iter().filter(|byte| **byte != b'\r'));
            if text.len() > PEER_TEXT_BYTES {
                return Err(Fault::Transfer
                    .because(format!("the peer's text is longer than {PEER_TEXT_BYTES} bytes")));
            }
            return Ok(());
        }
        let Some(file) = self.open(host).await? else { return Ok(()) };
        let bytes = if self.attributes.text { self.with_local_line_ends(&bytes) } else { bytes };
        self.received += bytes.len() as u64;
        host.fwrite(file, &bytes).await
    }

    pub async fn flush(&mut self, host: &mut dyn Host) -> Result<()> {
        if let State::Open(file) = self.state { host.fflush(file).await } else { Ok(()) }
    }

    fn with_local_line_ends(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut local = Vec::with_capacity(bytes.len() + 1);
        for &byte in bytes {
            if std::mem::replace(&mut self.held_return, byte == b'\r') && byte != b'\n' {
                local.push(b'\r');
            }
            if byte != b'\r' {
                local.push(byte);
            }
        }
        local
    }

    pub async fn decline(&mut self, host: &mut dyn Host) -> Result<()> {
        let file = self.open(host).await?;
        self.state = State::Declined;
        match file {
            Some(file) => host.fclose(file, Outcome::Skipped).await,
            None => Ok(()),
        }
    }

    pub async fn finish(&mut self, host: &mut dyn Host) -> Result<()> {
        if let State::Text(text) = &self.state {
            return host.deliver_text(text);
        }
        let Some(file) = self.open(host).await? else { return Ok(()) };
        if self.held_return {
            host.fwrite(file, b"\r").await?;
        }
        // A file may be longer than announced: a log can grow while it is sent. Text can also be
        // shorter, because its line endings are converted.
        match self.attributes.size.filter(|&size| self.received < size && !self.attributes.text) {
            Some(size) => Err(Fault::Transfer
                .because(format!("the file ended after {} of its {size} bytes", self.received))),
            None => host.fclose(file, Outcome::Complete).await,
        }
    }
}
