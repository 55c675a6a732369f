//! Configures ifcico and connects it to our node.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::process::{Command, Stdio};

use rustix::fs::{Mode, OFlags};

use crate::mail::node::{ANY_SOCKET, Node, config};
use crate::support::{Finished, Folder, Process, ROOT, noise, until, until_some};

pub const THEIRS: &str = "2:999/2";
pub const OUR_NUMBER: &str = "5551000";
pub const THEIR_NUMBER: &str = "5552000";
pub const SIZE: usize = 200_000;

/// The node 2:999/2, with one file for 2:999/1.
pub struct Ifcico {
    pub home: Folder,
}

impl Ifcico {
    pub fn new(password: &str, options: &str) -> Self {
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

    pub fn call(&self, arguments: &[&str]) {
        self.start_call(arguments).finish();
    }

    pub fn start_call(&self, arguments: &[&str]) -> Process {
        Process::start(self.command("ifcico", &[&["-r1"], arguments, &["f1.n999.z2"]].concat()))
    }

    /// Makes `node` poll, and serves the call that `pick_up` returns.
    pub fn answer(&self, node: &Node, pick_up: impl FnOnce() -> OwnedFd) -> Finished {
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

    pub fn assert_exchanged(&self, node: &Node, up: &[u8]) {
        node.await_idle();
        assert!(self.home.read("protected/up.zip") == up);
        assert!(node.read("in/protected/down.zip") == noise(2, SIZE));
        assert!(!self.home.path("down.zip").exists(), "ifcico saw no confirmation");
        assert!(!node.path("up.zip").exists() && node.queued().is_empty());
        let last_call = node.log().rsplit("session with").next().unwrap().to_owned();
        assert!(!last_call.contains("failed"), "{last_call}");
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
pub fn node(device: &str, link: &str) -> (Node, Vec<u8>) {
    let links = format!("'{THEIRS}' = {{ secret = 'link', {link} }}");
    let node = Node::start(&Folder::new(), &config(1, device, &links));
    let up = node.queue(THEIRS, "up.zip", SIZE, &["--after", "delete"]);
    (node, up)
}

pub fn called_over_tcp(ifcico: &Ifcico) -> (Node, Vec<u8>) {
    let (node, up) = node(ANY_SOCKET, "");
    ifcico.call(&[&format!("-a{}", node.socket())]);
    (node, up)
}

pub fn calling_over_tcp(ifcico: &Ifcico) -> (Node, Vec<u8>, Finished) {
    let listener = listener();
    let (node, up) = node(ANY_SOCKET, &link_to(&listener));
    let polled = ifcico.answer(&node, || accept(&listener));
    (node, up, polled)
}

pub fn listener() -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    listener
}

pub fn link_to(listener: &TcpListener) -> String {
    format!("port = 'tcp://{}'", listener.local_addr().unwrap())
}

/// Accepts a connection, as inetd does before it starts ifcico.
pub fn accept(listener: &TcpListener) -> OwnedFd {
    until_some("a call", || listener.accept().ok()).0.into()
}

/// `wpl modem`, and the devices of our modem and of ifcico's.
pub fn modems() -> (Process, [String; 2]) {
    let mut modems = Folder::new().spawn(&["modem", "--json", OUR_NUMBER, THEIR_NUMBER]);
    modems.await_text("\n");
    let listed: serde_json::Value = serde_json::from_str(&modems.stdout()).unwrap();
    (modems, [0, 1].map(|modem| listed[modem]["device"].as_str().unwrap().to_owned()))
}

/// Answers a call, as a getty does before it starts ifcico.
pub fn getty(device: &str) -> OwnedFd {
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
