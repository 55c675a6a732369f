//! Configures binkd and crashmail. Every host that binkd knows is this machine.

use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::{Folder, Process, ROOT, until_some};

fn program(home: &Folder, path: &str) -> Command {
    home.program(format!("{ROOT}/target/peers/usr/{path}"))
}

/// The node 2:999/2.
pub struct Binkd {
    pub home: Folder,
    /// The flags and the password of its link to 2:999/1.
    link: (String, String),
    listener: TcpListener,
}

impl Binkd {
    pub fn new(flags: &str, password: &str) -> Self {
        let home = Folder::new();
        for folder in ["out", "in", "open", "tmp"] {
            std::fs::create_dir_all(home.path(folder)).unwrap();
        }
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { home, link: (flags.into(), password.into()), listener }
    }

    pub fn socket(&self) -> String {
        self.listener.local_addr().unwrap().to_string()
    }

    /// Adds a file for 2:999/1 to its outbound, to be deleted once it is sent.
    pub fn queue(&self, name: &str, contents: &[u8]) {
        let list = std::fs::read_to_string(self.home.path("out/03e70001.flo")).unwrap_or_default();
        let file = self.home.write(name, contents);
        self.home.write("out/03e70001.flo", format!("{list}^{}\n", file.display()));
    }

    fn command(&self, mode: &str, host: &str) -> Command {
        let (d, (flags, password)) = (self.home.root().display(), &self.link);
        let config = format!(
            "domain fidonet {d}/out 2\naddress 2:999/2@fidonet\nsysname Peer\nlocation lab\n\
             sysop tester\nnodeinfo 115200,TCP,BINKP\nlog {d}/log\nloglevel 6\ninbound {d}/in\n\
             inbound-nonsecure {d}/open\ntemp-inbound {d}/tmp\nrescan-delay 1\ncall-delay 1\n\
             try 1\nhold 1\nnode 2:999/1@fidonet {flags} {host} {password}\n"
        );
        let mut command = program(&self.home, "sbin/binkd");
        command.arg(mode).arg(self.home.write("config", config));
        command
    }

    /// Starts a call to `socket`.
    pub fn call(&self, socket: &str) -> Process {
        std::fs::remove_file(self.home.path("out/03e70001.hld")).ok();
        Process::start(self.command("-pq", socket))
    }

    /// Serves one call, as it does under inetd, while `meanwhile` runs.
    pub fn answer(&self, meanwhile: impl FnOnce()) {
        let line = OwnedFd::from(until_some("a call", || self.listener.accept().ok()).0);
        let mut command = self.command("-iq", "-");
        command.stdin(line.try_clone().unwrap()).stdout(line).stderr(Stdio::null());
        let mut binkd = command.spawn().unwrap();
        drop(command);
        meanwhile();
        until_some("binkd to end", || binkd.try_wait().unwrap());
    }

    pub fn log(&self) -> String {
        self.home.text("log")
    }
}

/// Writes the settings of crashmail as 2:999/`node`, with the area TEST. Its folders are in `home`,
/// and it returns the command that tosses `inbound`.
pub fn crashmail(home: &Folder, node: u16, inbound: &str) -> Vec<String> {
    for folder in ["out", "unpacked", "msg", inbound] {
        std::fs::create_dir_all(home.path(folder)).unwrap();
    }
    let (d, peer) = (home.root().display(), 3 - node);
    let settings = format!(
        "SYSOP Tester\nLOGFILE {d}/tosser.log\nDUPEFILE {d}/dupes 200\nDUPEMODE IGNORE\n\
         DEFAULTZONE 2\nINBOUND {d}/{inbound}\nOUTBOUND {d}/out\nTEMPDIR {d}/unpacked\n\
         CREATEPKTDIR {d}/unpacked\nPACKETDIR {d}/out\nSTATSFILE {d}/stats\nWEEKDAYNAMING\n\
         PACKER ZIP \"/usr/bin/zip -qj %a %f\" \"/usr/bin/unzip -qj %a\" PK\nAKA 2:999/{node}\n\
         DOMAIN FidoNet\nNODE 2:999/{peer}.0 ZIP \"\" PACKNETMAIL\n\
         NODE 2:999/{node}.1 \"\" \"\"\nNETMAIL NETMAIL 2:999/{node} MSG {d}/msg/net\n\
         AREA BAD 2:999/{node} MSG {d}/msg/bad\nAREA TEST 2:999/{node} MSG {d}/msg/test\n\
         EXPORT 2:999/{peer}.0 @2:999/{node}.1\n"
    );
    let settings = home.write("crashmail.prefs", settings).display().to_string();
    let program = format!("{ROOT}/target/peers/usr/bin/crashmail");
    vec![program, "SETTINGS".into(), settings, "TOSS".into()]
}

pub fn run(home: &Folder, words: &[String]) {
    let mut command = home.program(&words[0]);
    command.args(&words[1..]);
    Process::start(command).finish().ok();
}

/// Puts an echomail message from the node's point into `inbound`.
pub fn write_echomail(home: &Folder, node: u16, inbound: &Path, text: &str) {
    let mut command = program(home, "bin/crashwrite");
    command.arg("DIR").arg(inbound).arg("TEXT").arg(home.write("text", text));
    command.args(["FROMADDR", &format!("2:999/{node}.1"), "TOADDR", &format!("2:999/{node}")]);
    command.args(["AREA", "TEST", "SUBJECT", "test", "ORIGIN", "lab"]);
    Process::start(command).finish().ok();
}
