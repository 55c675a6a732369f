//! Reads one session of a transcript as the things that a person did, and the text that they saw.

use std::time::Duration;

use jiff::Timestamp;

use crate::line::Filter;
use crate::transcript::{CallEvent, Entry, Kind, TYPING_BEGINS, TYPING_ENDS};

/// Between two keys, more output than this is not just an echo or a completion.
const ECHO_BYTES: usize = 40;
/// A device that is silent for this long may be waiting for input.
const PAUSE: Duration = Duration::from_millis(200);

/// Signals that changed within this time of each other were set together.
const SAME_MOMENT: Duration = Duration::from_millis(1);

pub(super) struct Session {
    /// The note with which the port opened.
    pub opened: Option<String>,
    /// The device's output, without escape sequences and kernel messages.
    pub text: Vec<u8>,
    /// The filter that makes a script see the same text.
    pub filter: Option<&'static str>,
    /// Each place in `text` at which a piece of output ended, and when that piece arrived.
    arrivals: Vec<(usize, Timestamp)>,
    pub steps: Vec<Step>,
}

pub(super) struct Step {
    pub action: Action,
    /// How much text had arrived when the step began, and when it ended.
    pub seen: usize,
    pub seen_at_end: usize,
    pub began: Timestamp,
    pub ended: Timestamp,
}

pub(super) enum Action {
    /// Keys, up to Enter or to a reaction of the device.
    Type(Vec<u8>),
    Break,
    /// Whether the power was switched on or off.
    Power(bool),
    /// The words of a transcript's note, such as `dtr off`.
    Signal(String),
    Settings(String),
    Transfer(String),
    Call(CallEvent),
}

impl Session {
    pub fn of(entries: &[Entry]) -> Self {
        let received = entries.iter().filter(|entry| entry.kind == Kind::Received);
        let raw: Vec<u8> = received.flat_map(|entry| &entry.bytes).copied().collect();
        let opened = entries.first().filter(|entry| entry.kind == Kind::Opened);
        let mut session = Self {
            opened: opened.map(|entry| String::from_utf8_lossy(&entry.bytes).into_owned()),
            text: Vec::new(),
            filter: filter_for(&raw),
            arrivals: Vec::new(),
            steps: Vec::new(),
        };
        let filter: Filter = session.filter.and_then(|name| name.parse().ok()).unwrap_or_default();
        let (mut shown, mut arrived) = (filter.shown_ranges(&raw).peekable(), 0);
        let mut is_typing = false;
        for entry in entries {
            let note = String::from_utf8_lossy(&entry.bytes);
            let action = match entry.kind {
                Kind::Received => {
                    arrived += entry.bytes.len();
                    while let Some(range) = shown.peek_mut().filter(|range| range.start < arrived) {
                        session.text.extend(&raw[range.start..range.end.min(arrived)]);
                        range.start = range.end.min(arrived);
                        shown.next_if(|range| range.start == range.end);
                    }
                    session.arrivals.push((session.text.len(), entry.at));
                    None
                }
                Kind::Sent => {
                    split_after_line_ends(&entry.bytes)
                        .for_each(|keys| session.add_keys(keys, entry.at));
                    None
                }
                Kind::Signal => {
                    session.add_signal(&note, entry.at);
                    None
                }
                Kind::Transfer => Some(Action::Transfer(note.into_owned())),
                Kind::Call => entry.call().filter(is_action).map(Action::Call),
                Kind::Note if entry.power().is_some() => entry.power().map(Action::Power),
                Kind::Note if note == "break on" => Some(Action::Break),
                Kind::Note if [TYPING_BEGINS, TYPING_ENDS].contains(&&*note) => {
                    is_typing = note == TYPING_BEGINS;
                    None
                }
                Kind::Note => note
                    .strip_prefix("set to ")
                    .filter(|_| is_typing)
                    .map(|settings| Action::Settings(settings.to_owned())),
                _ => None,
            };
            action.into_iter().for_each(|action| session.add(action, entry.at));
        }
        session
    }

    fn add(&mut self, action: Action, at: Timestamp) {
        let seen = self.text.len();
        self.steps.push(Step { action, seen, seen_at_end: seen, began: at, ended: at });
    }

    fn add_signal(&mut self, change: &str, at: Timestamp) {
        if let Some(Step { action: Action::Signal(words), ended, .. }) = self.steps.last_mut()
            && time_between(*ended, at) < SAME_MOMENT
            && !words.contains(change.split(' ').next().unwrap_or_default())
        {
            *words = format!("{words} {change}");
        } else {
            self.add(Action::Signal(change.to_owned()), at);
        }
    }

    fn add_keys(&mut self, keys: &[u8], at: Timestamp) {
        if let Some(Step { action: Action::Type(line), seen_at_end, ended, .. }) =
            self.steps.last_mut()
            && !matches!(line.last(), Some(b'\r' | b'\n'))
            && let between = &self.text[*seen_at_end..]
            && between.len() <= ECHO_BYTES + line.len()
            && !between.contains(&b'\n')
        {
            line.extend(keys);
            (*seen_at_end, *ended) = (self.text.len(), at);
        } else {
            self.add(Action::Type(keys.to_vec()), at);
        }
    }

    /// Returns how much of the text up to `end` a script would have seen by then. The filter holds
    /// back what may turn out to be the start of a kernel message.
    pub fn released(&self, end: usize) -> usize {
        let is_held = self.filter.is_some_and(|filter| filter.contains("printk"));
        let last =
            self.text[..end].iter().rposition(|byte| !matches!(byte, b' ' | b'.' | b'0'..=b'9'));
        last.filter(|last| is_held && self.text[*last] == b'[').unwrap_or(end)
    }

    /// Returns when the text up to `end` had arrived.
    pub fn arrival_of(&self, end: usize) -> Option<Timestamp> {
        let index = self.arrivals.partition_point(|(arrived, _)| *arrived < end);
        self.arrivals.get(index).map(|(_, at)| *at)
    }

    /// Returns the places within `range` after which the device paused, latest first.
    pub fn pauses(&self, range: std::ops::Range<usize>) -> impl Iterator<Item = usize> {
        let [start, end] = [range.start, range.end]
            .map(|place| self.arrivals.partition_point(|(arrived, _)| *arrived <= place));
        let pairs = self.arrivals[start..end.max(start)].windows(2).rev();
        pairs.filter(|pair| time_between(pair[0].1, pair[1].1) >= PAUSE).map(|pair| pair[0].0)
    }
}

pub(super) fn time_between(earlier: Timestamp, later: Timestamp) -> Duration {
    later.duration_since(earlier).try_into().unwrap_or_default()
}

fn is_action(event: &CallEvent) -> bool {
    matches!(
        event,
        CallEvent::Dialling | CallEvent::Ring { .. } | CallEvent::Answering | CallEvent::HungUp
    )
}

fn filter_for(raw: &[u8]) -> Option<&'static str> {
    let hides = |name: &str| {
        let shown = name
            .parse::<Filter>()
            .map(|filter| filter.shown_ranges(raw).map(|range| range.len()).sum());
        shown.is_ok_and(|shown: usize| shown < raw.len())
    };
    match (hides("ansi"), hides("printk")) {
        (true, true) => Some("ansi,printk"),
        (true, false) => Some("ansi"),
        (false, true) => Some("printk"),
        (false, false) => None,
    }
}

/// Splits keys after each CR, LF or CRLF.
fn split_after_line_ends(keys: &[u8]) -> impl Iterator<Item = &[u8]> {
    keys.chunk_by(|key, next| *key != b'\n' && (*key != b'\r' || *next == b'\n'))
}
