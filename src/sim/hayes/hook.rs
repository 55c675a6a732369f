//! The telephone side of a modem: its hook state, and the events that can change it.

use std::future::{pending, poll_fn};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::Instant;

use super::escape::Escape;
use super::exchange::Incoming;
use super::profile::Outcome;
use crate::sim::wire::{End, Wire};

/// The number of bytes that a modem buffers in each direction before it applies backpressure.
pub(super) const BUFFER_BYTES: usize = 1024;
/// How long the wire may take to accept the modem's buffered data after a hang-up.
const LINGER: Duration = Duration::from_secs(10);

pub(super) enum Hook {
    On,
    /// Off the hook without a call, so callers get a busy signal.
    Off,
    Ringing(Incoming),
    Dialling {
        since: Instant,
        answer: BoxFuture<'static, Result<Call, Outcome>>,
    },
    Connected(Call),
    /// The carrier is lost, and the modem has not reported it yet.
    LosingCarrier,
}

pub(super) enum Event {
    Dialled(Result<Call, Outcome>),
    CallerGaveUp,
    Received(Vec<u8>),
    Sent,
    CarrierLost,
}

impl Hook {
    /// Waits for the next event. Data is received only if there is `room` for it.
    pub async fn event(&mut self, room: bool) -> Event {
        match self {
            Self::Ringing(incoming) => {
                incoming.reply.closed().await;
                Event::CallerGaveUp
            }
            Self::Dialling { answer, .. } => Event::Dialled(answer.await),
            Self::Connected(call) => poll_fn(|cx| call.poll(cx, room)).await,
            Self::On | Self::Off | Self::LosingCarrier => pending().await,
        }
    }

    pub fn takes_input(&self) -> bool {
        !matches!(self, Self::Connected(call) if call.online && call.unsent.len() >= BUFFER_BYTES)
    }

    pub fn has_carrier(&self) -> bool {
        matches!(self, Self::Connected(_) | Self::LosingCarrier)
    }

    /// Goes on the hook. This does not stop ringing, which only the caller can end.
    pub fn hang_up(&mut self) {
        match std::mem::replace(self, Self::On) {
            Self::Connected(Call { mut wire, unsent, .. }) if !unsent.is_empty() => {
                tokio::spawn(tokio::time::timeout(
                    LINGER,
                    async move { wire.write_all(&unsent).await },
                ));
            }
            ringing @ Self::Ringing(_) => *self = ringing,
            _ => {}
        }
    }
}

/// One end of a call.
pub(super) struct Call {
    wire: End,
    pub baud: Option<u32>,
    pub unsent: Vec<u8>,
    /// In data mode, rather than in command mode after an escape.
    pub online: bool,
    pub escape: Escape,
}

impl Call {
    pub fn over(wire: &Wire) -> [Self; 2] {
        <[End; 2]>::from(wire.ends()).map(|end| Self {
            wire: end,
            baud: wire.baud,
            unsent: Vec::new(),
            online: true,
            escape: Escape::new(),
        })
    }

    fn poll(&mut self, cx: &mut Context<'_>, room: bool) -> Poll<Event> {
        if !self.unsent.is_empty()
            && let Poll::Ready(written) = Pin::new(&mut self.wire).poll_write(cx, &self.unsent)
        {
            // A write fails only after a hang-up, which the next read reports.
            self.unsent.drain(..written.unwrap_or(self.unsent.len()));
            return Poll::Ready(Event::Sent);
        }
        if self.online && !room {
            return Poll::Pending;
        }
        let mut bytes = [0; BUFFER_BYTES];
        let mut buffer = ReadBuf::new(&mut bytes);
        Poll::Ready(
            match (ready!(Pin::new(&mut self.wire).poll_read(cx, &mut buffer)), buffer.filled()) {
                (Ok(()), data @ [_, ..]) => Event::Received(data.to_vec()),
                _ => Event::CarrierLost,
            },
        )
    }
}
