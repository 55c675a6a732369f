//! `wpl status`: slaves, ports and scripts.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::client::Remote;
use super::terminal::{self, columns};
use crate::base::fault::Result;
use crate::control::{self, LastRun, SlaveStatus, StatusReply};
use crate::line::PortStatus;

/// Show the daemon's slaves, ports and scripts
#[derive(clap::Args)]
pub(super) struct Status {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Status {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        #[cfg(feature = "fleet")]
        if let (Some(url), None) = (&remote.fleet, &remote.host) {
            return super::fleet::show_hosts(url, self.json).await;
        }
        let status = remote.call(&control::Status {}).await?;
        if self.json { terminal::print_json(&status) } else { terminal::print(render(&status)) }
    }
}

pub(super) fn render(status: &StatusReply) -> String {
    let scripts = status.scripts.iter().map(|script| {
        [
            script.name.clone(),
            script.file.clone(),
            if script.locked { "in use".into() } else { String::new() },
        ]
    });
    let sections = [
        format!(
            "wpl {}, process {}, up since {}\n",
            status.version,
            status.pid,
            local(status.started)
        ),
        columns(
            ["SLAVE", "STATE", "AT", "PORT", "NEXT RUN", "NOTES"],
            status.slaves.iter().map(slave_row),
        ),
        columns(
            ["PORT", "STATE", "DEVICE", "SETTINGS", "HOLDER", "IN", "OUT", "NOTES"],
            status.ports.iter().map(port_row),
        ),
        columns(
            ["PORT", "SERVED AT", "CLIENT", "STATE"],
            status.ports.iter().flat_map(client_rows),
        ),
        columns(["SCRIPT", "FILE", "STATE"], scripts),
    ];
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n")
}

pub(super) fn local(moment: Timestamp) -> String {
    moment.to_zoned_datetime(TimeZone::system()).strftime("%F %T").to_string()
}

fn slave_row(slave: &SlaveStatus) -> [String; 6] {
    let (port, next_run) =
        (slave.port.clone().unwrap_or_default(), slave.next_run.map(local).unwrap_or_default());
    [slave.name.clone(), slave.state.to_string(), position(slave), port, next_run, notes(slave)]
}

/// Returns a slave's position in its script, or where it starts if it is not running.
pub(super) fn position(slave: &SlaveStatus) -> String {
    match (&slave.script, slave.line, &slave.command) {
        (Some(script), Some(line), Some(command)) => format!("{script}:{line} {command}"),
        (Some(script), Some(line), None) => format!("{script}:{line}"),
        _ => slave.start.clone(),
    }
}

pub(super) fn notes(slave: &SlaveStatus) -> String {
    let notes = [
        slave.transfer.as_ref().map(ToString::to_string),
        slave.problem.clone(),
        slave.outdated.then(|| "changed by a reload".to_owned()),
        (slave.queued > 0).then(|| format!("{} queued", slave.queued)),
        (slave.restarts > 0).then(|| format!("restarts: {}", slave.restarts)),
        slave.last_run.as_ref().map(last_run),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join("; ")
}

fn last_run(run: &LastRun) -> String {
    let outcome = match (run.fault, &run.error, &run.result) {
        (Some(fault), Some(error), _) => {
            format!("{fault}, {}", error.lines().next().unwrap_or_default())
        }
        (_, _, Some(result)) => format!("ok, {result}"),
        _ => "ok".to_owned(),
    };
    format!("last run {}: {outcome}", local(run.ended))
}

fn port_row(port: &PortStatus) -> [String; 8] {
    [
        port.name.clone(),
        port.state.to_string(),
        port.device.clone(),
        settings(port),
        port.holders.join(","),
        port.bytes_in.to_string(),
        port.bytes_out.to_string(),
        port_notes(port),
    ]
}

/// Returns a row for each client of a port, and for each address that has none.
fn client_rows(port: &PortStatus) -> Vec<[String; 4]> {
    let clients = port.clients.iter().map(|client| {
        let name = client.name.trim_start_matches("client ").to_owned();
        [port.name.clone(), client.through.clone(), name, client.state.to_string()]
    });
    let is_unused =
        |address: &&String| port.clients.iter().all(|client| client.through != **address);
    let unused = port.serving.iter().filter(is_unused);
    let unused =
        unused.map(|address| [port.name.clone(), address.clone(), String::new(), String::new()]);
    clients.chain(unused).collect()
}

pub(super) fn settings(port: &PortStatus) -> String {
    format!("{} {} {}", port.baud, port.format, port.flow).trim_end_matches(" none").to_owned()
}

pub(super) fn port_notes(port: &PortStatus) -> String {
    let dropped =
        (port.dropped_bytes > 0).then(|| format!("{} bytes dropped unread", port.dropped_bytes));
    let reservation = port.reservation.as_ref().map(|it| format!("{it} (id {})", it.id.0));
    [port.problem.clone(), reservation, dropped]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("; ")
}
