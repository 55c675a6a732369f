//! Sends one file by XMODEM, or a batch by YMODEM.

use std::time::Duration;

use super::block::{self, ACK, EOT, LONG, NAK, Request, SHORT};
use super::delivery::{Delivery, Part};
use super::{Config, Stop, replies};
use crate::base::escape::quoted;
use crate::base::time::Time;
use crate::xpr::buffered_host::BufferedHost;
use crate::xpr::{FileHandle, Open, Outbound, Outcome, Update, announcement};

/// How long to wait for the ACK that ends a batch. The result does not depend on it, and some
/// receivers never send it.
const END_OF_BATCH_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) async fn send(io: &mut BufferedHost<'_>, config: &Config) -> Result<(), Stop> {
    let mut sender = Sender { line: Delivery::new(io, config), config };
    if config.batch { sender.batch().await } else { sender.single().await }
}

struct Sender<'a, 'h> {
    line: Delivery<'a, 'h>,
    config: &'a Config,
}

impl Sender<'_, '_> {
    async fn single(&mut self) -> Result<(), Stop> {
        let host = &mut *self.line.io.host;
        let Some(outbound) = host.ffirst().await? else {
            return Err(Stop::because("there is no file to send"));
        };
        if host.fnext().await?.is_some() {
            return Err(Stop::because("XMODEM sends one file at a time: use ymodem for a batch"));
        }
        let Some(opened) = host.fopen(Open::Outbound(&outbound)).await? else {
            // Without a cancellation, the receiver would keep waiting or save an empty file.
            return Ok(super::cancel(self.line.io).await?);
        };
        self.await_start().await?;
        self.contents(opened.file, None).await
    }

    async fn batch(&mut self) -> Result<(), Stop> {
        let mut next = self.line.io.host.ffirst().await?;
        let mut started = false;
        while let Some(outbound) = next {
            if let Some(opened) = self.line.io.host.fopen(Open::Outbound(&outbound)).await? {
                match std::mem::replace(&mut started, true) {
                    true => self.await_request().await?,
                    false => self.await_start().await?,
                }
                self.announce(&outbound.as_opened(opened)).await?;
                self.contents(opened.file, Some(opened.length)).await?;
            }
            next = self.line.io.host.fnext().await?;
        }
        if !started {
            self.await_start().await?;
        }
        // Every file has been confirmed by now.
        self.end_batch(started).await.ok();
        Ok(())
    }

    async fn await_start(&mut self) -> Result<(), Stop> {
        let timeout = self.config.start_timeout();
        let deadline = self.line.io.deadline(timeout);
        let request = replies::first_request(self.line.io, self.config.quiet(), deadline).await?;
        self.line.request = request.ok_or_else(|| {
            Stop::because(format!("no receiver started within {}", Time::from(timeout)))
        })?;
        // One flipped bit turns `C` into `G`. A stream would then take the ACK of its first block
        // for that of the file, and XMODEM has no header after which the request is repeated.
        if self.line.request == Request::Stream && !self.config.batch {
            let deadline = self.line.io.deadline(self.config.timeout);
            let again = replies::first_request(self.line.io, self.config.quiet(), deadline).await?;
            self.line.request = again.unwrap_or(Request::Stream);
        }
        Ok(())
    }

    /// Waits for the request that follows a header or a file.
    async fn await_request(&mut self) -> Result<(), Stop> {
        match self.line.request_by(self.line.io.deadline(self.config.start_timeout())).await? {
            true => Ok(()),
            false => Err(Stop::because("the receiver did not request the next block")),
        }
    }

    async fn announce(&mut self, outbound: &Outbound) -> Result<(), Stop> {
        let mut data = announcement::encode(outbound);
        // Some loaders accept no long header, and the mode matters least.
        if let Some(space) = data.iter().rposition(|byte| *byte == b' ')
            && data.len() > SHORT
            && space < SHORT
        {
            data.truncate(space);
        }
        let size = if self.line.request == Request::Checksum { SHORT } else { LONG };
        if data.len() > size {
            let name = quoted(&outbound.name);
            return Err(Stop::because(format!("the name {name} does not fit a block of {size}")));
        }
        self.line.errors = 0;
        let header = block::encode(0, &data, 0, self.line.request.check());
        self.line.deliver(&header, Part::Header).await?;
        self.await_request().await
    }

    async fn end_batch(&mut self, await_request: bool) -> Result<(), Stop> {
        if await_request {
            self.line.request_by(self.line.io.deadline(self.config.timeout)).await?;
        }
        let request = self.line.request;
        let empty = block::encode(0, &[], 0, request.check());
        let timeout = self.line.time_on_line(&empty)
            + self.line.usual_reply_time().unwrap_or_default()
            + if request == Request::Stream { self.config.quiet() } else { END_OF_BATCH_TIMEOUT };
        let io = &mut *self.line.io;
        for _ in 0..=self.config.retries {
            replies::drop_stale(io).await?;
            io.host.swrite(&empty).await?;
            // Anything other than a reply is the prompt of a receiver that has exited.
            match io.peek(1, io.deadline(timeout)).await? {
                Some(&[byte]) if byte == NAK || byte == request as u8 => {}
                Some(&[ACK]) => {
                    io.consume(1);
                    break;
                }
                _ => break,
            }
        }
        Ok(())
    }

    /// A checksum is too weak for long blocks, and receivers that ask for one do not support them.
    fn block_size(&self) -> usize {
        if self.line.request == Request::Checksum { SHORT } else { self.config.block }
    }

    /// Sends a file's blocks and its end: no more than `size` bytes, if that was announced.
    async fn contents(&mut self, file: FileHandle, size: Option<u64>) -> Result<(), Stop> {
        let (mut offset, mut number, mut last) = (0, 1_u8, None);
        loop {
            let mut buffer = [self.config.pad; LONG];
            let wanted = size.map_or(LONG, |size| (size - offset).min(LONG as u64) as usize);
            let count = self.line.io.host.fread(file, &mut buffer[..wanted]).await?.min(wanted);
            // Short blocks at the end keep the padding under 128 bytes.
            let is_tail = self.config.short_tail && count <= LONG - SHORT;
            let step = if is_tail { SHORT } else { self.block_size() };
            for start in (0..count).step_by(step) {
                let data = &buffer[start..start + step];
                let frame = block::encode(number, data, 0, self.line.request.check());
                let part = Part::Data { offset };
                self.line.deliver(&frame, part).await?;
                offset += step.min(count - start) as u64;
                (number, last) = (number.wrapping_add(1), Some((frame, part)));
                self.report(offset, step);
            }
            if count < LONG {
                break;
            }
        }
        if let Some(size) = size.filter(|&size| offset < size) {
            return Err(Stop::because(format!("the file ended at byte {offset} of {size}")));
        }
        if let Some((frame, part)) = last {
            self.line.confirm_last(&frame, part).await?;
        }
        self.line.deliver(&[EOT], Part::End).await?;
        Ok(self.line.io.host.fclose(file, Outcome::Complete).await?)
    }

    fn report(&mut self, bytes: u64, block_size: usize) {
        self.line.io.host.update(Update {
            bytes: Some(bytes),
            block_size: Some(block_size),
            errors: Some(self.line.errors),
            block_check: Some(self.line.request.check().name()),
            ..Update::default()
        });
    }
}
