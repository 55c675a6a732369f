//! The place in a network port where one connection after another is plugged in.

use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use parking_lot::Mutex;
use tokio::io::ReadBuf;

use super::connection::Connection;
use crate::base::fault::{Failure, Fault, Result};
use crate::line::port::far_end_hung_up;

/// What a connection stands for, which decides what its end means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The line itself: its end is the loss of the port.
    Line,
    /// One call: its end is a hang-up.
    Call,
}

impl Purpose {
    pub fn ended(self) -> Failure {
        match self {
            Self::Line => Fault::Lost.because("the far end closed the connection"),
            Self::Call => far_end_hung_up(),
        }
    }
}

#[derive(Default)]
pub(super) struct Jack(Mutex<State>);

#[derive(Default)]
struct State {
    plugged: Option<(Arc<Connection>, Purpose)>,
    reader: Option<Waker>,
}

impl Jack {
    pub fn plug(&self, connection: Connection, purpose: Purpose) -> Arc<Connection> {
        let connection = Arc::new(connection);
        let mut state = self.0.lock();
        state.plugged = Some((Arc::clone(&connection), purpose));
        state.reader.take().into_iter().for_each(Waker::wake);
        connection
    }

    /// Ends the connection, if there is one, after its pending output.
    pub async fn unplug(&self) {
        let plugged = self.0.lock().plugged.take();
        if let Some((connection, _)) = plugged {
            connection.close().await;
        }
    }

    pub fn connection(&self) -> Option<Arc<Connection>> {
        self.0.lock().plugged.as_ref().map(|(connection, _)| Arc::clone(connection))
    }

    pub fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let mut state = self.0.lock();
        state.reader = Some(cx.waker().clone());
        let Some((connection, purpose)) = &state.plugged else { return Poll::Pending };
        if ready!(connection.poll_read(cx, buffer)) {
            return Poll::Ready(Ok(()));
        }
        let failure = purpose.ended();
        if *purpose == Purpose::Call {
            state.plugged = None;
        }
        Poll::Ready(Err(failure))
    }

    pub fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        match &self.0.lock().plugged {
            Some((connection, purpose)) => {
                connection.poll_write(cx, bytes).map(|count| count.ok_or_else(|| purpose.ended()))
            }
            None => Poll::Ready(Err(Fault::NoCarrier.because("there is no call on this port"))),
        }
    }

    pub fn unsent(&self) -> usize {
        self.connection().map_or(0, |connection| connection.unsent())
    }
}
