//! A port's `watch`.

use std::time::Duration;

use super::Spanned;
use super::document::{Item, Table};
use crate::base::name::Name;
use crate::line::PortConfig;
use crate::pattern::Regex;

const MAX_WATCHERS: usize = 64;
const DEFAULT_COOLDOWN: Duration = Duration::from_secs(60);

/// A slave that is started when a port receives a certain line.
#[derive(Clone, Debug)]
pub(crate) struct WatchConfig {
    pub port: Name,
    pub pattern: Regex,
    /// The slave's name.
    pub name: Name,
    /// `script!label`, as written.
    pub start: Spanned<String>,
    /// For this long after a start, further matches are only counted.
    pub cooldown: Duration,
}

impl PartialEq for WatchConfig {
    fn eq(&self, other: &Self) -> bool {
        (&self.port, self.pattern.source(), &self.name, &self.start, self.cooldown)
            == (&other.port, other.pattern.source(), &other.name, &other.start, other.cooldown)
    }
}

/// Adds the watchers of `port` to those of the ports before it. A watched port is kept open unless
/// its section says otherwise.
pub(super) fn read(table: &mut Table, port: &mut PortConfig, watchers: &mut Vec<WatchConfig>) {
    let Some(watch) = table.get("watch") else { return };
    let mut number = 0;
    watch.list(|item| {
        number += 1;
        if number == MAX_WATCHERS + 1 {
            return item.refuse(format!("a port may have up to {MAX_WATCHERS} watchers"));
        }
        let watcher = item.table(|table| watcher(table, &port.name, number))??;
        if watchers.iter().any(|other| other.name == watcher.name) {
            return item.refuse(format!("another watcher is called `{}`", watcher.name));
        }
        watchers.push(watcher);
        Some(())
    });
    port.keep_open |= number > 0 && table.get("keep_open").is_none();
}

fn watcher(table: &mut Table, port: &Name, number: usize) -> Option<WatchConfig> {
    let pattern = table.require("pattern").and_then(|item| match item.text()? {
        "" => item.must_be("a regular expression that is not empty"),
        source => item.accept(Regex::new(source.as_bytes())),
    });
    let start = table.require("start").and_then(Item::spanned_string);
    let cooldown = table.get("cooldown").and_then(Item::duration).unwrap_or(DEFAULT_COOLDOWN);
    let name = match table.get("name") {
        Some(item) => item.accept(Name::checked(item.text()?)),
        None => table.item.accept(Name::checked(&format!("{port}-watch-{number}"))),
    };
    Some(WatchConfig {
        port: port.clone(),
        pattern: pattern?,
        name: name?,
        start: start?,
        cooldown,
    })
}
