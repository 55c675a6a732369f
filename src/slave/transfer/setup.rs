//! A protocol with its options, as `XprSetup` chooses it.

use std::path::Path;
use std::sync::Arc;

use super::policy::Policy;
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::lang::Builtin;
use crate::pattern::Pattern;
use crate::slave::{Runtime, Wpi};
use crate::xpr::{OptionSpec, Options, Protocol, SetupFlags};

/// `RC` when there is no such protocol. For bad options it is 1, as for any `FAILED`.
const NO_SUCH_PROTOCOL: i64 = 2;

const DEFAULT_PROTOCOL: &str = "zmodem";

pub(crate) struct Setup {
    pub(super) protocol: Arc<dyn Protocol>,
    pub(super) flags: SetupFlags,
    pub(super) policy: Policy,
    pub(super) trigger: Option<Pattern>,
    given: Vec<(String, Vec<u8>)>,
}

/// The options that every protocol has, since they are the host's.
pub(crate) fn host_options() -> Vec<OptionSpec> {
    Policy::specs()
}

impl Setup {
    /// Checks a choice of protocol, classic `letters`, and `options`, which win over those.
    pub fn new(
        runtime: &Runtime,
        protocol: &str,
        letters: &str,
        options: Vec<(String, Vec<u8>)>,
    ) -> Result<Self> {
        let protocol = find(runtime.protocols(), protocol)?;
        let classic =
            if letters.is_empty() { Vec::new() } else { protocol.classic_options(letters)? };
        let classic = classic.into_iter().map(|(key, value)| (key.to_owned(), value.into_bytes()));
        Self::check(protocol, classic.chain(options).collect(), runtime.folder(), runtime.inbound())
    }

    fn check(
        protocol: Arc<dyn Protocol>,
        given: Vec<(String, Vec<u8>)>,
        working: &Path,
        inbound: &Path,
    ) -> Result<Self> {
        let specs = [protocol.options(), Policy::specs()].concat();
        let is_known = |key: &str| specs.iter().any(|spec| spec.key.eq_ignore_ascii_case(key));
        if let Some((key, _)) = given.iter().find(|(key, _)| !is_known(key)) {
            return Err(unknown_option(&*protocol, key, &specs));
        }
        let options = Options::resolve(&specs, |key| latest(&given, key))?;
        let (flags, policy) =
            (protocol.setup(&options)?, Policy::read(&options, working, inbound)?);
        let setup = Self {
            trigger: flags.trigger.as_ref().map(Pattern::literal),
            protocol,
            flags,
            policy,
            given,
        };
        if setup.policy.deletes_sent {
            setup.require_confirmation("delete=")?;
        }
        Ok(setup)
    }

    pub(super) fn given(&self, key: &str) -> Option<&[u8]> {
        latest(&self.given, key)
    }

    /// Refuses a protocol that cannot tell whether a file arrived, for a use that depends on that.
    pub(super) fn require_confirmation(&self, purpose: &str) -> Result<()> {
        if !self.flags.confirms_nothing {
            return Ok(());
        }
        let name = self.protocol.name();
        Err(Fault::Failed
            .because(format!("{name} cannot tell that a file arrived, as {purpose} needs")))
    }
}

fn latest<'g>(given: &'g [(String, Vec<u8>)], key: &str) -> Option<&'g [u8]> {
    given.iter().rfind(|(known, _)| known.eq_ignore_ascii_case(key)).map(|(_, value)| &value[..])
}

/// Also takes the Amiga's spelling, `xprzmodem.library`.
fn find(protocols: &[Arc<dyn Protocol>], spelling: &str) -> Result<Arc<dyn Protocol>> {
    let lower = spelling.to_ascii_lowercase();
    let name =
        lower.strip_prefix("xpr").and_then(|rest| rest.strip_suffix(".library")).unwrap_or(&lower);
    protocols.iter().rfind(|protocol| protocol.name() == name).cloned().ok_or_else(|| {
        let names: Vec<_> = protocols.iter().map(|protocol| protocol.name()).collect();
        let (hint, names) = (did_you_mean(name, &names), names.join(", "));
        let message = format!("there is no protocol {}{hint}; there are {names}", quoted(spelling));
        Fault::Failed.because(message).with_rc(NO_SUCH_PROTOCOL)
    })
}

fn unknown_option(protocol: &dyn Protocol, key: &str, specs: &[OptionSpec]) -> Failure {
    let keys: Vec<_> = specs.iter().map(|spec| spec.key).collect();
    let (name, hint, keys) = (protocol.name(), did_you_mean(key, &keys), keys.join(", "));
    Fault::Failed.because(format!("{name} has no option {}{hint}; it has {keys}", quoted(key)))
}

impl Wpi {
    /// Makes `setup` that of later transfers, and opens the port. After a failure the earlier one stands.
    pub(crate) async fn set_up_transfers(&mut self, setup: Result<Setup>) -> Result<()> {
        self.set_builtin(Builtin::XprSetup, 0);
        let setup = setup?;
        self.line().await?;
        self.set_builtin(Builtin::XprSetup, setup.flags.bits());
        self.set_builtin(Builtin::Rc, 0);
        self.transfers.setup = Some(Arc::new(setup));
        Ok(())
    }

    pub(super) fn transfer_setup(&self) -> Result<Arc<Setup>> {
        match &self.transfers.setup {
            Some(setup) => Ok(setup.clone()),
            None => Setup::new(self.runtime(), DEFAULT_PROTOCOL, "", Vec::new()).map(Arc::new),
        }
    }

    /// The input that starts a receive when a waiting script meets it, if `auto=` is on.
    pub(crate) fn auto_trigger(&self) -> Option<Pattern> {
        self.transfers.setup.as_ref()?.trigger.clone().filter(|_| !self.is_transferring())
    }
}
