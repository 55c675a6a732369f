//! Keeps ports present while no slave has them: open and recording, or listening.

use tokio::task::AbortHandle;
use tokio::time::sleep;

use super::claim::Applicant;
use super::queue::{Rank, Ticket};
use super::{Ports, RETRY};
use crate::base::fault::Failure;
use crate::base::time::Time;
use crate::line::{Address, Device, Line, PortConfig};

/// The task that looks after one port. Dropping it ends the task.
pub(super) struct Keeper {
    config: PortConfig,
    task: AbortHandle,
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Ports {
    /// Gives each port that needs one a keeper. Those of unchanged ports carry on.
    pub(super) fn employ_keepers(&self, configs: &[PortConfig]) {
        let mut keepers = self.0.keepers.lock();
        // These go only after their successors have queued, so that no port closes in between.
        let _dismissed: Vec<_> =
            keepers.extract_if(.., |keeper| !configs.contains(&keeper.config)).collect();
        for config in configs {
            let ports = self.clone();
            let task = match &config.device {
                _ if keepers.iter().any(|keeper| keeper.config == *config) => continue,
                Device::Listen(address) => {
                    tokio::spawn(ports.listen(address.clone(), config.clone()))
                }
                Device::Replay(_) => continue,
                _ if !config.keep_open => continue,
                _ => tokio::spawn(ports.keep(self.apply_to_keep(config), config.clone())),
            };
            keepers.push(Keeper { config: config.clone(), task: task.abort_handle() });
        }
    }

    fn apply_to_keep(&self, config: &PortConfig) -> Applicant {
        let held = self.0.slots.lock().iter().find_map(|(key, slot)| {
            (slot.holder.as_ref()?.port == config.name).then(|| key.clone())
        });
        Applicant::new(Ticket::new(self, None, Rank::Keeper), vec![config.clone()], held)
    }

    /// Holds the port as the least of all its users, and opens it again whenever it is lost.
    async fn keep(self, mut applicant: Applicant, config: PortConfig) {
        let _interest = self.interest(&config);
        loop {
            let failure = match applicant.wait(Time::Forever, &|why| tracing::info!("{why}")).await
            {
                Ok(line) => lend_until_lost(line).await,
                Err(failure) => failure,
            };
            tracing::warn!("{failure}");
            sleep(RETRY).await;
            applicant = self.apply_to_keep(&config);
        }
    }

    /// Binds the address, so that callers hear that the lines are busy even with no slave on it.
    async fn listen(self, address: Address, config: PortConfig) {
        let _interest = self.interest(&config);
        while let Err(failure) =
            self.0.backends.listeners.open(&address, &config.busy_message).await
        {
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
