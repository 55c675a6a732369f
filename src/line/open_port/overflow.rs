//! What happens when the receive buffer is full: the sender is held back, or old input is dropped.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::reader::READ_BYTES;
use super::{OpenPort, State};
use crate::base::limits::{INPUT_BYTES, MIB};
use crate::base::time::Deadline;

/// How far the reader may get ahead of a wait once the buffer is full.
const LEAD_BYTES: usize = 64 * 1024;
/// How long the sender is held back for a script that does not read. After that, the transcript and
/// the device itself matter more than the unread input.
const HOLD_TIME: Duration = Duration::from_secs(30);
/// The same while output is blocked, because a device that echoes is then waiting for us.
const HOLD_TIME_WHILE_BLOCKED: Duration = Duration::from_secs(1);
/// The same for a client of a shared port, which must not keep the other clients waiting.
const HOLD_TIME_FOR_CLIENT: Duration = Duration::from_secs(2);
/// The shortest time between two warnings about dropped input.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Overflow {
    /// The reader task has stopped reading, to apply backpressure.
    is_paused: bool,
    /// When the sender is no longer held back for a script that has not read since the buffer
    /// filled.
    hold_ends: Option<Instant>,
    is_for_client: bool,
    /// The dropped bytes that the log has not mentioned yet.
    unreported: usize,
    reported_at: Option<Instant>,
}

impl Overflow {
    /// Returns the time at which a paused reader continues in any case.
    pub fn alarm(&self) -> Deadline {
        self.hold_ends.filter(|_| self.is_paused).map_or(Deadline::Never, Deadline::At)
    }
}

impl State {
    fn is_nearly_full(&self) -> bool {
        let is_limited = self.transfer.as_ref().is_some_and(|it| it.limits_read_ahead);
        self.input.raw().len() + READ_BYTES > if is_limited { 2 * READ_BYTES } else { INPUT_BYTES }
    }

    /// Lets the reader continue if it can, because the script has looked at the input.
    pub fn resume_reader(&mut self) {
        self.overflow.hold_ends = None;
        let may_continue = !self.is_nearly_full() || self.transfer.is_none();
        if self.overflow.is_paused && may_continue {
            self.overflow.is_paused = false;
            self.wake_reader();
        }
    }

    /// Says whether the holder is a client, for which the sender is held back only briefly.
    pub fn limit_hold(&mut self, is_for_client: bool) {
        self.overflow.is_for_client = is_for_client;
    }

    pub fn count_dropped_input(&mut self, count: usize) {
        if count > 0 {
            self.overflow.unreported += count;
            self.recorder
                .log
                .dropped_bytes
                .fetch_add(count as u64, std::sync::atomic::Ordering::Relaxed);
        }
    }

    /// Logs how much input has been dropped, unless the last such warning is recent.
    pub fn report_dropped_input_if_due(&mut self) {
        if self.overflow.unreported > 0
            && self.overflow.reported_at.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL)
        {
            self.report_dropped_input();
        }
    }

    /// Logs how much input has been dropped since the last time.
    pub fn report_dropped_input(&mut self) {
        let count @ 1.. = std::mem::take(&mut self.overflow.unreported) else { return };
        self.overflow.reported_at = Some(Instant::now());
        let (port, limit) = (&self.recorder.log.port, INPUT_BYTES / MIB);
        let message = format!(
            "{port}: dropped {count} bytes of unread input, because only the last {limit} MiB is \
             kept"
        );
        // Nothing is meant to read a port that is only kept open.
        if self.recorder.has_slave() {
            tracing::warn!("{message}")
        } else {
            tracing::info!("{message}")
        }
    }
}

impl OpenPort {
    /// Decides whether the reader must pause, because another read would push out input.
    pub(super) fn must_pause(&self, state: &mut State) -> bool {
        let alarm = state.overflow.alarm();
        let is_paused = state.is_nearly_full()
            && match state.unseen {
                _ if state.transfer.is_some() => true,
                Some(unseen) => unseen > LEAD_BYTES,
                None if state.recorder.has_slave() && self.port.has_backpressure() => {
                    let now = Instant::now();
                    let Overflow { is_for_client, hold_ends, .. } = &mut state.overflow;
                    let time = if *is_for_client { HOLD_TIME_FOR_CLIENT } else { HOLD_TIME };
                    now < *hold_ends.get_or_insert(now + time)
                }
                None => false,
            };
        state.overflow.is_paused = is_paused;
        if state.transfer.is_some() || state.unseen.is_some() {
            state.overflow.hold_ends = None;
        }
        if state.overflow.alarm() != alarm {
            state.wake_reader();
        }
        is_paused
    }

    /// Awaits `output`. If that takes long, the far end is no longer held back, because it may read
    /// only as fast as it can write.
    pub(super) async fn without_deadlock<T>(&self, output: impl Future<Output = T>) -> T {
        let release = async {
            loop {
                sleep(HOLD_TIME_WHILE_BLOCKED).await;
                let state = &mut *self.state();
                if let Some(hold_ends) = &mut state.overflow.hold_ends {
                    *hold_ends = Instant::now();
                    state.wake_reader();
                }
            }
        };
        tokio::select! {
            biased;
            outcome = output => outcome,
            never = release => never,
        }
    }
}
