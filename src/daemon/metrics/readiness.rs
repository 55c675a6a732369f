//! What keeps the daemon from doing all that it is configured for.

use crate::base::name::Name;
use crate::control::SlaveState;
use crate::daemon::Daemon;
use crate::line::PortState;

impl Daemon {
    /// A line for each problem. It names no device and quotes no error, since anyone may ask.
    pub(super) fn problems(&self) -> Vec<String> {
        let status = self.status();
        let slaves = (status.slaves.iter())
            .filter(|slave| match slave.state {
                SlaveState::Failed => true,
                // `restart = "always"` also rests between runs that went well.
                SlaveState::Restarting => {
                    slave.last_run.as_ref().is_some_and(|run| run.status != 0)
                }
                _ => false,
            })
            .map(|slave| format!("slave {} has failed", slave.name));
        let ports = (status.ports.iter())
            .filter(|port| {
                port.state == PortState::Unavailable && Name::checked(&port.name).is_ok()
            })
            .map(|port| format!("port {} is unavailable", port.name));
        let fleet = self.fleet.iter().filter(|link| !link.is_up());
        slaves.chain(ports).chain(fleet.map(|_| "the fleet is out of reach".into())).collect()
    }
}
