//! Receives one file by XMODEM, or a batch by YMODEM.

use std::time::Duration;

use super::block::{ACK, NAK, Request};
use super::inbound::Inbound;
use super::listener::{Heard, Listener};
use super::{Config, Stop};
use crate::base::escape::quoted;
use crate::base::time::Time;
use crate::xpr::announcement;
use crate::xpr::link::Link;
use crate::xpr::{Offer, Open, Update};

/// How often a request is repeated.
const REQUEST_EVERY: Duration = Duration::from_secs(3);
/// One XMODEM request in so many is for a checksum, which is all that the oldest senders know.
const CHECKSUM_EVERY: u32 = 4;

pub(super) async fn receive(link: &mut Link<'_>, config: &Config) -> Result<(), Stop> {
    let ear = Listener { link, config, check: config.request.check(), either_check: false };
    let mut receiver = Receiver { ear, config, errors: 0 };
    if config.batch { receiver.batch().await } else { receiver.single().await }
}

struct Receiver<'a, 'h> {
    ear: Listener<'a, 'h>,
    config: &'a Config,
    errors: u32,
}

impl Receiver<'_, '_> {
    async fn single(&mut self) -> Result<(), Stop> {
        let name = self.ear.link.host.gets("name");
        let name =
            name.ok_or_else(|| Stop::because("XMODEM sends no name, so give the file one"))?;
        self.file(&Offer { name, ..Offer::default() }).await
    }

    async fn batch(&mut self) -> Result<(), Stop> {
        let mut after_a_file = false;
        loop {
            let data = self.header(after_a_file).await?;
            let Some(offer) = announcement::parse(&data) else {
                return self.acknowledge_block().await;
            };
            self.file(&offer).await?;
            after_a_file = true;
        }
    }

    async fn header(&mut self, after_a_file: bool) -> Result<Vec<u8>, Stop> {
        for _ in 0..=self.config.retries {
            match self.solicit(0).await? {
                Heard::Block { number: 0, data } => return Ok(data),
                Heard::Block { .. } => {
                    return Err(Stop::because("data came without a header: is the sender XMODEM?"));
                }
                // The sender missed the ACK of its last file's end. In a stream, though, this may
                // be the end of a file that was lost along with its header.
                Heard::End if after_a_file && !self.streaming() => self.say(ACK).await?,
                _ => {}
            }
        }
        Err(Stop::because("no header came whole"))
    }

    /// Asks until the sender starts. Text is not taken for an attempt, so banners use up no retries.
    async fn solicit(&mut self, first_number: u8) -> Result<Heard, Stop> {
        let patience = self.config.timeout.saturating_mul(self.config.retries.max(1));
        let end = self.ear.link.deadline(patience);
        let may_fall_back = !self.config.batch && self.config.request == Request::Crc;
        let mut asked = 0;
        while self.ear.link.host.now() < end {
            asked += 1;
            let fall_back = may_fall_back && asked % CHECKSUM_EVERY == 0;
            self.ear.either_check |= fall_back;
            self.say(if fall_back { Request::Checksum } else { self.config.request } as u8).await?;
            let again = self.ear.link.deadline(REQUEST_EVERY.min(self.config.timeout)).min(end);
            loop {
                match self.ear.hear(again, Some(first_number)).await? {
                    Heard::Nothing => break,
                    heard if heard.is_text() => {}
                    block @ Heard::Block { .. } if asked > 1 && !self.streaming() => {
                        return self.skip_copies().await.map(|()| block);
                    }
                    heard => return Ok(heard),
                }
            }
        }
        Err(Stop::because(format!("the sender did not start within {}", Time::from(patience))))
    }

    /// A late sender answers each waiting request with a copy of its first block. Were each copy
    /// acknowledged, it would take the spare ACKs for those of later blocks, and of its end.
    async fn skip_copies(&mut self) -> Result<(), Stop> {
        let deadline = self.ear.link.deadline(self.config.timeout);
        Ok(self.ear.link.purge(self.config.quiet(), deadline).await?)
    }

    async fn file(&mut self, offer: &Offer) -> Result<(), Stop> {
        let Some(opened) = self.ear.link.host.fopen(Open::Inbound(offer)).await? else {
            return self.refuse(offer).await;
        };
        if self.config.batch {
            self.acknowledge_block().await?;
        }
        let mut inbound = Inbound::new(opened.file, offer.size, self.config.text);
        self.errors = 0;
        self.blocks(&mut inbound).await?;
        inbound.finish(self.ear.link.host, self.config.trim.then_some(self.config.pad)).await?;
        self.say(ACK).await
    }

