//! Sends one AT command, with its payload, and finds the result code that ends it.

use std::time::Duration;

use memchr::memmem;

use super::echo::Echo;
use super::frames::{Frame, PAUSE};
use super::reply::{self, Reply};
use super::response::Received;
use super::{Modem, caller_id};
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::time::{Deadline, Time};
use crate::line::Unanswered;
use crate::pattern::Pattern;

const CTRL_Z: u8 = 0x1a;
pub(super) const ESC: u8 = 0x1b;
/// How long a doubtful result code waits for the real one, if that would follow it directly.
const SHORT_DOUBT: Duration = Duration::from_millis(200);
/// That wait also allows for the rest of a message's text, and the next one's header.
const MESSAGE_CHARACTERS: u32 = 300;
/// The wait if the modem may still be working on the command.
const LONG_DOUBT: Time = Time::seconds(1);

/// An AT command, and how it ends.
#[derive(Clone, Copy, Default)]
pub(crate) struct Request<'a> {
    pub command: &'a [u8],
    pub payload: Option<Payload<'a>>,
    /// The lines that end the command successfully. If there are any, `OK` does not.
    pub ok: &'a [Pattern],
    /// More lines that make it fail.
    pub error: &'a [Pattern],
}

/// The bytes that are sent once the modem has prompted for them.
#[derive(Clone, Copy)]
pub(crate) struct Payload<'a> {
    pub prompt: &'a [u8],
    pub bytes: &'a [u8],
}

/// The response to an AT command.
pub(crate) struct Response {
    /// The lines before the result code, without the echo and the reports.
    pub lines: Vec<Vec<u8>>,
    /// The line that ended the command.
    pub result: Vec<u8>,
    pub outcome: Result<()>,
}

impl<'a> Request<'a> {
    pub fn of(command: &'a [u8]) -> Self {
        Self { command, ..Self::default() }
    }

    /// Returns the payload as it is sent. That of a text message ends with Ctrl-Z.
    fn framed_payload(&self) -> Result<Vec<u8>> {
        let (bytes, command) = (
            self.payload.map_or(&[][..], |payload| payload.bytes),
            self.command.to_ascii_uppercase(),
        );
        let is_message = ["+CMGS=", "+CMGW", "+CMGC="]
            .iter()
            .any(|name| memmem::find(&command, name.as_bytes()).is_some());
        if !is_message {
            return Ok(bytes.to_vec());
        }
        let text = bytes.strip_suffix(&[CTRL_Z]).unwrap_or(bytes);
        if text.contains(&CTRL_Z) || text.contains(&ESC) {
            let problem =
                "the payload has a Ctrl-Z or an ESC, after which the modem would obey the rest";
            return Err(Fault::Failed.because(problem));
        }
        Ok([text, &[CTRL_Z]].concat())
    }
}

/// A result code that ends the command, unless another one follows it soon.
struct Candidate {
    index: usize,
    /// The frame of the message of which it may be a part.
    message: Option<usize>,
    reply: Reply,
    is_final_word: bool,
}

/// A command that has been sent.
struct PendingCommand<'a> {
    modem: Modem<'a>,
    request: Request<'a>,
    received: Received<'a>,
    /// The last message whose text may still be going on, and until when.
    open_message: Option<(usize, Deadline)>,
    has_seen_ok: bool,
}

