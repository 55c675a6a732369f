//! ZMODEM, and ZedZap, its FidoNet variant with larger blocks.

mod channel;
mod config;
mod download;
mod escape;
mod frame;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod output;
mod pacing;
mod receiver;
mod retry_budget;
mod sender;
mod source;
#[cfg(test)]
mod tests;
mod upload;

use std::sync::Arc;

use async_trait::async_trait;

use self::channel::Channel;
use self::config::{Config, Variant};
use self::sender::Session;
use super::{Host, OptionSpec, Options, Protocol, SetupFlags};
use crate::base::fault::Result;

/// How a sender's first header begins.
const ZRQINIT_START: &[u8] = b"**\x18B00";

pub(super) fn protocols() -> Vec<Arc<dyn Protocol>> {
    vec![Arc::new(Variant::Zmodem), Arc::new(Variant::ZedZap)]
}

#[async_trait]
impl Protocol for Variant {
    fn name(&self) -> &str {
        match self {
            Self::Zmodem => "zmodem",
            Self::ZedZap => "zedzap",
        }
    }

    fn options(&self) -> Vec<OptionSpec> {
        self.specs()
    }

    fn setup(&self, options: &Options) -> Result<SetupFlags> {
        let trigger = options.bool("auto")?.then(|| ZRQINIT_START.to_vec());
        let cancellation = Some(vec![escape::ZDLE; escape::CANCEL_RUN]);
        Ok(SetupFlags { receives_names: true, trigger, cancellation, ..SetupFlags::default() })
    }

    async fn send(&self, host: &mut dyn Host) -> Result<()> {
        let config = Config::read(*self, host)?;
        let mut channel = Channel::open(host, config.escaping).await?;
        let outcome = sender::send(&mut channel, &config).await;
        let wants_ymodem = outcome == Ok(Session::YmodemWanted);
        channel.close(outcome.map(drop)).await?;
        if wants_ymodem { super::xymodem::send_as_fallback(host).await } else { Ok(()) }
    }

    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        let config = Config::read(*self, host)?;
        let mut channel = Channel::open(host, config.escaping).await?;
        let outcome = receiver::receive(&mut channel, &config).await;
        channel.close(outcome).await
    }

    fn classic_options(&self, letters: &str) -> Result<Vec<(&'static str, String)>> {
        config::classic(letters)
    }
}
