//! A slave's hold on an open port.

mod dialogue;
mod lending;
mod query;
mod reading;
mod signals;
#[cfg(test)]
mod tests;
mod transfer;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::time::Instant;

pub(crate) use dialogue::{LINE_ENDS, Match};

use super::carrier::{Call, Carrier};
use super::link::Link;
use super::modem::Notes;
use super::port::{Calls, InputSignal};
use super::ports::{RETRY, Turn};
use super::record::{CallEvent, Kind};
use super::{Filter, PortConfig, Ports, blocking};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;
use crate::base::time::Time;

/// An open port, in one slave's hands. Clones are the same line, and dropping the last releases
/// it. Every future here may be dropped part way.
#[derive(Clone)]
pub(crate) struct Line(Arc<Hold>);

struct Hold {
    link: Arc<Link>,
    config: PortConfig,
    ports: Ports,
    patience: Time,
    /// `None` while the port is lent, and once it is released.
    turn: Mutex<Option<Turn>>,
    tuning: Mutex<Tuning>,
    /// When a reply was last given up on, if nothing has been understood since.
    gave_up_at: Mutex<Option<Instant>>,
    loss_reported: AtomicBool,
    modem: Mutex<Notes>,
    /// Dropped when the call is over.
    call_companion: Mutex<Option<Box<dyn Send>>>,
}

/// How a holder has set its line, apart from what a transfer needs for a while.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    settings: Settings,
    pace: Duration,
    filter: Filter,
}

impl Line {
    pub(super) fn new(turn: Turn, link: Arc<Link>, config: PortConfig, patience: Time) -> Self {
        Self(Arc::new(Hold {
            link,
            ports: turn.ports().clone(),
            patience,
            turn: Mutex::new(Some(turn)),
            tuning: Mutex::new(Tuning {
                settings: config.settings,
                pace: config.pace,
                filter: Filter::default(),
            }),
            config,
            gave_up_at: Mutex::default(),
            loss_reported: AtomicBool::new(false),
            modem: Mutex::default(),
            call_companion: Mutex::default(),
        }))
    }

    pub fn config(&self) -> &PortConfig {
        &self.0.config
    }

    pub fn settings(&self) -> Settings {
        self.0.link.state().settings
    }

    /// Whether this line is of no more use, and its holder has had the `LOST` that says so.
    pub fn is_lost(&self) -> bool {
        self.0.loss_reported.load(Ordering::Relaxed) || self.0.turn.lock().is_none()
    }

    /// The link, for as long as it is this holder's to use.
    fn link(&self) -> Result<&Arc<Link>> {
        match *self.0.turn.lock() {
            Some(_) => Ok(&self.0.link),
            None => Err(self.report(Fault::Lost.because("the port has been given up"))),
        }
    }

    /// Names the port in a failure that is on its way to the holder.
    fn report(&self, failure: Failure) -> Failure {
        self.0.loss_reported.fetch_or(failure.fault() == Fault::Lost, Ordering::Relaxed);
        failure.about(&self.0.config.name)
    }

    /// Connects a port that does so on demand, with the patience that it was claimed with. Reads
    /// and writes do this by themselves.
    pub async fn connect(&self) -> Result<()> {
        let link = self.link()?;
        let is_due = {
            let state = link.state();
            !state.connected && state.failure.is_none() && state.carrier.call() == Call::None
        };
        if is_due {
            Box::pin(self.connect_patiently(link)).await?;
            link.state().connected = true;
        }
        Ok(())
    }

    async fn connect_patiently(&self, link: &Link) -> Result<()> {
        let Hold { ports, config, patience, .. } = &*self.0;
        let deadline = patience.deadline();
        loop {
            let connected = link.port.connect().await.map_err(|failure| self.report(failure));
            ports.set_problem(&config.name, connected.clone().err());
            match connected {
                Err(failure) if failure.fault() == Fault::NoPort && !deadline.has_passed() => {
                    deadline.bound(tokio::time::sleep(RETRY)).await;
                }
                connected => return connected,
            }
        }
    }

    /// Writes all of `bytes`, at the line's pace.
    pub async fn send(&self, bytes: &[u8]) -> Result<()> {
        self.connect().await?;
        let link = &self.0.link;
        let pace =
            if link.state().transfer.is_some() { Duration::ZERO } else { self.tuning().pace };
        link.write(Kind::Sent, bytes, pace).await.map_err(|failure| self.report(failure))
    }

