//! Writes the commands of a learnt script.

use std::fmt::{self, Write};
use std::time::Duration;

use indexmap::IndexSet;
use jiff::Timestamp;

use super::pattern::Wanted;
use super::prompt::{self, Wait};
use super::steps::{Action, Session, Step, time_between};
use super::transfer::TransferSummary;
use crate::base::escape::Escaped;
use crate::base::redact::MASK;
use crate::transcript::CallEvent;

/// The shortest timeout, and that of a session's first prompt, for which a board may have to boot.
const MIN_TIMEOUT: u64 = 10;
const FIRST_TIMEOUT: u64 = 60;
/// A timeout is this many times as long as the wait was.
const TIMEOUT_FACTOR: u64 = 3;
/// A last reply of up to this many lines is waited for even if it is no prompt, as `OK` is not.
const SHORT_REPLY_LINES: usize = 3;
/// The longest pause after a change of a signal that is taken to be part of a pulse.
const MAX_PULSE: Duration = Duration::from_secs(2);

/// Displays bytes as they are written between double quotes in a script.
pub(super) struct Quoted<'a>(pub &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0;
        let is_special = |rest: &[u8]| matches!(rest, [b'"' | b'\\', ..] | [b'$', b'(', ..]);
        while let Some(at) = (0..rest.len()).find(|at| is_special(&rest[*at..])) {
            write!(f, "{}\\{}", Escaped(&rest[..at]), char::from(rest[at]))?;
            rest = &rest[at + 1..];
        }
        Escaped(rest).fmt(f)
    }
}

#[derive(Default)]
pub(super) struct ScriptWriter {
    body: String,
    /// What the first session says of its port.
    opened: Option<String>,
    /// The prompts at which secrets were typed. Each has a secret of its own.
    secret_prompts: IndexSet<Vec<u8>>,
    waited_for: Vec<Wanted>,
}

/// How far a script has got through a session.
#[derive(Default)]
struct Progress<'s> {
    last_step: Option<&'s Step>,
    /// Where the text that the script has not read begins.
    unread: usize,
    /// How many lines have been sent without a wait, whose prompts are therefore still unread.
    typed_ahead: usize,
    last_prompt: Vec<u8>,
}

impl ScriptWriter {
    pub fn add_session(&mut self, session: &Session) {
        if self.body.is_empty() {
            self.opened.clone_from(&session.opened);
        } else {
            self.body += "\n; The port was closed here, or went away. --port-wait waits for it.\n";
            self.command("Close");
        }
        // Even a session in which nothing happens must open the port, to keep a replay in step.
        if let Some(filter) = session.filter.or(session.steps.is_empty().then_some("none")) {
            self.command(format_args!("SetSerial filter={filter}"));
        }
        let mut progress = Progress::default();
        for step in &session.steps {
            self.add_step(session, step, &mut progress);
            progress.last_step = Some(step);
        }
        let output = progress.last_step.map_or(0, |step| step.seen_at_end)..session.text.len();
        let is_short =
            memchr::memchr_iter(b'\n', &session.text[output.clone()]).count() <= SHORT_REPLY_LINES;
        let is_an_end = |wait: &Wait| {
            is_short
                || self.waited_for.contains(&wait.wanted)
                || prompt::looks_like_prompt(&wait.prompt)
        };
        if let Some(wait) = progress
            .find_prompt(session, output.end)
            .filter(|wait| progress.last_step.is_some() && is_an_end(wait))
        {
            self.add_wait(session, wait, &mut progress);
        }
    }

    fn add_step(&mut self, session: &Session, step: &Step, progress: &mut Progress) {
        let last_action = progress.last_step.map(|last| &last.action);
        match (&step.action, last_action) {
            // The protocol itself waits for the other side, and reads all that is there.
            (Action::Transfer(_), _) => progress.unread = step.seen,
            (Action::Signal(_), Some(Action::Signal(_)))
            | (Action::Power(true), Some(Action::Power(false))) => {
                if let Action::Power(_) = step.action {
                    progress.unread = step.seen;
                }
                self.add_pulse_time(progress.last_step.map(|last| last.ended), step.began)
            }
            _ => match progress.find_prompt(session, step.seen) {
                Some(wait) => self.add_wait(session, wait, progress),
                None => {
                    progress.typed_ahead +=
                        usize::from(matches!(last_action, Some(Action::Type(_))))
                }
            },
        }
        match &step.action {
            Action::Type(keys) => self.add_keys(keys, &progress.last_prompt),
            Action::Break => self.command("SendBreak"),
            Action::Power(true) => self.command("Power on"),
            Action::Power(false) => self.command("Power off"),
            Action::Signal(words) => self.command(format_args!("Signal {}", plain_words(words))),
            Action::Settings(note) => {
                let words = plain_words(note);
                if let [baud, format, "flow", flow] = words.split(' ').collect::<Vec<_>>()[..] {
                    self.command(format_args!("SetSerial baud={baud} format={format} flow={flow}"));
                }
            }
            Action::Transfer(summary) => self.add_transfer(summary),
            Action::Call(CallEvent::Dialling) => self.command("Dial \"\""),
            Action::Call(CallEvent::Ring { .. }) => self.command("WaitRing"),
            Action::Call(CallEvent::Answering) => self.command("Answer"),
            Action::Call(_) => self.command("HangUp"),
        }
    }

