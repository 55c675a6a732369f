//! Publishes the progress of a transfer for `wpl status`.

use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::slave::{Progress, Slave, Wpi};
use crate::transfer::Meter;
use crate::xpr::Update;

/// The maximum length of a displayed name or message.
const SHOWN_BYTES: usize = 255;

/// Removes the transfer from the slave's status when dropped.
pub(super) struct ProgressGuard(Slave);

impl Drop for ProgressGuard {
    fn drop(&mut self) {
        self.0.show(|activity| activity.transfer = None);
    }
}

impl Wpi {
    /// Implements `BeginTransfer`: the script acts as the protocol until the scope ends.
    pub(crate) async fn begin_transfer(&mut self, records: Option<bool>) -> Result<()> {
        let line = self.line().await?;
        let mode = self.wait(line.transfer_mode(records)).await??;
        self.hold((mode, self.transfers.busy.clone()))?;
        self.show_until_scope_ends()?;
        self.vm.delay_aborts()
    }

    pub(super) fn start_progress(&mut self, progress: Progress) -> ProgressGuard {
        self.transfers.meter = Some(Meter::new());
        self.show_progress(|shown| *shown = Some(progress));
        ProgressGuard(self.slave.clone())
    }

    fn show_until_scope_ends(&mut self) -> Result<()> {
        let mut is_shown = false;
        self.show_progress(|shown| is_shown = shown.is_some());
        if is_shown {
            return Ok(());
        }
        let protocol = self.vm.script.shared().name.to_string();
        let progress = self.start_progress(Progress { protocol, ..Progress::default() });
        self.hold(progress)
    }

    pub(super) fn show_update(&mut self, update: &Update<'_>) {
        // If the context stack is full, the next command that needs room will report it.
        if self.transfers.running.is_none() && self.show_until_scope_ends().is_err() {
            return;
        }
        let (file, status) = (update.file, update.message.map(str::as_bytes));
        let [file, status] = [file, status].map(|text| text.map(|text| self.displayable(text)));
        let meter = self.transfers.meter.get_or_insert_with(Meter::new);
        self.slave.show(|activity| {
            let Some(shown) = &mut activity.transfer else { return };
            if file.is_some() && file != shown.file {
                (*meter, shown.file, shown.size, shown.status) = (Meter::new(), file, None, None);
            }
            meter.update(update);
            (shown.bytes, shown.errors) = (meter.bytes, meter.error_count());
            shown.bytes_per_second = (meter.transferred() as f64
                / meter.started.elapsed().as_secs_f64().max(0.001))
                as u64;
            shown.size = update.size.or(shown.size);
            shown.status = status.or(shown.status.take());
        });
    }

    /// Resets the progress for a new file, even if it has the same name as the last one.
    pub(super) fn show_file(&mut self, name: &[u8], size: Option<u64>) {
        self.slave
            .show(|activity| activity.transfer.iter_mut().for_each(|shown| shown.file = None));
        self.show_update(&Update { file: Some(name), size, ..Update::default() });
    }

    /// Masks, shortens and escapes text from a peer or a script, for a listing or a log.
    pub(super) fn displayable(&self, text: &[u8]) -> String {
        let masked = self.runtime().redactor().mask(text);
        Escaped(masked.get(..SHOWN_BYTES).unwrap_or(&masked)).to_string()
    }
}
