//! Masks secrets in everything that is shown or stored.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use memchr::memmem;
use parking_lot::RwLock;

use super::secret_forms;

/// The text that replaces a secret.
pub(crate) const MASK: &str = "[secret]";

/// Fewer bytes of a secret than this are not masked where a message was shortened.
const MIN_CUT_BYTES: usize = 3;
/// No message of ours is shortened in more places.
const MAX_CUTS: usize = 32;

/// The set of secrets to mask. Clones share the set.
#[derive(Clone, Default)]
pub(crate) struct Redactor(Arc<RwLock<Secrets>>);

/// Secrets are stored in lower case and matched in any case, because some protocols change a
/// password's case.
#[derive(Default)]
struct Secrets {
    in_data: Vec<Vec<u8>>,
    in_messages: Vec<Vec<u8>>,
}

impl Redactor {
    /// Adds secrets. Earlier ones stay masked, because a script may still hold them.
    pub fn set(&self, secrets: Vec<Vec<u8>>) {
        let mut known = self.0.write();
        for secret in secrets {
            add_forms(&mut known.in_data, secret_forms::in_data(&secret));
            add_forms(&mut known.in_messages, secret_forms::in_messages(&secret));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.read().in_data.is_empty()
    }

    pub fn mask<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        mask(&self.0.read().in_data, bytes)
    }

    /// Masks a message, in which a secret may already have been escaped or cut short.
    pub fn mask_str<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let secrets = &self.0.read().in_messages;
        let mut spans = find(secrets, text.as_bytes());
        spans.extend(find_cut(secrets, text.as_bytes()));
        if spans.is_empty() {
            return text.into();
        }
        merge(&mut spans);
        String::from_utf8_lossy(&cover(text.as_bytes(), &spans, false)).into_owned().into()
    }

    pub fn is_secret(&self, bytes: &[u8]) -> bool {
        self.0.read().in_data.iter().any(|secret| secret.eq_ignore_ascii_case(bytes))
    }

    /// Returns the length of the longest suffix of `bytes` that is the start of a secret.
    pub fn unfinished(&self, bytes: &[u8]) -> usize {
        let longest = |secret: &Vec<u8>| {
            let end = &bytes[bytes.len().saturating_sub(secret.len() - 1)..].to_ascii_lowercase();
            let start =
                memchr::memchr_iter(secret[0], end).find(|&at| secret.starts_with(&end[at..]));
            start.map(|start| end.len() - start)
        };
        self.0.read().in_data.iter().filter_map(longest).max().unwrap_or(0)
    }
}

fn add_forms(known: &mut Vec<Vec<u8>>, forms: Vec<Vec<u8>>) {
    known
        .extend(forms.iter().filter(|form| !form.is_empty()).map(|form| form.to_ascii_lowercase()));
    known.sort();
    known.dedup();
}

/// Finds the start of a secret before the dots that mark shortened text, and its end after them.
fn find_cut(secrets: &[Vec<u8>], text: &[u8]) -> Vec<Range<usize>> {
    let mut spans = Vec::new();
    for dots in memmem::find_iter(text, "...").take(MAX_CUTS) {
        let before = text[..dots].strip_suffix(b"\"").unwrap_or(&text[..dots]);
        let after = text[dots + 3..].strip_prefix(b"\"").unwrap_or_default();
        let start = text.len() - after.len();
        for secret in secrets {
            let lengths = |text: &[u8]| (MIN_CUT_BYTES..secret.len().min(text.len() + 1)).rev();
            let head = lengths(before).find(|&length| {
                before[before.len() - length..].eq_ignore_ascii_case(&secret[..length])
            });
            let tail = lengths(after).find(|&length| {
                after[..length].eq_ignore_ascii_case(&secret[secret.len() - length..])
            });
            spans.extend(head.map(|length| before.len() - length..before.len()));
            spans.extend(tail.map(|length| start..start + length));
        }
    }
    spans
}

