//! The people and tools that are connected to a port, and the programs that wait to borrow it.

use std::fmt;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::keep_open::KeepOpenTask;
use super::{Claim, Ports, Registration, ReservationId};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::line::open_port::OpenPort;
use crate::line::{Levels, Line, Loan, PortConfig};
use crate::transcript::PortLog;
use crate::transport::{Device, InputSignal};

/// The most clients that one port may have.
const MAX_CLIENTS: usize = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ClientStatus {
    /// The name under which it appears among the port's holders.
    pub name: String,
    /// The address that it connected to, or `control` for the control socket.
    pub through: String,
    pub state: ClientState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ClientState {
    Watching,
    /// It has typed or changed a setting, and the port is busy or missing.
    Waiting,
    Holding,
}

impl fmt::Display for ClientState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}

/// What the clients of one port share.
#[derive(Default)]
pub(super) struct Clients {
    connected: Mutex<Vec<Weak<watch::Sender<ClientStatus>>>>,
    keep_open_task: Mutex<Weak<KeepOpenTask>>,
    /// The number of programs that are waiting to borrow the device.
    borrowers: watch::Sender<usize>,
}

impl Clients {
    pub fn stop_keeping_open(&self) {
        self.keep_open_task.lock().upgrade().inspect(|task| task.stop());
    }

    pub fn status(&self) -> Vec<ClientStatus> {
        let connected = self.connected.lock();
        connected.iter().filter_map(Weak::upgrade).map(|status| status.borrow().clone()).collect()
    }
}

/// One client's place at a port. The port stays open while it has a client.
pub(crate) struct PortClient {
    pub config: PortConfig,
    pub log: Arc<PortLog>,
    pub reservation: Option<ReservationId>,
    status: Arc<watch::Sender<ClientStatus>>,
    clients: Arc<Clients>,
    _keep_open_task: Option<Arc<KeepOpenTask>>,
    registration: Registration,
}

/// Counts as a borrower until it is dropped.
struct Borrower(Arc<Clients>);

impl Drop for Borrower {
    fn drop(&mut self) {
        self.0.borrowers.send_modify(|count| *count -= 1);
    }
}

impl PortConfig {
    /// Fails unless the port is one line that clients can share.
    pub fn check_shareable(&self) -> Result<()> {
        match self.device {
            Device::Listen(_) | Device::Replay(_) => Err(Fault::Script.because(format!(
                "{} cannot be shared, because each use of it is a separate line",
                self.device
            ))),
            _ => Ok(()),
        }
    }
}

impl Ports {
    /// Adds a client, which is `peer` and has connected `through` an address.
    pub fn add_client(&self, config: &PortConfig, peer: &str, through: &str) -> Result<PortClient> {
        config.check_shareable()?;
        let registration = self.registration(config);
        let (log, clients) = self.clients_of(config);
        let status = Arc::new(watch::Sender::new(ClientStatus {
            name: client_name(peer),
            through: through.to_owned(),
            state: ClientState::Watching,
        }));
        let mut connected = clients.connected.lock();
        connected.retain(|status| status.strong_count() > 0);
        if connected.len() >= MAX_CLIENTS {
            return Err(
                Fault::NoPort.because(format!("a port may have at most {MAX_CLIENTS} clients"))
            );
        }
        connected.push(Arc::downgrade(&status));
        drop(connected);
        let _keep_open_task = (!config.keep_open).then(|| {
            let mut shared = clients.keep_open_task.lock();
            let task = shared.upgrade().unwrap_or_else(|| Arc::new(self.keep_open_for_now(config)));
            *shared = Arc::downgrade(&task);
            task
        });
        Ok(PortClient {
            config: config.clone(),
            log,
            reservation: None,
            status,
            clients,
            _keep_open_task,
            registration,
        })
    }

    /// Waits for a turn at the port, and releases its device for the program of the client `peer`.
    pub async fn lend(
        &self,
        config: &PortConfig,
        peer: &str,
        reservation: Option<ReservationId>,
        timeout: Time,
    ) -> Result<Loan> {
        let (_registration, name) = (self.registration(config), client_name(peer));
        let borrower = Borrower(self.clients_of(config).1);
        borrower.0.borrowers.send_modify(|count| *count += 1);
        let claim = Claim { reservation, ..client_claim(config, &name, timeout, || {}) };
        let line = self.acquire(claim).await?;
        line.lend_device(&name).await
    }

    fn clients_of(&self, config: &PortConfig) -> (Arc<PortLog>, Arc<Clients>) {
        self.with_entry(config, |entry| {
            (entry.log.clone(), entry.clients.get_or_insert_default().clone())
        })
    }
}

fn client_name(peer: &str) -> String {
    format!("client {peer}")
}

fn client_claim(
    config: &PortConfig,
    name: &str,
    timeout: Time,
    on_wait: impl Fn() + Send + Sync + 'static,
) -> Claim {
    let slave = Name::new(name);
    let who = slave.clone();
    let on_wait = Box::new(move |reason: &str| {
        tracing::info!("{who} is waiting for a port: {reason}");
        on_wait();
    });
    Claim { on_wait, ..Claim::new(vec![config.clone()], slave, timeout) }
}

impl PortClient {
    pub fn name(&self) -> String {
        self.status.borrow().name.clone()
    }

    pub fn set_state(&self, state: ClientState) {
        self.status.send_modify(|status| status.state = state);
    }

    pub fn is_holding(&self) -> bool {
        self.status.borrow().state == ClientState::Holding
    }

    /// Waits until this client is being kept waiting for its turn.
    pub async fn until_kept_waiting(&self) {
        let mut status = self.status.subscribe();
        status.wait_for(|status| status.state == ClientState::Waiting).await.ok();
    }

    /// Waits for a turn at the port, as a slave does.
    pub async fn acquire(&self) -> Result<Line> {
        let status = self.status.clone();
        let on_wait = move || status.send_modify(|status| status.state = ClientState::Waiting);
        let claim = client_claim(&self.config, &self.name(), Time::Forever, on_wait);
        let claim = Claim { reservation: self.reservation.clone(), ..claim };
        let line = self.registration.ports.acquire(claim).await?;
        line.hold_back_only_briefly();
        self.set_state(ClientState::Holding);
        Ok(line)
    }

    /// Waits until a program wants to borrow the device.
    pub async fn until_borrower_waits(&self) {
        self.clients.borrowers.subscribe().wait_for(|count| *count > 0).await.ok();
    }

    /// Returns the present levels of DTR and RTS, whoever has set them.
    pub fn levels(&self) -> Levels {
        self.open_port().map_or(self.config.levels, |open_port| open_port.state().levels)
    }

    /// Returns those of `signals` that are on. A port that is missing, or has none, has none on.
    pub async fn raised_signals(&self, signals: &[InputSignal]) -> Vec<InputSignal> {
        let Some(open_port) = self.open_port() else { return Vec::new() };
        let is_known = open_port.port.refresh_signals().await.is_ok();
        let is_on =
            |signal: &InputSignal| is_known && open_port.port.signal(*signal) == Ok(Some(true));
        signals.iter().copied().filter(is_on).collect()
    }

    fn open_port(&self) -> Option<Arc<OpenPort>> {
        let slots = self.registration.ports.0.slots.lock();
        let mut held =
            slots.values().filter_map(|slot| slot.holder.as_ref().zip(slot.open_port.as_ref()));
        held.find(|(holder, _)| holder.port == self.config.name)
            .map(|(_, open_port)| open_port.clone())
    }
}
