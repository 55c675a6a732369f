//! The AT command channel to a Hayes modem, and calls on any port, with or without a modem.

mod calling;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod reply;
mod reset;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use calling::{Connection, RingOutcome};
use reply::{Echo, Reply};

use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::time::{Deadline, Time};
use crate::line::{LINE_ENDS, Line};
use crate::pattern::Pattern;

/// How long to wait for the LF that shows a number to be information text rather than a result
/// code.
const LINE_FEED_LAG: Time = Time::For(Duration::from_millis(100));
/// How long the body of a text message may take to follow its header.
const MESSAGE_LAG: Time = Time::seconds(1);
/// The number of lines that are still read after a deadline, so that a flood cannot prolong a wait.
const MAX_LATE_LINES: usize = 256;

/// The modem on a line. All of its futures are cancellation safe.
#[derive(Clone, Copy)]
pub(crate) struct Modem<'a> {
    line: &'a Line,
    abort_on: &'a [Pattern],
}

/// The response to an AT command.
pub(crate) struct Response {
    /// The lines before the result code, without the echo and unsolicited result codes.
    pub lines: Vec<Vec<u8>>,
    pub outcome: Result<()>,
}

/// Reads the modem's lines until a deadline.
struct ReplyReader<'a> {
    modem: Modem<'a>,
    deadline: Deadline,
    late_lines: usize,
    /// Whether a number may be information text, which takes a moment to find out.
    expects_information: bool,
}

impl<'a> Modem<'a> {
    pub fn on(line: &'a Line, abort_on: &'a [Pattern]) -> Self {
        Self { line, abort_on }
    }

    /// Sends one AT command, and collects its response.
    pub async fn command(self, command: &[u8], time: Time) -> Result<Response> {
        let shown = self.line.quote(command);
        if command.iter().any(u8::is_ascii_control) {
            let problem = "has a control character, which could start another command";
            return Err(Fault::Failed.because(format!("the modem command {shown} {problem}")));
        }
        let mut replies =
            ReplyReader { expects_information: true, ..self.replies_until(time.deadline()) };
        let timed_out = || self.line.timed_out(time, &format!("the modem's reply to {shown}"));
        replies.deadline.timeout(self.issue(command)).await.ok_or_else(timed_out)??;
        let (mut echo, mut lines, mut size) = (Echo::of(command), Vec::new(), 0);
        let outcome = loop {
            match replies.next().await?.ok_or_else(timed_out)? {
                Reply::Ok => break Ok(()),
                Reply::Error(word) => {
                    let message = format!("the modem answered {shown} with {}", Escaped(&word));
                    break Err(Fault::Failed.because(message));
                }
                Reply::Connect { baud } if reply::connects(command) => {
                    self.connected(baud);
                    break Ok(());
                }
                Reply::NoConnect(word) if reply::connects(command) => {
                    break Err(Fault::NoConnect.because(word));
                }
                Reply::Text(text)
                    if !echo.consumes(&text) && !reply::is_unsolicited(&text, command) =>
                {
                    size += text.len();
                    lines.push(text);
                }
                _ => {}
            }
            if size > INPUT_BYTES {
                return Err(Fault::Failed.because(format!("the reply to {shown} is over 1 MiB")));
            }
        };
        Ok(Response { lines, outcome })
    }

    /// Consumes earlier input, and then sends `command`.
    async fn issue(self, command: &[u8]) -> Result<()> {
        if reply::connects(command) {
            self.line.check_idle_dcd().await;
        }
        let mut earlier = self.replies_until(Time::seconds(0).deadline());
        while earlier.next().await?.is_some() {}
        // A partial line is noise unless it starts a RING, and would corrupt the first reply.
        let rest = self.line.discard_input();
        if b"RING".starts_with(&rest) {
            self.line.unread(&rest);
        }
        self.line.send(&[command, b"\r"].concat()).await
    }

    fn replies_until(self, deadline: Deadline) -> ReplyReader<'a> {
        ReplyReader { modem: self, deadline, late_lines: 0, expects_information: false }
    }
}

impl ReplyReader<'_> {
    /// Returns the next reply, or `None` at the deadline. Rings and caller ID are also recorded.
    async fn next(&mut self) -> Result<Option<Reply>> {
        let Some(reply) = self.next_reply().await? else { return Ok(None) };
        match &reply {
            Reply::Ring => self.modem.line.modem_state().ring(),
            Reply::Caller(number) => self.modem.line.modem_state().identify(number),
            // Skip the body of a text message, so that a stranger's text is never read as a result
            // code.
            Reply::MessageFollows => {
                let end = [Pattern::literal("\r\n")];
                self.modem.line.find(&end, &[], MESSAGE_LAG.deadline()).await?;
            }
            _ => {}
        }
        Ok(Some(reply))
    }

    async fn next_reply(&mut self) -> Result<Option<Reply>> {
        let line = self.modem.line;
        let Some((text, ended_by_cr)) = self.next_line().await? else { return Ok(None) };
        if let Some(code) = reply::numeric(&text).filter(|_| ended_by_cr)
            && !(self.expects_information && self.line_feed_follows().await?)
        {
            return Ok(Some(code));
        }
        if ended_by_cr {
            line.skip_line_feed();
        }
        Ok(Some(Reply::read(&text)))
    }

    /// Returns the next line without surrounding noise, and whether it ended with a CR.
    async fn next_line(&mut self) -> Result<Option<(Vec<u8>, bool)>> {
        let Modem { line, abort_on } = self.modem;
        while self.late_lines < MAX_LATE_LINES {
            self.late_lines += usize::from(self.deadline.has_passed());
            tokio::task::consume_budget().await;
            let Some(end) = line.find(&*LINE_ENDS, abort_on, self.deadline).await? else { break };
            let text = reply::trimmed(&end.before);
            if !text.is_empty() {
                return Ok(Some((text.to_vec(), end.text == b"\r")));
            }
        }
        Ok(None)
    }

    async fn line_feed_follows(&self) -> Result<bool> {
        let peek = |unread: &[u8]| unread.first().map(|next| (0, matches!(next, b'\r' | b'\n')));
        Ok(self.modem.line.read_with(LINE_FEED_LAG.deadline(), peek).await?.unwrap_or(false))
    }
}

/// Fails unless `number` has only dial characters, so that it cannot end or extend the AT command.
fn check_number(number: &[u8]) -> Result<()> {
    const DIAL_CHARACTERS: &[u8] = b"0123456789*#ABCD+,WPT!@-(). ";
    let is_foreign = |byte: &&u8| !DIAL_CHARACTERS.contains(&byte.to_ascii_uppercase());
    let problem = match number.iter().find(is_foreign) {
        Some(byte) => format!("{} is not a dial character", quoted([*byte])),
        None if !number.iter().any(u8::is_ascii_digit) => "it has no digit".to_owned(),
        None => return Ok(()),
    };
    Err(Fault::Failed.because(format!("cannot dial {}: {problem}", quoted(number))))
}
