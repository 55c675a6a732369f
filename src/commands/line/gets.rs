//! The `Gets` command, which prompts a person at the far end.

use super::editor::{Editor, key_length};
use super::match_wait::abort_patterns;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::lang::{Param, Value};
use crate::line::Line;
use crate::pattern::{Search, SearchResult};
use crate::slave::{Args, Command, Wpi};

/// The default for `max=`.
const DEFAULT_MAX: usize = 1024;
const MAX_CHARACTERS: usize = 65_536;
/// How far back in the typed input an `AbortOn` pattern can match.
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
            "Sends the prompt, and reads what a person types up to Enter, with echo, \
                 Backspace and Ctrl-U. Control characters and escape sequences are dropped. \
                 `mask=*` echoes that text for each character, and keeps the answer out of the \
                 transcript. `max=` limits the number of characters, and is 1,024 by default.",
        );
    vec![gets]
}

fn length_of(value: &Value) -> Result<usize> {
    value.to_int_in(..=MAX_CHARACTERS, &format!("a count of up to {MAX_CHARACTERS} characters"))
}

async fn gets(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, abort_on) = (args.time(1)?, abort_patterns(wpi));
    let mask = args.option("mask").map(|mask| mask.to_bytes().into_owned());
    let max_characters = args.option("max").map_or(Ok(DEFAULT_MAX), length_of)?;
    let line = wpi.line().await?;
    let _password_guard = mask.is_some().then(|| line.hide_password());
    let question = Question {
        line,
        time,
        deadline: time.deadline(),
        editor: Editor::new(max_characters, mask),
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
    /// The most recent keys, unedited.
    typed: Vec<u8>,
}

impl Question<'_> {
    async fn ask(mut self, wpi: &mut Wpi, prompt: &[u8]) -> Result<Vec<u8>> {
        self.show(wpi, prompt).await?;
        loop {
            let sent = self.line.sent_count();
            let Some(key) = wpi.wait_for_far_end(self.next_key()).await?.transpose()? else {
                // The `OnMessage` subroutine has run, and may have written over the prompt.
                if self.line.sent_count() != sent {
                    self.show(wpi, &[prompt, &self.editor.shown()].concat()).await?;
                }
                continue;
            };
            self.check_abort_patterns(&key)?;
            if key == b"\r" {
                self.line.skip_rest_of_enter();
            }
            if key == b"\r" || key == b"\n" {
                self.show(wpi, b"\r\n").await?;
                return Ok(self.editor.into_answer());
            }
            let echo = self.editor.press(&key);
            self.show(wpi, &echo).await?;
            // An endless stream of keys never waits, so check the deadline here too.
            self.in_time((!self.deadline.has_passed()).then_some(()))?;
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn next_key(&self) -> Result<Vec<u8>> {
        let first = |input: &[u8]| key_length(input).map(|length| (length, input[..length].into()));
        self.in_time(self.line.read_with(self.deadline, first).await?)
    }

    async fn show(&self, wpi: &mut Wpi, bytes: &[u8]) -> Result<()> {
        self.in_time(wpi.wait(self.deadline.timeout(self.line.send(bytes))).await?)?
    }

    fn in_time<T>(&self, outcome: Option<T>) -> Result<T> {
        outcome.ok_or_else(|| self.line.timed_out(self.time, "an answer"))
    }

    fn check_abort_patterns(&mut self, key: &[u8]) -> Result<()> {
        if self.typed.len() > 2 * REMEMBERED_BYTES {
            self.typed.drain(..REMEMBERED_BYTES);
            self.aborts.forget(REMEMBERED_BYTES);
        }
        self.typed.extend(key);
        match self.aborts.advance(&self.typed, key == b"\r" || key == b"\n")? {
            SearchResult::Found(hit) => Err(self.line.aborted_by(&self.typed[hit.span])),
            SearchResult::Tentative | SearchResult::NoMatch => Ok(()),
        }
    }
}
