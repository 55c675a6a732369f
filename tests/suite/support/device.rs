//! The far end of a line: the master side of a pseudo-terminal, controlled by the test.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};

use super::TIMEOUT;

/// Dropping it unplugs the device.
pub struct Device {
    pub master: File,
    /// Keeps the master from seeing a hang-up whenever the port is closed.
    pub slave: OwnedFd,
    /// The path to use as the port.
    pub path: String,
    unread: Vec<u8>,
}

impl Device {
    pub fn new() -> Self {
        let master =
            openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let path = ptsname(&master, []).unwrap().into_string().unwrap();
        let slave =
            rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())
                .unwrap();
        let mut mode = tcgetattr(&slave).unwrap();
        mode.make_raw();
        tcsetattr(&slave, OptionalActions::Now, &mode).unwrap();
        Self { master: master.into(), slave, path, unread: Vec::new() }
    }

    /// The test's end of a line that exists already: a socket, or a terminal that it has opened.
    pub fn on(line: impl Into<OwnedFd>) -> Self {
        let slave = line.into();
        let master = slave.try_clone().unwrap().into();
        Self { master, slave, path: String::new(), unread: Vec::new() }
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.master.write_all(bytes.as_ref()).unwrap();
    }

    /// Waits for `text`, and returns all input up to its end.
    #[track_caller]
    pub fn expect(&mut self, text: impl AsRef<[u8]>) -> Vec<u8> {
        let (text, started) = (text.as_ref(), std::time::Instant::now());
        loop {
            if let Some(start) = memchr::memmem::find(&self.unread, text) {
                return self.unread.drain(..start + text.len()).collect();
            }
            let timeout = Timespec::try_from(TIMEOUT).unwrap();
            let ready =
                poll(&mut [PollFd::new(&self.master, PollFlags::IN)], Some(&timeout)).unwrap();
            let mut chunk = [0; 4096];
            let count = if ready > 0 { self.master.read(&mut chunk).unwrap_or(0) } else { 0 };
            assert!(
                count > 0 && started.elapsed() < TIMEOUT,
                "waited for \"{}\", and saw \"{}\"",
                text.escape_ascii(),
                self.unread.escape_ascii()
            );
            self.unread.extend_from_slice(&chunk[..count]);
        }
    }
}
