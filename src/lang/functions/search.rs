//! Functions that look for a literal or a regular expression in text.

use std::borrow::Cow;
use std::ops::Range;
use std::time::Duration;

use memchr::memmem;
use regex_automata::Input;
use rustix::time::{ClockId, clock_gettime};

use super::{Output, Topic, plain, range_at, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::{List, ListBuilder, Value};
use crate::pattern::Regex;

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Searching", functions: &[
    plain("find", "text, pattern[, start]", find,
        "The position of the first match, or 0. Given a list, the position of an equal item."),
    plain("matches", "text, pattern", matches, "Whether the pattern occurs anywhere in the text."),
    plain("groups", "text, regex", groups,
        "A list of the text that each group captured in the first match; empty if there is no match."),
    plain("find_all", "text, pattern", find_all, "A list of every match."),
    plain("replace", "text, pattern, replacement", replace,
        "The text with every match replaced. Nothing in the replacement is special."),
    plain("split", "text[, separator]", split,
        "A list of the text between matches of the separator. An empty separator splits into \
         bytes, and none splits into words."),
]};

enum Pattern<'a> {
    Literal(Cow<'a, [u8]>),
    Regex(&'a Regex),
}

impl<'a> Pattern<'a> {
    fn of(value: &'a Value) -> Result<Self> {
        match value {
            Value::Regex(regex) => Ok(Self::Regex(regex)),
            other => text_of(other).map(Self::Literal),
        }
    }

    fn first(&self, text: &[u8], from: usize) -> Option<usize> {
        match self {
            Self::Literal(literal) => memmem::find(&text[from..], literal).map(|at| from + at),
            Self::Regex(regex) => {
                regex.engine().find(Input::new(text).range(from..)).map(|found| found.start())
            }
        }
    }

    fn each(&self, text: &[u8], mut visit: impl FnMut(Range<usize>) -> Result<()>) -> Result<()> {
        match self {
            // Preparing a searcher takes longer than searching a short line.
            Self::Literal(literal) if let [byte] = literal[..] => {
                memchr::memchr_iter(byte, text).try_for_each(|at| visit(at..at + 1))
            }
            Self::Literal(literal) => {
                memmem::find_iter(text, literal).try_for_each(|at| visit(at..at + literal.len()))
            }
            Self::Regex(regex) => {
                let mut budget = TimeBudget::for_text(text);
                regex.engine().find_iter(text).try_for_each(|found| {
                    budget.count_match(regex)?;
                    visit(found.range())
                })
            }
        }
    }
}

/// A limit on the CPU time for finding all matches, in proportion to the text.
///
/// One search is linear, but `.*x|.` reads to the end of the text for each match. The engine does
/// not report how far it read, so time is the only measure.
struct TimeBudget {
    bytes: u64,
    matches: u64,
    started: Option<Duration>,
}

impl TimeBudget {
    const MATCHES_BETWEEN_CHECKS: u64 = 16;

    fn for_text(text: &[u8]) -> Self {
        Self { bytes: text.len() as u64, matches: 0, started: None }
    }

    fn count_match(&mut self, regex: &Regex) -> Result<()> {
        self.matches += 1;
        if !self.matches.is_multiple_of(Self::MATCHES_BETWEEN_CHECKS) {
            return Ok(());
        }
        let now = Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
        let allowed = Duration::from_micros(500_000 + self.bytes + 50 * self.matches);
        if now.saturating_sub(*self.started.get_or_insert(now)) <= allowed {
            return Ok(());
        }
        Err(Fault::Script.because(format!(
            "{} reads far past each of its matches, which takes too long on this much text",
            quoted(regex.source())
        )))
    }
}

fn find(arguments: &[&Value]) -> Result<Value> {
    let from = |length| match arguments.get(2).copied() {
        Some(start) => range_at(length, start, None).map(|range_at| range_at.start),
        None => Ok(0),
    };
    let found = match arguments[0] {
        Value::List(list) => (from(list.len())?..list.len()).find(|&at| list[at] == *arguments[1]),
        other => {
            let text = text_of(other)?;
            Pattern::of(arguments[1])?.first(&text, from(text.len())?)
        }
    };
    Ok(found.map_or(0, |index| index + 1).into())
}

fn matches(arguments: &[&Value]) -> Result<Value> {
    Ok(Pattern::of(arguments[1])?.first(&text_of(arguments[0])?, 0).is_some().into())
}

fn groups(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let Value::Regex(regex) = arguments[1] else {
        return Err(arguments[1].is_not("a regular expression"));
    };
    let mut captures = regex.engine().create_captures();
    regex.engine().captures(&text[..], &mut captures);
    let caught = captures.iter().skip(1).map(|span| span.map_or(&[][..], |span| &text[span]));
    List::of(caught).map(Value::from)
}

fn find_all(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let mut all = ListBuilder::default();
    Pattern::of(arguments[1])?.each(&text, |found| all.push(text[found].into()))?;
    Ok(Value::List(all.into()))
}

fn replace(arguments: &[&Value]) -> Result<Value> {
    let (text, replacement) = (text_of(arguments[0])?, text_of(arguments[2])?);
    let mut replaced = Output::default();
    let mut done = 0;
    Pattern::of(arguments[1])?.each(&text, |found| {
        replaced.push(&text[done..found.start])?;
        done = found.end;
        replaced.push(&replacement)
    })?;
    replaced.push(&text[done..])?;
    Ok(replaced.into())
}

fn split(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let Some(separator) = arguments.get(1).copied() else {
        let words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        return List::of(words).map(Value::from);
    };
    let mut parts = ListBuilder::default();
    let mut done = 0;
    Pattern::of(separator)?.each(&text, |found| {
        let separates_nothing = found.is_empty() && (found.start == 0 || found.end == text.len());
        if !separates_nothing {
            parts.push(text[done..found.start].into())?;
            done = found.end;
        }
        Ok(())
    })?;
    parts.push(text[done..].into())?;
    Ok(Value::List(parts.into()))
}

#[cfg(test)]
mod tests {
    use super::super::testing::{call, check, regex};

    #[test]
    fn a_pattern_is_a_literal_or_a_regular_expression() {
        check(&[
            (r#"find("a.c.", ".")"#, "2"),
            (r#"find("a.c.", ".", 3)"#, "4"),
            (r#"find("a.c.", "re:.")"#, "1"),
            (r#"find("abc", "re:^b", 2)"#, "0"),
            (r#"find([5, "x"], "x")"#, "2"),
            (r#"matches("v1.2", "re:\\d\\.\\d")"#, "TRUE"),
            (r#"matches("v1.2", "\\d")"#, "FALSE"),
            (r#"groups("t=21", "re:(\\w)=(-)?(\\d+)")"#, r#"["t","","21"]"#),
            (r#"groups("", "re:(a)")"#, "[]"),
            (r#"find_all("1, 22", "re:\\d+")"#, r#"["1","22"]"#),
            (r#"replace("a1b22", "re:(\\d+)", "$1")"#, "a$1b$1"),
            (r#"replace("aaa", "aa", "b")"#, "ba"),
        ]);
    }

    #[test]
    fn splitting_keeps_empty_fields_but_not_empty_words() {
        check(&[
            (r#"split(",a,,b", ",")"#, r#"["","a","","b"]"#),
            (r#"split(" a \t b ")"#, r#"["a","b"]"#),
            (r#"split("a , b", "re:\\s*,\\s*")"#, r#"["a","b"]"#),
            (r#"split("abc", "")"#, r#"["a","b","c"]"#),
        ]);
    }

    #[test]
    fn an_expression_that_rereads_the_text_for_each_match_is_stopped() {
        let text = "A".repeat(1 << 20);
        let failure = call("find_all", &[text.into(), regex(".*[^A-Z]|[A-Z]")]).unwrap_err();
        assert!(failure.message().contains("reads far past each of its matches"), "{failure}");
    }
}
