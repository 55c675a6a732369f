//! Lends an idle line to another slave, and takes it back afterwards.

use super::{Line, LineSettings};
use crate::base::fault::{Failure, Result};

impl Line {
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

    /// Waits until the device has gone, or the far end has hung up.
    pub async fn ended(&self) -> Failure {
        self.report(self.0.open_port.ended().await)
    }
}
