//! Sends one file by XMODEM, or a batch by YMODEM.

use std::fmt;
use std::time::{Duration, Instant};

use super::block::{self, ACK, EOT, LONG, NAK, Request, SHORT};
use super::replies::{self, Reply};
use super::{Config, Stop};
use crate::base::escape::quoted;
use crate::base::time::Time;
use crate::xpr::announcement;
use crate::xpr::buffered_host::BufferedHost;
use crate::xpr::{FileHandle, Open, Outbound, Outcome, Update};

/// How long an ACK may follow a request that crossed the block on the line.
const CROSSING: Duration = Duration::from_secs(1);
/// How long to wait for the ACK that ends a batch. The result does not depend on it, and some
/// receivers never send it.
const END_OF_BATCH_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) async fn send(io: &mut BufferedHost<'_>, config: &Config) -> Result<(), Stop> {
    let mut sender = Sender { io, config, request: Request::Crc, errors: 0 };
    if config.batch { sender.batch().await } else { sender.single().await }
}

struct Sender<'a, 'h> {
    io: &'a mut BufferedHost<'h>,
    config: &'a Config,
    /// What the receiver last asked for.
    request: Request,
    errors: u32,
}

/// What is being sent.
#[derive(Clone, Copy)]
enum Part {
    Header,
    Data { offset: u64 },
    End,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header => f.write_str("the file's header"),
            Self::Data { offset } => write!(f, "the block at byte {offset}"),
            Self::End => f.write_str("the end of the file"),
        }
    }
}

impl Sender<'_, '_> {
    async fn single(&mut self) -> Result<(), Stop> {
        let Some(outbound) = self.io.host.ffirst().await? else {
            return Err(Stop::because("there is no file to send"));
        };
        if self.io.host.fnext().await?.is_some() {
            return Err(Stop::because("XMODEM sends one file at a time: use ymodem for a batch"));
        }
        let Some(opened) = self.io.host.fopen(Open::Outbound(&outbound)).await? else {
            // Without a cancellation, the receiver would keep waiting or save an empty file.
            return Ok(super::cancel(self.io).await?);
        };
        self.await_start().await?;
        self.contents(opened.file, None).await
    }

    async fn batch(&mut self) -> Result<(), Stop> {
        let mut next = self.io.host.ffirst().await?;
        let mut started = false;
        while let Some(outbound) = next {
            if let Some(opened) = self.io.host.fopen(Open::Outbound(&outbound)).await? {
                self.await_next_file(std::mem::replace(&mut started, true)).await?;
                self.announce(&outbound.as_opened(opened)).await?;
                self.contents(opened.file, Some(opened.length)).await?;
            }
            next = self.io.host.fnext().await?;
        }
        if !started {
            self.await_start().await?;
        }
        // Every file has been confirmed by now.
        self.end_batch(started).await.ok();
        Ok(())
    }

    async fn await_next_file(&mut self, started: bool) -> Result<(), Stop> {
        if started { self.await_request().await } else { self.await_start().await }
    }

    fn timeout(&self) -> Duration {
        self.config.timeout.saturating_mul(self.config.retries.max(1))
    }

    async fn await_start(&mut self) -> Result<(), Stop> {
        let (timeout, quiet) = (self.timeout(), self.config.quiet());
        let deadline = self.io.deadline(timeout);
        let request = replies::first_request(self.io, quiet, deadline).await?;
        self.request = request.ok_or_else(|| {
            Stop::because(format!("no receiver started within {}", Time::from(timeout)))
        })?;
        Ok(())
    }

    /// Waits for the request that follows a header or a file.
    async fn await_request(&mut self) -> Result<(), Stop> {
        if self.request_by(self.io.deadline(self.timeout())).await? {
            return Ok(());
        }
        Err(Stop::because("the receiver did not request the next block"))
    }

