//! The signals that end or reload a program.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::base::fault::{Fault, Result};

pub(super) struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hang_up: Signal,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Received {
    /// Ctrl-C or SIGTERM.
    End,
    HangUp,
}

impl Signals {
    /// Installs handlers, so that these signals no longer end the process.
    pub fn catch() -> Result<Self> {
        let catch = |kind| {
            signal(kind)
                .map_err(|error| Fault::Failed.because(format!("cannot catch signals: {error}")))
        };
        Ok(Self {
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
            hang_up: catch(SignalKind::hangup())?,
        })
    }

    pub async fn next(&mut self) -> Received {
        tokio::select! {
            _ = self.interrupt.recv() => Received::End,
            _ = self.terminate.recv() => Received::End,
            _ = self.hang_up.recv() => Received::HangUp,
        }
    }

    /// Waits for `work`, unless Ctrl-C or SIGTERM arrives first.
    pub async fn unless_interrupted<T>(
        &mut self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        tokio::select! {
            biased;
            outcome = work => outcome,
            () = async { while self.next().await != Received::End {} } => {
                Err(Fault::Aborted.because("ended by a signal before everything had unwound"))
            }
        }
    }
}
