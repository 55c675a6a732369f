//! Acquires one of the ports that a slave asks for, and waits for one if the slave allows that.

use std::sync::Arc;
use std::time::Duration;

use super::deadlock::Waiting;
use super::wait_list::{Key, NotYet, Rank, Ticket};
use super::{PortLease, Ports, RETRY, Registration, ReservationId};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::{Deadline, Time};
use crate::line::open_port::OpenPort;
use crate::line::{Line, PortConfig};
use crate::transport::{Device, locate};

/// How long every slave waits for a port that is being handed over, even with a timeout of zero.
const HANDOVER_WAIT: Time = Time::seconds(5);
/// How often a hand-over is checked during that time.
const HANDOVER_POLL: Duration = Duration::from_millis(50);
/// How long a slave with lines in use waits for a port that no slave here holds. Another process
/// may have that port, and be waiting for one of this slave's.
const OUTSIDE_WAIT: Time = Time::seconds(60);

/// A slave's request for a port.
pub(crate) struct Claim {
    /// The slave takes whichever of these ports is free.
    pub ports: Vec<PortConfig>,
    pub slave: Name,
    pub priority: i64,
    /// How long to wait for a port that is missing or busy.
    pub timeout: Time,
    /// Called with the reason for waiting, whenever that changes.
    pub on_wait: Box<dyn Fn(&str) + Send + Sync>,
    pub reservation: Option<ReservationId>,
    pub holding: Holding,
    /// Asks for a separate connection to a server that takes several callers at once.
    pub own_connection: bool,
}

impl Claim {
    pub fn new(ports: Vec<PortConfig>, slave: Name, timeout: Time) -> Self {
        let (on_wait, holding) = (Box::new(|_: &str| {}), Holding::Nothing);
        let (reservation, own_connection) = (None, false);
        Self { ports, slave, priority: 0, timeout, on_wait, reservation, holding, own_connection }
    }
}

/// The other lines that a slave holds while it claims a port.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Holding {
    Nothing,
    /// The claim fails instead of waiting, so that the slave can release those lines first.
    UnusedLines,
    /// The claim fails if waiting would deadlock.
    LinesInUse,
}

/// Why a port cannot be acquired right now.
struct Unacquired {
    why: Failure,
    kind: BlockReason,
}

#[derive(Clone, Copy, PartialEq)]
enum BlockReason {
    /// The port is being handed from one holder to the next.
    Handover,
    /// The device could not be opened, and only a retry can show whether that has changed.
    Unavailable,
    /// A slave holds the port, and releasing it wakes the next waiter.
    Held,
    /// The end of the reservation wakes the waiters.
    Reserved,
}

/// A claim that is in the wait lists.
pub(super) struct PendingClaim {
    ticket: Ticket,
    candidates: Vec<Candidate>,
}

struct Candidate {
    config: PortConfig,
    /// The device that the port last resolved to.
    located: Option<Key>,
    _registration: Registration,
}

impl PendingClaim {
    /// Joins the wait lists of the ports, and of the device that they are `expected` to resolve to.
    pub fn new(ticket: Ticket, configs: Vec<PortConfig>, expected: Option<Key>) -> Self {
        let candidate = |config| Candidate {
            _registration: ticket.ports.registration(&config),
            config,
            located: expected.clone(),
        };
        let mut pending = Self { candidates: configs.into_iter().map(candidate).collect(), ticket };
        pending.update_wait_lists();
        pending
    }

    fn update_wait_lists(&mut self) {
        let configured =
            self.candidates.iter().map(|candidate| self.ticket.key(&candidate.config.device));
        let keys = configured
            .chain(self.candidates.iter().filter_map(|candidate| candidate.located.clone()))
            .collect();
        self.ticket.wait_for(keys);
    }

    pub async fn wait(
        mut self,
        timeout: Time,
        holding: Holding,
        on_wait: &(dyn Fn(&str) + Sync),
    ) -> Result<Line> {
        let (deadline, grace) = (timeout.deadline(), HANDOVER_WAIT.deadline());
        let mut outside_deadline = None;
        let mut reported = String::new();
        loop {
            let mut failures = Vec::new();
            for candidate in 0..self.candidates.len() {
                match self.attempt(candidate, timeout, holding).await {
                    Ok(line) => return Ok(line),
                    Err(Unacquired { why, .. }) if why.fault() == Fault::Script => return Err(why),
                    Err(block_reason) => failures.push(block_reason),
                }
            }
            let any = |kind| failures.iter().any(|block_reason| block_reason.kind == kind);
            if any(BlockReason::Unavailable) {
                self.ticket.forget_wake_up();
            }
            if any(BlockReason::Handover) && !grace.has_passed() {
                let _ = tokio::time::timeout(HANDOVER_POLL, self.ticket.ask()).await;
                continue;
            }
            let reasons: Vec<_> =
                failures.iter().map(|block_reason| block_reason.why.message()).collect();
            let why = reasons.join("; ");
            if deadline.has_passed() || holding == Holding::UnusedLines {
                return Err(Fault::NoPort.because(why));
            }
            let (mut _waiting, mut deadline) = (None, deadline);
            if holding == Holding::LinesInUse {
                let is_outside = any(BlockReason::Unavailable) || any(BlockReason::Reserved);
                outside_deadline =
                    is_outside.then(|| outside_deadline.unwrap_or(OUTSIDE_WAIT.deadline()));
                deadline = deadline.min(outside_deadline.unwrap_or_default());
                _waiting = self
                    .hold_and_wait(deadline)
                    .map_err(|cause| Fault::NoPort.because(&why).with_detail(cause))?;
            }
            self.ticket.ports.close_lingering(None).await;
            if why != reported {
                on_wait(&why);
                reported = why;
            }
            let must_retry = any(BlockReason::Handover) || any(BlockReason::Unavailable);
            let retry = if must_retry { Time::For(RETRY) } else { Time::Forever };
            deadline.min(retry.deadline()).timeout(self.ticket.ask()).await;
        }
    }

