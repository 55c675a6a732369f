//! When a scheduled slave is due.

mod calendar;
mod cron;

use std::time::Duration;

use croner::Cron;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;

const MIN_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule {
    /// The schedule as it was written.
    pub text: String,
    rule: Rule,
    pub missed: Missed,
}

#[derive(Clone, Debug, PartialEq)]
enum Rule {
    Cron(Box<Cron>, TimeZone),
    /// Runs at each multiple of the interval since 1970, so that a restart does not shift the runs.
    Every(Duration),
}

/// What happens to runs that fell due while the daemon was down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Missed {
    Skip,
    /// One run makes up for all of them.
    Run,
}

impl Schedule {
    /// Parses a cron line, with optional seconds in front, or `every TIME`.
    pub fn parse(text: &str, zone: TimeZone, missed: Missed) -> Result<Self> {
        let rule = match text.trim().to_ascii_lowercase().strip_prefix("every") {
            Some(interval) => every(interval.trim()),
            None => cron::parse(text).map(|line| Rule::Cron(Box::new(line), zone)),
        };
        let schedule = Self { text: text.trim().to_owned(), rule: rule?, missed };
        match schedule.next_after(Timestamp::UNIX_EPOCH) {
            Some(_) => Ok(schedule),
            None => {
                Err(Fault::Script.because(format!("the schedule {} never occurs", quoted(text))))
            }
        }
    }

    /// Returns the first run after `moment`.
    ///
    /// A time of day that a daylight saving change skips runs at the end of the gap, and one that
    /// it repeats runs once. A line with `*` or a step in its time of day follows real time.
    pub fn next_after(&self, moment: Timestamp) -> Option<Timestamp> {
        match &self.rule {
            Rule::Cron(cron, zone) => {
                let second = Timestamp::from_second(moment.as_second()).ok()?;
                let next =
                    cron.find_next_occurrence(&second.to_zoned_datetime(zone.clone()), false);
                next.ok().map(|next| next.timestamp())
            }
            Rule::Every(interval) => {
                let step = i64::try_from(interval.as_millis()).ok()?;
                Timestamp::from_millisecond((moment.as_millisecond().div_euclid(step) + 1) * step)
                    .ok()
            }
        }
    }

    /// Returns the next runs after `moment`, as they are shown to a person.
    pub fn upcoming(&self, moment: Timestamp) -> impl Iterator<Item = String> {
        let zone = match &self.rule {
            Rule::Cron(_, zone) => zone.clone(),
            Rule::Every(_) => TimeZone::system(),
        };
        let runs = std::iter::successors(self.next_after(moment), |run| self.next_after(*run));
        runs.map(move |run| run.to_zoned_datetime(zone.clone()).strftime("%a %F %T %Z").to_string())
    }

    /// Returns the time between runs, for an `every` schedule.
    pub fn interval(&self) -> Option<Duration> {
        match self.rule {
            Rule::Cron(..) => None,
            Rule::Every(interval) => Some(interval),
        }
    }
}

