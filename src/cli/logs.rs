//! `wpl logs`: the daemon's recent log.

use super::client::Remote;
use super::terminal;
use crate::base::escape::quoted;
use crate::base::fault::Result;
use crate::control::{self, LogLine};

/// Show the daemon's recent log
#[derive(clap::Args)]
pub(super) struct Logs {
    /// Only this slave's lines
    name: Option<String>,
    /// Go on showing new lines
    #[arg(short, long)]
    follow: bool,
    /// Only the latest N of the past lines
    #[arg(short = 'n', long, value_name = "N")]
    lines: Option<usize>,
    /// Print a JSON object a line
    #[arg(long)]
    json: bool,
}

impl Logs {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let spell = |line: &LogLine| match self.json {
            true => serde_json::to_string(line).unwrap_or_default() + "\n",
            false => format!("{line}\n"),
        };
        let mut client = remote.connect().await?;
        let past = client
            .call(&control::Logs {
                name: self.name.clone(),
                lines: self.lines,
                follow: self.follow,
            })
            .await?;
        if let Some(name) = self.name.as_ref().filter(|_| past.is_empty() && self.lines != Some(0))
        {
            terminal::note(format!("the log has no line of a slave named {}", quoted(name)));
        }
        terminal::print(past.iter().map(spell).collect::<String>())?;
        while self.follow
            && let Some(line) = client.notification(LogLine::NOTIFICATION).await?
            && terminal::print_while_read(spell(&line))?
        {}
        Ok(0)
    }
}
