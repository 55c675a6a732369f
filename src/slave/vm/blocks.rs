//! Enters and leaves blocks and the iterations of loops.

use std::ops::RangeInclusive;

use super::Vm;
use super::context::{Cleanup, Entry, Retry};
use crate::base::fault::Result;
use crate::lang::{Address, List, Place, Value, Variable};

/// The remaining items of a `ForEach`.
pub(in crate::slave) enum Sequence {
    Range(RangeInclusive<i64>),
    Items { items: List, next: usize },
}

impl Sequence {
    pub fn of(value: Value) -> Result<Self> {
        let items = match value {
            Value::List(items) => items,
            Value::Map(map) => List::of(map.iter().map(|(key, _)| key.clone()))?,
            other => return Err(other.is_not("a list, a map or a range")),
        };
        Ok(Self::Items { items, next: 0 })
    }

    /// Returns the number of bytes that count against the slave's memory limit.
    pub fn weight(&self) -> usize {
        match self {
            Self::Range(_) => 0,
            Self::Items { items, .. } => items.weight(),
        }
    }
}

/// Returns the total number of attempts that a `Retry` makes.
pub(crate) fn retry_count(value: &Value) -> Result<u64> {
    value.to_int_in(1.., "a count of 1 or more")
}

impl Vm {
    pub(super) fn begin_each(&mut self, sequence: Sequence) -> Result<()> {
        self.check_context_room()?;
        self.variables.charge(sequence.weight())?;
        self.budget.spend(sequence.weight());
        self.push_block(Entry::Each(sequence))
    }

    pub(super) fn begin_retry(&mut self, count: &Value, pause: &Value) -> Result<()> {
        let (tries_left, pause) = (retry_count(count)? - 1, pause.to_time()?);
        self.push_block(Entry::Retry(Retry { tries_left, pause, restart_at: self.address + 1 }))
    }

    /// Undoes what an iteration has pushed above its loop's own entry. If a clean-up must run first,
    /// it is returned.
    #[inline(always)]
    pub(super) fn end_iteration(&mut self) -> Option<Box<Cleanup>> {
        while !matches!(self.context.last(), Some(Entry::Scope | Entry::Each(_)) | None) {
            if let Some(cleanup) = self.pop() {
                return Some(cleanup);
            }
        }
        None
    }

    /// Assigns the next item of the innermost `ForEach`, and returns whether there was one.
    #[inline(always)]
    pub(super) fn next_item(&mut self, variable: Variable) -> Result<bool> {
        match self.context.last_mut() {
            Some(Entry::Each(Sequence::Range(range))) => {
                let Some(number) = range.next() else { return Ok(false) };
                self.variables.set_integer(variable.into(), number);
            }
            Some(Entry::Each(Sequence::Items { items, next }))
                if let Some(item) = items.get(*next) =>
            {
                *next += 1;
                self.variables.set(variable, item.clone())?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Ends the blocks that are deeper than `depth`. If a clean-up must run first, it is returned.
    pub(super) fn unwind_blocks(&mut self, depth: usize) -> Option<Box<Cleanup>> {
        while self.depth > depth {
            if let Some(cleanup) = self.pop() {
                return Some(cleanup);
            }
        }
        None
    }

    /// Ends the `Try` or `Capture` that wraps a jump and the blocks that it leaves, and returns the
    /// address to continue at, or a clean-up that must run first.
    pub(super) fn jump(&mut self, place: Place) -> Result<Address, Box<Cleanup>> {
        while matches!(self.context.last(), Some(Entry::Try { .. } | Entry::Capture(_))) {
            self.unwrap_command();
        }
        self.unwind_blocks(place.depth).map_or(Ok(place.address), Err)
    }
}
