//! A port's scrollback, which all of its watchers read.

use std::collections::VecDeque;

use super::{Kind, TrafficEvent};
use crate::base::limits::MIB;

const USUAL_BYTES: usize = 16 * 1024;
/// Enough for a whole boot log, on a port that is kept open to catch one.
const LONG_BYTES: usize = 256 * 1024;
/// How far a watcher may fall behind.
const WATCHED_BYTES: usize = MIB;
/// The most that a watcher receives at once.
const READ_BYTES: u64 = 16 * 1024;
/// The memory that a run uses in addition to its bytes.
const RUN_BYTES: usize = size_of::<Run>();

/// What follows the count in the note that a watcher gets in place of the bytes that it has missed.
pub(crate) const SKIPPED: &str = "bytes were skipped because the viewer fell behind";

#[derive(Default)]
pub(super) struct Scrollback {
    bytes: VecDeque<u8>,
    runs: VecDeque<Run>,
    /// The number of bytes that have been dropped from the front.
    start: u64,
    long: bool,
    watchers: usize,
}

/// Bytes of one kind, which start where the previous run ends.
struct Run {
    kind: Kind,
    end: u64,
}

impl Scrollback {
    pub fn set_long(&mut self, long: bool) {
        self.long = long;
    }

    pub fn is_watched(&self) -> bool {
        self.watchers > 0
    }

    /// Registers a watcher, and returns its starting position.
    pub fn watch(&mut self) -> u64 {
        self.watchers += 1;
        self.start
    }

    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    pub fn unwatch(&mut self) {
        self.watchers -= 1;
        self.make_room(0);
        self.bytes.shrink_to_fit();
        self.runs.shrink_to_fit();
    }

    pub fn add(&mut self, kind: Kind, bytes: &[u8]) {
        self.make_room(bytes.len());
        self.bytes.extend(bytes);
        let end = self.end();
        match self.runs.back_mut() {
            Some(run) if run.kind == kind && kind.is_traffic() => run.end = end,
            _ => self.runs.push_back(Run { kind, end }),
        }
    }

    fn make_room(&mut self, wanted: usize) {
        let limit = match (self.is_watched(), self.long) {
            (true, _) => WATCHED_BYTES,
            (false, true) => LONG_BYTES,
            (false, false) => USUAL_BYTES,
        };
        while let Some(run) = self.runs.front() {
            let used = self.bytes.len() + self.runs.len() * RUN_BYTES;
            let (excess, length) = ((used + wanted).saturating_sub(limit), run.end - self.start);
            if excess == 0 {
                return;
            }
            let count = if run.kind.is_traffic() { length.min(excess as u64) } else { length };
            self.bytes.drain(..count as usize);
            self.start += count;
            if count == length {
                self.runs.pop_front();
            }
        }
    }

    /// Returns the event at position `at`, and advances `at` past it.
    pub fn read(&self, at: &mut u64) -> Option<TrafficEvent> {
        if *at < self.start {
            let missed = self.start - std::mem::replace(at, self.start);
            let note = format!("{missed} {SKIPPED}");
            return Some(TrafficEvent { kind: Kind::Note, bytes: note.into_bytes() });
        }
        let run = self.runs.get(self.runs.partition_point(|run| run.end <= *at))?;
        let end = run.end.min(*at + READ_BYTES);
        let range = (*at - self.start) as usize..(end - self.start) as usize;
        *at = end;
        Some(TrafficEvent { kind: run.kind, bytes: self.bytes.range(range).copied().collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_watcher_that_falls_behind_is_told_and_costs_bounded_memory() {
        let mut scrollback = Scrollback::default();
        let mut at = scrollback.watch();
        for _ in 0..3 * MIB / 1024 {
            scrollback.add(Kind::Received, &[b'.'; 1024]);
        }
        scrollback.add(Kind::Sent, b"end");
        assert!(scrollback.bytes.len() <= WATCHED_BYTES);
        let seen: Vec<_> = std::iter::from_fn(|| scrollback.read(&mut at)).collect();
        assert_eq!(seen[0].kind, Kind::Note);
        assert_eq!(seen.last(), Some(&TrafficEvent { kind: Kind::Sent, bytes: b"end".to_vec() }));
        scrollback.unwatch();
        assert!(scrollback.bytes.capacity() <= USUAL_BYTES);
    }
}
