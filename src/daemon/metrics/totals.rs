//! The counters for runs, calls and files, which are updated as each one ends.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;

use crate::base::fault::Fault;
use crate::base::name::Name;
use crate::slave::{Runtime, RuntimeEvent};
use crate::store::history::{Event, Record};
use crate::xpr::Direction;

const SUCCESS: &str = "ok";

pub(super) type Labels = Vec<(&'static str, String)>;

pub(super) fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    pairs.map(|(key, value)| (key, value.to_owned())).into()
}

/// Returns the label for a configured port. Bare devices get an empty label, because scripts can
/// open any number of them.
pub(super) fn port_label(port: Option<&str>) -> &str {
    port.filter(|port| Name::checked(port).is_ok()).unwrap_or_default()
}

/// Clones share the counters.
#[derive(Clone, Default)]
pub(super) struct Totals {
    runs: Family<Labels, Counter>,
    calls: Family<Labels, Counter>,
    call_seconds: Family<Labels, Counter<f64, AtomicU64>>,
    files: Family<Labels, Counter>,
    file_bytes: Family<Labels, Counter>,
    transfer_errors: Family<Labels, Counter>,
}

impl Totals {
    pub fn listen(runtime: &Runtime) -> Self {
        let totals = Self::default();
        // Start every series at 0. A counter that first appears with 1 shows no increase, and
        // raises no alert.
        for outcome in Fault::NAMES.into_iter().chain([SUCCESS]) {
            totals.runs.get_or_create_owned(&labels([("outcome", &outcome.to_ascii_lowercase())]));
        }
        let counting = totals.clone();
        runtime.listen(move |event| {
            if let RuntimeEvent::Finished(record) = event {
                counting.count(record);
            }
        });
        totals
    }

    fn count(&self, record: &Record) {
        let outcome = record.fault.map_or(SUCCESS, Fault::name).to_ascii_lowercase();
        match &record.event {
            Event::Run { .. } => {
                self.runs.get_or_create(&labels([("outcome", &outcome)])).inc();
            }
            // Watchers count their own matches, because most of those make no record.
            Event::Watch { .. } => {}
            Event::Call { inbound, .. } => {
                let port = ("port", port_label(record.port.as_deref()));
                let way = ("direction", if *inbound { "in" } else { "out" });
                self.calls.get_or_create(&labels([port, way, ("outcome", &outcome)])).inc();
                self.call_seconds.get_or_create(&labels([port, way])).inc_by(record.seconds);
            }
            Event::File { direction, protocol, bytes, errors, skipped, .. } => {
                let protocol = ("protocol", protocol.as_str());
                let way =
                    ("direction", if *direction == Direction::Receive { "in" } else { "out" });
                let outcome = ("outcome", if *skipped { "skipped" } else { &outcome });
                self.files.get_or_create(&labels([protocol, way, outcome])).inc();
                self.file_bytes.get_or_create(&labels([protocol, way])).inc_by(*bytes);
                self.transfer_errors
                    .get_or_create(&labels([protocol, way]))
                    .inc_by((*errors).into());
            }
        }
    }

    pub fn register(&self, registry: &mut Registry) {
        let Self { runs, calls, call_seconds, files, file_bytes, transfer_errors } = self.clone();
        registry.register("wpl_runs", "Slaves that have ended", runs);
        registry.register("wpl_calls", "Calls and attempts that have ended", calls);
        registry.register("wpl_call_seconds", "Time spent in calls and attempts", call_seconds);
        registry.register("wpl_files", "Files whose transfer has ended", files);
        registry.register("wpl_file_bytes", "Bytes of files that were transferred", file_bytes);
        registry.register(
            "wpl_transfer_errors",
            "Errors that transfer protocols detected",
            transfer_errors,
        );
    }
}
