//! The trait that a file-transfer protocol implements.

use async_trait::async_trait;

use super::{Host, OptionSpec, Options};
use crate::base::fault::{Fault, Result};

/// A file-transfer protocol. It keeps no state between transfers.
///
/// `send` and `receive` read their options with [`Host::options`], tell the peer when they give
/// up, and put back the line's settings if they changed them.
#[async_trait]
pub trait Protocol: Send + Sync {
    /// The name that `XprSetup` and `--protocol` take, in lower case.
    fn name(&self) -> &str;

    /// The protocol's options, with their defaults.
    fn options(&self) -> Vec<OptionSpec>;

    /// XPR's Setup call: checks the options against each other, and describes the protocol.
    fn setup(&self, options: &Options) -> Result<SetupFlags>;

    /// Sends the host's batch.
    async fn send(&self, host: &mut dyn Host) -> Result<()>;

    /// Receives what the peer sends.
    async fn receive(&self, host: &mut dyn Host) -> Result<()>;

    /// Translates a classic option string, such as `OR,M8192`, into keys and values.
    fn classic_options(&self, _letters: &str) -> Result<Vec<(&'static str, String)>> {
        Err(Fault::Failed.because(format!("{} takes its options as key=value", self.name())))
    }
}

/// What XPR's Setup reports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SetupFlags {
    /// The sender names the files, so `XprReceive` needs no name.
    pub receives_names: bool,
    /// The protocol chooses what to send, so `XprSend` needs no name.
    pub chooses_files: bool,
    /// XPR's HostMon: input that starts a receive automatically while a script is waiting.
    pub trigger: Option<Vec<u8>>,
    /// The input with which the peer cancels a transfer. It interrupts a blocked write.
    pub cancellation: Option<Vec<u8>>,
    /// The protocol cannot tell whether a file arrived, so a sent file must not be deleted.
    pub confirms_nothing: bool,
}

impl SetupFlags {
    /// The flags as the `XprSetup` variable holds them.
    pub fn bits(&self) -> u8 {
        1 | u8::from(self.receives_names) << 1
            | u8::from(self.chooses_files) << 2
            | u8::from(self.trigger.is_some()) << 3
    }
}
