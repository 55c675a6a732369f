//! The limits on what other hosts in the fleet may make this daemon do.

use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::config::FleetConfig;
use crate::lang::Span;
use crate::slave::{Deny, Table};

/// The read-only requests, which are allowed if `allow` is not set.
const READ_ONLY: &[&str] = &["status", "vars", "join", "logs", "history", "queue.list"];
const MUTATING: &[&str] = &[
    "tell",
    "post",
    "launch",
    "stop",
    "abort",
    "load",
    "unload",
    "reload",
    "shutdown",
    "queue.add",
    "queue.remove",
    "queue.import",
];

pub(crate) struct Policy {
    allowed: Vec<&'static str>,
    /// The commands that no request or job may run, directly or indirectly.
    pub deny: Deny,
}

impl Policy {
    /// Builds the policy. Each invalid entry in `config` is passed to `on_error` and left out.
    pub fn of(
        config: &FleetConfig,
        table: &Table,
        mut on_error: impl FnMut(Span, Failure),
    ) -> Self {
        let allowed = config.allow.as_ref().map_or(READ_ONLY.to_vec(), |names| {
            let known = names.iter().map(|name| (name.span, request(name)));
            known
                .filter_map(|(span, known)| known.map_err(|why| on_error(span, why)).ok())
                .collect()
        });
        let denied = config.deny.iter().filter_map(|name| {
            table.token(name).map_err(|failure| on_error(name.span, failure)).ok()
        });
        Self { allowed, deny: denied.collect() }
    }

    pub fn check(&self, method: &str) -> Result<()> {
        let method = request(method)?;
        if self.allowed.contains(&method) {
            return Ok(());
        }
        Err(Fault::Failed.because(format!(
            "this host does not allow `{method}` from the fleet (add it to `allow` in its [fleet])"
        )))
    }
}

fn request(name: &str) -> Result<&'static str> {
    let all = || READ_ONLY.iter().chain(MUTATING).copied();
    all().find(|known| *known == name).ok_or_else(|| {
        let hint = did_you_mean(name, all());
        Fault::Script.because(format!("the fleet has no request {}{hint}", quoted(name)))
    })
}
