//! The syntax of regular expressions: that of the `regex` crate, adapted to a line's bytes.

use regex_automata::util::syntax;
use regex_syntax::ast::{self, AssertionKind, Ast};
use regex_syntax::hir::{Hir, Look};

use crate::base::escape::for_regex;

/// Parsing takes hundreds of bytes for each byte of an expression, and thousands for a Unicode
/// class, before the engine's own limits apply.
pub(crate) const MAX_SOURCE_BYTES: usize = 256 * 1024;
const MAX_UNICODE_SOURCE_BYTES: usize = 32 * 1024;

/// Parses an expression. It matches bytes, unless it asks for Unicode with `(?u)`.
///
/// With `(?m)`, `$` also matches before a CR. The error is a reason, for a message.
pub(super) fn parse(source: &str) -> Result<Hir, String> {
    let limit = if has_unicode_flag(source.as_bytes()) {
        MAX_UNICODE_SOURCE_BYTES
    } else {
        MAX_SOURCE_BYTES
    };
    if source.len() > limit {
        return Err(format!("it is longer than {} KiB", limit / 1024));
    }
    let bytes = syntax::Config::new().unicode(false).utf8(false);
    let hir = syntax::parse_with(source, &bytes).map_err(reason)?;
    if !hir.properties().look_set().contains(Look::EndLF) {
        return Ok(hir);
    }
    // The crate's own CRLF mode also keeps `.` from matching a CR, and `$` from matching after one.
    // That suits `(.*)$`, but would break an expression that spells out a line ending.
    let spells_line_end = ["\\r", "\\n", "\\x0", "\r", "\n"].iter().any(|end| source.contains(end));
    syntax::parse_with(&with_any_line_end(source), &bytes.crlf(!spells_line_end)).map_err(reason)
}

fn reason(error: regex_syntax::Error) -> String {
    match error {
        regex_syntax::Error::Parse(error) => error.kind().to_string(),
        regex_syntax::Error::Translate(error) => error.kind().to_string(),
        other => other.to_string(),
    }
}

/// Rewrites each `$` so that it matches before a CR as well as before an LF.
fn with_any_line_end(source: &str) -> String {
    struct LineEnds(Vec<usize>);

    impl ast::Visitor for LineEnds {
        type Output = Vec<usize>;
        type Err = ();

        fn finish(self) -> Result<Vec<usize>, ()> {
            Ok(self.0)
        }

        fn visit_pre(&mut self, node: &Ast) -> Result<(), ()> {
            if let Ast::Assertion(assertion) = node
                && assertion.kind == AssertionKind::EndLine
            {
                self.0.push(assertion.span.start.offset);
            }
            Ok(())
        }
    }

    let tree = ast::parse::Parser::new().parse(source).ok();
    let offsets = tree.and_then(|tree| ast::visit(&tree, LineEnds(Vec::new())).ok());
    let (mut rewritten, mut done) = (String::new(), 0);
    for offset in offsets.unwrap_or_default() {
        rewritten.extend([&source[done..offset], "(?:(?R:$)|(?-R:$))"]);
        done = offset + 1;
    }
    rewritten + &source[done..]
}

fn has_unicode_flag(source: &[u8]) -> bool {
    memchr::memmem::find_iter(source, b"(?").any(|at| {
        source[at + 2..]
            .iter()
            .take_while(|flag| b"imsRUux".contains(flag))
            .any(|flag| *flag == b'u')
    })
}

/// Appends source that matches exactly `literal`. Inside a class, it matches any character of it.
pub(crate) fn push_literal(source: &mut Vec<u8>, literal: &[u8]) {
    // Anything beyond the limit is refused later, so it need not be escaped.
    let literal = &literal[..literal.len().min(MAX_SOURCE_BYTES + 1)];
    if source.len() > MAX_SOURCE_BYTES {
        return;
    }
    let escaped = match has_unicode_flag(source) {
        true => String::from_utf8_lossy(literal).chars().map(escape_character).collect(),
        false => for_regex(literal),
    };
    let piece = match is_in_class(source) {
        false => format!("(?:{escaped})"),
        true if literal.is_empty() => r"[^\s\S]".to_owned(),
        true => escaped,
    };
    source.extend_from_slice(piece.as_bytes());
}

fn escape_character(character: char) -> String {
    match u8::try_from(character) {
        Ok(byte) if byte.is_ascii() => for_regex(&[byte]),
        _ => character.to_string(),
    }
}

/// Whether `source` ends inside `[...]`.
fn is_in_class(mut source: &[u8]) -> bool {
    let mut depth = 0_usize;
    loop {
        source = match source {
            [] => return depth > 0,
            [b'\\', _, rest @ ..] => rest,
            // A `]` that comes first is a member.
            [b'[', b'^', b']', rest @ ..] | [b'[', b']', rest @ ..] | [b'[', rest @ ..] => {
                depth += 1;
                rest
            }
            [byte, rest @ ..] => {
                depth = depth.saturating_sub(usize::from(*byte == b']'));
                rest
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pattern::Regex;

    fn first_match(source: &[u8], text: &str) -> Option<String> {
        let found = Regex::new(source).unwrap().engine().find(text)?;
        Some(text[found.range()].to_owned())
    }

    #[test]
    fn a_line_ends_before_its_cr_unless_the_expression_spells_it_out() {
        for (source, expected) in [
            (r"(?m)^OK$", "OK"),
            (r"(?m)^v=.*$", "v=1"),
            (r"(?m)^OK\r$", "OK\r"),
            (r"(?m)^v.*\nOK$", "v=1\r\nOK"),
            (r"v.*\n", "v=1\r\n"),
            (r"(?m)[$]$", "$"),
        ] {
            assert_eq!(
                first_match(source.as_bytes(), "v=1\r\nOK\r\n$\r\n").as_deref(),
                Some(expected),
                "{source}"
            );
        }
    }

    #[test]
    fn a_substituted_value_matches_only_itself() {
        for (before, value, after, text, expected) in [
            ("[", "ab", "]+", "?(:ba)", Some("ba")),
            ("[^", "a-c", "]", "a-cb", Some("b")),
            ("[]", "^", "]+", "?]^", Some("]^")),
            ("[", "", "]", "?[]", None),
            (r"\[", "ab", "+", "[abab", Some("[abab")),
            ("[x]", "a.", "+", "xa.a.ab", Some("xa.a.")),
            ("(?u)", "é", "", "café", Some("é")),
            ("(?u)[", "é", "]", "Ãé", Some("é")),
        ] {
            let mut source = before.as_bytes().to_vec();
            push_literal(&mut source, value.as_bytes());
            source.extend(after.as_bytes());
            assert_eq!(
                first_match(&source, text).as_deref(),
                expected,
                "{before}$({value}){after}"
            );
        }
    }

    #[test]
    fn a_huge_expression_is_refused_before_it_is_parsed() {
        assert_eq!(parse(&"x".repeat(20 << 20)).unwrap_err(), "it is longer than 256 KiB");
        assert_eq!(
            parse(&format!("(?iu){}", r"\w".repeat(20_000))).unwrap_err(),
            "it is longer than 32 KiB"
        );
    }
}
