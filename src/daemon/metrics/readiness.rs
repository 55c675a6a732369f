//! The readiness check: what keeps the daemon from doing everything that it is configured to do.

use crate::base::name::Name;
use crate::control::SlaveState;
use crate::daemon::Daemon;
use crate::line::PortState;

impl Daemon {
    /// Returns one line per problem. The endpoint is unauthenticated, so no line names a device or
    /// quotes an error.
    pub(super) fn problems(&self) -> Vec<String> {
        let status = self.status();
        let slaves = (status.slaves.iter())
            .filter(|slave| match slave.state {
                SlaveState::Failed => true,
                // With `restart = "always"`, a slave is also in this state between successful runs.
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
        let fleet = self.fleet.get().filter(|fleet| !fleet.is_up());
        slaves.chain(ports).chain(fleet.map(|_| "the fleet is out of reach".into())).collect()
    }
}
