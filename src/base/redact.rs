//! Keeps secrets out of everything that is shown or stored.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use memchr::memmem;
use parking_lot::RwLock;

use super::escape::Escaped;

/// What stands in a secret's place.
pub(crate) const MASK: &str = "[secret]";

/// The secrets that must not show. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Redactor(Arc<RwLock<Secrets>>);

/// All in lower case, and matched in either: some protocols change a password's case.
#[derive(Default)]
struct Secrets {
    exact: Vec<Vec<u8>>,
    /// As they read once they are escaped for a message or for JSON.
    spelt: Vec<Vec<u8>>,
}

impl Redactor {
    /// Masks these from now on. Earlier ones stay masked, since a script may still hold them.
    pub fn set(&self, secrets: Vec<Vec<u8>>) {
        let mut known = self.0.write();
        for secret in secrets.into_iter().filter(|secret| !secret.is_empty()) {
            let plain = String::from_utf8_lossy(&secret).into_owned();
            let json = serde_json::Value::from(plain.as_str()).to_string();
            let json = json[1..json.len() - 1].to_owned();
            for spelling in [plain, json, Escaped(&secret).to_string()] {
                insert_once(&mut known.spelt, spelling.into_bytes());
            }
            insert_once(&mut known.exact, secret);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.read().exact.is_empty()
    }

    pub fn mask<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        mask(&self.0.read().exact, bytes)
    }

    /// Masks text, in which a secret may already have been escaped.
    pub fn mask_str<'a>(&self, text: &'a str) -> Cow<'a, str> {
        match mask(&self.0.read().spelt, text.as_bytes()) {
            Cow::Borrowed(_) => text.into(),
            Cow::Owned(masked) => String::from_utf8_lossy(&masked).into_owned().into(),
        }
    }

    pub fn is_secret(&self, bytes: &[u8]) -> bool {
        self.0.read().exact.iter().any(|secret| secret.eq_ignore_ascii_case(bytes))
    }

    /// The length of the longest end of `bytes` that more bytes could make into a secret.
    pub fn unfinished(&self, bytes: &[u8]) -> usize {
        let longest = |secret: &Vec<u8>| {
            let end = &bytes[bytes.len().saturating_sub(secret.len() - 1)..].to_ascii_lowercase();
            let start =
                memchr::memchr_iter(secret[0], end).find(|&at| secret.starts_with(&end[at..]));
            start.map(|start| end.len() - start)
        };
        self.0.read().exact.iter().filter_map(longest).max().unwrap_or(0)
    }
}

fn insert_once(list: &mut Vec<Vec<u8>>, mut item: Vec<u8>) {
    item.make_ascii_lowercase();
    if !list.contains(&item) {
        list.push(item);
    }
}

fn mask<'a>(secrets: &[Vec<u8>], bytes: &'a [u8]) -> Cow<'a, [u8]> {
    let spans = find(secrets, bytes);
    if spans.is_empty() { bytes.into() } else { cover(bytes, &spans, false).into() }
}

/// The places of secrets in `bytes`.
fn find(secrets: &[Vec<u8>], bytes: &[u8]) -> Vec<Range<usize>> {
    let mut spans = Vec::new();
    let bytes = if secrets.is_empty() { Vec::new() } else { bytes.to_ascii_lowercase() };
    for secret in secrets {
        let mut from = 0;
        while let Some(offset) = memmem::find(&bytes[from..], secret) {
            spans.push(from + offset..from + offset + secret.len());
            from += offset + 1;
        }
    }
    merge(&mut spans);
    spans
}

/// Puts `spans` in order, and joins those that touch.
fn merge(spans: &mut Vec<Range<usize>>) {
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
}

/// `bytes` with a mask for each span, but none for one that goes on from an `earlier_mask`.
fn cover(bytes: &[u8], spans: &[Range<usize>], earlier_mask: bool) -> Vec<u8> {
    let mut masked = Vec::with_capacity(bytes.len());
    let mut from = 0;
    for span in spans.iter().take_while(|span| span.start < bytes.len()) {
        masked.extend_from_slice(&bytes[from..span.start]);
        if span.start > 0 || !earlier_mask {
            masked.extend_from_slice(MASK.as_bytes());
        }
        from = span.end.min(bytes.len());
    }
    masked.extend_from_slice(&bytes[from..]);
    masked
}

/// Masks interleaved streams, in which a secret may be split over many pieces.
///
/// Pieces leave in the order in which they came, so one that may start a secret holds up the rest.
pub(crate) struct StreamMask<Label, const STREAMS: usize> {
    redactor: Redactor,
    streams: [Stream; STREAMS],
    held: VecDeque<Piece<Label>>,
}

struct Piece<Label> {
    stream: usize,
    label: Label,
    length: usize,
}

#[derive(Default)]
struct Stream {
    /// What has not left, after as much of what has as a secret might still reach back to.
    bytes: Vec<u8>,
    /// How many of `bytes` have left.
    left: usize,
    /// How many at the end of `bytes` may be the start of a secret.
    unfinished: usize,
    /// The places of secrets, counted from the first byte that has not left.
    spans: Vec<Range<usize>>,
    /// Whether the last byte to leave was masked.
    masking: bool,
}

impl<Label: Copy, const STREAMS: usize> StreamMask<Label, STREAMS> {
    pub fn new(redactor: Redactor) -> Self {
        let streams = std::array::from_fn(|_| Stream::default());
        Self { redactor, streams, held: VecDeque::new() }
    }

