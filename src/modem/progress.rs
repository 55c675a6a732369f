//! Decides whether a numeric result code is a connection, or only reports a call's progress.
//!
//! Above 10, manufacturers disagree. So DCD and what follows the code count for more than the
//! table, which is that of Rockwell's chips.

use tokio::time::Instant;

use super::Modem;
use super::frames::PAUSE;
use super::reply::Reply;
use crate::base::fault::Result;
use crate::base::time::{Deadline, Time};

/// How long a code for a failed call waits for signs that it means a connection.
const FAILURE_DOUBT: Time = Time::seconds(1);
/// DCD can rise before the modems have agreed on error correction, which takes up to this long.
const NEGOTIATION: std::time::Duration = std::time::Duration::from_secs(5);

/// Returns what a code most likely means, or `None` for progress: a carrier, a protocol or
/// compression.
pub(super) fn guess(code: u8) -> Option<Reply> {
    Some(match code {
        11 => Reply::Connect { baud: Some(4800) },
        12 => Reply::Connect { baud: Some(9600) },
        24 => Reply::NoConnect("DELAYED"),
        32 => Reply::NoConnect("BLACKLISTED"),
        83 => Reply::NoConnect("LINE IN USE"),
        33 | 35 | 40 | 44..=58 | 66..=70 | 76..=81 | 134..=136 => return None,
        _ => Reply::Connect { baud: None },
    })
}

impl Modem<'_> {
    /// Replaces a vendor's code with its meaning, or with `None` if it only reports progress.
    pub(super) async fn interpret(self, reply: Reply, deadline: Deadline) -> Result<Option<Reply>> {
        let Reply::VendorCode(code) = reply else { return Ok(Some(reply)) };
        let (guess, began) = (guess(code), Instant::now());
        let connection = guess.filter(|guess| matches!(guess, Reply::Connect { .. }));
        let limit = match guess {
            Some(Reply::NoConnect(_)) => FAILURE_DOUBT.deadline(),
            Some(_) if !self.line.has_working_dcd() => PAUSE.deadline(),
            _ => deadline,
        };
        loop {
            let is_high = self.line.has_working_dcd() && self.line.dcd().await == Some(true);
            let look = |unread: &[u8]| Some((0, is_data(unread)?));
            match self.line.read_with(limit.min(PAUSE.deadline()), look).await? {
                Some(false) if !(is_high && connection.is_some()) => return Ok(None),
                Some(_) => break,
                None if is_high && (guess.is_some() || began.elapsed() > NEGOTIATION) => break,
                None if limit.has_passed() => return Ok(guess.filter(|_| limit != deadline)),
                None => {}
            }
        }
        Ok(connection.or(Some(Reply::Connect { baud: None })))
    }
}

/// Returns whether the input starts with the far end's data or with a code, once that is known.
fn is_data(unread: &[u8]) -> Option<bool> {
    let digits = unread.iter().take_while(|byte| byte.is_ascii_digit()).count();
    match (digits, &unread[digits..]) {
        (..=3, []) => None,
        (1..=3, [b'\r', ..]) => Some(false),
        _ => Some(true),
    }
}
