//! The log of a chat script, which goes to syslog and to standard error.

use std::io::Write;
use std::os::unix::net::UnixDatagram;

use super::{FIRST_ABORT, Stop, TIMED_OUT};

/// The facility `local2`, which pppd uses too.
const FACILITY: u8 = 18 << 3;
const SEVERITY_ERROR: u8 = 3;
const SEVERITY_INFO: u8 = 6;

#[derive(Clone, Copy)]
pub(crate) struct Log {
    pub is_verbose: bool,
    pub to_stderr: bool,
    pub to_syslog: bool,
}

impl Log {
    pub(super) fn step(self, message: impl FnOnce() -> String) {
        if self.is_verbose {
            self.write(SEVERITY_INFO, &message());
        }
    }

    /// Logs why a script has stopped, and returns the exit status.
    pub fn report(self, Stop { status, message }: &Stop) -> u8 {
        match *status {
            // The status says enough about these, and scripts may expect them.
            TIMED_OUT | FIRST_ABORT.. => self.step(|| format!("Failed ({message})")),
            _ => Self { to_stderr: true, ..self }.write(SEVERITY_ERROR, message),
        }
        *status
    }

    /// If the log cannot be written, there is nowhere to report that.
    fn write(self, severity: u8, message: &str) {
        if self.to_stderr {
            writeln!(std::io::stderr(), "{message}").ok();
        }
        if self.to_syslog
            && let Ok(socket) = UnixDatagram::unbound()
            && socket.set_nonblocking(true).is_ok()
        {
            let record =
                format!("<{}>chat[{}]: {message}", FACILITY | severity, std::process::id());
            socket.send_to(record.as_bytes(), "/dev/log").ok();
        }
    }
}
