//! Lends a line to another slave, or its device to another program, and takes it back afterwards.

use std::path::{Path, PathBuf};

use super::{Line, LineSettings};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::line::Call;

/// A device that another program may open. Dropping this takes it back in the background.
pub(crate) struct Loan {
    /// This is `None` once the loan has ended.
    line: Option<Line>,
    device: PathBuf,
}

impl Loan {
    pub fn device(&self) -> &Path {
        &self.device
    }

    /// Takes the device back. If it has gone, that is logged, and its next use opens it anew.
    pub async fn end(mut self) {
        blocking::uncancellable(take_back(self.line.take())).await;
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        blocking::detach(take_back(self.line.take()));
    }
}

async fn take_back(line: Option<Line>) {
    let Some(line) = line else { return };
    if let Err(failure) = line.0.open_port.reclaim_device(&line.config().device).await {
        tracing::warn!("{}", line.report(failure));
    }
}

impl Line {
    /// Sends pending output, and then closes the device and releases its locks.
    pub async fn lend_device(&self, borrower: &str) -> Result<Loan> {
        let open_port = self.open_port()?.clone();
        let refuse = |why| Err(self.report(Fault::Failed.because(why)));
        let Some(device) = open_port.port.lendable().map(|device| device.path().to_owned()) else {
            return refuse("only a serial port or a pseudo-terminal can be lent to a program");
        };
        if self.call() == Call::Up || open_port.state().transfer.is_some() {
            return refuse("it cannot be lent during a call or a transfer");
        }
        open_port.state().check().map_err(|failure| self.report(failure))?;
        self.drain().await?;
        let (loan, borrower) = (Loan { line: Some(self.clone()), device }, borrower.to_owned());
        Ok(blocking::uncancellable(async move {
            open_port.release_device(&borrower).await;
            loan
        })
        .await)
    }

    /// Waits until another slave wants this port.
    ///
    /// While this waits, even a slave that does not wait for busy ports expects [`Self::lend`] to
    /// follow.
    pub async fn wanted(&self) {
        let offer = self.0.lease.lock().as_ref().map(|lease| lease.offer());
        match offer {
            Some(offer) => offer.accepted().await,
            None => std::future::pending().await,
        }
    }

    /// Hands the port to the slaves that want it, and waits until it is back with its old settings.
    /// If this future is dropped, the line is lost.
    pub async fn lend(&self) -> Result<()> {
        let open_port = self.open_port()?;
        let LineSettings { settings, filter, .. } = self.line_settings();
        let ticket = self.0.lease.lock().as_ref().map(|lease| lease.return_ticket());
        let Some(ticket) = ticket else { return Ok(()) };
        self.withdraw_reports();
        self.release_lease().await?;
        let lease = ticket.reacquire().await;
        if let Some(failure) = open_port.failure() {
            return Err(self.report(failure));
        }
        lease.adopt(open_port, settings).await.map_err(|failure| self.report(failure))?;
        open_port.state().input.set_filter(filter);
        *self.0.lease.lock() = Some(lease);
        Ok(())
    }

    /// Whether [`Self::ended`] would return at once.
    pub fn has_ended(&self) -> bool {
        self.0.open_port.state().check_input().is_err()
    }

    /// Waits until the device has gone, or the far end has hung up.
    pub async fn ended(&self) -> Failure {
        self.report(self.0.open_port.ended().await)
    }
}
