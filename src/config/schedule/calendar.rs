//! Translates a systemd calendar line, so that an error can say how cron spells it.

use super::cron::WEEKDAYS;

const SHORTHANDS: [(&str, &str); 9] = [
    ("minutely", "* * * * *"),
    ("hourly", "0 * * * *"),
    ("daily", "0 0 * * *"),
    ("weekly", "0 0 * * MON"),
    ("monthly", "0 0 1 * *"),
    ("quarterly", "0 0 1 1,4,7,10 *"),
    ("semiannually", "0 0 1 1,7 *"),
    ("yearly", "0 0 1 1 *"),
    ("annually", "0 0 1 1 *"),
];

/// Returns the cron line for `[WEEKDAYS] [[*-]MONTH-DAY] [HOUR:MINUTE[:SECOND]]`, if there is one.
/// The caller must check that it is valid.
pub(super) fn as_cron(text: &str) -> Option<String> {
    let text = text.trim().trim_start_matches("OnCalendar=");
    if let Some((_, line)) = SHORTHANDS.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)) {
        return Some((*line).to_owned());
    }
    let mut words = text.split_whitespace().peekable();
    let weekdays = words.next_if(|word| word.starts_with(char::is_alphabetic));
    let date = words.next_if(|word| word.contains('-')).unwrap_or("*-*");
    let time = words.next_if(|word| word.contains(':')).unwrap_or("0:0");
    let (["*", month, day] | [month, day]) = date.split('-').collect::<Vec<_>>()[..] else {
        return None;
    };
    let (hour, minute, second) = match time.split(':').collect::<Vec<_>>()[..] {
        [hour, minute] => (hour, minute, "0"),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    // With both kinds of day, systemd wants both to match, and cron either.
    if text.is_empty() || words.next().is_some() || weekdays.is_some() && day != "*" {
        return None;
    }
    let line = [second, minute, hour, day, month, weekdays.unwrap_or("*")].map(field).join(" ");
    Some(line.strip_prefix("0 ").unwrap_or(&line).to_owned())
}

fn field(text: &str) -> String {
    let value = |value: &str| {
        let weekday = WEEKDAYS.iter().find(|name| value.to_ascii_uppercase().starts_with(**name));
        let number = || value.parse::<u32>().ok().map(|number| number.to_string());
        weekday.map(|name| (*name).to_owned()).or_else(number).unwrap_or_else(|| value.to_owned())
    };
    let text = text.replace("..", "-");
    let separators = [',', '-', '/'];
    let piece = |piece: &str| {
        let word = piece.trim_end_matches(separators);
        value(word) + &piece[word.len()..]
    };
    text.split_inclusive(separators).map(piece).collect()
}
