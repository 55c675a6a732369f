//! Finds a device's prompt after an uploaded line, without mistaking the line's echo for it.

use memchr::memmem;

/// How much of the text before an occurrence must match the sent line for it to be an echo.
const CONTEXT_BYTES: usize = 8;

pub(super) struct PromptSearch<'a> {
    /// The prompt as it was given, and with `\r` and `\n` decoded, because a shell leaves them
    /// alone.
    forms: [Vec<u8>; 2],
    /// The sent line, without its ending.
    line: &'a [u8],
    /// How much of the line has been seen in the echo.
    echoed: usize,
    /// How much of the input has been ruled out.
    searched: usize,
}

impl<'a> PromptSearch<'a> {
    pub fn new(prompt: &[u8], line: &'a [u8]) -> Self {
        let ending = line.iter().rev().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        Self {
            forms: [prompt.to_vec(), with_line_ends(prompt)],
            line: &line[..line.len() - ending],
            echoed: 0,
            searched: 0,
        }
    }

    /// Returns the end of the prompt in `input`, which has grown since the last call.
    pub fn find(&mut self, input: &[u8]) -> Option<usize> {
        loop {
            let first_of = |form: &Vec<u8>| {
                memmem::find(&input[self.searched..], form)
                    .map(|at| (self.searched + at + form.len(), form.len()))
            };
            let (end, length) = self.forms.iter().filter_map(first_of).min()?;
            match self.echo_up_to(&input[..end], length) {
                Some(echoed) => (self.echoed, self.searched) = (echoed, end),
                None => return Some(end),
            }
        }
    }

    /// If `input` ends with the echo of the line's next occurrence of the prompt, returns the end
    /// of that occurrence.
    fn echo_up_to(&self, input: &[u8], length: usize) -> Option<usize> {
        let (before, prompt) = input.split_at(input.len() - length);
        let start = self.echoed + memmem::find(&self.line[self.echoed..], prompt)?;
        let context = &self.line[start.saturating_sub(CONTEXT_BYTES)..start];
        let echoed = before.get(before.len().checked_sub(context.len())?..)?;
        let is_first_line = start > 0 || !before.contains(&b'\n');
        (is_first_line && echoed.eq_ignore_ascii_case(context)).then_some(start + length)
    }

    /// Whether all that has arrived is a prompt with which the sent line starts. It is an echo only
    /// if more follows.
    pub fn may_have_skipped_prompt(&self, input: &[u8]) -> bool {
        let is_at_start = self.forms.iter().any(|form| self.line[..self.echoed] == form[..]);
        is_at_start && input[self.searched..].iter().all(|byte| *byte == b' ')
    }

    /// Adjusts the search after the first `count` bytes of the input were dropped.
    pub fn forget(&mut self, count: usize) {
        self.searched = self.searched.saturating_sub(count);
    }
}

fn with_line_ends(mut text: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return decoded,
        };
        decoded.push(byte);
        text = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prompt_is_found_after_the_echo_at_every_split() {
        for (prompt, line, input) in [
            (">", "20 IF A>5 OR B>6 THEN 50\r", "20 IF A>5 OR B>6 THEN 50\r\n>"),
            (">", "if a>5\r", "IF A>5\r\n>"),
            (">", "20 IF A>5 THEN 50\r", "\r\n>"),
            (">", "> quoted\r", "> quoted\r\n>"),
            (">", "> quoted\r", "\r\n>"),
            (r"\n>", "a>b\r", "a>b\r\n>"),
            (r"C:\new>", "dir\r", "dir\r\nC:\\new>"),
            ("\n", "text\r\n", "text\r\n"),
        ] {
            let mut search = PromptSearch::new(prompt.as_bytes(), line.as_bytes());
            let found =
                (0..=input.len()).find_map(|length| search.find(&input.as_bytes()[..length]));
            assert_eq!(found, Some(input.len()), "{line:?}");
        }
    }

    #[test]
    fn a_lone_prompt_that_could_be_an_echo_is_in_doubt_until_more_arrives() {
        let mut search = PromptSearch::new(b">", b">text\r");
        assert!(search.find(b">").is_none() && search.may_have_skipped_prompt(b">"));
        assert!(search.find(b">t").is_none() && !search.may_have_skipped_prompt(b">t"));
    }
}
