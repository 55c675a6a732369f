//! A real program at the far end of a line, such as `sz` or C-Kermit.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process_group};

use super::{Device, Folder, until_some};

/// Maps a byte and its offset to the byte that arrives. `None` drops it.
pub type InjectedFault = fn(usize, u8) -> Option<u8>;

/// What a line does to the bytes that go each way.
#[derive(Clone, Copy)]
pub struct Cable {
    pub to_peer: InjectedFault,
    pub from_peer: InjectedFault,
}

impl Cable {
    pub const CLEAN: Self = Self { to_peer: |_, byte| Some(byte), from_peer: |_, byte| Some(byte) };

    /// Runs a shell command in `folder`, with the line as its standard input and output.
    ///
    /// The line is a socket, because on a pseudo-terminal lrzsz can lose its last bytes when it
    /// exits.
    #[track_caller]
    pub fn to_program(self, folder: &Folder, command_line: &str) -> Peer {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let (ours, theirs) = (OwnedFd::from(ours), OwnedFd::from(theirs));
        let mut command = folder.program("sh");
        command.args(["-c", command_line]).stdin(theirs.try_clone().unwrap()).stdout(theirs);
        self.connect(command, &ours.into(), tempfile::NamedTempFile::new().unwrap(), None)
    }

    /// Runs `commands` in C-Kermit, which must open its own terminal.
    #[track_caller]
    pub fn to_c_kermit(self, folder: &Folder, commands: &str) -> Peer {
        let (device, log) = (Device::new(), tempfile::NamedTempFile::new().unwrap());
        let mut command = folder.program("kermit");
        command.stdout(log.as_file().try_clone().unwrap()).args(["-Y", "-B", "-C"]).arg(format!(
            "set carrier-watch off, set line {}, set speed 115200, set flow none, {commands}, exit",
            device.path
        ));
        self.connect(command, &device.master, log, Some(device.slave))
    }

    /// Joins two ports.
    pub fn between_terminals(self) -> (Device, Device) {
        let (near, far) = (Device::new(), Device::new());
        self.join(&near.master, &far.master);
        (near, far)
    }

    fn join(self, near: &File, far: &File) {
        relay(near, far, self.to_peer);
        relay(far, near, self.from_peer);
    }

    #[track_caller]
    fn connect(
        self,
        mut command: Command,
        far: &File,
        log: tempfile::NamedTempFile,
        terminal: Option<OwnedFd>,
    ) -> Peer {
        let near = Device::new();
        self.join(&near.master, far);
        let child = command.stderr(log.as_file().try_clone().unwrap()).process_group(0).spawn();
        let child = child.unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program()));
        Peer { path: near.path, child, log, _terminals: (near.slave, terminal) }
    }
}

/// Copies until `from` is closed. As on a real line, bytes that nobody reads are lost.
pub fn relay(from: &File, to: &File, fault: InjectedFault) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    std::thread::spawn(move || {
        let (mut buffer, mut offsets) = ([0; 4096], 0..);
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let bytes = buffer[..count].iter().zip(&mut offsets);
            let _ =
                to.write_all(&bytes.filter_map(|(&byte, at)| fault(at, byte)).collect::<Vec<_>>());
        }
    });
}

/// A peer program. The line stays up when the program exits, and dropping the peer ends both.
pub struct Peer {
    /// The path to use as the port.
    pub path: String,
    child: Child,
    log: tempfile::NamedTempFile,
    _terminals: (OwnedFd, Option<OwnedFd>),
}

impl Peer {
    /// Runs a shell command in `folder`, at the end of a clean line.
    #[track_caller]
    pub fn start(folder: &Folder, command_line: &str) -> Self {
        Cable::CLEAN.to_program(folder, command_line)
    }

    /// Waits for the program to exit, and returns whether it succeeded.
    #[track_caller]
    pub fn succeeds(&mut self) -> bool {
        until_some("the peer to end", || self.child.try_wait().unwrap()).success()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
            let _ = self.child.wait();
        }
        if std::thread::panicking() {
            let output = std::fs::read(&self.log).unwrap_or_default();
            let tail = &output[output.len().saturating_sub(1000)..];
            eprintln!("--- the peer printed:\n{}", String::from_utf8_lossy(tail));
        }
    }
}
