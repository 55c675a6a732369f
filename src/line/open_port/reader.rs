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

use crate::base::time::Deadline;
use crate::line::carrier::Call;
use crate::transcript::{CallEvent, Kind};

pub(super) const READ_BYTES: usize = 8192;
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
        self.carrier.alarm().min(self.recorder.alarm()).min(self.overflow.alarm())
    }

    fn receive(&mut self, bytes: &[u8]) {
        match &mut self.transfer {
            Some(counts) if !counts.is_recorded => counts.received += bytes.len(),
            _ => self.recorder.traffic(Kind::Received, bytes),
        }
        self.recorder.log.bytes_in.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        // What a modem says after a call has dropped is not part of the call.
        if self.carrier.call() == Call::Dropped {
            return;
        }
        self.input.push(bytes);
        let dropped = self.input.trim();
        self.count_dropped_input(dropped);
        if let Some(screen) = self.screen.as_mut().filter(|_| self.transfer.is_none()) {
            screen.push(bytes, self.input.raw().len());
        }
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
        let has_ended = state.failure.is_some() || state.end_of_input.is_some();
        if state.is_lent || self.must_pause(state) || has_ended {
            return Poll::Pending;
        }
        // The buffer is on the stack rather than in the task, so an idle line uses no memory for
        // it.
        let mut space = [MaybeUninit::uninit(); READ_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        match ready!(self.port.poll_read(cx, &mut buffer)) {
            Ok(()) => state.receive(buffer.filled()),
            Err(failure) if self.port.is_half_closed() => {
                state.recorder.call(&CallEvent::FarEndHungUp);
                state.end_of_input = Some(failure);
            }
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
            if state.carrier.confirm_no_carrier() {
                self.drop_carrier(&mut state);
            }
            self.changed.notify_waiters();
        }
    }
}
