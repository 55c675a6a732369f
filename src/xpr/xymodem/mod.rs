//! XMODEM and YMODEM. YMODEM adds a header block with the name of each file.

mod block;
mod block_reader;
mod delivery;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod inbound;
mod receiver;
mod replies;
mod sender;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use self::block::{CAN, LONG, Request, SHORT};
use super::buffered_host::BufferedHost;
use super::{Host, OptionKind, OptionSpec, Options, Protocol, SetupFlags};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;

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

/// The settings of one transfer, from the variant, its options and the line's rate.
struct Config {
    /// Whether a header names each file.
    batch: bool,
    /// What a receiver asks for.
    request: Request,
    block: usize,
    /// Whether the end of a file is sent in short blocks, to keep its padding small.
    short_tail: bool,
    pad: u8,
    trim: bool,
    text: bool,
    retries: u32,
    timeout: Duration,
    /// How long a byte takes at the line's nominal rate.
    byte_time: Duration,
}

impl Config {
    /// Returns how long a silence must last to show that the peer has finished sending.
    fn quiet(&self) -> Duration {
        Duration::from_millis(100) + self.byte_time * 4
    }

    /// Returns how long the peer may take to start, or to continue with the next file.
    fn start_timeout(&self) -> Duration {
        self.timeout.saturating_mul(self.retries.max(1))
    }
}

/// Why a transfer ends early.
enum Stop {
    /// The peer cancelled. Whatever follows its cancellation is left for the script.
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

    /// Whether the peer or the line ended the transfer, as opposed to the operator or the disk.
    fn is_due_to_peer(&self) -> bool {
        match self {
            Self::Cancelled => true,
            Self::Failed(failure) => {
                matches!(failure.fault(), Fault::Transfer | Fault::NoCarrier | Fault::Lost)
            }
        }
    }
}

impl Variant {
    fn is_batch(self) -> bool {
        matches!(self, Self::Ymodem | Self::YmodemG)
    }

    async fn send_with(self, host: &mut dyn Host, options: Options) -> Result<()> {
        let config = self.config(host, options).await?;
        let mut io = BufferedHost::adapted(host, Settings::transparent).await?;
        let outcome = sender::send(&mut io, &config).await;
        finish(io, outcome).await
    }

    async fn config(self, host: &mut dyn Host, options: Options) -> Result<Config> {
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
            short_tail: options.bool("short_tail")?,
            pad: options.number("pad")? as u8,
            trim: !batch && options.bool("trim")?,
            text: options.bool("text")?,
            retries: options.number("retries")? as u32,
            timeout: options.time("timeout")?,
            byte_time: Duration::from_secs(10) / host.setserial(None).await?.baud.max(1),
        })
    }
}

/// Sends the host's batch to a receiver that has asked for YMODEM in place of another protocol.
pub(super) async fn send_as_fallback(host: &mut dyn Host) -> Result<()> {
    // The other options that were given belong to the other protocol.
    let given = ["timeout", "retries"].map(|key| (key, host.gets(key)));
    let value = |wanted: &str| given.iter().find(|(key, _)| *key == wanted)?.1.as_deref();
    let options = Options::resolve(&Variant::Ymodem.options(), value)?;
    Variant::Ymodem.send_with(host, options).await
}

/// Cancels the peer's side after an error, and restores the line's settings.
async fn finish(mut io: BufferedHost<'_>, outcome: Result<(), Stop>) -> Result<()> {
    let failure = match outcome {
        Ok(()) => return io.close(Ok(())).await,
        Err(Stop::Cancelled) => {
            block::skip_cancellation(&mut io).await.ok();
            Fault::Transfer.because("the peer cancelled the transfer")
        }
        Err(Stop::Failed(failure)) => {
            cancel(&mut io).await.ok();
            failure
        }
    };
    io.close(Err(failure)).await
}

async fn cancel(io: &mut BufferedHost<'_>) -> Result<()> {
    // The backspaces erase the CANs from the command line of a peer that has already exited.
    io.host.swrite(&[[CAN; 8], [block::BACKSPACE; 8]].concat()).await?;
    io.purge(Duration::from_millis(300), io.deadline(Duration::from_millis(1500))).await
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
            OptionSpec::new("short_tail", Bool, "TRUE", "Send the end of a file in short blocks."),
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
        let options = host.options(&self.options())?;
        self.send_with(host, options).await
    }

    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        let options = host.options(&self.options())?;
        let config = self.config(host, options).await?;
        let mut io = BufferedHost::adapted(host, Settings::transparent).await?;
        let outcome = receiver::receive(&mut io, &config).await;
        finish(io, outcome).await
    }
}
