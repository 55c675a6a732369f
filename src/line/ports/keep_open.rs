//! Keeps ports open and recording, or listening, while no slave holds them.

use tokio::task::AbortHandle;
use tokio::time::sleep;

use super::claim::{Holding, PendingClaim};
use super::wait_list::{Rank, Ticket};
use super::{Ports, RETRY};
use crate::base::fault::Failure;
use crate::base::time::Time;
use crate::line::{Line, PortConfig};
use crate::transport::{Address, Device};

/// The task that keeps one port open. Dropping this ends the task.
pub(super) struct KeepOpenTask {
    config: PortConfig,
    task: AbortHandle,
}

impl KeepOpenTask {
    pub fn stop(&self) {
        self.task.abort();
    }
}

impl Drop for KeepOpenTask {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Ports {
    /// Starts a task for each port that must stay open. The tasks of unchanged ports continue.
    pub(super) fn spawn_keep_open_tasks(&self, configs: &[PortConfig]) {
        let mut keep_open_tasks = self.0.keep_open_tasks.lock();
        // The old tasks end only after the new ones are waiting, so that no port closes in between.
        let _replaced: Vec<_> =
            keep_open_tasks.extract_if(.., |task| !configs.contains(&task.config)).collect();
        for config in configs {
            let ports = self.clone();
            let task = match &config.device {
                _ if keep_open_tasks.iter().any(|task| task.config == *config) => continue,
                Device::Listen(address) => {
                    tokio::spawn(ports.listen(address.clone(), config.clone()))
                }
                device if !config.keep_open || !device.can_stay_open() => continue,
                _ => tokio::spawn(ports.keep_open(self.claim_to_keep_open(config), config.clone())),
            };
            keep_open_tasks
                .push(KeepOpenTask { config: config.clone(), task: task.abort_handle() });
        }
    }

    /// Keeps a port open until the result is dropped, whatever its configuration says.
    pub(super) fn keep_open_for_now(&self, config: &PortConfig) -> KeepOpenTask {
        let config = PortConfig { keep_open: true, ..config.clone() };
        let pending = self.claim_to_keep_open(&config);
        let task = tokio::spawn(self.clone().keep_open(pending, config.clone())).abort_handle();
        KeepOpenTask { config, task }
    }

    fn claim_to_keep_open(&self, config: &PortConfig) -> PendingClaim {
        let held = self.0.slots.lock().iter().find_map(|(key, slot)| {
            (slot.holder.as_ref()?.port == config.name).then(|| key.clone())
        });
        let ticket = Ticket::new(self, None, Rank::KeepOpenTask, None);
        PendingClaim::new(ticket, vec![config.clone()], held)
    }

    /// Holds the port at the lowest priority, and opens it again whenever it is lost.
    async fn keep_open(self, mut pending: PendingClaim, config: PortConfig) {
        let _registration = self.registration(&config);
        loop {
            let on_wait = |why: &str| tracing::info!("{why}");
            let failure = match pending.wait(Time::Forever, Holding::Nothing, &on_wait).await {
                Ok(line) => lend_until_lost(line).await,
                Err(failure) => failure,
            };
            tracing::warn!("{failure}");
            sleep(RETRY).await;
            pending = self.claim_to_keep_open(&config);
        }
    }

    /// Binds the address, so that callers get the busy message even when no slave is listening.
    async fn listen(self, address: Address, config: PortConfig) {
        let _registration = self.registration(&config);
        while let Err(failure) = self.0.backends.listen(&address, &config.busy_message).await {
            self.set_problem(&config.name, Some(failure.about(config.subject())));
            sleep(RETRY).await;
        }
        self.set_problem(&config.name, None);
    }
}

async fn lend_until_lost(line: Line) -> Failure {
    loop {
        let lost = async {
            match line.connect().await {
                Ok(()) => line.ended().await,
                Err(failure) => failure,
            }
        };
        tokio::select! {
            () = line.wanted() => {}
            failure = lost => return failure,
        }
        if let Err(failure) = line.lend().await {
            return failure;
        }
    }
}
