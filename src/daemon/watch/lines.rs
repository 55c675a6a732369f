//! Cuts a port's input into the lines that watchers match.

use crate::screen::{Token, tokens};

/// A longer line is matched in pieces of this size.
const MAX_LINE_BYTES: usize = 16 * 1024;
/// How much of one piece is also the start of the next, so that a match can span the cut.
const OVERLAP_BYTES: usize = 1024;

#[derive(Default)]
pub(super) struct LineSplitter {
    unfinished: Vec<u8>,
    /// The number of lines that have ended.
    count: u64,
}

impl LineSplitter {
    /// Passes each line that `bytes` complete to `take`, with the line's number.
    pub fn push(&mut self, bytes: &[u8], mut take: impl FnMut(u64, &[u8])) {
        for piece in bytes.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            self.unfinished.extend_from_slice(piece);
            if matches!(piece.last(), Some(b'\r' | b'\n')) {
                self.end_line(&mut take);
            } else if self.unfinished.len() >= MAX_LINE_BYTES {
                self.peek(&mut take);
                self.unfinished.drain(..self.unfinished.len() - OVERLAP_BYTES);
            }
        }
    }

    pub fn end_line(&mut self, take: impl FnMut(u64, &[u8])) {
        self.peek(take);
        self.unfinished.clear();
        self.count += 1;
    }

    /// Passes on the line so far, without its escape sequences and control characters. A blank one
    /// is left out.
    pub fn peek(&self, mut take: impl FnMut(u64, &[u8])) {
        let text = tokens(&self.unfinished).map(|token| match token {
            Token::Text(text) => text,
            Token::Control(b'\t') => b"\t",
            Token::Control(_) | Token::Sequence(_) => b"",
        });
        let line = text.collect::<Vec<_>>().concat();
        if !line.is_empty() {
            take(self.count, &line);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_the_same_however_the_input_is_split() {
        let input = b"\x1b[31mKernel\x1b[0m panic\r\n\r\nnext\rlast";
        for cut in 0..input.len() {
            let (mut splitter, mut lines) = (LineSplitter::default(), Vec::new());
            let mut take = |_, line: &[u8]| lines.push(line.to_vec());
            splitter.push(&input[..cut], &mut take);
            splitter.push(&input[cut..], &mut take);
            splitter.peek(&mut take);
            assert_eq!(lines, [&b"Kernel panic"[..], b"next", b"last"]);
        }
    }

    #[test]
    fn an_endless_line_takes_bounded_memory_and_hides_no_match() {
        let (mut splitter, mut is_found) = (LineSplitter::default(), false);
        for piece in [&[b'.'; MAX_LINE_BYTES - 2][..], b"pa", b"nic", &[b'.'; MAX_LINE_BYTES]] {
            splitter.push(piece, |_, line| is_found |= line.windows(5).any(|it| it == b"panic"));
            assert!(splitter.unfinished.len() < MAX_LINE_BYTES);
        }
        assert!(is_found);
    }
}
