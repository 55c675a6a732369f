//! A daemon with many lines, and what they cost while they wait.

use std::io;
use std::net::TcpListener;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::net::sockopt::{Timeout, set_socket_timeout};

use crate::common::{self, Endpoint};
use crate::device::{Device, START_TIME};
use crate::dialogue::{PROMPT_OR_PANIC, connect};
use crate::figure::{Cost, Row};
use crate::process::{Launch, Process};

const LINES: usize = 1000;
/// Enough processes to share their libraries as a thousand would, and few enough to fit anywhere.
const EXPECTS: usize = 100;
/// The daemon trims its heap for the last time after 10 s, and that thread exits 10 s later.
const SETTLING: Duration = Duration::from_secs(23);
const IDLING: Duration = Duration::from_secs(5);

/// A daemon whose slaves all wait in `Expect`, each on a pseudo-terminal.
pub struct ManyLines {
    pub daemon: Process,
    pub devices: Vec<Device>,
    /// From the daemon's start until every slave was ready.
    pub start_time: Duration,
}

impl ManyLines {
    /// Starts the daemon, with `more` in its configuration. The script `spin` is an endless loop.
    pub fn start(lines: usize, more: &str) -> io::Result<Self> {
        let endpoints = (0..lines).map(|_| Endpoint::terminal()).collect::<io::Result<Vec<_>>>()?;
        let launch = daemon(configuration(endpoints.iter().map(|it| &it.path)) + more)?;
        let start = Instant::now();
        let daemon = launch.start()?;
        let devices = endpoints.into_iter().map(|endpoint| Device::await_ready(endpoint, &daemon));
        let devices = devices.collect::<io::Result<_>>()?;
        Ok(Self { daemon, devices, start_time: start.elapsed() })
    }

    /// Starts a daemon whose lines are TCP connections, because Linux allows only 4,096
    /// pseudo-terminals by default.
    pub fn connect(lines: usize) -> io::Result<Self> {
        let listen = |_| {
            let listener = TcpListener::bind("127.0.0.1:0")?;
            set_socket_timeout(&listener, Timeout::Recv, Some(START_TIME))?;
            Ok((format!("tcp://{}", listener.local_addr()?), listener))
        };
        let listeners = (0..lines).map(listen).collect::<io::Result<Vec<_>>>()?;
        let launch = daemon(configuration(listeners.iter().map(|(device, _)| device)))?;
        let start = Instant::now();
        let daemon = launch.start()?;
        let devices = listeners.into_iter().map(|(_, it)| Device::connected(it.accept()?.0));
        let devices = devices.collect::<io::Result<_>>().map_err(|it| daemon.add_stderr(it))?;
        Ok(Self { daemon, devices, start_time: start.elapsed() })
    }

    /// Returns the daemon's memory for each line, once it has settled.
    pub fn memory_per_line(&self) -> io::Result<Cost> {
        sleep(SETTLING);
        Ok(Cost::Bytes(self.daemon.memory()? / self.devices.len() as u64))
    }
}

fn daemon(configuration: String) -> io::Result<Launch> {
    Launch::new(common::wpl(), &["daemon", "--config", "wpl.toml"])?
        .with_file("wpl.toml", configuration)?
        .with_file("answer.wpl", PROMPT_OR_PANIC.wpl_script())?
        .with_file("spin.wpl", "Let n 0\nWhile TRUE\n    Let n (n + 1) % 7\nEnd\n")
}

fn configuration<'a>(devices: impl Iterator<Item = &'a String>) -> String {
    let mut text = String::from(
        "[daemon]\nsocket = 'wpl.sock'\nstate_dir = 'state'\n\
         [scripts]\nanswer = 'answer.wpl'\nspin = 'spin.wpl'\n",
    );
    for (number, device) in devices.enumerate() {
        text += &format!(
            "[ports.line{number}]\ndevice = '{device}'\n\
             [slaves.LINE{number}]\nstart = 'answer!'\nport = 'line{number}'\nrestart = 'never'\n"
        );
    }
    text
}

pub fn idle() -> io::Result<Vec<Row>> {
    let many_lines = ManyLines::start(LINES, "")?;
    let expects = (0..EXPECTS).map(|_| connect(|endpoint| PROMPT_OR_PANIC.expect(endpoint)));
    let (_devices, expects): (Vec<_>, Vec<_>) = expects.collect::<io::Result<_>>()?;
    sleep(SETTLING);
    let times_running = || -> io::Result<[Duration; 2]> {
        let theirs = expects.iter().map(Process::time_running).sum::<io::Result<_>>()?;
        Ok([many_lines.daemon.time_running()?, theirs])
    };
    let before = times_running()?;
    sleep(IDLING);
    let after = times_running()?;
    let [our_time, their_time] = [0, 1].map(|side| after[side].abs_diff(before[side]));
    let per_line = |name, memory: fn(&Process) -> io::Result<u64>| -> io::Result<Row> {
        let ours = memory(&many_lines.daemon)? / LINES as u64;
        let theirs = expects.iter().map(memory).sum::<io::Result<u64>>()? / EXPECTS as u64;
        Ok(Row::new(name, Cost::Bytes(ours), Cost::Bytes(theirs)).compared_with("expect"))
    };
    Ok(vec![
        per_line("memory per line, 1,000 lines waiting", Process::memory)?,
        per_line("the same, without the program's own pages", Process::anonymous_memory)?,
        Row::new("CPU during 5 s of that wait", our_time, their_time).compared_with("expect"),
    ])
}
