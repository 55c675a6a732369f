//! `wpl attach`: watches a line, and types on it.

use std::io::{self, IsTerminal};

use tokio::sync::mpsc;
use tokio::time::timeout;

use super::client::Remote;
use super::console::{Keyboard, LINGER, RawMode, Style, View};
use super::signals::Signals;
use super::terminal;
use crate::base::fault::Result;
use crate::control::{self, Bytes, Client, Traffic};
use crate::line::ReservationId;
use crate::transcript::Kind;

const CTRL_C: u8 = 0x03;
const CTRL_BRACKET: u8 = 0x1d;
/// The number of keyboard reads that may wait while the line is blocked.
const WAITING_KEYS: usize = 4096;

/// Watch a port's traffic, or type on it; Ctrl-] quits
#[derive(clap::Args)]
pub(super) struct Attach {
    /// The port's name, as `wpl status` shows it
    port: String,
    /// Send what you type to the line. Scripts keep running, and the transcript records it
    #[arg(short, long)]
    write: bool,
    /// Show both directions in hex
    #[arg(short = 'x', long)]
    hex: bool,
    /// Show what is sent instead of what is received, which is a BBS caller's screen
    #[arg(long, conflicts_with = "hex")]
    sent: bool,
}

impl Attach {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let mut client = remote.connect().await?;
        client.call(&control::Attach { port: self.port.clone() }).await?;
        let is_interactive =
            io::stdin().is_terminal() && (self.write || io::stdout().is_terminal());
        let mut view = View::new(match (self.hex, self.sent) {
            (true, _) => Style::Hex,
            (false, true) => Style::Sent,
            (false, false) => Style::Received,
        });
        if is_interactive {
            self.interact(&remote, &mut client, &mut view).await?;
        } else if self.write {
            self.pipe(&remote, &mut client, &mut view).await?;
        } else {
            watch(&mut client, &mut view).await?;
        }
        Ok(0)
    }

    async fn interact(&self, remote: &Remote, client: &mut Client, view: &mut View) -> Result<()> {
        // Catch signals, so that the terminal's mode is restored.
        let mut signals = Signals::catch()?;
        let (mut keyboard, _raw_mode) = (Keyboard::new(), RawMode::enter()?);
        let (mode, keys) = if self.write { ("", "Ctrl-]") } else { (", read-only", "q or Ctrl-]") };
        view.note(format!("attached to {}{mode}; {keys} quits", self.port).as_bytes());
        let (press, mut pressed) = mpsc::channel(WAITING_KEYS);
        let read = async move {
            let quits =
                |key: &u8| *key == CTRL_BRACKET || (!self.write && matches!(*key, b'q' | CTRL_C));
            while let Ok(Some(mut keys)) = keyboard.next().await {
                let quit_at = keys.iter().position(quits);
                keys.truncate(if self.write { quit_at.unwrap_or(keys.len()) } else { 0 });
                if press.send(keys).await.is_err() || quit_at.is_some() {
                    return;
                }
            }
        };
        // Typing uses its own connection, so that a blocked line stops neither the view nor the
        // keys.
        let mut typing_client = remote.connect().await?;
        let mut typing = std::pin::pin!(async {
            while let Some(bytes) = pressed.recv().await {
                if let Err(failure) = self.type_in(&mut typing_client, bytes).await {
                    terminal::note(format_args!("\n[{failure}]"));
                }
            }
        });
        tokio::select! {
            watched = watch(client, view) => watched?,
            () = read => drop(timeout(LINGER, &mut typing).await),
            () = &mut typing => {}
            _ = signals.next() => {}
        }
        Ok(())
    }

    /// Types all of standard input, and then shows the line until it is silent.
    async fn pipe(&self, remote: &Remote, client: &mut Client, view: &mut View) -> Result<()> {
        let (mut keyboard, mut typing_client) = (Keyboard::new(), remote.connect().await?);
        let typing = async {
            while let Some(keys) = keyboard.next().await? {
                self.type_in(&mut typing_client, keys).await?;
            }
            Result::<()>::Ok(())
        };
        tokio::select! {
            watched = watch(client, view) => return watched,
            typed = typing => typed?,
        }
        while timeout(LINGER, show_next(client, view)).await.unwrap_or(Ok(false))? {}
        Ok(())
    }

    async fn type_in(&self, typing_client: &mut Client, bytes: Vec<u8>) -> Result<()> {
        if !bytes.is_empty() {
            let (port, reservation) = (self.port.clone(), ReservationId::from_environment());
            typing_client.call(&control::Type { port, bytes: Bytes(bytes), reservation }).await?;
        }
        Ok(())
    }
}

async fn watch(client: &mut Client, view: &mut View) -> Result<()> {
    while show_next(client, view).await? {}
    Ok(())
}

/// Shows the next event, and returns whether to continue.
async fn show_next(client: &mut Client, view: &mut View) -> Result<bool> {
    match client.notification(Traffic::NOTIFICATION).await? {
        Some(Traffic { kind, bytes: Bytes(bytes), .. }) => view.show(kind, &bytes),
        None => view.show(Kind::Note, b"the daemon has ended").map(|_| false),
    }
}
