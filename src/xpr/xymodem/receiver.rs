//! Receives one file by XMODEM, or a batch by YMODEM.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::{Duration, Instant};

use super::block::{self, ACK, NAK, Request};
use super::block_reader::{BlockReader, Received};
use super::inbound::Inbound;
use super::{Config, Stop};
use crate::base::escape::quoted;
use crate::base::time::Time;
use crate::xpr::buffered_host::BufferedHost;
use crate::xpr::{Offer, Open, Update, announcement};

/// How often a request is repeated.
const REQUEST_EVERY: Duration = Duration::from_secs(3);
/// Every fourth XMODEM request asks for a checksum, because the oldest senders do not know CRCs.
const CHECKSUM_EVERY: u32 = 4;
/// How long the ACK of a repeated block is held back, in addition to the time of two blocks.
const DUPLICATE_WAIT: Duration = Duration::from_secs(1);
/// How often an EOT is refused before the sender is taken to have left.
const END_REFUSALS: u32 = 2;

pub(super) async fn receive(io: &mut BufferedHost<'_>, config: &Config) -> Result<(), Stop> {
    let check = config.request.check();
    let reader = BlockReader { io, config, check, either_check: false, is_never_quiet: false };
    let mut receiver = Receiver {
        reader,
        config,
        errors: 0,
        has_refused: false,
        cycle: config.timeout / 4,
        last_block_crc: 0,
        acknowledged_at: None,
    };
    if config.batch { receiver.batch().await } else { receiver.single().await }
}

struct Receiver<'a, 'h> {
    reader: BlockReader<'a, 'h>,
    config: &'a Config,
    errors: u32,
    /// Whether a NAK has been sent since the last ACK.
    has_refused: bool,
    /// The time between the last two blocks, and when the last one was acknowledged.
    cycle: Duration,
    acknowledged_at: Option<Instant>,
    last_block_crc: u32,
}

/// How a sender ended a file.
enum FileEnd {
    /// With an EOT, and it is waiting for the ACK.
    Eot,
    /// With an EOT, and it has left the protocol and printed this.
    Left(Vec<u8>),
    /// With the next header, after all the announced bytes.
    Header(Vec<u8>),
}

impl Receiver<'_, '_> {
    async fn single(&mut self) -> Result<(), Stop> {
        let name = self.reader.io.host.gets("name");
        let name =
            name.ok_or_else(|| Stop::because("XMODEM sends no name, so give the file one"))?;
        self.file(&Offer { name, ..Offer::default() }).await.map(drop)
    }

    async fn batch(&mut self) -> Result<(), Stop> {
        let mut header = self.header(false, self.config.start_timeout()).await?;
        while let Some(offer) = announcement::parse(&header) {
            self.last_block_crc = crc32fast::hash(&header);
            let is_last = announcement::is_last(&header);
            let timeout = if is_last { self.config.timeout } else { self.config.start_timeout() };
            header = match self.file(&offer).await? {
                Some(next) => next,
                None => match self.header(true, timeout).await {
                    Err(stop) if is_last && stop.is_due_to_peer() => return Ok(()),
                    next => next?,
                },
            };
        }
        // Every file has been stored, and some senders leave without waiting for this.
        self.acknowledge().await.ok();
        Ok(())
    }

    async fn header(&mut self, after_a_file: bool, timeout: Duration) -> Result<Vec<u8>, Stop> {
        for _ in 0..=self.config.retries {
            match self.request_start(0, timeout).await? {
                Received::Block { number: 0, data } => return Ok(data),
                Received::Nothing if after_a_file => {
                    return Err(Stop::because(
                        "the sender stopped without ending its batch: the files so far are \
                         complete, but there may have been more",
                    ));
                }
                Received::Nothing => return Err(no_start(timeout)),
                Received::Block { .. } if !after_a_file => {
                    return Err(Stop::because(
                        "data arrived without a header: is the sender using XMODEM?",
                    ));
                }
                // The sender missed the ACK for the end of its last file. In a stream, however,
                // this may be the end of a file that was lost together with its header.
                Received::End { .. } if after_a_file && !self.streaming() => {
                    self.send_byte(ACK).await?;
                }
                Received::Block { .. } | Received::End { .. } if self.streaming() => {
                    return Err(Stop::because("a header was lost, and YMODEM-g cannot retransmit"));
                }
                _ => {}
            }
        }
        Err(Stop::because("no valid file header arrived"))
    }

