//! Serial ports and pseudo-terminals.

mod ioctl;
mod listing;
mod lock;
mod mode;
mod rs485;
mod stdio;
mod terminal;

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use libc::c_int;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub(super) use ioctl::queued_output;
pub(super) use listing::locate_usb;
pub(crate) use listing::{SerialDevice, serial_devices};
pub(crate) use rs485::Rs485;
pub(crate) use stdio::Stdio;
use terminal::Terminal;

use super::{InputSignal, Lendable, OutputSignal, Port, no_modem_lines, output_stalled};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::{Flow, Settings};

/// The most that an adapter holds out of its driver's sight. FTDI's high-speed chips hold this
/// much.
const ADAPTER_BYTES: usize = 4096;
/// The same for a USB device that has no UART: one packet.
const PACKET_BYTES: usize = 64;
/// How long flow control may hold the bytes in a chip, in addition to the time that they take.
const CHIP_STALL: Duration = Duration::from_secs(10);
/// The most that is written at once. cdc-acm reports progress only when a whole write has been
/// sent. A Modbus frame, which must have no gaps, still fits.
const WRITE_BYTES: usize = 256;
/// How often a request for the control signals is tried. On USB, it is a transfer that can fail.
const SIGNAL_TRIES: usize = 3;

/// Returns the device node that `path` currently resolves to.
pub(super) async fn locate_path(path: PathBuf) -> Result<PathBuf> {
    blocking::DEVICES.run(move || path.canonicalize()).await.map_err(terminal::explain)
}

pub(super) struct Serial {
    path: PathBuf,
    rs485: Option<Rs485>,
    /// This is `None` once closed. An unplugged adapter gets its node name back only if we close
    /// it.
    terminal: Mutex<Option<Arc<Terminal>>>,
    settings: Mutex<Settings>,
    /// Input from before the port was opened may be waiting, and the reactor would not report it.
    just_opened: AtomicBool,
    /// Discarding output has made room, which a pseudo-terminal never reports to the reactor.
    just_discarded: AtomicBool,
    /// The `TIOCM_` bits that were last read, if the port has control signals.
    signals: Mutex<Option<c_int>>,
    /// Held by the thread that reads the control signals, so that slow reads do not pile up.
    reading_signals: Arc<tokio::sync::Mutex<()>>,
    /// Held by the thread that waits for the chip to empty.
    draining: Arc<tokio::sync::Mutex<()>>,
}

impl Serial {
    pub async fn open(path: PathBuf, settings: Settings, rs485: Option<Rs485>) -> Result<Self> {
        let serial = Self {
            path,
            rs485,
            terminal: Mutex::default(),
            settings: Mutex::new(settings),
            just_opened: AtomicBool::new(true),
            just_discarded: AtomicBool::new(false),
            signals: Mutex::default(),
            reading_signals: Arc::default(),
            draining: Arc::default(),
        };
        serial.reopen().await.map(|()| serial)
    }

    fn terminal(&self) -> Result<Arc<Terminal>> {
        self.terminal.lock().clone().ok_or_else(gone)
    }

    /// Runs a driver call that may block.
    async fn control<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Terminal) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let terminal = self.terminal()?;
        blocking::DEVICES.run(move || call(&terminal)).await.map_err(failure)
    }

    /// Runs `tcdrain`, which is the only call that asks an adapter's chip whether it is empty.
    ///
    /// It cannot be cancelled, and flow control can hold it for ever. So it gets its own descriptor
    /// and its own thread, for which neither the port's closing nor the process's exit waits.
    async fn drain_chip(&self) -> Result<()> {
        let turn = self.draining.clone().lock_owned().await;
        let descriptor = self.terminal()?.tty.as_fd().try_clone_to_owned().map_err(failure)?;
        let (done, outcome) = tokio::sync::oneshot::channel();
        let drain = move || {
            let drained = rustix::io::retry_on_intr(|| rustix::termios::tcdrain(&descriptor));
            drop((descriptor, turn));
            done.send(drained).ok();
        };
        std::thread::Builder::new().name("tcdrain".into()).spawn(drain).map_err(failure)?;
        outcome.await.map_err(|_| gone())?.map_err(|error| failure(error.into()))
    }
}

#[async_trait]
impl Lendable for Serial {
    fn path(&self) -> &Path {
        &self.path
    }

    async fn reopen(&self) -> Result<()> {
        let (path, settings, rs485) = (self.path.clone(), *self.settings.lock(), self.rs485);
        let terminal =
            blocking::DEVICES.run(move || Terminal::open(&path, settings, rs485)).await?;
        self.just_opened.store(true, Ordering::Relaxed);
        *self.terminal.lock() = Some(Arc::new(terminal));
        Ok(())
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
        let terminal = self.terminal()?;
        let bytes = if terminal.is_pseudo { bytes } else { &bytes[..bytes.len().min(WRITE_BYTES)] };
        let written = terminal.tty.with_stream(|mut stream| {
            if self.just_discarded.load(Ordering::Relaxed) {
                match stream.try_write(bytes) {
                    Ok(count) => return Poll::Ready(Ok(count)),
                    Err(_) => self.just_discarded.store(false, Ordering::Relaxed),
                }
            }
            stream.poll_write(cx, bytes)
        });
        written.map_err(|_| gone())
    }

