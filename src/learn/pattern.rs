//! Makes a pattern from a prompt, without the parts that will differ on another day.

use std::fmt::{self, Write};
use std::sync::LazyLock;

use regex_automata::meta::Regex;
use regex_automata::util::syntax;

use super::script::Quoted;
use crate::base::redact::MASK;

/// The most of a prompt's end that is waited for.
const MAX_BYTES: usize = 60;
/// A part of a prompt needs this many letters to stand for the whole.
const MIN_LETTERS: usize = 3;

/// Numbers in hex, dates' names and any digits, each with the expression that matches its kind.
const VARIABLES: [(&str, &str); 4] = [
    (r"\b0x[0-9a-fA-F]+\b", r"0x[0-9a-fA-F]+"),
    (r"\b(?:[a-f]*[0-9][0-9a-f]*[a-f][0-9a-f]*|[a-f]+[0-9][0-9a-f]{2,})\b", r"[0-9a-f]+"),
    (
        r"\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|AM|PM)\b",
        r"\w+",
    ),
    (r"[0-9]+", r"\d+"),
];

static VARIABLE: LazyLock<Option<Regex>> =
    LazyLock::new(|| compile(&VARIABLES.map(|(found, _)| found)));

fn compile(patterns: &[&str]) -> Option<Regex> {
    let syntax = syntax::Config::new().unicode(false).utf8(false);
    Regex::builder()
        .configure(Regex::config().utf8_empty(false))
        .syntax(syntax)
        .build_many(patterns)
        .ok()
}

/// What an `Expect` waits for.
#[derive(Clone, PartialEq)]
pub(super) enum Wanted {
    Text(Vec<u8>),
    Regex(String),
}

impl Wanted {
    /// Returns a pattern for `prompt`. If it `is_anchored`, it matches only at the start of a line.
    pub fn for_prompt(prompt: &[u8], is_anchored: bool) -> Option<Self> {
        let kept = stable_end(prompt);
        if kept.trim_ascii().is_empty() || (is_anchored && kept.len() < prompt.len()) {
            return None;
        }
        let variables: Vec<_> = VARIABLE.as_ref()?.find_iter(kept).collect();
        let (Some(first), Some(last)) = (variables.first(), variables.last()) else {
            return Some(Self::text(kept, is_anchored));
        };
        let letters = |text: &[u8]| text.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
        let (head, tail) = (&kept[..first.start()], &kept[last.end()..]);
        if tail.trim_ascii().is_empty() && letters(head) >= MIN_LETTERS {
            return Some(Self::text(head.trim_ascii_end(), is_anchored));
        }
        // After a clock or a counter that stands apart, the rest of the prompt is enough.
        let words = tail
            .iter()
            .position(|byte| *byte == b' ')
            .map(|space| tail[space..].trim_ascii_start());
        if let Some(words) = words.filter(|words| letters(words) >= MIN_LETTERS && !is_anchored) {
            return Some(Self::text(words, false));
        }
        let (mut source, mut from) = (if is_anchored { r"\n" } else { "" }.to_owned(), 0);
        for variable in variables {
            // A number may be padded with spaces.
            let before = &kept[from..variable.start()];
            let unpadded = before.trim_ascii_end();
            escape(&mut source, unpadded);
            source += if unpadded.len() < before.len() { " +" } else { "" };
            source += VARIABLES[variable.pattern().as_usize()].1;
            from = variable.end();
        }
        escape(&mut source, &kept[from..]);
        Some(Self::Regex(source))
    }

    fn text(text: &[u8], is_anchored: bool) -> Self {
        Self::Text([if is_anchored { &b"\n"[..] } else { b"" }, text].concat())
    }

    /// Returns where each match in `text` ends.
    pub fn match_ends(&self, text: &[u8]) -> Option<Vec<usize>> {
        Some(match self {
            Self::Text(wanted) => {
                memchr::memmem::find_iter(text, wanted).map(|at| at + wanted.len()).collect()
            }
            Self::Regex(source) => {
                compile(&[source])?.find_iter(text).map(|found| found.end()).collect()
            }
        })
    }
}

/// Returns the end of a prompt, after any secret and short enough to read.
fn stable_end(prompt: &[u8]) -> &[u8] {
    let after_secret =
        memchr::memmem::rfind(prompt, MASK.as_bytes()).map_or(0, |at| at + MASK.len());
    let prompt = &prompt[after_secret..];
    match prompt.len().checked_sub(MAX_BYTES + 1) {
        None => prompt,
        Some(cut) => {
            let word = prompt[cut..].trim_ascii_end().iter().position(|byte| *byte == b' ');
            &prompt[cut + word.unwrap_or(0) + 1..]
        }
    }
}

fn escape(source: &mut String, text: &[u8]) {
    for &byte in text {
        let _ = match byte {
            _ if br"\.+*?()|[]{}^$".contains(&byte) => write!(source, "\\{}", char::from(byte)),
            b' '..=b'~' if byte != b'\'' => write!(source, "{}", char::from(byte)),
            _ => write!(source, "\\x{byte:02x}"),
        };
    }
}

/// The pattern as a script has it.
impl fmt::Display for Wanted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write!(f, "\"{}\"", Quoted(text)),
            Self::Regex(source) => write!(f, "re'{source}'"),
        }
    }
}
