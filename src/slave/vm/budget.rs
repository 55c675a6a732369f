//! Decides when a script that does not wait has to let other slaves run.

use std::time::{Duration, Instant};

/// How long a slave computes before it yields.
const TURN: Duration = Duration::from_micros(50);
/// The number of simple instructions between two readings of the clock.
const INSTRUCTIONS: isize = 4096;
/// Processing this many bytes takes about as long as running one instruction.
const BYTES_PER_INSTRUCTION: usize = 16;
const COMMAND_COST: isize = 32;

/// Work is counted only to know when to read the clock, which decides. An estimate that is too high
/// therefore costs a script little.
pub(in crate::slave) struct Budget {
    pub(super) instructions: isize,
    turn_began: Instant,
}

impl Budget {
    pub fn new() -> Self {
        Self { instructions: INSTRUCTIONS, turn_began: Instant::now() }
    }

    /// Counts work on at most this many bytes.
    #[inline]
    pub fn spend(&mut self, bytes: usize) {
        let cost = (bytes / BYTES_PER_INSTRUCTION).min(INSTRUCTIONS.cast_unsigned());
        self.instructions -= cost.cast_signed();
    }

    pub(super) fn spend_on_command(&mut self) {
        self.instructions -= COMMAND_COST;
    }

    pub(super) fn is_exhausted(&mut self) -> bool {
        if self.instructions > 0 {
            return false;
        }
        self.instructions = INSTRUCTIONS;
        self.turn_began.elapsed() >= TURN
    }
}
