//! An open port, with its receive buffer and the reader task that fills it.
//!
//! It can pass from one slave to the next without closing.

mod call;
mod draining;
mod loan;
mod outbox;
mod overflow;
mod reader;
mod screen_feed;
mod signals;
mod writing;

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, OnceCell};
use tokio::time::Instant;

use self::draining::WireEstimate;
use self::outbox::Outbox;
use self::overflow::Overflow;
pub(super) use self::screen_feed::ScreenFeed;
pub(super) use self::signals::{Control, SIGNAL_TIME};
use super::carrier::{Call, Carrier};
use super::input::{Filter, Input};
use super::password_prompt::PromptDetector;
use super::{Levels, PortConfig};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;
use crate::transcript::{Kind, PortLog, TrafficRecorder, newline_note};
use crate::transport::{OutputSignal, Port, Rs485, far_end_hung_up};

/// How long DTR stays low to end a call that a slave did not hang up.
const HANG_UP_TIME: Duration = Duration::from_millis(500);

pub(super) struct OpenPort {
    pub port: Arc<dyn Port>,

    pub rs485: Option<Rs485>,
    /// This lock is also held during each read and write, so the transcript has the same order as
    /// the wire.
    state: Mutex<State>,
    /// Notified on new input, when the outbox changes, at the end of a call, and on an error.
    pub changed: Notify,
    /// The write lock. It holds the time at which the last paced byte was sent.
    writing: Arc<tokio::sync::Mutex<Option<Instant>>>,
    closed: OnceCell<Result<()>>,
}

pub(super) struct State {
    pub input: Input,
    pub screen: Option<Box<ScreenFeed>>,
    pub recorder: TrafficRecorder,
    pub carrier: Carrier,
    /// Whether DCD was low when it was last read outside a call.
    pub is_dcd_low_when_idle: bool,
    pub settings: Settings,
    /// The levels to which DTR and RTS have been set.
    pub levels: Levels,
    /// Whether the device is closed, because another program has it.
    is_lent: bool,
    /// This is `None` until a person types.
    prompt_detector: Option<Box<PromptDetector>>,
    pub sent: u64,
    /// The byte counts of the running transfer.
    pub transfer: Option<TransferCounts>,
    /// The number of bytes that the wait in progress has not inspected yet.
    pub unseen: Option<usize>,
    /// Whether a port that connects on demand has connected.
    pub connected: bool,
    /// The error that ended the port permanently.
    pub failure: Option<Failure>,
    /// Why no more input will arrive, on a port that can still be written to.
    end_of_input: Option<Failure>,
    reader: Waker,
    overflow: Overflow,
    /// This is `Some` during a call through a modem whose port buffers output.
    outbox: Option<Box<Outbox>>,
    wire: WireEstimate,
}

#[derive(Default)]
pub(super) struct TransferCounts {
    /// Whether the transcript gets the bytes themselves, and not a summary.
    pub is_recorded: bool,
    /// The far end is held back as soon as a little of its input is unread.
    pub limits_read_ahead: bool,
    pub sent: usize,
    pub received: usize,
}

impl State {
    /// Fails if nothing more can be written, and nothing can be read beyond the buffered input.
    pub fn check(&self) -> Result<()> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if self.is_lent => Err(Fault::Failed.because("it is lent to another program")),
            None if self.carrier.call() == Call::Dropped => Err(far_end_hung_up()),
            None => Ok(()),
        }
    }

    /// Fails if nothing can be read beyond the buffered input.
    pub fn check_input(&self) -> Result<()> {
        self.check().and_then(|()| self.end_of_input.clone().map_or(Ok(()), Err))
    }

    /// Forgets the call, and returns the state that it was in.
    pub fn end_call(&mut self) -> Call {
        self.outbox = None;
        std::mem::take(&mut self.carrier).call()
    }

    /// Prepares the recorder for keys that a person has typed, which may be a password.
    pub fn before_keys(&mut self, keys: &[u8]) {
        let (recent, arrived_count) = (self.input.recent(), self.input.arrived_count());
        if self.prompt_detector.get_or_insert_default().starts_password(keys, recent, arrived_count)
        {
            self.recorder.expect_typed_password();
        }
    }

    /// Records the start of a session, as a replay and `wpl learn` need it.
    pub fn note_opening(&mut self, config: &PortConfig) {
        let Settings { baud, format, .. } = config.settings;
        self.recorder.note(Kind::Opened, &format!("opened {} at {baud} {format}", config.device));
        if config.transcript.as_ref().is_some_and(|it| it.is_for_replay) && config.newline != b"\r"
        {
            self.recorder.note(Kind::Note, &newline_note(&config.newline));
        }
    }

    /// Makes the reader task recheck its timer and the room in the buffer.
    pub fn wake_reader(&self) {
        self.reader.wake_by_ref();
    }
}

