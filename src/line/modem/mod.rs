//! The dialogue with a Hayes modem, and its like on ports that make and take calls by themselves.

mod calling;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod notes;
mod reply;
mod reset;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;
use std::time::Duration;

pub(crate) use calling::{Connection, Wakening};
pub(super) use notes::Notes;
use reply::{Echo, Said};

use super::Line;
use crate::base::escape::{Escaped, quoted};
use crate::base::fault::{Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::time::{Deadline, Time};
use crate::pattern::Pattern;

/// How long the LF may lag that shows a number to be information, and not a result code.
const LINE_FEED_LAG: Time = Time::For(Duration::from_millis(100));
/// How long a text message may take to follow its heading.
const MESSAGE_LAG: Time = Time::seconds(1);
/// The lines still read once a deadline has passed, so that a flood cannot prolong a wait.
const LINES_IN_OVERTIME: usize = 256;

static LINE_ENDS: LazyLock<[Pattern; 2]> = LazyLock::new(|| ["\r", "\n"].map(Pattern::literal));

/// The modem on a line. Every future here may be dropped part way.
#[derive(Clone, Copy)]
pub(crate) struct Modem<'a> {
    line: &'a Line,
    abort_on: &'a [Pattern],
}

/// How a command came out.
pub(crate) struct Response {
    /// What the modem said before its result, without echo and unsolicited lines.
    pub lines: Vec<Vec<u8>>,
    pub outcome: Result<()>,
}

/// The modem's lines, up to one deadline.
struct Listener<'a> {
    modem: Modem<'a>,
    deadline: Deadline,
    overtime: usize,
    /// Whether a number may be information, which takes a moment to tell.
    expects_information: bool,
}

impl<'a> Modem<'a> {
    pub fn on(line: &'a Line, abort_on: &'a [Pattern]) -> Self {
        Self { line, abort_on }
    }

    /// Sends one AT command, and gathers its reply.
    pub async fn command(self, command: &[u8], time: Time) -> Result<Response> {
        let shown = self.line.quote(command);
        if command.iter().any(u8::is_ascii_control) {
            let problem = "has a control character, which could start another command";
            return Err(Fault::Failed.because(format!("the modem command {shown} {problem}")));
        }
        let mut listener = Listener { expects_information: true, ..self.listen(time.deadline()) };
        let timed_out = || self.line.timed_out(time, &format!("the modem's reply to {shown}"));
        listener.deadline.bound(self.issue(command)).await.ok_or_else(timed_out)??;
        let (mut echo, mut lines, mut size) = (Echo::of(command), Vec::new(), 0);
        let outcome = loop {
            match listener.next().await?.ok_or_else(timed_out)? {
                Said::Ok => break Ok(()),
                Said::Error(word) => {
                    let message = format!("the modem answered {shown} with {}", Escaped(&word));
                    break Err(Fault::Failed.because(message));
                }
                Said::Connect { baud } if reply::connects(command) => {
                    self.connected(baud);
                    break Ok(());
                }
                Said::NoConnect(word) if reply::connects(command) => {
                    break Err(Fault::NoConnect.because(word));
                }
                Said::Text(text) if !echo.takes(&text) && !reply::is_aside(&text, command) => {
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

    /// Sends `command` once what came before it is out of the way.
    async fn issue(self, command: &[u8]) -> Result<()> {
        let mut earlier = self.listen(Time::seconds(0).deadline());
        while earlier.next().await?.is_some() {}
        // Half a line that is no half of a ring is noise, and would spoil the reply's first.
        let rest = self.line.discard_input();
        if b"RING".starts_with(&rest) {
            self.line.unread(&rest);
        }
        self.line.send(&[command, b"\r"].concat()).await
    }

    fn listen(self, deadline: Deadline) -> Listener<'a> {
        Listener { modem: self, deadline, overtime: 0, expects_information: false }
    }
}

impl Listener<'_> {
    /// The next thing said, or `None` at the deadline. Rings and caller ID are also noted.
    async fn next(&mut self) -> Result<Option<Said>> {
        let Some(said) = self.next_said().await? else { return Ok(None) };
        match &said {
            Said::Ring => self.modem.line.modem_notes().ring(),
            Said::Caller(number) => self.modem.line.modem_notes().identify(number),
            // What a stranger wrote in a text message must not be taken for the modem's word.
            Said::MessageFollows => {
                let end = [Pattern::literal("\r\n")];
                self.modem.line.find(&end, &[], MESSAGE_LAG.deadline()).await?;
            }
            _ => {}
        }
        Ok(Some(said))
    }

    async fn next_said(&mut self) -> Result<Option<Said>> {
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
        Ok(Some(Said::read(&text)))
    }

    /// A line without the noise around it, and whether a CR ended it.
    async fn next_line(&mut self) -> Result<Option<(Vec<u8>, bool)>> {
        let Modem { line, abort_on } = self.modem;
        while self.overtime < LINES_IN_OVERTIME {
            self.overtime += usize::from(self.deadline.has_passed());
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

/// Fails unless `number` has only what a modem dials: nothing that ends or extends the command.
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
