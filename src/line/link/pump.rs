//! Reads a port for as long as it is open, whether or not anybody is waiting.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use tokio::io::ReadBuf;

use super::{Link, State};
use crate::base::fault::Fault;
use crate::base::limits::INPUT_BYTES;
use crate::base::time::Deadline;
use crate::line::carrier::{Call, Carrier};
use crate::line::port::InputSignal;
use crate::line::record::{CallEvent, Kind};

const READ_BYTES: usize = 8192;
/// How far the pump may get ahead of a wait once the buffer is full.
const LEAD_BYTES: usize = 64 * 1024;
/// The most reads in one catching up, since a flood never lets it finish.
const CATCH_UP_READS: usize = 16;

pub(super) async fn run(link: Arc<Link>) {
    while link.failure().is_none() {
        let alarm = link.state().alarm();
        alarm.bound(poll_fn(|cx| link.poll_turn(cx, alarm))).await;
        // The holder answers before the next read, and a flood delays no other line.
        tokio::task::yield_now().await;
        if alarm.has_passed() {
            link.on_alarm();
        }
    }
    // Whoever releases the line gets this result too.
    let _ = link.close().await;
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

    /// Lets a pump that was holding the sender back go on, if there is room now.
    pub fn resume_pump(&mut self) {
        if self.paused && !self.is_full() {
            self.paused = false;
            self.wake_pump();
        }
    }

    fn take_in(&mut self, bytes: &[u8]) {
        match &mut self.transfer {
            Some(tally) => tally.received += bytes.len(),
            None => self.recorder.traffic(Kind::Received, bytes),
        }
        let record = &self.recorder.record;
        record.bytes_in.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        // What a modem says after the call is no part of it.
        if self.carrier.call() == Call::Dropped {
            return;
        }
        self.input.push(bytes);
        record.dropped_bytes.fetch_add(self.input.trim() as u64, Ordering::Relaxed);
        self.carrier.hear(self.input.recent());
        self.unseen = self.unseen.map(|unseen| unseen + bytes.len());
    }
}

impl Link {
    /// Ready after a read, or when the pump's `alarm` is no longer the right one.
    fn poll_turn(&self, cx: &mut Context<'_>, alarm: Deadline) -> Poll<()> {
        let mut state = self.state();
        state.pump.clone_from(cx.waker());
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
        // On the stack and not in the task, so that a waiting line does not pay for it.
        let mut space = [MaybeUninit::uninit(); READ_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        match ready!(self.port.poll_read(cx, &mut buffer)) {
            Ok(()) => state.take_in(buffer.filled()),
            Err(failure) if failure.fault() == Fault::NoCarrier => self.drop_carrier(state),
            Err(failure) => self.fail(state, Kind::Lost, failure),
        }
        Poll::Ready(())
    }

    /// Reads what the pump has not got to yet, before anything is concluded from its absence.
    pub fn catch_up(&self, state: &mut State) {
        let pump = state.pump.clone();
        let mut cx = Context::from_waker(&pump);
        let reads = (0..CATCH_UP_READS).take_while(|_| self.poll_read(state, &mut cx).is_ready());
        if reads.count() > 0 {
            pump.wake();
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
        // A replayed modem may have said so already, in words.
        if self.port.calls().is_none() && state.carrier.call() != Call::Up {
            return;
        }
        state.carrier = Carrier::dropped();
        state.recorder.call(&CallEvent::FarEndHungUp);
        self.changed.notify_waiters();
    }
}
