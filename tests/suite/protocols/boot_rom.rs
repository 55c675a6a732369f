//! XMODEM and YMODEM against non-standard receivers, which the test plays byte by byte.

use super::folder_with;
use crate::support::{Device, Folder, Process, noise};

const ACK: [u8; 1] = [0x06];
const NAK: [u8; 1] = [0x15];
const EOT: [u8; 1] = [0x04];

/// A block with a CRC.
pub(super) fn block(number: u8, data: &[u8]) -> Vec<u8> {
    let start = if data.len() == 128 { 0x01 } else { 0x02 };
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(data);
    [&[start, number, !number], data, &crc.to_be_bytes()].concat()
}

/// Checks that `bytes` arrive next, and sends `reply`.
#[track_caller]
pub(super) fn answer(device: &mut Device, bytes: &[u8], reply: &[u8]) {
    assert_eq!(device.expect(bytes), bytes);
    device.send(reply);
}

/// Starts a script that sends the file `a` with this setup, and then waits for a prompt.
fn send(folder: &Folder, device: &mut Device, setup: &str) -> Process {
    let script = format!("XprSetup {setup}\nSend go\nXprSend a\nExpect 60 done\nPrint $(BEFORE)");
    let process = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("go");
    process
}

#[test]
fn retries_block_size_and_pad_byte_suit_a_stubborn_rom() {
    let file = noise(1, 1000);
    let (folder, mut rom) = (folder_with(&[("a", file.clone())]), Device::new());
    let mut wpl = send(&folder, &mut rom, "xmodem block=1024 pad=0xFF retries=40 timeout=60");
    rom.send("(C)StarChip CPU ROM, GO\r\nCCCC");
    let only = block(1, &[file, vec![0xff; 24]].concat());
    (0..30).for_each(|_| answer(&mut rom, &only, &NAK));
    answer(&mut rom, &only, &ACK);
    answer(&mut rom, &EOT, b"\x06load done");
    assert_eq!(wpl.finish().ok(), "load ");
}

/// Refuses the first block twice, ignores the second once, and refuses the first end.
#[track_caller]
pub(super) fn receive_with_errors(rom: &mut Device, file: &[u8; 256]) {
    let (first, second) = (block(1, &file[..128]), block(2, &file[128..]));
    rom.send("C");
    answer(rom, &first, &NAK);
    answer(rom, &first, &NAK);
    answer(rom, &first, &ACK);
    answer(rom, &second, b"");
    answer(rom, &second, &ACK);
    answer(rom, &EOT, &NAK);
    answer(rom, &EOT, b"\x06done");
}

#[test]
fn a_block_refused_twice_a_lost_ack_and_a_refused_end_change_nothing() {
    let file = std::array::from_fn(|at| at as u8);
    let (folder, mut rom) = (folder_with(&[("a", file.to_vec())]), Device::new());
    let mut wpl = send(&folder, &mut rom, "xmodem");
    receive_with_errors(&mut rom, &file);
    assert_eq!(wpl.finish().ok(), "");
}

#[test]
fn a_receiver_that_asks_for_a_stream_gets_every_block_without_an_ack() {
    let file = noise(1, 2048);
    let (folder, mut rom) = (folder_with(&[("a", file.clone())]), Device::new());
    let mut wpl = send(&folder, &mut rom, "ymodem-g");
    rom.send("G");
    rom.expect(b"\x01\x00\xffa\x002048 ");
    rom.send("G");
    rom.expect(block(1, &file[..1024]));
    answer(&mut rom, &[&block(2, &file[1024..])[..], &EOT].concat(), b"\x06G");
    answer(&mut rom, &block(0, &[0; 128]), b"done");
    assert_eq!(wpl.finish().ok(), "");
}
