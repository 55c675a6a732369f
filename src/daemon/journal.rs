//! Writes log lines in the journal's native protocol.
//!
//! A `tracing` layer for the journal would see messages before they are masked and escaped, and
//! would make slaves wait for a slow journal.

use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use crate::control::LogLine;

const SOCKET: &str = "/run/systemd/journal/socket";
/// Messages are truncated to this length, so that an entry fits into a datagram.
const MESSAGE_BYTES: usize = 32 * 1024;

/// Whether systemd has connected standard error to the journal.
pub(super) fn is_standard_error() -> bool {
    let stream = rustix::fs::fstat(std::io::stderr()).ok();
    let ours = stream.map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    ours.is_some() && std::env::var("JOURNAL_STREAM").ok() == ours
}

pub(super) struct Journal {
    socket: UnixDatagram,
    path: PathBuf,
}

impl Journal {
    pub fn open() -> Option<Self> {
        let path = std::env::var_os("WPL_JOURNAL_SOCKET").map_or(SOCKET.into(), PathBuf::from);
        Some(Self { socket: UnixDatagram::unbound().ok()?, path })
    }

    /// Sends a line, and returns whether the journal accepted it. This function blocks.
    pub fn write(&self, line: &LogLine) -> bool {
        let priority = match line.level.as_str() {
            "error" => 3,
            "warn" => 4,
            "info" => 6,
            _ => 7,
        };
        // Messages are escaped and names are validated, so neither contains a line ending.
        let message = &line.message[..line.message.floor_char_boundary(MESSAGE_BYTES)];
        let fields = match &line.slave {
            Some(slave) => format!("WPL_SLAVE={slave}\nMESSAGE={slave}: {message}"),
            None => format!("MESSAGE={message}"),
        };
        let entry = format!("SYSLOG_IDENTIFIER=wpl\nPRIORITY={priority}\n{fields}\n");
        self.socket.send_to(entry.as_bytes(), &self.path).is_ok()
    }
}
