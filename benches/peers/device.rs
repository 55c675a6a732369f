//! The far end of a dialogue: it prompts, and times the replies.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use crate::common::Endpoint;
use crate::process::Process;

/// What a program sends when it is ready, and after each prompt.
const REPLY: &[u8; 3] = b"ok\r";
pub const PROMPT: &[u8] = b"board> ";
pub const START_TIME: Duration = Duration::from_secs(120);

pub struct Device(File);

impl From<Device> for File {
    fn from(device: Device) -> Self {
        device.0
    }
}

impl Device {
    /// Waits until `program` has opened the line and said that it is ready.
    pub fn await_ready(endpoint: Endpoint, program: &Process) -> io::Result<Self> {
        if !endpoint.has_output_within(START_TIME)? {
            return Err(program.add_stderr("it did not start"));
        }
        // With the program's side closed here, a read fails if the program exits, so it needs no
        // timeout.
        drop(endpoint.program);
        Self::connected(endpoint.line)
    }

    /// Waits until the program at the other end of `line` has said that it is ready.
    pub fn connected(line: impl Into<OwnedFd>) -> io::Result<Self> {
        let mut device = Self(line.into().into());
        device.await_reply().map(|()| device)
    }

    /// Prints `output` and a prompt, and returns the time from the first byte to the reply.
    pub fn prompt_after(&mut self, output: &[u8]) -> io::Result<Duration> {
        self.time_reply(&[output, PROMPT])
    }

    pub fn time_reply(&mut self, output: &[&[u8]]) -> io::Result<Duration> {
        let start = Instant::now();
        output.iter().try_for_each(|part| self.print(part))?;
        self.await_reply().map(|()| start.elapsed())
    }

    pub fn reply_times(&mut self, count: usize) -> io::Result<Vec<Duration>> {
        (0..count).map(|_| self.prompt_after(b"")).collect()
    }

    pub fn print(&mut self, output: &[u8]) -> io::Result<()> {
        self.0.write_all(output)
    }

    fn await_reply(&mut self) -> io::Result<()> {
        let mut reply = [0; REPLY.len()];
        self.0.read_exact(&mut reply)?;
        if reply != *REPLY {
            return Err(io::Error::other(format!("the reply was \"{}\"", reply.escape_ascii())));
        }
        Ok(())
    }
}

/// Returns at least `bytes` of kernel messages, with no prompt or panic in them.
pub fn console_output(bytes: usize) -> Vec<u8> {
    const LINES: [&str; 4] = [
        "usb 1-1: new high-speed USB device number 2 using xhci_hcd",
        "Kernel command line: console=ttyS0,115200 root=/dev/mmcblk0p2 panic=10",
        "EXT4-fs (mmcblk0p2): mounted filesystem with ordered data mode",
        "eth0: link up, 1000 Mbps, full duplex, on board revision 3",
    ];
    let (mut output, mut random) = (Vec::new(), fastrand::Rng::with_seed(0));
    while output.len() < bytes {
        let (seconds, line) = (output.len() as f64 / 1e4, LINES[random.usize(..LINES.len())]);
        output.extend(format!("[{seconds:12.6}] {line}\r\n").bytes());
    }
    output
}
