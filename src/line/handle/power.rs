//! What a change of power means for an open line, and for its transcript or its replay.

use super::Line;
use crate::base::fault::Result;
use crate::transcript::{Kind, power_note};

impl Line {
    /// Records that the script switches the power. A replay fails unless that was recorded here.
    pub fn note_power(&self, on: bool) -> Result<()> {
        self.0.open_port.note(Kind::Note, power_note(on));
        let replayed = self.0.open_port.port.prerecorded().map(|replay| replay.switch_power(on));
        replayed.unwrap_or(Ok(())).map_err(|failure| self.report(failure))
    }

    /// Discards the unread input and clears the screen, so that nothing from before a power cut can
    /// be taken for a sign of life after it.
    pub fn forget_output(&self) {
        self.with_input(|state| {
            self.0.open_port.port.prerecorded().inspect(|replay| replay.skip_output());
            self.0.open_port.catch_up(state);
            state.input.take_all();
            state.screen = None;
        });
    }

    /// Whether the device has gone away, so that its port must be opened again.
    pub fn has_device_gone(&self) -> bool {
        let replay = self.0.open_port.port.prerecorded();
        self.is_lost()
            || self.0.open_port.loss().is_some_and(|loss| loss.fault() == crate::Fault::Lost)
            || replay.is_some_and(|replay| replay.has_device_gone())
    }
}
