//! XMODEM and YMODEM, which differ in little but a block that names each file.

mod block;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod inbound;
mod listener;
mod receiver;
mod replies;
mod sender;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use self::block::{CAN, LONG, Request, SHORT};
use super::link::Link;
use super::{Host, OptionKind, OptionSpec, Options, Protocol, SetupFlags};
use crate::base::fault::{Failure, Fault, Result};

pub(super) fn protocols() -> Vec<Arc<dyn Protocol>> {
    use Variant::{Xmodem, Xmodem1k, Ymodem, YmodemG};
    vec![Arc::new(Xmodem), Arc::new(Xmodem1k), Arc::new(Ymodem), Arc::new(YmodemG)]
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Variant {
    Xmodem,
    Xmodem1k,
    Ymodem,
    YmodemG,
}

/// What the variant, its options and the line's rate come to.
struct Config {
    /// Whether a header names each file.
    batch: bool,
    /// What a receiver asks for.
    request: Request,
    block: usize,
    pad: u8,
    trim: bool,
    text: bool,
    retries: u32,
    timeout: Duration,
    /// How long a byte takes at the line's nominal rate.
    byte_time: Duration,
}

impl Config {
    /// A silence this long means that the peer has said all that it will for now.
    fn quiet(&self) -> Duration {
        Duration::from_millis(100) + self.byte_time * 4
    }
}

/// Why a transfer stops short.
enum Stop {
    /// The peer knows, and what follows on the line is for the script.
    Cancelled,
    Failed(Failure),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl Stop {
    fn because(message: impl Into<String>) -> Self {
        Self::Failed(Fault::Transfer.because(message))
    }
}

impl Variant {
    fn is_batch(self) -> bool {
        matches!(self, Self::Ymodem | Self::YmodemG)
    }

    async fn config(self, host: &mut dyn Host) -> Result<Config> {
        let options = host.options(&self.options())?;
        let batch = self.is_batch();
        let request = match self {
            Self::YmodemG => Request::Stream,
            _ if options.choice("check")? == "checksum" => Request::Checksum,
            _ => Request::Crc,
        };
        Ok(Config {
            batch,
            request,
            block: if options.choice("block")? == "128" { SHORT } else { LONG },
            pad: options.number("pad")? as u8,
            trim: !batch && options.bool("trim")?,
            text: options.bool("text")?,
            retries: options.number("retries")? as u32,
            timeout: options.time("timeout")?,
            byte_time: Duration::from_secs(10) / host.setserial(None).await?.baud.max(1),
        })
    }
}

/// Tells the peer of a failure, and leaves the line as it was found.
async fn conclude(mut link: Link<'_>, outcome: Result<(), Stop>) -> Result<()> {
    let failure = match outcome {
        Ok(()) => return link.close(Ok(())).await,
        Err(Stop::Cancelled) => {
            block::skip_cancellation(&mut link).await.ok();
            Fault::Transfer.because("the peer cancelled the transfer")
        }
        Err(Stop::Failed(failure)) => {
            cancel(&mut link).await.ok();
            failure
        }
    };
    link.close(Err(failure)).await
}

async fn cancel(link: &mut Link<'_>) -> Result<()> {
    // The backspaces wipe the rest off the command line of a peer that has already left.
    link.host.swrite(&[[CAN; 8], [block::BACKSPACE; 8]].concat()).await?;
    link.purge(Duration::from_millis(300), link.deadline(Duration::from_millis(1500))).await
}

#[async_trait]
impl Protocol for Variant {
    fn name(&self) -> &str {
        match self {
            Self::Xmodem => "xmodem",
            Self::Xmodem1k => "xmodem-1k",
            Self::Ymodem => "ymodem",
            Self::YmodemG => "ymodem-g",
        }
    }

    fn options(&self) -> Vec<OptionSpec> {
        use OptionKind::{Bool, Choice, Number};
        let block = if *self == Self::Xmodem { "128" } else { "1024" };
        let mut specs = vec![
            OptionSpec::new("block", Choice(&["128", "1024"]), block, "The data bytes in a block."),
            OptionSpec::retries("10"),
            OptionSpec::timeout("10s"),
            OptionSpec::new("pad", Number(0..=255), "0x1A", "The byte that fills the last block."),
            OptionSpec::new("text", Bool, "FALSE", "Convert the line ends of a received file."),
        ];
        if *self != Self::YmodemG {
            let help = "The block check that a receiver asks for.";
            specs.push(OptionSpec::new("check", Choice(&["crc", "checksum"]), "crc", help));
        }
        if !self.is_batch() {
            let help = "Drop the pad bytes at the end of a received file.";
            specs.push(OptionSpec::new("trim", Bool, "FALSE", help));
        }
        specs
    }

    fn setup(&self, _: &Options) -> Result<SetupFlags> {
        Ok(SetupFlags {
            receives_names: self.is_batch(),
            cancellation: Some(vec![CAN; 2]),
            ..SetupFlags::default()
        })
    }

    async fn send(&self, host: &mut dyn Host) -> Result<()> {
        let config = self.config(host).await?;
        let mut link = Link::transparent(host).await?;
        let outcome = sender::send(&mut link, &config).await;
        conclude(link, outcome).await
    }

    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        let config = self.config(host).await?;
        let mut link = Link::transparent(host).await?;
        let outcome = receiver::receive(&mut link, &config).await;
        conclude(link, outcome).await
    }
}
