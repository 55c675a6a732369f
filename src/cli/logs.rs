//! `wpl logs`: the daemon's recent log.

use super::client::Remote;
use super::terminal;
use crate::base::escape::quoted;
use crate::base::fault::Result;
use crate::control::{self, LogLine};

/// Show the daemon's recent log
#[derive(clap::Args)]
pub(super) struct Logs {
    /// Show only this slave's lines
    name: Option<String>,
    /// Keep showing new lines
    #[arg(short, long)]
    follow: bool,
    /// Show only the last N of the earlier lines
    #[arg(short = 'n', long, value_name = "N")]
    lines: Option<usize>,
    /// Print one JSON object per line
    #[arg(long)]
    json: bool,
}

impl Logs {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        let format = |line: &LogLine| match self.json {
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
            terminal::note(format!("the log has no line from a slave named {}", quoted(name)));
        }
        terminal::print(past.iter().map(format).collect::<String>())?;
        while self.follow
            && let Some(line) = client.notification(LogLine::NOTIFICATION).await?
            && terminal::print_while_read(format(&line))?
        {}
        Ok(0)
    }
}
