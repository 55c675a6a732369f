//! Many lines and calls, with random hang-ups, unplugs, reloads and aborts, while other
//! programs use the same daemon.
//!
//! `WPL_SOAK=LINES,CALLS` makes the test larger. The choice of faults is seeded, but their timing
//! is not.

mod cable;
mod visitors;

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::os::unix::fs::symlink;

use self::cable::{Cable, Delivery};
use self::visitors::Visitors;
use crate::service::metrics::{METRICS, Monitor};
use crate::support::{Daemon, Device, Folder, Process, noise, until, until_some};

const FILES: u64 = 20;
/// Every fifth pair of lines is a cable between pseudo-terminals, which can be unplugged.
const CABLE_EVERY: usize = 5;
/// How much the bounded log, scrollbacks and database cache may still grow after the warm-up.
const MEMORY_SLACK_KIB: u64 = 8 * 1024;

const EVENTS: [&str; 8] =
    ["aborts", "aborts", "reloads", "unplugs", "clients", "loans", "mail sessions", "browsers"];

struct Soak {
    daemon: Daemon,
    pairs: usize,
    /// The part of the configuration that a reload leaves alone.
    fixed_config: String,
    visitors: Visitors,
    cables: HashMap<usize, Cable>,
    random: fastrand::Rng,
    events: BTreeMap<&'static str, u64>,
}

#[derive(Debug)]
struct Resources {
    descriptors: f64,
    tasks: f64,
    memory_kib: u64,
}

fn config(pairs: usize, revision: u64) -> String {
    let mut config = "[slaves.TALLY]\nstart = 'calls!tally'\n".to_owned();
    for pair in 0..pairs {
        for (end, label) in [("S", "server"), ("C", "caller")] {
            let (device, number) = match pair % CABLE_EVERY {
                0 => (format!("./cable-{end}{pair}"), String::new()),
                _ => (format!("sim:{}{pair}", if end == "S" { 1 } else { 2 }), format!("1{pair}")),
            };
            let revision = if revision as usize % pairs == pair { revision } else { 0 };
            let _ = write!(
                config,
                "[ports.{end}{pair}]\ndevice = '{device}'\ntranscript = false\n\
                 [slaves.{end}{pair}]\nstart = 'calls!{label}'\nport = '{end}{pair}'\nautostart = false\n\
                 vars = {{ number = '{number}', file_count = {FILES}, edition = {revision} }}\n"
            );
        }
    }
    config
}

impl Soak {
    fn new(lines: usize) -> Self {
        let (folder, pairs) = (Folder::new(), lines / 2);
        folder.write("calls.wpl", include_str!("calls.wpl"));
        for file in 1..=FILES {
            folder.write(format!("files/{file}"), noise(file, (file * file * 100) as usize));
        }
        let device = Device::new();
        let fixed_config = format!("{METRICS}{}", Visitors::config(&folder, &device));
        folder.write("wpl.toml", fixed_config.clone() + &config(pairs, 0));
        let mut command = folder.command(&["daemon", "--config", "wpl.toml"]);
        command.env("WPL_LOG", "debug");
        let daemon = Daemon::adopt(&folder, Process::start(command));
        daemon.await_state("TALLY", "idle");
        let mut soak = Self {
            visitors: Visitors::new(&daemon, device),
            daemon,
            pairs,
            fixed_config,
            cables: HashMap::new(),
            random: fastrand::Rng::with_seed(1),
            events: BTreeMap::new(),
        };
        (0..pairs).step_by(CABLE_EVERY).for_each(|pair| soak.plug_in(pair));
        soak
    }

    /// Replacing an earlier cable of this pair unplugs it.
    fn plug_in(&mut self, pair: usize) {
        let cable = Cable::new(self.random.choice(Delivery::ALL).unwrap());
        for (end, path) in ["S", "C"].into_iter().zip(&cable.paths) {
            let draft = self.daemon.path("link");
            symlink(path, &draft).unwrap();
            std::fs::rename(draft, self.daemon.path(format!("cable-{end}{pair}"))).unwrap();
        }
        self.cables.insert(pair, cable);
    }

    fn slaves(&self) -> impl Iterator<Item = String> + use<> {
        (0..self.pairs).flat_map(|pair| [format!("S{pair}"), format!("C{pair}")])
    }

