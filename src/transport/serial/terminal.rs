//! Opens a terminal exclusively, and restores its settings when it is closed.
//!
//! Every function here may block.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, OptionalActions, QueueSelector, Termios};

use super::ioctl::{self, KernelRs485, Tty};
use super::lock::{Holder, UucpLock};
use super::{listing, mode};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::{Flow, Settings};
use crate::transport::Rs485;

/// The major numbers of the slave sides of pseudo-terminals.
pub(super) const PSEUDO_MAJORS: std::ops::RangeInclusive<u32> = 136..=143;

/// The major number of cdc-acm's ports.
const ACM_MAJOR: u32 = 166;
/// The ch341 driver limits any other rate to this range, and reports the rate that was asked for.
const CH341_RATES: std::ops::RangeInclusive<u32> = 46..=3_000_000;

pub(super) struct Terminal {
    /// Dropped before the descriptor, because afterwards a pseudo-terminal's name may be reused.
    _lock: UucpLock,
    pub tty: Tty,
    path: PathBuf,
    pub is_pseudo: bool,
    is_acm: bool,
    is_ch341: bool,
    /// The rate and the format mean nothing on this port.
    ignores_settings: AtomicBool,
    original_mode: Termios,
    original_rs485: Option<KernelRs485>,
    original_overruns: Option<i32>,
}

impl Terminal {
    pub fn open(path: &Path, settings: Settings, rs485: Option<Rs485>) -> Result<Self> {
        let metadata = path.metadata().map_err(explain)?;
        if !metadata.file_type().is_char_device() {
            return Err(explain(Errno::NOTTY));
        }
        let is_pseudo = PSEUDO_MAJORS.contains(&rustix::fs::major(metadata.rdev()));
        let descriptor = open_unless_busy(path, is_pseudo)?;
        let original_mode = termios::tcgetattr(&descriptor).map_err(explain)?;
        let _lock = UucpLock::take(path).map_err(|holder| busy(Some(holder)))?;
        let tty = Tty::new(descriptor).map_err(explain)?;
        let mut terminal = Self {
            _lock,
            original_overruns: tty.overruns(),
            tty,
            path: path.to_owned(),
            is_pseudo,
            is_acm: rustix::fs::major(metadata.rdev()) == ACM_MAJOR,
            is_ch341: !is_pseudo
                && listing::driver_of(metadata.rdev())
                    .is_some_and(|name| name.starts_with("ch341")),
            ignores_settings: AtomicBool::new(is_pseudo),
            original_mode,
            original_rs485: None,
        };
        if is_pseudo {
            // On a pseudo-terminal the exclusive mark would outlive a killed process and lock other
            // users out.
            termios::ioctl_tiocnxcl(&terminal.tty).map_err(explain)?;
        }
        terminal.configure(settings).map_err(explain)?;
        terminal.original_rs485 = rs485.map(|rs485| rs485.apply(&terminal.tty)).transpose()?;
        Ok(terminal)
    }

    pub fn configure(&self, settings: Settings) -> io::Result<()> {
        if self.is_ch341 {
            self.check_ch341(settings)?;
        }
        match mode::apply(&self.tty, settings, !self.ignores_settings()) {
            Err(error)
                if error.kind() == io::ErrorKind::Unsupported
                    && !self.tty.has_line_status()
                    && mode::ignores_rate(&self.tty)? =>
            {
                tracing::debug!("{}: the driver has no rate or format to set", self.path.display());
                self.ignores_settings.store(true, Ordering::Relaxed);
                mode::apply(&self.tty, settings, false)
            }
            applied => applied,
        }
    }

    /// Checks the settings that this driver reads back as if it had applied them.
    fn check_ch341(&self, settings: Settings) -> io::Result<()> {
        if !CH341_RATES.contains(&settings.baud) {
            return Err(mode::unsupported(&format!("{} baud", settings.baud)));
        }
        if settings.flow != Flow::None {
            tracing::warn!(
                "{}: the ch341 driver of Linux 6.12 accepts flow control but does not perform it, \
                 so data may be lost",
                self.path.display()
            );
        }
        Ok(())
    }

