//! The reader task, which reads a port for as long as it is open, whether or not a script is
//! waiting.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use tokio::io::ReadBuf;

use super::{OpenPort, State};
use crate::base::fault::Fault;
use crate::base::limits::INPUT_BYTES;
use crate::base::time::Deadline;
use crate::line::carrier::{Call, Carrier};
use crate::transcript::{CallEvent, Kind};
use crate::transport::InputSignal;

const READ_BYTES: usize = 8192;
/// How far the reader may get ahead of a wait once the buffer is full.
const LEAD_BYTES: usize = 64 * 1024;
/// The maximum number of reads in one `catch_up`, which would never finish during a flood.
const CATCH_UP_READS: usize = 16;

pub(super) async fn run(open_port: Arc<OpenPort>) {
    while open_port.failure().is_none() {
        let alarm = open_port.state().alarm();
        alarm.timeout(poll_fn(|cx| open_port.poll_step(cx, alarm))).await;
        // Yield, so that the slave can reply before the next read and a flood delays no other line.
        tokio::task::yield_now().await;
        if alarm.has_passed() {
            open_port.on_alarm();
        }
    }
    // Whoever releases the line also gets this result.
    let _ = open_port.close().await;
}

impl State {
    fn alarm(&self) -> Deadline {
        self.carrier.alarm().min(self.recorder.alarm())
    }

    /// Whether another read would push out input that must not be lost.
    fn is_full(&self) -> bool {
        self.input.raw().len() + READ_BYTES > INPUT_BYTES
            && (self.transfer.is_some() || self.unseen.is_some_and(|unseen| unseen > LEAD_BYTES))
    }

    /// Resumes a paused reader if the buffer has room again.
    pub fn resume_reader(&mut self) {
        if self.paused && !self.is_full() {
            self.paused = false;
            self.wake_reader();
        }
    }

    fn receive(&mut self, bytes: &[u8]) {
        match &mut self.transfer {
            Some(counts) => counts.received += bytes.len(),
            None => self.recorder.traffic(Kind::Received, bytes),
        }
        let log = &self.recorder.log;
        log.bytes_in.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        // What a modem says after a call has dropped is not part of the call.
        if self.carrier.call() == Call::Dropped {
            return;
        }
        self.input.push(bytes);
        log.dropped_bytes.fetch_add(self.input.trim() as u64, Ordering::Relaxed);
        self.carrier.observe_input(self.input.recent());
        self.unseen = self.unseen.map(|unseen| unseen + bytes.len());
    }
}

impl OpenPort {
    /// Ready after a read, or when `alarm` is out of date.
    fn poll_step(&self, cx: &mut Context<'_>, alarm: Deadline) -> Poll<()> {
        let mut state = self.state();
        state.reader.clone_from(cx.waker());
        if state.failure.is_none() && state.alarm() == alarm {
            ready!(self.poll_read(&mut state, cx));
            drop(state);
            self.changed.notify_waiters();
        }
        Poll::Ready(())
    }

    fn poll_read(&self, state: &mut State, cx: &mut Context<'_>) -> Poll<()> {
        state.paused = state.is_full();
        if state.paused || state.failure.is_some() {
            return Poll::Pending;
        }
        // The buffer is on the stack rather than in the task, so an idle line uses no memory for
        // it.
        let mut space = [MaybeUninit::uninit(); READ_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        match ready!(self.port.poll_read(cx, &mut buffer)) {
            Ok(()) => state.receive(buffer.filled()),
            Err(failure) if failure.fault() == Fault::NoCarrier => self.drop_carrier(state),
            Err(failure) => self.fail(state, Kind::Lost, failure),
        }
        Poll::Ready(())
    }

    /// Reads any input that the reader task has not got to yet. Call it before acting on the
    /// absence of input.
    pub fn catch_up(&self, state: &mut State) {
        let reader = state.reader.clone();
        let mut cx = Context::from_waker(&reader);
        let reads = (0..CATCH_UP_READS).take_while(|_| self.poll_read(state, &mut cx).is_ready());
        if reads.count() > 0 {
            reader.wake();
            self.changed.notify_waiters();
        }
    }

    fn on_alarm(&self) {
        let mut state = self.state();
        self.catch_up(&mut state);
        if state.recorder.alarm().has_passed() {
            state.recorder.release_held();
        }
        if state.carrier.alarm().has_passed() {
            self.check_carrier(&mut state);
        }
    }

    pub(super) fn check_carrier(&self, state: &mut State) {
        match self.port.signal(InputSignal::Cd) {
            Ok(dcd) if !state.carrier.is_lost(dcd) => {}
            Ok(_) => {
                self.catch_up(state);
                self.drop_carrier(state);
            }
            Err(failure) => self.fail(state, Kind::Lost, failure),
        }
    }

    fn drop_carrier(&self, state: &mut State) {
        // A replayed modem may already have reported this with `NO CARRIER`.
        if self.port.calls().is_none() && state.carrier.call() != Call::Up {
            return;
        }
        state.carrier = Carrier::dropped();
        state.recorder.call(&CallEvent::FarEndHungUp);
        self.changed.notify_waiters();
    }
}
