//! One session of a transcript, sorted into what the device says and what the script must do.

use std::collections::VecDeque;
use std::time::Duration;

use crate::line::Kind;
use crate::line::record::{CallEvent, Entry, FAILED_TRANSFER};

/// How much of its part the script has done.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Progress {
    pub sent: usize,
    /// Its acts other than sending.
    pub deeds: usize,
}

/// Something that the device does once the script has come far enough.
pub(super) struct Cue {
    pub line: usize,
    pub needs: Progress,
    /// How long after the script's last act.
    pub delay: Duration,
    pub effect: Effect,
}

pub(super) enum Effect {
    Says { bytes: VecDeque<u8>, has_begun: bool },
    HangsUp,
    GoesAway,
}

/// A line of the transcript on which the script acts.
pub(super) struct Act {
    pub line: usize,
    /// The progress once it is done.
    pub done: Progress,
    pub deed: Deed,
}

#[derive(Clone, PartialEq)]
pub(super) enum Deed {
    Send,
    Transfer { succeeds: bool },
    Dial(Dialled),
    TakeRing { caller: String, delay: Duration },
    Answer,
    HangUp,
}

#[derive(Clone, PartialEq)]
pub(super) enum Dialled {
    Connected,
    Refused {
        why: String,
    },
    /// The script gave up first.
    Abandoned,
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
        let mut before: &[Entry] = &[];
        for turn in session.chunk_by(|_, next| deed(next, &[], &[]).is_none()) {
            if let Some(deed) = deed(&turn[0], before, turn) {
                recording.add_act(&turn[0], deed);
            }
            recording.add_cues(turn);
            before = turn;
        }
        recording
    }

    /// Whether the port made or took calls by itself, without a modem.
    pub fn has_calls(&self) -> bool {
        self.acts.iter().any(|act| matches!(act.deed, Deed::Dial(_) | Deed::TakeRing { .. }))
    }

    fn progress(&self) -> Progress {
        self.acts.last().map_or_else(Progress::default, |act| act.done)
    }

    fn add_act(&mut self, entry: &Entry, deed: Deed) {
        if deed == Deed::Send {
            self.sent.extend(&entry.bytes);
        }
        let deeds = self.progress().deeds + usize::from(deed != Deed::Send);
        let done = Progress { sent: self.sent.len(), deeds };
        self.acts.push(Act { line: entry.line, done, deed });
    }

    /// The device answers at once, unless what the script did depended on when it answered.
    fn add_cues(&mut self, turn: &[Entry]) {
        let (needs, is_timed) = (self.progress(), is_timed(turn));
        for entry in turn {
            let effect = match entry.kind {
                Kind::Received if !entry.bytes.is_empty() => {
                    Effect::Says { bytes: entry.bytes.clone().into(), has_begun: false }
                }
                Kind::Call if entry.call() == Some(CallEvent::FarEndHungUp) => Effect::HangsUp,
                Kind::Lost => Effect::GoesAway,
                _ => continue,
            };
            let is_prompt = !is_timed && matches!(effect, Effect::Says { .. });
            let delay = if is_prompt { Duration::ZERO } else { delay_of(entry, turn) };
            self.cues.push_back(Cue { line: entry.line, needs, delay, effect });
        }
    }
}

/// What the script does on `entry`, which starts `turn` and ends the turn `before`.
fn deed(entry: &Entry, before: &[Entry], turn: &[Entry]) -> Option<Deed> {
    match (entry.kind, entry.call()) {
        (Kind::Sent, _) if !entry.bytes.is_empty() => Some(Deed::Send),
        (Kind::Transfer, _) => {
            Some(Deed::Transfer { succeeds: !entry.bytes.starts_with(FAILED_TRANSFER.as_bytes()) })
        }
        (_, Some(CallEvent::Dialling)) => Some(Deed::Dial(dialled(turn))),
        (_, Some(CallEvent::Ring { caller })) => {
            let delay = if is_timed(before) { delay_of(entry, before) } else { Duration::ZERO };
            Some(Deed::TakeRing { caller, delay })
        }
        (_, Some(CallEvent::Answering)) => Some(Deed::Answer),
        (_, Some(CallEvent::HungUp)) => Some(Deed::HangUp),
        _ => None,
    }
}

fn dialled(turn: &[Entry]) -> Dialled {
    let outcome = turn.iter().find_map(|entry| match entry.call()? {
        CallEvent::Connected => Some(Dialled::Connected),
        CallEvent::NoConnection { why } => Some(Dialled::Refused { why }),
        _ => None,
    });
    outcome.unwrap_or(Dialled::Abandoned)
}

fn is_timed(turn: &[Entry]) -> bool {
    turn.iter().any(|entry| entry.kind == Kind::Late)
}

fn delay_of(entry: &Entry, turn: &[Entry]) -> Duration {
    entry.at.duration_since(turn[0].at).try_into().unwrap_or_default()
}
