//! A slave's task, from its launch to its ending.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::time::Instant;
use tracing::Instrument;

use super::registry::CANNOT_START;
use super::scripts::script::Destination;
use super::vm::unwind::Exit;
use super::vm::variables::Variables;
use super::{Ending, Launch, MAIN_LINE, RestartState, Runtime, RuntimeEvent, Slave, TestCase, Wpi};
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::lang::{List, Vocabulary};
use crate::store::history::{Event, Record};

impl Runtime {
    /// Starts a slave.
    ///
    /// An error has the same `RC` as the `Launch` command: 1 if the name is taken, 101 if there are
    /// too many slaves, and 102 if the slave cannot start.
    pub async fn launch(&self, mut launch: Launch) -> Result<Slave> {
        let prepared = self.prepare_launch(&mut launch).await;
        let (name, destination, variables, arguments) =
            prepared.map_err(|failure| failure.with_rc(CANNOT_START))?;
        let label = launch.start.rsplit('!').next().unwrap_or_default();
        let start = format!("{}!{label}", destination.script.name);
        let slave = self.shared().slaves.lock().register(name, start)?;
        self.notify(&RuntimeEvent::Started(&slave));
        // The span has the highest level, so that no log filter strips the slave's name.
        let span = tracing::error_span!(parent: None, "slave", slave = slave.name());
        let (is_reported_by_launcher, test_case) =
            (launch.is_reported_by_launcher, launch.test_case.take());
        let wpi = Box::new(Wpi::new(
            self.clone(),
            slave.clone(),
            destination.script.clone(),
            variables,
            launch,
        ));
        let work = Work { destination, arguments, test_case };
        tokio::spawn(run_slave(wpi, work, is_reported_by_launcher).instrument(span));
        Ok(slave)
    }

    async fn prepare_launch(
        &self,
        launch: &mut Launch,
    ) -> Result<(Name, Destination, Variables, List)> {
        let name = Name::checked(&launch.name)?;
        if let Some(port) = &launch.port {
            launch.ports = [self.port_for(&name, &Name::new(MAIN_LINE), port).await?].into();
        }
        let mut variables = Variables::new(launch.max_memory);
        for (name, value) in launch.vars.drain(..) {
            variables.set(self.table().symbols().assignable(&name)?, value)?;
        }
        let destination = self.entry(&launch.start, launch.launcher.take()).await?;
        Ok((name, destination, variables, List::of(launch.args.drain(..))?))
    }
}

/// What a slave runs.
struct Work {
    destination: Destination,
    arguments: List,
    test_case: Option<Arc<TestCase>>,
}

async fn run_slave(mut wpi: Box<Wpi>, work: Work, is_reported_by_launcher: bool) {
    let (runtime, slave, began) = (wpi.runtime.clone(), wpi.slave.clone(), Instant::now());
    if !is_reported_by_launcher {
        tracing::info!("started at {}", slave.start());
    }
    let ending = AssertUnwindSafe(wpi.run_to_completion(work)).catch_unwind().await;
    let ending = match ending {
        Ok(Ending::Failed(failure)) => Ending::Failed(runtime.masked(failure)),
        Ok(ending) => ending,
        Err(_) => Ending::Failed(Fault::Failed.because("a command panicked; this is a bug")),
    };
    let port = wpi.port_name();
    drop(wpi);
    if let unread @ 1.. = slave.mailbox().close() {
        tracing::warn!("messages left unread in the mailbox: {unread}");
    }
    if !is_reported_by_launcher {
        log(&ending);
    }
    let event = Event::Run { start: slave.start().to_owned() };
    // Stopping to pick up a new configuration is not a failure.
    let is_restarting =
        matches!(ending, Ending::Stopped) && slave.restart_state() == RestartState::Done;
    let failure = ending.clone().into_result().err().filter(|_| !is_restarting);
    runtime.notify(&RuntimeEvent::Finished(&Record::new(
        event,
        slave.name(),
        port.as_deref(),
        began.elapsed(),
        failure.as_ref(),
    )));
    runtime.shared().slaves.lock().deregister(&slave, ending);
}

fn log(ending: &Ending) {
    match ending {
        Ending::Returned(_) | Ending::Exited(0) => tracing::info!("ended"),
        Ending::Exited(status) => tracing::warn!("exited with status {status}"),
        Ending::Stopped => tracing::info!("stopped"),
        Ending::Failed(failure) => tracing::error!("{}", failure.to_log_line()),
    }
}

impl Wpi {
    async fn run_to_completion(&mut self, work: Work) -> Ending {
        let Work { destination, arguments, test_case } = work;
        let outcome = match &test_case {
            Some(case) => Box::pin(self.run_case(case, destination, arguments)).await,
            None => self.run_from(destination, arguments).await,
        };
        let ending = match (self.vm.exit.take(), outcome) {
            (Some(Exit { cleanup_failure: Some(failure), .. }), _) => Ending::Failed(failure),
            (_, Err(failure)) if failure.fault() != Fault::Aborted => Ending::Failed(failure),
            (Some(Exit { status, .. }), _) => Ending::Exited(status),
            (None, Ok(value)) => Ending::Returned(value),
            (None, Err(_)) if self.slave.is_stopping() => Ending::Stopped,
            (None, Err(failure)) => Ending::Failed(failure),
        };
        self.output.flush_log();
        let mut released = Box::pin(self.release_lines()).await;
        if test_case.is_some() {
            released = released.and(Box::pin(self.finish_transcripts()).await);
        }
        match self.lines.replay_difference.take().map_or(released, Err) {
            Err(failure) if ending.status() == 0 => Ending::Failed(failure),
            _ => ending,
        }
    }
}
