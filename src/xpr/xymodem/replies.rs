//! The sender's ear: picks the receiver's single-byte replies out of whatever else it prints.

use std::time::{Duration, Instant};

use super::Stop;
use super::block::{ACK, CAN, NAK, Request};
use crate::xpr::link::Link;

/// So many of one request in a row are not part of any text, even with no pause after them.
const INSISTENT: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reply {
    Ack,
    Nak,
    /// A letter that asks for a file.
    Letter(Request),
}

/// The next byte, unless it is the start of a cancellation.
async fn next(link: &mut Link<'_>, deadline: Instant) -> Result<Option<u8>, Stop> {
    let byte = link.byte(deadline).await?;
    if byte == Some(CAN)
        && link.peek(1, link.deadline(Duration::from_secs(1))).await? == Some(&[CAN])
    {
        return Err(Stop::Cancelled);
    }
    Ok(byte)
}

pub(super) async fn reply(link: &mut Link<'_>, deadline: Instant) -> Result<Option<Reply>, Stop> {
    while let Some(byte) = next(link, deadline).await? {
        match (byte, Request::from_byte(byte)) {
            (ACK, _) => return Ok(Some(Reply::Ack)),
            (NAK, _) => return Ok(Some(Reply::Nak)),
            (_, Some(request)) => return Ok(Some(Reply::Letter(request))),
            _ => {}
        }
    }
    Ok(None)
}

/// Drops what has arrived, since it cannot answer what is yet to be sent.
pub(super) async fn drop_stale(link: &mut Link<'_>) -> Result<(), Stop> {
    link.poll().await?;
    while !link.buffered().is_empty() {
        next(link, link.deadline(Duration::ZERO)).await?;
    }
    Ok(())
}

/// Waits for a receiver to start. Boot loaders print banners with `C` and `G` in them, so a request
/// counts only if `quiet` follows it.
pub(super) async fn first_request(
    link: &mut Link<'_>,
    quiet: Duration,
    deadline: Instant,
) -> Result<Option<Request>, Stop> {
    let mut line = Vec::new();
    let mut candidate = None;
    loop {
        let until = if candidate.is_some() { link.deadline(quiet).min(deadline) } else { deadline };
        let Some(byte) = next(link, until).await? else { return Ok(candidate) };
        if matches!(byte, b'\r' | b'\n' | 0) {
            // Some put each request on a line of its own.
            candidate = candidate.filter(|_| line.len() <= 1);
            line.clear();
            continue;
        }
        candidate = Request::from_byte(byte);
        if line.len() == INSISTENT {
            line.remove(0);
        }
        line.push(byte);
        if candidate.is_some() && line == [byte; INSISTENT] {
            return Ok(candidate);
        }
    }
}
