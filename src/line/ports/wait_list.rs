//! The wait list of each device, ordered by priority and then by arrival.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use futures_util::FutureExt;
use tokio::sync::Notify;

use super::lease::{Holder, PortLease};
use super::{Ports, ReservationId, ReservationStatus};
use crate::base::blocking;
use crate::base::name::Name;
use crate::line::PortConfig;
use crate::line::open_port::OpenPort;
use crate::transport::Device;

pub(super) type Slots = HashMap<Key, Slot>;

/// A resource that has only one holder at a time.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Device(Device),
    /// One ticket's own line on a device that any number of slaves can open.
    Share(u64),
}

/// A device that is held, open or being waited for.
#[derive(Default)]
pub(super) struct Slot {
    pub holder: Option<Arc<Holder>>,
    pub open_port: Option<Arc<OpenPort>>,
    wait_list: BTreeMap<Position, Arc<Waiter>>,
}

impl Slot {
    pub fn is_wanted(&self) -> bool {
        !self.wait_list.is_empty()
    }

    fn leave(&mut self, position: &Position) {
        self.wait_list.remove(position);
        if self.wait_list.is_empty() {
            // Unlike `remove`, this frees the last node.
            self.wait_list.clear();
        }
    }

    /// Whether a waiter that outranks `rank` has found no other free port.
    pub fn is_asked_for(&self, rank: Rank, reserved: Option<&ReservationStatus>) -> bool {
        let mut ahead = self.admitted(reserved).take_while(|(position, _)| position.rank.0 > rank);
        ahead.any(|(_, waiter)| waiter.is_asking.load(Ordering::Relaxed))
    }

    /// Returns the waiters that a reservation lets in, in order. The others keep their positions.
    fn admitted(
        &self,
        reserved: Option<&ReservationStatus>,
    ) -> impl Iterator<Item = (&Position, &Arc<Waiter>)> {
        self.wait_list.iter().filter(move |(position, waiter)| waiter.may_use(position, reserved))
    }
}

/// A waiter's priority. The greater rank is served first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// Keeps a port open while no slave wants it.
    KeepOpenTask,
    /// Wants a port back after lending it.
    Lender,
    Slave(i64),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    rank: Reverse<Rank>,
    number: u64,
}

#[derive(Default)]
struct Waiter {
    wake: Notify,
    is_asking: AtomicBool,
    reservation: Option<ReservationId>,
}

impl Waiter {
    /// A reserved port is still kept open and recorded.
    fn may_use(&self, position: &Position, reserved: Option<&ReservationStatus>) -> bool {
        position.rank.0 == Rank::KeepOpenTask
            || reserved.is_none_or(|reserved| self.reservation.as_ref() == Some(&reserved.id))
    }
}

/// Why a ticket cannot take a device yet.
pub(super) enum NotYet {
    HeldBy(Name),
    Reserved(ReservationStatus),
    /// The holder is still opening the device, or is about to release it.
    Changing,
    /// The device is free, but another waiter is ahead.
    NotFirst,
}

/// A position in the wait lists of some devices. Dropping it leaves the lists.
pub(super) struct Ticket {
    pub ports: Ports,
    pub slave: Option<Name>,
    /// Whether a `tcp://` or `telnet://` device can be opened while another slave has it.
    pub own_connection: bool,
    position: Position,
    waiter: Arc<Waiter>,
    keys: Vec<Key>,
}

impl Ticket {
    pub fn new(
        ports: &Ports,
        slave: Option<Name>,
        rank: Rank,
        reservation: Option<ReservationId>,
    ) -> Self {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        let position =
            Position { rank: Reverse(rank), number: ISSUED.fetch_add(1, Ordering::Relaxed) };
        let waiter = Arc::new(Waiter { reservation, ..Waiter::default() });
        Self {
            ports: ports.clone(),
            slave,
            own_connection: false,
            position,
            waiter,
            keys: Vec::new(),
        }
    }

    pub fn key(&self, device: &Device) -> Key {
        match device {
            Device::Listen(_) => Key::Share(self.position.number),
            Device::Tcp(_) | Device::Telnet(_) if self.own_connection => {
                Key::Share(self.position.number)
            }
            _ => Key::Device(device.clone()),
        }
    }