    pub fn ignores_settings(&self) -> bool {
        self.ignores_settings.load(Ordering::Relaxed)
    }

    /// Whether the port is not a wire, so that its sender waits even without flow control.
    pub fn is_virtual(&self) -> bool {
        self.is_acm || self.ignores_settings()
    }

    /// Discards the driver's output. The drivers of USB adapters accept this and do nothing.
    pub fn discard_output(&self) {
        // This fails only if the device has gone, and then there is nothing to discard.
        let _ = termios::tcflush(&self.tty, QueueSelector::OFlush);
    }
}

impl Drop for Terminal {
    /// Errors are ignored, because nothing can be done about them once the device is unplugged.
    fn drop(&mut self) {
        // Closing would wait 30 s for output that cannot be sent.
        if ioctl::queued_output(&self.tty).is_ok_and(|queued| queued > 0) {
            self.discard_output();
        }
        if let Some((now, before)) = self.tty.overruns().zip(self.original_overruns)
            && now != before
        {
            let (path, count) = (self.path.display(), now.wrapping_sub(before));
            tracing::warn!(
                "{path}: input was lost in {count} overruns (use flow control, or a lower rate)"
            );
        }
        if let Some(found) = self.original_rs485 {
            let _ = self.tty.set_rs485(found);
        }
        // A thread that is still in `tcdrain` keeps the terminal open, and with it this mark.
        let _ = termios::ioctl_tiocnxcl(&self.tty);
        let _ = termios::tcsetattr(&self.tty, OptionalActions::Now, &self.original_mode);
        // A child between fork and exec shares the descriptor, and would keep the lock.
        let _ = rustix::fs::flock(&self.tty, FlockOperation::Unlock);
    }
}

/// Opens the device, unless another program has claimed it with a lock file, `flock` or `TIOCEXCL`.
fn open_unless_busy(path: &Path, is_pseudo: bool) -> Result<OwnedFd> {
    // Listing the kernel's locks is slow, and only a real port is disturbed by being opened.
    let flocked = || if is_pseudo { None } else { Holder::of_flock(path) };
    if let Some(holder) = UucpLock::holder(path).or_else(flocked) {
        return Err(busy(Some(holder)));
    }
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let descriptor = match rustix::fs::open(path, flags, Mode::empty()) {
        Err(Errno::BUSY) => return Err(busy(Holder::of_descriptor(path))),
        opened => opened.map_err(explain)?,
    };
    let locked = rustix::fs::flock(&descriptor, FlockOperation::NonBlockingLockExclusive);
    if locked == Err(Errno::WOULDBLOCK) {
        return Err(busy(Holder::of_flock(path).or_else(|| Holder::of_descriptor(path))));
    }
    if ioctl::is_exclusive(descriptor.as_fd()) {
        let holder = Holder::of_descriptor(path);
        if holder.is_some() || !is_pseudo {
            return Err(busy(holder));
        }
    }
    Ok(descriptor)
}

fn busy(holder: Option<Holder>) -> Failure {
    let holder = holder.map_or_else(|| "another program".to_owned(), |holder| holder.to_string());
    Fault::NoPort.because(format!("busy: {holder} has it (end that program, or wait for it)"))
}

/// Turns an error from opening a device into a message that says what to do.
pub(super) fn explain(error: impl Into<io::Error>) -> Failure {
    let error = error.into();
    Fault::NoPort.because(match Errno::from_io_error(&error) {
        Some(Errno::NOENT | Errno::NODEV | Errno::NXIO) => {
            "no such device (is it plugged in? `wpl ports` lists the serial ports)".to_owned()
        }
        Some(Errno::ACCESS | Errno::PERM) => {
            "permission denied (add this user to the dialout group)".to_owned()
        }
        Some(Errno::NOTTY) => "not a serial port (`wpl ports` lists the serial ports)".to_owned(),
        Some(Errno::MFILE) => "too many open files (raise the limit: ulimit -n)".to_owned(),
        _ => error.to_string(),
    })
}
