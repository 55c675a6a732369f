//! When a scheduled slave is due.

use std::time::Duration;

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Fault, Result};
use crate::base::time::Time;

const MIN_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule {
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
            None => cron(text, zone),
        };
        let schedule = Self { rule: rule?, missed };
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

fn cron(text: &str, zone: TimeZone) -> Result<Rule> {
    let parser = CronParser::builder()
        .year(Year::Disallowed)
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build();
    let cron = parser.parse(text).map_err(|error| {
        Fault::Script.because(format!(
            "{} is not a schedule ({}{}): write \"[second] minute hour day month weekday\" or \
             \"every 10m\"",
            quoted(text),
            bad_field(&parser, text).map(|field| format!("the {field}: ")).unwrap_or_default(),
            Escaped(error.to_string().trim_end_matches('.').as_bytes())
        ))
    })?;
    Ok(Rule::Cron(Box::new(cron), zone))
}

/// Finds the invalid field by trying each alone, because the parser does not say which it is.
fn bad_field(parser: &CronParser, text: &str) -> Option<&'static str> {
    const NAMES: [&str; 6] = ["second", "minute", "hour", "day", "month", "weekday"];
    let fields: Vec<_> = text.split_whitespace().collect();
    let skipped = NAMES.len().checked_sub(fields.len()).filter(|skipped| *skipped <= 1)?;
    let bad = (skipped..).zip(fields).find(|(place, field)| {
        let mut alone = ["*"; NAMES.len()];
        alone[*place] = field;
        parser.parse(&alone.join(" ")).is_err()
    });
    bad.map(|(place, _)| NAMES[place])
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
    fn a_bad_field_is_named() {
        for (text, field) in [("0 25 * * *", "(the hour: "), ("61 0 0 * * *", "(the second: ")] {
            assert!(in_berlin(text).unwrap_err().message().contains(field), "{text}");
        }
    }

    #[test]
    fn an_invalid_or_impossible_schedule_is_refused() {
        let odd = ["", "* * *", "61 * * * *", "*/0 * * * *", "é é é é é", "0 0 30 2 *", "@reboot"];
        for text in odd.into_iter().chain(["every", "every 0", "every forever"]) {
            assert!(in_berlin(text).is_err(), "{text}");
        }
    }
}
