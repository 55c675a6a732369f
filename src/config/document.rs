//! Reads a TOML document, and records every error at its position instead of stopping at the first.
//!
//! A function here that returns `None` has already recorded the reason.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use toml::de::{DeTable, DeValue};

use super::Spanned;
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Failure, Result};
use crate::base::name::{Name, nearest};
use crate::base::time::Time;
use crate::lang::{Diagnostic, List, Map, Report, Source, Span, Value};

const SIZE_UNITS: [(&str, u64); 7] = [
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
    ("kb", 1_000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("b", 1),
];

/// Passes the top-level table to `walk`, and reports the errors found, in file order.
pub(super) fn read(
    source: &Arc<Source>,
    folder: &Path,
    walk: impl FnOnce(&mut Table),
) -> Result<(), Report> {
    let mut errors = match std::str::from_utf8(source.text()) {
        Ok(text) => errors_in(text, source, folder, walk),
        Err(error) => {
            let at = error.valid_up_to();
            vec![Diagnostic::error(at..at + 1, "this is not UTF-8").help("save the file as UTF-8")]
        }
    };
    errors.sort_by_key(|problem| problem.span.start);
    let mut report = Report::default();
    errors.into_iter().for_each(|problem| report.add(source, problem));
    if report.has_errors() { Err(report) } else { Ok(()) }
}

/// Converts a syntax error. A Unicode space pasted from a web page gets its own message, because it
/// looks like a plain one.
fn syntax_error(text: &str, error: &toml::de::Error) -> Diagnostic {
    let span = error.span().unwrap_or_default();
    let near = text.get(span.start..).unwrap_or_default().char_indices();
    let odd_space = near
        .take_while(|(offset, _)| *offset <= span.len())
        .find(|(_, character)| character.is_whitespace() && !character.is_ascii());
    match odd_space {
        Some((offset, space)) => {
            let (start, code) = (span.start + offset, u32::from(space));
            Diagnostic::error(
                start..start + space.len_utf8(),
                format!("this is U+{code:04X}, not a space"),
            )
            .help("type a plain space in its place")
        }
        None => Diagnostic::error(span, Escaped(error.message().as_bytes()).to_string()),
    }
}

fn errors_in(
    text: &str,
    source: &Source,
    folder: &Path,
    walk: impl FnOnce(&mut Table),
) -> Vec<Diagnostic> {
    let (document, syntax_errors) = DeTable::parse_recoverable(text);
    let root = DeValue::Table(document.into_inner());
    let context = Context { folder, errors: RefCell::default() };
    let nowhere = Span::default();
    Item { key: "", key_span: nowhere, value: &root, span: nowhere, context: &context }.table(walk);

    // After the first syntax error on a line, any other error on that line is unreliable.
    let mut broken_lines = HashSet::new();
    let mut errors: Vec<_> = syntax_errors
        .iter()
        .map(|error| syntax_error(text, error))
        .filter(|problem| broken_lines.insert(source.line_at(problem.span.start)))
        .collect();
    let is_on_valid_line =
        |found: &Diagnostic| !broken_lines.contains(&source.line_at(found.span.start));
    errors.extend(context.errors.take().into_iter().filter(is_on_valid_line));
    errors
}

struct Context<'a> {
    folder: &'a Path,
    errors: RefCell<Vec<Diagnostic>>,
}

