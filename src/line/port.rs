//! The transport under a line.

use std::task::{Context, Poll};

use async_trait::async_trait;
use tokio::io::ReadBuf;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;

/// An open transport. It supplies bytes and wires; matching, pacing and records are built above.
///
/// One task reads while another writes and controls, so every method takes `&self`. None may
/// block its thread.
#[async_trait]
pub trait Port: Send + Sync + 'static {
    /// Reads at least one byte.
    ///
    /// Fails with [`Fault::Lost`] when the port is gone for good. A port with [`Calls`] fails once
    /// with [`Fault::NoCarrier`] when the far end ends a call, and is then pending until the next.
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>>;

    /// Writes at least one of `bytes`, and returns how many.
    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>>;

    /// Makes a port that connects on demand ready for bytes. Fails with [`Fault::NoPort`].
    ///
    /// It is awaited before the first read or write outside a call.
    async fn connect(&self) -> Result<()> {
        Ok(())
    }

    /// Applies `settings` at once. Fails if the device does not keep them.
    async fn configure(&self, _settings: Settings) -> Result<()> {
        Ok(())
    }

    /// How many written bytes have yet to leave.
    fn unsent(&self) -> Result<usize> {
        Ok(0)
    }

    /// Drops the written bytes that have yet to leave.
    fn discard_unsent(&self) {}

    /// Raises or drops a modem line.
    async fn set_signal(&self, _signal: OutputSignal, _on: bool) -> Result<()> {
        Err(no_modem_lines())
    }

    /// The state of a modem line, or `None` if the port has none.
    fn signal(&self, _signal: InputSignal) -> Result<Option<bool>> {
        Ok(None)
    }

    /// Starts or ends a break.
    async fn set_break(&self, _on: bool) -> Result<()> {
        Err(Fault::Failed.because("this port cannot send a break"))
    }

    /// The port's own way to make and take calls, if it needs no modem for that.
    fn calls(&self) -> Option<&dyn Calls> {
        None
    }

    /// Gives the device back. Fails if closing shows that something went wrong.
    async fn close(&self) -> Result<()> {
        Ok(())
    }
}

pub(super) fn far_end_hung_up() -> Failure {
    Fault::NoCarrier.because("the far end hung up")
}

pub(super) fn no_modem_lines() -> Failure {
    Fault::Failed.because("this port has no modem lines")
}

/// Calls on a port that connects by itself, as a network socket does.
///
/// Each method may be dropped part way, since the caller sets the time limit.
#[async_trait]
pub trait Calls: Send + Sync {
    /// Connects. Fails with [`Fault::NoConnect`].
    async fn dial(&self) -> Result<()>;

    /// Waits for a call, and says who makes it.
    async fn wait_ring(&self) -> Result<String>;

    /// Takes the call that rings, or else the next one.
    async fn answer(&self) -> Result<()>;

    /// Stops speaking telnet in this call, if the caller has taken no part in it so far.
    fn allow_raw(&self) {}

    /// Ends the call, if there is one.
    async fn hang_up(&self);
}

/// A modem line that this end drives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputSignal {
    /// Data terminal ready.
    Dtr,
    /// Request to send.
    Rts,
}

/// A modem line that the far end drives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputSignal {
    /// Carrier detect.
    Cd,
    /// Clear to send.
    Cts,
    /// Data set ready.
    Dsr,
    /// Ring indicator.
    Ri,
}
