//! The queue for each device, in order of priority and then of arrival.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use futures_util::FutureExt;
use tokio::sync::Notify;

use super::Ports;
use super::turn::{Holder, Turn};
use crate::base::name::Name;
use crate::line::link::Link;
use crate::line::{Device, PortConfig, blocking};

pub(super) type Slots = HashMap<Key, Slot>;

/// What only one can hold at a time.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Device(Device),
    /// One ticket's own opening of a device that any number can hold.
    Share(u64),
}

/// A device that is held, open or waited for.
#[derive(Default)]
pub(super) struct Slot {
    pub holder: Option<Arc<Holder>>,
    pub link: Option<Arc<Link>>,
    queue: BTreeMap<Place, Arc<Waiter>>,
}

impl Slot {
    pub fn is_wanted(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Whether somebody who outranks `rank` has found nothing else that is free.
    pub fn is_asked_for(&self, rank: Rank) -> bool {
        let mut ahead = self.queue.iter().take_while(|(place, _)| place.rank.0 > rank);
        ahead.any(|(_, waiter)| waiter.is_asking.load(Ordering::Relaxed))
    }
}

/// Who is served first: the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// Keeps a port open while no slave wants it.
    Keeper,
    /// Wants back a port that it lent.
    Lender,
    Slave(i64),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    rank: Reverse<Rank>,
    number: u64,
}

#[derive(Default)]
struct Waiter {
    wake: Notify,
    is_asking: AtomicBool,
}

/// Why a ticket's turn has not come.
pub(super) enum Blocked {
    HeldBy(Name),
    /// The holder is ready to let go, or is not yet sure to have the device.
    Changing,
    /// The device is free, but another is before this one.
    Behind,
}

/// A place in the queues of some devices. Dropping it leaves them.
pub(super) struct Ticket {
    pub ports: Ports,
    slave: Option<Name>,
    place: Place,
    waiter: Arc<Waiter>,
    keys: Vec<Key>,
}

impl Ticket {
    pub fn new(ports: &Ports, slave: Option<Name>, rank: Rank) -> Self {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        let place = Place { rank: Reverse(rank), number: ISSUED.fetch_add(1, Ordering::Relaxed) };
        Self { ports: ports.clone(), slave, place, waiter: Arc::default(), keys: Vec::new() }
    }

    pub fn key(&self, device: &Device) -> Key {
        match device {
            Device::Listen(_) => Key::Share(self.place.number),
            _ => Key::Device(device.clone()),
        }
    }

    /// Stands in the queues for `keys`, and in no others.
    pub fn queue_for(&mut self, keys: Vec<Key>) {
        let left: Vec<_> = self.keys.drain(..).filter(|key| !keys.contains(key)).collect();
        for key in &keys {
            self.ports.with_slot(key, |slot| slot.queue.insert(self.place, self.waiter.clone()));
        }
        for key in &left {
            self.ports.with_slot(key, |slot| slot.queue.remove(&self.place));
            self.ports.pass_on(key);
        }
        self.keys = keys;
    }

    /// Takes the device at `key`, if it is free and this ticket is first both there and for the
    /// device as `config` spells it, which is all there is to queue for while it is missing.
    pub fn take(&self, key: &Key, config: &PortConfig) -> Result<Turn, Blocked> {
        let mut slots = self.ports.0.slots.lock();
        let is_behind = |key: &Key| {
            let first = slots.get(key).and_then(|slot| slot.queue.keys().next());
            first.is_some_and(|first| *first < self.place)
        };
        let is_behind = is_behind(key) || is_behind(&self.key(&config.device));
        let holder = match &mut slots.entry(key.clone()).or_default().holder {
            Some(holder) => return Err(holder.user().map_or(Blocked::Changing, Blocked::HeldBy)),
            None if is_behind => return Err(Blocked::Behind),
            free => free.insert(Holder::new(config.name.clone(), self.slave.clone())).clone(),
        };
        drop(slots);
        Ok(Turn::new(self.ports.interest(config), key.clone(), holder, config))
    }

    /// Asks idle holders to lend, and waits for a change at the head of a queue.
    pub async fn ask(&self) {
        self.waiter.is_asking.store(true, Ordering::Relaxed);
        for key in &self.keys {
            self.ports.with_slot(key, |slot| slot.holder.iter().for_each(|h| h.asked.notify_one()));
        }
        self.waiter.wake.notified().await;
    }

    /// Forgets the wake-up that this ticket gave itself, by giving up a device it failed to open.
    pub fn forget_wake_up(&self) {
        self.waiter.wake.notified().now_or_never();
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.queue_for(Vec::new());
    }
}

impl Ports {
    /// If the device at `key` is free, tells the first who waits for it, or else closes it.
    pub(super) fn pass_on(&self, key: &Key) {
        let mut slots = self.0.slots.lock();
        let Some(slot) = slots.get_mut(key).filter(|slot| slot.holder.is_none()) else { return };
        if let Some(first) = slot.queue.values().next() {
            return first.wake.notify_one();
        }
        let Some(link) = slot.link.clone() else { return drop(slots.remove(key)) };
        slot.holder = Some(Holder::new(link.record().port.clone(), None));
        drop(slots);
        let (ports, key) = (self.clone(), key.clone());
        blocking::detach(async move {
            // Nobody is left to tell of a failure.
            let _ = link.close().await;
            ports.with_slot(&key, |slot| (slot.holder, slot.link) = (None, None));
            ports.pass_on(&key);
        });
    }

    pub(super) fn with_slot<T>(&self, key: &Key, work: impl FnOnce(&mut Slot) -> T) -> T {
        work(self.0.slots.lock().entry(key.clone()).or_default())
    }
}
