//! Waits for a scheduled slave's next run, and copes with changes to the wall clock.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use rustix::io::Errno;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tracing::warn;

use crate::base::name::Name;
use crate::config::{Missed, Schedule};

/// A run that a clock change or a suspend has delayed by more than this counts as missed.
const MAX_LATENESS: Duration = Duration::from_secs(3 * 3600);
/// If the clock is set back by more than this, it was wrong before, and earlier runs are forgotten.
const MAX_STEP_BACK: Duration = Duration::from_secs(24 * 3600);
/// How often the clock is polled if the kernel provides no timer.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// One slave's position in its schedule.
pub(crate) struct Clock {
    position: Position,
    /// The file that stores the position while the daemon is down.
    state_file: PathBuf,
}

impl Clock {
    /// Resumes the schedule from the position that is saved in `state_dir`.
    pub async fn start(slave: &Name, schedule: Schedule, state_dir: &Path) -> Self {
        let state_file = state_dir.join("schedules").join(slave.as_str().to_ascii_lowercase());
        let saved = tokio::fs::read_to_string(&state_file).await.ok();
        let saved = saved.and_then(|text| text.trim().parse().ok());
        let clock = Self { position: Position::new(schedule, saved, Timestamp::now()), state_file };
        if saved.is_none() {
            clock.save(clock.position.settled).await;
        }
        clock
    }

    /// Returns the time at which [`Self::due`] will return. It is in the past if a run is overdue.
    pub fn next_run(&self) -> Option<Timestamp> {
        self.position.next_run(Timestamp::now())
    }

    /// Waits until a run is due. This is cancellation safe.
    pub async fn due(&mut self) {
        loop {
            let now = Timestamp::now();
            self.position.follow_step_back(now);
            match self.position.next_run(now) {
                Some(run) if run <= now => {
                    self.save(now).await;
                    self.position.settled = now;
                    return;
                }
                next => wait_for(next.unwrap_or(Timestamp::MAX), now).await,
            }
        }
    }

    /// Skips the runs that are already due, such as those that the last run overlapped.
    pub fn skip_due(&mut self) {
        self.position.settled = self.position.settled.max(Timestamp::now());
    }

    async fn save(&self, settled: Timestamp) {
        let temporary = self.state_file.with_extension("new");
        let written = async {
            tokio::fs::create_dir_all(self.state_file.parent().unwrap_or(&self.state_file)).await?;
            tokio::fs::write(&temporary, format!("{settled}\n")).await?;
            tokio::fs::rename(&temporary, &self.state_file).await
        };
        if let Err(error) = written.await {
            warn!("{}: {error}; a restart may miss or repeat a run", self.state_file.display());
        }
    }
}

/// The scheduling logic, separate from any real clock.
struct Position {
    schedule: Schedule,
    /// Every run up to this time has been made or skipped.
    settled: Timestamp,
}

impl Position {
    fn new(schedule: Schedule, saved: Option<Timestamp>, now: Timestamp) -> Self {
        let settled = match (saved, schedule.missed) {
            (Some(saved), Missed::Run) => saved,
            (Some(saved), Missed::Skip) => saved.max(now),
            (None, _) => now,
        };
        let mut position = Self { schedule, settled };
        position.follow_step_back(now);
        position
    }

    /// Handles a clock that was set back. Runs are not repeated, unless it went back a long way.
    fn follow_step_back(&mut self, now: Timestamp) {
        let tolerance = self.schedule.interval().unwrap_or(MAX_STEP_BACK);
        if now.checked_add(tolerance).is_ok_and(|limit| self.settled > limit) {
            self.settled = now;
        }
    }

    fn next_run(&self, now: Timestamp) -> Option<Timestamp> {
        let too_late = match self.schedule.missed {
            Missed::Skip => now.checked_sub(MAX_LATENESS).ok()?,
            Missed::Run => Timestamp::MIN,
        };
        self.schedule.next_after(self.settled.max(too_late))
    }
}

