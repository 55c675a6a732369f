//! Strings of bytes. Short ones need no allocation, and longer ones are shared.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use triomphe::Arc;

use super::{Value, check_size};
use crate::base::escape::Escaped;
use crate::base::fault::Result;

const INLINE_BYTES: usize = 8;

/// A shared string of bytes.
#[derive(Clone)]
pub struct Text(Storage);

#[derive(Clone)]
enum Storage {
    /// The bytes beyond the length are zero.
    Inline(Length, [u8; INLINE_BYTES]),
    /// Unlike the standard `Arc`, this one learns without a locked instruction that it is unique.
    Shared(Arc<Vec<u8>>),
}

/// The length of inline text. The compiler uses this word's other values as the tags of [`Storage`]
/// and [`Value`], so a value is two whole words. With a tag of one byte more text would fit, but
/// values would be written in odd pieces, which a processor is slow to read back.
#[derive(Clone, Copy)]
#[repr(u64)]
#[rustfmt::skip]
enum Length { L0, L1, L2, L3, L4, L5, L6, L7, L8 }

impl Length {
    #[inline]
    fn of(length: usize) -> Option<Self> {
        use Length::*;
        [L0, L1, L2, L3, L4, L5, L6, L7, L8].get(length).copied()
    }
}

impl Text {
    /// Converts the text to a string. If it is not UTF-8 it is read as Latin-1, so that no byte is
    /// lost.
    pub(crate) fn to_json_string(&self) -> String {
        str::from_utf8(self)
            .map_or_else(|_| self.iter().copied().map(char::from).collect(), str::to_owned)
    }

    /// Appends, in place if no other copy shares the bytes.
    #[inline(always)]
    pub(crate) fn extend(&mut self, more: &[u8]) -> Result<()> {
        let (old, new) = (self.len(), self.len() + more.len());
        check_size(new)?;
        match &mut self.0 {
            Storage::Inline(length, bytes) => match Length::of(new) {
                Some(longer) => {
                    let tail = packed(more).checked_shl(8 * old as u32).unwrap_or(0);
                    (*length, *bytes) = (longer, (u64::from_le_bytes(*bytes) | tail).to_le_bytes());
                }
                None => self.0 = Storage::Shared(joined(&bytes[..old], more)),
            },
            Storage::Shared(shared) => match (Arc::get_mut(shared), more) {
                (Some(own), [byte]) => own.push(*byte),
                (Some(own), _) => own.extend_from_slice(more),
                (None, _) => *shared = joined(shared, more),
            },
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn is_inline(&self) -> bool {
        matches!(self.0, Storage::Inline(..))
    }

    /// Copies inline text a word at a time. A move reads both words at once, and if they have only
    /// just been written, that stalls the processor.
    #[inline(always)]
    pub(crate) fn inline_copy(&self) -> Option<Self> {
        let Storage::Inline(length, bytes) = self.0 else { return None };
        Some(Self(Storage::Inline(length, u64::from_ne_bytes(bytes).to_ne_bytes())))
    }

    /// Whether the two texts share their memory.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        matches!((&self.0, &other.0), (Storage::Shared(a), Storage::Shared(b)) if Arc::ptr_eq(a, b))
    }
}

/// Returns up to eight bytes as a little-endian word.
#[inline]
fn packed(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |word, byte| word << 8 | u64::from(*byte))
}

/// Leaves a little room, because text that has been extended once is often extended again.
fn joined(start: &[u8], more: &[u8]) -> Arc<Vec<u8>> {
    let mut bytes = Vec::with_capacity(start.len() + more.len() + 2 * INLINE_BYTES);
    bytes.extend_from_slice(start);
    bytes.extend_from_slice(more);
    Arc::new(bytes)
}

impl Default for Text {
    fn default() -> Self {
        Self(Storage::Inline(Length::L0, [0; INLINE_BYTES]))
    }
}

impl Deref for Text {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Inline(length, bytes) => &bytes[..*length as usize],
            Storage::Shared(shared) => shared,
        }
    }
}

impl AsRef<[u8]> for Text {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl std::borrow::Borrow<[u8]> for Text {
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Text {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Storage::Inline(a, x), Storage::Inline(b, y)) => *a as u64 == *b as u64 && x == y,
            _ => **self == **other,
        }
    }
}

impl Eq for Text {}

impl Ord for Text {
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(other)
    }
}

impl PartialOrd for Text {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Text {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", Escaped(self))
    }
}

impl From<&[u8]> for Text {
    #[inline]
    fn from(source: &[u8]) -> Self {
        Self(match Length::of(source.len()) {
            Some(length) => Storage::Inline(length, packed(source).to_le_bytes()),
            None => Storage::Shared(Arc::new(source.to_vec())),
        })
    }
}

impl From<Vec<u8>> for Text {
    fn from(bytes: Vec<u8>) -> Self {
        match bytes.len() {
            ..=INLINE_BYTES => bytes.as_slice().into(),
            _ => Self(Storage::Shared(Arc::new(bytes))),
        }
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

macro_rules! value_from_text {
    ($($source:ty),*) => {$(
        impl From<$source> for Value {
            #[inline]
            fn from(bytes: $source) -> Self {
                Self::Text(bytes.into())
            }
        }
    )*};
}

value_from_text!(Vec<u8>, &[u8], String, &str);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_grows_past_the_inline_size_without_changing_its_copies() {
        let (mut text, mut copies) = (Text::default(), Vec::new());
        for byte in 0..40 {
            copies.push(text.clone());
            text.extend(&[byte]).unwrap();
        }
        for (length, copy) in (0..).zip(copies) {
            assert_eq!(copy, Text::from((0..length).collect::<Vec<u8>>()));
        }
        assert_eq!(size_of::<Option<Value>>(), 16);
    }
}
