//! Real U-Boot receives a file with each of its load commands, and verifies it with its own CRC.

use super::folder_with;
use crate::support::{UBoot, noise};

const SCRIPT: &str = r#"
    Deadline 5m
    SendUntil 120 200ms "\r" "=> "
    SendLine "echo ready"
    Expect 60 "\nready"
    Expect 60 "=> "
    SendLine "$(1) $(address)"
    XprSetup $(2)
    XprSend image
    Expect 60 re'Total Size += 0x\w+ = (?<size>\d+) Bytes'
    Expect 60 "=> "
    SendLine "crc32 $(address) $(format('%x', int(size)))"
    Expect 60 re'==> (?<crc>[0-9a-f]{8})'
    Print "$(size) $(crc)"
"#;

#[track_caller]
fn load(command: &str, protocol: &str) {
    // `loadx` would take a last byte of 0x1A for padding.
    let image = [noise(1, 70_000), vec![0; 3000], vec![0xff; 77]].concat();
    let expected = format!("{} {:08x}", image.len(), crc32fast::hash(&image));
    let (folder, mut board) = (folder_with(&[("image", image)]), UBoot::new());
    board.power_on();
    let address = format!("address={}", UBoot::ADDRESS);
    let args = [command, protocol, "--port", board.port(), "--set", &address];
    assert_eq!(folder.run_script(SCRIPT, &args).ok(), expected);
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn loadx_takes_xmodem() {
    load("loadx", "xmodem");
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn loadx_takes_xmodem_1k() {
    load("loadx", "xmodem-1k");
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn loady_takes_ymodem() {
    load("loady", "ymodem");
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn loadb_takes_kermit_with_its_defaults() {
    load("loadb", "kermit");
}