/// Waits until `moment` by the wall clock, or until that clock is changed.
async fn wait_for(moment: Timestamp, now: Timestamp) {
    if let Err(error) = wait_on_timerfd(moment, now).await {
        warn!("no timer for the schedule: {error}");
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Waits on a timerfd, because tokio's timers stop during a suspend and ignore the wall clock.
async fn wait_on_timerfd(moment: Timestamp, now: Timestamp) -> io::Result<()> {
    let timer =
        timerfd_create(TimerfdClockId::Realtime, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
    let once = Itimerspec {
        it_interval: Timespec::default(),
        it_value: Timespec {
            tv_sec: moment.as_second(),
            tv_nsec: moment.subsec_nanosecond().into(),
        },
    };
    timerfd_settime(&timer, TimerfdTimerFlags::ABSTIME | TimerfdTimerFlags::CANCEL_ON_SET, &once)?;
    if Timestamp::now() < now {
        // The clock was set back just before the timer started watching for that.
        return Ok(());
    }
    match Receiver::from_owned_fd_unchecked(timer)?.read_u64().await {
        Err(error) if Errno::from_io_error(&error) != Some(Errno::CANCELED) => Err(error),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;

    fn schedule(text: &str, missed: Missed) -> Schedule {
        Schedule::parse(text, TimeZone::UTC, missed).unwrap()
    }

    /// A moment in January 2026, as `DDThh:mm`.
    fn at(moment: &str) -> Timestamp {
        format!("2026-01-{moment}:00Z").parse().unwrap()
    }

    /// Returns the clock readings at which a run starts. The daemon starts at the first reading.
    fn runs<'a>(schedule: Schedule, saved: Option<&str>, readings: &[&'a str]) -> Vec<&'a str> {
        let mut position = Position::new(schedule, saved.map(at), at(readings[0]));
        let starts_run = |reading: &&str| {
            let now = at(reading);
            position.follow_step_back(now);
            let due = position.next_run(now).unwrap() <= now;
            position.settled = if due { now } else { position.settled };
            due
        };
        readings.iter().copied().filter(starts_run).collect()
    }

    fn nightly(missed: Missed) -> Schedule {
        schedule("30 2 * * *", missed)
    }

    #[test]
    fn a_clock_set_back_repeats_no_run_even_across_a_restart() {
        let readings = ["10T02:00", "10T02:30", "10T01:00", "10T02:30", "11T02:30"];
        assert_eq!(runs(nightly(Missed::Skip), None, &readings), ["10T02:30", "11T02:30"]);
        assert_eq!(runs(nightly(Missed::Skip), Some("10T02:30"), &readings[2..]), ["11T02:30"]);
    }

    #[test]
    fn a_clock_that_was_far_ahead_does_not_stall_the_schedule() {
        let readings = ["30T02:00", "30T02:30", "10T02:00", "10T02:30"];
        assert_eq!(runs(nightly(Missed::Skip), None, &readings), ["30T02:30", "10T02:30"]);
        let readings = ["10T09:55", "10T10:00", "10T09:05", "10T09:10"];
        assert_eq!(
            runs(schedule("every 10m", Missed::Skip), None, &readings),
            ["10T10:00", "10T09:10"]
        );
    }

    #[test]
    fn a_step_or_suspend_over_a_run_makes_it_late_or_missed() {
        let short = ["10T02:00", "10T03:00", "10T03:01"];
        assert_eq!(runs(nightly(Missed::Skip), None, &short), ["10T03:00"]);
        let long = ["10T02:00", "14T12:00", "14T12:01", "15T02:30"];
        assert_eq!(runs(nightly(Missed::Skip), None, &long), ["15T02:30"]);
        assert_eq!(runs(nightly(Missed::Run), None, &long), ["14T12:00", "15T02:30"]);
    }

    #[test]
    fn runs_missed_while_down_are_skipped_or_made_up_once() {
        let readings = ["14T02:31", "14T02:32"];
        assert!(runs(nightly(Missed::Skip), Some("10T02:30"), &readings).is_empty());
        assert_eq!(runs(nightly(Missed::Run), Some("10T02:30"), &readings), ["14T02:31"]);
        assert!(runs(nightly(Missed::Run), None, &readings).is_empty());
    }

    #[tokio::test]
    async fn the_timer_fires_at_the_run_and_the_run_is_saved() {
        let state = tempfile::tempdir().unwrap();
        let often = schedule("every 50ms", Missed::Run);
        let mut clock = Clock::start(&Name::new("Poll"), often.clone(), state.path()).await;
        let promised = clock.next_run().unwrap();
        clock.due().await;
        assert!(Timestamp::now() >= promised);
        assert!(clock.next_run().unwrap() > promised);
        let restarted = Clock::start(&Name::new("POLL"), often, state.path()).await;
        assert_eq!(restarted.next_run(), clock.next_run());
    }
}
