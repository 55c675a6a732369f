//! The `[slaves]` section.

use std::sync::Arc;

use jiff::tz::TimeZone;

use super::document::{Item, Table};
use super::{Missed, Schedule, Spanned, ports};
use crate::base::escape::quoted;
use crate::base::limits::{CALL_DEPTH, CONTEXT_ENTRIES, SLAVE_BYTES, SLAVES};
use crate::base::name::{Name, did_you_mean};
use crate::base::time::Time;
use crate::lang::Value;
use crate::line::PortConfig;

pub(super) type Variables = Vec<(Spanned<String>, Value)>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SlaveConfig {
    pub name: Name,
    /// `script!label`, as written.
    pub start: Spanned<String>,
    /// The slave takes whichever of these ports is free. There may be none.
    pub ports: Arc<[PortConfig]>,
    pub args: Vec<Value>,
    /// The variables of the `[vars]` section, and the slave's own.
    pub vars: Variables,
    pub restart: Restart,
    pub autostart: bool,
    pub deny: Vec<Spanned<String>>,
    pub schedule: Option<Schedule>,
    /// `@reboot`: the slave runs once when the daemon starts, and a reload leaves it alone.
    pub is_run_once: bool,
    /// The `script!label` that is started when the slave fails.
    pub on_failure: Option<Spanned<String>>,
    pub port_wait: Time,
    pub priority: i32,
    /// The maximum call depth.
    pub stack: usize,
    /// The maximum size of all of its values, in bytes.
    pub max_memory: usize,
}

/// When a slave that has ended is started again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Restart {
    Never,
    OnFailure,
    Always,
}

pub(super) fn read_all(
    file: &mut Table,
    ports: &[PortConfig],
    shared: &Variables,
) -> Vec<SlaveConfig> {
    let mut count = 0;
    file.named("slaves", |name, item| {
        count += 1;
        if count == SLAVES + 1 {
            return item.refuse(format!("there may be at most {SLAVES} slaves"));
        }
        item.table(|table| read(name, table, ports, shared))?
    })
}

fn read(
    name: Name,
    table: &mut Table,
    ports: &[PortConfig],
    shared: &Variables,
) -> Option<SlaveConfig> {
    let start = table.require("start").and_then(Item::spanned_string);
    let (schedule, is_run_once) = schedule(table);
    // `start` is unwrapped last, so that the other keys are checked even without it.
    Some(SlaveConfig {
        name,
        ports: table
            .get("port")
            .and_then(|item| ports::pool(item, ports))
            .unwrap_or_default()
            .into(),
        args: table.get("args").and_then(|item| item.list(Item::script_value)).unwrap_or_default(),
        vars: with_shared(variables(table), shared),
        restart: restart(table, schedule.is_some() || is_run_once),
        autostart: table.get("autostart").and_then(Item::boolean).unwrap_or(true),
        deny: table
            .get("deny")
            .and_then(|item| item.list(Item::spanned_string))
            .unwrap_or_default(),
        schedule,
        is_run_once,
        on_failure: table.get("on_failure").and_then(Item::spanned_string),
        port_wait: table.get("port_wait").and_then(Item::time).unwrap_or(Time::Forever),
        priority: table.get("priority").and_then(|item| item.integer(-128..=127)).unwrap_or(0),
        stack: table
            .get("stack")
            .and_then(|item| item.integer(1..=CONTEXT_ENTRIES))
            .unwrap_or(CALL_DEPTH),
        max_memory: table.get("max_memory").and_then(Item::size).unwrap_or(SLAVE_BYTES),
        start: start?,
    })
}

pub(super) fn variables(table: &mut Table) -> Variables {
    let variable = |entry: Item| {
        Some((Spanned { value: entry.key.to_owned(), span: entry.key_span }, entry.script_value()?))
    };
    let entries = table.get("vars").and_then(Item::entries).unwrap_or_default();
    entries.into_iter().filter_map(variable).collect()
}

fn with_shared(own: Variables, shared: &Variables) -> Variables {
    let overridden = |name: &str| own.iter().any(|(own, _)| own.eq_ignore_ascii_case(name));
    let inherited: Variables =
        shared.iter().filter(|(name, _)| !overridden(name)).cloned().collect();
    [inherited, own].concat()
}

fn restart(table: &mut Table, scheduled: bool) -> Restart {
    let choices = [
        ("on-failure", Restart::OnFailure),
        ("always", Restart::Always),
        ("never", Restart::Never),
    ];
    let chosen = table.get("restart").and_then(|item| match item.choice(&choices)? {
        Restart::Always if scheduled => {
            item.refuse("a slave that always restarts would never wait for its `schedule`")
        }
        restart => Some(restart),
    });
    chosen.unwrap_or(if scheduled { Restart::Never } else { Restart::OnFailure })
}

/// Returns the schedule, and whether it is `@reboot` instead.
fn schedule(table: &mut Table) -> (Option<Schedule>, bool) {
    let zone = table.get("timezone").and_then(time_zone);
    let missed = table
        .get("missed")
        .and_then(|item| item.choice(&[("skip", Missed::Skip), ("run", Missed::Run)]));
    let Some((item, text)) = table.get("schedule").and_then(|item| Some((item, item.text()?)))
    else {
        return (None, false);
    };
    if text.trim().eq_ignore_ascii_case("@reboot") {
        return (None, true);
    }
    let (zone, missed) = (zone.unwrap_or_else(TimeZone::system), missed.unwrap_or(Missed::Skip));
    (item.accept(Schedule::parse(text, zone, missed)), false)
}

fn time_zone(item: Item) -> Option<TimeZone> {
    let name = item.text()?;
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).or_else(|| {
        let hint = match jiff::tz::db().is_definitively_empty() {
            true => " (this system has none: install tzdata)".to_owned(),
            false => did_you_mean(name, jiff::tz::db().available().map(|zone| zone.to_string())),
        };
        item.refuse(format!("{} is not a time zone{hint}", quoted(name)))
    })
}
