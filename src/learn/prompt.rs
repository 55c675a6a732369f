//! Finds the prompt that a person answered, and a wait that ends there and not before.

use std::ops::Range;

use super::pattern::Wanted;
use super::steps::Session;

/// The characters with which prompts end.
const PROMPT_MARKS: &[u8] = b":>#$%?]";
/// A prompt with fewer visible characters than this could turn up within any line.
const SHORT_PROMPT: usize = 4;
const BACKSPACE: u8 = 0x08;

/// A wait for a prompt.
pub(super) struct Wait {
    pub wanted: Wanted,
    /// The prompt as it was shown.
    pub prompt: Vec<u8>,
    /// How often the pattern matches in the unread lines before the prompt.
    pub earlier_matches: usize,
    /// Where in the session's text the match of the prompt ends.
    pub end: usize,
    /// Where the output that the prompt is part of ends.
    pub output_end: usize,
}

/// Whether a line looks as if the device were waiting at its end.
pub(super) fn looks_like_prompt(line: &[u8]) -> bool {
    line.trim_ascii_end().last().is_some_and(|last| PROMPT_MARKS.contains(last))
}

/// Finds the prompt in the `output` that followed the keys `typed`.
/// A script has read the text up to `unread`.
pub(super) fn find(
    session: &Session,
    unread: usize,
    output: Range<usize>,
    typed: &[u8],
) -> Option<Wait> {
    let text = &session.text;
    let last = last_line(text, output.clone())?;
    let is_open = |line: &Range<usize>, end: usize| !text[line.end..end].contains(&b'\n');
    // A message may have come after the prompt, before the person got round to answering.
    let at_pause = |end| {
        last_line(text, output.start..end)
            .filter(|line| is_open(line, end) && looks_like_prompt(&text[line.clone()]))
    };
    let line = match is_open(&last, output.end) || looks_like_prompt(&text[last.clone()]) {
        true => last,
        false => session.pauses(output.clone()).find_map(at_pause).unwrap_or(last),
    };
    let line_start =
        text[..line.start].iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1);
    let prompt = &text[line.clone()];
    if line_start <= output.start && is_echo(&text[line_start..line.end], prompt, typed) {
        return None;
    }
    let visible = prompt.iter().filter(|byte| !byte.is_ascii_whitespace()).count();
    let can_anchor = line.start == line_start && line_start > unread;
    let candidates = [false, true].into_iter().filter(|is_anchored| can_anchor || !is_anchored);
    let waits = candidates.filter_map(|is_anchored| {
        let wanted = Wanted::for_prompt(prompt, is_anchored)?;
        let ends = wanted.match_ends(&text[unread..line.end])?;
        let earlier_matches = ends.iter().take_while(|end| unread + **end <= line_start).count();
        let end = unread + ends.get(earlier_matches)?;
        let is_risky = visible < SHORT_PROMPT && !is_anchored;
        Some((
            (earlier_matches, is_risky),
            Wait { wanted, prompt: prompt.to_vec(), earlier_matches, end, output_end: output.end },
        ))
    });
    waits.min_by_key(|(cost, _)| *cost).map(|(_, wait)| wait)
}

/// Returns the last line of `text` within `range` that has something to read. Of a line that is
/// redrawn, as a countdown is, it returns the part that was drawn first.
fn last_line(text: &[u8], range: Range<usize>) -> Option<Range<usize>> {
    let is_visible = |byte: &u8| !byte.is_ascii_whitespace() && !byte.is_ascii_control();
    let mut end = range.end;
    loop {
        let last = range.start + text[range.start..end].iter().rposition(is_visible)?;
        let is_break = |byte: &u8| matches!(byte, b'\r' | b'\n' | 0);
        let start = text[range.start..last]
            .iter()
            .rposition(is_break)
            .map_or(range.start, |at| range.start + at + 1);
        let length =
            text[start..range.end].iter().position(|byte| is_break(byte) || *byte == BACKSPACE);
        let line = start..length.map_or(range.end, |length| start + length);
        if text[line.clone()].iter().any(is_visible) {
            return Some(line);
        }
        end = start;
    }
}

/// Whether `part`, the end of the `line` on which the keys were `typed`, is only their echo.
fn is_echo(line: &[u8], part: &[u8], typed: &[u8]) -> bool {
    let (line, part, typed) = (line.trim_ascii_end(), part.trim_ascii(), typed.trim_ascii());
    let is_masked = part.iter().all(|byte| *byte == b'*');
    let is_control_echo = typed
        .last()
        .is_some_and(|key| key.is_ascii_control() && part.ends_with(&[b'^', key ^ 0x40]));
    !typed.is_empty()
        && (line.ends_with(typed) || typed.ends_with(part) || is_masked || is_control_echo)
}
