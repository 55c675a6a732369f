//! The modem on standard input and output. Every function here blocks.

use std::os::fd::BorrowedFd;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, read, write};
use rustix::stdio::{stdin, stdout};
use rustix::termios::{
    InputModes, LocalModes, OptionalActions, OutputModes, SpecialCodeIndex, Termios, tcgetattr,
    tcsendbreak, tcsetattr,
};

use super::Stop;

/// While this guard lives, a terminal on standard input passes bytes unchanged. Its rate, format
/// and flow control stay as they are.
pub(crate) struct RawMode(Option<Termios>);

impl RawMode {
    pub fn enter() -> Result<Self, Stop> {
        let Ok(original) = tcgetattr(stdin()) else { return Ok(Self(None)) };
        let mut raw = original.clone();
        raw.input_modes |= InputModes::IGNBRK | InputModes::IGNPAR;
        raw.input_modes -= InputModes::ICRNL | InputModes::INLCR | InputModes::IGNCR;
        (raw.output_modes, raw.local_modes) = (OutputModes::empty(), LocalModes::empty());
        (raw.special_codes[SpecialCodeIndex::VMIN], raw.special_codes[SpecialCodeIndex::VTIME]) =
            (1, 0);
        tcsetattr(stdin(), OptionalActions::Now, &raw)
            .map_err(failed("set the terminal's mode"))?;
        Ok(Self(Some(original)))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        if let Some(original) = &self.0 {
            // This fails only if the line has hung up.
            tcsetattr(stdin(), OptionalActions::Now, original).ok();
        }
    }
}

pub(super) enum Input {
    Byte(u8),
    TimedOut,
    Ended,
}

/// Reads one byte, without its parity bit.
pub(super) fn read_byte(deadline: Option<Instant>) -> Result<Input, Stop> {
    let mut byte = [0];
    while is_ready(stdin(), PollFlags::IN, deadline)? {
        match read(stdin(), &mut byte) {
            Ok(0) | Err(Errno::IO) => return Ok(Input::Ended),
            Ok(_) => return Ok(Input::Byte(byte[0] & 0x7f)),
            Err(Errno::AGAIN | Errno::INTR) => {}
            Err(error) => return Err(failed("read")(error)),
        }
    }
    Ok(Input::TimedOut)
}

pub(super) fn write_byte(byte: u8, deadline: Option<Instant>) -> Result<(), Stop> {
    while is_ready(stdout(), PollFlags::OUT, deadline)? {
        match write(stdout(), &[byte]) {
            Ok(0) | Err(Errno::AGAIN | Errno::INTR) => {}
            written => return written.map(drop).map_err(failed("write")),
        }
    }
    Err(Stop::error("timed out while sending (is flow control holding the output?)"))
}

pub(super) fn send_break() -> Result<(), Stop> {
    tcsendbreak(stdout()).map_err(failed("send a break"))
}

/// Returns false at the deadline, even if the descriptor is ready, so that a flood ends too.
fn is_ready(
    descriptor: BorrowedFd,
    flags: PollFlags,
    deadline: Option<Instant>,
) -> Result<bool, Stop> {
    loop {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left.is_some_and(|left| left.is_zero()) {
            return Ok(false);
        }
        let timeout = left.and_then(|left| Timespec::try_from(left).ok());
        match poll(&mut [PollFd::new(&descriptor, flags)], timeout.as_ref()) {
            Ok(0) | Err(Errno::INTR) => {}
            polled => return polled.map(|_| true).map_err(failed("wait")),
        }
    }
}

fn failed(action: &str) -> impl FnOnce(Errno) -> Stop {
    move |error| Stop::error(format!("cannot {action}: {error}"))
}
