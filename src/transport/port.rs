//! [`Port`], the interface that every transport implements.

use std::fmt::Display;
use std::path::Path;
use std::task::{Context, Poll};

use async_trait::async_trait;
use tokio::io::ReadBuf;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;

/// An open transport. It carries bytes and control signals; matching, pacing and transcripts are
/// built on top of it.
///
/// One task reads while another writes and controls, so every method takes `&self`. No method may
/// block its thread.
#[async_trait]
pub trait Port: Send + Sync + 'static {
    /// Reads at least one byte.
    ///
    /// Fails with [`Fault::Lost`] when the port is gone permanently. A port with [`Calls`] fails
    /// once with [`Fault::NoCarrier`] when the far end hangs up, and is then pending until the next
    /// call.
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>>;

    /// Writes at least one of `bytes`, and returns how many.
    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>>;

    /// Connects a port that connects on demand. Fails with [`Fault::NoPort`].
    ///
    /// It is awaited before the first read or write outside a call.
    async fn connect(&self) -> Result<()> {
        Ok(())
    }

    /// Applies `settings` immediately. Fails if the device does not accept them.
    async fn configure(&self, _settings: Settings) -> Result<()> {
        Ok(())
    }

    /// Returns the number of written bytes that have not been sent yet.
    fn unsent(&self) -> Result<usize> {
        Ok(0)
    }

    /// Waits until the device confirms that it has taken all output. Fails if the output stalls.
    ///
    /// It is awaited once [`Self::unsent`] is 0, and the future may be dropped.
    async fn flush(&self) -> Result<()> {
        Ok(())
    }

    /// Returns how many bytes the device may still have to send after [`Self::flush`].
    ///
    /// The line allows for the time that these take at the port's rate.
    fn hidden_capacity(&self) -> usize {
        0
    }

    /// Discards the written bytes that have not been sent yet, as far as the device allows.
    fn discard_unsent(&self) {}

    /// Whether the far end waits while the port is not read. Otherwise its input would be lost.
    fn has_backpressure(&self) -> bool {
        true
    }

    /// Whether input has ended while output is still possible, as at the end of a pipe. It is asked
    /// after [`Self::poll_read`] has failed.
    fn is_half_closed(&self) -> bool {
        false
    }

    /// Raises or lowers a control signal.
    async fn set_signal(&self, _signal: OutputSignal, _on: bool) -> Result<()> {
        Err(no_modem_lines())
    }

    /// Sets DTR and RTS, at the same moment if the device allows that.
    async fn set_signals(&self, dtr: bool, rts: bool) -> Result<()> {
        self.set_signal(OutputSignal::Dtr, dtr).await?;
        self.set_signal(OutputSignal::Rts, rts).await
    }

    /// Asks the device for its control signals, if [`Self::signal`] cannot do so without blocking.
    async fn refresh_signals(&self) -> Result<()> {
        Ok(())
    }

    /// Returns the last known state of a control signal, or `None` if the port has no such signals.
    fn signal(&self, _signal: InputSignal) -> Result<Option<bool>> {
        Ok(None)
    }

    /// Starts or ends a break.
    async fn set_break(&self, _on: bool) -> Result<()> {
        Err(Fault::Failed.because("this port cannot send a break"))
    }

    /// Returns the port's own call control, if it makes and takes calls without a modem.
    fn calls(&self) -> Option<&dyn Calls> {
        None
    }

    /// Returns the hooks of a port that plays a recording. They are not part of the public API.
    #[doc(hidden)]
    fn prerecorded(&self) -> Option<&dyn Prerecorded> {
        None
    }

    /// Returns the hooks of a port that another program can open. They are not part of the public
    /// API.
    #[doc(hidden)]
    fn lendable(&self) -> Option<&dyn Lendable> {
        None
    }

    /// Closes the device. Fails if closing reveals an error.
    async fn close(&self) -> Result<()> {
        Ok(())
    }
}

