//! The emulated PC: its console, its second UART, and its USB sockets.

use serde_json::{Value as Json, json};

use super::image;
use crate::lab::result_of;
use crate::support::{Device, Folder, Peer, Qmp};

pub struct Guest {
    console: Peer,
    /// The far end of `ttyS1`.
    pub uart: Device,
    pub qmp: Qmp,
    pub folder: Folder,
}

impl Guest {
    pub fn boot() -> Self {
        let (folder, uart) = (Folder::new(), Device::new());
        image::build_initramfs(&folder);
        std::os::unix::fs::symlink(image::kernel(), folder.path("vmlinuz")).unwrap();
        let qemu = format!(
            "exec qemu-system-x86_64 -accel tcg -m 512 -nodefaults -nic none -display none -no-reboot \
             -kernel vmlinuz -initrd initrd.cpio -append 'console=ttyS0,115200 quiet panic=-1 no_timer_check' \
             -serial stdio -chardev pipe,id=uart,path={} -serial chardev:uart -device qemu-xhci,id=xhci \
             -qmp unix:qmp,server=on,wait=off -trace serial_update_parameters -trace serial_write -D trace.log",
            uart.path
        );
        let console = Peer::start(&folder, &qemu);
        Self { console, uart, qmp: Qmp::connect(&folder.path("qmp")), folder }
    }

    pub fn console(&self) -> &str {
        &self.console.path
    }

    /// Runs a command on the console. It must succeed.
    #[track_caller]
    pub fn sh(&self, command: &str) -> String {
        result_of(&self.folder, self.console(), &["shell!check", command])
            .as_str()
            .unwrap()
            .to_owned()
    }

    #[track_caller]
    pub fn json(&self, command: &str) -> Json {
        serde_json::from_str(&self.sh(command)).unwrap()
    }

    #[track_caller]
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        self.folder.write("outgoing", contents);
        result_of(&self.folder, self.console(), &["shell!put", "outgoing", name]);
    }

    /// Starts a command in the background. [`Self::finish`] returns its result.
    #[track_caller]
    pub fn start(&self, command: &str) {
        self.sh(&format!("({command}; echo \"status $?\") >outcome 2>&1 &"));
    }

    /// Returns the started command's output, followed by its exit status.
    #[track_caller]
    pub fn finish(&self) -> String {
        self.sh("wait >/dev/null 2>&1; cat outcome")
    }

    /// Plugs in an FTDI adapter, and returns the far end of its line.
    pub fn plug(&mut self, id: &str, serial_number: &str) -> Device {
        let (device, chardev) = (Device::new(), format!("{id}-line"));
        let backend = json!({"type": "pipe", "data": {"device": device.path}});
        self.qmp.execute("chardev-add", json!({"id": chardev, "backend": backend}));
        let adapter = json!({
            "driver": "usb-serial", "id": id, "bus": "xhci.0", "chardev": chardev,
            "serial": serial_number, "always-plugged": true,
        });
        self.qmp.execute("device_add", adapter);
        device
    }

    pub fn unplug(&mut self, id: &str) {
        self.qmp.execute("device_del", json!({ "id": id }));
    }
}
