//! Asking a person at the far end.

use super::editor::{Editor, key_length};
use super::vigil::abort_patterns;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::lang::{Param, Value};
use crate::line::Line;
use crate::pattern::{Search, Verdict};
use crate::slave::{Args, Command, Wpi};

/// The characters in an answer, unless `max=` says otherwise.
const USUAL_MAX: usize = 1024;
const LARGEST_MAX: usize = 65_536;
/// How far back in what was typed an `AbortOn` pattern can reach.
const REMEMBERED_BYTES: usize = 4096;

pub(super) fn commands() -> Vec<Command> {
    let gets = Command::waiting("Gets", gets)
        .params([Param::variable("name"), Param::time("TIME"), Param::value("prompt")])
        .options([
            Param::value("mask"),
            Param::integer("max").checked_by(|max| length_of(max).map(drop)),
        ])
        .writes_line()
        .help(
            "Sends the prompt and reads what a person types up to Enter, with echo, Backspace and \
             Ctrl-U. Control characters and escape sequences are left out. `mask=*` echoes that \
             in place of each character, and keeps the answer out of the transcript. `max=` \
             limits the characters, by default to 1,024.",
        );
    vec![gets]
}

fn length_of(value: &Value) -> Result<usize> {
    value.to_int_in(..=LARGEST_MAX, &format!("a count of up to {LARGEST_MAX} characters"))
}

async fn gets(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, abort_on) = (args.time(1)?, abort_patterns(wpi));
    let mask = args.option("mask").map(|mask| mask.to_bytes().into_owned());
    let most = args.option("max").map_or(Ok(USUAL_MAX), length_of)?;
    let line = wpi.line().await?;
    let _concealment = mask.is_some().then(|| line.conceal());
    let question = Question {
        line,
        time,
        deadline: time.deadline(),
        editor: Editor::new(most, mask),
        aborts: Search::new(&abort_on)?,
        typed: Vec::new(),
    };
    let answer = question.ask(wpi, &args.bytes(2)).await?;
    wpi.assign(args.variable(0)?, answer)
}

struct Question<'a> {
    line: Line,
    time: Time,
    deadline: Deadline,
    editor: Editor,
    aborts: Search<'a>,
    /// The latest keys, as they came.
    typed: Vec<u8>,
}

impl Question<'_> {
    async fn ask(mut self, wpi: &mut Wpi, prompt: &[u8]) -> Result<Vec<u8>> {
        self.show(wpi, prompt).await?;
        loop {
            let sent = self.line.sent_count();
            let Some(key) = wpi.converse(self.next_key()).await?.transpose()? else {
                // A message's subroutine has run, and may have written over the question.
                if self.line.sent_count() != sent {
                    self.show(wpi, &[prompt, &self.editor.shown()].concat()).await?;
                }
                continue;
            };
            self.heed_aborts(&key)?;
            if key == b"\r" {
                self.line.skip_line_feed();
            }
            if key == b"\r" || key == b"\n" {
                self.show(wpi, b"\r\n").await?;
                return Ok(self.editor.into_answer());
            }
            let echo = self.editor.press(&key);
            self.show(wpi, &echo).await?;
            // Keys that never stop coming never wait, and must not outlast the time either.
            self.in_time((!self.deadline.has_passed()).then_some(()))?;
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn next_key(&self) -> Result<Vec<u8>> {
        let first = |input: &[u8]| key_length(input).map(|length| (length, input[..length].into()));
        self.in_time(self.line.read_with(self.deadline, first).await?)
    }

    async fn show(&self, wpi: &mut Wpi, bytes: &[u8]) -> Result<()> {
        self.in_time(wpi.wait(self.deadline.bound(self.line.send(bytes))).await?)?
    }

    fn in_time<T>(&self, outcome: Option<T>) -> Result<T> {
        outcome.ok_or_else(|| self.line.timed_out(self.time, "an answer"))
    }

    fn heed_aborts(&mut self, key: &[u8]) -> Result<()> {
        if self.typed.len() > 2 * REMEMBERED_BYTES {
            self.typed.drain(..REMEMBERED_BYTES);
            self.aborts.forget(REMEMBERED_BYTES);
        }
        self.typed.extend(key);
        match self.aborts.advance(&self.typed, key == b"\r" || key == b"\n")? {
            Verdict::Found(hit) => Err(self.line.aborted_by(&self.typed[hit.span])),
            Verdict::Unsettled | Verdict::Nothing => Ok(()),
        }
    }
}