fn every(interval: &str) -> Result<Rule> {
    match interval.parse()? {
        Time::For(interval) if interval >= MIN_INTERVAL => Ok(Rule::Every(interval)),
        _ => Err(Fault::Script.because(format!(
            "`every` takes a time of at least {}, and not forever",
            Time::For(MIN_INTERVAL)
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_berlin(text: &str) -> Result<Schedule> {
        Schedule::parse(text, TimeZone::get("Europe/Berlin").unwrap(), Missed::Skip)
    }

    fn runs<const N: usize>(text: &str, after: &str) -> [String; N] {
        let schedule = in_berlin(text).unwrap();
        let mut moment = after.parse().unwrap();
        std::array::from_fn(|_| {
            moment = schedule.next_after(moment).unwrap();
            moment.to_string()
        })
    }

    #[test]
    fn a_daily_job_runs_once_on_the_day_that_skips_its_time() {
        assert_eq!(
            runs("30 2 * * *", "2026-03-27T12:00:00Z"),
            ["2026-03-28T01:30:00Z", "2026-03-29T01:00:00Z", "2026-03-30T00:30:00Z"]
        );
        assert_eq!(runs("30 2,14 * * *", "2026-03-29T00:59:59.5Z"), ["2026-03-29T01:00:00Z"]);
    }

    #[test]
    fn a_daily_job_runs_once_on_the_day_that_repeats_its_time() {
        assert_eq!(
            runs("30 2 * * *", "2026-10-24T12:00:00Z"),
            ["2026-10-25T00:30:00Z", "2026-10-26T01:30:00Z"]
        );
        assert_eq!(runs("30 2 * * *", "2026-10-25T01:10:00Z"), ["2026-10-26T01:30:00Z"]);
    }

    #[test]
    fn an_hourly_job_runs_in_both_passes_of_a_repeated_hour() {
        assert_eq!(
            runs("15 * * * *", "2026-10-25T00:00:00Z"),
            ["2026-10-25T00:15:00Z", "2026-10-25T01:15:00Z", "2026-10-25T02:15:00Z"]
        );
    }

    #[test]
    fn seconds_and_intervals_fall_on_round_times() {
        assert_eq!(runs("*/20 * * * * *", "2026-01-01T00:00:19.9Z"), ["2026-01-01T00:00:20Z"]);
        assert_eq!(
            runs("every 10m", "2026-01-01T00:03:00Z"),
            ["2026-01-01T00:10:00Z", "2026-01-01T00:20:00Z"]
        );
    }

    #[test]
    fn a_day_field_that_starts_with_a_star_must_match_together_with_the_other() {
        let start = "2026-01-01T00:00:00Z";
        assert_eq!(runs("0 1 1-7 * */7", start), ["2026-01-04T00:00:00Z", "2026-02-01T00:00:00Z"]);
        assert_eq!(runs("0 1 */2 * 1", start), ["2026-01-05T00:00:00Z", "2026-01-19T00:00:00Z"]);
        assert_eq!(runs("0 1 1-31/2 * 5", start), ["2026-01-02T00:00:00Z", "2026-01-03T00:00:00Z"]);
    }

    #[test]
    fn other_spellings_mean_the_same_as_the_plain_ones() {
        for (text, plain) in [
            ("0/15 * * * *", "*/15 * * * *"),
            ("5/20 * * * *", "5,25,45 * * * *"),
            ("0 22-2 * * *", "0 0,1,2,22,23 * * *"),
            ("0 21-4/3,12 * * *", "0 0,3,12,21 * * *"),
            ("0 0 * * fri-Mon", "0 0 * * 0,1,5,6"),
            ("0 0 * * SAT-SUN", "0 0 * * 0,6"),
            ("0 0 * * 7-2", "0 0 * * 0-2"),
            ("0 0 1 NOV-FEB *", "0 0 1 1,2,11,12 *"),
            ("0 0 30-2 * *", "0 0 1,2,30,31 * *"),
            ("@midnight", "0 0 * * *"),
            ("every 1h30m", "every 90m"),
        ] {
            let start = "2026-01-01T00:00:00Z";
            assert_eq!(runs::<12>(text, start), runs::<12>(plain, start), "{text}");
        }
    }

    #[test]
    fn a_systemd_calendar_line_gets_its_cron_spelling() {
        for (text, spelling) in [
            ("*-*-* 02:30:00", "30 2 * * *"),
            ("Mon..Fri 08:00", "0 8 * * MON-FRI"),
            ("Sat,Sunday *-*-* 8..17:0/15:30", "30 0/15 8-17 * * SAT,SUN"),
            ("*-01,07-01", "0 0 1 1,7 *"),
            ("*:0/5", "0/5 * * * *"),
            ("weekly", "0 0 * * MON"),
            ("OnCalendar=daily", "0 0 * * *"),
        ] {
            let failure = in_berlin(text).unwrap_err();
            assert!(failure.message().ends_with(&format!("write \"{spelling}\"")), "{failure}");
        }
    }

    #[test]
    fn a_bad_field_is_named() {
        for (text, field) in [("0 25 * * *", "(the hour: "), ("61 0 0 * * *", "(the second: ")] {
            assert!(in_berlin(text).unwrap_err().message().contains(field), "{text}");
        }
    }

    #[test]
    fn an_invalid_or_impossible_schedule_is_refused() {
        let odd = ["", "* * *", "61 * * * *", "*/0 * * * *", "é é é é é", "0 0 30 2 *"];
        for text in odd.into_iter().chain(["every", "every 0", "every forever"]) {
            assert!(in_berlin(text).is_err(), "{text}");
        }
    }
}
