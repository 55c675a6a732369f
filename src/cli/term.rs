//! `wpl term`: a terminal on a port, directly or through the daemon that holds it.

use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use super::client::Remote;
use super::console::{Console, LineEnd, Options};
use super::daemon_port::DaemonPort;
use super::foreground::{Foreground, PortOptions};
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::control;
use crate::daemon::log_in_foreground;
use crate::line::ClientState;
use crate::slave::{Ending, Launch};
use crate::transport::{Device, PROGRAM_ENDED};

const PORT_HELP: &str = "A device, exec:PROGRAM, or a port of the daemon or of the configuration";
/// How often the daemon is asked who holds the port.
const TURN_POLL: Duration = Duration::from_millis(500);

/// Talk to a device in a terminal; Ctrl-T q quits, and Ctrl-T ? lists the keys
#[derive(clap::Args)]
#[command(mut_arg("port", |port| port.short(None).long(None).required(true).help(PORT_HELP)))]
#[command(mut_arg("port_wait", |wait| wait.default_value("forever")))]
pub(super) struct Term {
    #[command(flatten)]
    port: PortOptions,
    /// Show both directions in hex
    #[arg(short = 'x', long)]
    hex: bool,
    /// Start each line with the time
    #[arg(short, long)]
    timestamps: bool,
    /// Show what you type, for a device that does not echo
    #[arg(short, long)]
    echo: bool,
    /// What Enter sends [default: the port's `newline`, or cr]
    #[arg(long, value_name = "ENDING")]
    newline: Option<LineEnd>,
    /// End when the device goes away, and do not wait for it to come back
    #[arg(short, long)]
    no_reconnect: bool,
}

impl Term {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        log_in_foreground(LevelFilter::INFO);
        if self.port.is_stdio() {
            return Err(
                Fault::Script.because("standard input is the keyboard, and cannot be the port too")
            );
        }
        let text = self.port.port.clone().unwrap_or_default();
        let mut foreground = Foreground::new(self.port).await?;
        let local = foreground.required_port();
        let (port, turn) = match DaemonPort::find(&remote, &text, local.as_ref()).await? {
            Some(held) => (held.as_local_port(None).await?, Some(Turn { port: held })),
            None => (local?, None),
        };
        // A program or a recording that has ended has nothing to come back to.
        let is_finite = matches!(port.device, Device::Program(_) | Device::Replay(_));
        let options = Options {
            is_hex: self.hex,
            has_timestamps: self.timestamps,
            echoes: self.echo,
            line_end: self.newline,
            reconnects: !self.no_reconnect && !is_finite,
            ..Options::default()
        };
        let is_held_by_another = options.is_held_by_another.clone();
        Console::install(foreground.runtime(), options, None);
        foreground.runtime().load_text("wpl-term", "Interact").await?;
        foreground.port = Some(port);
        if is_finite {
            foreground.do_not_wait_for_port();
        }
        let slave =
            foreground.launch(Launch::new("term", "wpl-term!").output(std::io::stdout())).await?;
        let ending = match &turn {
            None => foreground.run_to_end(&slave).await,
            Some(turn) => tokio::select! {
                ending = foreground.run_to_end(&slave) => ending,
                never = turn.follow(&is_held_by_another) => match never {},
            },
        };
        if let Some(turn) = turn
            && let Some(Standing { waits_for: Some(reason), .. }) = turn.standing().await
        {
            return Err(
                Fault::NoPort.because(format!("what you typed may not have been sent: {reason}"))
            );
        }
        match ending {
            Ending::Failed(failure) if failure.message().ends_with(PROGRAM_ENDED) => Ok(0),
            // The user wrote no script, so a stack trace would only confuse.
            ending => ending
                .into_result()
                .map(|_| 0)
                .map_err(|failure| failure.fault().because(failure.message())),
        }
    }
}

/// This terminal's place at a port of the daemon.
struct Turn {
    port: DaemonPort,
}

struct Standing {
    is_held_by_another: bool,
    /// Why the keys that have been typed are not being sent yet.
    waits_for: Option<String>,
}

impl Turn {
    async fn standing(&self) -> Option<Standing> {
        let status = self.port.client().await.ok()?.call(&control::Status {}).await.ok()?;
        let port = status.ports.into_iter().find(|port| port.name == self.port.name)?;
        let own_name = self.port.client_name();
        let other = port.holders.iter().find(|holder| **holder != own_name);
        let own = port.clients.iter().find(|client| client.name == own_name);
        let reserved = port.reservation.filter(|it| Some(&it.id) != self.port.reservation.as_ref());
        let reason = (reserved.map(|reservation| format!("the port is {reservation}")))
            .or(other.map(|holder| format!("{holder} has the port")))
            .or(port.problem.clone());
        let is_waiting = own.is_some_and(|own| own.state == ClientState::Waiting);
        Some(Standing {
            is_held_by_another: other.is_some(),
            waits_for: reason.filter(|_| is_waiting),
        })
    }

    /// Tells the person whenever their keys have to wait.
    async fn follow(&self, is_held_by_another: &AtomicBool) -> Infallible {
        let mut told = None;
        loop {
            if let Some(Standing { is_held_by_another: is_held, waits_for }) = self.standing().await
            {
                is_held_by_another.store(is_held, Ordering::Relaxed);
                if let Some(reason) = waits_for.as_ref().filter(|_| waits_for != told) {
                    terminal::note(format_args!(
                        "\n[what you type is waiting for its turn: {reason}]"
                    ));
                }
                told = waits_for;
            }
            tokio::time::sleep(TURN_POLL).await;
        }
    }
}
