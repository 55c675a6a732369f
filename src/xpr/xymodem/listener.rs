//! The receiver's ear: tells blocks, ends and cancellations from damage and stray text.

use std::time::{Duration, Instant};

use super::block::{self, BACKSPACE, CAN, Check, EOT, HEAD, LONG, Request, SHORT, SOH, STX};
use super::{Config, Stop};
use crate::xpr::link::Link;

/// A block that pauses for this long has lost bytes.
const GAP: Duration = Duration::from_secs(1);

/// What came from the sender.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Heard {
    Block {
        number: u8,
        data: Vec<u8>,
    },
    End,
    /// A burst that was none of these.
    Junk(Vec<u8>),
    Nothing,
}

impl Heard {
    /// Whether this is stray text or noise, rather than the wreck of a first block.
    pub fn is_text(&self) -> bool {
        // Of the three bytes that start block 0 or 1, none is printable.
        let has_a_head =
            |junk: &[u8]| junk.iter().take(HEAD).any(|byte| matches!(*byte, 0..=STX | 0xfe..));
        matches!(self, Self::Junk(junk) if junk.len() <= SHORT / 2 || !has_a_head(junk))
    }

    /// Whether this is the wreck of a block, other than one numbered `number`.
    pub fn is_block_other_than(&self, number: u8) -> bool {
        matches!(self, Self::Junk(junk)
            if junk.len() > SHORT / 2 && junk[1] != number && junk[2] != !number)
    }
}

pub(super) struct Listener<'a, 'h> {
    pub link: &'a mut Link<'h>,
    pub config: &'a Config,
    pub check: Check,
    /// Both checks have been asked for, and the first block's length will show which is in use.
    pub either_check: bool,
}

impl Listener<'_, '_> {
    /// What the sender says next, if it starts by `deadline`.
    ///
    /// A block numbered `sought` is found even straight after text, which would otherwise spoil it.
    pub async fn hear(&mut self, deadline: Instant, sought: Option<u8>) -> Result<Heard, Stop> {
        if self.link.peek(1, deadline).await?.is_none() {
            return Ok(Heard::Nothing);
        }
        let end = self.link.deadline(self.config.timeout + self.config.byte_time * LONG as u32);
        let mut junk = Vec::new();
        while let Some(&[byte]) =
            self.link.peek(1, self.link.deadline(self.config.quiet()).min(end)).await?
        {
            if matches!(byte, SOH | STX)
                && (junk.is_empty() || sought.is_some())
                && self.gather(HEAD).await?
                && let Some((number, size)) = block::head(self.link.buffered())
                && (junk.is_empty() || sought == Some(number))
                && let Some(data) = self.take_block(size).await?
            {
                return Ok(Heard::Block { number, data });
            }
            self.link.consume(1);
            // Only the two ends of a burst matter.
            if junk.len() == 3 * LONG {
                junk.drain(LONG..2 * LONG);
            }
            junk.push(byte);
            if junk == [CAN, CAN] {
                return Err(Stop::Cancelled);
            }
        }
        classify(junk)
    }

    /// Consumes an EOT if that comes next, without the wait that would show it to stand alone.
    pub async fn take_end(&mut self, deadline: Instant) -> Result<bool, Stop> {
        self.link.peek(1, deadline).await?;
        let found = self.link.buffered() == [EOT];
        self.link.consume(found.into());
        Ok(found)
    }

    /// Consumes the block whose head has come, if the rest comes too and passes its check.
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
        let (data, found) = self.link.buffered()[HEAD..length].split_at(size);
        if check.of(data) != found {
            return Ok(None);
        }
        let data = data.to_vec();
        self.link.consume(length);
        (self.check, self.either_check) = (check, false);
        Ok(Some(data))
    }

    /// Waits for `count` bytes, for as long as they keep coming.
    async fn gather(&mut self, count: usize) -> Result<bool, Stop> {
        // Nothing is sent again in a stream, so there a pause is better waited out.
        let streaming = self.config.request == Request::Stream;
        let gap = if streaming { self.config.timeout } else { GAP + self.config.quiet() };
        while self.link.buffered().len() < count {
            if !self.link.fill(self.link.deadline(gap)).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn classify(burst: Vec<u8>) -> Result<Heard, Stop> {
    // A sender may cancel in the middle of a block.
    if burst.iter().rev().skip_while(|&&byte| byte == BACKSPACE).take(4).eq(&[CAN; 4]) {
        return Err(Stop::Cancelled);
    }
    // An EOT with more behind it is the number of a block whose start was lost.
    let is_end = burst.len() < SHORT / 2 && burst.iter().all(|&byte| byte == EOT);
    Ok(if is_end { Heard::End } else { Heard::Junk(burst) })
}
