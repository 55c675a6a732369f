//! Plain bytes with no protocol: a paced upload, and a capture.

mod capture;
mod newline;
mod prompt;
#[cfg(test)]
mod tests;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use self::newline::Newlines;
use super::buffered_host::BufferedHost;
use super::{Host, OptionKind, OptionSpec, Options, Protocol, SetupFlags};
use crate::base::fault::Result;
use crate::base::settings::{Flow, Settings};

pub(super) fn protocols() -> Vec<Arc<dyn Protocol>> {
    vec![Arc::new(Ascii)]
}

struct Ascii;

struct Config {
    newlines: Newlines,
    pace: Duration,
    line_pace: Duration,
    prompt: Vec<u8>,
    eof: Vec<u8>,
    idle: Duration,
    timeout: Duration,
}

impl Ascii {
    fn config(&self, host: &mut dyn Host) -> Result<Config> {
        let options = host.options(&self.options())?;
        Ok(Config {
            newlines: Newlines::named(options.choice("newline")?),
            pace: options.time("pace")?,
            line_pace: options.time("line_pace")?,
            prompt: options.text("prompt")?.to_vec(),
            eof: options.text("eof")?.to_vec(),
            idle: options.time("idle")?,
            timeout: options.time("timeout")?,
        })
    }
}

#[async_trait]
impl Protocol for Ascii {
    fn name(&self) -> &str {
        "ascii"
    }

    fn options(&self) -> Vec<OptionSpec> {
        use OptionKind::{Choice, Text, Time};
        vec![
            OptionSpec::new(
                "newline",
                Choice(Newlines::NAMES),
                "keep",
                "The line ending to convert to.",
            ),
            OptionSpec::new("pace", Time, "0", "The pause after each sent byte."),
            OptionSpec::new("line_pace", Time, "0", "The pause after each sent line."),
            OptionSpec::new("prompt", Text, "", "The text to wait for after each sent line."),
            OptionSpec::new(
                "eof",
                Text,
                "",
                "The marker that follows a sent file and ends a capture.",
            ),
            OptionSpec::new("idle", Time, "3s", "The silence that ends a capture without eof=."),
            OptionSpec::timeout("60s"),
        ]
    }

    fn setup(&self, _: &Options) -> Result<SetupFlags> {
        Ok(SetupFlags { confirms_nothing: true, ..SetupFlags::default() })
    }

    /// Keeps the line's settings, because many devices rely on XON/XOFF to slow the sender down.
    async fn send(&self, host: &mut dyn Host) -> Result<()> {
        let config = self.config(host)?;
        upload::send(&mut BufferedHost::new(host), &config).await
    }

    /// Keeps the line's format, but lets XON and XOFF through as data.
    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        let config = self.config(host)?;
        let found = host.setserial(None).await?;
        if found.flow != Flow::XonXoff {
            return capture::receive(&mut BufferedHost::new(host), &config).await;
        }
        host.setserial(Some(Settings { flow: Flow::None, ..found })).await?;
        let outcome = capture::receive(&mut BufferedHost::new(host), &config).await;
        outcome.and(host.setserial(Some(found)).await.map(drop))
    }
}
