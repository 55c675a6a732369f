//! Strings of bytes. Short ones need no allocation, and longer ones are shared.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use super::{Value, check_size};
use crate::base::escape::Escaped;
use crate::base::fault::Result;

/// The most that fits beside a tag and a length in a value of 16 bytes.
const INLINE_BYTES: usize = 14;

/// A shared string of bytes.
#[derive(Clone)]
pub struct Text(Storage);

#[derive(Clone)]
enum Storage {
    Inline { length: u8, bytes: [u8; INLINE_BYTES] },
    Shared(Arc<Vec<u8>>),
}

impl Text {
    /// Converts the text to a string. If it is not UTF-8 it is read as Latin-1, so that no byte is
    /// lost.
    pub(crate) fn to_json_string(&self) -> String {
        str::from_utf8(self)
            .map_or_else(|_| self.iter().copied().map(char::from).collect(), str::to_owned)
    }

    /// Appends, in place if no other copy shares the bytes.
    pub(crate) fn extend(&mut self, more: &[u8]) -> Result<()> {
        let (old, new) = (self.len(), self.len() + more.len());
        check_size(new)?;
        match &mut self.0 {
            Storage::Inline { length, bytes } if new <= INLINE_BYTES => {
                bytes[old..new].copy_from_slice(more);
                *length = new as u8;
            }
            Storage::Inline { bytes, .. } => *self = [&bytes[..old], more].concat().into(),
            Storage::Shared(shared) => match Arc::get_mut(shared) {
                Some(own) => own.extend_from_slice(more),
                None => *shared = Arc::new([shared, more].concat()),
            },
        }
        Ok(())
    }

    /// Whether the two texts share their memory.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        matches!((&self.0, &other.0), (Storage::Shared(a), Storage::Shared(b)) if Arc::ptr_eq(a, b))
    }
}

impl Default for Text {
    fn default() -> Self {
        Self(Storage::Inline { length: 0, bytes: [0; INLINE_BYTES] })
    }
}

impl Deref for Text {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Inline { length, bytes } => &bytes[..usize::from(*length).min(INLINE_BYTES)],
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
    fn eq(&self, other: &Self) -> bool {
        **self == **other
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
        let mut bytes = [0; INLINE_BYTES];
        Self(match bytes.get_mut(..source.len()) {
            Some(start) => {
                start.copy_from_slice(source);
                Storage::Inline { length: source.len() as u8, bytes }
            }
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
