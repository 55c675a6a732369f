//! Parses words, strings, regular expressions and here-documents.

use std::ops::Range;

use super::{Parsed, Parser};
use crate::base::escape::quoted;
use crate::base::limits::{MIB, SLAVE_BYTES};
use crate::lang::expr::{Expr, Part};
use crate::lang::symbols::is_name_byte;
use crate::lang::{Diagnostic, Value};
use crate::pattern::{Regex, push_literal};

/// A parameter or a quoted operand.
pub(super) enum Word {
    Bare(Vec<Part>),
    Quoted(Vec<Part>),
    Regex(Expr),
}

impl Word {
    pub fn into_expr(self) -> Expr {
        match self {
            Self::Bare(parts) => match &parts[..] {
                [Part::Written(bytes)] => Expr::Constant(typed(bytes)),
                _ => Expr::from_parts(parts),
            },
            Self::Quoted(parts) => Expr::from_parts(parts),
            Self::Regex(expr) => expr,
        }
    }

    /// Converts the word to a path pattern, in which only wildcards written in the source are
    /// active.
    pub fn into_paths(self) -> Expr {
        let guard = |part: Part| match part {
            Part::Substituted(expr) => Part::Substituted(expr.without_wildcards()),
            written @ Part::Written(_) => written,
        };
        match self {
            Self::Bare(parts) | Self::Quoted(parts) => {
                Expr::from_parts(parts.into_iter().map(guard).collect())
            }
            Self::Regex(expr) => expr.without_wildcards(),
        }
    }
}

/// A bare word is a number or a boolean if converting it back to text gives the same word.
fn typed(word: &[u8]) -> Value {
    let integer = std::str::from_utf8(word).ok().and_then(|word| word.parse().ok());
    [integer.map(Value::Int), Some(true.into()), Some(false.into())]
        .into_iter()
        .flatten()
        .find(|value| *value.to_bytes() == *word)
        .unwrap_or_else(|| word.into())
}

/// The kinds of text that have substitutions.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Bare,
    Quoted,
    Regex,
    Document { end: usize },
}

pub(super) struct DocumentOpener<'a> {
    pub terminator: &'a [u8],
    verbatim: bool,
}

impl<'a> Parser<'a> {
    pub(super) fn word(&mut self) -> Parsed<Word> {
        let start = self.at;
        if let Some(opener) = self.document_opener() {
            return self.document(&opener, start);
        }
        let Some(word) = self.string()? else {
            return self.parts(Style::Bare).map(Word::Bare);
        };
        if self.at_word_end() || self.peek() == Some(b';') {
            return Ok(word);
        }
        Err(self.unexpected("a space after the closing quote"))
    }

    /// Parses any of the four quoted forms, if one starts here.
    pub(super) fn string(&mut self) -> Parsed<Option<Word>> {
        let start = self.at;
        let (word, quote) = if self.eat(b"\"") {
            (Word::Quoted(self.parts(Style::Quoted)?), b"\"")
        } else if self.eat(b"re\"") {
            (Word::Quoted(self.parts(Style::Regex)?), b"\"")
        } else if self.eat(b"'") || self.eat(b"re'") {
            let text = self.take_while(|byte| !matches!(byte, b'\'' | b'\n'));
            (Word::Quoted(vec![Part::Written(text.to_vec())]), b"'")
        } else {
            return Ok(None);
        };
        if !self.eat(quote) {
            return Err(self.unclosed_string(start));
        }
        Ok(Some(match word {
            Word::Quoted(parts) if self.text[start] == b'r' => {
                Word::Regex(self.regex(parts, start)?)
            }
            word => word,
        }))
    }

    /// Parses all of the text as if it were in double quotes.
    pub fn lone_template(mut self) -> Parsed<Expr> {
        self.parts(Style::Document { end: self.text.len() }).map(Expr::from_parts)
    }

    fn unclosed_string(&mut self, start: usize) -> Diagnostic {
        let span = self.since(start);
        self.at = (start..span.end).rfind(|at| self.text[*at] == 0xe2).unwrap_or(span.end);
        self.lookalike()
            .unwrap_or_else(|| Diagnostic::error(span, "this string is not closed on its line"))
    }

    fn regex(&mut self, parts: Vec<Part>, start: usize) -> Parsed<Expr> {
        let mut outline = Vec::new();
        for part in &parts {
            match part {
                Part::Written(bytes) => outline.extend_from_slice(bytes),
                Part::Substituted(_) => push_literal(&mut outline, b"x"),
            }
        }
        let regex = Regex::new(&outline).map_err(self.error_since(start))?;
        self.regex_bytes += regex.weight();
        if self.regex_bytes > SLAVE_BYTES {
            let message = format!(
                "a script's regular expressions may take at most {} MiB in all",
                SLAVE_BYTES / MIB
            );
            return Err(Diagnostic::error(self.since(start), message));
        }
        Ok(match parts.iter().all(|part| matches!(part, Part::Written(_))) {
            true => Expr::Constant(Value::Regex(regex)),
            false => Expr::Regex(parts),
        })
    }

