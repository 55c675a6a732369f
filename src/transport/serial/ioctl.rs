//! The terminal ioctls that no safe crate offers with their error numbers intact.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::pin::Pin;

use libc::{Ioctl, c_int};
use parking_lot::Mutex;
use serialport::TTYPort;
use tokio_serial::SerialStream;

use crate::transport::Rs485;

/// An open terminal that one task reads while others write to it and control it.
pub(super) struct Tty {
    stream: Mutex<SerialStream>,
    descriptor: RawFd,
}

/// The kernel's `struct serial_rs485`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct KernelRs485 {
    flags: u32,
    milliseconds_before: u32,
    milliseconds_after: u32,
    padding: [u32; 5],
}

impl From<Rs485> for KernelRs485 {
    fn from(rs485: Rs485) -> Self {
        const ENABLED: u32 = 1;
        const RTS_ON_SEND: u32 = 2;
        const RTS_AFTER_SEND: u32 = 4;
        let milliseconds = |delay: std::time::Duration| delay.as_millis().try_into().unwrap_or(!0);
        Self {
            flags: ENABLED | if rs485.rts_on_send { RTS_ON_SEND } else { RTS_AFTER_SEND },
            milliseconds_before: milliseconds(rs485.delay_before),
            milliseconds_after: milliseconds(rs485.delay_after),
            padding: [0; 5],
        }
    }
}

impl Tty {
    /// Registers a terminal with the reactor, and marks it exclusive.
    pub fn new(terminal: OwnedFd) -> io::Result<Self> {
        let descriptor = terminal.into_raw_fd();
        // SAFETY: the descriptor was owned, and its ownership passes to the port.
        let port = unsafe { TTYPort::from_raw_fd(descriptor) };
        Ok(Self { stream: Mutex::new(SerialStream::try_from(port)?), descriptor })
    }

    pub fn with_stream<T>(&self, work: impl FnOnce(Pin<&mut SerialStream>) -> T) -> T {
        work(Pin::new(&mut self.stream.lock()))
    }

    /// Returns the `TIOCM_` bits of the control signals that are on.
    pub fn modem_lines(&self) -> io::Result<c_int> {
        with_int(self.as_fd(), libc::TIOCMGET, 0)
    }

    pub fn set_modem_lines(&self, lines: c_int, on: bool) -> io::Result<()> {
        with_int(self.as_fd(), if on { libc::TIOCMBIS } else { libc::TIOCMBIC }, lines).map(drop)
    }

    pub fn set_break(&self, on: bool) -> io::Result<()> {
        with_int(self.as_fd(), if on { libc::TIOCSBRK } else { libc::TIOCCBRK }, 0).map(drop)
    }

    /// Returns the number of bytes in the driver's output buffer.
    pub fn queued_output(&self) -> io::Result<usize> {
        with_int(self.as_fd(), libc::TIOCOUTQ, 0).map(|count| count.unsigned_abs() as usize)
    }

    /// Whether the last bit has left the UART, if the driver can tell.
    pub fn is_transmitter_empty(&self) -> Option<bool> {
        with_int(self.as_fd(), libc::TIOCSERGETLSR, 0).ok().map(|status| status & 1 == 1)
    }

    /// Sets RS-485 direction control, and returns the previous setting.
    pub fn swap_rs485(&self, mut wanted: KernelRs485) -> io::Result<KernelRs485> {
        let mut found = KernelRs485::default();
        // SAFETY: both requests take a pointer to a `struct serial_rs485`, and keep nothing.
        unsafe {
            checked(libc::ioctl(self.descriptor, libc::TIOCGRS485, &raw mut found))?;
            checked(libc::ioctl(self.descriptor, libc::TIOCSRS485, &raw mut wanted))?;
        }
        Ok(found)
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the stream owns the descriptor, and lives as long as `self`.
        unsafe { BorrowedFd::borrow_raw(self.descriptor) }
    }
}

/// Whether a process has marked the terminal exclusive. The mark itself does not stop root.
pub(super) fn is_exclusive(terminal: BorrowedFd<'_>) -> bool {
    with_int(terminal, libc::TIOCGEXCL, 0).is_ok_and(|exclusive| exclusive != 0)
}

fn with_int(terminal: BorrowedFd<'_>, request: Ioctl, mut value: c_int) -> io::Result<c_int> {
    // SAFETY: every request in this file reads or writes one `int` through the pointer, or none.
    checked(unsafe { libc::ioctl(terminal.as_raw_fd(), request, &raw mut value) })?;
    Ok(value)
}

fn checked(status: c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
