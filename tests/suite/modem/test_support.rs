//! A running board, its callers, modems on pseudo-terminals, and servers on loopback.

use std::net::{TcpListener, TcpStream};
use std::ops::{Deref, DerefMut};

use rustix::fs::{Mode, OFlags};
use rustix::net::{AddressFamily, SocketType, bind, listen, socket};

use crate::support::{Daemon, Device, Folder, Process, until, until_some};

pub const PASSWORD: &str = "correct horse";
pub const PROMPT: &str = "Command\x1b[0m> ";

/// A daemon whose slaves `L1`, `L2`... take telnet calls for the bundled board.
pub struct Board {
    pub daemon: Daemon,
    pub address: String,
}

impl Board {
    /// `vars` is the inside of a TOML table.
    pub fn start(folder: &Folder, lines: usize, vars: &str) -> Self {
        let mut config = "[ports.net]\ndevice = 'listen://127.0.0.1:0'\n".to_owned();
        for line in 1..=lines {
            config += &format!(
                "[slaves.L{line}]\nstart = 'bbs!answer'\nport = 'net'\nvars = {{ {vars} }}\n"
            );
        }
        let daemon = Daemon::start(folder, &config);
        for line in 1..=lines {
            daemon.await_command(&format!("L{line}"), "WaitRing");
        }
        Self { address: daemon.process.listening_address(), daemon }
    }

    pub fn call(&self) -> Caller {
        Caller(Device::on(TcpStream::connect(&self.address).unwrap()))
    }
}

/// A person at a terminal.
pub struct Caller(Device);

impl Caller {
    /// Types a line, and returns the output up to the end of `next`.
    #[track_caller]
    pub fn answer(&mut self, line: &str, next: &str) -> String {
        self.send(format!("{line}\r"));
        String::from_utf8_lossy(&self.expect(next)).into_owned()
    }

    /// Enters a menu command, and returns its output.
    #[track_caller]
    pub fn command(&mut self, line: &str) -> String {
        self.answer(line, PROMPT)
    }

    #[track_caller]
    pub fn let_in_as_guest(mut self) -> Self {
        self.expect("Name: ");
        self.command("guest");
        self
    }

    #[track_caller]
    pub fn signed_up(mut self, name: &str) -> Self {
        self.expect("Name: ");
        self.answer(name, "(y/n)? ");
        self.answer("y", "password: ");
        self.answer(PASSWORD, "more: ");
        self.command(PASSWORD);
        self
    }
}

impl Deref for Caller {
    type Target = Device;

    fn deref(&self) -> &Device {
        &self.0
    }
}

impl DerefMut for Caller {
    fn deref_mut(&mut self) -> &mut Device {
        &mut self.0
    }
}

/// Runs `wpl modem` with the numbers 1 and 2, which have the links `one` and `two`.
pub fn modems(folder: &Folder) -> Process {
    modems_with(folder, &[])
}

pub fn modems_with(folder: &Folder, options: &[&str]) -> Process {
    let mut modems = folder.spawn(&[&["modem", "1=one", "2=two"], options].concat());
    modems.await_text("The modems are on");
    modems
}

/// The board on modem 1, as the slave `L1`.
pub fn board_on_modem(folder: &Folder, vars: &str) -> Daemon {
    answerer_on_modem(folder, "L1", "bbs!answer", vars)
}

/// A daemon whose `slave` waits for a call on modem 1.
pub fn answerer_on_modem(folder: &Folder, slave: &str, start: &str, vars: &str) -> Daemon {
    let config = format!(
        "[ports.one]\ndevice = './one'\nmodem.init = ['ATZ', 'ATE0S104=20']\n\
         [slaves.{slave}]\nstart = '{start}'\nport = 'one'\nvars = {{ {vars} }}"
    );
    let daemon = Daemon::start(folder, &config);
    daemon.await_command(slave, "WaitRing");
    daemon
}

/// A terminal on one of [`modems`].
pub fn terminal(folder: &Folder, link: &str) -> Caller {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    Caller(Device::on(rustix::fs::open(folder.path(link), flags, Mode::empty()).unwrap()))
}

#[track_caller]
pub fn await_end_of_process(id: &str) {
    // A zombie process still exists, but has no command line.
    let command_line = format!("/proc/{}/cmdline", id.trim());
    until("a process to end", || std::fs::read(&command_line).unwrap_or_default().is_empty());
}

/// Reserves a loopback port, which refuses connections until `listen` is called.
pub fn silent_port() -> TcpListener {
    let socket = socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
    rustix::io::fcntl_setfd(&socket, rustix::io::FdFlags::CLOEXEC).unwrap();
    bind(&socket, &"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap()).unwrap();
    socket.into()
}

pub fn tcp(server: &TcpListener) -> String {
    format!("tcp://{}", server.local_addr().unwrap())
}

pub fn accept(server: &TcpListener) -> Device {
    listen(server, 8).unwrap();
    server.set_nonblocking(true).unwrap();
    Device::on(until_some("a connection", || server.accept().ok()).0)
}
