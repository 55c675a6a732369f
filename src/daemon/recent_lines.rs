//! The last lines of the log, for `wpl logs`.
//!
//! They share one buffer. As separate allocations, they would be scattered between the short-lived
//! buffers of calls and transfers, and each would keep a page of the heap from being given back.

use std::collections::VecDeque;

use crate::control::LogLine;

#[derive(Clone)]
pub(super) struct RecentLines {
    /// The lines as JSON objects, oldest first.
    json: VecDeque<u8>,
    /// The length of each object.
    lengths: VecDeque<usize>,
    limit: usize,
}

impl RecentLines {
    pub fn new(limit: usize) -> Self {
        Self { json: VecDeque::new(), lengths: VecDeque::new(), limit }
    }

    pub fn push(&mut self, line: &LogLine) {
        if self.lengths.len() == self.limit
            && let Some(oldest) = self.lengths.pop_front()
        {
            self.json.drain(..oldest);
            // Give back the room that a run of long lines needed.
            if self.json.len() < self.json.capacity() / 4 {
                self.json.shrink_to_fit();
            }
        }
        let object = serde_json::to_vec(line).expect("a log line is strings and a time");
        self.lengths.push_back(object.len());
        self.json.extend(&object);
    }

    pub fn into_lines(mut self) -> Vec<LogLine> {
        let objects = serde_json::Deserializer::from_slice(self.json.make_contiguous());
        objects.into_iter().map(|line| line.expect("`push` wrote it")).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(message: &str) -> LogLine {
        LogLine { message: message.to_owned(), ..LogLine::of_gap(0) }
    }

    #[test]
    fn the_last_lines_come_back_whole_and_in_order() {
        let lines: Vec<_> = (0..50).map(|count| line(&"é\"}\n".repeat(count % 7))).collect();
        let mut recent = RecentLines::new(3);
        for (index, line) in lines.iter().enumerate() {
            recent.push(line);
            assert_eq!(recent.clone().into_lines(), lines[index.saturating_sub(2)..=index]);
        }
    }

    #[test]
    fn the_room_for_a_long_line_is_given_back() {
        let mut recent = RecentLines::new(2);
        for message in ["x".repeat(100_000).as_str(), "short", "short"] {
            recent.push(&line(message));
        }
        assert!(recent.json.capacity() < 1000);
    }
}