    fn add_wait(&mut self, session: &Session, wait: Wait, progress: &mut Progress) {
        let times = progress.last_step.map(|step| step.ended).zip(session.arrival_of(wait.end));
        let waited = times.map(|(since, arrived)| time_between(since, arrived).as_secs() + 1);
        let timeout = waited.map_or(FIRST_TIMEOUT, |seconds| {
            (seconds * TIMEOUT_FACTOR).next_multiple_of(MIN_TIMEOUT)
        });
        if progress.last_step.is_some() {
            self.body.push('\n');
        }
        let is_in_output = wait.earlier_matches > progress.typed_ahead;
        for _ in 0..=if is_in_output { 0 } else { wait.earlier_matches } {
            self.command(format_args!("Expect {timeout} {}", wait.wanted));
        }
        if is_in_output {
            self.command(format_args!(
                "Quiet 500ms {timeout}    ; the output has text like the prompt"
            ));
        }
        progress.unread = if is_in_output { wait.output_end } else { wait.end };
        (progress.typed_ahead, progress.last_prompt) = (0, wait.prompt);
        if !self.waited_for.contains(&wait.wanted) {
            self.waited_for.push(wait.wanted);
        }
    }

    fn add_pulse_time(&mut self, since: Option<Timestamp>, until: Timestamp) {
        let time = since.map(|since| time_between(since, until).min(MAX_PULSE)).unwrap_or_default();
        self.command(format_args!("Sleep {}ms", time.as_millis().max(1).next_multiple_of(10)));
    }

    fn add_keys(&mut self, keys: &[u8], prompt: &[u8]) {
        let (command, mut rest) =
            keys.strip_suffix(b"\r").map_or(("Send", keys), |line| ("SendLine", line));
        let mut text = String::new();
        while let Some(at) = memchr::memmem::find(rest, MASK.as_bytes()) {
            let name = secret_name(self.secret_prompts.insert_full(prompt.to_vec()).0);
            let _ = write!(text, "{}$(secret('{name}'))", Quoted(&rest[..at]));
            rest = &rest[at + MASK.len()..];
        }
        let is_only_a_secret = rest.is_empty() && keys.starts_with(MASK.as_bytes());
        let _ = write!(text, "{}", Quoted(rest));
        match text.as_str() {
            "" => self.command(command),
            _ if is_only_a_secret && !text.contains(' ') => {
                self.command(format_args!("{command} {text}"))
            }
            _ => self.command(format_args!("{command} \"{text}\"")),
        }
    }

    fn add_transfer(&mut self, summary: &str) {
        let summary = TransferSummary::parse(summary);
        let attempt = if summary.has_failed { "Try " } else { "" };
        let protocol = plain_words(summary.protocol);
        let names = summary.names.iter().map(|name| format!(" \"{}\"", Quoted(name.as_bytes())));
        let (command, count) = match summary.is_sent {
            true => ("XprSend", usize::MAX),
            false => ("XprReceive", usize::from(protocol.starts_with('x') || protocol == "ascii")),
        };
        self.command(format_args!("XprSetup \"{protocol}\""));
        self.command(format_args!("{attempt}{command}{}", names.take(count).collect::<String>()));
    }

    fn command(&mut self, command: impl fmt::Display) {
        let _ = writeln!(self.body, "{command}");
    }

    pub fn finish(self, name: &str) -> String {
        let mut script = format!("; Learnt from {name}.\n");
        let opened = self.opened.as_deref().and_then(|note| note.strip_prefix("opened "));
        if let Some(port) = opened {
            let _ = writeln!(script, "; The port was {}.", Escaped(port.as_bytes()));
        }
        if !self.secret_prompts.is_empty() {
            script += ";\n; To run it on the device, give `wpl run --config` a file with:\n;     [secrets]\n";
        }
        for name in (0..self.secret_prompts.len()).map(secret_name) {
            let _ = writeln!(script, ";     {name} = {{ env = \"{}\" }}", name.to_uppercase());
        }
        script + "\n" + &self.body
    }
}

impl Progress<'_> {
    /// Looks for a prompt in the output between the last step and `end`.
    fn find_prompt(&self, session: &Session, end: usize) -> Option<Wait> {
        let start = self.last_step.map_or(0, |step| step.seen_at_end);
        let typed = match self.last_step.map(|step| &step.action) {
            Some(Action::Type(keys)) => keys.as_slice(),
            _ => &[],
        };
        prompt::find(session, self.unread, start..session.released(end).max(start), typed)
    }
}

fn secret_name(index: usize) -> String {
    if index == 0 { "password".to_owned() } else { format!("password{}", index + 1) }
}

/// Keeps only the characters of a note that cannot be taken for script.
fn plain_words(note: &str) -> String {
    note.chars()
        .filter(|character| character.is_ascii_alphanumeric() || " -".contains(*character))
        .collect()
}
