//! Holds a network port's current connection, which changes from call to call.

use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::ReadBuf;

use super::connection::Connection;
use crate::base::fault::{Failure, Fault, Result};
use crate::transport::far_end_hung_up;

/// What a connection represents, which decides how its end is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The line itself. Its end is the loss of the port.
    Line,
    /// One call. Its end is a hang-up.
    Call,
}

impl Purpose {
    /// How long the far end may acknowledge nothing. A terminal server in front of a slow port
    /// opens its window rarely, but a caller must not be able to delay a hang-up for long.
    pub fn stall_time(self) -> Duration {
        Duration::from_secs(if self == Self::Line { 30 } else { 5 })
    }

    pub fn ended(self) -> Failure {
        match self {
            Self::Line => Fault::Lost.because("the far end closed the connection"),
            Self::Call => far_end_hung_up(),
        }
    }
}

#[derive(Default)]
pub(super) struct ConnectionSlot(Mutex<State>);

#[derive(Default)]
struct State {
    current: Option<(Arc<Connection>, Purpose)>,
    reader: Option<Waker>,
}

impl ConnectionSlot {
    pub fn insert(&self, connection: Connection, purpose: Purpose) -> Arc<Connection> {
        let connection = Arc::new(connection);
        let mut state = self.0.lock();
        state.current = Some((Arc::clone(&connection), purpose));
        state.reader.take().into_iter().for_each(Waker::wake);
        connection
    }

    /// Closes the connection, if there is one, after its pending output.
    pub async fn close(&self) {
        let current = self.0.lock().current.take();
        if let Some((connection, _)) = current {
            connection.close().await;
        }
    }

    pub fn connection(&self) -> Option<Arc<Connection>> {
        self.0.lock().current.as_ref().map(|(connection, _)| Arc::clone(connection))
    }

    pub fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let mut state = self.0.lock();
        state.reader = Some(cx.waker().clone());
        let Some((connection, purpose)) = &state.current else { return Poll::Pending };
        if ready!(connection.poll_read(cx, buffer)) {
            return Poll::Ready(Ok(()));
        }
        let failure = purpose.ended();
        if *purpose == Purpose::Call {
            state.current = None;
        }
        Poll::Ready(Err(failure))
    }

    pub fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        match &self.0.lock().current {
            Some((connection, purpose)) => {
                connection.poll_write(cx, bytes).map(|count| count.ok_or_else(|| purpose.ended()))
            }
            None => Poll::Ready(Err(Fault::NoCarrier.because("there is no call on this port"))),
        }
    }

    /// Waits until the far end has acknowledged all output.
    pub async fn flush(&self) -> Result<()> {
        let current = self.0.lock().current.clone();
        let Some((connection, purpose)) = current else { return Ok(()) };
        connection.await_acknowledgement(purpose.stall_time()).await
    }

    pub fn unsent(&self) -> usize {
        self.connection().map_or(0, |connection| connection.unsent())
    }
}