fn mask<'a>(secrets: &[Vec<u8>], bytes: &'a [u8]) -> Cow<'a, [u8]> {
    let spans = find(secrets, bytes);
    if spans.is_empty() { bytes.into() } else { cover(bytes, &spans, false).into() }
}

/// Returns the positions of the secrets in `bytes`.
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

/// Sorts `spans`, and merges those that touch or overlap.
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

/// Replaces each span with the mask. If `earlier_mask` is set, a span at the very start continues a
/// mask that was already written, and gets none.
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

/// Masks interleaved streams, in which a secret may be split over many chunks.
///
/// Chunks are released in their original order, so one that may start a secret holds back the rest.
pub(crate) struct StreamMask<Label, const STREAMS: usize> {
    redactor: Redactor,
    streams: [Stream; STREAMS],
    held: VecDeque<Chunk<Label>>,
}

struct Chunk<Label> {
    stream: usize,
    label: Label,
    length: usize,
}

#[derive(Default)]
struct Stream {
    /// The unreleased bytes, preceded by any released ones that a secret could still start in.
    bytes: Vec<u8>,
    /// How many of `bytes` have been released.
    released_count: usize,
    /// How many bytes at the end of `bytes` may be the start of a secret.
    unfinished: usize,
    /// The positions of secrets, counted from the first unreleased byte.
    spans: Vec<Range<usize>>,
    /// Whether the last released byte was masked.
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
            self.held.push_back(Chunk { stream, label, length: bytes.len() });
        }
    }

    /// Releases the next masked bytes that are safe to show. With `force`, it releases the next
    /// bytes even if they may start a secret; the rest of that secret is still masked.
    pub fn pop(&mut self, force: bool) -> Option<(Label, Vec<u8>)> {
        let chunk = self.held.front_mut()?;
        let stream = &mut self.streams[chunk.stream];
        let safe = (stream.bytes.len() - stream.released_count).saturating_sub(stream.unfinished);
        let length = if force { chunk.length } else { chunk.length.min(safe) };
        if length == 0 {
            return None;
        }
        let released = (chunk.label, stream.release(length));
        chunk.length -= length;
        if chunk.length == 0 {
            self.held.pop_front();
        }
        Some(released)
    }

    /// Returns the number of bytes that are being held back.
    pub fn held(&self) -> usize {
        self.streams.iter().map(|stream| stream.bytes.len() - stream.released_count).sum()
    }

    /// Returns the bytes of `stream` that are being held back. They are not masked.
    pub fn unreleased(&self, stream: usize) -> &[u8] {
        &self.streams[stream].bytes[self.streams[stream].released_count..]
    }

    /// Whether `stream` ends in what may be the start of a secret.
    pub fn is_unfinished(&self, stream: usize) -> bool {
        self.streams[stream].unfinished > 0
    }

    /// Whether the held bytes continue a possible secret whose start was forced out, as happens
    /// when a person types slowly.
    pub fn is_resumed(&self) -> bool {
        self.streams.iter().any(|stream| {
            let held = stream.bytes.len() - stream.released_count;
            held > 0 && stream.unfinished > held
        })
    }
}

impl Stream {
    fn push(&mut self, redactor: &Redactor, bytes: &[u8]) {
        let from = self.bytes.len() - self.unfinished;
        self.bytes.extend_from_slice(bytes);
        let found = find(&redactor.0.read().in_data, &self.bytes[from..]);
        let place = |at: usize| (from + at).saturating_sub(self.released_count);
        let found = found.iter().map(|span| place(span.start)..place(span.end));
        self.spans.extend(found.filter(|span| !span.is_empty()));
        merge(&mut self.spans);
        self.unfinished = redactor.unfinished(&self.bytes[from..]);
    }

