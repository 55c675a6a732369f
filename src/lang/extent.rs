//! The size and the depth of a list or a map.

use super::{Value, check_size};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::NESTING;

/// The memory that a map's key uses in addition to its own bytes.
pub(super) const KEY_WEIGHT: usize = 64;

/// Returns the approximate memory that an item uses, including allocator overhead.
#[inline]
fn item_weight(value: &Value) -> usize {
    const SHARED_HEADER: usize = 48;
    size_of::<Value>() + if value.is_inline() { 0 } else { SHARED_HEADER + value.weight() }
}

#[cold]
fn too_deep() -> Failure {
    Fault::Script.because(format!("values may nest at most {NESTING} deep"))
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    pub weight: usize,
    /// The depth of the deepest item ever held.
    deepest: usize,
}

impl Extent {
    /// Returns the extent after adding `value`, if that is within the limits.
    #[inline]
    pub fn with(self, value: &Value) -> Result<Self> {
        let (weight, depth) = (self.weight + item_weight(value), value.depth());
        check_size(weight)?;
        if depth >= NESTING {
            return Err(too_deep());
        }
        Ok(Self { weight, deepest: self.deepest.max(depth) })
    }

    pub fn with_key(self, key: &[u8]) -> Self {
        Self { weight: self.weight + KEY_WEIGHT + key.len(), ..self }
    }

    #[inline]
    pub fn without(self, value: &Value) -> Self {
        Self { weight: self.weight - item_weight(value), ..self }
    }

    pub fn depth(self) -> usize {
        self.deepest + 1
    }
}
