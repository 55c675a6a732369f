//! Publishes this host's events. Slaves never wait for that, so an event can be lost.

use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;
use serde_json::json;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::base::name::Name;
use crate::fleet::{Fleet, subject};
use crate::slave::{Runtime, RuntimeEvent};

/// The number of events that may wait for NATS. Later ones are dropped.
const WAITING_EVENTS: usize = 4096;

pub(super) struct Events(mpsc::Receiver<Event>);

struct Event {
    subject: String,
    payload: String,
}

#[derive(Serialize)]
struct FromHost<'a, T> {
    host: &'a str,
    #[serde(flatten)]
    details: T,
}

impl Events {
    pub fn listen(runtime: &Runtime, host: Name) -> Self {
        let (sender, events) = mpsc::channel(WAITING_EVENTS);
        let is_dropping = AtomicBool::new(false);
        runtime.listen(move |event| {
            let is_full =
                sender.try_reserve().map(|room| room.send(Event::of(event, &host))).is_err();
            if is_dropping.swap(is_full, Ordering::Relaxed) != is_full && is_full {
                tracing::warn!("fleet: events are being dropped, because NATS is not taking them");
            }
        });
        Self(events)
    }

    /// Publishes events until `ended`, and then the remaining ones.
    pub async fn publish(mut self, fleet: &Fleet, ended: &CancellationToken) {
        loop {
            let Event { subject, payload } = tokio::select! {
                biased;
                Some(event) = self.0.recv() => event,
                () = ended.cancelled() => return,
            };
            if fleet.is_connected() {
                let _ = fleet.nats.publish(subject, payload.into()).await;
            }
        }
    }
}

impl Event {
    fn of(event: &RuntimeEvent, host: &Name) -> Self {
        let (kind, details) = match event {
            RuntimeEvent::Finished(record) => (record.event.kind().name(), json!(record)),
            RuntimeEvent::Started(slave) => {
                let (name, start, started) = (slave.name(), slave.start(), slave.started());
                (
                    "start",
                    json!({ "kind": "start", "start": start, "slave": name, "started": started }),
                )
            }
        };
        let payload = json!(FromHost { host: host.as_str(), details }).to_string();
        Self { subject: subject::events(host, kind), payload }
    }
}
