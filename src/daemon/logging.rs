//! The log. Each line names its slave, and goes to standard error or the journal, and to `wpl
//! logs`.

use std::fmt::{self, Write as _};
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, OnceLock, mpsc};
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::broadcast;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber, span};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

use super::journal::{self, Journal};
use super::recent_lines::RecentLines;
use crate::base::escape::Escaped;
use crate::base::redact::Redactor;
use crate::control::LogLine;

/// The number of lines that are kept for `wpl logs`, and that may wait for a slow reader.
const KEPT_LINES: usize = 10_000;
const FOLLOWER_LAG: usize = 1024;
/// How long the process waits at exit for standard error to accept the last lines.
const LAST_FLUSH: Duration = Duration::from_secs(2);

/// The process has one log, just as it has one `tracing` subscriber.
static LOG: LazyLock<Log> = LazyLock::new(|| Log {
    recent: Mutex::new(RecentLines::new(KEPT_LINES)),
    followers: broadcast::Sender::new(FOLLOWER_LAG),
    redactor: OnceLock::new(),
    spool: OnceLock::new(),
});

struct Log {
    recent: Mutex<RecentLines>,
    followers: broadcast::Sender<Arc<LogLine>>,
    redactor: OnceLock<Redactor>,
    spool: OnceLock<Spool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LogFormat {
    /// Lines of text on standard error
    Text,
    /// One JSON object per line on standard error
    Json,
    /// The systemd journal, with fields
    Journal,
}

impl Default for LogFormat {
    fn default() -> Self {
        if journal::is_standard_error() { Self::Journal } else { Self::Text }
    }
}

/// Starts logging for a foreground program, which blocks if standard error does.
pub(crate) fn log_in_foreground(level: LevelFilter) {
    start(level);
}

/// Starts logging for a daemon, which drops lines rather than block on standard error.
pub(crate) fn log_as_daemon(format: LogFormat) {
    let journal = (format == LogFormat::Journal).then(Journal::open).flatten();
    let write = move |line: &LogLine| {
        if !journal.as_ref().is_some_and(|journal| journal.write(line)) {
            print(line, format);
        }
    };
    LOG.spool.get_or_init(|| Spool::start(write));
    start(LevelFilter::INFO);
}

/// Starts a log that is only given to the clients who ask for it.
pub(crate) fn log_for_clients_only() {
    LOG.spool.get_or_init(|| Spool::start(|_| {}));
    start(LevelFilter::INFO);
}

fn start(level: LevelFilter) {
    let level = std::env::var("WPL_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(level);
    let filter = Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        .with_target("wpl", level)
        // It would log every reconnection attempt, which the fleet module reports once.
        .with_target("async_nats", LevelFilter::OFF);
    // A program that embeds this one may have its own subscriber.
    let _ = tracing_subscriber::registry().with(filter).with(Lines).try_init();
}

/// Masks these secrets in all later messages.
pub(super) fn mask_with(redactor: &Redactor) {
    LOG.redactor.get_or_init(|| redactor.clone());
}

/// Returns the recent lines, and a receiver for later ones.
pub(super) fn follow() -> (Vec<LogLine>, broadcast::Receiver<Arc<LogLine>>) {
    // Under one lock, each line is in exactly one of the two.
    let locked = LOG.recent.lock();
    let (recent, later) = (locked.clone(), LOG.followers.subscribe());
    drop(locked);
    (recent.into_lines(), later)
}

/// Waits briefly for the log to be written. This function blocks.
pub(crate) fn flush_log() {
    let (flushed, done) = mpsc::channel();
    if let Some(spool) = LOG.spool.get()
        && let dropped @ 1.. = spool.dropped.swap(0, Ordering::Relaxed)
    {
        spool.write(Arc::new(LogLine::of_gap(dropped)));
    }
    if LOG.spool.get().is_some_and(|spool| spool.sender.try_send(Spooled::Flush(flushed)).is_ok()) {
        let _ = done.recv_timeout(LAST_FLUSH);
    }
}

/// A thread that writes to the journal or to standard error.
struct Spool {
    sender: mpsc::SyncSender<Spooled>,
    dropped: AtomicU64,
}

enum Spooled {
    /// A line, and the number of lines that were dropped before it.
    Line(Arc<LogLine>, u64),
    Flush(mpsc::Sender<()>),
}

impl Spool {
    fn start(write: impl Fn(&LogLine) + Send + 'static) -> Self {
        let (sender, spooled) = mpsc::sync_channel(KEPT_LINES);
        // If the thread cannot start, the channel is closed and `wpl logs` still works.
        let _ = std::thread::Builder::new().name("log".into()).spawn(move || {
            for item in spooled {
                match item {
                    Spooled::Line(line, 0) => write(&line),
                    Spooled::Line(line, dropped) => {
                        [&LogLine::of_gap(dropped), &line].into_iter().for_each(&write)
                    }
                    Spooled::Flush(done) => drop(done.send(())),
                }
            }
        });
        Self { sender, dropped: AtomicU64::new(0) }
    }

    fn write(&self, line: Arc<LogLine>) {
        let dropped = self.dropped.swap(0, Ordering::Relaxed);
        if self.sender.try_send(Spooled::Line(line, dropped)).is_err() {
            self.dropped.fetch_add(dropped + 1, Ordering::Relaxed);
        }
    }
}

fn print(line: &LogLine, format: LogFormat) {
    let text = match format {
        LogFormat::Json => serde_json::to_string(line).unwrap_or_default() + "\n",
        LogFormat::Text | LogFormat::Journal => format!("{line}\n"),
    };
    let _ = std::io::stderr().write_all(text.as_bytes());
}

struct Lines;

struct SlaveName(String);

#[derive(Default)]
struct Fields {
    slave: Option<String>,
    message: String,
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "slave" => self.slave = Some(value.to_owned()),
            _ => self.record_debug(field, &format_args!("{value}")),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self.message, "{value:?}"),
            name => write!(self.message, " {name}={value:?}"),
        };
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Lines {
    fn on_new_span(
        &self,
        attributes: &span::Attributes<'_>,
        id: &span::Id,
        context: Context<'_, S>,
    ) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        if let (Some(name), Some(span)) = (fields.slave, context.span(id)) {
            span.extensions_mut().insert(SlaveName(name));
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let slave = fields.slave.or_else(|| {
            context
                .event_scope(event)?
                .find_map(|span| Some(span.extensions().get::<SlaveName>()?.0.clone()))
        });
        let message = LOG
            .redactor
            .get()
            .map_or((&fields.message).into(), |redactor| redactor.mask_str(&fields.message));
        let line = Arc::new(LogLine {
            time: Timestamp::now(),
            level: event.metadata().level().as_str().to_ascii_lowercase(),
            slave,
            message: Escaped(message.as_bytes()).to_string(),
        });
        match LOG.spool.get() {
            Some(spool) => spool.write(line.clone()),
            None => print(&line, LogFormat::Text),
        }
        let mut recent = LOG.recent.lock();
        recent.push(&line);
        // There may be no follower.
        let _ = LOG.followers.send(line);
    }
}
