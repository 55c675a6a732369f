//! The metrics that are read from the daemon's state at each scrape.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;
use rustix::process::{Resource, getrlimit};

use super::totals::{Labels, labels, port_label};
use crate::control::{SlaveState, SlaveStatus};
use crate::daemon::Daemon;
use crate::daemon::watch::Watcher;
use crate::line::{PortState, PortStatus};

/// How long a scrape waits for the database before it omits the queue depth.
const DATABASE_TIMEOUT: Duration = Duration::from_secs(5);

impl Daemon {
    pub(super) async fn snapshot(&self) -> Registry {
        let (status, mut registry) = (self.status(), Registry::default());
        let version = Info::new(labels([("version", &status.version)]));
        registry.register("wpl_build", "The version", version);
        add_slaves(&mut registry, &status.slaves);
        add_ports(&mut registry, &status.ports);
        add_watchers(&mut registry, &self.watchers.all());
        let depth = tokio::time::timeout(DATABASE_TIMEOUT, self.store.queue_depth()).await;
        let is_in_fleet = self.fleet.get().map(|fleet| fleet.is_up().into());
        let open =
            std::fs::read_dir("/proc/self/fd").ok().and_then(|open| open.count().try_into().ok());
        let max = getrlimit(Resource::Nofile).current.and_then(|max| max.try_into().ok());
        let gauges: [(_, _, Option<i64>); _] = [
            (
                "wpl_outbound_entries",
                "Files and polls in the queue",
                depth.ok().and_then(Result::ok),
            ),
            ("wpl_fleet_up", "Whether the fleet is reachable", is_in_fleet),
            (
                "process_start_time_seconds",
                "When the daemon started",
                Some(status.started.as_second()),
            ),
            (
                "wpl_tasks",
                "Tasks on the runtime",
                tokio::runtime::Handle::current().metrics().num_alive_tasks().try_into().ok(),
            ),
            ("process_open_fds", "Open descriptors", open),
            ("process_max_fds", "The limit on descriptors", max),
        ];
        for (name, help, value) in gauges {
            value
                .into_iter()
                .for_each(|value| registry.register(name, help, ConstGauge::new(value)));
        }
        registry
    }
}

fn add_slaves(registry: &mut Registry, slaves: &[SlaveStatus]) {
    let (states, restarts) =
        (Family::<Labels, Gauge>::default(), Family::<Labels, Counter>::default());
    let in_state =
        |state: SlaveState| states.get_or_create_owned(&labels([("state", &state.to_string())]));
    SlaveState::ALL.into_iter().for_each(|state| drop(in_state(state)));
    let queued = Gauge::<i64>::default();
    for slave in slaves {
        in_state(slave.state).inc();
        queued.inc_by(slave.queued.try_into().unwrap_or_default());
        // Launched slaves are left out, because they can have any number of names and never
        // restart.
        if slave.restarts > 0 {
            restarts.get_or_create(&labels([("slave", &slave.name)])).inc_by(slave.restarts);
        }
    }
    registry.register("wpl_slaves", "Slaves in each state", states);
    registry.register("wpl_slave_restarts", "Restarts of a configured slave", restarts);
    registry.register("wpl_queued_messages", "Messages in all slaves' mailboxes", queued);
}

fn add_watchers(registry: &mut Registry, watchers: &[Arc<Watcher>]) {
    let hits = Family::<Labels, Counter>::default();
    for Watcher { config, started, suppressed, failed } in watchers.iter().map(Arc::as_ref) {
        let (port, name) = (("port", config.port.as_str()), ("watcher", config.name.as_str()));
        for (outcome, count) in
            [("started", started), ("suppressed", suppressed), ("failed", failed)]
        {
            let counter = hits.get_or_create(&labels([port, name, ("outcome", outcome)]));
            counter.inc_by(count.load(Ordering::Relaxed));
        }
    }
    registry.register("wpl_watch_hits", "Received lines that have matched a watcher", hits);
}

fn add_ports(registry: &mut Registry, ports: &[PortStatus]) {
    let states = Family::<Labels, Gauge>::default();
    let [bytes, dropped]: [Family<Labels, Counter>; _] = Default::default();
    for port in ports.iter().filter(|port| !port_label(Some(&port.name)).is_empty()) {
        let name = ("port", port.name.as_str());
        for state in [PortState::Closed, PortState::Open, PortState::Unavailable] {
            let labels = labels([name, ("state", &state.to_string())]);
            states.get_or_create(&labels).set((state == port.state).into());
        }
        for (direction, count) in [("in", port.bytes_in), ("out", port.bytes_out)] {
            bytes.get_or_create(&labels([name, ("direction", direction)])).inc_by(count);
        }
        dropped.get_or_create(&labels([name])).inc_by(port.dropped_bytes);
    }
    registry.register("wpl_port_state", "1 for the state that a configured port is in", states);
    registry.register("wpl_port_bytes", "Bytes through a configured port", bytes);
    registry.register(
        "wpl_port_dropped_bytes",
        "Input that was dropped because the buffer was full",
        dropped,
    );
}