/// A table with a fixed set of keys. Any key that is never asked for is reported as unknown.
pub(super) struct Table<'a> {
    pub item: Item<'a>,
    entries: Vec<Item<'a>>,
    known: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub fn get(&mut self, key: &'static str) -> Option<Item<'a>> {
        self.known.push(key);
        self.entries.iter().find(|entry| entry.key == key).copied()
    }

    pub fn require(&mut self, key: &'static str) -> Option<Item<'a>> {
        self.get(key).or_else(|| self.refuse(format!("`{}` needs `{key}`", self.item.shown_key())))
    }

    /// Overwrites `setting` if the key is present and valid.
    pub fn set<T>(
        &mut self,
        key: &'static str,
        setting: &mut T,
        read: impl FnOnce(Item<'a>) -> Option<T>,
    ) {
        if let Some(value) = self.get(key).and_then(read) {
            *setting = value;
        }
    }

    /// Reads a table whose keys are names that the user chose.
    pub fn named<T>(
        &mut self,
        key: &'static str,
        mut read: impl FnMut(Name, Item<'a>) -> Option<T>,
    ) -> Vec<T> {
        let entries = self.get(key).and_then(Item::entries).unwrap_or_default();
        let mut taken = HashSet::new();
        let read_entry = |entry: Item<'a>| {
            let name = Name::new(entry.key);
            if let Err(failure) = Name::checked(entry.key) {
                entry.note(Diagnostic::error(entry.key_span, failure.message()));
            } else if !taken.insert(name.clone()) {
                let message = format!("`{name}` is in `{key}` twice");
                entry.note(Diagnostic::error(entry.key_span, message).help("names ignore case"));
            }
            read(name, entry)
        };
        entries.into_iter().filter_map(read_entry).collect()
    }

    /// Records an error in the table as a whole.
    pub fn refuse<T>(&self, message: impl Into<String>) -> Option<T> {
        self.item.note(Diagnostic::error(self.item.key_span, message));
        None
    }

    fn note_unknown_keys(&self) {
        for entry in self.entries.iter().filter(|entry| !self.known.contains(&entry.key)) {
            let help = match nearest(entry.key, &self.known) {
                Some(key) => format!("did you mean `{key}`?"),
                None => format!("the keys here are {}", self.known.join(", ")),
            };
            let message = format!("unknown key `{}`", entry.shown_key());
            entry.note(Diagnostic::error(entry.key_span, message).help(help));
        }
    }
}

/// A value and its key.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    pub key: &'a str,
    pub key_span: Span,
    value: &'a DeValue<'a>,
    span: Span,
    context: &'a Context<'a>,
}

impl<'a> Item<'a> {
    pub fn note(self, problem: Diagnostic) {
        self.context.errors.borrow_mut().push(problem);
    }

    pub fn refuse<T>(self, message: impl Into<String>) -> Option<T> {
        self.note(Diagnostic::error(self.span, message));
        None
    }

    pub fn accept<T>(self, outcome: Result<T>) -> Option<T> {
        outcome.map_or_else(|failure| self.refuse(failure.message()), Some)
    }

    pub fn must_be<T>(self, expected: impl Display) -> Option<T> {
        self.refuse(format!("`{}` must be {expected}", self.shown_key()))
    }

    fn shown_key(self) -> Escaped<'a> {
        Escaped(self.key.as_bytes())
    }

    pub fn spanned<T>(self, value: T) -> Spanned<T> {
        Spanned { value, span: self.span }
    }

    pub fn folder(self) -> &'a Path {
        self.context.folder
    }

    pub fn is_text(self) -> bool {
        self.value.as_str().is_some()
    }

    pub fn is_table(self) -> bool {
        self.value.is_table()
    }

    pub fn table<T>(self, read: impl FnOnce(&mut Table<'a>) -> T) -> Option<T> {
        let mut table = Table { item: self, entries: self.entries()?, known: Vec::new() };
        let outcome = read(&mut table);
        table.note_unknown_keys();
        Some(outcome)
    }

    /// Returns a table's entries, in file order.
    pub fn entries(self) -> Option<Vec<Self>> {
        let table = self.value.as_table().or_else(|| self.must_be("a table"))?;
        let mut entries: Vec<_> = table
            .iter()
            .map(|(key, value)| Self {
                key: key.get_ref(),
                key_span: key.span().into(),
                value: value.get_ref(),
                span: value.span().into(),
                ..self
            })
            .collect();
        entries.sort_by_key(|entry| entry.key_span.start);
        Some(entries)
    }

    pub fn list<T>(self, mut read: impl FnMut(Self) -> Option<T>) -> Option<Vec<T>> {
        let items = self.value.as_array().or_else(|| self.must_be("a list, in brackets"))?;
        let outcomes: Vec<_> = items
            .iter()
            .map(|item| read(Self { value: item.get_ref(), span: item.span().into(), ..self }))
            .collect();
        outcomes.into_iter().collect()
    }

    /// Reads a non-empty list, or a single value as a list of one.
    pub fn one_or_more<T>(self, mut read: impl FnMut(Self) -> Option<T>) -> Option<Vec<T>> {
        match self.value.as_array() {
            Some(items) if items.is_empty() => self.must_be("left out, or name at least one"),
            Some(_) => self.list(read),
            None => read(self).map(|only| vec![only]),
        }
    }

    pub fn text(self) -> Option<&'a str> {
        self.value.as_str().or_else(|| self.must_be("text, in quotes"))
    }

    pub fn string(self) -> Option<String> {
        self.text().map(str::to_owned)
    }

    pub fn spanned_string(self) -> Option<Spanned<String>> {
        self.string().map(|text| self.spanned(text))
    }

    pub fn path(self) -> Option<PathBuf> {
        match self.text()? {
            "" => self.must_be("a path"),
            path => Some(self.folder().join(path)),
        }
    }

    pub fn parsed<T: FromStr<Err = Failure>>(self) -> Option<T> {
        self.accept(self.text()?.parse())
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let word = self.value.as_str().unwrap_or_default();
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        chosen.map(|(_, meaning)| *meaning).or_else(|| {
            let words: Vec<_> = choices.iter().map(|(name, _)| quoted(name)).collect();
            self.must_be(format!("one of {}", words.join(", ")))
        })
    }

    pub fn boolean(self) -> Option<bool> {
        self.value.as_bool().or_else(|| self.must_be("true or false, without quotes"))
    }

    fn as_integer(self) -> Option<i64> {
        let integer = self.value.as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    pub fn integer<T: TryFrom<i64> + PartialOrd + Display>(
        self,
        range: RangeInclusive<T>,
    ) -> Option<T> {
        let integer = self.as_integer().and_then(|integer| T::try_from(integer).ok());
        integer.filter(|integer| range.contains(integer)).or_else(|| {
            self.must_be(format!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    /// Reads a size in bytes, as a number or with a unit.
    pub fn size<T: TryFrom<u64>>(self) -> Option<T> {
        let with_unit = |text: &str| {
            let text = text.to_ascii_lowercase();
            SIZE_UNITS.iter().find_map(|(unit, bytes)| {
                text.strip_suffix(unit)?.trim().parse::<u64>().ok()?.checked_mul(*bytes)
            })
        };
        let bytes = match self.value.as_str() {
            Some(text) => with_unit(text),
            None => self.as_integer().and_then(|bytes| bytes.try_into().ok()),
        };
        bytes.filter(|&bytes| bytes > 0).and_then(|bytes| bytes.try_into().ok()).or_else(|| {
            self.must_be("a number of bytes above 0, or a size such as \"512KiB\" or \"16MiB\"")
        })
    }

    pub fn time(self) -> Option<Time> {
        self.accept(self.script_value()?.to_time())
    }

    pub fn duration(self) -> Option<Duration> {
        self.time()?.duration().or_else(|| self.must_be("a finite time"))
    }

    /// Converts the value to a script value. A date becomes text.
    pub fn script_value(self) -> Option<Value> {
        match self.value {
            DeValue::String(text) => Some(text.as_ref().into()),
            DeValue::Boolean(truth) => Some((*truth).into()),
            DeValue::Datetime(moment) => Some(moment.to_string().into()),
            DeValue::Integer(_) => self.integer(i64::MIN..=i64::MAX).map(Value::Int),
            DeValue::Float(real) => {
                let real = real.as_str().parse().ok().filter(|real: &f64| real.is_finite());
                real.map(Value::Real).or_else(|| self.must_be("a finite number"))
            }
            DeValue::Array(_) => {
                self.accept(List::of(self.list(Self::script_value)?)).map(Value::from)
            }
            DeValue::Table(_) => {
                let entries = self.entries()?.into_iter();
                let entries = entries.filter_map(|entry| Some((entry.key, entry.script_value()?)));
                self.accept(Map::of(entries)).map(Value::from)
            }
        }
    }
}