    /// Starts a wait during which the slave keeps its other lines, unless that could deadlock.
    fn hold_and_wait(&self, deadline: Deadline) -> Result<Option<Waiting>> {
        if deadline.has_passed() {
            let why = format!("a slave that is using other lines waits at most {OUTSIDE_WAIT}");
            return Err(Fault::NoPort.because(why));
        }
        let keys: Option<_> = self.candidates.iter().map(|it| it.located.clone()).collect();
        let wait = self.ticket.slave.as_ref().zip(keys);
        wait.map(|(slave, keys)| self.ticket.ports.begin_waiting(slave, keys)).transpose()
    }

    async fn attempt(
        &mut self,
        candidate: usize,
        timeout: Time,
        holding: Holding,
    ) -> Result<Line, Unacquired> {
        let (ports, config) =
            (self.ticket.ports.clone(), self.candidates[candidate].config.clone());
        let unavailable = |failure: Failure| {
            let why = failure.about(config.subject());
            ports.set_problem(&config.name, Some(why.clone()));
            Unacquired { why, kind: BlockReason::Unavailable }
        };
        let located = locate(&config.device).await;
        self.candidates[candidate].located =
            located.as_ref().ok().map(|device| self.ticket.key(device));
        self.update_wait_lists();
        let device = located.map_err(unavailable)?;
        let lease = self.ticket.take(&self.ticket.key(&device), &config);
        if let Err(NotYet::HeldBy(holder)) = &lease
            && holding != Holding::Nothing
            && self.candidates.len() == 1
            && self.ticket.slave.as_ref() == Some(holder)
        {
            let why = Fault::Script.because("it is already open, as another line of this slave");
            return Err(Unacquired { why: why.about(config.subject()), kind: BlockReason::Held });
        }
        let lease = lease.map_err(|blocked| ports.block_reason(blocked, &config))?;
        let open_port =
            ports.take_over_or_open(&lease, &device, &config).await.map_err(unavailable)?;
        ports.set_problem(&config.name, None);
        Ok(Line::new(lease, open_port, config, timeout))
    }
}

impl Ports {
    pub async fn acquire(&self, claim: Claim) -> Result<Line> {
        if claim.ports.is_empty() {
            return Err(Fault::NoPort.because("this slave has no port"));
        }
        let rank = Rank::Slave(claim.priority);
        let mut ticket = Ticket::new(self, Some(claim.slave), rank, claim.reservation);
        // A port that is kept open or reserved stands for one device, whatever the claim says.
        ticket.own_connection = claim.own_connection
            && claim.ports.iter().all(|port| {
                !port.keep_open && self.reservation_at(&Key::Device(port.device.clone())).is_none()
            });
        let pending = PendingClaim::new(ticket, claim.ports, None);
        // Boxed, so that a slave that already has its line does not carry this large future.
        Box::pin(pending.wait(claim.timeout, claim.holding, &*claim.on_wait)).await
    }

    fn block_reason(&self, blocked: NotYet, config: &PortConfig) -> Unacquired {
        match (blocked, self.with_entry(config, |entry| entry.problem.clone())) {
            (NotYet::HeldBy(slave), _) => {
                Unacquired { why: config.held_by(&slave), kind: BlockReason::Held }
            }
            (NotYet::Reserved(reservation), _) => {
                Unacquired { why: config.busy(reservation), kind: BlockReason::Reserved }
            }
            (NotYet::NotFirst, Some(why)) => Unacquired { why, kind: BlockReason::Unavailable },
            _ => Unacquired {
                why: config.busy("it is being handed to another slave"),
                kind: BlockReason::Handover,
            },
        }
    }

    /// Returns the device as the previous holder left it open, or else opens it.
    async fn take_over_or_open(
        &self,
        lease: &PortLease,
        device: &Device,
        config: &PortConfig,
    ) -> Result<Arc<OpenPort>> {
        let open_port = match self.with_slot(&lease.key, |slot| slot.open_port.clone()) {
            Some(open_port) if open_port.failure().is_none() && open_port.rs485 == config.rs485 => {
                if self.lingers(&lease.key, &open_port) {
                    lease.begin_session(&open_port);
                }
                open_port
            }
            stale => {
                if let Some(open_port) = stale {
                    // An error in closing it does not concern the next holder.
                    let _ = lease.close(open_port).await;
                }
                let open_port = self.open(device, config).await?;
                self.with_slot(&lease.key, |slot| slot.open_port = Some(open_port.clone()));
                open_port.set_initial_levels(config.levels).await;
                open_port
            }
        };
        lease.adopt(&open_port, config.settings).await?;
        Ok(open_port)
    }
}
