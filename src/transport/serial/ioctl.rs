//! The terminal ioctls that no safe crate offers with their error numbers intact.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::pin::Pin;

use libc::{Ioctl, c_int};
use parking_lot::Mutex;
use serialport::TTYPort;
use tokio_serial::SerialStream;

/// An open terminal that one task reads while others write to it and control it.
pub(super) struct Tty {
    stream: Mutex<SerialStream>,
    descriptor: RawFd,
}

/// The kernel's `struct serial_rs485`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct KernelRs485 {
    pub flags: u32,
    pub milliseconds_before: u32,
    pub milliseconds_after: u32,
    pub padding: [u32; 5],
}

/// The kernel's `struct serial_icounter_struct`.
#[derive(Default)]
#[repr(C)]
struct Counters {
    /// The signal changes, the bytes each way, and the framing errors.
    others: [c_int; 7],
    chip_overruns: c_int,
    parity_errors_and_breaks: [c_int; 2],
    buffer_overruns: c_int,
    reserved: [c_int; 9],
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

    /// Sets DTR and RTS with one request.
    pub fn set_outputs(&self, dtr: bool, rts: bool) -> io::Result<()> {
        let others = self.modem_lines()? & !(libc::TIOCM_DTR | libc::TIOCM_RTS);
        let outputs = (c_int::from(dtr) * libc::TIOCM_DTR) | (c_int::from(rts) * libc::TIOCM_RTS);
        with_int(self.as_fd(), libc::TIOCMSET, others | outputs).map(drop)
    }

    /// Whether the driver has a line status register, as every UART driver does.
    pub fn has_line_status(&self) -> bool {
        with_int(self.as_fd(), libc::TIOCSERGETLSR, 0).is_ok()
    }

    /// Returns how often the chip or the driver has had no room for input, if the driver counts.
    pub fn overruns(&self) -> Option<c_int> {
        let mut counters = Counters::default();
        // SAFETY: the request fills a `struct serial_icounter_struct`, and keeps nothing.
        checked(unsafe { libc::ioctl(self.descriptor, libc::TIOCGICOUNT, &raw mut counters) })
            .ok()?;
        Some(counters.chip_overruns.wrapping_add(counters.buffer_overruns))
    }

    pub fn rs485(&self) -> io::Result<KernelRs485> {
        self.with_rs485(libc::TIOCGRS485, KernelRs485::default())
    }

    /// Sets RS-485 direction control, and returns what the driver made of it.
    pub fn set_rs485(&self, wanted: KernelRs485) -> io::Result<KernelRs485> {
        self.with_rs485(libc::TIOCSRS485, wanted)
    }

    fn with_rs485(&self, request: Ioctl, mut setting: KernelRs485) -> io::Result<KernelRs485> {
        // SAFETY: both requests take a pointer to a `struct serial_rs485`, and keep nothing.
        checked(unsafe { libc::ioctl(self.descriptor, request, &raw mut setting) })?;
        Ok(setting)
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the stream owns the descriptor, and lives as long as `self`.
        unsafe { BorrowedFd::borrow_raw(self.descriptor) }
    }
}

/// Returns the number of bytes in a terminal's output buffer, or those that a socket's peer has not
/// acknowledged.
pub(in crate::transport) fn queued_output(descriptor: impl AsFd) -> io::Result<usize> {
    with_int(descriptor.as_fd(), libc::TIOCOUTQ, 0).map(|count| count.unsigned_abs() as usize)
}

pub(super) fn set_break(terminal: impl AsFd, on: bool) -> io::Result<()> {
    with_int(terminal.as_fd(), if on { libc::TIOCSBRK } else { libc::TIOCCBRK }, 0).map(drop)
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
