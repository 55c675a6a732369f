//! A real NATS server, daemons that join it, and a client that speaks the bare protocol.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use serde_json::Value as Json;

use crate::support::{Daemon, Finished, Folder, Process, ROOT, TIMEOUT, until_some};

/// This is below the ephemeral port range, so that it stays free during a restart.
const PORT: u16 = 24_222;

pub struct Nats {
    pub folder: Folder,
    /// A loopback address of its own.
    pub address: Ipv4Addr,
    server: Option<Process>,
}

impl Nats {
    pub fn stopped() -> Self {
        let address = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        Self { folder: Folder::new(), address, server: None }
    }

    pub fn start() -> Self {
        let mut nats = Self::stopped();
        nats.run_with_jetstream();
        nats
    }

    pub fn run_with_jetstream(&mut self) {
        self.run("jetstream { store_dir: store }");
    }

    /// Starts the server with these lines of configuration.
    pub fn run(&mut self, settings: &str) {
        self.folder
            .write("nats.conf", format!("listen: \"{}:{PORT}\"\n{settings}\n", self.address));
        let mut command = self.folder.program(format!("{ROOT}/target/peers/usr/sbin/nats-server"));
        command.args(["-c", "nats.conf"]);
        self.server.insert(Process::start(command)).await_text("Server is ready");
    }

    pub fn kill(&mut self) {
        self.server = None;
    }

    pub fn url(&self) -> String {
        format!("nats://{}:{PORT}", self.address)
    }

    /// Starts a daemon with `main.wpl` as its script. `rest` continues the `[fleet]` section.
    pub fn candidate(&self, host: &str, script: &str, rest: &str) -> Daemon {
        let (folder, url) = (Folder::new(), self.url());
        folder.write("main.wpl", script);
        let start =
            format!("[scripts]\nmain = 'main.wpl'\n[fleet]\nurl = '{url}'\nhost = '{host}'");
        Daemon::start(&folder, &format!("{start}\n{rest}"))
    }

    /// Like [`Self::candidate`], once it has joined.
    pub fn host(&self, host: &str, script: &str, rest: &str) -> Daemon {
        let mut daemon = self.candidate(host, script, rest);
        daemon.await_log("fleet: joined as");
        daemon
    }

    /// Starts `wpl --fleet URL ARGS...`.
    pub fn spawn(&self, args: &[&str]) -> Process {
        self.folder.spawn(&[&["--fleet", &self.url()], args].concat())
    }

    #[track_caller]
    pub fn wpl(&self, args: &[&str]) -> Finished {
        self.spawn(args).finish()
    }

    /// Waits until `wpl --fleet URL ARGS...` succeeds.
    #[track_caller]
    pub fn await_success(&self, args: &[&str]) -> String {
        until_some(&args.join(" "), || Some(self.wpl(args)).filter(|run| run.status == 0)).stdout
    }

    pub fn wire(&self) -> Wire {
        let stream = TcpStream::connect((self.address, PORT)).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut wire = Wire(BufReader::new(stream));
        wire.send(b"CONNECT {\"verbose\":false}\r\nSUB reply 0\r\n");
        wire
    }
}

/// A client that shares no code with `wpl`.
pub struct Wire(BufReader<TcpStream>);

impl Wire {
    fn send(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    fn line_starting(&mut self, word: &str) -> String {
        loop {
            let mut line = String::new();
            assert!(self.0.read_line(&mut line).unwrap() > 0, "the server has hung up");
            if line.starts_with(word) {
                return line;
            } else if line.starts_with("PING") {
                self.send(b"PONG\r\n");
            }
        }
    }

    pub fn subscribe(&mut self, subject: &str) {
        self.send(format!("SUB {subject} {subject}\r\nPING\r\n").as_bytes());
        self.line_starting("PONG");
    }

    pub fn publish(&mut self, subject: &str, reply: &str, payload: impl AsRef<[u8]>) {
        let payload = payload.as_ref();
        let head = format!("PUB {subject} {reply} {}\r\n", payload.len());
        self.send(&[head.as_bytes(), payload, b"\r\n"].concat());
    }

    /// The next message's subject and payload.
    pub fn next(&mut self) -> (String, Json) {
        let line = self.line_starting("MSG");
        let words: Vec<_> = line.split_whitespace().collect();
        let mut payload = vec![0; words.last().unwrap().parse::<usize>().unwrap() + 2];
        self.0.read_exact(&mut payload).unwrap();
        (words[1].to_owned(), serde_json::from_slice(&payload).unwrap())
    }

    pub fn request(&mut self, subject: &str, payload: impl AsRef<[u8]>) -> Json {
        self.publish(subject, "reply", payload);
        self.next().1
    }
}
