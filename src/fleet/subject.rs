//! The NATS subjects. Names ignore case and subjects do not, so names are in lower case here.

use crate::base::name::Name;

/// Every host answers a request here with its name.
pub(crate) const DISCOVERY: &str = "wpl.hosts";
pub(super) const ALL_JOBS: &str = "wpl.jobs.*";
pub(super) const ALL_RESULTS: &str = "wpl.results.*";

/// A kind of message to one host: the last token of `wpl.host.HOST.VERB`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verb {
    /// A JSON-RPC request.
    Call,
    /// Renews the call whose reply subject is the payload.
    Renew,
    /// Cancels that call.
    Withdraw,
}

impl Verb {
    fn token(self) -> &'static str {
        match self {
            Self::Call => "call",
            Self::Renew => "renew",
            Self::Withdraw => "withdraw",
        }
    }

    pub fn of(subject: &str) -> Option<Self> {
        let last = subject.rsplit('.').next()?;
        [Self::Call, Self::Renew, Self::Withdraw].into_iter().find(|verb| verb.token() == last)
    }

    pub fn to(self, host: &Name) -> String {
        format!("wpl.host.{}.{}", token(host), self.token())
    }
}

pub(crate) fn every_verb_to(host: &Name) -> String {
    format!("wpl.host.{}.*", token(host))
}

pub(crate) fn events(host: &Name, kind: &str) -> String {
    format!("wpl.events.{}.{kind}", token(host))
}

pub(super) fn jobs(pool: &Name) -> String {
    format!("wpl.jobs.{}", token(pool))
}

pub(super) fn result(job: &Name) -> String {
    format!("wpl.results.{}", token(job))
}

pub(super) fn token(name: &Name) -> String {
    name.as_str().to_ascii_lowercase()
}
