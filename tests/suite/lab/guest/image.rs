//! The guest's kernel and initramfs: busybox, the USB modules, and the `wpl` under test.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::support::{Folder, Process, ROOT};

pub const PASSWORD: &str = "lab-rig";

/// The kernel modules, in load order.
const MODULES: [&str; 6] =
    ["usb-common", "usbcore", "xhci-hcd", "xhci-pci", "usbserial", "ftdi_sio"];
/// The modules that make the guest a USB modem of its own, in load order. A test loads them.
pub const MODEM_MODULES: [&str; 10] = [
    "configfs",
    "udc-core",
    "dummy_hcd",
    "libcomposite",
    "u_serial",
    "usb_f_acm",
    "usb_f_serial",
    "cdc-acm",
    "usb_wwan",
    "option",
];

/// Returns the one file under `target/peers` that matches `pattern`.
#[track_caller]
fn unpacked(pattern: &str) -> PathBuf {
    let pattern = format!("{}/target/peers/{pattern}", glob::Pattern::escape(ROOT));
    let found = glob::glob(&pattern).unwrap().flatten().next();
    found.unwrap_or_else(|| panic!("{pattern} is missing: run tests/interop.sh"))
}

pub fn kernel() -> PathBuf {
    unpacked("boot/vmlinuz-*")
}

/// Writes `initrd.cpio`.
pub fn build_initramfs(folder: &Folder) {
    let copy = |from: &Path, to: &str| {
        let to = folder.write(format!("root/{to}"), std::fs::read(from).unwrap());
        std::fs::set_permissions(to, PermissionsExt::from_mode(0o755)).unwrap();
    };
    let wpl = Path::new(env!("CARGO_BIN_EXE_wpl"));
    copy(wpl, "bin/wpl");
    copy(&unpacked("**/bin/busybox"), "bin/busybox");
    for library in output_of(folder, "ldd \"$0\"", wpl).split_whitespace() {
        if library.starts_with('/') {
            copy(library.as_ref(), library);
        }
    }
    for module in MODULES.iter().chain(&MODEM_MODULES).chain(&["g_serial"]) {
        copy(&unpacked(&format!("**/kernel/**/{module}.ko*")), &format!("modules/{module}.ko"));
    }
    copy(&folder.write("init", init()), "init");
    folder.write("root/etc/passwd", "root:x:0:0::/root:/bin/sh\n");
    folder.write("root/etc/group", "root:x:0:\n");
    output_of(
        folder,
        "cd \"$0\" && find . | cpio --quiet -o -H newc -R 0:0 >../initrd.cpio",
        "root".as_ref(),
    );
}

fn init() -> String {
    let modules = MODULES.join(" ");
    format!(
        r#"#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /tmp /root /run/lock
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev
for module in {modules}; do insmod /modules/$module.ko; done
echo "root:$(mkpasswd -m md5 {PASSWORD}):1::::::" >/etc/shadow
echo on >/proc/sys/kernel/printk_devkmsg
while :; do getty -L 115200 ttyS0 vt100; done
"#
    )
}

#[track_caller]
fn output_of(folder: &Folder, script: &str, argument: &Path) -> String {
    let mut command = folder.program("sh");
    command.args(["-c", script]).arg(argument);
    Process::start(command).finish().ok()
}
