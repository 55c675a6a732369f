//! Switches the power of a port that the caller does not hold.

use super::{Ports, ReservationId};
use crate::base::fault::{Fault, Result};
use crate::line::{PortConfig, PowerAction};
use crate::transcript::{Kind, power_note};

impl Ports {
    /// Switches the power for the client `peer`, alongside whoever holds the port.
    pub async fn switch_power(
        &self,
        config: &PortConfig,
        action: PowerAction,
        peer: &str,
        reservation: Option<&ReservationId>,
    ) -> Result<()> {
        self.check_not_reserved(config, reservation)?;
        let uses = self.uses().remove(&config.name).unwrap_or_default();
        if uses.iter().any(|used| used.open_port.state().transfer.is_some()) {
            let why = "switching the power would break the transfer that is running";
            return Err(Fault::Failed.because(why).about(&config.name));
        }
        let announce = |on| self.note(config, &format!("{} by {peer}", power_note(on)));
        config.apply_power(action, self.redactor(), announce).await
    }

    /// Adds a note to the record of a port, whether or not it is open.
    pub fn note(&self, config: &PortConfig, text: &str) {
        let _registration = self.registration(config);
        match self.uses().remove(&config.name).unwrap_or_default().first() {
            Some(used) => used.open_port.note(Kind::Note, text),
            None => self.log_for(config).note(text),
        }
    }
}
