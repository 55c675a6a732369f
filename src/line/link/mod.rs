//! An open device, with its receive buffer and the task that fills it. It can pass from one holder
//! to the next without closing.

mod pump;
mod writing;

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, OnceCell};
use tokio::time::Instant;

use super::carrier::{Call, Carrier};
use super::input::{Filter, Input};
use super::port::{OutputSignal, Port, far_end_hung_up};
use super::record::{Kind, Record, Recorder};
use super::replay::Replay;
use super::{PortConfig, Rs485, blocking};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;

/// How long DTR stays low to end a call that its slave left up.
const HANG_UP_TIME: Duration = Duration::from_millis(500);

pub(super) struct Link {
    pub port: Arc<dyn Port>,
    /// The port again, if a transcript plays the device.
    pub replay: Option<Arc<Replay>>,
    pub rs485: Option<Rs485>,
    /// Also held for each read and write, which keeps the record in the wire's order.
    state: Mutex<State>,
    /// Told of new input, of the end of a call, and of failure.
    pub changed: Notify,
    /// The turn to write, which holds the time of the last paced byte.
    writing: Arc<tokio::sync::Mutex<Option<Instant>>>,
    closed: OnceCell<Result<()>>,
}

pub(super) struct State {
    pub input: Input,
    pub recorder: Recorder,
    pub carrier: Carrier,
    pub settings: Settings,
    /// Which of DTR and RTS have been dropped. Opening a port raises both.
    pub lowered: [bool; 2],
    pub sent: u64,
    /// What has moved, during a transfer.
    pub transfer: Option<Tally>,
    /// Input that the wait in progress has yet to look at.
    pub unseen: Option<usize>,
    /// Whether a port that connects on demand has done so.
    pub connected: bool,
    /// Why the port is gone for good.
    pub failure: Option<Failure>,
    pump: Waker,
    /// The pump has stopped reading, to hold the sender back.
    paused: bool,
}

#[derive(Default)]
pub(super) struct Tally {
    pub sent: usize,
    pub received: usize,
}

impl State {
    /// Fails if nothing more can be written, or read beyond what is buffered.
    pub fn check(&self) -> Result<()> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if self.carrier.call() == Call::Dropped => Err(far_end_hung_up()),
            None => Ok(()),
        }
    }

    /// Has the pump look again at its alarm and at the room in the buffer.
    pub fn wake_pump(&self) {
        self.pump.wake_by_ref();
    }
}

impl Link {
    pub fn start(
        port: Arc<dyn Port>,
        replay: Option<Arc<Replay>>,
        config: &PortConfig,
        mut recorder: Recorder,
    ) -> Arc<Self> {
        let settings @ Settings { baud, format, .. } = config.settings;
        recorder.note(Kind::Opened, &format!("opened {} at {baud} {format}", config.device));
        let state = State {
            input: Input::new(),
            recorder,
            carrier: Carrier::default(),
            settings,
            lowered: [false; 2],
            sent: 0,
            transfer: None,
            unseen: None,
            connected: false,
            failure: None,
            pump: Waker::noop().clone(),
            paused: false,
        };
        let link = Arc::new(Self {
            port,
            replay,
            rs485: config.rs485,
            state: Mutex::new(state),
            changed: Notify::new(),
            writing: Arc::default(),
            closed: OnceCell::new(),
        });
        tokio::spawn(pump::run(link.clone()));
        link
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn record(&self) -> Arc<Record> {
        self.state().recorder.record.clone()
    }

    pub fn note(&self, kind: Kind, words: &str) {
        self.state().recorder.note(kind, words);
    }

    pub fn failure(&self) -> Option<Failure> {
        self.state().failure.clone()
    }

    /// Why the port has gone, unless it was closed on purpose.
    pub fn loss(&self) -> Option<Failure> {
        self.failure().filter(|failure| *failure != closed())
    }

    /// Waits until nothing more will come: the port has gone, or the far end has hung up.
    pub async fn ended(&self) -> Failure {
        loop {
            let changed = self.changed.notified();
            if let Err(failure) = self.state().check() {
                return failure;
            }
            changed.await;
        }
    }

    /// Marks the port as gone. The pump then closes it.
    fn fail(&self, state: &mut State, kind: Kind, failure: Failure) {
        if state.failure.is_none() {
            state.recorder.note(kind, failure.message());
            state.recorder.release_held();
            state.failure = Some(failure);
            state.wake_pump();
            self.changed.notify_waiters();
        }
    }

    /// Ends any call, and forgets what a slave left, so that the next starts afresh.
    pub async fn vacate(&self) {
        let call = std::mem::take(&mut self.state().carrier).call();
        match self.port.calls() {
            _ if call == Call::None => {}
            Some(calls) => calls.hang_up().await,
            None if self.port.set_signal(OutputSignal::Dtr, false).await.is_ok() => {
                tokio::time::sleep(HANG_UP_TIME).await;
                let _ = self.port.set_signal(OutputSignal::Dtr, true).await;
            }
            None => {}
        }
        let mut state = self.state();
        state.input.take_all();
        state.input.set_filter(Filter::default());
        state.input.shrink();
        (state.transfer, state.connected) = (None, false);
        state.wake_pump();
    }

    /// Closes the device, once, and waits until the record of that is on disk.
    pub async fn close(self: Arc<Self>) -> Result<()> {
        blocking::to_the_end(async move {
            self.fail(&mut self.state(), Kind::Closed, closed());
            let closed = self.closed.get_or_init(|| self.port.close()).await.clone();
            self.record().flush().await;
            closed
        })
        .await
    }
}

fn closed() -> Failure {
    Fault::Lost.because("the port was closed")
}