    async fn configure(&self, settings: Settings) -> Result<()> {
        self.control(move |terminal| terminal.configure(settings)).await?;
        *self.settings.lock() = settings;
        Ok(())
    }

    fn unsent(&self) -> Result<usize> {
        let terminal = self.terminal()?;
        if terminal.is_pseudo { Ok(0) } else { queued_output(&terminal.tty).map_err(failure) }
    }

    async fn flush(&self) -> Result<()> {
        let capacity @ 1.. = self.hidden_capacity() else { return Ok(()) };
        let limit = CHIP_STALL + self.settings.lock().character_time() * capacity as u32;
        let drained = tokio::time::timeout(limit, self.drain_chip()).await;
        drained.unwrap_or_else(|_| Err(output_stalled("the last")))
    }

    fn hidden_capacity(&self) -> usize {
        match self.terminal() {
            Ok(terminal) if !terminal.ignores_settings() => ADAPTER_BYTES,
            Ok(terminal) if !terminal.is_pseudo => PACKET_BYTES,
            _ => 0,
        }
    }

    fn discard_unsent(&self) {
        if let Ok(terminal) = self.terminal() {
            terminal.discard_output();
            self.just_discarded.store(true, Ordering::Relaxed);
        }
    }

    fn has_backpressure(&self) -> bool {
        self.settings.lock().flow != Flow::None
            || self.terminal().is_ok_and(|terminal| terminal.is_virtual())
    }

    async fn set_signal(&self, signal: OutputSignal, on: bool) -> Result<()> {
        let line = match signal {
            OutputSignal::Dtr => libc::TIOCM_DTR,
            OutputSignal::Rts => libc::TIOCM_RTS,
        };
        let set =
            self.control(move |terminal| on_signals(|| terminal.tty.set_modem_lines(line, on)));
        set.await?.ok_or_else(no_modem_lines)
    }

    async fn set_signals(&self, dtr: bool, rts: bool) -> Result<()> {
        let set = self.control(move |terminal| on_signals(|| terminal.tty.set_outputs(dtr, rts)));
        set.await?.ok_or_else(no_modem_lines)
    }

    async fn refresh_signals(&self) -> Result<()> {
        let turn = self.reading_signals.clone().lock_owned().await;
        let terminal = self.terminal()?;
        if !terminal.is_pseudo {
            let read =
                move || (on_signals(|| terminal.tty.modem_lines()), drop((terminal, turn))).0;
            let signals = blocking::SIGNALS.run(read).await.map_err(failure)?;
            *self.signals.lock() = signals;
        }
        Ok(())
    }

    fn signal(&self, signal: InputSignal) -> Result<Option<bool>> {
        let line = match signal {
            InputSignal::Cd => libc::TIOCM_CAR,
            InputSignal::Cts => libc::TIOCM_CTS,
            InputSignal::Dsr => libc::TIOCM_DSR,
            InputSignal::Ri => libc::TIOCM_RNG,
        };
        Ok(self.signals.lock().map(|lines| lines & line != 0))
    }

    async fn set_break(&self, on: bool) -> Result<()> {
        self.control(move |terminal| ioctl::set_break(&terminal.tty, on)).await
    }

    fn lendable(&self) -> Option<&dyn Lendable> {
        Some(self)
    }

    async fn close(&self) -> Result<()> {
        let terminal = self.terminal.lock().take();
        // A read of the signals keeps the terminal open until it returns.
        drop(self.reading_signals.lock().await);
        blocking::DEVICES.run(move || drop(terminal)).await;
        Ok(())
    }
}

/// Makes a request about the control signals. Returns `None` if the port has none.
fn on_signals<T>(mut request: impl FnMut() -> io::Result<T>) -> io::Result<Option<T>> {
    let mut tries = 1;
    loop {
        match request() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOTTY | libc::EINVAL)) => {
                return Ok(None);
            }
            Err(_) if tries < SIGNAL_TRIES => tries += 1,
            outcome => return outcome.map(Some),
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_request_for_the_signals_is_tried_again() {
        let failing = |errno, mut count: usize| {
            on_signals(move || match count.checked_sub(1) {
                Some(left) => {
                    count = left;
                    Err(io::Error::from_raw_os_error(errno))
                }
                None => Ok(7),
            })
        };
        assert_eq!(failing(libc::EIO, 2).unwrap(), Some(7));
        assert_eq!(failing(libc::EIO, 3).unwrap_err().raw_os_error(), Some(libc::EIO));
        assert_eq!(failing(libc::ENOTTY, 1).unwrap(), None);
    }
}
