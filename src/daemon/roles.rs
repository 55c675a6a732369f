//! What each role of the web console may ask of the daemon.

use std::fmt;

use serde_json::Value as Json;

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::control::WebRole::{self, Admin, Type, Watch};
use crate::line::Ports;

/// The most records that one `history` request from a browser may ask for.
const MAX_HISTORY: u64 = 1_000;

struct Rule {
    method: &'static str,
    /// The lowest role that may make the request.
    role: WebRole,
    /// The params that a browser may give.
    params: &'static [&'static str],
}

const fn rule(method: &'static str, role: WebRole, params: &'static [&'static str]) -> Rule {
    Rule { method, role, params }
}

/// A request or a param that is not listed is refused to every role, so one that is added to the
/// protocol stays closed to browsers. No role can choose what runs, because that would be a shell.
const RULES: [Rule; 17] = [
    rule("ping", Watch, &[]),
    rule("status", Watch, &[]),
    rule("logs", Watch, &["name", "lines", "follow"]),
    rule("history", Watch, &["kind", "slave", "port", "failed", "since", "limit"]),
    rule("queue.list", Watch, &["address", "after_id"]),
    rule("describe", Watch, &["port"]),
    rule("screen", Watch, &["port", "size", "charset", "sent"]),
    rule("transcript", Watch, &["port", "search", "before"]),
    // Opening a port raises DTR, which resets some boards.
    rule("open", Type, &["port"]),
    rule("type", Type, &["port", "bytes"]),
    rule("break", Type, &["port"]),
    rule("power", Type, &["port", "action"]),
    rule("launch", Admin, &["name"]),
    rule("stop", Admin, &["name"]),
    rule("abort", Admin, &["name"]),
    rule("reserve", Admin, &["port", "for"]),
    rule("release", Admin, &["port"]),
];

fn rule_for(method: &str) -> Option<&'static Rule> {
    RULES.iter().find(|rule| rule.method == method)
}

/// Whether a request is one that watchers may make.
pub(crate) fn only_reads(method: &str) -> bool {
    rule_for(method).is_some_and(|rule| rule.role == Watch)
}

/// Somebody who has logged in to the web console.
#[derive(Clone, Debug)]
pub(crate) struct WebUser {
    /// This is `None` for somebody who has logged in with a link.
    pub name: Option<Name>,
    pub role: WebRole,
}

impl fmt::Display for WebUser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "web user {name}"),
            None => f.write_str("a web user with a link"),
        }
    }
}

impl WebUser {
    /// Returns the id of this user's reservations.
    pub fn reservation(&self) -> String {
        self.name.as_ref().map_or_else(|| "web".to_owned(), |name| format!("web-{name}"))
    }

    pub fn may(&self, method: &str) -> bool {
        rule_for(method).is_some_and(|rule| self.role >= rule.role)
    }

    /// Fails unless this user may make the request, and adds the user's reservation to it.
    pub(super) fn authorize(&self, method: &str, params: &mut Json, ports: &Ports) -> Result<()> {
        let refuse = |why: String| Err(Fault::Failed.because(why));
        let Some(rule) = rule_for(method) else {
            return refuse(format!("the web console does not allow {}", quoted(method)));
        };
        if !self.may(method) {
            let (own, needed) = (self.role, rule.role);
            return refuse(format!("`{method}` needs the role {needed}, and yours is {own}"));
        }
        // Params may also be given by position, and the names below would then go unchecked.
        let Json::Object(params) = params else {
            return refuse("`params` must be an object".to_owned());
        };
        if let Some(other) = params.keys().find(|key| !rule.params.contains(&key.as_str())) {
            return refuse(format!(
                "the web console does not allow {} in `{method}`",
                quoted(other)
            ));
        }
        if method == "history" {
            let limit = params.get("limit").and_then(Json::as_u64);
            return match limit > Some(MAX_HISTORY) {
                true => refuse(format!("the web console shows at most {MAX_HISTORY} records")),
                false => Ok(()),
            };
        }
        // Some requests would take any other text as a device or a network address to open.
        if let Some(Json::String(port)) = params.get("port") {
            ports.find(port)?;
        }
        if matches!(method, "type" | "break" | "power" | "launch" | "reserve") {
            params.insert("reservation".to_owned(), self.reservation().into());
        }
        Ok(())
    }
}
