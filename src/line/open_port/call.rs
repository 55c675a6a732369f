//! The task of a call through a modem, which watches DCD and hands the [`Outbox`] to the driver.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::outbox::Outbox;
use super::{OpenPort, State};
use crate::base::fault::{Fault, Result};
use crate::line::carrier::{Call, Carrier};
use crate::transcript::{CallEvent, Kind};
use crate::transport::InputSignal;

/// Linux does not report DCD changes on a port in local mode, so DCD is polled.
const DCD_POLL: Duration = Duration::from_millis(100);
/// The driver is given more output while it has less than takes this long to send.
const WINDOW_TIME: Duration = Duration::from_millis(50);
const MIN_WINDOW_BYTES: usize = 64;
/// Output that takes this much longer than its rate implies has been held by flow control.
const HELD_MARGIN: Duration = Duration::from_millis(30);

impl OpenPort {
    /// Starts watching for the end of a call, unless the call has already ended.
    pub fn begin_call(self: &Arc<Self>, baud: Option<u32>) {
        let state = &mut *self.state();
        if state.carrier.call() != Call::None {
            return;
        }
        if self.port.calls().is_some() {
            state.carrier = Carrier::reported();
            return;
        }
        let stop = CancellationToken::new();
        state.carrier =
            Carrier::through_modem(baud, state.is_dcd_low_when_idle, stop.clone().drop_guard());
        state.carrier.observe_input(state.input.raw());
        state.outbox = (self.port.hidden_capacity() > 0).then(Box::<Outbox>::default);
        state.wake_reader();
        let open_port = self.clone();
        let task = async move { tokio::join!(open_port.watch_dcd(), open_port.feed_driver()) };
        tokio::spawn(stop.run_until_cancelled_owned(task).in_current_span());
    }

    async fn watch_dcd(&self) {
        let mut has_warned = false;
        loop {
            let read_at = Instant::now();
            match self.port.refresh_signals().await.and_then(|()| self.port.signal(InputSignal::Cd))
            {
                Ok(None) => return,
                Ok(Some(true)) => self.state().carrier.observe_dcd_high(read_at),
                Ok(Some(false)) => self.check_dcd(&mut self.state()),
                // If the device has really gone, the reader task finds that out.
                Err(_) if self.failure().is_some() => return,
                Err(_) if std::mem::replace(&mut has_warned, true) => {}
                Err(_) => tracing::warn!(
                    "{}: cannot read DCD, so only NO CARRIER shows a hang-up meanwhile",
                    self.log().port
                ),
            }
            sleep(DCD_POLL).await;
        }
    }

    /// Ends the call if DCD is known to have fallen. This does not ask the device.
    pub(super) fn check_dcd(&self, state: &mut State) {
        if state.carrier.ends_with_dcd() && self.port.signal(InputSignal::Cd) == Ok(Some(false)) {
            self.catch_up(state);
            self.drop_carrier(state);
        }
    }

    pub(super) fn drop_carrier(&self, state: &mut State) {
        // A replayed modem may already have reported this with `NO CARRIER`.
        if self.port.calls().is_none() && state.carrier.call() != Call::Up {
            return;
        }
        self.abandon_output(state, "the far end hung up");
        state.end_call();
        state.carrier = Carrier::dropped();
        state.recorder.call(&CallEvent::FarEndHungUp);
        self.changed.notify_waiters();
    }

    async fn feed_driver(&self) {
        while self.state().outbox.is_some() {
            match self.feed_one_piece().await {
                // A stall is reported by whoever waits for the output.
                Err(failure) if failure.fault() != Fault::Timeout => {
                    return self.fail(&mut self.state(), Kind::Lost, failure);
                }
                _ => self.changed.notify_waiters(),
            }
        }
    }

    async fn feed_one_piece(&self) -> Result<()> {
        self.until(|state| state.queued_output() > 0 && !state.carrier.may_have_dropped()).await;
        let character = self.state().settings.character_time();
        let window = MIN_WINDOW_BYTES.max(WINDOW_TIME.div_duration_f64(character) as usize);
        let must_drain =
            self.state().outbox.as_mut().is_some_and(|outbox| outbox.next_piece(1).is_empty());
        if must_drain {
            return self.drain_before_command_prefix().await;
        }
        let mut pause = Duration::from_millis(1);
        while self.port.unsent()? >= window {
            sleep(pause).await;
            pause = (pause * 2).min(WINDOW_TIME / 4);
        }
        poll_fn(|cx| {
            let state = &mut *self.state();
            self.check_dcd(state);
            let outbox = state.outbox.as_mut().filter(|_| !state.carrier.may_have_dropped());
            if let Some(outbox) = outbox
                && let piece @ [_, ..] = outbox.next_piece(window)
            {
                let count = ready!(self.port.poll_write(cx, piece))?;
                outbox.consume(count);
                state.wire.add(count, character);
            }
            Poll::Ready(Ok(()))
        })
        .await
    }

    async fn drain_before_command_prefix(&self) -> Result<()> {
        let expected_at = self.sent_at(&self.state()).max(Instant::now());
        self.drain_device().await?;
        // A modem releases flow control as it hangs up, and the news of that takes a moment longer.
        if expected_at.elapsed() > HELD_MARGIN {
            sleep(DCD_POLL + HELD_MARGIN).await;
        }
        self.state().outbox.iter_mut().for_each(|outbox| outbox.note_drained());
        Ok(())
    }
}
