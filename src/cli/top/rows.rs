//! Formats a slave, a port and a transfer as rows of cells.

use std::time::Duration;

use ratatui::style::{Color, Stylize};
use ratatui::text::Line;

use super::listing::Column;
use super::traffic::{Traffic, amount, heights, rate};
use crate::base::escape::Escaped;
use crate::cli::status;
use crate::control::{SlaveState, SlaveStatus};
use crate::line::{PortState, PortStatus};
use crate::slave::Progress;
use crate::xpr::Direction;

const TREND_WIDTH: usize = 12;
const BAR_WIDTH: usize = 20;

const fn column(heading: &'static str, rank: u8) -> Column {
    Column { heading, rank }
}

pub(super) const SLAVE: [Column; 6] = [
    column("SLAVE", 0),
    column("STATE", 1),
    column("AT", 2),
    column("PORT", 4),
    column("NEXT RUN", 5),
    column("NOTES", 3),
];

pub(super) fn slave(slave: &SlaveStatus) -> [Line<'static>; 6] {
    let colour = match slave.state {
        SlaveState::Running | SlaveState::Waiting => Color::Green,
        SlaveState::Blocked | SlaveState::Stopping | SlaveState::Restarting => Color::Yellow,
        SlaveState::Failed => Color::Red,
        _ => Color::Reset,
    };
    [
        text(&slave.name),
        text(&slave.state.to_string()).fg(colour),
        text(&status::position(slave)),
        text(slave.port.as_deref().unwrap_or_default()),
        text(&slave.next_run.map(status::local).unwrap_or_default()),
        // A transfer has a row of its own.
        text(&status::notes(&SlaveStatus { transfer: None, ..slave.clone() })),
    ]
}

pub(super) const PORT: [Column; 10] = [
    column("PORT", 0),
    column("STATE", 1),
    column("DEVICE", 8),
    column("SETTINGS", 7),
    column("HOLDER", 6),
    column("IN", 2),
    column("OUT", 3),
    column("TRAFFIC", 5),
    column("TOTAL", 9),
    column("NOTES", 4),
];

pub(super) fn port(port: &PortStatus, traffic: &Traffic) -> [Line<'static>; 10] {
    let colour = match port.state {
        PortState::Open => Color::Green,
        PortState::Unavailable => Color::Red,
        PortState::Closed => Color::Reset,
    };
    [
        text(&port.name),
        text(&port.state.to_string()).fg(colour),
        text(&port.device),
        text(&status::settings(port)),
        text(&port.holders.join(",")),
        figure(&rate(traffic.inward.latest()), 9),
        figure(&rate(traffic.outward.latest()), 9),
        trend(traffic).cyan(),
        figure(&amount(port.bytes_in.saturating_add(port.bytes_out)), 7),
        text(&status::port_notes(port)),
    ]
}

pub(super) const TRANSFER: [Column; 9] = [
    column("SLAVE", 0),
    column("TRANSFER", 8),
    column("FILE", 2),
    column("PROGRESS", 3),
    column("DONE", 1),
    column("BYTES", 6),
    column("RATE", 4),
    column("LEFT", 5),
    column("NOTES", 7),
];

pub(super) fn transfer(slave: &str, progress: &Progress) -> [Line<'static>; 9] {
    let verb = match progress.direction {
        Some(Direction::Send) => " out",
        Some(Direction::Receive) => " in",
        None => "",
    };
    let size = progress.size.filter(|size| *size > 0);
    let share = size.map(|size| (progress.bytes as f64 / size as f64).min(1.0));
    let done = share.map_or(amount(progress.bytes), |share| format!("{}%", (share * 100.0) as u8));
    let bytes = size.map(|size| format!("{} of {}", amount(progress.bytes), amount(size)));
    let left = size.and_then(|size| {
        size.saturating_sub(progress.bytes).checked_div(progress.bytes_per_second)
    });
    let errors = (progress.errors > 0).then(|| format!("errors: {}", progress.errors));
    [
        text(slave),
        text(&format!("{}{verb}", progress.protocol)),
        text(progress.file.as_deref().unwrap_or_default()),
        share.map(bar).unwrap_or_default().green(),
        figure(&done, 4),
        figure(&bytes.unwrap_or_default(), 18),
        figure(&rate(progress.bytes_per_second), 9),
        figure(&left.map(|left| span(Duration::from_secs(left))).unwrap_or_default(), 6),
        text(
            &[errors, progress.status.clone()].into_iter().flatten().collect::<Vec<_>>().join("; "),
        ),
    ]
}

pub(super) fn text(text: &str) -> Line<'static> {
    Escaped(text.as_bytes()).to_string().into()
}

/// Right-aligns a number in a fixed width, so that the columns do not move as it changes.
fn figure(text: &str, width: usize) -> Line<'static> {
    Line::from(format!("{text:>width$}")).right_aligned()
}

fn trend(traffic: &Traffic) -> Line<'static> {
    const LEVELS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let both = traffic.inward.recent(TREND_WIDTH).zip(traffic.outward.recent(TREND_WIDTH));
    let rates: Vec<_> = both.map(|(inward, outward)| inward.saturating_add(outward)).collect();
    heights(&rates, 8).filter_map(|height| LEVELS.get(height as usize)).collect::<String>().into()
}

fn bar(share: f64) -> Line<'static> {
    let full = (share * BAR_WIDTH as f64) as usize;
    ("█".repeat(full) + &"░".repeat(BAR_WIDTH - full)).into()
}

/// Formats a duration in its two largest units.
pub(super) fn span(time: Duration) -> String {
    let seconds = time.as_secs();
    match (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60) {
        (0, 0, 0, seconds) => format!("{seconds}s"),
        (0, 0, minutes, seconds) => format!("{minutes}m{seconds:02}s"),
        (0, hours, minutes, _) => format!("{hours}h{minutes:02}m"),
        (days, hours, ..) => format!("{days}d{hours:02}h"),
    }
}