impl Modem<'_> {
    pub(super) async fn exchange(self, request: Request<'_>, time: Time) -> Result<Response> {
        let (command, shown) = (request.command, self.line.quote(request.command));
        if command.iter().any(u8::is_ascii_control) {
            let problem = "has a control character, which could start another command";
            return Err(Fault::Failed.because(format!("the modem command {shown} {problem}")));
        }
        let (payload, deadline) = (request.framed_payload()?, time.deadline());
        let timed_out = || self.line.timed_out(time, &format!("the modem's reply to {shown}"));
        self.issue_within(request, time, deadline).await?;

        let mut frames = self.frames_until(deadline);
        (frames.is_in_command, frames.prompt) =
            (true, request.payload.map(|payload| payload.prompt));
        let received = Received::new(self, command);
        let mut pending = PendingCommand {
            modem: self,
            request,
            received,
            open_message: None,
            has_seen_ok: false,
        };
        let (mut echo, mut is_payload_sent, mut size) = (Echo::of(command), false, 0);
        let mut candidate: Option<Candidate> = None;
        while let Some(frame) = frames.next().await? {
            size += frame.line.len() + frame.payload.as_ref().map_or(0, Vec::len);
            if size > INPUT_BYTES {
                return Err(Fault::Failed.because(format!("the reply to {shown} is over 1 MiB")));
            }
            if frame.reply == Reply::Prompt {
                deadline
                    .timeout(self.line.send_to_modem(&payload))
                    .await
                    .ok_or_else(timed_out)??;
                echo = Echo::of(if echo.was_seen { &payload } else { &[] });
                (frames.prompt, is_payload_sent) = (None, true);
                continue;
            }
            if (is_payload_sent || frame.reply == Reply::Text) && echo.consumes(&frame.line) {
                continue;
            }
            if is_payload_sent {
                echo.end();
            }
            // Some modules say OK before they prompt.
            if frame.reply == Reply::Ok && frames.prompt.is_some() {
                continue;
            }
            if candidate.is_some() && pending.received.is_named_in_command(&frame.line) {
                frames.deadline = deadline.min(LONG_DOUBT.deadline());
            }
            if let Some((next, doubt)) = pending.take(frame, candidate.as_ref()).await? {
                candidate = Some(next);
                match doubt {
                    Some(doubt) => frames.deadline = deadline.min(doubt.deadline()),
                    None => break,
                }
            }
        }
        let candidate = candidate.or_else(|| pending.result_at_end_of_message());
        let mut response = pending.finish(candidate.ok_or_else(timed_out)?);
        if request.payload.is_some() && !is_payload_sent && response.outcome.is_ok() {
            let problem = "ended without the prompt, so its payload was not sent";
            response.outcome = Err(Fault::Failed.because(format!("{shown} {problem}")));
        }
        Ok(response)
    }
}