    fn counts(&self) -> HashMap<String, u64> {
        let counts: HashMap<String, u64> =
            serde_json::from_str(&self.daemon.tell("TALLY", "Print $(counts)")).unwrap();
        assert_eq!(counts.keys().find(|what| what.starts_with("wrong")), None);
        counts
    }

    fn calls(&self) -> u64 {
        self.counts().get("calls").copied().unwrap_or(0)
    }

    fn cause(&mut self, kind: &'static str, calls: u64) {
        let pair = self.random.usize(..self.pairs);
        match kind {
            // The slave may be restarting, in which case there is nothing to abort.
            "aborts" => {
                drop(self.daemon.wpl(&[
                    "abort",
                    &format!("{}{pair}", if self.random.bool() { "S" } else { "C" }),
                ]))
            }
            "reloads" => {
                self.daemon
                    .write("wpl.toml", self.fixed_config.clone() + &config(self.pairs, calls));
                self.daemon.wpl(&["reload"]).ok();
            }
            "unplugs" => self.plug_in(pair - pair % CABLE_EVERY),
            "clients" => self.visitors.use_served_port(&self.daemon),
            "loans" => self.visitors.borrow_port(&self.daemon),
            "mail sessions" => self.visitors.deliver_mail(&self.daemon),
            _ => self.visitors.browse(&format!("C{pair}")),
        }
        *self.events.entry(kind).or_default() += 1;
    }

    /// Runs the slaves until `wanted` calls have been made in all, and each slave has made
    /// progress.
    fn run_until(&mut self, wanted: u64) {
        self.daemon.tell("TALLY", "SetGlobal calm FALSE");
        self.slaves().for_each(|slave| drop(self.daemon.wpl(&["launch", &slave]).ok()));
        let mut calls = self.calls();
        // Even the shortest run has each kind of event.
        EVENTS.into_iter().for_each(|kind| self.cause(kind, calls));
        while calls < wanted {
            let kind = self.random.choice(EVENTS).unwrap();
            self.cause(kind, calls);
            calls = until_some("more calls", || {
                Some(self.calls()).filter(|now| *now > calls + self.pairs as u64 / 4)
            });
        }
        self.daemon.tell("TALLY", "SetGlobal calm TRUE");
        let before = self.counts();
        for good in (0..self.pairs).map(|pair| format!("good C{pair}")) {
            until(&good, || self.counts().get(&good) > before.get(&good));
        }
        let stopping: Vec<_> =
            self.slaves().map(|slave| self.daemon.spawn(&["stop", &slave])).collect();
        stopping.into_iter().for_each(|mut client| drop(client.finish().ok()));
        self.await_trimmed_heap();
    }

    /// Waits until the daemon has given back its free memory, which it does after a slave has run.
    fn await_trimmed_heap(&self) {
        let trims = || self.daemon.log().matches("trimmed the heap").count();
        let before = trims();
        self.daemon.wpl(&["launch", "NOTHING", "calls!settle", "--wait"]).ok();
        until("the heap to be trimmed", || trims() > before);
    }

    fn resources(&self) -> Resources {
        let monitor = Monitor::of(&self.daemon);
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.daemon.process.id())).unwrap();
        let memory = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
        Resources {
            descriptors: monitor.value("process_open_fds").unwrap(),
            tasks: monitor.value("wpl_tasks").unwrap(),
            memory_kib: memory.trim().trim_end_matches(" kB").parse().unwrap(),
        }
    }
}

#[test]
fn no_file_is_wrong_no_slave_sticks_and_nothing_leaks() {
    let size = std::env::var("WPL_SOAK").unwrap_or("20,100".into());
    let (lines, calls) = size.split_once(',').unwrap();
    let (mut soak, calls) = (Soak::new(lines.parse().unwrap()), calls.parse::<u64>().unwrap());
    soak.run_until(calls / 10);
    let warm = soak.resources();
    soak.run_until(calls);
    let last = until_some("descriptors and tasks to be given back", || {
        Some(soak.resources())
            .filter(|last| last.descriptors <= warm.descriptors && last.tasks <= warm.tasks)
    });
    let counts = soak.counts();
    let good: u64 =
        counts.iter().filter(|(what, _)| what.starts_with("good")).map(|(_, count)| count).sum();
    println!(
        "{} calls, {good} files, {:?}\nafter a tenth: {warm:?}\nat the end: {last:?}",
        counts["calls"], soak.events
    );
    assert!(last.memory_kib <= warm.memory_kib + MEMORY_SLACK_KIB);
    assert!(!soak.daemon.log().contains("panicked"));
}
