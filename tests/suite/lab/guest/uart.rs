//! `wpl` on the kernel's 8250 driver, watched at the emulated chip's registers.

use serde_json::json;

use super::machine::Guest;
use crate::support::{Cable, Device, noise, relay};

/// The second UART's modem control register, and its bits.
const MODEM_CONTROL: u16 = 0x2fc;
const DTR: u8 = 0x01;
const RTS: u8 = 0x02;
/// With `LOOP`, these two drive RI and DCD, as DTR drives DSR and RTS drives CTS.
const OUT1: u8 = 0x04;
const OUT2: u8 = 0x08;
const LOOP: u8 = 0x10;
/// In the line control register.
const BREAK: u8 = 0x40;
const DIVISOR_LATCH: u8 = 0x80;

const RUN: &str = "wpl run test.wpl --port /dev/ttyS1";

pub fn check(guest: &mut Guest) {
    settings_lines_and_breaks_reach_the_chip_in_order(guest);
    a_lent_port_can_be_opened_and_comes_back_as_it_was(guest);
    what_the_chip_cannot_do_is_refused(guest);
    inputs_are_read_and_a_lost_carrier_ends_a_wait(guest);
    a_file_crosses_by_zmodem(guest);
}

/// Returns the events that a receiver on the wire would have seen, according to the emulator's
/// trace.
fn wire_events(trace: &str) -> Vec<String> {
    let (mut events, mut settings) = (Vec::new(), "");
    let (mut line_control, mut modem_control) = (0, DTR | RTS);
    for line in trace.lines() {
        if let Some((_, parameters)) = line.split_once("serial_update_parameters ") {
            settings = parameters;
        }
        let Some((_, write)) = line.split_once("write addr 0x") else { continue };
        let (register, value) = write.split_once(" val 0x").unwrap();
        let value = u8::from_str_radix(value, 16).unwrap();
        let mut note_change = |before: u8, bit, name| {
            if (before ^ value) & bit != 0 {
                events.push(format!("{name} {}", if value & bit == 0 { "off" } else { "on" }));
            }
        };
        match register {
            "00" if line_control & DIVISOR_LATCH == 0 && value > 0xf0 => {
                events.push(format!("{value:x} at {settings}"));
            }
            "03" => note_change(std::mem::replace(&mut line_control, value), BREAK, "break"),
            "04" if (modem_control ^ value) & (DTR | RTS) == DTR | RTS => {
                events.push(format!("both {}", if value & DTR == 0 { "off" } else { "on" }));
                modem_control = value;
            }
            "04" => {
                note_change(modem_control, DTR, "dtr");
                note_change(std::mem::replace(&mut modem_control, value), RTS, "rts");
            }
            _ => {}
        }
    }
    events
}

/// Bytes above F0 mark the script's steps, since the console's UART shares the trace.
fn settings_lines_and_breaks_reach_the_chip_in_order(guest: &mut Guest) {
    let script = r#"
        Send "$(repeat('.', 2000))\xf1"
        SetSerial baud=19200 format=7E2
        Send "\xf2"
        Pulse dtr 100ms
        Signal rts off
        Signal rts on
                Signal rts off dtr off
        Signal dtr on rts on
SetSerial baud=57600 format=8O1
        Send "\xf3"
        SendBreak 100ms
        Send "\xf4""#;
    guest.write("test.wpl", script);
    let found = guest.sh("stty -F /dev/ttyS1 4800; stty -F /dev/ttyS1 -g");
    assert_eq!(guest.sh(&format!("{RUN} --baud 38400")), "");
    guest.uart.expect(b"\xf4");
    let expected = [
        "f1 at baudrate=38400 parity='N' data=8 stop=1",
        "f2 at baudrate=19200 parity='E' data=7 stop=2",
        "dtr off",
        "dtr on",
        "rts off",
        "rts on",
        "both off",
        "both on",
        "f3 at baudrate=57600 parity='O' data=8 stop=1",
        "break on",
        "break off",
        "f4 at baudrate=57600 parity='O' data=8 stop=1",
    ];
    let events = wire_events(&guest.folder.text("trace.log"));
    let seen: Vec<_> =
        events.iter().skip_while(|event| !event.starts_with("f1")).take(expected.len()).collect();
    assert_eq!(seen, expected);
    assert_eq!(guest.sh("stty -F /dev/ttyS1 -g"), found);
}

