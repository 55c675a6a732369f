//! A protocol with its options, as chosen by `XprSetup`.

use std::path::Path;
use std::sync::Arc;

use super::policy::{Defaults, Policy};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::pattern::Pattern;
use crate::xpr::{OptionSpec, Options, Protocol, SetupFlags};

/// The `RC` for an unknown protocol. For bad options it is 1, as for any `FAILED`.
const NO_SUCH_PROTOCOL: i64 = 2;

pub(crate) struct Setup {
    pub protocol: Arc<dyn Protocol>,
    pub flags: SetupFlags,
    pub policy: Policy,
    pub trigger: Option<Pattern>,
    given: Vec<(String, Vec<u8>)>,
}

/// Returns the options that every protocol has, because the host implements them.
pub(crate) fn host_options() -> Vec<OptionSpec> {
    Policy::specs()
}

impl Setup {
    /// Validates a protocol name, its Amiga-style option `letters`, and `options`, which override
    /// the letters.
    pub fn new(
        protocols: &[Arc<dyn Protocol>],
        defaults: Defaults,
        protocol: &str,
        letters: &str,
        options: Vec<(String, Vec<u8>)>,
    ) -> Result<Self> {
        let protocol = find(protocols, protocol)?;
        let classic =
            if letters.is_empty() { Vec::new() } else { protocol.classic_options(letters)? };
        let classic = classic.into_iter().map(|(key, value)| (key.to_owned(), value.into_bytes()));
        Self::of(protocol, classic.chain(options).collect(), defaults)
    }

    /// Like [`Self::new`], when a script is loaded. An option whose value is not known yet is
    /// `None`.
    pub fn check_known(
        protocols: &[Arc<dyn Protocol>],
        protocol: &str,
        letters: &str,
        options: Vec<(String, Option<Vec<u8>>)>,
    ) -> Result<()> {
        let specs = [find(protocols, protocol)?.options(), Policy::specs()].concat();
        let is_option = |key: &str| specs.iter().any(|spec| spec.key.eq_ignore_ascii_case(key));
        let known = options.into_iter().filter_map(|(key, value)| match value {
            None if is_option(&key) => None,
            value => Some((key, value.unwrap_or_default())),
        });
        let defaults =
            Defaults { working: Path::new(""), inbound: Path::new(""), applies_modes: false };
        Self::new(protocols, defaults, protocol, letters, known.collect()).map(drop)
    }

    /// Validates the options that are `given` for `protocol`.
    pub fn of(
        protocol: Arc<dyn Protocol>,
        given: Vec<(String, Vec<u8>)>,
        defaults: Defaults,
    ) -> Result<Self> {
        let specs = [protocol.options(), Policy::specs()].concat();
        let is_known = |key: &str| specs.iter().any(|spec| spec.key.eq_ignore_ascii_case(key));
        if let Some((key, _)) = given.iter().find(|(key, _)| !is_known(key)) {
            return Err(unknown_option(&*protocol, key, &specs));
        }
        let options = Options::resolve(&specs, |key| latest(&given, key))?;
        let (flags, policy) = (protocol.setup(&options)?, Policy::read(&options, defaults)?);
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

    pub fn given(&self, key: &str) -> Option<&[u8]> {
        latest(&self.given, key)
    }

    /// Fails if the protocol cannot confirm that a file arrived, which `purpose` depends on.
    pub fn require_confirmation(&self, purpose: &str) -> Result<()> {
        if !self.flags.confirms_nothing {
            return Ok(());
        }
        let name = self.protocol.name();
        Err(Fault::Failed
            .because(format!("{name} cannot confirm that a file arrived, which {purpose} needs")))
    }
}

fn latest<'g>(given: &'g [(String, Vec<u8>)], key: &str) -> Option<&'g [u8]> {
    given.iter().rfind(|(known, _)| known.eq_ignore_ascii_case(key)).map(|(_, value)| &value[..])
}

/// Finds a protocol by its name, or by its Amiga library name such as `xprzmodem.library`.
fn find(protocols: &[Arc<dyn Protocol>], written: &str) -> Result<Arc<dyn Protocol>> {
    let lower = written.to_ascii_lowercase();
    let name =
        lower.strip_prefix("xpr").and_then(|rest| rest.strip_suffix(".library")).unwrap_or(&lower);
    protocols.iter().rfind(|protocol| protocol.name() == name).cloned().ok_or_else(|| {
        let names: Vec<_> = protocols.iter().map(|protocol| protocol.name()).collect();
        let (hint, names) = (did_you_mean(name, &names), names.join(", "));
        let message = format!("there is no protocol {}{hint}; there are {names}", quoted(written));
        Fault::Failed.because(message).with_rc(NO_SUCH_PROTOCOL)
    })
}

fn unknown_option(protocol: &dyn Protocol, key: &str, specs: &[OptionSpec]) -> Failure {
    let keys: Vec<_> = specs.iter().map(|spec| spec.key).collect();
    let (name, hint, keys) = (protocol.name(), did_you_mean(key, &keys), keys.join(", "));
    Fault::Failed.because(format!("{name} has no option {}{hint}; it has {keys}", quoted(key)))
}
