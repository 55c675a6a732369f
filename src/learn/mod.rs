//! Turns a transcript into a script that waits for the same prompts and types the same things.
//!
//! [`steps`] reads a session as what the person did and what they had been shown by then.
//! [`prompt`] finds what they were waiting for in that, and [`script`] writes the commands.

#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod pattern;
mod prompt;
mod script;
mod steps;
#[cfg(test)]
mod tests;
mod transfer;

use self::script::ScriptWriter;
use self::steps::Session;
use self::transfer::TransferSummary;
use crate::base::fault::{Fault, Result};
use crate::transcript::{Entry, Kind, MISSING};

pub(crate) struct Learnt {
    pub script: String,
    /// What the script leaves out, or may not be expected to do.
    pub warnings: Vec<String>,
}

/// Writes a script for the transcript called `name`.
pub(crate) fn learn(entries: &[Entry], name: &str) -> Result<Learnt> {
    let sessions: Vec<_> =
        entries.chunk_by(|_, next| next.kind != Kind::Opened).map(Session::of).collect();
    if sessions.iter().all(|session| session.steps.is_empty()) {
        return Err(
            Fault::Script.because("nothing was typed or sent, so there is nothing to learn")
        );
    }
    let mut warnings = Vec::new();
    if sessions.len() > 1 {
        let count = sessions.len();
        warnings
            .push(format!("the port was opened {count} times, and the script repeats all of them"));
    }
    if let Some(typed) = entries.iter().find(|entry| entry.kind == Kind::Typed) {
        warnings.push(format!("line {}: what was typed with `wpl attach` is left out", typed.line));
    }
    warnings.extend(entries.iter().filter_map(omission));
    let mut writer = ScriptWriter::default();
    sessions.iter().for_each(|session| writer.add_session(session));
    Ok(Learnt { script: writer.finish(name), warnings })
}

/// Returns a warning if `entry` stands for something that the transcript does not have.
fn omission(entry: &Entry) -> Option<String> {
    let text = || String::from_utf8_lossy(&entry.bytes);
    let problem = match entry.kind {
        Kind::Note if entry.bytes.ends_with(MISSING.as_bytes()) => {
            "part of the dialogue was not recorded, and is left out"
        }
        Kind::Transfer if TransferSummary::parse(&text()).lacks_sent_names() => {
            "only the first files of this transfer are named, so add the others to XprSend"
        }
        _ => return None,
    };
    Some(format!("line {}: {problem}", entry.line))
}