    fn parts(&mut self, style: Style) -> Parsed<Vec<Part>> {
        let mut parts = Vec::new();
        let mut written = Vec::new();
        while let Some(byte) = self.peek().filter(|_| !self.at_end_of(style)) {
            if self.rest().starts_with(b"$(") {
                if !written.is_empty() {
                    parts.push(Part::Written(std::mem::take(&mut written)));
                }
                parts.push(Part::Substituted(self.substitution()?));
            } else if byte == b'\\' && style == Style::Regex {
                self.regex_escape(&mut written);
            } else if byte == b'\\' {
                written.push(self.escape()?);
            } else if let Some(error) = (style == Style::Bare).then(|| self.lookalike()).flatten() {
                return Err(error);
            } else {
                written.push(byte);
                self.at += 1;
            }
        }
        if !written.is_empty() {
            parts.push(Part::Written(written));
        }
        Ok(parts)
    }

    fn at_end_of(&self, style: Style) -> bool {
        match style {
            Style::Bare => self.at_word_end(),
            Style::Quoted | Style::Regex => matches!(self.peek(), Some(b'"' | b'\n')),
            Style::Document { end } => self.at >= end,
        }
    }

    /// A regular expression has its own escapes, so all but `\"` pass through.
    fn regex_escape(&mut self, written: &mut Vec<u8>) {
        let (length, kept) = match self.rest() {
            [_, b'"', ..] => (2, 1..2),
            [_] | [_, b'\n', ..] => (1, 0..1),
            _ => (2, 0..2),
        };
        written.extend_from_slice(&self.rest()[kept]);
        self.at += length;
    }

    fn escape(&mut self) -> Parsed<u8> {
        let start = self.at;
        let after = &self.rest()[1..];
        let number = |digits: Option<&[u8]>, radix| {
            let digits = digits.filter(|digits| digits.iter().all(u8::is_ascii_hexdigit))?;
            u8::from_str_radix(std::str::from_utf8(digits).ok()?, radix).ok()
        };
        let (byte, length) = match after {
            [same @ (b'"' | b'\\' | b'$'), ..] => (Some(*same), 1),
            [b'n', ..] => (Some(b'\n'), 1),
            [b'r', ..] => (Some(b'\r'), 1),
            [b't', ..] => (Some(b'\t'), 1),
            [b'e', ..] => (Some(0x1b), 1),
            [b'x', ..] => (number(after.get(1..3), 16), 3),
            [b'0'..=b'7', ..] => {
                let digits =
                    after.iter().take(3).take_while(|digit| matches!(digit, b'0'..=b'7')).count();
                (number(after.get(..digits), 8), digits)
            }
            _ => (None, 1),
        };
        let end = start + 1 + length;
        let Some(byte) = byte else {
            return Err(Diagnostic::error(start..end, "this is not an escape").help(
                r#"the escapes are \" \\ \n \r \t \e \$ \xHH and \ooo; between 'single quotes' a backslash is itself"#,
            ));
        };
        self.at = end;
        Ok(byte)
    }

    /// Parses `<<END` or `<<'END'`, if one starts here.
    pub(super) fn document_opener(&mut self) -> Option<DocumentOpener<'a>> {
        let start = self.at;
        if self.eat(b"<<") {
            let verbatim = self.eat(b"'");
            let terminator = self.take_while(is_name_byte);
            if !terminator.is_empty() && (!verbatim || self.eat(b"'")) && self.at_word_end() {
                return Some(DocumentOpener { terminator, verbatim });
            }
        }
        self.at = start;
        None
    }

    /// Returns the here-document's body, and makes the next line start after its terminator.
    pub(super) fn find_document(&mut self, terminator: &[u8]) -> Option<Range<usize>> {
        let start = (self.line_end() + 1).min(self.text.len());
        let mut end = start;
        self.after_document = Some(self.text.len());
        for line in self.text[start..].split_inclusive(|byte| *byte == b'\n') {
            if line.trim_ascii() == terminator {
                self.after_document = Some(end + line.len());
                return Some(start..end);
            }
            end += line.len();
        }
        None
    }

    fn document(&mut self, opener: &DocumentOpener<'_>, start: usize) -> Parsed<Word> {
        let span = self.since(start);
        let Some(body) = self.find_document(opener.terminator) else {
            let message = format!("no line {} ends this here-document", quoted(opener.terminator));
            return Err(Diagnostic::error(span, message));
        };
        if !self.at_line_end() {
            return Err(Diagnostic::error(span, "a here-document must be last on its line"));
        }
        if opener.verbatim {
            return Ok(Word::Quoted(vec![Part::Written(self.text[body].to_vec())]));
        }
        let line_end = std::mem::replace(&mut self.at, body.start);
        let parts = self.parts(Style::Document { end: body.end })?;
        self.at = line_end;
        Ok(Word::Quoted(parts))
    }
}
