//! Many lines and calls, with random hang-ups, unplugs, reloads and aborts.
//!
//! `WPL_SOAK=LINES,CALLS` makes the test larger. The choice of faults is seeded, but their timing
//! is not.

mod cable;

use std::collections::HashMap;
use std::fmt::Write;
use std::os::unix::fs::symlink;

use self::cable::Cable;
use crate::service::metrics::{METRICS, Monitor};
use crate::support::{Daemon, Folder, noise, until, until_some};

const FILES: u64 = 20;
/// Every fifth pair of lines is a cable between pseudo-terminals, which can be unplugged.
const CABLE_EVERY: usize = 5;
/// How much the bounded log, scrollbacks and database cache may still grow after the warm-up.
const MEMORY_SLACK_KIB: u64 = 16 * 1024;

struct Soak {
    daemon: Daemon,
    pairs: usize,
    cables: HashMap<usize, Cable>,
    random: fastrand::Rng,
    faults: HashMap<&'static str, u64>,
}

#[derive(Debug)]
struct Resources {
    descriptors: f64,
    tasks: f64,
    memory_kib: u64,
}

fn config(pairs: usize, revision: u64) -> String {
    let mut config = format!("{METRICS}[slaves.TALLY]\nstart = 'calls!tally'\n");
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
        let daemon = Daemon::start(&folder, &config(pairs, 0));
        daemon.await_state("TALLY", "idle");
        let mut soak = Self {
            daemon,
            pairs,
            cables: HashMap::new(),
            random: fastrand::Rng::with_seed(1),
            faults: HashMap::new(),
        };
        (0..pairs).step_by(CABLE_EVERY).for_each(|pair| soak.plug_in(pair));
        soak
    }

    /// Replacing an earlier cable of this pair unplugs it.
    fn plug_in(&mut self, pair: usize) {
        let cable = Cable::new();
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

    fn inject_fault(&mut self, calls: u64) {
        let pair = self.random.usize(..self.pairs);
        let kind = self.random.choice(["aborts", "aborts", "reloads", "unplugs"]).unwrap();
        match kind {
            // The slave may be restarting, in which case there is nothing to abort.
            "aborts" => {
                drop(self.daemon.wpl(&[
                    "abort",
                    &format!("{}{pair}", if self.random.bool() { "S" } else { "C" }),
                ]))
            }
            "reloads" => {
                self.daemon.write("wpl.toml", config(self.pairs, calls));
                self.daemon.wpl(&["reload"]).ok();
            }
            _ => self.plug_in(pair - pair % CABLE_EVERY),
        }
        *self.faults.entry(kind).or_default() += 1;
    }

    /// Runs the slaves until `wanted` calls have been made in all, and each slave has made
    /// progress.
    fn run_until(&mut self, wanted: u64) {
        self.daemon.tell("TALLY", "SetGlobal calm FALSE");
        self.slaves().for_each(|slave| drop(self.daemon.wpl(&["launch", &slave]).ok()));
        let mut calls = self.calls();
        while calls < wanted {
            self.inject_fault(calls);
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
        counts["calls"], soak.faults
    );
    assert!(last.memory_kib <= warm.memory_kib + MEMORY_SLACK_KIB);
    assert!(!soak.daemon.log().contains("panicked"));
}