    fn release(&mut self, length: usize) -> Vec<u8> {
        let masked = cover(&self.bytes[self.released_count..][..length], &self.spans, self.masking);
        self.masking = self.spans.iter().any(|span| span.contains(&(length - 1)));
        self.spans.retain_mut(|span| {
            *span = span.start.saturating_sub(length)..span.end.saturating_sub(length);
            span.end > 0
        });
        self.released_count += length;
        let spent = self.released_count.min(self.bytes.len() - self.unfinished);
        self.bytes.drain(..spent);
        self.released_count -= spent;
        masked
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn redactor_with(secrets: &[&[u8]]) -> Redactor {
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
        let redactor = redactor_with(&[b"abcd", b"cdef", b""]);
        assert_eq!(redactor.mask(b"<abcdef> <abc>"), &b"<[secret]> <abc>"[..]);
    }

    #[test]
    fn an_escaped_secret_is_masked_in_text() {
        let redactor = redactor_with(&[b"a\t\"b\xff", b"x\"y"]);
        assert_eq!(redactor.mask_str(r#"saw a\t"b\xff, x\"y"#), "saw [secret], [secret]");
    }

    #[test]
    fn a_secret_is_masked_in_either_case() {
        assert_eq!(redactor_with(&[b"Tiger"]).mask_str("tiger TIGER"), "[secret] [secret]");
    }

    #[test]
    fn a_replaced_secret_stays_masked() {
        let redactor = redactor_with(&[b"old"]);
        redactor.set(vec![b"new".to_vec()]);
        assert_eq!(redactor.mask_str("old new"), "[secret] [secret]");
    }

    #[test]
    fn a_secret_and_its_echo_are_masked_byte_by_byte_and_stay_in_order() {
        let mut mask = StreamMask::new(redactor_with(&[b"pw1"]));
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
        let mut mask = StreamMask::new(redactor_with(&[b"hunter2"]));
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
        fn any_split_is_masked_like_the_whole(chunks in prop::collection::vec("[abcAB]{0,4}", 0..12)) {
            let redactor = redactor_with(&[b"aba", b"bcc", b"abab", b"ca"]);
            let mut mask = StreamMask::<(), 1>::new(redactor.clone());
            let mut shown = Vec::new();
            for chunk in &chunks {
                mask.push(0, (), chunk.as_bytes());
                shown.extend(std::iter::from_fn(|| mask.pop(false)).flat_map(|(_, bytes)| bytes));
            }
            shown.extend(std::iter::from_fn(|| mask.pop(true)).flat_map(|(_, bytes)| bytes));
            prop_assert_eq!(shown, redactor.mask(chunks.concat().as_bytes()).into_owned());
        }
    }

    #[test]
    fn a_secret_is_masked_once_it_is_trimmed_split_or_quoted() {
        let redactor = redactor_with(&[b" it's-a-key \n", b"{\nfirst line\nadmin:Tr0ub4dor\n}"]);
        for form in
            ["it's-a-key", r"it'\''s-a-key", r"it\x27s\x2da\x2dkey", "first line", "Tr0ub4dor"]
        {
            assert_eq!(redactor.mask_str(&format!("<{form}> {{")), "<[secret]> {", "{form}");
        }
        assert_eq!(redactor.mask(b"first line, Tr0ub4dor"), &b"[secret], Tr0ub4dor"[..]);
    }

    #[test]
    fn a_secret_is_masked_where_a_message_has_cut_it() {
        use crate::base::escape::{quoted, quoted_tail};

        let (redactor, filler) = (redactor_with(&[b"Tr0ub4dor-xyz"]), "-".repeat(110));
        let head = quoted(format!("{filler}Tr0ub4dor-xyz"));
        assert_eq!(redactor.mask_str(&head), format!("\"{filler}[secret]\"..."));
        let tail = quoted_tail(format!("Tr0ub4dor-xyz{filler}").as_bytes());
        assert_eq!(redactor.mask_str(&tail), format!("...\"[secret]{filler}\""));
    }
}