impl OpenPort {
    pub fn start(port: Arc<dyn Port>, config: &PortConfig, recorder: TrafficRecorder) -> Arc<Self> {
        let mut state = State {
            input: Input::new(),
            screen: None,
            recorder,
            carrier: Carrier::default(),
            settings: config.settings,
            levels: Levels::default(),
            is_lent: false,
            prompt_detector: None,
            sent: 0,
            transfer: None,
            unseen: None,
            connected: false,
            failure: None,
            end_of_input: None,
            reader: Waker::noop().clone(),
            is_dcd_low_when_idle: false,
            overflow: Overflow::default(),
            outbox: None,
            wire: WireEstimate::new(),
        };
        state.note_opening(config);
        let open_port = Arc::new(Self {
            port,
            rs485: config.rs485,
            state: Mutex::new(state),
            changed: Notify::new(),
            writing: Arc::default(),
            closed: OnceCell::new(),
        });
        tokio::spawn(reader::run(open_port.clone()));
        open_port
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn log(&self) -> Arc<PortLog> {
        self.state().recorder.log.clone()
    }

    pub fn note(&self, kind: Kind, text: &str) {
        self.state().recorder.note(kind, text);
    }

    pub fn failure(&self) -> Option<Failure> {
        self.state().failure.clone()
    }

    /// Returns the error that ended the port, unless it was closed on purpose.
    pub fn loss(&self) -> Option<Failure> {
        self.failure().filter(|failure| *failure != closed())
    }

    /// Waits until no more input can arrive, because the device has gone or the far end has hung
    /// up.
    pub async fn ended(&self) -> Failure {
        loop {
            let changed = self.changed.notified();
            if let Err(failure) = self.state().check_input() {
                return failure;
            }
            changed.await;
        }
    }

    async fn until(&self, holds: impl Fn(&State) -> bool) {
        loop {
            let changed = self.changed.notified();
            if holds(&self.state()) {
                return;
            }
            changed.await;
        }
    }

    /// Marks the port as failed. The reader task then closes it.
    fn fail(&self, state: &mut State, kind: Kind, failure: Failure) {
        if state.failure.is_none() {
            if kind == Kind::Lost
                && (state.queued_output() > 0 || self.sent_at(state) > Instant::now())
            {
                tracing::warn!(
                    "{}: the last output may not have been sent: {failure}",
                    state.recorder.log.port
                );
            }
            state.recorder.note(kind, failure.message());
            state.recorder.release_held();
            state.failure = Some(failure);
            state.wake_reader();
            self.changed.notify_waiters();
        }
    }

    /// Ends any call and discards the slave's leftover input and filter, ready for the next slave.
    pub async fn reset(&self) {
        let call = self.state().end_call();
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
        state.report_dropped_input();
        state.input.take_all();
        state.input.set_filter(Filter::default());
        state.input.shrink();
        state.screen = None;
        (state.transfer, state.connected, state.prompt_detector) = (None, false, None);
        state.limit_hold(false);
        state.wake_reader();
    }

    /// Closes the device, if it is still open, and waits until the transcript is on disk.
    pub async fn close(self: Arc<Self>) -> Result<()> {
        blocking::uncancellable(async move {
            self.fail(&mut self.state(), Kind::Closed, closed());
            // The call's task keeps this port alive.
            self.state().carrier.stop_task();
            let closed = self.closed.get_or_init(|| self.port.close()).await.clone();
            self.log().flush().await;
            closed
        })
        .await
    }
}

fn closed() -> Failure {
    Fault::Lost.because("the port was closed")
}
