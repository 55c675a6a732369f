//! Problems found in a file, and how they are displayed.

use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::{Source, Span};
use crate::base::escape::is_terminal_control;
use crate::base::fault::{Failure, Fault};
use crate::base::limits::LOAD_ERRORS;
use crate::base::name::nearest;

/// How many bytes of a long line are shown on each side of a problem's start.
const CONTEXT_BYTES: usize = 120;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Warning,
    Error,
}

/// One problem at one position.
#[derive(Clone, Debug)]
pub(crate) struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub span: Span,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(span: impl Into<Span>, message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, message: message.into(), span: span.into(), help: None }
    }

    pub fn warning(span: impl Into<Span>, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(span, message) }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Suggests the candidate that is closest to `misspelt`, if any is close.
    pub fn suggest<T: AsRef<str>>(
        self,
        misspelt: &str,
        candidates: impl IntoIterator<Item = T>,
    ) -> Self {
        match nearest(misspelt, candidates) {
            Some(name) => self.help(format!("did you mean `{}`?", name.as_ref())),
            None => self,
        }
    }
}

/// A problem with its file, line and column, as `--json` lists it.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Problem {
    severity: Severity,
    file: String,
    #[serde(flatten)]
    excerpt: Option<Excerpt>,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    help: Option<String>,
}

/// The part of a line around a problem, safe to print.
#[derive(Clone, Debug, serde::Serialize)]
struct Excerpt {
    line: u32,
    column: usize,
    #[serde(skip)]
    text: String,
    #[serde(skip)]
    underline: std::ops::Range<usize>,
}

impl Excerpt {
    fn new(source: &Source, span: Span) -> Self {
        let number = source.line_at(span.start);
        let line = source.line_span(number);
        let start = span.start.min(line.end);
        let shown_end = line.end.min(start + CONTEXT_BYTES);
        let end = span.end.clamp(start, shown_end);
        let part = |range: std::ops::Range<usize>| -> String {
            String::from_utf8_lossy(source.slice(range.into()))
                .chars()
                .map(|c| if c != '\t' && is_terminal_control(c) { '\u{fffd}' } else { c })
                .collect()
        };
        let before = part(line.start.max(start.saturating_sub(CONTEXT_BYTES))..start);
        let marked = part(start..end);
        Self {
            line: number,
            column: part(line.start..start).chars().count() + 1,
            underline: before.len()..before.len() + marked.len(),
            text: before + &marked + &part(end..shown_end),
        }
    }
}

impl Problem {
    fn render(&self, renderer: &Renderer) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut group = Group::with_title(level.primary_title(&self.message));
        if let Some(excerpt) = &self.excerpt {
            let line = excerpt.line as usize;
            let underline = AnnotationKind::Primary.span(excerpt.underline.clone());
            let snippet = Snippet::source(&excerpt.text).line_start(line).annotation(underline);
            let is_whole =
                excerpt.text[..excerpt.underline.start].chars().count() + 1 == excerpt.column;
            group = if is_whole {
                group.element(snippet.path(&self.file))
            } else {
                // The snippet would count the column from where the line was cut.
                group
                    .element(Origin::path(&self.file).line(line).char_column(excerpt.column))
                    .element(snippet)
            };
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(help));
        }
        renderer.render(&[group])
    }
}

/// Every problem that a load found, in any number of files.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub(crate) struct Report {
    problems: Vec<Problem>,
    errors: usize,
    warnings: usize,
}

impl Report {
    pub fn add(&mut self, source: &Arc<Source>, diagnostic: Diagnostic) {
        if self.count(diagnostic.severity) {
            self.problems.push(Problem {
                severity: diagnostic.severity,
                file: source.name().to_owned(),
                excerpt: Some(Excerpt::new(source, diagnostic.span)),
                message: diagnostic.message,
                help: diagnostic.help,
            });
        }
    }

    /// Adds an error that has no line, such as a file that cannot be read.
    pub fn add_failure(&mut self, file: &str, failure: &Failure) {
        if self.count(Severity::Error) {
            self.problems.push(Problem {
                severity: Severity::Error,
                file: file.to_owned(),
                excerpt: None,
                message: failure.message().to_owned(),
                help: None,
            });
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.problems.extend(other.problems);
        self.errors += other.errors;
        self.warnings += other.warnings;
    }

    /// Counts a problem, and returns whether there is still room to list it.
    fn count(&mut self, severity: Severity) -> bool {
        let count = match severity {
            Severity::Error => &mut self.errors,
            Severity::Warning => &mut self.warnings,
        };
        *count += 1;
        *count <= LOAD_ERRORS
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub fn is_empty(&self) -> bool {
        self.problems.is_empty()
    }

    pub fn log_warnings(&self) {
        for Problem { file, excerpt, message, help, .. } in &self.problems {
            let line = excerpt.as_ref().map_or(1, |excerpt| excerpt.line);
            let help = help.as_ref().map(|help| format!(" ({help})")).unwrap_or_default();
            tracing::warn!("{file}:{line}: {message}{help}");
        }
    }

    /// Formats each problem with its source line and an underline.
    pub fn render(&self, colour: bool) -> String {
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let mut shown: Vec<_> =
            self.problems.iter().map(|problem| problem.render(&renderer)).collect();
        if self.errors > LOAD_ERRORS {
            shown.push(format!("only the first {LOAD_ERRORS} errors are shown"));
        }
        shown.join("\n\n")
    }
}

impl From<Report> for Failure {
    fn from(report: Report) -> Self {
        Fault::Script.because(report.render(false))
    }
}
