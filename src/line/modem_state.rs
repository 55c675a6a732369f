//! What is known about a line's modem and its call, kept from one command to the next.

use super::incoming::IncomingCall;

#[derive(Default)]
pub(crate) struct ModemState {
    pub incoming: IncomingCall,
    /// The rate of the current call.
    pub baud: Option<u32>,
    /// Whether the current call is an incoming one.
    pub is_answered: bool,
    /// A voice call is up. The modem stays in command mode during one.
    pub is_voice: bool,
    /// The last command, if its result code has not arrived.
    pub unanswered: Option<Unanswered>,
}

/// A command whose result code may still arrive.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unanswered {
    /// It dials or answers, so that `CONNECT` or `BUSY` would end it.
    pub connects: bool,
    /// The modem may be waiting for its payload.
    pub has_payload: bool,
    /// It has ended with a final word of the script's, and an `OK` may or may not follow.
    pub has_ended: bool,
}
