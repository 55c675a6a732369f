//! One session of a transcript, sorted into what the device says and what the script must do.

use std::collections::VecDeque;
use std::time::Duration;

use crate::line::Kind;
use crate::line::record::Entry;

/// How much of its part the script has done.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Progress {
    pub sent: usize,
    pub transfers: usize,
}

/// Something that the device does once the script has come far enough.
pub(super) struct Cue {
    pub line: usize,
    pub needs: Progress,
    /// How long after the script's last act.
    pub delay: Duration,
    /// What it says, or `None` if it goes away.
    pub bytes: Option<VecDeque<u8>>,
    pub has_begun: bool,
}

/// A line of the transcript on which the script acts.
pub(super) struct Act {
    pub line: usize,
    /// The progress once it is done.
    pub done: Progress,
    pub is_transfer: bool,
}

#[derive(Default)]
pub(super) struct Recording {
    pub cues: VecDeque<Cue>,
    pub acts: Vec<Act>,
    /// All that the script sent.
    pub sent: Vec<u8>,
    pub has_modem_lines: bool,
    pub last_line: usize,
}

impl Recording {
    /// The session after `skipped` others, going round. A session starts where the port opens.
    pub fn of_session(entries: &[Entry], skipped: usize) -> Self {
        let sessions: Vec<_> = entries.chunk_by(|_, next| next.kind != Kind::Opened).collect();
        let session = skipped.checked_rem(sessions.len()).map_or(entries, |index| sessions[index]);
        let mut recording = Self {
            has_modem_lines: session.iter().any(|entry| entry.kind == Kind::Signal),
            last_line: session.last().map_or(1, |entry| entry.line),
            ..Self::default()
        };
        let mut progress = Progress::default();
        for turn in session.chunk_by(|_, next| !matches!(next.kind, Kind::Sent | Kind::Transfer)) {
            let first = &turn[0];
            let is_transfer = first.kind == Kind::Transfer;
            if first.kind == Kind::Sent {
                recording.sent.extend(&first.bytes);
            }
            let transfers = progress.transfers + usize::from(is_transfer);
            let done = Progress { sent: recording.sent.len(), transfers };
            if std::mem::replace(&mut progress, done) != done {
                recording.acts.push(Act { line: first.line, done, is_transfer });
            }
            recording.add_cues(turn, progress);
        }
        recording
    }

    /// The device answers at once, unless what the script did depended on when it answered.
    fn add_cues(&mut self, turn: &[Entry], needs: Progress) {
        let is_timed = turn.iter().any(|entry| entry.kind == Kind::Late);
        for entry in turn {
            let bytes = match entry.kind {
                Kind::Received if !entry.bytes.is_empty() => Some(entry.bytes.clone().into()),
                Kind::Lost => None,
                _ => continue,
            };
            let recorded = entry.at.duration_since(turn[0].at).try_into().unwrap_or_default();
            let delay = if is_timed || bytes.is_none() { recorded } else { Duration::ZERO };
            self.cues.push_back(Cue { line: entry.line, needs, delay, bytes, has_begun: false });
        }
    }
}
