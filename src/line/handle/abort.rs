//! Turns a match of an `AbortOn` pattern into an error, once the device has had its say.

use std::ops::Range;
use std::time::Duration;

use memchr::{memchr2, memrchr2};

use super::Line;
use super::matcher::SETTLE_TIME;
use super::reading::Step;
use crate::base::escape::shortened;
use crate::base::fault::{Failure, Fault};
use crate::base::time::{Deadline, Time};
use crate::line::input::Input;

/// A crash dump has ended after this much silence.
const DUMP_GAP: Duration = Duration::from_millis(500);
/// The longest wait for the end of a dump, and for the end of the line that matched.
const MAX_DUMP_TIME: Time = Time::seconds(5);
const MAX_LINE_TIME: Time = Time::seconds(1);
/// How much of the line is kept on each side of the match.
const CONTEXT_BYTES: usize = 512;

/// A match of an `AbortOn` pattern in the unread input.
pub(super) struct AbortMatch {
    /// The line up to the end of the match.
    head: Vec<u8>,
    /// The end of the match in the raw input, counting the bytes that have overflowed.
    end: u64,
}

impl AbortMatch {
    pub fn of(input: &Input, span: Range<usize>) -> Self {
        let start = memrchr2(b'\r', b'\n', &input.raw()[..span.start]).map_or(0, |end| end + 1);
        let head =
            input.raw()[start.max(span.start.saturating_sub(CONTEXT_BYTES))..span.end].to_vec();
        Self { head, end: input.front().raw_overflowed + span.end as u64 }
    }

    pub fn raw_end(&self, input: &Input) -> usize {
        (self.end.saturating_sub(input.front().raw_overflowed) as usize).min(input.raw().len())
    }

    /// Returns the rest of the line so far, and whether that is all of it.
    fn tail<'a>(&self, input: &'a Input) -> (&'a [u8], bool) {
        let after = &input.raw()[self.raw_end(input)..];
        match memchr2(b'\r', b'\n', after) {
            _ if matches!(self.head.last(), Some(b'\r' | b'\n')) => (&[], true),
            Some(end) => (&after[..end.min(CONTEXT_BYTES)], true),
            None => (&after[..after.len().min(CONTEXT_BYTES)], after.len() >= CONTEXT_BYTES),
        }
    }
}

impl Line {
    /// Consumes the match, and returns the error for it.
    ///
    /// It first waits for the rest of the line. With a transcript, it waits for the dump that may
    /// follow too, because the script is about to reset the device or close its port.
    pub(super) async fn abort(&self, abort_match: AbortMatch) -> Failure {
        let awaits_dump = self.0.open_port.log().has_transcript();
        let (gap, limit) =
            if awaits_dump { (DUMP_GAP, MAX_DUMP_TIME) } else { (SETTLE_TIME, MAX_LINE_TIME) };
        let finished = self.wait(limit.deadline(), |state, status| {
            let quiet_at = state.input.arrived_at() + gap;
            let has_line = !awaits_dump && abort_match.tail(&state.input).1;
            Ok(if has_line || status.is_complete_until(quiet_at) {
                Step::Done(())
            } else {
                Step::Wait(Deadline::At(quiet_at))
            })
        });
        // The next command reports a port or a call that has ended meanwhile.
        finished.await.ok();
        let line = self.with_input(|state| {
            let line = [&abort_match.head, abort_match.tail(&state.input).0].concat();
            state.input.consume_raw(abort_match.raw_end(&state.input));
            line
        });
        self.aborted_by(line.trim_ascii())
    }

    /// Returns the error for a wait that saw `text`, in which an `AbortOn` pattern matches.
    pub fn aborted_by(&self, text: &[u8]) -> Failure {
        let text = shortened(&self.0.ports.redactor().mask(text), 3 * CONTEXT_BYTES);
        Fault::Failed.because(format!("saw \"{text}\", which matches an AbortOn pattern"))
    }
}
