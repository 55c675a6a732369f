//! The `[ports]` section.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::document::{Item, Table};
use super::{SecretConfig, command_line};
use crate::base::name::Name;
use crate::line::{ModemConfig, PortConfig, PowerConfig};
use crate::transcript::TranscriptConfig;
use crate::transport::{Device, ProgramDevice, Rs485};

const DEFAULT_POWER_PAUSE: Duration = Duration::from_secs(2);

/// Reads a port. It is returned even with errors, so that the slaves that name it do not get errors
/// too.
pub(super) fn read(
    name: Name,
    table: &mut Table,
    state_dir: &Path,
    secrets: &[SecretConfig],
) -> PortConfig {
    let mut port = PortConfig::bare(device(table).unwrap_or(Device::Path(PathBuf::new())));
    table.set("baud", &mut port.settings.baud, |item| item.integer(1..=100_000_000));
    table.set("format", &mut port.settings.format, Item::parsed);
    table.set("flow", &mut port.settings.flow, Item::parsed);
    table.set("newline", &mut port.newline, bytes);
    table.set("pace", &mut port.pace, Item::duration);
    table.set("keep_open", &mut port.keep_open, Item::boolean);
    table.set("busy_message", &mut port.busy_message, bytes);
    table.set("modem", &mut port.modem, |item| item.table(|table| modem(table, secrets)));
    port.levels.dtr = table.get("dtr").and_then(level);
    port.levels.rts = table.get("rts").and_then(level);
    port.power = table.get("power").and_then(|item| item.table(power)?);
    port.rs485 = table.get("rs485").and_then(rs485);
    port.transcript = transcript(table, state_dir.join("transcripts").join(format!("{name}.log")));
    PortConfig { name, ..port }
}

fn device(table: &mut Table) -> Option<Device> {
    let Some(command) = table.get("command") else {
        let item = table.require("device")?;
        return item.accept(Device::parse(item.text()?, item.folder()));
    };
    if table.get("device").is_some() {
        return command.refuse("a port has either a `device` or a `command`, not both");
    }
    let (words, folder) = (command_line(command)?.value, command.folder().to_owned());
    Some(Device::Program(ProgramDevice { words, folder }))
}

fn power(table: &mut Table) -> Option<PowerConfig> {
    let [on, off] = ["on", "off"].map(|key| table.require(key).and_then(command_line));
    let pause = table.get("pause").and_then(Item::duration).unwrap_or(DEFAULT_POWER_PAUSE);
    let folder = table.item.folder().to_owned();
    Some(PowerConfig { on: on?.value, off: off?.value, pause, folder })
}

fn level(item: Item) -> Option<bool> {
    if item.is_text() { item.choice(&[("on", true), ("off", false)]) } else { item.boolean() }
}

fn bytes(item: Item) -> Option<Vec<u8>> {
    item.string().map(String::into_bytes)
}

fn transcript(table: &mut Table, path: PathBuf) -> Option<TranscriptConfig> {
    let mut transcript = TranscriptConfig::at(path);
    let wanted = table.get("transcript").and_then(Item::boolean).unwrap_or(true);
    table.set("transcript_max_bytes", &mut transcript.max_bytes, Item::size);
    table.set("transcript_keep", &mut transcript.keep, |item| item.integer(0..=1_000));
    wanted.then_some(transcript)
}

fn modem(table: &mut Table, secrets: &[SecretConfig]) -> ModemConfig {
    let mut modem = ModemConfig::default();
    table.set("init", &mut modem.init, |item| item.list(modem_command));
    table.set("dial", &mut modem.dial, modem_command);
    modem.pin_secret = table.get("pin_secret").and_then(|item| {
        let name = Name::new(item.text()?);
        let is_known = secrets.iter().any(|secret| secret.name == name);
        if is_known { Some(name) } else { item.must_be("the name of an entry in [secrets]") }
    });
    modem
}

fn modem_command(item: Item) -> Option<String> {
    let command = item.string()?;
    if command.is_empty() || command.contains(char::is_control) {
        return item.refuse("write one AT command, without a line ending");
    }
    Some(command)
}

/// Reads `true`, `false`, or a table of details.
fn rs485(item: Item) -> Option<Rs485> {
    let mut rs485 =
        Rs485 { rts_on_send: true, delay_before: Duration::ZERO, delay_after: Duration::ZERO };
    if !item.is_table() {
        return item.boolean()?.then_some(rs485);
    }
    item.table(|table| {
        table.set("rts_on_send", &mut rs485.rts_on_send, Item::boolean);
        table.set("delay_before", &mut rs485.delay_before, Item::duration);
        table.set("delay_after", &mut rs485.delay_after, Item::duration);
        rs485
    })
}

/// Reads one port, or a list of alternatives.
pub(super) fn pool(item: Item, ports: &[PortConfig]) -> Option<Vec<PortConfig>> {
    item.one_or_more(|item| {
        item.accept(PortConfig::resolve(item.text()?, ports.iter(), item.folder()))
    })
}
