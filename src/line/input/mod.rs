//! The receive buffer, which holds unread input both as raw bytes and as filtered text.

mod buffer;
mod filter;
mod line_end;

use tokio::time::Instant;

pub(super) use buffer::Buffer;
pub(crate) use filter::Filter;
use filter::Segment;
use line_end::{LINE_FEED_LAG, LineEnds};

use crate::base::limits::INPUT_BYTES;

/// The amount of recent input, read or not, that is kept for error messages.
const RECENT_BYTES: usize = 512;

pub(super) struct Input {
    raw: Buffer,
    filter: Filter,
    /// The text that the filter lets through from the first `filtered` raw bytes.
    shown: Buffer,
    filtered: usize,
    front: Front,
    recent: Buffer,
    line_ends: LineEnds,
    /// The start of the first unread line has been lost to overflow.
    is_front_cut: bool,
    /// How many of the first raw bytes are reports that were put back, and whether any is new.
    put_back: usize,
    is_put_back_new: bool,
    arrived_count: u64,
    arrived_at: Instant,
}

/// What comes before the unread input, as far as a reader of lines needs to know.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Preceding {
    /// The start of the line, which was lost to overflow.
    DroppedText,
    /// A CR that ended the previous line.
    CarriageReturn,
    Other,
}

/// The position of the start of the text, which lets a search detect changes since its last call.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Front {
    /// Incremented whenever something other than an overflow moves the start.
    pub generation: u64,
    /// The number of text bytes that were lost to overflow.
    pub overflowed: u64,
    /// The same in raw bytes.
    pub raw_overflowed: u64,
}

impl Input {
    pub fn new() -> Self {
        Self {
            raw: Buffer::default(),
            filter: Filter::default(),
            shown: Buffer::default(),
            filtered: 0,
            front: Front::default(),
            recent: Buffer::default(),
            line_ends: LineEnds::default(),
            is_front_cut: false,
            put_back: 0,
            is_put_back_new: false,
            arrived_count: 0,
            arrived_at: Instant::now(),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.arrived_at = Instant::now();
        self.arrived_count += bytes.len() as u64;
        self.recent.push_within(bytes, RECENT_BYTES);
        self.raw.push(self.line_ends.strip(bytes, self.arrived_at));
    }

    /// Drops the oldest bytes beyond the limit, and returns how many.
    pub fn trim(&mut self) -> usize {
        let excess = self.raw.len().saturating_sub(INPUT_BYTES);
        if excess == 0 {
            return 0;
        }
        self.text();
        let dropped = self.measure(|taken| excess.saturating_sub(taken.raw));
        let is_whole = self.raw[..dropped.raw].ends_with(b"\n");
        self.consume(dropped);
        self.is_front_cut = !is_whole;
        self.front.raw_overflowed += dropped.raw as u64;
        self.front.overflowed += dropped.text as u64;
        dropped.raw
    }

    pub fn raw(&self) -> &[u8] {
        &self.raw
    }

    /// Returns the unread input after filtering, which is what patterns match against.
    pub fn text(&mut self) -> &[u8] {
        if self.filter.is_none() {
            return &self.raw;
        }
        while let Some(segment) = self.filter.first_segment(&self.raw[self.filtered..]) {
            if let Segment::Shown(length) = segment {
                self.shown.push(&self.raw[self.filtered..][..length]);
            }
            self.filtered += segment.length();
        }
        &self.shown
    }

    pub fn consume_raw(&mut self, count: usize) {
        self.advance_raw(count);
        self.refilter();
    }

    /// Consumes `count` bytes of [`Self::text`], along with the hidden bytes between them.
    pub fn consume_text(&mut self, count: usize) {
        self.consume(self.measure(|taken| count - taken.text));
        self.front.generation += 1;
    }

    /// Returns the number of raw bytes that make up the first `count` bytes of [`Self::text`].
    pub fn raw_length_of(&self, count: usize) -> usize {
        self.measure(|taken| count - taken.text).raw
    }

    /// Measures filtered input until `wanted` returns 0.
    fn measure(&self, wanted: impl Fn(Taken) -> usize) -> Taken {
        let mut taken = Taken { raw: 0, text: 0 };
        while let (wanted @ 1.., Some(segment)) =
            (wanted(taken), self.filter.first_segment(&self.raw[taken.raw..]))
        {
            let (raw, text) = match segment {
                Segment::Shown(length) => (length.min(wanted), length.min(wanted)),
                Segment::Hidden(length) => (length, 0),
            };
            taken = Taken { raw: taken.raw + raw, text: taken.text + text };
        }
        taken
    }

    fn consume(&mut self, taken: Taken) {
        self.advance_raw(taken.raw);
        if !self.filter.is_none() {
            self.shown.consume(taken.text);
            self.filtered -= taken.raw;
        }
    }

    fn advance_raw(&mut self, count: usize) {
        self.raw.consume(count);
        self.put_back = self.put_back.saturating_sub(count);
        if count > 0 {
            (self.is_front_cut, self.line_ends.is_after_cr) = (false, false);
        }
    }

    /// Consumes the LF of a CRLF whose CR was just consumed, now or if it arrives soon.
    pub fn skip_line_feed(&mut self) {
        self.line_ends.is_after_cr = true;
        match self.text().first() {
            Some(b'\n') => {
                self.consume_text(1);
                self.line_ends.note_line_feed();
            }
            Some(_) => self.line_ends.sends_line_feed = Some(false),
            None => self.line_ends.line_feed_due = Some(self.arrived_at + LINE_FEED_LAG),
        }
    }

    /// Like [`Self::skip_line_feed`], for the Enter key, whose CR may also be followed by a NUL.
    pub fn skip_rest_of_enter(&mut self) {
        let next = self.raw.first().copied();
        self.line_ends.is_enter_padded = matches!(next, Some(b'\n' | 0));
        self.line_ends.is_after_enter = next.is_none();
        if next == Some(0) { self.consume_raw(1) } else { self.skip_line_feed() }
    }

    /// Whether the last Enter came as CR LF or CR NUL.
    pub fn is_enter_padded(&self) -> bool {
        self.line_ends.is_enter_padded
    }

    /// Returns until when the LF of the last line is worth waiting for, if it is still to come.
    pub fn line_feed_expected_until(&self) -> Option<Instant> {
        self.line_ends.line_feed_due.map(|_| self.arrived_at + self.line_ends.expected_lag())
    }

    /// Takes the last line to have ended with a bare CR, so that any LF that follows is data.
    pub fn stop_expecting_line_feed(&mut self) {
        if self.line_ends.is_after_cr {
            (self.line_ends.line_feed_due, self.line_ends.sends_line_feed) = (None, Some(false));
        }
    }

    /// Notes that an LF has turned out to be the late half of a CRLF.
    pub fn note_late_line_feed(&mut self) {
        self.line_ends.note_line_feed();
    }

    /// Returns what precedes the unread input.
    pub fn preceded_by(&self) -> Preceding {
        match (self.is_front_cut, self.line_ends.is_after_cr) {
            (true, _) => Preceding::DroppedText,
            (_, true) => Preceding::CarriageReturn,
            _ => Preceding::Other,
        }
    }

    pub fn is_filtered(&self) -> bool {
        !self.filter.is_none()
    }

    /// Returns the number of bytes that have ever arrived.
    pub fn arrived_count(&self) -> u64 {
        self.arrived_count
    }

    pub fn unread(&mut self, bytes: &[u8]) {
        self.raw.push_front(bytes);
        self.refilter();
    }

    /// Like [`Self::unread`], for bytes that can be taken back.
    pub fn put_back(&mut self, bytes: &[u8], is_new: bool) {
        self.unread(bytes);
        (self.put_back, self.is_put_back_new) = (bytes.len(), is_new);
    }

    /// Removes what is still unread of those bytes, and returns its length.
    pub fn take_put_back(&mut self) -> usize {
        let count = self.put_back;
        self.consume_raw(count);
        count
    }

    /// Whether there is unread text, other than old reports that were put back.
    pub fn has_news(&mut self) -> bool {
        (self.is_put_back_new || self.raw.len() > self.put_back) && !self.text().is_empty()
    }

    pub fn take_all(&mut self) -> Vec<u8> {
        let all = self.raw.to_vec();
        self.consume_raw(all.len());
        all
    }

    pub fn set_filter(&mut self, filter: Filter) {
        self.filter = filter;
        self.refilter();
    }

    fn refilter(&mut self) {
        (self.shown, self.filtered) = (Buffer::default(), 0);
        self.front.generation += 1;
    }

    /// Frees the memory that a burst of input used.
    pub fn shrink(&mut self) {
        self.raw.shrink();
        self.shown.shrink();
    }

    pub fn front(&self) -> Front {
        self.front
    }

    pub fn recent(&self) -> &[u8] {
        &self.recent
    }

    pub fn forget_recent(&mut self) {
        self.recent = Buffer::default();
    }

    /// Returns the time at which the last byte arrived.
    pub fn arrived_at(&self) -> Instant {
        self.arrived_at
    }
}

#[derive(Clone, Copy)]
struct Taken {
    raw: usize,
    text: usize,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filtered(filter: &str) -> Input {
        let mut input = Input::new();
        input.set_filter(filter.parse().unwrap());
        input
    }

