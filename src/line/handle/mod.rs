//! [`Line`], a slave's handle to an open port.

mod abort;
mod dialogue;
mod interactive;
mod lending;
mod lines;
mod matcher;
mod power;
mod query;
mod reading;
mod reports;
mod screen;
mod signals;
#[cfg(test)]
mod tests;
mod transfer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::time::Instant;

pub(crate) use lending::Loan;
pub(crate) use lines::LINE_ENDS;
pub(crate) use matcher::Match;
pub(crate) use reports::Report;

use super::carrier::Call;
use super::open_port::OpenPort;
use super::ports::{PortLease, RETRY};
use super::{Filter, ModemState, PortConfig, Ports};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;
use crate::base::time::Time;
use crate::screen::ScreenFormat;
use crate::transcript::{CallEvent, Kind, PortLog, RELEASED_UNUSED};
use crate::transport::Calls;

/// An open port that one slave holds. Clones refer to the same line, and dropping the last one
/// releases the port.
///
/// All of its futures are cancellation safe.
#[derive(Clone)]
pub(crate) struct Line(Arc<Inner>);

struct Inner {
    open_port: Arc<OpenPort>,
    config: PortConfig,
    ports: Ports,
    timeout: Time,
    /// This is `None` while the port is lent, and after it has been released.
    lease: Mutex<Option<PortLease>>,
    line_settings: Mutex<LineSettings>,
    /// When a wait for a reply last timed out, if no wait has succeeded since.
    timed_out_at: Mutex<Option<Instant>>,
    loss_reported: AtomicBool,
    /// Whether the device has echoed the last query.
    echoes_queries: AtomicBool,
    modem: Mutex<ModemState>,
    reports: Mutex<reports::Reports>,
    /// A guard that is dropped when the call ends.
    call_guard: Mutex<Option<Box<dyn Send>>>,
}

/// The settings that a slave has chosen for its line, without the temporary changes of a transfer.
#[derive(Clone, Copy)]
pub(crate) struct LineSettings {
    settings: Settings,
    pace: Duration,
    filter: Filter,
    pub screen: ScreenFormat,
}

impl Line {
    pub(super) fn new(
        lease: PortLease,
        open_port: Arc<OpenPort>,
        config: PortConfig,
        timeout: Time,
    ) -> Self {
        Self(Arc::new(Inner {
            open_port,
            ports: lease.ports().clone(),
            timeout,
            lease: Mutex::new(Some(lease)),
            line_settings: Mutex::new(LineSettings {
                settings: config.settings,
                pace: config.pace,
                filter: Filter::default(),
                screen: ScreenFormat::default(),
            }),
            config,
            timed_out_at: Mutex::default(),
            loss_reported: AtomicBool::new(false),
            echoes_queries: AtomicBool::new(false),
            modem: Mutex::default(),
            reports: Mutex::default(),
            call_guard: Mutex::default(),
        }))
    }