    /// Sends requests until the sender starts. Text is ignored, so a banner uses up no retries.
    async fn request_start(&mut self, first: u8, timeout: Duration) -> Result<Received, Stop> {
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
                match self.reader.read(again, Some(first)).await? {
                    Received::Nothing => break,
                    received if received.is_text() => {}
                    block @ Received::Block { .. } if asked > 1 && !self.streaming() => {
                        return self.skip_copies().await.map(|()| block);
                    }
                    received => return Ok(received),
                }
            }
        }
        Ok(Received::Nothing)
    }

    /// Discards the copies of the first block that follow it without a pause. A sender that starts
    /// late sends one for each pending request.
    async fn skip_copies(&mut self) -> Result<(), Stop> {
        let deadline = self.reader.io.deadline(self.config.timeout);
        Ok(self.reader.io.purge(self.config.quiet(), deadline).await?)
    }

    /// Receives a file. Returns the next header, if that is what ended it.
    async fn file(&mut self, offer: &Offer) -> Result<Option<Vec<u8>>, Stop> {
        let Some(opened) = self.reader.io.host.fopen(Open::Inbound(offer)).await? else {
            return self.refuse(offer).await.map(|()| None);
        };
        if self.config.batch {
            self.accept().await?;
        }
        let mut inbound = Inbound::new(opened.file, offer, self.config);
        self.errors = 0;
        let outcome = self.store_file(&mut inbound).await;
        if outcome.is_err() {
            // The first failure is the one to report.
            inbound.write_held(self.reader.io.host).await.ok();
        }

        outcome
    }

    async fn store_file(&mut self, inbound: &mut Inbound<'_>) -> Result<Option<Vec<u8>>, Stop> {
        let end = match self.blocks(inbound).await {
            Err(stop) if !(inbound.is_whole() && stop.is_due_to_peer()) => return Err(stop),
            end => end,
        };
        inbound.finish(self.reader.io.host).await?;
        match end {
            // If the line has gone, the file is complete all the same.
            Ok(FileEnd::Eot) => drop(self.send_byte(ACK).await),
            Ok(FileEnd::Left(text)) => self.reader.io.unread(&text),
            Ok(FileEnd::Header(next)) => return Ok(Some(next)),
            Err(_) if !self.config.batch => drop(block::skip_cancellation(self.reader.io).await),
            Err(stop) => return Err(stop),
        }
        Ok(None)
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

    /// Receives blocks until the file ends.
    async fn blocks(&mut self, inbound: &mut Inbound<'_>) -> Result<FileEnd, Stop> {
        let mut received = self.next(inbound).await?;
        loop {
            let last = inbound.last_number();
            match received {
                // Block 0 is the next header, unless it is a copy of the last block.
                Received::Block { number: 0, data }
                    if inbound.has_its_size() && crc32fast::hash(&data) != self.last_block_crc =>
                {
                    return Ok(FileEnd::Header(data));
                }
                Received::Block { number, .. } if number == last => {
                    if let Some(next) = self.answer_duplicate(inbound).await? {
                        received = next;
                        continue;
                    }
                }

                Received::Block { number, data } => {
                    inbound.has_seen_end = false;
                    if number != last.wrapping_add(1) {
                        let message = format!("block {number} arrived after block {last}");
                        return Err(Stop::because(message));
                    }
                    self.store(inbound, data).await?;
                }
                Received::End { text } => match self.check_end(inbound, text).await? {
                    Break(end) => return Ok(end),
                    Continue(reply) => {
                        received = reply;
                        continue;
                    }
                },
                problem => self.ask_again(&problem, inbound).await?,
            }
            received = self.next(inbound).await?;
        }
    }

    /// Acknowledges a copy of the last block, unless something else arrives first, which it
    /// returns.
    ///
    /// The sender may have sent the copy before it had our first ACK, and would take a second one
    /// for that of its next block. Such a sender goes on by itself. One that has missed the ACK
    /// does not, and neither does one that repeats the block because of a NAK.
    async fn answer_duplicate(
        &mut self,
        inbound: &mut Inbound<'_>,
    ) -> Result<Option<Received>, Stop> {
        let last = inbound.last_number();
        let repeated = format!("the sender repeated block {last}");
        let wait = (DUPLICATE_WAIT + 2 * self.cycle).min(self.config.timeout * 3 / 4);
        let due = self.reader.io.deadline(wait);
        while !self.has_refused {
            let deadline = due.max(self.reader.io.deadline(self.config.quiet()));
            match self.reader.read(deadline, None).await? {
                Received::Nothing => break,
                Received::Block { number, data }
                    if number == last && crc32fast::hash(&data) == self.last_block_crc => {}
                other => return Ok(Some(other)),
            }
            if self.reader.io.host.now() > due + self.config.timeout {
                break;
            }
        }
        self.count_failed_try(inbound, &repeated)?;
        self.acknowledge().await.map(|()| None)
    }

    /// Finds out whether an EOT ends the file. If it does not yet, returns what arrived next.
    ///
    /// Noise can make an EOT, so the first one is refused. A sender that has more data then sends
    /// a block, and one that has finished repeats the EOT or has already left.
    async fn check_end(
        &mut self,
        inbound: &mut Inbound<'_>,
        mut text: Vec<u8>,
    ) -> Result<ControlFlow<FileEnd, Received>, Stop> {
        let is_second = std::mem::replace(&mut inbound.has_seen_end, true);
        if is_second || inbound.has_its_size() || self.streaming() {
            self.reader.io.unread(&text);
            return Ok(Break(FileEnd::Eot));
        }
        // If the EOT was noise, a sender that has not started yet takes the NAK as a request for
        // checksums.
        self.reader.either_check |= inbound.is_empty() && !self.config.batch;
        for _ in 0..END_REFUSALS {
            self.send_byte(NAK).await?;
            let deadline = self.reader.io.deadline(self.config.timeout / END_REFUSALS);
            if self.reader.take_end(deadline, |input| input == [block::EOT]).await? {
                return Ok(Break(FileEnd::Eot));
            }
            let reply = self.reader.read(deadline, None).await?;
            match reply.as_printed() {
                Some(printed) if !inbound.is_empty() => text.extend(printed),
                _ => return Ok(Continue(reply)),
            }
        }
        Ok(Break(if text.is_empty() { FileEnd::Eot } else { FileEnd::Left(text) }))
    }

    async fn next(&mut self, inbound: &Inbound<'_>) -> Result<Received, Stop> {
        if inbound.is_empty() {
            return match self.request_start(1, self.config.start_timeout()).await? {
                Received::Nothing => Err(no_start(self.config.start_timeout())),
                received => Ok(received),
            };
        }
        let deadline = self.reader.io.deadline(self.config.timeout);
        // Once all the announced bytes are here, it does not matter what follows the EOT.
        let starts_with_end = |input: &[u8]| input.first() == Some(&block::EOT);
        if inbound.has_its_size() && self.reader.take_end(deadline, starts_with_end).await? {
            return Ok(Received::End { text: Vec::new() });
        }
        // On a slow line, copies of a block can queue up so that no silence separates them.
        let sought = self.reader.is_never_quiet.then(|| inbound.last_number().wrapping_add(1));
        self.reader.read(deadline, sought).await
    }

    async fn store(&mut self, inbound: &mut Inbound<'_>, data: Vec<u8>) -> Result<(), Stop> {
        if self.reader.io.take_skip() {
            return Err(Stop::because("this protocol cannot skip a file, so it was cancelled"));
        }
        let size = data.len();
        self.last_block_crc = crc32fast::hash(&data);
        inbound.add(self.reader.io.host, data).await?;
        self.reader.io.host.update(Update {
            bytes: Some(inbound.received()),
            block_size: Some(size),
            errors: Some(self.errors),
            block_check: Some(self.reader.check.name()),
            ..Update::default()
        });
        self.accept().await
    }

    /// Acknowledges a new block.
    async fn accept(&mut self) -> Result<(), Stop> {
        let now = self.reader.io.host.now();
        if let Some(last) = self.acknowledged_at.replace(now) {
            self.cycle = now - last;
        }
        self.acknowledge().await
    }

    async fn ask_again(
        &mut self,
        problem: &Received,
        inbound: &mut Inbound<'_>,
    ) -> Result<(), Stop> {
        inbound.has_seen_end = false;
        let what = match problem {
            Received::Nothing => "nothing arrived",
            _ => "only damaged blocks arrived",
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

    fn count_failed_try(&mut self, inbound: &mut Inbound<'_>, what: &str) -> Result<(), Stop> {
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

    async fn acknowledge(&mut self) -> Result<(), Stop> {
        if self.streaming() { Ok(()) } else { self.send_byte(ACK).await }
    }

    async fn send_byte(&mut self, byte: u8) -> Result<(), Stop> {
        self.has_refused = byte == NAK && self.acknowledged_at.is_some();
        Ok(self.reader.io.host.swrite(&[byte]).await?)
    }
}

fn no_start(timeout: Duration) -> Stop {
    Stop::because(format!("the sender did not start within {}", Time::from(timeout)))
}
