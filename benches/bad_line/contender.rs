//! The pairs of programs that are measured, and one timed transfer between a pair.

use std::io;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tokio::process::{Child, Command};

use crate::common::{self, Endpoint};
use crate::line::{self, Line};

const FILE: &str = "data.bin";
const C_KERMIT_TUNED: &str =
    "set window 31, set receive packet-length 250, set prefixing minimal, set retry 100,";

/// How a transfer ended, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    /// The file arrived complete, and both programs had exited after this long.
    Delivered(Duration),
    OutOfTime,
    Failed,
}

#[derive(Clone, Copy)]
enum Program {
    /// With this protocol.
    Wpl(&'static str),
    /// With these options.
    Lrzsz(&'static [&'static str]),
    /// With these settings.
    CKermit(&'static str),
}

#[derive(Clone, Copy)]
enum Role {
    Send,
    Receive,
}

pub struct Contender {
    pub name: &'static str,
    sender: Program,
    receiver: Program,
}

pub fn all() -> Vec<Contender> {
    use Program::{CKermit, Lrzsz, Wpl};
    let pair = |name, sender, receiver| Contender { name, sender, receiver };
    vec![
        pair("ZMODEM: wpl", Wpl("zmodem"), Wpl("zmodem")),
        pair("ZMODEM: wpl to `rz`", Wpl("zmodem"), Lrzsz(&[])),
        pair("ZMODEM: lrzsz", Lrzsz(&[]), Lrzsz(&[])),
        pair("ZMODEM: lrzsz `-w 4096`", Lrzsz(&["-w", "4096"]), Lrzsz(&[])),
        pair("Kermit: wpl", Wpl("kermit"), Wpl("kermit")),
        pair("Kermit: C-Kermit", CKermit(""), CKermit("")),
        pair("Kermit: C-Kermit, tuned", CKermit(C_KERMIT_TUNED), CKermit(C_KERMIT_TUNED)),
    ]
}

impl Contender {
    pub fn is_measured_against(&self, peer: &Self) -> bool {
        matches!(
            (self.sender, peer.sender),
            (Program::Wpl("zmodem"), Program::Lrzsz(_))
                | (Program::Wpl("kermit"), Program::CKermit(_))
        )
    }

    pub async fn run(&self, file: &[u8], line: Line, limit: Duration) -> io::Result<Ending> {
        let (outbox, inbox) = (tempfile::tempdir()?, tempfile::tempdir()?);
        std::fs::write(outbox.path().join(FILE), file)?;
        let (near, far) = (self.sender.endpoint()?, self.receiver.endpoint()?);
        let start = Instant::now();
        let mut receiver = self.receiver.start(Role::Receive, &far, inbox.path())?;
        let mut sender = self.sender.start(Role::Send, &near, outbox.path())?;
        let ending = tokio::select! {
            left = async { tokio::try_join!(sender.wait(), receiver.wait()) } => {
                let time = left.map(|_| start.elapsed())?;
                let whole = std::fs::read(inbox.path().join(FILE)).is_ok_and(|copy| copy == file);
                if whole { Ending::Delivered(time) } else { Ending::Failed }
            }
            () = tokio::time::sleep(limit) => Ending::OutOfTime,
            broken = line::connect(&near, &far, line) => broken.map(|()| Ending::Failed)?,
        };
        tokio::join!(stop(sender), stop(receiver));
        Ok(ending)
    }
}

/// Sends SIGHUP before it kills, so that C-Kermit removes its lock file.
async fn stop(mut child: Child) {
    if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
        kill_process(pid, Signal::HUP).ok();
        tokio::time::timeout(Duration::from_secs(3), child.wait()).await.ok();
    }
}

impl Program {
    /// lrzsz gets a socket. On a pseudo-terminal it can lose its last bytes when it exits, which
    /// would be unfair to it.
    fn endpoint(self) -> io::Result<Endpoint> {
        if let Self::Lrzsz(_) = self { line::socket() } else { Endpoint::terminal() }
    }

    fn start(self, role: Role, endpoint: &Endpoint, folder: &Path) -> io::Result<Child> {
        let (verb, lrzsz, file) = match role {
            Role::Send => ("send", "sz", Some(FILE)),
            Role::Receive => ("receive", "rz", None),
        };
        let mut command = Command::new(match self {
            Self::Wpl(_) => common::wpl(),
            Self::Lrzsz(_) => lrzsz.into(),
            Self::CKermit(_) => "kermit".into(),
        });
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        match self {
            Self::Wpl(protocol) => {
                command.args([verb, "--port", &endpoint.path, "--protocol", protocol]).args(file)
            }
            Self::Lrzsz(options) => {
                command.stdin(endpoint.program.try_clone()?).stdout(endpoint.program.try_clone()?);
                command.arg("-b").args(options).args(file)
            }
            Self::CKermit(settings) => command.args(["-Y", "-B", "-C"]).arg(format!(
                "set carrier-watch off, set line {}, set speed 115200, set flow none, \
                 set file type binary, {settings} {verb} {}, exit",
                endpoint.path,
                file.unwrap_or_default(),
            )),
        };
        let child = command.current_dir(folder).kill_on_drop(true).spawn();
        child.map_err(|error| common::cannot_start(command.as_std(), &error))
    }
}