/// Another `wpl` is the borrower, because it respects every kind of lock.
fn a_lent_port_can_be_opened_and_comes_back_as_it_was(guest: &mut Guest) {
    guest.write("borrower.wpl", r#"Send "\xf5""#);
    guest.write("test.wpl", "Lend wpl run borrower.wpl --port {} --baud 9600\nSend \"\\xf6\"");
    assert_eq!(guest.sh(&format!("{RUN} --baud 2400 --rts off")), "");
    guest.uart.expect(b"\xf6");
    let events = wire_events(&guest.folder.text("trace.log"));
    let since_the_loan = &events
        [events.iter().rposition(|event| event.starts_with("f5 at baudrate=9600")).unwrap()..];
    let expected =
        ["both off", "both on", "rts off", "f6 at baudrate=2400 parity='N' data=8 stop=1"];
    assert_eq!(since_the_loan[1..5], expected);
}

fn what_the_chip_cannot_do_is_refused(guest: &Guest) {
    guest.write("test.wpl", "Send x");
    guest.write("bus.toml", "[ports.bus]\ndevice = '/dev/ttyS1'\nrs485 = true");
    for (command, message) in [
        (&*format!("{RUN} --baud 230400"), "does not support 230400 baud"),
        ("wpl run test.wpl --config bus.toml --port bus", "RS-485"),
        ("wpl run test.wpl --port /dev/ttyS3", "ttyS3"),
    ] {
        let printed = guest.sh(&format!("{command}; echo \"status $?\""));
        assert!(printed.contains(message) && printed.ends_with("status 4"), "{printed}");
    }
}

/// Drives the chip's inputs from outside the guest, by way of its loopback mode.
fn set_modem_control(guest: &mut Guest, bits: u8) {
    let poke = format!("o /b {MODEM_CONTROL:#x} {bits:#x}");
    assert_eq!(guest.qmp.execute("human-monitor-command", json!({ "command-line": poke })), "");
}

fn inputs_are_read_and_a_lost_carrier_ends_a_wait(guest: &mut Guest) {
    let script = r#"
        Dial 555
        PrintLine "$(BAUD) $(signal('cd')) $(signal('dsr')) $(signal('cts')) $(signal('ri'))"
        Send "up"
        Try Expect 100 "never"
        PrintLine "$(FAULT) $(signal('cd')) $(signal('dsr')) $(signal('cts')) $(signal('ri'))"
        Send "too late""#;
    guest.write("test.wpl", script);
    guest.start(RUN);
    guest.uart.expect("ATDT555\r");
    guest.uart.send("\r\nCONNECT 2400\r\n");
    guest.uart.expect("up");
    set_modem_control(guest, LOOP | DTR | OUT1);
    let printed = guest.finish();
    set_modem_control(guest, OUT2);
    assert!(
        printed.contains("\n2400 TRUE TRUE TRUE FALSE\nNOCARRIER FALSE TRUE FALSE TRUE\n"),
        "{printed}"
    );
    assert!(printed.ends_with("status 9"), "{printed}");
}

fn a_file_crosses_by_zmodem(guest: &Guest) {
    let (bytes, near) = (noise(2, 30_000), Device::new());
    let clean = Cable::CLEAN;
    relay(&near.master, &guest.uart.master, clean.to_peer);
    relay(&guest.uart.master, &near.master, clean.from_peer);
    guest.folder.write("there.bin", &bytes);
    guest.start("wpl receive --port /dev/ttyS1 >/dev/null && mv there.bin back-again.bin && wpl send --port /dev/ttyS1 back-again.bin");
    guest.folder.wpl(&["send", "--port", &near.path, "there.bin"]).ok();
    guest.folder.wpl(&["receive", "--port", &near.path]).ok();
    assert!(guest.finish().ends_with("status 0"));
    assert!(guest.folder.read("back-again.bin") == bytes);
}