    /// Joins the wait lists for `keys`, and leaves all others.
    pub fn wait_for(&mut self, keys: Vec<Key>) {
        let left: Vec<_> = self.keys.drain(..).filter(|key| !keys.contains(key)).collect();
        for key in &keys {
            self.ports
                .with_slot(key, |slot| slot.wait_list.insert(self.position, self.waiter.clone()));
        }
        for key in &left {
            self.ports.with_slot(key, |slot| slot.leave(&self.position));
            self.ports.hand_over(key);
        }
        self.keys = keys;
    }

    /// Takes the device at `key` if it is free and this ticket is first in two lists: that of
    /// `key`, and that of the device as `config` names it. The second is the only list while the
    /// device is missing.
    pub fn take(&self, key: &Key, config: &PortConfig) -> Result<PortLease, NotYet> {
        let mut slots = self.ports.0.slots.lock();
        let configured = self.key(&config.device);
        self.ports.note_location(&configured, key);
        let reserved = match self.ports.reservation_at(key) {
            Some(other) if !self.waiter.may_use(&self.position, Some(&other)) => {
                return Err(NotYet::Reserved(other));
            }
            reserved => reserved,
        };
        let is_not_first = |key: &Key| {
            let first = slots.get(key).and_then(|slot| slot.admitted(reserved.as_ref()).next());
            first.is_some_and(|(first, _)| *first < self.position)
        };
        let is_not_first = is_not_first(key) || is_not_first(&configured);
        let (slave, reservation) = (self.slave.clone(), self.waiter.reservation.clone());
        let holder = match &mut slots.entry(key.clone()).or_default().holder {
            Some(holder) => return Err(holder.user().map_or(NotYet::Changing, NotYet::HeldBy)),
            None if is_not_first => return Err(NotYet::NotFirst),
            free => free.insert(Holder::new(config.name.clone(), slave, reservation)).clone(),
        };
        drop(slots);
        Ok(PortLease::new(self.ports.registration(config), key.clone(), holder, config))
    }

    /// Asks idle holders to lend their ports, and waits for a change at the head of a list.
    pub async fn ask(&self) {
        self.waiter.is_asking.store(true, Ordering::Relaxed);
        for key in &self.keys {
            self.ports.with_slot(key, |slot| slot.holder.iter().for_each(|h| h.asked.notify_one()));
        }
        self.waiter.wake.notified().await;
    }

    /// Discards the wake-up that this ticket caused itself by releasing a device that it failed to
    /// open.
    pub fn forget_wake_up(&self) {
        self.waiter.wake.notified().now_or_never();
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.wait_for(Vec::new());
    }
}

impl Ports {
    /// If the device at `key` is free, wakes its first waiter, or closes it if there is none.
    pub(super) fn hand_over(&self, key: &Key) {
        let mut slots = self.0.slots.lock();
        let Some(slot) = slots.get_mut(key).filter(|slot| slot.holder.is_none()) else { return };
        if slot.is_wanted() {
            let reserved = self.reservation_at(key);
            let first = slot.admitted(reserved.as_ref()).next();
            return first.into_iter().for_each(|(_, first)| first.wake.notify_one());
        }
        let Some(open_port) = slot.open_port.clone() else { return drop(slots.remove(key)) };
        if self.lingers(key, &open_port) {
            return;
        }
        slot.holder = Some(Holder::new(open_port.log().port.clone(), None, None));
        drop(slots);
        let (ports, key) = (self.clone(), key.clone());
        blocking::detach(async move {
            // There is no holder left to report an error to.
            let _ = open_port.close().await;
            ports.with_slot(&key, |slot| (slot.holder, slot.open_port) = (None, None));
            ports.hand_over(&key);
        });
    }

    /// Makes every waiter look again, because a reservation has begun or ended.
    pub(super) fn wake_all_waiters(&self) {
        let slots = self.0.slots.lock();
        let waiters = slots.values().flat_map(|slot| slot.wait_list.values());
        waiters.for_each(|waiter| waiter.wake.notify_one());
    }

    pub(super) fn with_slot<T>(&self, key: &Key, work: impl FnOnce(&mut Slot) -> T) -> T {
        work(self.0.slots.lock().entry(key.clone()).or_default())
    }
}
