//! The mailer against ifcico, as caller and as answerer, over TCP and through simulated modems.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::process::{Command, Stdio};

use rustix::fs::{Mode, OFlags};

use super::node::{Node, PASSWORD, config, names_in};
use crate::support::{Folder, Process, ROOT, noise, until, until_some};

const THEIRS: &str = "2:999/2";
const OUR_NUMBER: &str = "5551000";
const THEIR_NUMBER: &str = "5552000";
const SIZE: usize = 200_000;

/// The node 2:999/2, with one file for 2:999/1.
struct Ifcico {
    home: Folder,
}

impl Ifcico {
    fn new(password: &str, options: &str) -> Self {
        let home = Folder::new();
        let d = home.root().display();
        home.write(
            "config",
            format!(
                "logfile {d}/log\ndebugfile {d}/debug\naddress {THEIRS}\npassword 2:999/1 {password}\n\
                 inbound {d}/open\nlistinbound {d}/open\nprotinbound {d}/protected\noutbound {d}/outb\n\
                 public {d}/pub\nnodelist {d}/nl/nodelist\ndatabase {d}/dbm\nsequencer {d}/seq\n\
                 ModemReset ATZ\\r\nModemDial ATDT\\T\\r\nModemOK OK\nModemConnect CONNECT\nModemError BUSY\n\
                 Name peer\nLocation lab\nSysOp tester\nPhone 555-1\nSpeed 9600\nFlags XA\n\
                 options NoHydra NoTcp {options}\n"
            ),
        );
        for folder in ["open/tmp", "protected/tmp", "pub"] {
            std::fs::create_dir_all(home.path(folder)).unwrap();
        }
        let file = home.write("down.zip", noise(2, SIZE));
        home.write("outb/03e70001.flo", format!("^{}\n", file.display()));
        home.write(
            "nl/nodelist",
            "Zone,2,Z,X,S,-Unpublished-,9600\r\nHost,999,N,X,S,-Unpublished-,9600\r\n\
             ,1,One,X,S,5551000,9600,CM\r\n,2,Two,X,S,5552000,9600,CM\r\n",
        );
        let ifcico = Self { home };
        Process::start(ifcico.command("ifindex", &[])).finish().ok();
        ifcico
    }

    fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command =
            self.home.program(format!("{ROOT}/target/peers/usr/lib/ifmail/{program}"));
        command.arg(format!("-I{}", self.home.path("config").display())).args(arguments);
        command
    }

    fn call(&self, arguments: &[&str]) {
        Process::start(self.command("ifcico", &[&["-r1"], arguments, &["f1.n999.z2"]].concat()))
            .finish();
    }

    /// Has `node` poll, and serves the call that `pick_up` yields.
    fn answer(&self, node: &Node, pick_up: impl FnOnce() -> OwnedFd) -> crate::support::Finished {
        let mut poll = node.spawn(&["launch", "POLL", "--wait"]);
        let line = pick_up();
        let mut command = self.command("ifcico", &["-r0"]);
        command.stdin(line.try_clone().unwrap()).stdout(line).stderr(Stdio::null());
        let mut ifcico = command.spawn().unwrap();
        drop(command);
        let polled = poll.finish();
        until("ifcico to end", || ifcico.try_wait().unwrap().is_some());
        ifcico.wait().unwrap();
        polled
    }

    fn assert_exchanged(&self, node: &Node, up: &[u8]) {
        node.await_idle();
        assert!(self.home.read("protected/up.zip") == up);
        assert!(node.read("in/protected/down.zip") == noise(2, SIZE));
        assert!(!self.home.path("down.zip").exists(), "ifcico saw no confirmation");
        assert!(!node.path("up.zip").exists() && node.queued().is_empty());
        assert!(!node.log().contains("failed"), "{}", node.log());
    }
}

impl Drop for Ifcico {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- ifcico's log:\n{}", self.home.text("log"));
        }
    }
}

/// Our node, with one file for ifcico.
fn node(device: &str, link: &str) -> (Node, Vec<u8>) {
    let links = format!("'{THEIRS}' = {{ secret = 'link', {link} }}");
    let node = Node::start(&Folder::new(), &config(1, device, &links));
    let up = node.queue(THEIRS, "up.zip", SIZE, &["--after", "delete"]);
    (node, up)
}

fn called_over_tcp(ifcico: &Ifcico) -> (Node, Vec<u8>) {
    let (node, up) = node("listen://127.0.0.1:0", "");
    ifcico.call(&[&format!("-a{}", node.socket())]);
    (node, up)
}

fn calling_over_tcp(ifcico: &Ifcico) -> (Node, Vec<u8>, crate::support::Finished) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let link = format!("port = 'tcp://{}'", listener.local_addr().unwrap());
    let (node, up) = node("listen://127.0.0.1:0", &link);
    let polled = ifcico.answer(&node, || until_some("a call", || listener.accept().ok()).0.into());
    (node, up, polled)
}

