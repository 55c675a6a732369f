//! Pushes onto a vector in the interpreter's innermost loops.

use std::mem::ManuallyDrop;

/// Like [`Vec::push`], but lets the compiler build `item` in the vector's own memory.
///
/// `push` may unwind, and would then have to drop the item, so the item is built on the stack and
/// copied. Reading it back in wider pieces than it was written in stalls the processor.
#[inline(always)]
pub(crate) fn push<T>(vector: &mut Vec<T>, item: T) {
    let item = ManuallyDrop::new(item);
    while vector.len() == vector.capacity() {
        vector.reserve(1);
    }
    vector.push(ManuallyDrop::into_inner(item));
}
