//! Builds the reply to `status`, without waiting for any slave.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Daemon;
use super::supervisor::Supervisor;
use crate::base::escape::shortened;
use crate::base::name::Name;
use crate::base::redact::Redactor;
use crate::control::{LastRun, ScriptStatus, SlaveState, SlaveStatus, StatusReply};
use crate::slave::{Ending, Slave, State};

const SHOWN_RESULT_BYTES: usize = 200;

impl Daemon {
    pub fn status(&self) -> StatusReply {
        let mut slaves: BTreeMap<Name, SlaveStatus> = self
            .supervisors
            .lock()
            .iter()
            .map(|(name, supervisor)| (name.clone(), configured(supervisor)))
            .collect();
        for (name, run) in self.earlier_runs.lock().iter() {
            slaves.get_mut(name).map(|slave| slave.last_run.get_or_insert_with(|| run.clone()));
        }
        for slave in self.runtime.slaves() {
            let supervised = slaves.remove(slave.key()).unwrap_or_default();
            slaves.insert(slave.key().clone(), self.running(&slave, supervised));
        }
        let config = &self.loaded().config;
        let scripts = self.runtime.scripts().into_values().map(|script| ScriptStatus {
            name: script.name.to_string(),
            file: script.program.source.name().to_owned(),
            locked: script.is_running(),
        });
        let mut ports = self.runtime.ports().status();
        ports.iter_mut().for_each(|port| self.port_servers.describe(port));
        StatusReply {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            started: self.started,
            config: config.path.as_ref().map(|path| path.clone().into_os_string().into()),
            state_dir: Some(config.daemon.state_dir.clone().into_os_string().into()),
            slaves: slaves.into_values().collect(),
            ports,
            scripts: scripts.collect(),
        }
    }

    fn running(&self, slave: &Slave, supervised: SlaveStatus) -> SlaveStatus {
        let activity = slave.activity();
        let state = match activity.state {
            _ if slave.is_stopping() => SlaveState::Stopping,
            _ if activity.block_reason.is_some() => SlaveState::Blocked,
            State::Running => SlaveState::Running,
            State::Waiting => SlaveState::Waiting,
            State::Idle => SlaveState::Idle,
        };
        SlaveStatus {
            name: slave.name().to_owned(),
            state,
            start: slave.start().to_owned(),
            started: Some(slave.started()),
            script: activity.script.as_ref().map(|script| script.name.to_string()),
            line: activity.script.map(|script| script.place_of(activity.address).line),
            command: activity
                .command
                .map(|token| self.runtime.table().row(token).signature.name.clone()),
            port: activity.port.map(|port| port.to_string()).or(supervised.port.clone()),
            problem: activity.block_reason,
            queued: slave.queued(),
            transfer: activity.transfer,
            outdated: slave.is_outdated(),
            ..supervised
        }
    }
}

fn configured(supervisor: &Supervisor) -> SlaveStatus {
    let (plan, status) = (supervisor.plan(), supervisor.status());
    let ports: Vec<_> = plan.config.ports.iter().map(|port| port.name.as_str()).collect();
    SlaveStatus {
        name: plan.config.name.to_string(),
        state: status.state,
        start: plan.config.start.value.clone(),
        port: (!ports.is_empty()).then(|| ports.join(",")),
        restarts: status.restarts,
        next_run: status.next_run,
        last_run: status.last_run,
        schedule: plan.config.schedule.as_ref().map(|schedule| schedule.text.clone()),
        ..SlaveStatus::default()
    }
}

pub(super) fn last_run(ending: &Ending, redactor: &Redactor) -> LastRun {
    let (result, failure) = ending
        .clone()
        .into_result()
        .map_or_else(|failure| (None, Some(failure)), |result| (result, None));
    LastRun {
        ended: Timestamp::now(),
        status: ending.status(),
        fault: failure.as_ref().map(crate::Failure::fault),
        error: failure.map(|failure| failure.to_string()),
        result: result
            .map(|value| shortened(&redactor.mask(&value.to_bytes()), SHOWN_RESULT_BYTES)),
    }
}