    /// Sends `text` and the port's line end, in one write.
    pub async fn send_line(&self, text: &[u8]) -> Result<()> {
        self.send(&[text, &self.0.config.newline].concat()).await
    }

    /// Waits until what was sent has left the port. Fails if it stops leaving.
    pub async fn drain(&self) -> Result<()> {
        self.link()?.drain().await.map_err(|failure| self.report(failure))
    }

    /// Changes the settings, after pending output has left.
    pub async fn set_serial(&self, settings: Settings) -> Result<()> {
        let link = self.link()?;
        link.configure(settings).await.map_err(|failure| self.report(failure))?;
        if link.state().transfer.is_none() {
            self.0.tuning.lock().settings = settings;
        }
        Ok(())
    }

    pub fn set_pace(&self, pace: Duration) {
        self.0.tuning.lock().pace = pace;
    }

    pub fn set_filter(&self, filter: Filter) -> Result<()> {
        self.link()?.state().input.set_filter(filter);
        self.0.tuning.lock().filter = filter;
        Ok(())
    }

    pub fn tuning(&self) -> Tuning {
        *self.0.tuning.lock()
    }

    /// Sets this line as the one was set that it replaces.
    pub async fn tune(&self, Tuning { settings, pace, filter }: Tuning) -> Result<()> {
        self.set_pace(pace);
        self.set_filter(filter)?;
        self.set_serial(settings).await
    }

    /// How many bytes have been sent since the port was opened.
    pub fn sent_count(&self) -> u64 {
        self.0.link.state().sent
    }

    /// The port's own way to make and take calls, if it needs no modem for that.
    pub fn calls(&self) -> Option<&dyn Calls> {
        self.0.link.port.calls()
    }

    pub fn call(&self) -> Call {
        self.0.link.state().carrier.call()
    }

    /// Starts to watch for the end of a call, unless that has already come.
    pub fn begin_call(&self) {
        let Ok(link) = self.link() else { return };
        let mut state = link.state();
        if state.carrier.call() == Call::None {
            state.carrier = match link.port.calls() {
                Some(_) => Carrier::reported(),
                None => Carrier::through_modem(link.port.signal(InputSignal::Cd).unwrap_or(None)),
            };
            let state = &mut *state;
            state.carrier.hear(state.input.raw());
            state.wake_pump();
        }
    }

    /// Keeps what `make` gives until the call is forgotten or the port released, once for a call.
    pub fn keep_during_call<T: Send + 'static>(&self, make: impl FnOnce() -> T) {
        self.0.call_companion.lock().get_or_insert_with(|| Box::new(make()));
    }

    /// Whether there is a call, and the far end made it.
    pub fn has_inbound_call(&self) -> bool {
        self.call() != Call::None && self.modem_notes().is_answered
    }

    /// Forgets the call, whether it is up or has dropped.
    pub fn end_call(&self) {
        self.0.call_companion.lock().take();
        let Ok(link) = self.link() else { return };
        let mut state = link.state();
        (state.carrier, state.connected) = (Carrier::default(), false);
    }

    pub(super) fn record_call(&self, event: CallEvent) {
        let Ok(link) = self.link() else { return };
        link.state().recorder.call(&event);
        if let (CallEvent::HungUp, Some(replay)) = (event, &link.replay) {
            replay.end_call();
        }
    }

    /// Whether a transcript plays a modem that hung up here by its wires, which it cannot show.
    pub(super) fn replays_silent_hang_up(&self) -> bool {
        self.0.link.replay.as_ref().is_some_and(|replay| replay.is_hang_up_due())
    }

    pub(super) fn modem_notes(&self) -> MutexGuard<'_, Notes> {
        self.0.modem.lock()
    }

    /// Lets pending output leave, then closes the port or hands it to whoever is next.
    pub async fn release(self) -> Result<()> {
        self.give_up().await
    }

    async fn give_up(&self) -> Result<()> {
        self.0.call_companion.lock().take();
        let Some(turn) = self.0.turn.lock().take() else { return Ok(()) };
        let released = blocking::to_the_end(turn.finish(self.0.link.clone())).await;
        released.map_err(|failure| self.report(failure))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let Some(turn) = self.turn.get_mut().take() else { return };
        let (finished, port) = (turn.finish(self.link.clone()), self.config.name.clone());
        blocking::detach(async move {
            if let Err(failure) = finished.await {
                tracing::warn!("{port}: {failure}");
            }
        });
    }
}
