//! A copy of a slave's output, for a client that is waiting for the slave to end.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::base::redact::Redactor;

/// This much more is kept than asked for, so that a secret at the cut can still be recognised.
const MARGIN_BYTES: usize = 64 * 1024;

/// The start or the end of the output, and the length of all of it.
pub(crate) struct KeptOutput {
    max_bytes: usize,
    keeps_end: bool,
    kept: Mutex<(VecDeque<u8>, u64)>,
}

impl KeptOutput {
    pub fn first(max_bytes: usize) -> Self {
        Self { max_bytes, keeps_end: false, kept: Mutex::default() }
    }

    pub fn last(max_bytes: usize) -> Self {
        Self { keeps_end: true, ..Self::first(max_bytes) }
    }

    pub(super) fn add(&self, more: &[u8]) {
        let (bytes, total) = &mut *self.kept.lock();
        let capacity = self.max_bytes + MARGIN_BYTES;
        *total += more.len() as u64;
        if self.keeps_end {
            bytes.extend(&more[more.len().saturating_sub(capacity)..]);
            bytes.drain(..bytes.len().saturating_sub(capacity));
        } else {
            bytes.extend(&more[..more.len().min(capacity - bytes.len())]);
        }
    }

    /// Returns the output with its secrets masked, and the number of bytes that are left out.
    pub fn take(&self, redactor: &Redactor) -> (Vec<u8>, u64) {
        let (mut bytes, total) = std::mem::take(&mut *self.kept.lock());
        let masked = redactor.mask(bytes.make_contiguous());
        if total <= self.max_bytes as u64 {
            return (masked.into_owned(), 0);
        }
        let length = masked.len().min(self.max_bytes);
        let start = if self.keeps_end { masked.len() - length } else { 0 };
        (masked[start..][..length].to_vec(), total - self.max_bytes as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chosen_end_is_kept_and_the_rest_is_counted() {
        for (kept, expected) in [(KeptOutput::first(4), b"star"), (KeptOutput::last(4), b".end")] {
            [b"start".as_slice(), &[b'.'; 200_000], b"end"]
                .into_iter()
                .for_each(|bytes| kept.add(bytes));
            assert_eq!(kept.take(&Redactor::default()), (expected.to_vec(), 200_004));
        }
    }
}
