//! The status of the ports, as `wpl status` shows it.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::{ClientStatus, Entry, Ports, ReservationStatus};
use crate::base::name::Name;
use crate::base::settings::Settings;
use crate::line::open_port::OpenPort;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PortStatus {
    pub name: String,
    pub device: String,
    pub state: PortState,
    /// Why the port is not open, or else why its transcript is not being written.
    pub problem: Option<String>,
    /// The slaves that hold the port. Only a `listen://` port can have several.
    pub holders: Vec<String>,
    pub baud: u32,
    pub format: String,
    pub flow: String,
    pub bytes_in: u64,
    pub bytes_out: u64,
    /// The number of unread bytes that were dropped because the buffer was full.
    pub dropped_bytes: u64,
    /// The addresses at which the port is served. An older daemon reports neither these nor the
    /// clients.
    #[serde(default)]
    pub serving: Vec<String>,
    #[serde(default)]
    pub clients: Vec<ClientStatus>,
    #[serde(default)]
    pub reservation: Option<ReservationStatus>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum PortState {
    /// No slave is using the port.
    Closed,
    Open,
    /// The port is needed, but cannot be opened or has gone away.
    Unavailable,
}

impl fmt::Display for PortState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Closed => "closed",
            Self::Open => "open",
            Self::Unavailable => "unavailable",
        })
    }
}

/// An open device, and the slave that holds it.
pub(super) struct Use {
    slave: Option<Name>,
    pub open_port: Arc<OpenPort>,
}

impl Ports {
    pub fn status(&self) -> Vec<PortStatus> {
        let uses = self.uses();
        let entries: Vec<_> = self.0.entries.lock().values().cloned().collect();
        let uses_of = |entry: &Entry| uses.get(&entry.config.name).map_or(&[][..], Vec::as_slice);
        let status = |entry: &Entry| PortStatus {
            reservation: self.reservation_of(&entry.config.name),
            ..describe(entry, uses_of(entry))
        };
        entries.iter().map(status).collect()
    }

    /// Returns the open devices of each port.
    pub(super) fn uses(&self) -> HashMap<Name, Vec<Use>> {
        let mut uses = HashMap::<_, Vec<_>>::new();
        for slot in self.0.slots.lock().values() {
            let Some(open_port) = slot.open_port.clone() else { continue };
            let (port, slave) = match &slot.holder {
                Some(holder) => (holder.port.clone(), holder.slave.clone()),
                None => (open_port.log().port.clone(), None),
            };
            uses.entry(port).or_default().push(Use { slave, open_port });
        }
        uses
    }
}

fn describe(Entry { config, log, problem, clients, .. }: &Entry, uses: &[Use]) -> PortStatus {
    let problem =
        problem.clone().or_else(|| Some(uses.first()?.open_port.loss()?.about(config.subject())));
    let Settings { baud, format, flow } =
        uses.first().map_or(config.settings, |used| used.open_port.state().settings);
    let mut holders: Vec<_> =
        uses.iter().flat_map(|used| &used.slave).map(Name::to_string).collect();
    holders.sort();
    PortStatus {
        name: config.name.to_string(),
        device: config.device.to_string(),
        state: match (&problem, uses) {
            (Some(_), _) => PortState::Unavailable,
            (None, []) => PortState::Closed,
            (None, _) => PortState::Open,
        },
        problem: problem.map(|why| why.to_string()).or_else(|| log.transcript_problem()),
        holders,
        baud,
        format: format.to_string(),
        flow: flow.to_string(),
        bytes_in: log.bytes_in.load(Ordering::Relaxed),
        bytes_out: log.bytes_out.load(Ordering::Relaxed),
        dropped_bytes: log.dropped_bytes.load(Ordering::Relaxed),
        serving: Vec::new(),
        reservation: None,
        clients: clients.as_ref().map(|clients| clients.status()).unwrap_or_default(),
    }
}