    /// Whether both handles refer to one line.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn config(&self) -> &PortConfig {
        &self.0.config
    }

    /// Returns the port's record, which outlives the line.
    pub fn log(&self) -> Arc<PortLog> {
        self.0.open_port.log()
    }

    pub fn settings(&self) -> Settings {
        self.0.open_port.state().settings
    }

    /// Returns the rate at which a call's modems have connected, or else the port's.
    pub fn baud(&self) -> u32 {
        let connected = self.modem_state().baud;
        connected.filter(|_| self.call() == Call::Up).unwrap_or(self.settings().baud)
    }

    /// Whether this line can no longer be used, and the slave has already been given `LOST`.
    pub fn is_lost(&self) -> bool {
        self.0.loss_reported.load(Ordering::Relaxed) || self.0.lease.lock().is_none()
    }

    /// Returns the open port, unless it has been lent or released.
    fn open_port(&self) -> Result<&Arc<OpenPort>> {
        match *self.0.lease.lock() {
            Some(_) => Ok(&self.0.open_port),
            None => Err(self.report(Fault::Lost.because("the port has been released"))),
        }
    }

    /// Prefixes an error with the port's name, and remembers if it reports the loss of the port.
    fn report(&self, failure: Failure) -> Failure {
        self.0.loss_reported.fetch_or(failure.fault() == Fault::Lost, Ordering::Relaxed);
        failure.about(&self.0.config.name)
    }

    /// Connects a port that connects on demand, retrying for as long as the slave waits for ports.
    /// Reads and writes call this themselves.
    pub async fn connect(&self) -> Result<()> {
        let open_port = self.open_port()?;
        let is_due = {
            let state = open_port.state();
            !state.connected && state.failure.is_none() && state.carrier.call() == Call::None
        };
        if is_due {
            Box::pin(self.connect_with_retries(open_port)).await?;
            open_port.state().connected = true;
        }
        Ok(())
    }

    async fn connect_with_retries(&self, open_port: &OpenPort) -> Result<()> {
        let Inner { ports, config, timeout, .. } = &*self.0;
        let deadline = timeout.deadline();
        loop {
            let connected = open_port.port.connect().await.map_err(|failure| self.report(failure));
            ports.set_problem(&config.name, connected.clone().err());
            match connected {
                Err(failure) if failure.fault() == Fault::NoPort && !deadline.has_passed() => {
                    deadline.timeout(tokio::time::sleep(RETRY)).await;
                }
                connected => return connected,
            }
        }
    }

    /// Writes all of `bytes`, with the line's pacing.
    pub async fn send(&self, bytes: &[u8]) -> Result<()> {
        // A script that takes the call for a data call would give its text to the modem as
        // commands.
        if matches!(*self.modem_state(), ModemState { is_voice: true, is_answered: true, .. }) {
            return Err(self
                .report(Fault::NoCarrier.because("this is a voice call, which carries no data")));
        }
        self.send_to_modem(bytes).await
    }

    /// Like [`Self::send`], for an AT command or its payload.
    pub async fn send_to_modem(&self, bytes: &[u8]) -> Result<()> {
        self.withdraw_reports();
        self.connect().await?;
        let open_port = &self.0.open_port;
        let pace = if open_port.state().transfer.is_some() {
            Duration::ZERO
        } else {
            self.line_settings().pace
        };
        open_port.write(Kind::Sent, bytes, pace).await.map_err(|failure| self.report(failure))
    }

    /// Sends `text` and the port's line ending in one write.
    pub async fn send_line(&self, text: &[u8]) -> Result<()> {
        self.send(&[text, &self.0.config.newline].concat()).await
    }

    /// Waits until all output has left the port. It fails if the output stalls.
    pub async fn drain(&self) -> Result<()> {
        self.open_port()?.drain().await.map_err(|failure| self.report(failure))
    }

    /// Sends pending output before a hang-up. Output that stalls is discarded, and that is logged.
    pub async fn drain_before_hang_up(&self) {
        let Ok(open_port) = self.open_port() else { return };
        if self.call() != Call::Dropped
            && let Err(failure) = open_port.drain().await
        {
            tracing::warn!("{}: hanging up with output unsent: {failure}", self.0.config.name);
            self.discard_unsent();
        }
    }

    /// Changes the settings, after pending output has been sent.
    pub async fn set_serial(&self, settings: Settings) -> Result<()> {
        let open_port = self.open_port()?;
        open_port.configure(settings).await.map_err(|failure| self.report(failure))?;
        if open_port.state().transfer.is_none() {
            self.0.line_settings.lock().settings = settings;
        }
        Ok(())
    }

    pub fn set_pace(&self, pace: Duration) {
        self.0.line_settings.lock().pace = pace;
    }

    pub fn set_filter(&self, filter: Filter) -> Result<()> {
        self.open_port()?.state().input.set_filter(filter);
        self.0.line_settings.lock().filter = filter;
        Ok(())
    }

    pub fn line_settings(&self) -> LineSettings {
        *self.0.line_settings.lock()
    }

    /// Applies the settings of the line that this one replaces.
    pub async fn restore_settings(
        &self,
        LineSettings { settings, pace, filter, screen }: LineSettings,
    ) -> Result<()> {
        self.set_screen_format(screen);
        self.set_pace(pace);
        self.set_filter(filter)?;
        self.set_serial(settings).await
    }

    /// Returns the number of bytes that have been sent since the port was opened.
    pub fn sent_count(&self) -> u64 {
        self.0.open_port.state().sent
    }

    /// Returns the port's own call control, if it makes and takes calls without a modem.
    pub fn calls(&self) -> Option<&dyn Calls> {
        self.0.open_port.port.calls()
    }

    pub fn call(&self) -> Call {
        self.0.open_port.state().carrier.call()
    }

    /// Starts watching for the end of a call, unless the call has already ended.
    pub fn begin_call(&self) {
        if let Ok(open_port) = self.open_port() {
            let baud = self.modem_state().baud;
            open_port.begin_call(baud);
        }
    }

    /// Keeps the guard that `make` returns until the call ends or the port is released. Only the
    /// first guard of a call is created.
    pub fn keep_during_call<T: Send + 'static>(&self, make: impl FnOnce() -> T) {
        self.0.call_guard.lock().get_or_insert_with(|| Box::new(make()));
    }

    /// Whether there is a call, and it came from the far end.
    pub fn has_inbound_call(&self) -> bool {
        self.call() != Call::None && self.modem_state().is_answered
    }

    /// Resets the call state, whether the call is up or has dropped.
    pub fn end_call(&self) {
        self.0.call_guard.lock().take();
        let Ok(open_port) = self.open_port() else { return };
        let mut state = open_port.state();
        state.end_call();
        state.connected = false;
    }

    pub fn record_call(&self, event: CallEvent) {
        let Ok(open_port) = self.open_port() else { return };
        open_port.state().recorder.call(&event);
        if let (CallEvent::HungUp, Some(recording)) = (event, open_port.port.prerecorded()) {
            recording.end_call();
        }
    }

    /// Whether the port replays a modem that was hung up here with DTR, which a recording cannot
    /// show.
    pub fn replays_silent_hang_up(&self) -> bool {
        self.0.open_port.port.prerecorded().is_some_and(|recording| recording.is_hang_up_due())
    }

    /// Returns how the script has differed from the transcript, if the port is a replay that ends
    /// now.
    pub fn replay_difference(&self) -> Option<Failure> {
        let difference = self.0.open_port.port.prerecorded()?.check_complete().err()?;
        Some(difference.about(&self.0.config.name))
    }

    /// Whether the port is a replay in which the recorded script sent `bytes` next.
    pub fn replay_sends_next(&self, bytes: &[u8]) -> bool {
        self.0.open_port.port.prerecorded().is_some_and(|recording| recording.sends_next(bytes))
    }

    pub fn is_replay(&self) -> bool {
        self.0.open_port.port.prerecorded().is_some()
    }

    /// Whether the port is a replay in which `bytes` were not sent next. An earlier release may
    /// have recorded it without them.
    pub fn replay_lacks(&self, bytes: &[u8]) -> bool {
        self.is_replay() && !self.replay_sends_next(bytes)
    }

    pub fn modem_state(&self) -> MutexGuard<'_, ModemState> {
        self.0.modem.lock()
    }

    /// Records that the line is about to be released unused, so that a replay skips this session.
    pub fn note_unused(&self) {
        self.0.open_port.note(Kind::Note, RELEASED_UNUSED);
    }

    /// Sends pending output, then closes the port or hands it to the next slave.
    pub async fn release(self) -> Result<()> {
        self.0.abandon_reports();
        self.release_lease().await
    }

    async fn release_lease(&self) -> Result<()> {
        self.0.call_guard.lock().take();
        let Some(lease) = self.0.lease.lock().take() else { return Ok(()) };
        let released = blocking::uncancellable(lease.finish(self.0.open_port.clone())).await;
        released.map_err(|failure| self.report(failure))
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.abandon_reports();
        let Some(lease) = self.lease.get_mut().take() else { return };
        let (finished, port) = (lease.finish(self.open_port.clone()), self.config.name.clone());
        blocking::detach(async move {
            if let Err(failure) = finished.await {
                tracing::warn!("{port}: {failure}");
            }
        });
    }
}
