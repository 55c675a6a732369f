//! Real tools on a served or lent port: pyserial, esptool, labgrid, picocom, telnet, and tmux.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::sync::mpsc;

use super::{Rig, rate};
use crate::support::terminal::{Session, cooked_terminal};
use crate::support::{Device, Folder, Process, ROOT, Tmux, noise, until};

/// Starts Python with the packages that `tests/interop.sh` has put in the folder `packages`.
fn python(folder: &Folder, packages: &str, args: &[&str]) -> Process {
    let mut python = folder.program("python3");
    python.env("PYTHONPATH", format!("{ROOT}/target/peers/{packages}")).args(args);
    Process::start(python)
}

fn client(rig: &Rig, library: &str, packages: &str) -> Process {
    let program = format!("{ROOT}/tests/peers/programs/{library}_client.py");
    python(&rig.daemon, packages, &[&program, &rig.url()])
}

#[test]
#[ignore = "needs pyserial"]
fn pyserial_sets_the_rate_and_passes_every_byte() {
    let mut rig = Rig::new("keep_open = true\nserve = 'rfc2217://127.0.0.1:0'");
    let mut pyserial = client(&rig, "pyserial", "python");
    let sent = rig.device.expect("end");
    assert_eq!((sent.len(), rate(&rig.device)), (256 * 20 + 3, 57_600));
    rig.device.send(sent);
    rig.device.expect("slower");
    assert_eq!(rate(&rig.device), 1200);
    rig.device.send("bye");
    pyserial.finish().ok();
    until("the configured rate", || rate(&rig.device) == 115_200);
    rig.await_transcript("break off");
}

#[test]
#[ignore = "needs labgrid"]
fn labgrid_uses_it_as_a_network_serial_port() {
    for scheme in ["rfc2217", "tcp"] {
        let mut rig = Rig::serving(scheme);
        let mut labgrid = client(&rig, "labgrid", "labgrid");
        rig.device.expect("uname\n");
        rig.device.send("Linux board\r\n# ");
        assert_eq!(labgrid.finish().ok(), "board\n");
    }
}

/// Answers as the ROM of an ESP8266 does, and reports each block that it is given to flash.
fn play_rom(line: File, blocks: &mpsc::Sender<Vec<u8>>) {
    const END: u8 = 0xc0;
    for frame in BufReader::new(&line).split(END).map_while(Result::ok) {
        let mut packet = Vec::new();
        let mut bytes = frame.into_iter();
        while let Some(byte) = bytes.next() {
            packet.push(if byte != 0xdb {
                byte
            } else if bytes.next() == Some(0xdc) {
                END
            } else {
                0xdb
            });
        }
        let [0, command, _, _, _, _, _, _, ref data @ ..] = packet[..] else { continue };
        let (value, copies) = match (command, data) {
            // SYNC, READ_REG of the register that identifies the chip, and FLASH_DATA.
            (0x08, _) => (0x5520_1207_u32, 8),
            (0x0a, [0x00, 0x10, 0x00, 0x40]) => (0xfff0_c101, 1),
            (0x03, _) => blocks.send(data[16..].to_vec()).map(|()| (0, 1)).unwrap(),
            _ => (0, 1),
        };
        let reply = [&[END, 1, command, 2, 0][..], &value.to_le_bytes(), &[0, 0, END]].concat();
        (&line).write_all(&reply.repeat(copies)).unwrap();
    }
}

#[test]
#[ignore = "needs esptool"]
fn esptool_flashes_through_a_served_port_and_a_lent_one() {
    let rig = Rig::new("keep_open = true\nserve = 'rfc2217://127.0.0.1:0'");
    let (line, (blocks, flashed)) = (rig.device.master.try_clone().unwrap(), mpsc::channel());
    std::thread::spawn(move || play_rom(line, &blocks));
    let image = noise(1, 16 * 1024);
    rig.daemon.write("image.bin", &image);
    let flash = ["--chip", "esp8266", "--no-stub", "write-flash", "0x10000", "image.bin"];

    python(
        &rig.daemon,
        "esptool",
        &[&["-m", "esptool", "--port", &rig.url()], &flash[..]].concat(),
    )
    .finish()
    .ok();
    assert!(flashed.try_iter().flatten().eq(image.iter().copied()));

    // A pseudo-terminal has no DTR or RTS with which to reset the chip.
    let lend = [
        "lend", "board", "--", "python3", "-m", "esptool", "--port", "{}", "--before", "no-reset",
        "--after", "no-reset",
    ];
    let mut lend = rig.daemon.command(&[&lend[..], &flash].concat());
    lend.env("PYTHONPATH", format!("{ROOT}/target/peers/esptool"));
    Process::start(lend).finish().ok();
    assert!(flashed.try_iter().flatten().eq(image));
}

#[test]
#[ignore = "needs picocom and telnet"]
fn picocom_and_telnet_are_terminals_on_it() {
    let mut rig = Rig::new("serve = ['telnet://127.0.0.1:0', 'pty:console']");
    let port = rig.url().rsplit_once(':').unwrap().1.to_owned();
    for (program, args, ready, quit) in [
        ("picocom", ["-b", "38400", "console"], "Terminal ready", "\x01\x18"),
        ("telnet", ["-8", "127.0.0.1", &port], "Escape character", "\x1d"),
    ] {
        let (mut command, mut terminal) = (rig.daemon.program(program), cooked_terminal());
        command.args(args);
        let session = Session::start(command, &terminal);
        terminal.expect(ready);
        rig.await_clients(&[if program == "picocom" { "holding" } else { "watching" }]);
        rig.device.send("board> ");
        terminal.expect("board> ");
        terminal.send("help\r");
        assert_eq!(rig.device.expect("\r"), b"help\r");
        assert_eq!(rate(&rig.device), if program == "picocom" { 38_400 } else { 115_200 });
        terminal.send(quit);
        drop(session);
        rig.await_clients(&[]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn the_terminal_draws_properly_and_leaves_the_shell_usable() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let tmux = Tmux(folder.clone());
    let shell = format!("wpl term {}; echo status $?; cat", device.path);
    tmux.run(&["new-session", "-d", "-x", "80", "-y", "30", &shell]);
    tmux.await_screen(&["connected to"], &[]);
    device.send("first\nsecond\r\n\x1b]0;title\x07\x1b[31mboard> ");
    tmux.await_screen(&["\nfirst\nsecond\nboard>"], &["title"]);
    tmux.run(&["send-keys", "C-t", "?"]);
    tmux.await_screen(&["board>\nPress Ctrl-T", "Ctrl-C cancels a transfer or a script.\n"], &[]);
    tmux.run(&["send-keys", "C-t", "l"]);
    tmux.await_screen(&[], &["Press Ctrl-T"]);
    tmux.run(&["send-keys", "C-t", "q"]);
    tmux.await_screen(&["status 0"], &[]);
    tmux.run(&["send-keys", "echoed", "Enter"]);
    tmux.await_screen(&["echoed\nechoed"], &[]);
}
