//! What `wpl status` shows of a transfer.

use std::sync::Arc;

use tokio::time::Instant;

use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::slave::{Progress, Slave, Wpi};
use crate::xpr::Update;

/// The most bytes of a name or a message that are shown.
const SHOWN_BYTES: usize = 255;

/// How far the present file has come.
#[derive(Clone, Copy)]
pub(super) struct Meter {
    pub started: Instant,
    /// The bytes that the receiver had before.
    pub resumed_at: u64,
    pub bytes: u64,
    pub errors: u32,
    pub timeouts: u32,
}

impl Meter {
    pub fn new() -> Self {
        Self { started: Instant::now(), resumed_at: 0, bytes: 0, errors: 0, timeouts: 0 }
    }

    fn take(&mut self, update: &Update<'_>) {
        self.resumed_at = update.resumed_at.unwrap_or(self.resumed_at);
        self.bytes = update.bytes.unwrap_or(self.bytes);
        self.errors = update.errors.unwrap_or(self.errors);
        self.timeouts = update.timeouts.unwrap_or(self.timeouts);
    }

    pub fn moved(&self) -> u64 {
        self.bytes.saturating_sub(self.resumed_at)
    }

    pub fn troubles(&self) -> u32 {
        self.errors.saturating_add(self.timeouts)
    }
}

/// Shows a transfer for as long as it lives.
pub(super) struct Showing(Slave);

impl Drop for Showing {
    fn drop(&mut self) {
        self.0.show(|activity| activity.transfer = None);
    }
}

impl Wpi {
    /// All of `BeginTransfer`: until the scope ends, the script is the protocol.
    pub(crate) async fn begin_transfer(&mut self) -> Result<()> {
        let line = self.line().await?;
        let mode = self.wait(line.transfer_mode()).await??;
        self.hold((mode, self.transfers.busy.clone()))?;
        self.show_until_scope_ends()?;
        self.delay_aborts()
    }

    pub(super) fn is_transferring(&self) -> bool {
        Arc::strong_count(&self.transfers.busy) > 1
    }

    pub(super) fn start_showing(&mut self, progress: Progress) -> Showing {
        self.transfers.meter = Some(Meter::new());
        self.show_progress(|shown| *shown = Some(progress));
        Showing(self.slave.clone())
    }

    fn show_until_scope_ends(&mut self) -> Result<()> {
        let mut is_shown = false;
        self.show_progress(|shown| is_shown = shown.is_some());
        if is_shown {
            return Ok(());
        }
        let protocol = self.script.shared().name.to_string();
        let showing = self.start_showing(Progress { protocol, ..Progress::default() });
        self.hold(showing)
    }

    pub(super) fn show_update(&mut self, update: &Update<'_>) {
        // If there is no room to show it, the next command that needs room will say so.
        if self.transfers.running.is_none() && self.show_until_scope_ends().is_err() {
            return;
        }
        let (file, status) = (update.file, update.message.map(str::as_bytes));
        let [file, status] = [file, status].map(|text| text.map(|text| self.presentable(text)));
        let meter = self.transfers.meter.get_or_insert_with(Meter::new);
        self.slave.show(|activity| {
            let Some(shown) = &mut activity.transfer else { return };
            if file.is_some() && file != shown.file {
                (*meter, shown.file, shown.size, shown.status) = (Meter::new(), file, None, None);
            }
            meter.take(update);
            (shown.bytes, shown.errors) = (meter.bytes, meter.troubles());
            shown.bytes_per_second =
                (meter.moved() as f64 / meter.started.elapsed().as_secs_f64().max(0.001)) as u64;
            shown.size = update.size.or(shown.size);
            shown.status = status.or(shown.status.take());
        });
    }

    /// Starts the count anew, even for a file with the name of the last.
    pub(super) fn show_file(&mut self, name: &[u8], size: Option<u64>) {
        self.slave
            .show(|activity| activity.transfer.iter_mut().for_each(|shown| shown.file = None));
        self.show_update(&Update { file: Some(name), size, ..Update::default() });
    }

    /// Text from a peer or a script, fit for a listing or a log.
    pub(super) fn presentable(&self, text: &[u8]) -> String {
        let masked = self.runtime().redactor().mask(text);
        Escaped(masked.get(..SHOWN_BYTES).unwrap_or(&masked)).to_string()
    }
}
