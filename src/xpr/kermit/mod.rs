//! Kermit, with long packets, sliding windows and attributes, and as the client of a server.

mod attributes;
mod channel;
mod client;
mod deframer;
mod estimate;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod inbound;
mod packet;
mod parameters;
#[cfg(test)]
mod peer_tests;
mod prefix;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;
mod window;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use self::channel::Channel;
use self::client::Requests;
use self::packet::{Check, END_OF_LINE, LONG_LENGTH};
use self::parameters::{EighthBit, MAX_WINDOW, Parameters};
use self::prefix::Prefixes;
use super::{Host, OptionKind, OptionSpec, Options, Protocol, SetupFlags};
use crate::base::fault::Result;
use crate::base::settings::Flow;

pub(super) fn protocols() -> Vec<Arc<dyn Protocol>> {
    vec![Arc::new(Kermit)]
}

struct Kermit;

/// The settings of one transfer, from the options and the line's settings.
struct Config {
    ours: Parameters,
    retries: u32,
    timeout: Duration,
    /// Whether a peer may ask for a longer timeout, because the user has set none.
    follows_peers_timeout: bool,
    requests: Requests,
}

impl Kermit {
    /// Kermit adapts to the line, so this only reads the line's settings.
    async fn config(&self, host: &mut dyn Host) -> Result<Config> {
        let options = host.options(&self.options())?;
        let line = host.setserial(None).await?;
        let seven_bit = options.bool("seven_bit")? || line.format.data_bits < 8;
        let timeout = options.time("timeout")?;
        let ours = Parameters {
            length: options.number("block")? as usize,
            timeout: timeout.as_secs().max(1) as usize,
            padding: Vec::new(),
            end_of_line: END_OF_LINE,
            control: Prefixes::BASIC.control,
            eighth_bit: if seven_bit { EighthBit::Needs(b'&') } else { EighthBit::Willing },
            check: Check::numbered(options.number("check")? as usize).unwrap_or(Check::Crc16),
            repeat: Some(b'~'),
            window: options.number("window")? as usize,
            attributes: true,
            text: options.bool("text")?,
            converts_names: false,
            clear_channel: !(seven_bit || options.bool("escape")? || line.flow == Flow::XonXoff),
        };
        let requests = Requests {
            list: options.text("list")?.to_vec(),
            get: options.text("get")?.to_vec(),
            finish: options.bool("finish")?,
        };
        Ok(Config {
            ours,
            retries: options.number("retries")? as u32,
            timeout,
            follows_peers_timeout: host.gets("timeout").is_none(),
            requests,
        })
    }
}

#[async_trait]
impl Protocol for Kermit {
    fn name(&self) -> &str {
        "kermit"
    }

    fn options(&self) -> Vec<OptionSpec> {
        let number = |key, max: usize, default, help| {
            OptionSpec::new(key, OptionKind::Number(1..=max as u64), default, help)
        };
        let switch = |key, help| OptionSpec::new(key, OptionKind::Bool, "FALSE", help);
        vec![
            // Tera Term overflows its buffer if it is offered much more, and other Kermits offer
            // this.
            OptionSpec::block(20..=LONG_LENGTH as u64, "4000"),
            OptionSpec::retries("15"),
            OptionSpec::timeout("5s"),
            number("window", MAX_WINDOW, "31", "The maximum number of unacknowledged packets."),
            number("check", 3, "3", "The block check that a sender proposes; 3 is a CRC."),
            switch("escape", "Prefix every control character, and ask the peer to."),
            switch("seven_bit", "Send the eighth bit as a prefix, and ask the peer to."),
            switch("text", "Convert line ends, unless the sender says that a file is binary."),
            OptionSpec::new(
                "get",
                OptionKind::Text,
                "",
                "The files that a receiver asks a server for.",
            ),
            OptionSpec::new(
                "list",
                OptionKind::Text,
                "",
                "The files that a receiver asks a server to list.",
            ),
            switch("finish", "Afterwards, tell a server to leave server mode."),
        ]
    }

    fn setup(&self, _: &Options) -> Result<SetupFlags> {
        Ok(SetupFlags { receives_names: true, ..SetupFlags::default() })
    }

    async fn send(&self, host: &mut dyn Host) -> Result<()> {
        let config = self.config(host).await?;
        let mut channel = Channel::new(host);
        let outcome = sender::send(&mut channel, &config).await;
        let outcome = client::finish_after(&mut channel, &config, outcome).await;
        channel.close(outcome).await
    }

    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        let config = self.config(host).await?;
        let mut channel = Channel::new(host);
        let outcome = match config.requests.is_empty() {
            true => receiver::receive(&mut channel, &config, None).await,
            false => client::fetch(&mut channel, &config).await,
        };
        let outcome = client::finish_after(&mut channel, &config, outcome).await;
        channel.close(outcome).await
    }
}
