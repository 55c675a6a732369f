//! Parses a cron line as Vixie cron does, with the extensions that other schedulers have taught.

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Year};

use super::calendar;
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Fault, Result};

const MAX_BYTES: usize = 1024;
pub(super) const WEEKDAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];
const MONTHS: [&str; 12] =
    ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];

struct Field {
    name: &'static str,
    first: usize,
    count: usize,
    words: &'static [&'static str],
}

const FIELDS: [Field; 6] = [
    Field { name: "second", first: 0, count: 60, words: &[] },
    Field { name: "minute", first: 0, count: 60, words: &[] },
    Field { name: "hour", first: 0, count: 24, words: &[] },
    Field { name: "day", first: 1, count: 31, words: &[] },
    Field { name: "month", first: 1, count: 12, words: &MONTHS },
    Field { name: "weekday", first: 0, count: 7, words: &WEEKDAYS },
];

pub(super) fn parse(text: &str) -> Result<Cron> {
    if text.len() > MAX_BYTES {
        return Err(Fault::Script.because(format!("a schedule has at most {MAX_BYTES} characters")));
    }
    parse_line(text).map_err(|reason| {
        let shown = quoted(text);
        Fault::Script.because(
            match calendar::as_cron(text).filter(|line| parse_line(line).is_ok()) {
                Some(line) => format!("{shown} is a systemd calendar line: write \"{line}\""),
                None => format!(
                    "{shown} is not a schedule ({reason}): write \"[second] minute hour day month \
                 weekday\" or \"every 10m\""
                ),
            },
        )
    })
}

fn parse_line(text: &str) -> Result<Cron, String> {
    let words: Vec<_> = text.split_whitespace().collect();
    let fields = match words[..] {
        [word] if word.eq_ignore_ascii_case("@midnight") => vec!["0", "0", "0", "*", "*", "*"],
        [_, _, _, _, _] => [&["0"], &words[..]].concat(),
        [_, _, _, _, _, _] => words,
        _ => return parser(false).parse(text).map_err(|error| explain(&error)),
    };
    let fields: Vec<_> =
        fields.iter().zip(&FIELDS).map(|(text, field)| field.unwrapped(text)).collect();
    // Otherwise a date matches if either of its two fields does.
    let needs_both = fields[3].starts_with('*') || fields[5].starts_with('*');
    parser(needs_both).parse(&fields.join(" ")).map_err(|error| {
        // The parser does not say which field is invalid, so each is tried alone.
        let is_bad = |place: &usize| {
            let mut alone = ["*"; FIELDS.len()];
            alone[*place] = &fields[*place];
            parser(false).parse(&alone.join(" ")).is_err()
        };
        let field =
            (0..FIELDS.len()).find(is_bad).map(|place| format!("the {}: ", FIELDS[place].name));
        field.unwrap_or_default() + &explain(&error)
    })
}

fn parser(needs_both_days: bool) -> CronParser {
    let builder =
        CronParser::builder().year(Year::Disallowed).fixed_time_rule(FixedTimeRule::NoWildcard);
    builder.sloppy_ranges(true).dom_and_dow(needs_both_days).build()
}

fn explain(error: &impl ToString) -> String {
    Escaped(error.to_string().trim_end_matches('.').as_bytes()).to_string()
}

impl Field {
    /// Replaces each range that wraps around, such as `22-2`, with a list.
    fn unwrapped(&self, text: &str) -> String {
        let item = |item: &str| self.wrapping_range(item).unwrap_or_else(|| item.to_owned());
        text.split(',').map(item).collect::<Vec<_>>().join(",")
    }

    fn wrapping_range(&self, item: &str) -> Option<String> {
        let (range, step) = item.split_once('/').unwrap_or((item, "1"));
        let (from, to) = range.split_once('-')?;
        let (from, to) = (self.position(from)?, self.position(to)?);
        let step = step.parse().ok().filter(|step| *step > 0 && from > to)?;
        let values = (from..=to + self.count)
            .step_by(step)
            .map(|at| (at % self.count + self.first).to_string());
        Some(values.collect::<Vec<_>>().join(","))
    }

    /// Returns a value's position from 0. Sunday may also come after Saturday.
    fn position(&self, value: &str) -> Option<usize> {
        let limit = self.count + usize::from(self.words == WEEKDAYS);
        let named = self.words.iter().position(|word| word.eq_ignore_ascii_case(value));
        named
            .or_else(|| value.parse::<usize>().ok()?.checked_sub(self.first))
            .filter(|at| *at < limit)
    }
}