    #[test]
    fn filters_give_the_same_text_at_every_split() {
        let noisy = b"\x1b[1;32mlog\x1b]0;title\x07[   12.345678] eth0: up\r\nin\x1b(B: [ok]";
        for split in 0..noisy.len() {
            let mut input = filtered("ansi,printk");
            input.push(&noisy[..split]);
            input.text();
            input.push(&noisy[split..]);
            assert_eq!(input.text(), b"login: [ok]", "split at {split}");
        }
    }

    #[test]
    fn what_follows_filtered_text_is_still_there_raw() {
        let mut input = filtered("ansi");
        input.push(b"\x1b[0mgo\x1b[1m\x00binary");
        assert_eq!(input.text(), b"go\x00binary");
        input.consume_text(2);
        assert_eq!(input.raw(), b"\x1b[1m\x00binary");
    }

    #[test]
    fn overflow_drops_the_oldest_input_and_counts_the_text_in_it() {
        let mut input = filtered("ansi");
        input.push(b"ab\x1b[0mcd");
        input.push(&vec![b'.'; INPUT_BYTES - 1]);
        assert_eq!(input.trim(), 7);
        assert_eq!(input.front().overflowed, 3);
        assert!(input.text().starts_with(b"d.."));
    }

    #[test]
    fn a_late_nul_belongs_to_an_enter_but_not_to_a_devices_line() {
        let mut input = Input::new();
        input.skip_rest_of_enter();
        input.push(b"\0x");
        assert!(input.is_enter_padded() && input.take_all() == b"x");
        input.skip_line_feed();
        input.push(b"\0x");
        assert_eq!(input.raw(), b"\0x");
    }

    #[test]
    fn a_late_line_feed_belongs_to_the_line_before() {
        let mut input = Input::new();
        input.skip_line_feed();
        input.push(b"\n\nx");
        assert_eq!(input.raw(), b"\nx");
    }
}