    pub fn push(&mut self, stream: usize, label: Label, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.streams[stream].push(&self.redactor, bytes);
            self.held.push_back(Piece { stream, label, length: bytes.len() });
        }
    }

    /// The next masked bytes that are safe to show, or with `force` the next in any case. The
    /// rest of a secret whose start was forced out is still masked.
    pub fn pop(&mut self, force: bool) -> Option<(Label, Vec<u8>)> {
        let piece = self.held.front_mut()?;
        let stream = &mut self.streams[piece.stream];
        let safe = (stream.bytes.len() - stream.left).saturating_sub(stream.unfinished);
        let length = if force { piece.length } else { piece.length.min(safe) };
        if length == 0 {
            return None;
        }
        let released = (piece.label, stream.release(length));
        piece.length -= length;
        if piece.length == 0 {
            self.held.pop_front();
        }
        Some(released)
    }

    /// How many bytes wait to leave.
    pub fn held(&self) -> usize {
        self.streams.iter().map(|stream| stream.bytes.len() - stream.left).sum()
    }

    /// Whether `stream` ends in what may be the start of a secret.
    pub fn is_unfinished(&self, stream: usize) -> bool {
        self.streams[stream].unfinished > 0
    }

    /// Whether what is held goes on from a start that was forced out, as slow typing does.
    pub fn is_resumed(&self) -> bool {
        self.streams.iter().any(|stream| {
            let held = stream.bytes.len() - stream.left;
            held > 0 && stream.unfinished > held
        })
    }
}

impl Stream {
    fn push(&mut self, redactor: &Redactor, bytes: &[u8]) {
        let from = self.bytes.len() - self.unfinished;
        self.bytes.extend_from_slice(bytes);
        let found = find(&redactor.0.read().exact, &self.bytes[from..]);
        let place = |at: usize| (from + at).saturating_sub(self.left);
        let found = found.iter().map(|span| place(span.start)..place(span.end));
        self.spans.extend(found.filter(|span| !span.is_empty()));
        merge(&mut self.spans);
        self.unfinished = redactor.unfinished(&self.bytes[from..]);
    }

    fn release(&mut self, length: usize) -> Vec<u8> {
        let masked = cover(&self.bytes[self.left..][..length], &self.spans, self.masking);
        self.masking = self.spans.iter().any(|span| span.contains(&(length - 1)));
        self.spans.retain_mut(|span| {
            *span = span.start.saturating_sub(length)..span.end.saturating_sub(length);
            span.end > 0
        });
        self.left += length;
        let spent = self.left.min(self.bytes.len() - self.unfinished);
        self.bytes.drain(..spent);
        self.left -= spent;
        masked
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn knowing(secrets: &[&[u8]]) -> Redactor {
        let redactor = Redactor::default();
        redactor.set(secrets.iter().map(|secret| secret.to_vec()).collect());
        redactor
    }

    fn drain(mask: &mut StreamMask<char, 2>, force: bool) -> String {
        std::iter::from_fn(|| mask.pop(force))
            .map(|(label, bytes)| format!("{label}{}", String::from_utf8(bytes).unwrap()))
            .collect()
    }

    #[test]
    fn secrets_that_overlap_leave_nothing_of_either() {
        let redactor = knowing(&[b"abcd", b"cdef", b""]);
        assert_eq!(redactor.mask(b"<abcdef> <abc>"), &b"<[secret]> <abc>"[..]);
    }

    #[test]
    fn an_escaped_secret_is_masked_in_text() {
        let redactor = knowing(&[b"a\t\"b\xff", b"x\"y"]);
        assert_eq!(redactor.mask_str(r#"saw a\t"b\xff, x\"y"#), "saw [secret], [secret]");
    }

    #[test]
    fn a_secret_is_masked_in_either_case() {
        assert_eq!(knowing(&[b"Tiger"]).mask_str("tiger TIGER"), "[secret] [secret]");
    }

    #[test]
    fn a_replaced_secret_stays_masked() {
        let redactor = knowing(&[b"old"]);
        redactor.set(vec![b"new".to_vec()]);
        assert_eq!(redactor.mask_str("old new"), "[secret] [secret]");
    }

    #[test]
    fn a_secret_and_its_echo_are_masked_byte_by_byte_and_stay_in_order() {
        let mut mask = StreamMask::new(knowing(&[b"pw1"]));
        let mut shown = String::new();
        for byte in b"pw1;" {
            mask.push(0, '>', &[*byte]);
            mask.push(1, '<', &[*byte]);
            shown += &drain(&mut mask, false);
        }
        assert_eq!(shown, ">[secret]<[secret]><><>;<;");
    }

    #[test]
    fn the_rest_of_a_secret_is_masked_after_its_start_was_forced_out() {
        let mut mask = StreamMask::new(knowing(&[b"hunter2"]));
        mask.push(0, '>', b"oh");
        assert_eq!(drain(&mut mask, false), ">o");
        assert_eq!(drain(&mut mask, true), ">h");
        mask.push(0, '>', b"un");
        assert!(mask.is_resumed());
        mask.push(0, '>', b"ter2!");
        assert_eq!(drain(&mut mask, false), ">[secret]>!");
    }

    proptest! {
        #[test]
        fn any_split_is_masked_like_the_whole(pieces in prop::collection::vec("[abcAB]{0,4}", 0..12)) {
            let redactor = knowing(&[b"aba", b"bcc", b"abab", b"ca"]);
            let mut mask = StreamMask::<(), 1>::new(redactor.clone());
            let mut shown = Vec::new();
            for piece in &pieces {
                mask.push(0, (), piece.as_bytes());
                shown.extend(std::iter::from_fn(|| mask.pop(false)).flat_map(|(_, bytes)| bytes));
            }
            shown.extend(std::iter::from_fn(|| mask.pop(true)).flat_map(|(_, bytes)| bytes));
            prop_assert_eq!(shown, redactor.mask(pieces.concat().as_bytes()).into_owned());
        }
    }
}
