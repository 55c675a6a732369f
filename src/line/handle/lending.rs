//! Lends an idle line to a slave that wants it, and takes it back.

use super::{Line, Tuning};
use crate::base::fault::{Failure, Result};

impl Line {
    /// Waits until another slave wants this port. While it does, even a slave with no patience
    /// counts on [`Self::lend`] to follow.
    pub async fn wanted(&self) {
        let offer = self.0.turn.lock().as_ref().map(|turn| turn.offer());
        match offer {
            Some(offer) => offer.taken_up().await,
            None => std::future::pending().await,
        }
    }

    /// Gives the port to those who want it, and waits until it is back, set as it was. If this is
    /// dropped part way, the line is lost.
    pub async fn lend(&self) -> Result<()> {
        let link = self.link()?;
        let Tuning { settings, filter, .. } = self.tuning();
        let ticket = self.0.turn.lock().as_ref().map(|turn| turn.return_ticket());
        let Some(ticket) = ticket else { return Ok(()) };
        self.give_up().await?;
        let turn = ticket.called().await;
        if let Some(failure) = link.failure() {
            return Err(self.report(failure));
        }
        turn.adopt(link, settings).await.map_err(|failure| self.report(failure))?;
        link.state().input.set_filter(filter);
        *self.0.turn.lock() = Some(turn);
        Ok(())
    }

    /// Waits until the port has gone, or the far end has hung up.
    pub async fn ended(&self) -> Failure {
        self.report(self.0.link.ended().await)
    }
}