/// `wpl modem`, and the devices of our modem and of ifcico's.
fn modems() -> (Process, [String; 2]) {
    let mut modems = Folder::new().spawn(&["modem", "--json", OUR_NUMBER, THEIR_NUMBER]);
    modems.await_text("\n");
    let listed: serde_json::Value = serde_json::from_str(&modems.stdout()).unwrap();
    (modems, [0, 1].map(|modem| listed[modem]["device"].as_str().unwrap().to_owned()))
}

/// What a getty does before it starts ifcico.
fn getty(device: &str) -> OwnedFd {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let modem =
        File::from(rustix::fs::open(device, flags | OFlags::NONBLOCK, Mode::empty()).unwrap());
    let expect = |text: &str| {
        let (mut seen, mut byte) = (Vec::new(), [0]);
        until(text, || {
            while !seen.ends_with(text.as_bytes()) && (&modem).read_exact(&mut byte).is_ok() {
                seen.extend(byte);
            }
            seen.ends_with(text.as_bytes())
        });
    };
    expect("RING");
    (&modem).write_all(b"ATA\r").unwrap();
    expect("CONNECT");
    expect("\n");
    rustix::fs::fcntl_setfl(&modem, OFlags::empty()).unwrap();
    modem.into()
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_calls_over_tcp_by_zedzap_and_by_zmodem() {
    for (options, protocol) in [("", "zedzap"), ("NoZedZap", "zmodem")] {
        let ifcico = Ifcico::new(&PASSWORD.to_uppercase(), options);
        let (node, up) = called_over_tcp(&ifcico);
        ifcico.assert_exchanged(&node, &up);
        assert_eq!(
            node.wpl(&["history", "--kind", "file", "--json"]).json()[0]["protocol"],
            protocol
        );
        assert_eq!(node.wpl(&["vars", "ANSWER", "remote.sysop"]).ok(), "tester\n");
        assert!(ifcico.home.text("log").contains("Node 1"));
    }
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_answers_over_tcp_by_zedzap_and_by_zmodem() {
    for (options, protocol) in [("", "zedzap"), ("NoZedZap", "zmodem")] {
        let ifcico = Ifcico::new(PASSWORD, options);
        let (node, up, polled) = calling_over_tcp(&ifcico);
        polled.ok();
        ifcico.assert_exchanged(&node, &up);
        assert_eq!(
            node.wpl(&["history", "--kind", "file", "--json"]).json()[0]["protocol"],
            protocol
        );
    }
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_calls_through_modems() {
    let ((_modems, [ours, theirs]), ifcico) = (modems(), Ifcico::new(PASSWORD, ""));
    let (node, up) = node(&ours, "");
    ifcico.call(&[&format!("-l{theirs}"), &format!("-n{OUR_NUMBER}")]);
    ifcico.assert_exchanged(&node, &up);
}

#[test]
#[ignore = "needs ifcico"]
fn ifcico_answers_through_modems() {
    let ((_modems, [ours, theirs]), ifcico) = (modems(), Ifcico::new(PASSWORD, ""));
    let (node, up) = node(&ours, &format!("number = '{THEIR_NUMBER}'"));
    ifcico.answer(&node, || getty(&theirs)).ok();
    ifcico.assert_exchanged(&node, &up);
}

#[test]
#[ignore = "needs ifcico"]
fn a_call_with_ifcico_that_has_no_files_either_way_succeeds() {
    let ifcico = Ifcico::new(PASSWORD, "");
    let (node, up, polled) = calling_over_tcp(&ifcico);
    polled.ok();
    ifcico.assert_exchanged(&node, &up);
    ifcico.call(&[&format!("-a{}", node.socket())]);
    node.await_idle();
    assert_eq!(node.log().matches("protected session with 2:999/2").count(), 2);
    assert!(!node.log().contains("failed") && !ifcico.home.text("log").contains("failed"));
}

#[test]
#[ignore = "needs ifcico"]
fn no_mail_moves_either_way_when_ifcico_has_another_password() {
    let ifcico = Ifcico::new("herring", "");
    let (mut called, _) = called_over_tcp(&ifcico);
    called.daemon.await_log("2:999/2 gave a wrong password");
    let (calling, _, polled) = calling_over_tcp(&ifcico);
    assert_eq!(polled.status, 1);
    for node in [called, calling] {
        assert_eq!((node.queued(), names_in(&node, "in")), (vec!["up.zip".into()], vec![]));
    }
    assert_eq!([names_in(&ifcico.home, "protected"), names_in(&ifcico.home, "open")], [["tmp"]; 2]);
}
