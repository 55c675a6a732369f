//! Names that ignore ASCII case, and suggestions for misspelt ones.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::escape::quoted;
use super::fault::{Fault, Result};

/// The maximum length of the name of a script, slave or port.
const MAX_LENGTH: usize = 128;

/// A name that keeps its spelling and compares without regard to ASCII case.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Name(Arc<str>);

impl Name {
    pub fn new(name: &str) -> Self {
        Self(name.into())
    }

    /// Validates the name of a script, slave or port, which may hold letters, digits, `_` and `-`.
    pub fn checked(name: &str) -> Result<Self> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        if (1..=MAX_LENGTH).contains(&name.len()) && name.bytes().all(allowed) {
            return Ok(Self::new(name));
        }
        Err(Fault::Script.because(format!(
            "{} is not a name: use up to {MAX_LENGTH} letters, digits, `_` and `-`",
            quoted(name)
        )))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn folded(&self) -> impl Iterator<Item = u8> {
        self.0.bytes().map(|byte| byte.to_ascii_lowercase())
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.folded().for_each(|byte| state.write_u8(byte));
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.folded().cmp(other.folded())
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Returns the candidate that `misspelt` was most likely meant to be.
pub(crate) fn nearest<T: AsRef<str>>(
    misspelt: &str,
    candidates: impl IntoIterator<Item = T>,
) -> Option<T> {
    if misspelt.len() > MAX_LENGTH {
        return None;
    }
    let misspelt = misspelt.to_ascii_lowercase();
    let tolerated = misspelt.len().div_ceil(3);
    candidates
        .into_iter()
        .filter(|candidate| candidate.as_ref().len().abs_diff(misspelt.len()) <= tolerated)
        .map(|candidate| {
            let distance =
                strsim::osa_distance(&misspelt, &candidate.as_ref().to_ascii_lowercase());
            (distance, candidate)
        })
        .filter(|(distance, _)| *distance <= tolerated)
        .min_by(|a, b| (a.0, a.1.as_ref()).cmp(&(b.0, b.1.as_ref())))
        .map(|(_, candidate)| candidate)
}

/// Returns a "did you mean" suffix for an error message, or an empty string if nothing is close.
pub(crate) fn did_you_mean<T: AsRef<str>>(
    misspelt: &str,
    candidates: impl IntoIterator<Item = T>,
) -> String {
    nearest(misspelt, candidates)
        .map(|name| format!(" (did you mean `{}`?)", name.as_ref()))
        .unwrap_or_default()
}
