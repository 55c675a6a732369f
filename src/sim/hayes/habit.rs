//! The ways in which real modems depart from the specifications.

/// A habit that a simulated modem can be given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Habit {
    /// Takes no commands for half a second after a reset
    DeafAfterReset,
    /// Refuses every command for two seconds from the first one
    BusyAtStart,
    /// Has a SIM with the PIN 1234, and refuses ATZ until that is entered
    Locked,
    /// Starts at the prompt for a message's text
    AtPrompt,
    /// Prompts with a line end instead of a space
    BarePrompt,
    /// Sends no OK after the SIM's status
    NoOkAfterPin,
    /// Sends vendor reports before each response, and after a call
    Chatty,
    /// Reports caller ID as a cellular modem does, after each ring
    Clip,
    /// Sends numeric codes for the carrier and the protocol before that for CONNECT
    Progress,
    /// Cannot store messages, and pushes each as it arrives
    NoStorage,
}
