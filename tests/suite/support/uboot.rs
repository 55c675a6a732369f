//! Real U-Boot on an emulated board, with its console on a pseudo-terminal.

use serde_json::json;

use super::{Folder, Peer, Qmp};

const FIRMWARE: &str = "/usr/lib/u-boot/qemu_arm64/u-boot.bin";

pub struct UBoot {
    console: Peer,
    qmp: Qmp,
    _folder: Folder,
}

impl UBoot {
    /// Free memory to load into.
    pub const ADDRESS: &str = "0x40200000";

    /// Creates a board that is not powered on yet, so that a script can see its first output.
    #[track_caller]
    pub fn new() -> Self {
        assert!(std::fs::exists(FIRMWARE).unwrap(), "{FIRMWARE} is missing: run tests/interop.sh");
        let folder = Folder::new();
        let qemu = format!(
            "exec qemu-system-aarch64 -M virt -cpu cortex-a57 -accel tcg -m 256 -bios {FIRMWARE} \
             -nodefaults -nic none -display none -serial stdio -S -qmp unix:qmp,server=on,wait=off"
        );
        let console = Peer::start(&folder, &qemu);
        Self { console, qmp: Qmp::connect(&folder.path("qmp")), _folder: folder }
    }

    /// Returns the path to use as the port. The console's output is buffered there until it is
    /// read.
    pub fn port(&self) -> &str {
        &self.console.path
    }

    pub fn power_on(&mut self) {
        self.qmp.execute("cont", json!({}));
    }
}
