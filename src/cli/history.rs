//! `wpl history`: the runs, calls and files that have ended.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::client::Remote;
use super::database::DatabaseArgs;
use super::status::local;
use super::terminal::{self, columns};
use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::control::{self, HistoryEntry};
use crate::store::history::{Event, Kind};
use crate::xpr::Direction;

/// Show past runs, calls, files and matches of watchers
#[derive(clap::Args)]
pub(super) struct History {
    /// Show only records of this kind
    #[arg(long)]
    kind: Option<Kind>,
    /// Show only this slave's records
    #[arg(long, value_name = "NAME")]
    slave: Option<String>,
    /// Show only this port's records
    #[arg(long, value_name = "NAME")]
    port: Option<String>,
    /// Show only failures
    #[arg(long)]
    failed: bool,
    /// Show only what ended within a time (30m, 2h, 7d) or since a date (2026-03-01,
    /// 2026-03-01T14:00)
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    since: Option<Timestamp>,
    /// Show at most this many of the most recent records
    #[arg(short = 'n', long, value_name = "N", default_value_t = control::History::DEFAULT_LIMIT)]
    limit: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl History {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let Self { kind, slave, port, failed, since, limit, json, database } = self;
        let request = control::History { kind, slave, port, failed, since, limit: Some(limit) };
        let entries = database.open(&remote).await?.ask(request).await?;
        if json {
            return terminal::print_json(&entries);
        }
        let heading = ["STARTED", "TOOK", "SLAVE", "PORT", "KIND", "WHAT", "RESULT"];
        terminal::print(columns(heading, entries.iter().map(row)))
    }
}

fn moment(text: &str) -> Result<Timestamp, &'static str> {
    let on_the_calendar = || {
        let local = text.parse::<DateTime>().ok()?;
        TimeZone::system().to_timestamp(local).ok()
    };
    let ago = || {
        let length = text.parse::<Time>().ok()?.duration()?;
        Some(Timestamp::now().checked_sub(length).unwrap_or(Timestamp::UNIX_EPOCH))
    };
    let moment = ago().or_else(|| text.parse().ok()).or_else(on_the_calendar);
    moment.ok_or("write a length of time (30m, 2h, 7d) or a date (2026-03-01, 2026-03-01T14:00)")
}

fn row(entry: &HistoryEntry) -> [String; 7] {
    let record = &entry.record;
    let result = match (record.fault, &record.error, &record.event) {
        (Some(fault), Some(error), _) => {
            format!("{fault}: {}", error.lines().next().unwrap_or_default())
        }
        (_, _, Event::File { skipped: true, .. }) => "skipped".to_owned(),
        _ => "ok".to_owned(),
    };
    [
        local(record.started),
        format!("{:.1}s", record.seconds),
        record.slave.clone(),
        record.port.clone().unwrap_or_default(),
        record.event.kind().name().to_owned(),
        subject(entry),
        result,
    ]
}

fn subject(entry: &HistoryEntry) -> String {
    let parts = match &entry.record.event {
        Event::Run { start } => vec![Some(start.clone())],
        Event::Watch { line, .. } => vec![Some(line.clone())],
        Event::Call { inbound, number, baud } => {
            let party = match (inbound, number.as_deref().filter(|number| !number.is_empty())) {
                (true, Some(number)) => format!("from {number}"),
                (false, Some(number)) => format!("to {number}"),
                (true, None) => "inbound".to_owned(),
                (false, None) => "outbound".to_owned(),
            };
            vec![Some(party), baud.map(|baud| format!("{baud} baud"))]
        }
        Event::File { direction, name, protocol, bytes, errors, .. } => {
            let verb = if *direction == Direction::Send { "send" } else { "receive" };
            vec![
                Some(format!("{verb} {name} by {protocol}")),
                Some(format!("{bytes} bytes")),
                entry.rate.map(|rate| format!("{rate} B/s")),
                (*errors > 0).then(|| format!("errors: {errors}")),
            ]
        }
    };
    Escaped(parts.into_iter().flatten().collect::<Vec<_>>().join(", ").as_bytes()).to_string()
}