    /// Cancels, since taking the file and dropping it would tell the sender that it had arrived.
    async fn refuse(&mut self, offer: &Offer) -> Result<(), Stop> {
        if self.config.batch {
            let name = quoted(&offer.name);
            return Err(Stop::because(format!("YMODEM cannot skip {name} and go on")));
        }
        Ok(super::cancel(self.ear.link).await?)
    }

    /// Takes blocks until the file's end, which is left for the caller to acknowledge.
    async fn blocks(&mut self, inbound: &mut Inbound) -> Result<(), Stop> {
        let mut heard = self.solicit(1).await?;
        let mut end_doubted = false;
        loop {
            let last = inbound.last_number();
            let doubted = std::mem::replace(&mut end_doubted, heard == Heard::End);
            match heard {
                Heard::Block { number, data } if number == last.wrapping_add(1) => {
                    self.store(inbound, data).await?;
                }
                // The sender missed an ACK.
                Heard::Block { number, .. } if number == last => {
                    self.count_setback(inbound, "one block again and again")?;
                    self.acknowledge_block().await?;
                }
                Heard::Block { number, .. } => {
                    return Err(Stop::because(format!("block {number} came after block {last}")));
                }
                // Noise can make one EOT, but only the sender repeats it.
                Heard::End if doubted || inbound.has_its_size() || self.streaming() => {
                    return Ok(());
                }
                Heard::End => {
                    // If that was noise, a sender that is yet to start takes this for its request.
                    self.ear.either_check |= inbound.is_untouched() && !self.config.batch;
                    self.say(NAK).await?;
                }
                trouble => self.ask_again(&trouble, inbound).await?,
            }
            heard = if inbound.is_untouched() && !end_doubted {
                self.solicit(1).await?
            } else {
                self.next(inbound.has_its_size() || end_doubted).await?
            };
        }
    }

    async fn next(&mut self, end_expected: bool) -> Result<Heard, Stop> {
        let deadline = self.ear.link.deadline(self.config.timeout);
        if end_expected && self.ear.take_end(deadline).await? {
            return Ok(Heard::End);
        }
        self.ear.hear(deadline, None).await
    }

    async fn store(&mut self, inbound: &mut Inbound, data: Vec<u8>) -> Result<(), Stop> {
        if self.ear.link.take_skip() {
            return Err(Stop::because("this protocol cannot skip a file, so it was cancelled"));
        }
        let block_size = Some(data.len());
        inbound.add(self.ear.link.host, data).await?;
        self.ear.link.host.update(Update {
            bytes: Some(inbound.received()),
            block_size,
            errors: Some(self.errors),
            block_check: Some(self.ear.check.name()),
            ..Update::default()
        });
        self.acknowledge_block().await
    }

    async fn ask_again(&mut self, trouble: &Heard, inbound: &mut Inbound) -> Result<(), Stop> {
        let what = if *trouble == Heard::Nothing { "nothing" } else { "only damaged blocks" };
        if self.streaming() {
            let at = inbound.received();
            return Err(Stop::because(format!(
                "the stream broke at byte {at}, and YMODEM-g cannot mend it"
            )));
        }
        inbound.block_owed |= trouble.is_block_other_than(inbound.last_number());
        self.count_setback(inbound, what)?;
        // Before the first block a NAK would ask for checksums, so the request is repeated instead.
        if inbound.is_untouched() { Ok(()) } else { self.say(NAK).await }
    }

    fn count_setback(&mut self, inbound: &mut Inbound, what: &str) -> Result<(), Stop> {
        self.errors += 1;
        inbound.setbacks += 1;
        let count = inbound.setbacks;
        if count > self.config.retries {
            let at = inbound.received();
            return Err(Stop::because(format!("{what} came at byte {at} in {count} tries")));
        }
        Ok(())
    }

    fn streaming(&self) -> bool {
        self.config.request == Request::Stream
    }

    async fn acknowledge_block(&mut self) -> Result<(), Stop> {
        if self.streaming() { Ok(()) } else { self.say(ACK).await }
    }

    async fn say(&mut self, byte: u8) -> Result<(), Stop> {
        Ok(self.ear.link.host.swrite(&[byte]).await?)
    }
}
