//! One session of a transcript, split into the device's events and the script's actions.

use std::collections::VecDeque;
use std::time::Duration;

use crate::transcript::{CallEvent, Entry, FAILED_TRANSFER, Kind, RELEASED_UNUSED};

/// How far the script has got through its actions.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Progress {
    pub sent: usize,
    /// The number of actions other than sends.
    pub actions: usize,
}

/// Something that the device does once the script has got far enough.
pub(super) struct DeviceEvent {
    pub line: usize,
    pub needs: Progress,
    /// The delay after the script's last action.
    pub delay: Duration,
    pub effect: Effect,
}

pub(super) enum Effect {
    Sends { bytes: VecDeque<u8>, has_begun: bool },
    HangsUp,
    GoesAway,
}

/// A transcript line on which the script does something.
pub(super) struct ScriptStep {
    pub line: usize,
    /// The progress after this step.
    pub done: Progress,
    pub action: Action,
}

#[derive(Clone, PartialEq)]
pub(super) enum Action {
    Send,
    Transfer { succeeds: bool },
    Dial(Dialled),
    TakeRing { caller: String, delay: Duration },
    Answer,
    HangUp,
    Power { on: bool },
}

#[derive(Clone, PartialEq)]
pub(super) enum Dialled {
    Connected,
    Refused {
        why: String,
    },
    /// The script timed out first.
    Abandoned,
}

#[derive(Default)]
pub(super) struct Recording {
    pub events: VecDeque<DeviceEvent>,
    pub steps: Vec<ScriptStep>,
    /// Everything that the script sent.
    pub sent: Vec<u8>,
    pub has_modem_lines: bool,
    /// The script only switched the power, while the device was missing.
    pub is_without_device: bool,
    pub last_line: usize,
}

impl Recording {
    /// Returns the session after `skipped` others, wrapping around. A session starts where the port
    /// opens, and where the power is switched while the port is not open.
    pub fn of_session(entries: &[Entry], skipped: usize) -> Self {
        let starts_session = |last: &Entry, next: &Entry| {
            next.kind == Kind::Opened
                || matches!(last.kind, Kind::Closed | Kind::Lost) && next.power().is_some()
        };
        let is_unused = |session: &[Entry]| {
            let is_note =
                |it: &Entry| it.kind == Kind::Note && it.bytes == RELEASED_UNUSED.as_bytes();
            session.iter().any(is_note) && session.iter().all(|it| action(it, &[], &[]).is_none())
        };
        let sessions = entries.chunk_by(|last, next| !starts_session(last, next));
        let sessions: Vec<_> = sessions.filter(|session| !is_unused(session)).collect();
        let session = skipped.checked_rem(sessions.len()).map_or(entries, |index| sessions[index]);
        let mut recording = Self {
            has_modem_lines: session.iter().any(|entry| entry.kind == Kind::Signal),
            is_without_device: !session.is_empty()
                && session.iter().all(|entry| entry.power().is_some()),
            last_line: session.last().map_or(1, |entry| entry.line),
            ..Self::default()
        };
        let mut before: &[Entry] = &[];
        for exchange in session.chunk_by(|_, next| action(next, &[], &[]).is_none()) {
            if let Some(action) = action(&exchange[0], before, exchange) {
                recording.add_step(&exchange[0], action);
            }
            recording.add_events(exchange);
            before = exchange;
        }
        recording
    }

    /// Whether the port made or took calls without a modem.
    pub fn has_calls(&self) -> bool {
        self.steps
            .iter()
            .any(|step| matches!(step.action, Action::Dial(_) | Action::TakeRing { .. }))
    }

    fn progress(&self) -> Progress {
        self.steps.last().map_or_else(Progress::default, |step| step.done)
    }

    fn add_step(&mut self, entry: &Entry, action: Action) {
        if action == Action::Send {
            self.sent.extend(&entry.bytes);
        }
        let actions = self.progress().actions + usize::from(action != Action::Send);
        let done = Progress { sent: self.sent.len(), actions };
        self.steps.push(ScriptStep { line: entry.line, done, action });
    }

    /// Adds the device's events. They come without delay, unless the script's behaviour depended on
    /// their timing.
    fn add_events(&mut self, exchange: &[Entry]) {
        let (needs, is_timed) = (self.progress(), is_timed(exchange));
        for entry in exchange {
            let effect = match entry.kind {
                Kind::Received if !entry.bytes.is_empty() => {
                    Effect::Sends { bytes: entry.bytes.clone().into(), has_begun: false }
                }
                Kind::Call if entry.call() == Some(CallEvent::FarEndHungUp) => Effect::HangsUp,
                Kind::Lost => Effect::GoesAway,
                _ => continue,
            };
            let is_prompt = !is_timed && matches!(effect, Effect::Sends { .. });
            let delay = if is_prompt { Duration::ZERO } else { delay_of(entry, exchange) };
            self.events.push_back(DeviceEvent { line: entry.line, needs, delay, effect });
        }
    }
}

/// Returns the script's action at `entry`, which starts `exchange` and follows the exchange
/// `before`.
fn action(entry: &Entry, before: &[Entry], exchange: &[Entry]) -> Option<Action> {
    match (entry.kind, entry.call()) {
        (Kind::Sent, _) if !entry.bytes.is_empty() => Some(Action::Send),
        (Kind::Transfer, _) => Some(Action::Transfer {
            succeeds: !entry.bytes.starts_with(FAILED_TRANSFER.as_bytes()),
        }),
        (_, Some(CallEvent::Dialling)) => Some(Action::Dial(dialled(exchange))),
        (_, Some(CallEvent::Ring { caller })) => {
            let delay = if is_timed(before) { delay_of(entry, before) } else { Duration::ZERO };
            Some(Action::TakeRing { caller, delay })
        }
        (_, Some(CallEvent::Answering)) => Some(Action::Answer),
        (_, Some(CallEvent::HungUp)) => Some(Action::HangUp),
        _ => entry.power().map(|on| Action::Power { on }),
    }
}

fn dialled(exchange: &[Entry]) -> Dialled {
    let outcome = exchange.iter().find_map(|entry| match entry.call()? {
        CallEvent::Connected => Some(Dialled::Connected),
        CallEvent::NoConnection { why } => Some(Dialled::Refused { why }),
        _ => None,
    });
    outcome.unwrap_or(Dialled::Abandoned)
}

fn is_timed(exchange: &[Entry]) -> bool {
    exchange.iter().any(|entry| entry.kind == Kind::Late)
}

fn delay_of(entry: &Entry, exchange: &[Entry]) -> Duration {
    entry.at.duration_since(exchange[0].at).try_into().unwrap_or_default()
}
