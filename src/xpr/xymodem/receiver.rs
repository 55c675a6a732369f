//! Receives one file by XMODEM, or a batch by YMODEM.

use std::time::Duration;

use super::block::{ACK, NAK, Request};
use super::block_reader::{BlockReader, Received};
use super::inbound::Inbound;
use super::{Config, Stop};
use crate::base::escape::quoted;
use crate::base::time::Time;
use crate::xpr::announcement;
use crate::xpr::buffered_host::BufferedHost;
use crate::xpr::{Offer, Open, Update};

/// How often a request is repeated.
const REQUEST_EVERY: Duration = Duration::from_secs(3);
/// Every fourth XMODEM request asks for a checksum, because the oldest senders do not know CRCs.
const CHECKSUM_EVERY: u32 = 4;

pub(super) async fn receive(io: &mut BufferedHost<'_>, config: &Config) -> Result<(), Stop> {
    let reader = BlockReader { io, config, check: config.request.check(), either_check: false };
    let mut receiver = Receiver { reader, config, errors: 0 };
    if config.batch { receiver.batch().await } else { receiver.single().await }
}

struct Receiver<'a, 'h> {
    reader: BlockReader<'a, 'h>,
    config: &'a Config,
    errors: u32,
}

impl Receiver<'_, '_> {
    async fn single(&mut self) -> Result<(), Stop> {
        let name = self.reader.io.host.gets("name");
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
            match self.request_start(0).await? {
                Received::Block { number: 0, data } => return Ok(data),
                Received::Block { .. } => {
                    return Err(Stop::because(
                        "data arrived without a header: is the sender using XMODEM?",
                    ));
                }
                // The sender missed the ACK for the end of its last file. In a stream, however,
                // this may be the end of a file that was lost together with its header.
                Received::End if after_a_file && !self.streaming() => self.send_byte(ACK).await?,
                _ => {}
            }
        }
        Err(Stop::because("no valid file header arrived"))
    }

    /// Sends requests until the sender starts. Text is ignored, so a banner uses up no retries.
    async fn request_start(&mut self, first_number: u8) -> Result<Received, Stop> {
        let timeout = self.config.timeout.saturating_mul(self.config.retries.max(1));
        let end = self.reader.io.deadline(timeout);
        let may_fall_back = !self.config.batch && self.config.request == Request::Crc;
        let mut asked = 0;
        while self.reader.io.host.now() < end {
            asked += 1;
            let fall_back = may_fall_back && asked % CHECKSUM_EVERY == 0;
            self.reader.either_check |= fall_back;
            self.send_byte(if fall_back { Request::Checksum } else { self.config.request } as u8)
                .await?;
            let again = self.reader.io.deadline(REQUEST_EVERY.min(self.config.timeout)).min(end);
            loop {
                match self.reader.read(again, Some(first_number)).await? {
                    Received::Nothing => break,
                    received if received.is_text() => {}
                    block @ Received::Block { .. } if asked > 1 && !self.streaming() => {
                        return self.skip_copies().await.map(|()| block);
                    }
                    received => return Ok(received),
                }
            }
        }
        Err(Stop::because(format!("the sender did not start within {}", Time::from(timeout))))
    }

    /// Discards extra copies of the first block. A sender that starts late sends one for each
    /// pending request. If each copy were acknowledged, the sender would take the extra ACKs for
    /// those of later blocks and of the EOT.
    async fn skip_copies(&mut self) -> Result<(), Stop> {
        let deadline = self.reader.io.deadline(self.config.timeout);
        Ok(self.reader.io.purge(self.config.quiet(), deadline).await?)
    }

    async fn file(&mut self, offer: &Offer) -> Result<(), Stop> {
        let Some(opened) = self.reader.io.host.fopen(Open::Inbound(offer)).await? else {
            return self.refuse(offer).await;
        };
        if self.config.batch {
            self.acknowledge_block().await?;
        }
        let mut inbound = Inbound::new(opened.file, offer.size, self.config.text);
        self.errors = 0;
        self.blocks(&mut inbound).await?;
        inbound.finish(self.reader.io.host, self.config.trim.then_some(self.config.pad)).await?;
        self.send_byte(ACK).await
    }

    /// Cancels the transfer. Receiving the file and discarding it would tell the sender that it had
    /// arrived.
    async fn refuse(&mut self, offer: &Offer) -> Result<(), Stop> {
        if self.config.batch {
            let name = quoted(&offer.name);
            return Err(Stop::because(format!("YMODEM cannot skip {name} and continue")));
        }
        Ok(super::cancel(self.reader.io).await?)
    }

    /// Receives blocks until the EOT, which the caller must acknowledge.
    async fn blocks(&mut self, inbound: &mut Inbound) -> Result<(), Stop> {
        let mut received = self.request_start(1).await?;
        let mut end_unconfirmed = false;
        loop {
            let last = inbound.last_number();
            let is_second_end = std::mem::replace(&mut end_unconfirmed, received == Received::End);
            match received {
                Received::Block { number, data } if number == last.wrapping_add(1) => {
                    self.store(inbound, data).await?;
                }
                // The sender missed an ACK.
                Received::Block { number, .. } if number == last => {
                    self.count_failed_try(inbound, &format!("the sender repeated block {number}"))?;
                    self.acknowledge_block().await?;
                }
                Received::Block { number, .. } => {
                    return Err(Stop::because(format!(
                        "block {number} arrived after block {last}"
                    )));
                }
                // Noise can make one EOT, but only the sender repeats it.
                Received::End if is_second_end || inbound.has_its_size() || self.streaming() => {
                    return Ok(());
                }
                Received::End => {
                    // If the EOT was noise, a sender that has not started yet takes this NAK as a
                    // request for checksums.
                    self.reader.either_check |= inbound.is_empty() && !self.config.batch;
                    self.send_byte(NAK).await?;
                }
                problem => self.ask_again(&problem, inbound).await?,
            }
            received = if inbound.is_empty() && !end_unconfirmed {
                self.request_start(1).await?
            } else {
                self.next(inbound.has_its_size() || end_unconfirmed).await?
            };
        }
    }

    async fn next(&mut self, end_expected: bool) -> Result<Received, Stop> {
        let deadline = self.reader.io.deadline(self.config.timeout);
        if end_expected && self.reader.take_end(deadline).await? {
            return Ok(Received::End);
        }
        self.reader.read(deadline, None).await
    }

    async fn store(&mut self, inbound: &mut Inbound, data: Vec<u8>) -> Result<(), Stop> {
        if self.reader.io.take_skip() {
            return Err(Stop::because("this protocol cannot skip a file, so it was cancelled"));
        }
        let block_size = Some(data.len());
        inbound.add(self.reader.io.host, data).await?;
        self.reader.io.host.update(Update {
            bytes: Some(inbound.received()),
            block_size,
            errors: Some(self.errors),
            block_check: Some(self.reader.check.name()),
            ..Update::default()
        });
        self.acknowledge_block().await
    }

    async fn ask_again(&mut self, problem: &Received, inbound: &mut Inbound) -> Result<(), Stop> {
        let what = if *problem == Received::Nothing {
            "nothing arrived"
        } else {
            "only damaged blocks arrived"
        };
        if self.streaming() {
            let at = inbound.received();
            return Err(Stop::because(format!(
                "the stream was damaged at byte {at}, and YMODEM-g cannot retransmit"
            )));
        }
        inbound.block_missing |= problem.is_block_other_than(inbound.last_number());
        self.count_failed_try(inbound, what)?;
        // Before the first block a NAK would ask for checksums, so the request is repeated instead.
        if inbound.is_empty() { Ok(()) } else { self.send_byte(NAK).await }
    }

    fn count_failed_try(&mut self, inbound: &mut Inbound, what: &str) -> Result<(), Stop> {
        self.errors += 1;
        inbound.failed_tries += 1;
        let count = inbound.failed_tries;
        if count > self.config.retries {
            let at = inbound.received();
            return Err(Stop::because(format!("gave up at byte {at} after {count} tries: {what}")));
        }
        Ok(())
    }

    fn streaming(&self) -> bool {
        self.config.request == Request::Stream
    }

    async fn acknowledge_block(&mut self) -> Result<(), Stop> {
        if self.streaming() { Ok(()) } else { self.send_byte(ACK).await }
    }

    async fn send_byte(&mut self, byte: u8) -> Result<(), Stop> {
        Ok(self.reader.io.host.swrite(&[byte]).await?)
    }
}
