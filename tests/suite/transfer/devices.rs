//! All 256 byte values survive every protocol on every kind of device.

use std::net::{TcpListener, TcpStream};

use super::{NullModem, start};
use crate::support::{Daemon, Folder, unused_address};

/// ASCII is last, because the sender's closing text ends its capture.
const PROTOCOLS: [&str; 8] =
    ["zmodem", "zedzap", "ymodem", "ymodem-g", "xmodem", "xmodem-1k", "kermit", "ascii"];

const SCRIPT: &str = r#"
calling:
    ModemInit
    Retry 100 0.5
        Dial 5552
    End
sending:
    ForEach protocol split(protocols, ' ')
        XprSetup $(protocol)
        Expect 100 "next!"
        XprSend bytes
    End
    Send "<the end>"
    Expect 100 "end!"
    Return
answering:
    ModemInit
    WaitRing 100
    Answer
receiving:
    ForEach protocol split(protocols, ' ')
        If protocol eq 'ascii'
            XprSetup ascii dir=in eof="<the end>"
        Else
            XprSetup $(protocol) dir=in
        End
        Send "next!"
        XprReceive $(protocol)
    End
    Send "end!"
    PrintLine "all have come"
"#;

/// Every value, and the runs that telnet, flow control, modems and ZMODEM would act on.
fn bytes() -> Vec<u8> {
    let mut bytes: Vec<u8> = (0..=255).chain((0..=255).rev()).collect();
    bytes.extend(
        b"\xff\xff\xff\xf1\r\0\r\n\r\r\x13\x13\x11+++\x18\x18\x18\x18\x18\x18\r\nNO CARRIER\r\n",
    );
    bytes.resize(2048, 0xff);
    bytes
}

fn prepared() -> Folder {
    let folder = Folder::new();
    folder.write("bytes", bytes());
    folder.write("each.wpl", SCRIPT);
    folder
}

fn check(folder: &Folder, protocols: &[&str]) {
    for protocol in protocols {
        assert!(folder.read(format!("in/{protocol}")) == bytes(), "{protocol}");
    }
}

/// Runs both ends in one daemon, each from its label on its device.
fn between(ends: [(&str, &str); 2]) {
    let (folder, protocols) = (prepared(), PROTOCOLS.join(" "));
    let config = ends.map(|(label, port)| {
        format!("[slaves.{label}]\nstart = 'each!{label}'\nport = '{port}'\nrestart = 'never'\nvars.protocols = '{protocols}'\n")
    });
    Daemon::start(&folder, &config.concat()).await_log("all have come");
    check(&folder, &PROTOCOLS);
}

#[test]
fn on_a_terminal() {
    let cable = NullModem::new();
    between([("sending", cable.near()), ("receiving", cable.far())]);
}

#[test]
fn on_a_terminal_with_xon_and_xoff() {
    for protocol in &PROTOCOLS[..7] {
        let (folder, cable) = (prepared(), NullModem::new());
        let run = |label, port| {
            start(
                &folder,
                &format!("run each.wpl!{label} --flow xonxoff -s protocols={protocol}"),
                port,
            )
        };
        for mut end in [run("sending", cable.near()), run("receiving", cable.far())] {
            end.finish().ok();
        }
        check(&folder, &[protocol]);
    }
}

#[test]
fn through_simulated_modems() {
    between([("calling", "sim:5551"), ("answering", "sim:5552")]);
}

#[test]
fn through_tcp() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let device = format!("tcp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let [a, b] = [(); 2].map(|()| listener.accept().unwrap().0);
        let copy =
            |mut from: &TcpStream, mut to: &TcpStream| drop(std::io::copy(&mut from, &mut to));
        std::thread::scope(|both| drop((both.spawn(|| copy(&a, &b)), both.spawn(|| copy(&b, &a)))));
    });
    between([("sending", &device), ("receiving", &device.replace("127.0.0.1", "localhost"))]);
}

#[test]
fn through_telnet() {
    let address = unused_address();
    between([
        ("calling", &format!("telnet://{address}")),
        ("answering", &format!("listen://{address}")),
    ]);
}