pub(crate) fn far_end_hung_up() -> Failure {
    Fault::NoCarrier.because("the far end hung up")
}

/// Returns the error for output that has stopped moving.
pub(crate) fn output_stalled(unsent: impl Display) -> Failure {
    Fault::Timeout
        .because(format!("{unsent} bytes cannot leave the port (is flow control holding them?)"))
}

pub(crate) fn no_modem_lines() -> Failure {
    Fault::Failed.because("this port has no modem lines")
}

/// Call control for a port that connects without a modem, as a network socket does.
///
/// The caller sets the timeout, so each future may be dropped before it completes.
#[async_trait]
pub trait Calls: Send + Sync {
    /// Connects. Fails with [`Fault::NoConnect`].
    async fn dial(&self) -> Result<()>;

    /// Describes the terminal for which the next call is made. It is not part of the public API.
    #[doc(hidden)]
    fn describe_terminal(&self, _terminal: TerminalInfo) {}

    /// Waits for a call, and returns the caller's address.
    async fn wait_ring(&self) -> Result<String>;

    /// Answers the ringing call, or else the next one.
    async fn answer(&self) -> Result<()>;

    /// Like [`Self::answer`], but never speaks telnet in the call.
    async fn answer_raw(&self) -> Result<()> {
        self.answer().await
    }

    /// Stops speaking telnet in this call, if the caller has not negotiated so far.
    fn allow_raw(&self) {}

    /// Ends the call, if there is one.
    async fn hang_up(&self);
}

/// The terminal for which a call is made. The texts are for a telnet server, in printable ASCII.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TerminalInfo {
    /// The terminal's type (RFC 1091).
    pub kind: Option<String>,
    /// Its rate in bits per second (RFC 1079).
    pub speed: Option<u32>,
    /// Where it is (RFC 779).
    pub location: Option<String>,
    /// It is at the far end of a modem call, and so reads slowly.
    pub is_on_modem: bool,
}

/// The hooks of a port whose device can be closed for a while, so that another program can use it.
#[async_trait]
pub trait Lendable: Send + Sync {
    /// Returns the device node.
    fn path(&self) -> &Path;

    /// Opens the device again after [`Port::close`], with the settings that it had.
    async fn reopen(&self) -> Result<()>;
}

/// The hooks of a port that plays a recording instead of reaching a device.
///
/// A recording has no bytes for transfers and no control signals, so such a port must be told about
/// both.
pub trait Prerecorded: Send + Sync {
    /// Describes what the recording expects next, for the message of a timeout.
    fn position(&self) -> String;

    /// Fails unless the script has done everything that was recorded, and nothing else.
    fn check_complete(&self) -> Result<()>;

    /// Whether the recorded script sent `bytes` next.
    fn sends_next(&self, bytes: &[u8]) -> bool;

    /// Whether the recording has the summary of a transfer here.
    fn is_transfer_due(&self) -> bool {
        true
    }

    /// Reports the start of a transfer. Fails if the recording has none here.
    fn begin_transfer(&self) -> Result<()>;

    /// Returns the recorded result of the transfer that has begun.
    fn transfer_outcome(&self) -> Result<()>;

    /// Reports the end of the transfer.
    fn end_transfer(&self);

    /// Whether the recorded script hung up here without sending anything more, as it does with DTR.
    fn is_hang_up_due(&self) -> bool;

    /// Reports that the script switches the power. Fails if the recording does not do so here.
    fn switch_power(&self, on: bool) -> Result<()>;

    /// Skips the output that is due, and has not been read from the port yet.
    fn skip_output(&self);

    /// Whether this session has nothing left but the absence of the device.
    fn has_device_gone(&self) -> bool;

    /// Reports that the script has hung up. An unexpected hang-up shows in what follows it.
    fn end_call(&self);
}

/// A control signal that this end drives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputSignal {
    /// Data terminal ready.
    Dtr,
    /// Request to send.
    Rts,
}

/// A control signal that the far end drives.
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
