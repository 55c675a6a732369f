//! A daemon with many lines, and what they cost while they wait.

use std::io;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::common::{self, Jack};
use crate::device::Device;
use crate::dialogue::{PROMPT_OR_PANIC, connect};
use crate::figure::{Cost, Row};
use crate::process::{Launch, Process};

const LINES: usize = 1000;
/// Enough processes to share their libraries as a thousand would, and few enough to fit anywhere.
const EXPECTS: usize = 100;
/// Spare threads and buffered records are gone by then.
const SETTLING: Duration = Duration::from_secs(12);
const IDLING: Duration = Duration::from_secs(5);

/// A daemon whose slaves all wait in `Expect`, each on a pseudo-terminal.
pub struct Crowd {
    pub daemon: Process,
    pub devices: Vec<Device>,
    /// From the daemon's start until every slave was ready.
    pub start_time: Duration,
}

impl Crowd {
    /// `spinners` more slaves compute for ever.
    pub fn gather(lines: usize, spinners: usize) -> io::Result<Self> {
        let jacks = (0..lines).map(|_| Jack::terminal()).collect::<io::Result<Vec<_>>>()?;
        let launch = Launch::new(common::wpl(), &["daemon", "--config", "wpl.toml"])?
            .with_file("wpl.toml", configuration(&jacks, spinners))?
            .with_file("answer.wpl", PROMPT_OR_PANIC.wpl_script())?
            .with_file("spin.wpl", "Let n 0\nWhile TRUE\n    Let n (n + 1) % 7\nEnd\n")?;
        let start = Instant::now();
        let daemon = launch.start()?;
        let devices = jacks.into_iter().map(|jack| Device::meet(jack, &daemon));
        let devices = devices.collect::<io::Result<_>>()?;
        Ok(Self { daemon, devices, start_time: start.elapsed() })
    }
}

fn configuration(jacks: &[Jack], spinners: usize) -> String {
    let mut text = String::from(
        "[daemon]\nsocket = 'wpl.sock'\nstate_dir = 'state'\n\
         [scripts]\nanswer = 'answer.wpl'\nspin = 'spin.wpl'\n",
    );
    for (number, Jack { path, .. }) in jacks.iter().enumerate() {
        text += &format!(
            "[ports.line{number}]\ndevice = '{path}'\n\
             [slaves.LINE{number}]\nstart = 'answer!'\nport = 'line{number}'\nrestart = 'never'\n"
        );
    }
    for number in 0..spinners {
        text += &format!("[slaves.SPIN{number}]\nstart = 'spin!'\n");
    }
    text
}

pub fn idle() -> io::Result<Vec<Row>> {
    let crowd = Crowd::gather(LINES, 0)?;
    let expects = (0..EXPECTS).map(|_| connect(|jack| PROMPT_OR_PANIC.expect(jack)));
    let (_devices, expects): (Vec<_>, Vec<_>) = expects.collect::<io::Result<_>>()?;
    sleep(SETTLING);
    let times_running = || -> io::Result<[Duration; 2]> {
        let theirs = expects.iter().map(Process::time_running).sum::<io::Result<_>>()?;
        Ok([crowd.daemon.time_running()?, theirs])
    };
    let before = times_running()?;
    sleep(IDLING);
    let after = times_running()?;
    let [our_time, their_time] = [0, 1].map(|side| after[side].abs_diff(before[side]));
    let ours = Cost::Bytes(crowd.daemon.memory()? / LINES as u64);
    let theirs = expects.iter().map(Process::memory).sum::<io::Result<u64>>()? / EXPECTS as u64;
    Ok(vec![
        Row::new("memory a line, 1,000 lines waiting", ours, Cost::Bytes(theirs)).beside("expect"),
        Row::new("CPU in 5 s of that wait", our_time, their_time).beside("expect"),
    ])
}
