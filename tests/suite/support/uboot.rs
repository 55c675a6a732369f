//! Real U-Boot on an emulated board, with its console on a pseudo-terminal.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;

use super::{Folder, PATIENCE, Peer, until_some};

const FIRMWARE: &str = "/usr/lib/u-boot/qemu_arm64/u-boot.bin";

pub struct UBoot {
    console: Peer,
    /// QEMU's control connection.
    qmp: BufReader<UnixStream>,
    _folder: Folder,
}

impl UBoot {
    /// Free memory to load into.
    pub const ADDRESS: &str = "0x40200000";

    /// A board that is yet to be switched on, so that a script can be there for its first words.
    #[track_caller]
    pub fn new() -> Self {
        assert!(std::fs::exists(FIRMWARE).unwrap(), "{FIRMWARE} is missing: run tests/interop.sh");
        let folder = Folder::new();
        let qemu = format!(
            "exec qemu-system-aarch64 -M virt -cpu cortex-a57 -accel tcg -m 256 -bios {FIRMWARE} \
             -nodefaults -nic none -display none -serial stdio -S -qmp unix:qmp,server=on,wait=off"
        );
        let console = Peer::start(&folder, &qemu);
        let qmp = until_some("QEMU to start", || UnixStream::connect(folder.path("qmp")).ok());
        qmp.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut board = Self { console, qmp: BufReader::new(qmp), _folder: folder };
        board.order("qmp_capabilities");
        board
    }

    /// What to give as the port. The console's output waits there until it is read.
    pub fn port(&self) -> &str {
        &self.console.path
    }

    pub fn power_on(&mut self) {
        self.order("cont");
    }

    #[track_caller]
    fn order(&mut self, command: &str) {
        writeln!(self.qmp.get_mut(), r#"{{"execute":"{command}"}}"#).unwrap();
        let is_reply =
            |line: &String| line.starts_with(r#"{"return""#) || line.starts_with(r#"{"error""#);
        let reply = self.qmp.by_ref().lines().map(Result::unwrap).find(is_reply).unwrap();
        assert!(reply.starts_with(r#"{"return""#), "{reply}");
    }
}
