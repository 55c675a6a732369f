//! What `Door` and `Bridge` share: they pass a call's data on, and keep the modem out of it.

use std::time::Duration;

use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};
use crate::line::{Call, Line, ends_with_no_carrier};

/// The most data that is passed on at once.
pub(super) const PIECE_BYTES: usize = 4096;
/// Well within the guard time that would complete a modem's escape.
const BEFORE_ESCAPE: Time = Time::For(Duration::from_millis(200));
const CALL_END: &[u8] = b"\r\nNO CARRIER\r\n";
/// How far back from the end of the input the modem's result code is looked for.
const CALL_END_WINDOW: usize = 512;
/// Longer than the line takes to decide whether `NO CARRIER` has ended the call.
const CALL_END_WAIT: Duration = Duration::from_millis(750);
/// The longest pause within a result code, apart from the time that its characters take.
const RESULT_CODE_GAP: Duration = Duration::from_millis(20);

pub(super) fn is_modem_call(line: &Line) -> bool {
    line.calls().is_none() && line.call() != Call::None
}

/// Waits for data from the far end, and reads the first `length(data)` bytes of it. Returns `None`
/// on a timeout. Once the line has ended, it fails only after all data has been read.
///
/// A modem's `NO CARRIER` is not data. Input that may be the start of it is delayed until that is
/// decided.
pub(super) async fn receive(
    line: &Line,
    deadline: Deadline,
    mut length: impl FnMut(&[u8]) -> usize,
) -> Result<Option<Vec<u8>>> {
    let has_modem = is_modem_call(line);
    let mut take = |data: &[u8]| {
        let count = length(&data[..data.len().min(PIECE_BYTES)]);
        (count, data[..count].to_vec())
    };
    let (mut delayed, mut until) = (0, deadline);
    loop {
        let inspect = |input: &[u8]| {
            let data = if has_modem { without_call_end(input) } else { input };
            match data {
                [] => (input.len() > delayed).then_some((0, Err(input.len()))),
                _ => Some(take(data)).map(|(count, piece)| (count, Ok(piece))),
            }
        };
        match line.read_with(until, inspect).await? {
            Some(Ok(piece)) => return Ok(Some(piece)),
            Some(Err(count)) => delayed = count,
            None if delayed == 0 => return Ok(None),
            None => {
                let rest = |input: &[u8]| (!input.is_empty()).then(|| take(input));
                return line.read_with(deadline, rest).await;
            }
        }
        let gap = RESULT_CODE_GAP + 3 * line.settings().character_time();
        until = Time::For(if delayed < CALL_END.len() { gap } else { CALL_END_WAIT }).deadline();
    }
}

/// Returns `input` without a final `NO CARRIER` line, or the start of one.
fn without_call_end(input: &[u8]) -> &[u8] {
    let start = input.len().saturating_sub(CALL_END_WINDOW);
    let tail = &input[start..];
    let whole = memchr::memmem::rfind(tail, CALL_END).filter(|_| ends_with_no_carrier(tail));
    let partial = || (0..tail.len()).find(|at| CALL_END.starts_with(&tail[*at..]));
    &input[..whole.or_else(partial).map_or(input.len(), |at| start + at)]
}

/// Sends data to a line, and breaks up output that ends in `+++`, as the echo of a caller's typing
/// can. Silence after that would put our own modem into command mode.
pub(super) struct GuardedOutput<'a> {
    line: &'a Line,
    has_modem: bool,
    pluses: usize,
    due: Deadline,
}

impl<'a> GuardedOutput<'a> {
    pub fn new(line: &'a Line, has_modem: bool) -> Self {
        Self { line, has_modem, pluses: 0, due: Deadline::Never }
    }

    pub async fn send(&mut self, data: &[u8]) -> Result<()> {
        self.line.send(data).await?;
        let is_all_pluses = self.has_modem && data.iter().all(|byte| *byte == b'+');
        self.pluses = if is_all_pluses { self.pluses + data.len() } else { 0 };
        self.due = if self.pluses >= 3 { BEFORE_ESCAPE.deadline() } else { Deadline::Never };
        Ok(())
    }

    /// Returns when [`Self::break_escape`] must be called, unless more data is sent first.
    pub fn escape_due(&self) -> Deadline {
        self.due
    }

    /// Sends a NUL if the output so far could be taken for an escape.
    pub async fn break_escape(&mut self) -> Result<()> {
        if self.due == Deadline::Never { Ok(()) } else { self.send(b"\0").await }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_final_no_carrier_or_its_start_is_left_out() {
        for length in 0..=CALL_END.len() {
            assert_eq!(without_call_end(&[b"bye", &CALL_END[..length]].concat()), b"bye");
        }
        assert_eq!(without_call_end(b"bye\r\nNO CARRIER\r\n\r\n^CEND: 1\r\n"), b"bye");
        assert_eq!(without_call_end(b"\r\nNO CARRIER\r\nha"), b"\r\nNO CARRIER\r\nha");
    }
}