    async fn request_by(&mut self, deadline: Instant) -> Result<bool, Stop> {
        while let Some(reply) = replies::reply(self.io, deadline).await? {
            if reply == Reply::Nak || reply == Reply::Letter(self.request) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn announce(&mut self, outbound: &Outbound) -> Result<(), Stop> {
        let data = announcement::encode(outbound);
        if data.len() > self.block_size() {
            let (name, size) = (quoted(&outbound.name), self.block_size());
            return Err(Stop::because(format!("the name {name} does not fit a block of {size}")));
        }
        self.errors = 0;
        self.deliver(&block::encode(0, &data, 0, self.request.check()), Part::Header).await?;
        self.await_request().await
    }

    async fn end_batch(&mut self, await_request: bool) -> Result<(), Stop> {
        if await_request {
            self.request_by(self.io.deadline(self.config.timeout)).await?;
        }
        let empty = block::encode(0, &[], 0, self.request.check());
        for _ in 0..=self.config.retries {
            replies::drop_stale(self.io).await?;
            self.io.host.swrite(&empty).await?;
            let timeout = if self.request == Request::Stream {
                self.config.quiet()
            } else {
                END_OF_BATCH_TIMEOUT
            };
            let deadline = self.io.deadline(timeout + self.time_on_line(&empty));
            // Anything other than a reply is the prompt of a receiver that has exited.
            match self.io.peek(1, deadline).await? {
                Some(&[byte]) if byte == NAK || byte == self.request as u8 => {}
                _ => return self.skip_ack(Duration::ZERO).await,
            }
        }
        Ok(())
    }

    /// A checksum is too weak for long blocks, and receivers that ask for one do not support them.
    fn block_size(&self) -> usize {
        if self.request == Request::Checksum { SHORT } else { self.config.block }
    }

    /// Sends a file's blocks and its end: no more than `size` bytes, if that was announced.
    async fn contents(&mut self, file: FileHandle, size: Option<u64>) -> Result<(), Stop> {
        let (mut offset, mut number) = (0, 1_u8);
        let mut buffer = [0; LONG];
        loop {
            let wanted = size.map_or(LONG, |size| (size - offset).min(LONG as u64) as usize);
            let count = self.io.host.fread(file, &mut buffer[..wanted]).await?.min(wanted);
            // Short blocks at the end keep the padding under 128 bytes.
            let step = if count > LONG - SHORT { self.block_size() } else { SHORT };
            for data in buffer[..count].chunks(step) {
                let block = block::encode(number, data, self.config.pad, self.request.check());
                self.deliver(&block, Part::Data { offset }).await?;
                (offset, number) = (offset + data.len() as u64, number.wrapping_add(1));
                self.report(offset, step);
            }
            if count < LONG {
                break;
            }
        }
        if let Some(size) = size.filter(|&size| offset < size) {
            return Err(Stop::because(format!("the file shrank from {size} to {offset} bytes")));
        }
        self.deliver(&[EOT], Part::End).await?;
        Ok(self.io.host.fclose(file, Outcome::Complete).await?)
    }

    fn report(&mut self, bytes: u64, block_size: usize) {
        self.io.host.update(Update {
            bytes: Some(bytes),
            block_size: Some(block_size),
            errors: Some(self.errors),
            block_check: Some(self.request.check().name()),
            ..Update::default()
        });
    }

    /// Sends `frame` until it is acknowledged, or once if it is streamed.
    async fn deliver(&mut self, frame: &[u8], part: Part) -> Result<(), Stop> {
        if self.io.take_skip() {
            return Err(Stop::because("this protocol cannot skip a file, so it was cancelled"));
        }
        let mut last = None;
        // Careful receivers always reply to the first EOT with a NAK.
        let tries = self.config.retries + if matches!(part, Part::End) { 2 } else { 1 };
        for copies in 1..=tries {
            replies::drop_stale(self.io).await?;
            self.io.host.swrite(frame).await?;
            if self.request == Request::Stream && !matches!(part, Part::End) {
                return Ok(());
            }
            last = self.answer(frame, part).await?;
            if last == Some(Reply::Ack) {
                // ACKs have no numbers, so a second one would be taken for the next block's.
                if copies > 1 && !matches!(part, Part::End) {
                    self.skip_ack(self.config.quiet() + self.time_on_line(frame)).await?;
                }
                return Ok(());
            }
            self.errors += 1;
        }
        Err(Stop::because(match last {
            None => format!("no answer to {part} in {tries} tries"),
            Some(_) => format!("the receiver refused {part} in {tries} tries"),
        }))
    }

    async fn answer(&mut self, frame: &[u8], part: Part) -> Result<Option<Reply>, Stop> {
        // The margin lets a receiver with the same timeout send its NAK first, so that it does not
        // cross our resend.
        let timeout = self.config.timeout.mul_f32(1.125) + self.time_on_line(frame);
        let mut deadline = self.io.deadline(timeout);
        let mut request_seen = None;
        loop {
            match replies::reply(self.io, deadline).await? {
                None => return Ok(request_seen),
                Some(Reply::Letter(_)) if matches!(part, Part::Data { offset: 1.. }) => {}
                // The receiver missed this frame, or we missed its ACK, or its request crossed the
                // frame on the line.
                letter @ Some(Reply::Letter(_)) => {
                    request_seen = letter;
                    deadline = deadline.min(self.io.deadline(CROSSING + self.time_on_line(frame)));
                }
                reply => return Ok(reply),
            }
        }
    }

    async fn skip_ack(&mut self, within: Duration) -> Result<(), Stop> {
        if self.io.peek(1, self.io.deadline(within)).await? == Some(&[ACK]) {
            self.io.consume(1);
        }
        Ok(())
    }

    fn time_on_line(&self, frame: &[u8]) -> Duration {
        self.config.byte_time * frame.len() as u32
    }
}
