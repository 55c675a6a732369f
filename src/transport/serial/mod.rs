//! Serial ports and pseudo-terminals.

mod ioctl;
mod listing;
mod lock;
mod mode;
mod terminal;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub(super) use listing::locate_usb;
pub(crate) use listing::{SerialDevice, serial_devices};
use terminal::Terminal;

use super::{InputSignal, OutputSignal, Port, no_modem_lines};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;

/// The most that a USB adapter is assumed to buffer in addition to its driver.
const ADAPTER_BYTES: u32 = 256;

/// Returns the device node that `path` currently resolves to.
pub(super) async fn locate_path(path: PathBuf) -> Result<PathBuf> {
    blocking::DEVICES.run(move || path.canonicalize()).await.map_err(terminal::explain)
}

pub(super) struct Serial {
    /// This is `None` once closed. An unplugged adapter gets its node name back only if we close
    /// it.
    terminal: Mutex<Option<Arc<Terminal>>>,
    /// Input from before the port was opened may be waiting, and the reactor would not report it.
    just_opened: AtomicBool,
    /// Discarding output has made room, which a pseudo-terminal never reports to the reactor.
    just_discarded: AtomicBool,
    drain_estimate: Mutex<DrainEstimate>,
}

/// An estimate of when the output will have been sent, for drivers that cannot report it.
struct DrainEstimate {
    character: Duration,
    free_at: Instant,
    last_queued: Instant,
}

impl DrainEstimate {
    fn new(settings: Settings) -> Self {
        let now = Instant::now();
        Self { character: settings.character_time(), free_at: now, last_queued: now }
    }

    fn add(&mut self, count: usize) {
        self.last_queued = Instant::now();
        self.free_at = self.free_at.max(self.last_queued) + self.character * count as u32;
    }

    fn is_free(&mut self) -> bool {
        self.free_at = self.free_at.min(self.last_queued + self.character * ADAPTER_BYTES);
        self.free_at <= Instant::now()
    }
}

impl Serial {
    pub async fn open(path: PathBuf, settings: Settings, rs485: Option<Rs485>) -> Result<Self> {
        let terminal =
            blocking::DEVICES.run(move || Terminal::open(&path, settings, rs485)).await?;
        Ok(Self {
            terminal: Mutex::new(Some(Arc::new(terminal))),
            just_opened: AtomicBool::new(true),
            just_discarded: AtomicBool::new(false),
            drain_estimate: Mutex::new(DrainEstimate::new(settings)),
        })
    }

    fn terminal(&self) -> Result<Arc<Terminal>> {
        self.terminal.lock().clone().ok_or_else(gone)
    }

    /// Runs a driver call that may block.
    async fn control(
        &self,
        call: impl FnOnce(&Terminal) -> io::Result<()> + Send + 'static,
    ) -> Result<()> {
        let terminal = self.terminal()?;
        blocking::DEVICES.run(move || call(&terminal)).await.map_err(failure)
    }
}

#[async_trait]
impl Port for Serial {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let before = buffer.filled().len();
        let read = self.terminal()?.tty.with_stream(|mut stream| {
            if self.just_opened.load(Ordering::Relaxed) {
                match stream.try_read(buffer.initialize_unfilled()) {
                    Ok(count) => {
                        buffer.advance(count);
                        return Poll::Ready(Ok(()));
                    }
                    Err(_) => self.just_opened.store(false, Ordering::Relaxed),
                }
            }
            stream.poll_read(cx, buffer)
        });
        let got_bytes = ready!(read).is_ok() && buffer.filled().len() > before;
        Poll::Ready(if got_bytes { Ok(()) } else { Err(gone()) })
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let written = self.terminal()?.tty.with_stream(|mut stream| {
            if self.just_discarded.load(Ordering::Relaxed) {
                match stream.try_write(bytes) {
                    Ok(count) => return Poll::Ready(Ok(count)),
                    Err(_) => self.just_discarded.store(false, Ordering::Relaxed),
                }
            }
            stream.poll_write(cx, bytes)
        });
        let count = ready!(written).map_err(|_| gone())?;
        self.drain_estimate.lock().add(count);
        Poll::Ready(Ok(count))
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        self.control(move |terminal| terminal.configure(settings)).await?;
        *self.drain_estimate.lock() = DrainEstimate::new(settings);
        Ok(())
    }

    fn unsent(&self) -> Result<usize> {
        let terminal = self.terminal()?;
        if terminal.is_pseudo {
            return Ok(0);
        }
        let queued = terminal.tty.queued_output().map_err(failure)?;
        let mut drain_estimate = self.drain_estimate.lock();
        if queued > 0 {
            drain_estimate.add(0);
            return Ok(queued);
        }
        Ok(usize::from(
            !terminal.tty.is_transmitter_empty().unwrap_or_else(|| drain_estimate.is_free()),
        ))
    }

    fn discard_unsent(&self) {
        if let Ok(terminal) = self.terminal() {
            terminal.discard_output();
            self.just_discarded.store(true, Ordering::Relaxed);
        }
    }

    async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        let line = match signal {
            OutputSignal::Dtr => libc::TIOCM_DTR,
            OutputSignal::Rts => libc::TIOCM_RTS,
        };
        self.signal(InputSignal::Cd)?.ok_or_else(no_modem_lines)?;
        self.control(move |terminal| terminal.tty.set_modem_lines(line, on)).await
    }

    fn signal(&self, signal: InputSignal) -> Result<Option<bool>> {
        let line = match signal {
            InputSignal::Cd => libc::TIOCM_CAR,
            InputSignal::Cts => libc::TIOCM_CTS,
            InputSignal::Dsr => libc::TIOCM_DSR,
            InputSignal::Ri => libc::TIOCM_RNG,
        };
        match self.terminal()?.tty.modem_lines() {
            Ok(lines) => Ok(Some(lines & line != 0)),
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOTTY | libc::EINVAL)) => {
                Ok(None)
            }
            Err(error) => Err(failure(error)),
        }
    }

    async fn set_break(&self, on: bool) -> Result<()> {
        self.control(move |terminal| terminal.tty.set_break(on)).await
    }

    async fn close(&self) -> Result<()> {
        let terminal = self.terminal.lock().take();
        blocking::DEVICES.run(move || drop(terminal)).await;
        Ok(())
    }
}

fn gone() -> Failure {
    Fault::Lost.because("the port went away (unplugged, or closed at its other end)")
}

fn failure(error: io::Error) -> Failure {
    match error.raw_os_error() {
        Some(libc::EIO | libc::ENODEV | libc::ENXIO) => gone(),
        _ => Fault::Failed.because(error.to_string()),
    }
}

/// Direction control for a half-duplex RS-485 driver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rs485 {
    /// The level of RTS while sending.
    pub rts_on_send: bool,
    pub delay_before: Duration,
    pub delay_after: Duration,
}
