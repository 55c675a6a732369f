//! The registry of running slaves and of those that ended recently.

use std::collections::BTreeMap;

use super::{Ending, Slave};
use crate::base::fault::{Fault, Result};
use crate::base::limits::{SLAVE_BYTES, SLAVES};
use crate::base::name::Name;

/// The `RC` values of `Launch`, as in the original WPL.
const NAME_TAKEN: i64 = 1;
const TOO_MANY: i64 = 101;
pub(super) const CANNOT_START: i64 = 102;

#[derive(Default)]
pub(super) struct Registry {
    pub running: BTreeMap<Name, Slave>,
    /// Ended slaves are kept for a `Join` that comes late.
    ended: BTreeMap<Name, Slave>,
    ended_by_age: BTreeMap<u64, Name>,
    /// The total size of the ended slaves' results.
    ended_bytes: usize,
    launched: u64,
    pub is_closed: bool,
}

impl Registry {
    pub fn register(&mut self, name: Name, start: String) -> Result<Slave> {
        let refuse = |rc, message: String| Err(Fault::Failed.because(message).with_rc(rc));
        if self.running.contains_key(&name) {
            return refuse(NAME_TAKEN, format!("a slave called {name} is already running"));
        } else if self.running.len() >= SLAVES {
            return refuse(TOO_MANY, format!("at most {SLAVES} slaves may run at once"));
        } else if self.is_closed {
            return refuse(CANNOT_START, format!("{name} cannot start during a shutdown"));
        }
        self.forget(&name);
        self.launched += 1;
        let slave = Slave::new(self.launched, name.clone(), start);
        self.running.insert(name, slave.clone());
        Ok(slave)
    }

    /// Frees the slave's name, and only then wakes the tasks that are waiting for it to end.
    pub fn deregister(&mut self, slave: &Slave, ending: Ending) {
        self.running.remove(slave.key());
        slave.end(ending);
        self.ended_bytes += result_bytes(slave);
        self.ended.insert(slave.key().clone(), slave.clone());
        self.ended_by_age.insert(slave.id(), slave.key().clone());
        while (self.ended.len() > SLAVES || self.ended_bytes > SLAVE_BYTES)
            && let Some((_, oldest)) = self.ended_by_age.pop_first()
        {
            self.forget(&oldest);
        }
    }

    /// Returns the running slave of this name, or else the one that ran last.
    pub fn latest(&self, name: &Name) -> Option<&Slave> {
        self.running.get(name).or_else(|| self.ended.get(name))
    }

    fn forget(&mut self, name: &Name) {
        if let Some(slave) = self.ended.remove(name) {
            self.ended_by_age.remove(&slave.id());
            self.ended_bytes = self.ended_bytes.saturating_sub(result_bytes(&slave));
        }
    }
}

fn result_bytes(slave: &Slave) -> usize {
    match slave.ending() {
        Some(Ending::Returned(Some(value))) => value.weight(),
        Some(Ending::Failed(failure)) => failure.message().len(),
        _ => 0,
    }
}
