//! Reads the sender's output, and tells blocks, EOTs and cancellations from damage and stray text.

use std::time::{Duration, Instant};

use super::block::{self, BACKSPACE, CAN, Check, EOT, HEAD, LONG, Request, SHORT, SOH, STX};
use super::{Config, Stop};
use crate::base::fault::Fault;
use crate::xpr::buffered_host::BufferedHost;

/// A block that pauses for this long has lost bytes.
const GAP: Duration = Duration::from_secs(1);

/// What arrived from the sender.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Received {
    Block {
        number: u8,
        data: Vec<u8>,
    },
    /// An EOT, and any text that the sender printed straight after it.
    End {
        text: Vec<u8>,
    },
    /// A burst that was none of these.
    Junk(Vec<u8>),
    Nothing,
}

impl Received {
    /// Returns whether this is stray text or noise, and not a damaged first block.
    pub fn is_text(&self) -> bool {
        // Of the three bytes that start block 0 or 1, none is printable.
        let has_a_head =
            |junk: &[u8]| junk.iter().take(HEAD).any(|byte| matches!(*byte, 0..=STX | 0xfe..));
        matches!(self, Self::Junk(junk) if junk.len() <= SHORT / 2 || !has_a_head(junk))
    }

    /// Returns what a sender that has left the protocol may have printed or echoed. A damaged block
    /// gives `None`.
    pub fn as_printed(&self) -> Option<&[u8]> {
        let is_printed = |byte: &u8| byte.is_ascii() && !matches!(*byte, SOH | STX);
        match self {
            Self::Nothing => Some(&[]),
            Self::Junk(junk) if junk.iter().all(is_printed) => Some(junk),
            _ => None,
        }
    }

    /// Returns whether this is a damaged block with a number other than `number`.
    pub fn is_block_other_than(&self, number: u8) -> bool {
        matches!(self, Self::Junk(junk)
            if junk.len() > SHORT / 2 && junk[1] != number && junk[2] != !number)
    }
}

pub(super) struct BlockReader<'a, 'h> {
    pub io: &'a mut BufferedHost<'h>,
    pub config: &'a Config,
    pub check: Check,
    /// Both checks have been asked for, and the first block's length will show which is in use.
    pub either_check: bool,
    /// The last burst had not ended when its time was up.
    pub is_never_quiet: bool,
}

impl BlockReader<'_, '_> {
    /// Reads what the sender sends next, if it starts by `deadline`.
    ///
    /// A block with the number `sought` is recognised even directly after stray text.
    pub async fn read(&mut self, deadline: Instant, sought: Option<u8>) -> Result<Received, Stop> {
        if self.io.peek(1, deadline).await?.is_none() {
            return Ok(Received::Nothing);
        }
        let end = self.io.deadline(self.config.timeout + self.config.byte_time * LONG as u32);
        let mut junk = Vec::new();
        loop {
            let byte = match self.io.peek(1, self.io.deadline(self.config.quiet()).min(end)).await {
                Ok(Some(&[byte])) => byte,
                Ok(_) => break,
                // The sender may hang up straight after its EOT. The next use of the line fails
                // again.
                Err(failure)
                    if junk == [EOT]
                        && matches!(failure.fault(), Fault::NoCarrier | Fault::Lost) =>
                {
                    break;
                }
                Err(failure) => return Err(failure.into()),
            };
            if matches!(byte, SOH | STX)
                && (junk.is_empty() || sought.is_some())
                && self.gather(HEAD).await?
                && let Some((number, size)) = block::head(self.io.buffered())
                && (junk.is_empty() || sought == Some(number))
                && let Some(data) = self.take_block(size).await?
            {
                return Ok(Received::Block { number, data });
            }
            self.io.consume(1);
            // Only the start and the end of a burst are examined.
            if junk.len() == 3 * LONG {
                junk.drain(LONG..2 * LONG);
            }
            junk.push(byte);
            if junk == [CAN, CAN] {
                return Err(Stop::Cancelled);
            }
        }
        self.is_never_quiet = self.io.host.now() >= end;
        classify(junk)
    }

    /// Consumes an EOT if `is_end` accepts the next input, without waiting for more to follow.
    pub async fn take_end(
        &mut self,
        deadline: Instant,
        is_end: fn(&[u8]) -> bool,
    ) -> Result<bool, Stop> {
        self.io.peek(1, deadline).await?;
        let found = is_end(self.io.buffered());
        self.io.consume(found.into());
        Ok(found)
    }

    /// Consumes the block whose header has arrived, if the rest arrives and passes its check.
    async fn take_block(&mut self, size: usize) -> Result<Option<Vec<u8>>, Stop> {
        let mut check = self.check;
        if self.either_check && self.gather(HEAD + size + Check::Sum.len()).await? {
            let longer = self.gather(HEAD + size + Check::Crc.len()).await?;
            check = if longer { Check::Crc } else { Check::Sum };
        }
        let length = HEAD + size + check.len();
        if !self.gather(length).await? {
            return Ok(None);
        }
        let (data, found) = self.io.buffered()[HEAD..length].split_at(size);
        if check.of(data) != found {
            return Ok(None);
        }
        let data = data.to_vec();
        self.io.consume(length);
        (self.check, self.either_check, self.is_never_quiet) = (check, false, false);
        Ok(Some(data))
    }

    /// Waits for `count` bytes, for as long as bytes keep arriving.
    async fn gather(&mut self, count: usize) -> Result<bool, Stop> {
        // A stream has no retransmission, so it is better to wait through a pause.
        let streaming = self.config.request == Request::Stream;
        let gap = if streaming { self.config.timeout } else { GAP + self.config.quiet() };
        while self.io.buffered().len() < count {
            if !self.io.fill(self.io.deadline(gap)).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn classify(burst: Vec<u8>) -> Result<Received, Stop> {
    // A sender may cancel in the middle of a block.
    if burst.iter().rev().skip_while(|&&byte| byte == BACKSPACE).take(4).eq(&[CAN; 4]) {
        return Err(Stop::Cancelled);
    }
    // An EOT that other bytes than text follow is the number of a block whose first byte was lost.
    let ends = burst.iter().take_while(|&&byte| byte == EOT).count();
    let text = &burst[ends..];
    let is_text = |byte: &u8| matches!(byte, 0x07..=b'\r' | 0x1b | b' '..=b'~');
    Ok(match (1..SHORT / 2).contains(&ends) && text.iter().all(is_text) {
        true => Received::End { text: text.to_vec() },
        false => Received::Junk(burst),
    })
}
