//! Picks the receiver's single-byte replies out of whatever else it prints.

use std::time::{Duration, Instant};

use super::Stop;
use super::block::{ACK, CAN, NAK, Request};
use crate::xpr::buffered_host::BufferedHost;

/// A request that is repeated this many times in a row is accepted even without a pause after it.
const REQUEST_RUN: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reply {
    Ack,
    Nak,
    /// A letter that asks for a file.
    Letter(Request),
}

impl Reply {
    pub fn from_byte(byte: u8) -> Option<Self> {
        match byte {
            ACK => Some(Self::Ack),
            NAK => Some(Self::Nak),
            _ => Request::from_byte(byte).map(Self::Letter),
        }
    }
}

/// Returns the next byte. Fails if it is the start of a cancellation.
pub(super) async fn next(io: &mut BufferedHost<'_>, deadline: Instant) -> Result<Option<u8>, Stop> {
    let byte = io.byte(deadline).await?;
    if byte == Some(CAN) && io.peek(1, io.deadline(Duration::from_secs(1))).await? == Some(&[CAN]) {
        return Err(Stop::Cancelled);
    }
    Ok(byte)
}

pub(super) async fn reply(
    io: &mut BufferedHost<'_>,
    deadline: Instant,
) -> Result<Option<Reply>, Stop> {
    while let Some(byte) = next(io, deadline).await? {
        if let Some(reply) = Reply::from_byte(byte) {
            return Ok(Some(reply));
        }
    }
    Ok(None)
}

/// Discards pending input, which cannot be a reply to a block that has not been sent yet.
pub(super) async fn drop_stale(io: &mut BufferedHost<'_>) -> Result<(), Stop> {
    io.poll().await?;
    while !io.buffered().is_empty() {
        next(io, io.deadline(Duration::ZERO)).await?;
    }
    Ok(())
}

/// Waits for a receiver to start. Boot loaders print banners with `C` and `G` in them, so a request
/// counts only if `quiet` follows it.
pub(super) async fn first_request(
    io: &mut BufferedHost<'_>,
    quiet: Duration,
    deadline: Instant,
) -> Result<Option<Request>, Stop> {
    let mut line = Vec::new();
    let mut candidate = None;
    loop {
        let until = if candidate.is_some() { io.deadline(quiet).min(deadline) } else { deadline };
        let Some(byte) = next(io, until).await? else { return Ok(candidate) };
        if matches!(byte, b'\r' | b'\n' | 0) {
            // Some receivers print each request on a line of its own.
            candidate = candidate.filter(|_| line.len() <= 1);
            line.clear();
            continue;
        }
        candidate = Request::from_byte(byte);
        if line.len() == REQUEST_RUN {
            line.remove(0);
        }
        line.push(byte);
        if candidate.is_some() && line == [byte; REQUEST_RUN] {
            return Ok(candidate);
        }
    }
}
