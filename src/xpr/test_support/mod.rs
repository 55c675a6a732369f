//! Runs protocols against each other on a simulated wire, or against a real peer program.

#![allow(clippy::unwrap_used, reason = "only tests and fuzzers use it")]

mod host;

use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::process::Command;
use tokio::time::Instant;

pub(crate) use self::host::TestHost;
use super::{Abort, Direction, Outcome, Protocol};
use crate::base::fault::Result;
use crate::base::settings::Settings;
use crate::sim::wire::Wire;

/// A transfer that takes this long on the paused clock has hung.
const HANG_TIMEOUT: Duration = Duration::from_secs(6 * 3600);

/// How long a real peer may take, on a loaded machine.
const PEER_TIMEOUT: Duration = Duration::from_secs(180);

/// A file in memory.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct File {
    pub name: Vec<u8>,
    pub data: Vec<u8>,
    pub modified: Option<SystemTime>,
    pub mode: Option<u32>,
}

impl File {
    pub fn new(name: &str, data: impl Into<Vec<u8>>) -> Self {
        let modified = Some(SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000));
        Self { name: name.into(), data: data.into(), modified, mode: Some(0o644) }
    }

    /// A file of random bytes, the same for the same size.
    pub fn random(name: &str, size: usize) -> Self {
        let mut data = vec![0; size];
        fastrand::Rng::with_seed(size as u64).fill(&mut data);
        Self::new(name, data)
    }
}

impl std::fmt::Debug for File {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (name, crc) = (self.name.escape_ascii(), crc32fast::hash(&self.data));
        write!(f, "{name} ({} bytes, CRC {crc:08x}, {:?})", self.data.len(), self.modified)
    }
}

/// One end of a transfer: its files, its options and the faults that are injected.
#[derive(Clone, Debug, Default)]
pub struct Side {
    /// The batch to send; for a receiver, partial files that may be resumed.
    pub files: Vec<File>,
    /// Options as a user writes them. `gets("name")` returns the `name` option, or else `received`.
    pub options: Vec<(&'static str, &'static str)>,
    /// The names of files that this end's host skips.
    pub skips: Vec<&'static str>,
    /// The index of the callback that is made to fail, among those that can fail.
    pub failing_call: Option<usize>,
    /// The steps at which this end is busy, and for how long. Every callback but a wait is a step.
    pub stalls: Vec<(usize, Duration)>,
    /// The indexes of the writes that this end sends twice.
    pub repeated_writes: Vec<usize>,
    /// What the operator asks for once this much time has passed.
    pub abort: Option<(Abort, Duration)>,
    /// The line's settings at the start.
    pub settings: Settings,
}

/// The result of a transfer at one end.
#[derive(Debug)]
pub struct Report {
    pub result: Result<()>,
    /// Every file that was opened or skipped, in order.
    pub files: Vec<(File, Outcome)>,
    /// All that it wrote to the line.
    pub written: Vec<u8>,
    /// Input that arrived and was left unread.
    pub unread: Vec<u8>,
    /// The callbacks that it made, of those that can fail.
    pub calls: Vec<&'static str>,
    /// How many of those were steps, as [`Side::stalls`] counts them.
    pub steps: usize,
    /// The text that the peer sent for the user.
    pub text: Vec<u8>,
    /// The line's settings at the end.
    pub settings: Settings,
    pub elapsed: Duration,
}

impl Report {
    /// Returns the files that this end reported as complete.
    pub fn complete(&self) -> Vec<File> {
        let complete = self.files.iter().filter(|(_, outcome)| *outcome == Outcome::Complete);
        complete.map(|(file, _)| file.clone()).collect()
    }

    pub fn outcomes(&self) -> Vec<Outcome> {
        self.files.iter().map(|(_, outcome)| *outcome).collect()
    }
}

impl Side {
    pub fn with(files: impl Into<Vec<File>>) -> Self {
        Self { files: files.into(), ..Self::default() }
    }

    pub fn option(mut self, key: &'static str, value: &'static str) -> Self {
        self.options.push((key, value));
        self
    }

    /// Runs one end of a transfer on `line`.
    pub async fn run(
        self,
        protocol: &str,
        direction: Direction,
        line: impl AsyncRead + AsyncWrite + Send,
    ) -> Report {
        let (protocol, start) = (self::protocol(protocol), Instant::now());
        let mut host = TestHost::new(self, line);
        let transfer = match direction {
            Direction::Send => protocol.send(&mut host),
            Direction::Receive => protocol.receive(&mut host),
        };
        let result = tokio::time::timeout(HANG_TIMEOUT, transfer).await.expect("the transfer hung");
        host.report(result, start.elapsed())
    }

    /// Runs one end against `peer`, on its standard input and output. Needs the real clock.
    pub async fn against(
        self,
        protocol: &str,
        direction: Direction,
        peer: &mut Command,
    ) -> (Report, ExitStatus) {
        peer.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).kill_on_drop(true);
        let mut child = peer.spawn().unwrap_or_else(|error| panic!("{peer:?}: {error}"));
        let mut line = tokio::io::join(child.stdout.take().unwrap(), child.stdin.take().unwrap());
        let both = async { tokio::join!(self.run(protocol, direction, &mut line), child.wait()) };
        let (report, status) =
            tokio::time::timeout(PEER_TIMEOUT, both).await.expect("the peer hung");
        (report, status.unwrap())
    }
}

/// The built-in protocol of this name.
pub fn protocol(name: &str) -> Arc<dyn Protocol> {
    super::built_in().into_iter().find(|protocol| protocol.name() == name).expect(name)
}

/// 115200 baud, and 25 ms each way.
pub fn modem_line() -> Wire {
    Wire { baud: Some(115_200), delay: Duration::from_millis(25), ..Wire::default() }
}

/// Runs `protocol` at both ends of `wire`, with the sender at the first end. Returns the sender's
/// report and then the receiver's.
///
/// An end that has finished keeps taking input, as a real port does.
pub async fn transfer(
    protocol: &str,
    wire: &Wire,
    sender: Side,
    receiver: Side,
) -> (Report, Report) {
    let (near, far) = wire.ends();
    let run = async |side: Side, direction, mut line| {
        let report = side.run(protocol, direction, &mut line).await;
        tokio::spawn(async move { tokio::io::copy(&mut line, &mut tokio::io::sink()).await });
        report
    };
    tokio::join!(run(sender, Direction::Send, near), run(receiver, Direction::Receive, far))
}
