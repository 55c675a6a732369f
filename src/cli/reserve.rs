//! `wpl reserve`: keeps a port of the daemon for one person's jobs.

use std::ffi::OsString;

use tokio::process::Command;

use super::client::Remote;
use super::{program, terminal};
use crate::base::fault::Result;
use crate::base::time::Time;
use crate::control::{self, Data};
use crate::line::ReservationId;

/// Keep others' jobs away from a port of the daemon for a while
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("end").required(true).args(["duration", "release", "words"]))]
#[command(after_help = "Your own commands get the port if they have the reservation's id:\n  \
                        eval \"$(wpl reserve board --for 1h)\"")]
pub(super) struct Reserve {
    /// A port of the daemon
    port: String,
    /// Reserve it for this long from now
    #[arg(long = "for", value_name = "TIME")]
    duration: Option<Time>,
    /// End the port's reservation, whoever has it
    #[arg(long, conflicts_with_all = ["holder", "port_wait"])]
    release: bool,
    /// What others are told about who has the port [default: your user name]
    #[arg(long, value_name = "TEXT")]
    holder: Option<String>,
    /// Wait this long for a port that is reserved or in use
    #[arg(long, value_name = "TIME", default_value = "0")]
    port_wait: Time,
    /// Print JSON
    #[arg(long, conflicts_with = "words")]
    json: bool,
    /// Reserve it for as long as this program runs
    #[arg(value_name = "PROGRAM", last = true)]
    words: Vec<OsString>,
}

impl Reserve {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let (mut client, port) = (control::Client::connect(&remote.path()?).await?, &self.port);
        if self.release {
            let released = client.call(&control::Release { port: port.clone() }).await?;
            terminal::note(match &released.reservation {
                Some(ended) => format!("{port} is no longer reserved by {}", ended.holder),
                None => format!("{port} was not reserved"),
            });
            return if self.json { terminal::print_json(&released) } else { Ok(0) };
        }
        let request = control::Reserve {
            port: port.clone(),
            duration: self.duration.map(Data::from),
            holder: Some(self.holder.unwrap_or_else(user_name)),
            reservation: ReservationId::from_environment(),
            timeout: Some(self.port_wait.into()),
        };
        let reservation = terminal::explain_wait(port, client.call(&request)).await?;
        if let [name, arguments @ ..] = &self.words[..] {
            let mut command = Command::new(name);
            command.args(arguments).env(ReservationId::VARIABLE, &reservation.id.0);
            let status = program::run_in_foreground(command).await;
            return client.finish().await.and(status);
        }
        if self.json {
            return terminal::print_json(&reservation);
        }
        terminal::note(format_args!(
            "{port} is {reservation}; your own commands need {}",
            ReservationId::VARIABLE
        ));
        terminal::print(format!("export {}={}\n", ReservationId::VARIABLE, reservation.id.0))
    }
}

/// Returns the name by which others know the user of this process.
pub(super) fn user_name() -> String {
    let mut names = ["USER", "LOGNAME"].into_iter().filter_map(|name| std::env::var(name).ok());
    let id = || format!("user {}", rustix::process::getuid().as_raw());
    names.find(|name| !name.is_empty()).unwrap_or_else(id)
}
