//! Watchers, which start a slave when a port receives a certain line.
//!
//! They read the port's record, as `wpl attach` does. So they work whoever holds the port, never
//! slow it down, and see no secrets.

mod lines;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use self::lines::LineSplitter;
use crate::base::escape::{Escaped, shortened};
use crate::base::name::Name;
use crate::base::time::{Deadline, Time};
use crate::config::{Config, WatchConfig};
use crate::lang::Value;
use crate::line::Follower;
use crate::slave::{Launch, Runtime, RuntimeEvent};
use crate::store::history::{Event, Record};
use crate::transcript::Kind;

/// A line without an end, such as a prompt, is matched after this much silence.
const SILENCE: Time = Time::For(Duration::from_millis(500));
/// How much of a matched line the history and the log keep.
const RECORDED_BYTES: usize = 500;

/// One watcher's settings and counters.
pub(super) struct Watcher {
    pub config: WatchConfig,
    /// The matches that have started the slave.
    pub started: AtomicU64,
    /// The matches during the cool-down, or while the slave was still running.
    pub suppressed: AtomicU64,
    /// The matches for which the slave could not start.
    pub failed: AtomicU64,
}

/// The watchers of one port. Dropping this ends their task.
struct WatchedPort {
    watchers: Vec<Arc<Watcher>>,
    _task: DropGuard,
}

#[derive(Default)]
pub(super) struct Watchers {
    ports: Mutex<BTreeMap<Name, WatchedPort>>,
    /// The `[vars]` section, which the slaves start with.
    vars: Arc<Mutex<Vec<(String, Value)>>>,
}

impl Watchers {
    /// Starts and ends watchers to match `config`. A port whose watchers have not changed keeps its
    /// counters and cool-downs.
    pub fn configure(&self, runtime: &Runtime, config: &Config) {
        *self.vars.lock() = config.shared_variables().collect();
        let mut ports = self.ports.lock();
        let mut former = std::mem::take(&mut *ports);
        for wanted in config.watchers.chunk_by(|one, next| one.port == next.port) {
            let is_same = |old: &WatchedPort| old.watchers.iter().map(|it| &it.config).eq(wanted);
            let port = &wanted[0].port;
            let watched =
                former.remove(port).filter(is_same).or_else(|| self.start(runtime, wanted));
            ports.extend(watched.map(|watched| (port.clone(), watched)));
        }
    }

    fn start(&self, runtime: &Runtime, configs: &[WatchConfig]) -> Option<WatchedPort> {
        let follower = runtime.ports().follow(configs[0].port.as_str());
        let mut follower = follower.inspect_err(|failure| tracing::error!("{failure}")).ok()?;
        follower.skip_to_end();
        let watcher = |config: &WatchConfig| {
            let (started, suppressed, failed) = Default::default();
            Arc::new(Watcher { config: config.clone(), started, suppressed, failed })
        };
        let (watchers, ended) = (configs.iter().map(watcher).collect(), CancellationToken::new());
        let task = WatchTask {
            runtime: runtime.clone(),
            vars: self.vars.clone(),
            states: Vec::clone(&watchers).into_iter().map(WatcherState::new).collect(),
        };
        tokio::spawn(ended.clone().run_until_cancelled_owned(task.run(follower)));
        Some(WatchedPort { watchers, _task: ended.drop_guard() })
    }

    pub fn all(&self) -> Vec<Arc<Watcher>> {
        self.ports.lock().values().flat_map(|port| port.watchers.clone()).collect()
    }

    pub fn stop(&self) {
        self.ports.lock().clear();
    }
}

struct WatcherState {
    watcher: Arc<Watcher>,
    /// The number of the line that matched last. A line is looked at again as it grows.
    matched_line: Option<u64>,
    cooldown_ends: Option<Deadline>,
    has_logged_suppression: bool,
}

impl WatcherState {
    fn new(watcher: Arc<Watcher>) -> Self {
        Self { watcher, matched_line: None, cooldown_ends: None, has_logged_suppression: false }
    }
}

struct WatchTask {
    runtime: Runtime,
    vars: Arc<Mutex<Vec<(String, Value)>>>,
    states: Vec<WatcherState>,
}

impl WatchTask {
    async fn run(mut self, mut follower: Follower) {
        let (mut splitter, mut silent_at) = (LineSplitter::default(), Deadline::Never);
        loop {
            let (event, mut hits) = (silent_at.timeout(follower.next()).await, Vec::new());
            let mut examine = |number: u64, line: &[u8]| {
                for (index, state) in self.states.iter_mut().enumerate() {
                    if state.watcher.config.pattern.engine().is_match(line)
                        && state.matched_line.replace(number) != Some(number)
                    {
                        hits.push((index, line.to_vec()));
                    }
                }
            };
            match event {
                None => {
                    splitter.peek(examine);
                    silent_at = Deadline::Never;
                }
                Some(event) if event.kind == Kind::Received => {
                    splitter.push(&event.bytes, examine);
                    silent_at = SILENCE.deadline();
                }
                Some(event) if event.is_gap() || event.kind == Kind::Opened => {
                    splitter.end_line(&mut examine);
                    if event.is_gap() {
                        let port = &self.states[0].watcher.config.port;
                        tracing::warn!("{port}: its watchers: {}", Escaped(&event.bytes));
                    }
                }
                Some(_) => {}
            }
            for (index, line) in hits {
                self.hit(index, line).await;
            }
            tokio::task::yield_now().await;
        }
    }

    async fn hit(&mut self, index: usize, line: Vec<u8>) {
        let state = &mut self.states[index];
        let (watcher, shown) = (state.watcher.clone(), shortened(&line, RECORDED_BYTES));
        let WatchConfig { port, name, start, cooldown, pattern } = &watcher.config;
        let is_cooling = state.cooldown_ends.is_some_and(|end| !end.has_passed());
        if is_cooling || self.runtime.slave(name.as_str()).is_ok() {
            watcher.suppressed.fetch_add(1, Ordering::Relaxed);
            if !std::mem::replace(&mut state.has_logged_suppression, true) {
                let why = if is_cooling { "during its cool-down" } else { "while it is running" };
                tracing::info!("{port}: {name} is not started again {why}, as for \"{shown}\"");
            }
            return;
        }
        state.cooldown_ends = Some(Time::For(*cooldown).deadline());
        state.has_logged_suppression = false;
        tracing::info!("{port}: starting {name} for \"{shown}\"");
        let launch = Launch::new(name.as_str(), &start.value).arg(line).port(port.as_str());
        let launch = Launch { vars: self.vars.lock().clone(), ..launch.port_wait(Time::Forever) };
        let failure = self.runtime.launch(launch).await.err().map(|it| self.runtime.masked(it));
        failure.iter().for_each(|failure| tracing::error!("{name} cannot start: {failure}"));
        let counter = if failure.is_none() { &watcher.started } else { &watcher.failed };
        counter.fetch_add(1, Ordering::Relaxed);
        let event = Event::Watch { pattern: pattern.source().to_owned(), line: shown };
        let (slave, port) = (name.as_str(), Some(port.as_str()));
        let record = Record::new(event, slave, port, Duration::ZERO, failure.as_ref());
        self.runtime.notify(&RuntimeEvent::Finished(&record));
    }
}
