//! The documented limits, in one place.

pub(crate) const MIB: usize = 1024 * 1024;

/// Bytes in a script or configuration file.
pub(crate) const SOURCE_BYTES: usize = 16 * MIB;
/// Errors reported from one load.
pub(crate) const LOAD_ERRORS: usize = 100;
/// Nesting levels of blocks, expressions or values.
pub(crate) const NESTING: usize = 200;
/// Subroutine calls in progress, unless the slave has its own `stack`.
pub(crate) const CALL_DEPTH: usize = 1_000;
/// Entries on a slave's context stack.
pub(crate) const CONTEXT_ENTRIES: usize = 100_000;
/// Bytes in one value.
pub(crate) const VALUE_BYTES: usize = 64 * MIB;
/// Bytes in all of a slave's values, unless `max_memory` is set.
pub(crate) const SLAVE_BYTES: usize = 256 * MIB;
/// Bytes of unread input that are kept for a line.
pub(crate) const INPUT_BYTES: usize = MIB;
/// Messages in a slave's mailbox.
pub(crate) const MAILBOX_MESSAGES: usize = 10_000;
/// Bytes in a control request.
pub(crate) const REQUEST_BYTES: usize = MIB;
/// Bytes in a message from an extension or a REXX program.
pub(crate) const PROGRAM_MESSAGE_BYTES: usize = 16 * MIB;
/// Bytes that a program may write in an hour.
pub(crate) const PROGRAM_OUTPUT_BYTES: usize = 64 * MIB;
/// Lines that a program may write in an hour.
pub(crate) const PROGRAM_OUTPUT_LINES: usize = 1_000_000;
/// Programs that a slave is waiting for, where each was started by a callback of the previous one.
pub(crate) const NESTED_PROGRAMS: usize = 8;
/// Slaves running at once.
pub(crate) const SLAVES: usize = 10_000;
/// Files in one received batch.
pub(crate) const RECEIVED_FILES: usize = 50_000;
/// Bytes of text, such as a directory listing, that a peer may send in a transfer.
pub(crate) const PEER_TEXT_BYTES: usize = 4 * MIB;
