//! What the fleet may have this daemon do.

use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::did_you_mean;
use crate::config::FleetConfig;
use crate::lang::Span;
use crate::slave::{Deny, Table};

/// The requests that change nothing, which are allowed unless `allow` says otherwise.
const READING: &[&str] = &["status", "vars", "join", "logs", "history", "queue.list"];
const CHANGING: &[&str] = &[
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

pub(in crate::daemon) struct Policy {
    allowed: Vec<&'static str>,
    /// Commands that no request and no job may lead to.
    pub deny: Deny,
}

impl Policy {
    /// What `config` has wrong goes to `complain`, and is left out.
    pub fn of(
        config: &FleetConfig,
        table: &Table,
        mut complain: impl FnMut(Span, Failure),
    ) -> Self {
        let allowed = config.allow.as_ref().map_or(READING.to_vec(), |names| {
            let known = names.iter().map(|name| (name.span, request(name)));
            known
                .filter_map(|(span, known)| known.map_err(|why| complain(span, why)).ok())
                .collect()
        });
        let denied = config.deny.iter().filter_map(|name| {
            table.token(name).map_err(|failure| complain(name.span, failure)).ok()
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
    let all = || READING.iter().chain(CHANGING).copied();
    all().find(|known| *known == name).ok_or_else(|| {
        let hint = did_you_mean(name, all());
        Fault::Script.because(format!("the fleet has no request {}{hint}", quoted(name)))
    })
}
