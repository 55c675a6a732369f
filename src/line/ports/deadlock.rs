//! Detects slaves that each hold a port which another of them is waiting for.

use std::collections::HashSet;

use super::Ports;
use super::wait_list::Key;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;

/// While this guard lives, a slave that holds ports is known to be waiting for another.
pub(super) struct Waiting {
    ports: Ports,
    slave: Name,
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.ports.0.waiting.lock().remove(&self.slave);
    }
}

impl Ports {
    /// Records that `slave` waits for any of the devices at `keys`. Fails if that wait could never
    /// end, because each holder waits in turn, and so do all those that it waits for.
    pub(super) fn begin_waiting(&self, slave: &Name, keys: Vec<Key>) -> Result<Waiting> {
        let (mut waiting, slots) = (self.0.waiting.lock(), self.0.slots.lock());
        waiting.insert(slave.clone(), keys);
        let (mut seen, mut pending) = (HashSet::new(), vec![Some(slave.clone())]);
        while let Some(holder) = pending.pop() {
            let Some((holder, keys)) = holder.and_then(|holder| waiting.get_key_value(&holder))
            else {
                return Ok(Waiting { ports: self.clone(), slave: slave.clone() });
            };
            if seen.insert(holder.clone()) {
                pending.extend(keys.iter().map(|key| slots.get(key)?.holder.as_ref()?.user()));
            }
        }
        waiting.remove(slave);
        Err(Fault::NoPort.because(
            "waiting would deadlock, because that slave is waiting for one of this slave's ports \
             (open all lines before using any)",
        ))
    }
}
