//! A script's wait for patterns, with everything that can interrupt it: `AbortOn`, `OnMessage` and
//! `auto=`.

use std::pin::pin;

use tokio::time::Instant;

use crate::base::fault::Result;
use crate::base::time::Deadline;
use crate::line::{Line, Match};
use crate::pattern::Pattern;
use crate::slave::{LineId, Wpi};

/// The patterns of one `AbortOn`.
pub(super) struct AbortOn {
    pub line: LineId,
    pub patterns: Vec<Pattern>,
}

/// Returns the patterns that make a wait on the current line fail in the current scope.
pub(in crate::commands) fn abort_patterns(wpi: &Wpi) -> Vec<Pattern> {
    let rules = wpi.vm.rules::<AbortOn>().filter(|rule| rule.line == wpi.lines.current_id());
    rules.flat_map(|rule| &rule.patterns).cloned().collect()
}

/// What happens to a message that arrives during the wait.
#[derive(Clone, Copy)]
pub(super) enum Messages {
    Served,
    Queued,
}

/// Waits for one of `patterns`. Returns the line and the match, which is `None` after a timeout.
pub(super) async fn await_match(
    wpi: &mut Wpi,
    patterns: &[Pattern],
    deadline: &mut Deadline,
    messages: Messages,
) -> Result<(Line, Option<Match>)> {
    let abort_on = abort_patterns(wpi);
    let with_trigger = wpi.auto_trigger().map(|trigger| [patterns, &[trigger]].concat());
    let mut line = wpi.line().await?;

    loop {
        let ended = {
            let wanted = with_trigger.as_deref().unwrap_or(patterns);
            // Passed by value, the search would take up room in each future that it goes through.
            let search = pin!(line.find(wanted, &abort_on, *deadline));
            match messages {
                Messages::Served => wpi.wait_for_far_end(search).await?,
                Messages::Queued => Some(wpi.wait(search).await?),
            }
        };
        match ended.transpose()? {
            Some(Some(trigger)) if trigger.pattern == patterns.len() => {
                Box::pin(receive(wpi, &line, trigger, deadline)).await?;
            }
            Some(found) => return Ok((line, found)),
            // The subroutine that has just run may have opened another port.
            None => line = wpi.line().await?,
        }
    }
}

/// Runs the download that `trigger` starts. The wait keeps its earlier input, and its deadline is
/// extended by the download's duration.
async fn receive(
    wpi: &mut Wpi,
    line: &Line,
    trigger: Match,
    deadline: &mut Deadline,
) -> Result<()> {
    let began = Instant::now();
    line.unread(&trigger.text);
    let received = wpi.auto_receive().await;
    line.unread(&trigger.before);
    if let Deadline::At(moment) = deadline {
        *moment += began.elapsed();
    }
    received
}
