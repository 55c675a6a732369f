//! Parses source text into statements, one line at a time.

mod expression;
mod statement;
mod text;

use super::symbols::is_name_byte;
use super::{Diagnostic, Expr, Flow, Span, Statement, Vocabulary};
use crate::base::escape::quoted;
use crate::base::fault::Failure;
use crate::base::name::Name;

pub(super) use expression::spelling;
pub(super) use statement::{MAX_WRAPPERS, misplaced};

type Parsed<T> = Result<T, Diagnostic>;

/// What the parser finds next.
pub(super) enum Item {
    Label(Name, Span),
    Statement(Statement),
    /// A line with an error. If it opens or closes a block, the blocks can still be paired.
    Broken(Option<Flow>, Span),
}

pub(super) struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    vocabulary: &'a dyn Vocabulary,
    /// Where the next line starts, if a here-document comes first.
    after_document: Option<usize>,
    /// The number of open brackets and prefix operators.
    nesting: usize,
    /// The number of operators that are waiting for their right operand.
    pending_operators: usize,
    /// The memory that the regular expressions so far take.
    regex_bytes: usize,
    reads_signal: bool,
    pub diagnostics: Vec<Diagnostic>,
}

impl Iterator for Parser<'_> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        loop {
            self.skip_blanks();
            if let Some(label) = self.label() {
                return Some(label);
            }
            match self.peek()? {
                b'\n' | b';' | b'#' => self.next_line(),
                _ => break,
            }
        }
        let start = self.at;
        (self.nesting, self.pending_operators, self.reads_signal) = (0, 0, false);
        let item = self.statement(0).map(Item::Statement).unwrap_or_else(|diagnostic| {
            self.diagnostics.push(diagnostic);
            self.recover(start)
        });
        // This is only a warning, because the line may never run, or a `Try` further out may expect
        // it.
        if let Item::Statement(statement) = &item
            && let Err(failure) = self.vocabulary.check_literals(statement)
        {
            self.diagnostics.push(Diagnostic::warning(
                self.since(start),
                format!("this line will fail: {failure}"),
            ));
        }
        self.next_line();
        Some(item)
    }
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a [u8], vocabulary: &'a dyn Vocabulary) -> Self {
        Self {
            text,
            at: 0,
            vocabulary,
            after_document: None,
            nesting: 0,
            pending_operators: 0,
            regex_bytes: 0,
            reads_signal: false,
            diagnostics: Vec::new(),
        }
    }

    /// Parses the whole text as one expression, and also returns whether it calls `signal()`.
    pub fn lone_expression(mut self) -> Parsed<(Expr, bool)> {
        let expr = self.expression_to_line_end()?;
        if self.peek().is_some() {
            return Err(self.unexpected("the end of the expression"));
        }
        Ok((expr, self.reads_signal))
    }

    fn label(&mut self) -> Option<Item> {
        let start = self.at;
        let name = self.take_while(is_name_byte);
        if !name.is_empty() && self.eat(b":") {
            return Some(Item::Label(Name::new(&String::from_utf8_lossy(name)), self.since(start)));
        }
        self.at = start;
        None
    }

    /// Skips a line that did not parse, and its here-document if it has one.
    fn recover(&mut self, start: usize) -> Item {
        self.at = start;
        let name = String::from_utf8_lossy(self.take_while(is_name_byte));
        let flow = self.vocabulary.command(&name).and_then(|(_, signature)| signature.flow);
        let span = self.since(start);
        let line = self.text[start..self.line_end()].trim_ascii_end();
        if let Some(blank) = line.iter().rposition(|byte| is_blank(*byte)) {
            self.at = start + blank + 1;
            if let Some(opener) = self.document_opener() {
                self.find_document(opener.terminator);
            }
        }
        Item::Broken(flow, span)
    }

    fn peek(&self) -> Option<u8> {
        self.text.get(self.at).copied()
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn eat(&mut self, expected: &[u8]) -> bool {
        let found = self.rest().starts_with(expected);
        if found {
            self.at += expected.len();
        }
        found
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let length = rest.iter().position(|byte| !wanted(*byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn skip_blanks(&mut self) {
        self.take_while(is_blank);
    }

    /// Whether only blanks or a comment are left on the line.
    fn at_line_end(&mut self) -> bool {
        self.skip_blanks();
        matches!(self.peek(), None | Some(b'\n' | b';'))
    }

    fn at_word_end(&self) -> bool {
        self.peek().is_none_or(|byte| byte == b'\n' || is_blank(byte))
    }

    fn line_end(&self) -> usize {
        self.at + memchr::memchr(b'\n', self.rest()).unwrap_or(self.rest().len())
    }

    fn next_line(&mut self) {
        self.at = self.after_document.take().unwrap_or(self.line_end() + 1).min(self.text.len());
    }

    fn since(&self, start: usize) -> Span {
        Span { start, end: self.at }
    }

    /// Turns a failure into a diagnostic that underlines what was read since `start`.
    fn error_since(&self, start: usize) -> impl Fn(Failure) -> Diagnostic + use<> {
        let span = self.since(start);
        move |failure| Diagnostic::error(span, failure.message())
    }

    fn unexpected(&self, expected: &str) -> Diagnostic {
        self.lookalike().unwrap_or_else(|| {
            let line = &self.text[self.at..self.line_end()];
            let word = line.split(|byte| is_blank(*byte)).next().unwrap_or_default();
            let found = if word.is_empty() { "the end of the line".into() } else { quoted(word) };
            Diagnostic::error(
                self.at..self.at + word.len(),
                format!("expected {expected}, found {found}"),
            )
        })
    }

    /// Returns an error if the next character is one that word processors put in place of a quote
    /// or a space.
    fn lookalike(&self) -> Option<Diagnostic> {
        const QUOTE: (&str, &str) = ("a curly quote", "write a straight \" or '");
        const SPACE: (&str, &str) = ("a no-break space", "write a plain space");
        let (length, (what, help)) = match self.rest() {
            [0xe2, 0x80, 0x98..=0x9f, ..] => (3, QUOTE),
            [0xe2, 0x80, 0xaf, ..] => (3, SPACE),
            [0xc2, 0xa0, ..] => (2, SPACE),
            // The remaining cases are Windows-1252, so they cannot follow the start of a UTF-8
            // character.
            _ if self.text[..self.at].last().is_some_and(|last| !last.is_ascii()) => return None,
            [0x91..=0x94, ..] => (1, QUOTE),
            [0xa0, ..] => (1, SPACE),
            _ => return None,
        };
        Some(Diagnostic::error(self.at..self.at + length, format!("this is {what}")).help(help))
    }
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | 0x0c)
}