impl PendingCommand<'_> {
    /// Adds a frame. If it may end the command, this returns how long that is in doubt.
    async fn take(
        &mut self,
        frame: Frame,
        earlier: Option<&Candidate>,
    ) -> Result<Option<(Candidate, Option<Time>)>> {
        let message =
            self.open_message.filter(|(_, until)| !until.has_passed()).map(|(index, _)| index);
        if message.is_none() && self.is_about_incoming_call(&frame) {
            self.modem.note_unsolicited(frame);
            return Ok(None);
        }
        let Some((reply, is_final_word)) = self.ending(&frame) else {
            if frame.reply == Reply::Ok && message.is_none() {
                self.has_seen_ok = true;
                return Ok(None);
            }
            if frame.may_continue {
                self.open_message = Some((self.received.frames.len(), LONG_DOUBT.deadline()));
            }
            self.received.frames.push(frame);
            return Ok(None);
        };
        let connects = reply::connects(self.request.command);
        if matches!(reply, Reply::Connect { .. }) && !connects {
            if message.is_some() {
                self.received.frames.push(Frame { reply: Reply::Text, ..frame });
                return Ok(None);
            } else if self.result_follows().await? {
                return Ok(None);
            }
        }
        if let Some(Candidate { index, message: Some(message), reply, .. }) = earlier
            && !(matches!(reply, Reply::NoConnect(_))
                && self.received.has_response_in(message + 1..*index))
        {
            self.received.extend_payload(message + 1..index + 1);
            self.open_message = self.open_message.filter(|(open, _)| open == message);
        }
        let message = message.filter(|_| self.open_message.is_some());
        let candidate =
            Candidate { index: self.received.frames.len(), message, reply, is_final_word };
        let doubt = self.doubt_about(&candidate, &frame);
        self.received.frames.push(frame);
        Ok(Some((candidate, doubt)))
    }

    /// Returns how long another result code may still show that this one is not the command's.
    fn doubt_about(&self, candidate: &Candidate, frame: &Frame) -> Option<Time> {
        let frames = &self.received.frames;
        let is_own = |frame: &Frame| self.received.is_named_in_command(&frame.line);
        let short = SHORT_DOUBT + self.modem.line.settings().character_time() * MESSAGE_CHARACTERS;
        match (candidate.message, candidate.reply) {
            (Some(message), _) if is_own(&frames[message]) => Some(short.into()),
            (Some(_), _) => Some(LONG_DOUBT),
            // Another call may have ended meanwhile.
            (_, Reply::NoConnect(_)) if !reply::connects(self.request.command) => Some(LONG_DOUBT),
            _ if frame.is_set_apart || candidate.is_final_word => None,
            // It may be a line of the data that the response has announced.
            (_, Reply::Ok | Reply::Error) if frames.iter().any(is_own) => Some(short.into()),
            _ => None,
        }
    }

    fn is_about_incoming_call(&self, frame: &Frame) -> bool {
        let is_ringing = || self.modem.line.modem_state().incoming.rings() > 0;
        frame.reply == Reply::Ring
            || (is_ringing() || caller_id::is_unmistakable(&frame.line))
                && caller_id::parse(&frame.line).is_some()
    }

    /// Returns the result that a frame stands for, and whether it is one of the script's own words.
    fn ending(&self, frame: &Frame) -> Option<(Reply, bool)> {
        let Request { command, ok, error, .. } = self.request;
        let matches =
            |patterns: &[Pattern]| patterns.iter().any(|pattern| pattern.occurs_in(&frame.line));
        let mut words = frame.line.rsplit(|byte| *byte == b' ');
        let (last, verb) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        let reply = match frame.reply {
            _ if matches(error) => return Some((Reply::Error, true)),
            _ if matches(ok) => return Some((Reply::Ok, true)),
            Reply::Text if self.received.is_about_command(verb) && last == b"FAIL" => Reply::Error,
            Reply::Error => Reply::Error,
            Reply::NoConnect(_) if command.ends_with(b"?") => return None,
            Reply::NoConnect(word) => Reply::NoConnect(word),
            _ if !ok.is_empty() => return None,
            Reply::Text if self.received.is_about_command(verb) && last == b"OK" => Reply::Ok,
            Reply::VendorCode(code) if reply::connects(command) => super::progress::guess(code)?,
            reply @ (Reply::Ok | Reply::Connect { .. }) => reply,
            _ => return None,
        };
        Some((reply, false))
    }

    /// Whether `OK` follows a `CONNECT` without a pause, as it does when a module prints a file.
    async fn result_follows(&self) -> Result<bool> {
        let (line, limit) = (self.modem.line, LONG_DOUBT.deadline());
        loop {
            let count = line.unread_count();
            let look = |unread: &[u8]| {
                let has_result = memmem::find(unread, b"\r\nOK\r\n").is_some();
                (has_result || unread.len() > count).then_some((0, has_result))
            };
            match line.read_with(limit.min(PAUSE.deadline()), look).await? {
                Some(false) if !limit.has_passed() => {}
                found => return Ok(found == Some(true)),
            }
        }
    }

    /// Finds the `OK` of a modem that leaves no empty line between a stored text and it.
    fn result_at_end_of_message(&mut self) -> Option<Candidate> {
        let last = self
            .received
            .frames
            .last()
            .filter(|last| self.received.is_named_in_command(&last.line))?;
        let length = last.payload.as_ref()?.strip_suffix(b"\r\nOK")?.len();
        let frames = &mut self.received.frames;
        frames.last_mut()?.payload.as_mut()?.truncate(length);
        frames.push(Frame {
            line: b"OK".to_vec(),
            reply: Reply::Ok,
            is_set_apart: false,
            payload: None,
            may_continue: false,
        });
        Some(Candidate {
            index: frames.len() - 1,
            message: None,
            reply: Reply::Ok,
            is_final_word: false,
        })
    }

    fn finish(mut self, Candidate { index, reply, is_final_word, .. }: Candidate) -> Response {
        let (modem, command) = (self.modem, self.request.command);
        let last = self.received.frames.remove(index);
        let is_text = last.reply == Reply::Text;
        // An `OK` may follow a script's own word, or a `NO CARRIER` that was about another call.
        let is_unsure = match reply {
            _ if is_text => is_final_word,
            Reply::NoConnect(_) => !reply::connects(command),
            _ => false,
        };
        let may_say_more = is_unsure && !self.has_seen_ok;
        modem.line.modem_state().unanswered =
            may_say_more.then(|| Unanswered { has_ended: true, ..Unanswered::default() });
        let mut lines = self.received.into_response(index);
        let result = last.into_result();
        lines.extend((is_final_word && is_text).then(|| result.clone()));
        let outcome = match reply {
            Reply::Connect { baud } => {
                modem.connected(baud);
                Ok(())
            }
            Reply::NoConnect(word) => Err(Fault::NoConnect.because(word)),
            Reply::Error => Err(modem.refusal(command, &result)),
            _ => Ok(()),
        };
        Response { lines, result, outcome }
    }
}

impl Modem<'_> {
    pub(super) fn refusal(self, command: &[u8], result: &[u8]) -> crate::Failure {
        Fault::Failed.because(format!(
            "the modem answered {} with {}",
            self.line.quote(command),
            Escaped(result)
        ))
    }
}
